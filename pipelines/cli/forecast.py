"""`morrow forecast`."""

import typer

from pipelines.cli import options


def forecast(
    site_path: options.SiteFile,
    start: options.Start,
    model: options.Model = None,
    out: options.Out = options.DEFAULT_OUT,
    state_dir: options.State = None,
    overrides: options.Overrides = None,
    no_track: options.NoTrack = False,
    name: options.RunName = None,
    as_json: options.Json = False,
) -> None:
    """Writes quantiles and scenarios for the planning horizon."""
    from pipelines.common.state import State
    from pipelines.common.terminal import say, show_json, show_table, warn
    from pipelines.reports.page import number
    from pipelines.site import load_site
    from pipelines.workflows.forecast import forecast_site

    site = load_site(site_path, overrides)
    state = State.of(site_path, state_dir)
    result = forecast_site(site, state, site.instant(start, "--start"), out, not no_track, name, model)
    summary = result.summary()
    warn(*summary["warnings"])
    if as_json:
        show_json(summary)
    else:
        show_table(
            f"{site.name}: means over {summary['steps']} steps from {summary['start']:%Y-%m-%d %H:%M}",
            [[series, *map(number, means.values())] for series, means in summary["series"].items()],
            ["Series", "Expected", "10% quantile", "90% quantile"],
        )
        say(f"Scenarios: {len(summary['probabilities'])}. Report: {out / 'report.html'}")
    if result.outlook.degraded:
        raise typer.Exit(3)
