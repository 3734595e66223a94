"""Scores a past day's forecast and plan against its readings."""

import math
from collections.abc import Sequence

import pandas as pd

from forecasting.scores import score
from pipelines.forecasts.tasks import planned_series
from pipelines.history import SiteData
from pipelines.operations.plan_log import Night, Score
from pipelines.site import Site
from scheduling.control.controller import Controller
from scheduling.core.inputs import Inputs
from scheduling.core.timeline import Timeline
from scheduling.plans.cost_to_go import CostToGo
from scheduling.plans.verification import check_table

_LEAST_COVER = 0.75  # of a day's steps with a reading


def _realised(
    site: Site, data: SiteData, night: Night, timeline: Timeline, tables: Sequence[CostToGo]
) -> Score:
    """The plan and its controller, simulated in closed loop on the day as it was metered."""
    inputs = Inputs(
        timeline, data.metered(timeline)[0] if planned_series(site) else pd.DataFrame(), site.place
    )
    schedule, setpoints = (night.frame(table, site.timezone) for table in (night.schedule, night.setpoints))
    controller = Controller(site.assets, inputs, night.start, schedule, setpoints, tables, site.plan)
    controller.run(inputs)
    found = check_table(
        site.assets, inputs, night.start, controller.table, controller.shortfalls, is_plan=False
    )
    figures = {
        "planned_cost": night.metrics["cost"],
        "lived_cost": sum(float(cost.sum()) for cost in found.cost.values()),
        "lived_emissions_kg": float(found.emissions_kg.sum()),
        "lived_shortfall_kwh": sum(item.kwh for item in controller.shortfalls),
    }
    state = controller.state
    grids_kw = {name: controller.table[f"{name}.kw"].tolist() for name in state.billing}
    return Score(plan=figures, peaks_kw=state.peaks_kw, grids_kw=grids_kw)


def score_night(
    site: Site, data: SiteData, night: Night, readings: pd.DataFrame, tables: Sequence[CostToGo] = ()
) -> Score | None:
    """The scores of a day that has ended, or None while its `readings` are not in."""
    timeline, names = Timeline(night.instants(site.timezone), site.step), planned_series(site)
    filed = [name for name in names if site.series[name].has_readings]
    came = readings.reindex(index=timeline.times, columns=filed)
    later = readings.reindex(columns=filed)[readings.index >= timeline.times[-1]]
    if (came.notna().mean() < _LEAST_COVER).any() or later.isna().all().any():
        return None
    # An unmetered series has no readings to simulate on, and a changed site cannot follow the plan.
    planned_for = night.metrics["cost_by_asset"].keys() == site.assets.keys()
    same_steps = timeline.edges.equals(site.timeline(timeline.edges[0], timeline.edges[-1]).edges)
    if not same_steps:
        return Score()
    found = _realised(site, data, night, timeline, tables) if filed == names and planned_for else Score()
    for name in filter(night.quantiles.__contains__, filed):
        scores = score(night.frame(night.quantiles[name], site.timezone), came[name])
        found.forecast[name] = {key: value for key, value in scores.items() if math.isfinite(value)}
    return found
