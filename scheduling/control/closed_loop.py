"""Runs a plant step by step under a policy, which sees the present step's readings and nothing later."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from scheduling.assets import Generator
from scheduling.control.metering import Metering
from scheduling.control.step_model import Outcome, Row
from scheduling.core.errors import PlanInputError
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Shortfall
from scheduling.core.state import PlantState
from scheduling.plans.plant import Assets, require_values


class ClosedLoop(ABC):
    """A policy and the plant that it runs. `frame` gives the timeline and the site's place."""

    def __init__(self, assets: Assets, frame: Inputs, start: PlantState) -> None:
        self.assets, self.start, self.frame = assets, start, Inputs(frame.timeline, place=frame.place)
        self.shortfalls: list[Shortfall] = []
        self._rows: list[Row] = []
        self._equipment_state, self.metering = start, Metering(assets, frame.timeline, start)

    def step(self, readings: Mapping[str, float], state: PlantState | None = None) -> dict[str, float]:
        """Runs the next step, and returns its row of `realised.csv`.

        Parameters
        ----------
        readings
            Each series' present value, in the unit of the key that names it (kW for powers).
        state
            What was measured as the step begins. Each value that it gives, such as a state of charge or the
            month's peak, takes the place of the controller's own.

        Examples
        --------
        The plan stores 4 kWh for the dear hour, but only 3 are found there.

        >>> import pandas as pd, scheduling
        >>> times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
        >>> assets = {
        ...     "house": {"type": "load", "power_kw": "demand"},
        ...     "grid": {"type": "grid", "buy_price": [0.1, 0.5]},
        ...     "battery": {"type": "battery", "capacity_kwh": 10, "initial_kwh": 0,
        ...                 "charge_efficiency": 0.8, "discharge_efficiency": 1},
        ... }
        >>> plan = scheduling.optimise(assets, pd.DataFrame({"demand": [1, 4]}, times))
        >>> controller = scheduling.Controller.for_plan(plan)
        >>> round(controller.step({"demand": 1})["battery.kwh"], 6)
        4.0
        >>> measured = scheduling.PlantState(levels_kwh={"battery": 3})
        >>> round(controller.step({"demand": 4}, measured)["grid.kw"], 6)
        1.0
        >>> len(controller.table), controller.shortfalls, controller.state.levels_kwh
        (2, [], {'battery': 0.0})
        """
        self.run(pd.DataFrame([dict(readings)]), state)
        return dict(self._rows[-1])

    def run(self, measured: pd.DataFrame | Inputs, state: PlantState | None = None) -> None:
        """Runs a further step for each row of `measured`, which has a column for each series.

        `state` is as in `step`, for the first of them.
        """
        first, measured = len(self._rows), self._checked(measured, state)
        self._equipment_state, self.metering = self._corrected(state)
        self.observe(measured, first)
        for index, hours in enumerate(measured.timeline.hours.tolist()):
            outcome = self._run_step(first + index, measured, index)
            self._rows.append(outcome.row)
            self.shortfalls += [
                Shortfall(measured.timeline.times[index], name, kwh, reason)
                for (name, reason), kwh in outcome.unmet_kwh.items()
            ]
            self._equipment_state = outcome.state
            self.metering.count(outcome.row, hours)
            self.metering.close_step(measured, index)

    @property
    def table(self) -> pd.DataFrame:
        """The realised operation so far, with the columns of a schedule."""
        return pd.DataFrame(self._rows, self.frame.timeline.times[: len(self._rows)], dtype=float)

    @property
    def state(self) -> PlantState:
        """The plant now, for the next plan to start from."""
        return PlantState.joined([self._equipment_state, self.metering.state]) if self._rows else self.start

    def _checked(self, measured: pd.DataFrame | Inputs, state: PlantState | None) -> Inputs:
        if state and (unknown := sorted(state.names() - set(self.assets))):
            raise PlanInputError(
                f"The measured state names {unknown[0]!r}. Use one of {', '.join(self.assets)}."
            )
        if isinstance(measured, pd.DataFrame):
            first, stop = len(self._rows), len(self._rows) + len(measured)
            if stop > len(self.frame.timeline):
                raise PlanInputError("The plan has run out. Make the next one, and a new controller for it.")
            measured = replace(self.frame.part(first, stop), series=measured)
        require_values({f"assets.{name}": asset for name, asset in self.assets.items()}, measured)
        return measured

    def _corrected(self, measured: PlantState | None) -> tuple[PlantState, Metering]:
        """The equipment's state and the meters, with what was measured in place of the estimates."""
        if measured is None:
            return self._equipment_state, self.metering
        state = self.state
        for name in measured.names():
            if isinstance(generator := self.assets[name], Generator):
                state = generator.corrected_state(name, state, measured)
            else:
                state = state.overlaid(measured.of([name]))
        metering = Metering(self.assets, self.frame.timeline, state, len(self._rows))
        return state.of(self.assets.keys() - metering.meters.keys()), metering

    def observe(self, measured: Inputs, first: int) -> None:  # noqa: B027
        """Takes in the readings of the steps from `first` on. Each step may read only its own."""

    @abstractmethod
    def _run_step(self, step: int, measured: Inputs, index: int) -> Outcome:
        """Runs one step of the frame, whose readings are the row `index` of `measured`."""
