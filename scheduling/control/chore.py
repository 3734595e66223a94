"""An appliance as it runs."""

from scheduling.assets import Appliance
from scheduling.control.merit_order import OfferCurve
from scheduling.control.units import LoadRuntime, Result
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState


class ApplianceRuntime(LoadRuntime):
    """Remembers what each window still asks for, so that a run which the plan left out is still tried."""

    asset: Appliance

    def __init__(self, name: str, asset: Appliance, inputs: Inputs, start: PlantState) -> None:
        super().__init__(name, asset, inputs, start)
        runs = asset.runs(name, self.timeline, start)
        self._power_kw = asset.units * asset.power_kw
        self._windows = [window for window, _, _ in runs]
        self._owed_kwh = [self._power_kw * hours for _, _, hours in runs]

    def _open(self) -> list[tuple[int, float]]:
        """The place of each window that is open in this step, and the most that it allows in it, kW."""
        return [
            (place, self._power_kw * window.share[self.step - window.steps.start])
            for place, window in enumerate(self._windows)
            if window.steps.start <= self.step < window.steps.stop
        ]

    def due_kw(self) -> float:
        """What must run now for every open window to be served before it closes."""
        end_hours, due_kw = self.timeline.elapsed_hours[self.step + 1], 0.0
        for place, most_kw in self._open():
            later_kwh = self._power_kw * max(self._windows[place].closes - end_hours, 0)
            due_kw += min(max(self._owed_kwh[place] - later_kwh, 0) / self.hours, most_kw)
        return due_kw

    def end(self, parts: OfferCurve) -> Result:
        asked_kw = self._wanted  # what went unserved is reported as that, and is not owed again
        for place, most_kw in self._open():
            counted_kw = min(asked_kw, most_kw, self._owed_kwh[place] / self.hours)
            self._owed_kwh[place] -= counted_kw * self.hours
            asked_kw -= counted_kw
        return super().end(parts)
