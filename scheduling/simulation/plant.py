"""A simulated plant, which follows set-points as equipment does. It knows physics, and nothing of plans."""

from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from scheduling.control.equipment import EquipmentModel
from scheduling.control.metering import Metering
from scheduling.control.set_point import SetPoint, SetPoints
from scheduling.control.step_model import Row
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Shortfall
from scheduling.core.state import PlantState
from scheduling.plans.plant import Assets


class SimulatedPlant:
    """Runs through `readings`, each of which stands until the next. Its timeline may divide the site's steps.

    It begins as the site file says. A set-point takes effect `delay` seconds after it is given. `time` is the
    Unix time that it has reached, `state` the equipment's state then, and `row` its flows just before.
    """

    def __init__(self, assets: Assets, readings: Inputs, delay: float = 0.0) -> None:
        self.assets, self.readings, self._delay = assets, readings, delay
        self._model, self._edges = EquipmentModel(assets), readings.timeline.seconds.tolist()
        self.time: float = self._edges[0]
        self.state, self.row = PlantState(), Row()
        self._points, self._pending = dict[str, SetPoint](), deque[tuple[float, SetPoints]]()
        self._times, self._rows = [self.time], list[Row]()
        self._unmet: list[tuple[int, Mapping[tuple[str, str], float]]] = []

    @property
    def index(self) -> int:
        """The step of `readings` that stands at `time`."""
        return bisect_right(self._edges, self.time) - 1

    @property
    def next_change(self) -> float:
        """The time of the next reading, or the earlier one at which a set-point takes effect."""
        return float(
            min([self._edges[self.index + 1], *(time for time, _ in self._pending if time > self.time)])
        )

    def command(self, points: SetPoints) -> None:
        """Gives some assets new set-points. The others keep theirs."""
        if points:
            self._pending.append((self.time + self._delay, points))

    def run(self, until: float, premiums: Mapping[str, float] | None = None) -> None:
        """Runs up to a time no later than `next_change`. `premiums` are as in `EquipmentModel.respond`."""
        while self._pending and self._pending[0][0] <= self.time:
            self._points |= self._pending.popleft()[1]
        outcome = self._model.respond(
            self.readings, self.index, (self.time, until), self.state, self._points, premiums
        )
        if outcome.unmet_kwh:
            self._unmet.append((len(self._rows), outcome.unmet_kwh))
        self.time, self.state, self.row = until, outcome.state, outcome.row
        self._times.append(until)
        self._rows.append(outcome.row)

    def run_step(self, measured: Inputs, step: int, metering: Metering) -> None:
        """Runs through one step of `measured` with no new set-point, and records it on the meters."""
        premiums = {name: meter.tier_premium() for name, meter in metering.meters.items()}
        while (now := self.time) < measured.timeline.seconds[step + 1]:
            self.run(self.next_change, premiums)
            metering.count(self.row, (self.time - now) / 3600)
        metering.close_step(measured, step)

    def record(self) -> tuple[Inputs, pd.DataFrame, list[Shortfall]]:
        """The readings, the flows and the shortfalls of each interval that it has run."""
        readings, timeline = self.readings, self.readings.timeline.divided(self._times)
        places = np.searchsorted(self._edges, self._times[:-1], "right") - 1
        inputs = replace(
            readings, timeline=timeline, series=readings.series.iloc[places].set_axis(timeline.times)
        )
        shortfalls = [
            Shortfall(timeline.times[index], name, kwh, reason)
            for index, unmet_kwh in self._unmet
            for (name, reason), kwh in unmet_kwh.items()
        ]
        return inputs, pd.DataFrame(self._rows, timeline.times, dtype=float), shortfalls
