"""Runs the operator, or the nightly plans alone, against a simulated plant on a site's past readings."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from pipelines.forecasts import OutlookProvider, TrainedModel
from pipelines.history import SiteData
from pipelines.operations.cycle import Tick
from pipelines.operations.realtime.control import Equipment
from pipelines.operations.realtime.loop import ControlLoop, OperatorState
from pipelines.operations.realtime.planning import (
    InlinePlanner,
    LivePlan,
    NoHistoryError,
    PlanRequest,
    plan_live,
)
from pipelines.operations.realtime.readings import Observation
from pipelines.outputs.set_points import Throttle, published_set_points
from pipelines.site import Site
from scheduling.assets.capabilities import having
from scheduling.assets.roles import HasTemperature
from scheduling.control.metering import Metering
from scheduling.control.set_point import HAND_BACK, SetPoint
from scheduling.control.tables import inverter_schedule
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.core.timeline import advance
from scheduling.plans.plant import grid_connections
from scheduling.simulation.plant import SimulatedPlant

MakePlan = Callable[[PlanRequest], LivePlan]


@dataclass
class PastPlans:
    """Makes each plan on what was known at the time, and trains the forecaster when that is due.

    No plan is made before `first_plan`. `by_rule` and `degraded` have the reason for each plan that fell
    short.
    """

    site: Site
    data: SiteData
    train: Callable[[pd.Timestamp], TrainedModel | None]
    forecast: OutlookProvider
    first_plan: pd.Timestamp
    training_due: pd.Timestamp | None
    retrain: timedelta | None
    report: Callable[[pd.Timestamp], None]
    model: TrainedModel | None = None
    by_rule: dict[pd.Timestamp, str] = field(default_factory=dict)
    degraded: dict[pd.Timestamp, str] = field(default_factory=dict)
    count: int = 0

    def make(self, request: PlanRequest) -> LivePlan:
        start = request.tick.start
        if start < self.first_plan:
            raise NoHistoryError("There is no day of readings to forecast from yet.")
        request = replace(request, tick=Tick(start - self.site.plan.lead, start))
        if self.training_due is not None and start >= self.training_due:
            self.model = self.train(request.tick.issued)
            self.training_due = None if self.retrain is None else advance(start, self.retrain)
        live = plan_live(self.site, self.data, self.model, request, forecast=self.forecast)[0]
        reasons, self.count = list(live.degraded), self.count + 1
        if live.plan.is_fallback:
            self.by_rule[start] = reasons.pop()
        if reasons:
            self.degraded[start] = reasons[0]
        self.report(start)
        return live


def _sensed_levels(site: Site, state: PlantState) -> dict[str, float]:
    """The kWh in each store and vehicle, and the temperature of each zone."""
    zones = having(HasTemperature, site.assets)
    return state.levels_kwh | {
        n: state.asset_states[n]["temperature_c"] for n in zones if n in state.asset_states
    }


def follow_operator(site: Site, plant: SimulatedPlant, make_plan: MakePlan) -> InlinePlanner:
    """Runs the live loop to the end of the plant's readings, and returns the planner that served it.

    The operator gets each reading as it begins to stand, with every state of charge, and the meter's answer
    to its set-points. Those pass the same throttle as on their way to real equipment.
    """
    site = site.model_copy(update={"serve": site.serve.model_copy(update={"control": True})})
    planner, throttle, grids = (
        InlinePlanner(make_plan, NoHistoryError),
        Throttle(site.serve),
        grid_connections(site.assets),
    )
    operator = ControlLoop(
        site, planner, OperatorState(), plant.time, 2 * site.step.total_seconds(), PlantState()
    )
    end, imports_kw = plant.readings.timeline.seconds[-1], dict[str, float]()
    while (now := plant.time) < end:
        values, levels = plant.readings.readings(plant.index), _sensed_levels(site, plant.state)
        operator.observe(now, Observation(values, levels, imports_kw=imports_kw))
        advice, operator.is_followed = operator.advice, operator.advice is not None
        points = advice.points if advice else dict.fromkeys(operator.equipment.names, HAND_BACK)
        due = {name: point for name, point in points.items() if throttle.is_due(name, point, now)}
        for name, point in due.items():
            throttle.note(name, point, now)
        plant.command(due)
        plant.run(min(plant.next_change, max(60 * np.ceil(advice.until / 60), now + 60) if advice else end))
        imports_kw = {name: plant.row[f"{name}.kw"] for name in grids}
        operator.observation = replace(operator.observation, imports_kw=imports_kw)
    return planner


def follow_nightly_plans(site: Site, plant: SimulatedPlant, measured: Inputs, make_plan: MakePlan) -> None:
    """Runs the plant on each day's `inverter.csv` and `schedule.csv`, whatever the readings are."""
    timeline, edges = measured.timeline, measured.timeline.seconds.tolist()
    equipment, metering = Equipment.of(site, *edges[:2]), Metering(site.assets, timeline, PlantState())
    day: list[dict[str, SetPoint]] = []
    for step in range(len(timeline)):
        if not step or timeline.days[step] != timeline.days[step - 1]:
            state = PlantState.joined([plant.state, metering.state]) if step else PlantState()
            try:
                plan = make_plan(PlanRequest(Tick(*[timeline.edges[step]] * 2), state)).plan
                day = published_set_points(
                    site.assets, equipment.names, plan.schedule, inverter_schedule(plan)
                )
            except NoHistoryError:
                day = []
        plant.command(day.pop(0) if day else {})
        plant.run_step(measured, step, metering)
