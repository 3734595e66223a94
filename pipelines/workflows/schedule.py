"""Plans a day for a site."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from pipelines.common.state import State
from pipelines.history import SiteData, load_data
from pipelines.planning.day_plan import DayPlan, plan_day
from pipelines.planning.problem import pose_problem
from pipelines.site import Site
from pipelines.workflows.models import Wanted, chosen_model


def schedule_site(
    site: Site,
    start: pd.Timestamp,
    state: State,
    hours: float | None = None,
    scenarios_file: Path | None = None,
    data: SiteData | None = None,
    version: Wanted = None,
) -> DayPlan:
    """The plan for a site, from its files and its model in use, or another `version` of that."""
    model, warnings = chosen_model(site, state, version)
    data = data or load_data(site, state=state)
    day = pose_problem(site, data, start, model or state, hours=hours, scenarios_file=scenarios_file)
    return plan_day(replace(day, warnings=[*warnings, *day.warnings]))
