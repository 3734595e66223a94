"""`morrow schedule`."""

from pipelines.cli import options, planning


def schedule(
    site_path: options.SiteFile,
    start: options.Start,
    hours: planning.Hours = None,
    scenarios: planning.Scenarios = None,
    model: options.Model = None,
    out: options.Out = options.DEFAULT_OUT,
    state_dir: options.State = None,
    overrides: options.Overrides = None,
    no_track: options.NoTrack = False,
    name: options.RunName = None,
    as_json: options.Json = False,
) -> None:
    """Plans a day at least cost, checks the plan, and writes it with a report."""
    from pipelines.common.files import publish, require_writable
    from pipelines.common.state import State
    from pipelines.history import load_data
    from pipelines.outputs.plan_files import OPTIONAL_FILES, plan_files
    from pipelines.site import load_site
    from pipelines.workflows.schedule import schedule_site

    site, state = load_site(site_path, overrides), State.of(site_path, state_dir)
    first = site.instant(start, "--start")
    require_writable(out, "--out")
    data = load_data(site, state=state)
    result = schedule_site(site, first, state, hours, scenarios, data, model)
    files = plan_files(site, result)
    publish(out, files, OPTIONAL_FILES)
    if not no_track:
        from pipelines.outputs.runs import plan_run
        from pipelines.tracking import record

        record(site, state, plan_run(data, result, files, name=name))
    planning.show_plan(site, result, out, as_json)
