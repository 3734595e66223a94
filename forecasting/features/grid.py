"""Numbers every step by the wall clock, so that the same time yesterday is always a day's slots back.

The hour that spring skips is a gap on this grid, and the hour that autumn repeats is one slot, averaged.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from forecasting.task import DAY


@dataclass(frozen=True)
class Grid:
    """A numbering of steps by the local wall clock. A step's slot counts the steps since 1 January 1970."""

    step: timedelta
    timezone: str

    @property
    def per_day(self) -> int:
        """The number of slots in a day."""
        return DAY // self.step

    def span(self, hours: float) -> int:
        """Return the number of slots in so many hours, and at least one."""
        return max(1, round(hours * self.per_day / 24))

    def slots(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Return the slot that contains each instant."""
        wall = times.tz_convert(self.timezone).tz_localize(None).to_numpy()
        return np.asarray((wall - np.datetime64(0, "s")) // np.timedelta64(self.step))

    def times(self, slots: np.ndarray) -> pd.DatetimeIndex:
        """Return the instant at which each slot starts."""
        wall = pd.DatetimeIndex(np.datetime64(0, "s") + slots * np.timedelta64(self.step))
        return wall.tz_localize(self.timezone, np.ones(len(wall), bool), "shift_forward")

    def days(self, slots: np.ndarray) -> np.ndarray:
        """Return the local date of each slot."""
        return (slots // self.per_day).astype("datetime64[D]")

    def lay_out(self, series: pd.Series, first: int, stop: int) -> np.ndarray:
        """Return a series' values in the slots `first` up to `stop`, with NaN for gaps."""
        values, places = series.to_numpy(float), self.slots(series.index) - first
        kept = np.isfinite(values) & (places >= 0) & (places < stop - first)
        total = np.bincount(places[kept], values[kept], stop - first)
        count = np.bincount(places[kept], minlength=stop - first)
        return np.where(count > 0, total / np.maximum(count, 1), np.nan)
