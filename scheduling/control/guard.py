"""Keeps the import under a cap, and lifts the cap early and a little rather than late and a lot."""

from collections.abc import Mapping

import numpy as np

from scheduling.peak import Buffer
from scheduling.timeline import Timeline

# A forecast error is averaged over the last hours, and expected to die away over the next ones.
_MEMORY_HOURS = 2.0
_LOAD_FADE_HOURS = 12.0
_RENEWABLE_FADE_HOURS = 6.0


class Guard:
    """At each step, `drawn_kw` is what the plan leaves to the grid and the stores, after `renewable_kw`."""

    def __init__(self, buffer: Buffer, timeline: Timeline, drawn_kw: np.ndarray, renewable_kw: np.ndarray):
        self.buffer, self._timeline = buffer, timeline
        self._drawn_kw, self._renewable_kw = drawn_kw, renewable_kw.clip(0)
        self._step, self._errors_kw, self._mean_errors_kw = 0, np.zeros(2), np.zeros(2)

    def observe(self, step: int, extra_load_kw: float, lost_renewable_kw: float) -> None:
        """Takes in how far the present step is from its forecast."""
        kept = np.exp(-self._timeline.hours[step] / _MEMORY_HOURS)
        self._step, self._errors_kw = step, np.array([extra_load_kw, lost_renewable_kw])
        self._mean_errors_kw = kept * self._mean_errors_kw + (1 - kept) * self._errors_kw

    def cap_kw(self, low_kw: float, levels_kwh: Mapping[str, float]) -> float:
        """The lowest cap, from `low_kw` up, that stores at these levels can hold for the rest of the plan."""
        step, timeline = self._step, self._timeline
        ahead_hours = timeline.elapsed_hours[step:-1] - timeline.elapsed_hours[step]
        extra_kw, lost_kw = self._mean_errors_kw
        errors_kw = extra_kw * np.exp(-ahead_hours / _LOAD_FADE_HOURS)
        errors_kw += np.minimum(
            lost_kw * np.exp(-ahead_hours / _RENEWABLE_FADE_HOURS), self._renewable_kw[step:]
        )
        errors_kw[0] = self._errors_kw.sum()
        energy_kwh = self.buffer.energy_kwh(levels_kwh)
        return self.buffer.least_cap_kw(
            self._drawn_kw[step:] + errors_kw, timeline.hours[step:], energy_kwh, low_kw
        )
