"""`morrow train`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.cli import options

if TYPE_CHECKING:
    from pipelines.results.train import Training
    from pipelines.site import Site

Until = Annotated[
    str | None,
    typer.Option("--until", metavar="DATE", help="Train on the readings before this. Default: all of them."),
]


def show_model(site: "Site", result: "Training") -> None:
    """Prints a new model's scores, how it compares with the one before, and whether it is in use."""
    from pipelines.common.terminal import say, show_table
    from pipelines.reports.train import score_rows

    if (model := result.model) is None:
        say(
            "Nothing to train: no series has a file and is not known ahead. The site can be planned as it is."
        )
        return
    show_table(f"{site.name}: scores on the validation days", *score_rows(model))
    say(f"Trained on the readings before {model.until:%Y-%m-%d %H:%M}. Model: {result.folder}")
    if result.verdict and not any(result.verdict.text in warning for warning in result.warnings):
        say(result.verdict.text)
    promotion = f"To put it in use, run `morrow models {site.path} --promote {model.version}`."
    say(f"Version {model.version} is {'in use.' if result.is_in_use else f'a candidate. {promotion}'}")


def train(
    site_path: options.SiteFile,
    until: Until = None,
    candidate: Annotated[
        bool, typer.Option("--candidate", help="Store a new version, and leave the one in use alone.")
    ] = False,
    state_dir: options.State = None,
    overrides: options.Overrides = None,
    no_track: options.NoTrack = False,
    name: options.RunName = None,
    as_json: options.Json = False,
) -> None:
    """Fits the forecaster on the site's history."""
    from pipelines.common.state import State
    from pipelines.common.terminal import progress_bar, show_json, warn
    from pipelines.site import load_site
    from pipelines.workflows.train import train_site

    site = load_site(site_path, overrides)
    instant = None if until is None else site.instant(until, "--until")
    with progress_bar("Training") as progress:
        state = State.of(site_path, state_dir)
        result = train_site(site, state, instant, not no_track, name, progress, candidate=candidate)
    warn(*result.degraded, *result.warnings)
    if as_json:
        show_json(result.summary())
    else:
        show_model(site, result)
    if result.degraded:
        raise typer.Exit(3)
