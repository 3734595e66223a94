"""Keeps the import under a cap, and lifts the cap early and a little rather than late and a lot."""

from collections.abc import Mapping

import numpy as np

from scheduling.peak import Buffer
from scheduling.timeline import Timeline

# A forecast error is averaged over the first of these, and expected to die away over the second.
_MEMORY_HOURS = 2.0
_FADE_HOURS = 24.0
_SPENT = 0.7


class Guard:
    """`drawn_kw` is what the plan asks of the grid and the stores together, at each step."""

    def __init__(self, buffer: Buffer, timeline: Timeline, drawn_kw: np.ndarray) -> None:
        self.buffer, self._timeline, self._drawn_kw = buffer, timeline, drawn_kw
        self._step, self._error_kw, self._mean_error_kw = 0, 0.0, 0.0

    def observe(self, step: int, error_kw: float) -> None:
        """Takes in how far the present net load is above its forecast."""
        kept = np.exp(-self._timeline.hours[step] / _MEMORY_HOURS)
        self._step, self._error_kw = step, error_kw
        self._mean_error_kw = kept * self._mean_error_kw + (1 - kept) * error_kw

    def cap_kw(self, low_kw: float, levels_kwh: Mapping[str, float]) -> float:
        """The lowest cap, from `low_kw` up, that stores at these levels can hold for the rest of the plan."""
        step, timeline = self._step, self._timeline
        ahead_hours = timeline.elapsed_hours[step:-1] - timeline.elapsed_hours[step]
        errors_kw = self._mean_error_kw * np.exp(-ahead_hours / _FADE_HOURS)
        errors_kw[0] = self._error_kw
        energy_kwh = _SPENT * self.buffer.energy_kwh(levels_kwh)
        return self.buffer.least_cap_kw(
            self._drawn_kw[step:] + errors_kw, timeline.hours[step:], energy_kwh, low_kw
        )
