"""Scores a past day's forecast and plan against its readings."""

import logging
import math
from collections.abc import Sequence
from datetime import timedelta

import pandas as pd

from forecasting.scores import score
from pipelines.forecasts.tasks import planned_series
from pipelines.history import SiteData
from pipelines.operations.cycle import sentence
from pipelines.operations.memory import RememberingData
from pipelines.operations.plan_log import Night, Score
from pipelines.operations.publisher import PlanPublisher
from pipelines.site import Site
from scheduling.control.controller import Controller
from scheduling.core.inputs import Inputs
from scheduling.core.timeline import Timeline
from scheduling.plans.cost_to_go import CostToGo
from scheduling.plans.verification import check_table

log = logging.getLogger(__name__)

_SCORED_WITHIN = timedelta(days=13)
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


def score_ended_days(
    site: Site, data: RememberingData, publisher: PlanPublisher, now: pd.Timestamp
) -> list[str]:
    """Enters in the plan log the score of each recent day that lacks one. Returns why any could not be."""
    plan_log, warnings = publisher.plan_log, []
    recent = [night for night in plan_log.nights if now.date() - night.day <= _SCORED_WITHIN]
    due = [night for night in recent if night.score is None and night.edges[-1] <= now]
    readings = data.view(now).drop(columns=data.lost) if due else pd.DataFrame()
    for night in due:
        try:
            found = score_night(site, data, night, readings, plan_log.cost_to_go(night))
        except Exception as error:
            warnings.append(f"{night.day} could not be scored. {sentence(error)}")
            continue
        if found:
            log.info("%s: scored %s: %s", site.name, night.day, found.plan)
            owed = night.needs_tracking or night.run_id is not None
            publisher.save(night.model_copy(update={"score": found, "needs_tracking": owed}))
    return warnings
