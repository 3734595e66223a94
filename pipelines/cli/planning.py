"""The flags and the output that `schedule` and `pareto` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pipelines.planning.day_plan import DayPlan
    from pipelines.site import Site

Hours = Annotated[
    float | None,
    typer.Option(
        "--hours", metavar="N", help="Plan this many hours, with no look-ahead, and not the whole day."
    ),
]
Scenarios = Annotated[
    Path | None,
    typer.Option(
        "--scenarios", metavar="FILE", help="Take series from this file, laid out like scenarios.csv."
    ),
]


def show_plan(site: "Site", result: "DayPlan", out: Path, as_json: bool) -> None:
    """Prints a plan's warnings and figures, and exits with 3 if it is degraded."""
    from pipelines.common.terminal import say, show_json, show_table, warn
    from pipelines.reports.day_summary import day_summary
    from pipelines.reports.schedule import headline, shortfall_lines, title

    summary = result.summary()
    warn(*summary["warnings"])
    warn(*shortfall_lines(result.plan.shortfalls), label="Shortfall", colour="red")
    if as_json:
        show_json(summary)
    else:
        show_table(title(site, summary), headline(site, summary))
        say(day_summary(result, site.currency))
        say(f"Plan: {out / 'schedule.csv'}. Report: {out / 'report.html'}")
    if result.is_degraded:
        raise typer.Exit(3)
