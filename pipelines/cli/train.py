"""`morrow train`."""

from typing import Annotated

import typer

from pipelines.cli import options

Until = Annotated[
    str | None,
    typer.Option("--until", metavar="DATE", help="Train on the readings before this. Default: all of them."),
]


def train(
    site_path: options.SiteFile,
    until: Until = None,
    state_dir: options.State = None,
    overrides: options.Overrides = None,
    no_track: options.NoTrack = False,
    name: options.RunName = None,
    as_json: options.Json = False,
) -> None:
    """Fits the forecaster on the site's history."""
    from pipelines.common.state import State
    from pipelines.common.terminal import progress_bar, say, show_json, show_table, warn
    from pipelines.reports.train import score_rows
    from pipelines.site import load_site
    from pipelines.workflows.train import train_site

    site = load_site(site_path, overrides)
    instant = None if until is None else site.instant(until, "--until")
    with progress_bar("Training") as progress:
        result = train_site(site, State.of(site_path, state_dir), instant, not no_track, name, progress)
    warn(*result.degraded, *result.warnings)
    if as_json:
        show_json(result.summary())
    elif result.model is None:
        say(
            "Nothing to train: no series has a file and is not known ahead. The site can be planned as it is."
        )
    else:
        show_table(f"{site.name}: scores on the validation days", *score_rows(result.model))
        say(f"Trained on the readings before {result.model.until:%Y-%m-%d %H:%M}. Model: {result.folder}")
    if result.degraded:
        raise typer.Exit(3)
