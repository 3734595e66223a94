"""The backtest's plant: the controller, simulated in closed loop on measured values."""

from dataclasses import dataclass, field, replace

import pandas as pd

from pipelines.history import SiteData
from pipelines.operations.cycle import Tick
from pipelines.operations.state_estimate import StateEstimate, first_stage_of
from pipelines.planning.day_plan import DayPlan
from pipelines.site import Site
from scheduling.control.controller import Controller
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Shortfall
from scheduling.core.state import PlantState
from scheduling.plans.plan import Plan
from scheduling.simulation.baselines import Realised, bill


@dataclass
class SimulatedPlant:
    """Follows one plan after another through `measured`. `state` is the true state after the last step."""

    site: Site
    data: SiteData
    measured: Inputs
    state: PlantState = field(default_factory=PlantState)
    tables: list[pd.DataFrame] = field(default_factory=list)
    shortfalls: list[Shortfall] = field(default_factory=list)
    # The plan in force, its first step, and the true state then.
    last: tuple[Plan, int, PlantState] | None = None

    def read(self, tick: Tick) -> tuple[SiteData, dict[str, str]]:
        """The whole history. Plans see it only through its view at the issue time."""
        return self.data, {}

    def estimate_state(self, tick: Tick, data: SiteData) -> StateEstimate:
        """The true state at the issue time, rolled on to the plan's start."""
        fixed = first_stage_of(self.site, self.last[0], tick.start) if self.last else {}
        return StateEstimate(self._predicted_state(tick), first_stage=fixed)

    def control(self, tick: Tick, result: DayPlan) -> None:
        """Runs the controller up to `tick.until`, or else to the plan's end."""
        first = self._step(tick.start)
        stop = first + len(result.plan.schedule) if tick.until is None else self._step(tick.until)
        controller = Controller.for_plan(result.plan, self.state)
        controller.run(self.measured.part(first, stop))
        self.last, self.state = (result.plan, first, self.state), controller.state
        self.tables.append(controller.table)
        self.shortfalls += controller.shortfalls

    def realised(self) -> Realised:
        """The checked and billed run, once it has covered all of `measured`."""
        return bill(self.site.assets, self.measured, pd.concat(self.tables), self.shortfalls)

    def _step(self, time: pd.Timestamp) -> int:
        """The step that `time` falls in."""
        return int(self.measured.timeline.edges.searchsorted(time, "right")) - 1

    def _predicted_state(self, tick: Tick) -> PlantState:
        """The plan in force is run on readings up to the issue time, and on its own forecast from there."""
        if self.last is None or tick.issued >= tick.start:
            return self.state
        plan, began, state = self.last
        first, known = self._step(tick.start), max(self._step(tick.issued), began)
        expected: pd.DataFrame = sum(
            dispatch.inputs.probability * dispatch.inputs.series for dispatch in plan.dispatches
        )
        series = pd.concat(
            [self.measured.series.iloc[began:known], expected.iloc[known - began : first - began]]
        )
        controller = Controller.for_plan(plan, state)
        controller.run(replace(self.measured.part(began, first), series=series))
        return controller.state
