"""Keeps the import under a cap, and lifts the cap early and a little rather than late and a lot."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from scheduling.control.backup import Backup
from scheduling.core.timeline import Timeline
from scheduling.value.peak import Buffer, least_that_holds

# A forecast error is averaged over the last hours, and expected to die away over the next ones.
_MEMORY_HOURS = 2.0
_LOAD_FADE_HOURS = 12.0
_RENEWABLE_FADE_HOURS = 6.0
_PEAK_SPREAD = 0.08  # the deviation of a month's peak, as a share of the likely one
_MOST_SIGMAS = 2.0
_NORMAL = NormalDist()


class Outlook(NamedTuple):
    """At each step: what the plan leaves to the grid and the stores, and how sure its forecasts are."""

    drawn_kw: np.ndarray
    renewable_kw: np.ndarray
    load_sigma_kw: np.ndarray
    renewable_sigma_kw: np.ndarray


class Cap(NamedTuple):
    """Where the stores cannot hold it alone, `short_hours` is how long the load stays above it."""

    kw: float
    short_hours: float | None = None


def safety_sigmas(cap_kw: float, likely_peak_kw: float) -> float:
    """How many deviations worse than forecast a cap must withstand.

    A cap needs an even chance of lasting through both the plan and the rest of the month. Under the likely
    peak it has none, but a mild month still pays for it, so it is kept for as long as it is quite safe.
    """
    month_lasts = _NORMAL.cdf((cap_kw - likely_peak_kw) / max(_PEAK_SPREAD * likely_peak_kw, 1e-9))
    return _NORMAL.inv_cdf(0.5 / max(month_lasts, 0.5 / _NORMAL.cdf(_MOST_SIGMAS)))


class PeakShaving:
    """Corrects the outlook by the latest errors, and finds the cap that the stores can then hold."""

    def __init__(self, buffer: Buffer, timeline: Timeline, outlook: Outlook):
        self.buffer, self._timeline, self._outlook = buffer, timeline, outlook
        self._step, self._errors_kw, self._mean_errors_kw = 0, np.zeros(2), np.zeros(2)

    def observe(self, step: int, extra_load_kw: float, lost_renewable_kw: float) -> None:
        """Takes in how far the present step is from its forecast."""
        kept = np.exp(-self._timeline.hours[step] / _MEMORY_HOURS)
        self._step, self._errors_kw = step, np.array([extra_load_kw, lost_renewable_kw])
        self._mean_errors_kw = kept * self._mean_errors_kw + (1 - kept) * self._errors_kw

    def _net_kw(self, sigmas: float) -> np.ndarray:
        """The present step as it is, and the later ones corrected and then this many deviations worse."""
        step, elapsed_hours = self._step, self._timeline.elapsed_hours
        drawn_kw, renewable_kw, load_sigma_kw, renewable_sigma_kw = (kw[step:] for kw in self._outlook)
        ahead_hours = elapsed_hours[step:-1] - elapsed_hours[step]
        errors_kw = self._mean_errors_kw[0] * np.exp(-ahead_hours / _LOAD_FADE_HOURS) + sigmas * load_sigma_kw
        lost_kw = self._mean_errors_kw[1] * np.exp(-ahead_hours / _RENEWABLE_FADE_HOURS)
        errors_kw += np.minimum(lost_kw + sigmas * renewable_sigma_kw, renewable_kw.clip(0))
        errors_kw[0] = self._errors_kw.sum()
        return np.asarray(drawn_kw + errors_kw)

    def _hours_above(self, cap_kw: float) -> float:
        hours = self._timeline.hours[self._step :]
        return float(max(hours @ (self._net_kw(0) > cap_kw), hours[0]))

    def cap_kw(
        self, low_kw: float, likely_kw: float, levels_kwh: Mapping[str, float], backups: Sequence[Backup] = ()
    ) -> float:
        """The lowest cap, from `low_kw` up, that stores at these levels and the backups can keep to."""
        energy_kwh, hours = self.buffer.energy_kwh(levels_kwh), self._timeline.hours[self._step :]

        def holds(cap_kw: float) -> bool:
            net_kw = self._net_kw(safety_sigmas(cap_kw, likely_kw))
            backup_kw = sum(b.spare_kw for b in backups if b.pays_hours > self._hours_above(cap_kw))
            net_kw -= (net_kw - cap_kw).clip(0, backup_kw)
            return self.buffer.can_wait(net_kw, hours, energy_kwh, cap_kw)

        return least_that_holds(holds, low_kw, float(self._net_kw(_MOST_SIGMAS).max()))

    def backed_cap(
        self,
        low_kw: float,
        free_kw: float,
        likely_kw: float,
        levels_kwh: Mapping[str, float],
        backups: Sequence[Backup],
    ) -> Cap:
        """Backups cost money, so they only defend a cap from `free_kw` up, which the month reaches anyway."""
        alone_kw = self.cap_kw(low_kw, likely_kw, levels_kwh)
        if backups and alone_kw > (free_kw := max(free_kw, low_kw)):
            backed_kw = self.cap_kw(free_kw, likely_kw, levels_kwh, backups)
            if backed_kw < alone_kw * (1 - 1e-3):  # by more than the search's own error
                # Fuel is burnt ahead of the stores for a lack that is expected, not for one that is feared.
                energy_kwh, hours = self.buffer.energy_kwh(levels_kwh), self._timeline.hours[self._step :]
                stores_last = self.buffer.can_wait(self._net_kw(0), hours, energy_kwh, backed_kw)
                return Cap(backed_kw, None if stores_last else self._hours_above(backed_kw))
        return Cap(alone_kw)
