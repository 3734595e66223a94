"""`morrow tune`."""

from typing import Annotated

import typer

from pipelines.cli import options
from pipelines.cli.train import Until, show_model


def tune(
    site_path: options.SiteFile,
    trials: Annotated[
        int,
        typer.Option(
            "--trials", metavar="N", help="Trials in all, counting those of a search that is resumed."
        ),
    ] = 20,
    budget: Annotated[
        str | None,
        typer.Option("--budget", metavar="TIME", help="Stop searching after this long, such as 10min."),
    ] = None,
    until: Until = None,
    state_dir: options.State = None,
    overrides: options.Overrides = None,
    no_track: options.NoTrack = False,
    name: options.RunName = None,
    as_json: options.Json = False,
) -> None:
    """Searches the forecaster's settings, and ends with a candidate. Run it again to resume."""
    from pipelines.common.state import State
    from pipelines.common.terminal import progress_bar, say, show_json, show_table, warn
    from pipelines.reports.train import trial_rows
    from pipelines.site import load_site
    from pipelines.workflows.tune import tune_site

    site, state = load_site(site_path, overrides), State.of(site_path, state_dir)
    instant = None if until is None else site.instant(until, "--until")
    span = options.duration(budget, "--budget")
    with progress_bar("Searching and training") as progress:
        result = tune_site(site, state, trials, instant, span, not no_track, name, progress)
    warn(*result.training.degraded, *result.training.warnings)
    if as_json:
        show_json(result.summary())
    else:
        show_table(f"{site.name}: the best trials", *trial_rows(result))
        say(result.sentence())
        show_model(site, result.training)
    if result.training.degraded:
        raise typer.Exit(3)
