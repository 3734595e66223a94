"""Plans a day for a site."""

from pathlib import Path

import pandas as pd

from pipelines.common.state import State
from pipelines.history import SiteData, load_data
from pipelines.planning.day_plan import DayPlan, plan_day
from pipelines.planning.problem import pose_problem
from pipelines.site import Site


def schedule_site(
    site: Site,
    start: pd.Timestamp,
    state: State,
    hours: float | None = None,
    scenarios_file: Path | None = None,
    data: SiteData | None = None,
) -> DayPlan:
    """The plan for a site, from its files and its trained model."""
    return plan_day(
        pose_problem(
            site,
            data or load_data(site, state=state),
            start,
            state,
            hours=hours,
            scenarios_file=scenarios_file,
        )
    )
