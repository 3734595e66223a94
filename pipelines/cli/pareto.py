"""`morrow pareto`."""

from typing import Annotated

import typer

from pipelines.cli import options, planning


def pareto(
    site_path: options.SiteFile,
    start: options.Start,
    hours: planning.Hours = None,
    points: Annotated[int, typer.Option(min=1, max=201, help="The most points on the front.")] = 21,
    weighted: Annotated[
        bool, typer.Option("--weighted", help="Use weighted sums, not the epsilon-constraint method.")
    ] = False,
    scenarios: planning.Scenarios = None,
    out: options.Out = options.DEFAULT_OUT,
    state_dir: options.State = None,
    overrides: options.Overrides = None,
    no_track: options.NoTrack = False,
    name: options.RunName = None,
    as_json: options.Json = False,
) -> None:
    """Trades cost against emissions, and plans the compromise."""
    from pipelines.common.files import publish, require_writable
    from pipelines.common.state import State
    from pipelines.common.terminal import progress_bar, warn
    from pipelines.history import load_data
    from pipelines.outputs.plan_files import OPTIONAL_FILES, plan_files
    from pipelines.planning.problem import pose_problem
    from pipelines.site import load_site
    from pipelines.tracking.registry import synchronise
    from pipelines.workflows.pareto import trade_off

    site, state = load_site(site_path, overrides), State.of(site_path, state_dir)
    first = site.instant(start, "--start")
    require_writable(out, "--out")
    data = load_data(site, state=state)
    warn(*synchronise(site, state))
    day = pose_problem(site, data, first, state, hours=hours, look_ahead=False, scenarios_file=scenarios)
    with progress_bar("Tracing the front") as progress:
        front, result = trade_off(day, points, "weighted" if weighted else "epsilon", progress)
    files = plan_files(site, result, front)
    publish(out, files, OPTIONAL_FILES)
    if not no_track:
        from pipelines.outputs.runs import plan_run
        from pipelines.tracking import record

        record(site, state, plan_run(data, result, files, "pareto", name))
    planning.show_plan(site, result, out, as_json)
