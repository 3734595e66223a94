"""The files of a plan."""

from typing import Any

import pandas as pd

from pipelines.common.files import csv_files, json_text
from pipelines.planning.day_plan import DayPlan
from pipelines.reports.schedule import schedule_report
from pipelines.site import Site

# Files that only some plans have, and that must not outlive the plan they belong to.
OPTIONAL_FILES = ("scenario_schedules.csv", "pareto.csv", "cases.csv")


def plan_tables(result: DayPlan, front: pd.DataFrame | None = None) -> dict[str, pd.DataFrame]:
    """A plan's tables by the stems of their files, with the Pareto front that it was chosen from."""
    return result.tables() | ({} if front is None else {"pareto": front})


def plan_summary(site: Site, result: DayPlan) -> dict[str, Any]:
    """What `summary.json` holds."""
    return {"site": site.name, "currency": site.currency} | result.summary()


def plan_files(site: Site, result: DayPlan, front: pd.DataFrame | None = None) -> dict[str, str]:
    """A plan's outputs by file name, with `summary.json` last."""
    return csv_files(plan_tables(result, front)) | {
        "start.json": json_text(result.plan.problem.start.model_dump(mode="json")),
        "report.html": schedule_report(site, result, front),
        "summary.json": json_text(plan_summary(site, result)),
    }
