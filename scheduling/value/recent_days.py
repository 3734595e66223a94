"""The site's own recent days, which stand for the days past the forecast's horizon."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from scheduling.core.inputs import Inputs
from scheduling.core.profiles import profile_places, varying_values
from scheduling.core.timeline import Timeline, advance
from scheduling.plans.plant import Assets, electric_load_kw, renewable_kw
from scheduling.value.constants import ALIKE_WEEKDAYS, RECENT_DAYS


@dataclass(frozen=True, eq=False)
class RecentDays:
    """Those of the last `RECENT_DAYS` days that have readings. Arrays go by day and time of day."""

    past: Inputs
    steps: np.ndarray  # of `past`
    weekdays: np.ndarray
    load_kw: np.ndarray
    renewable_kw: np.ndarray

    @classmethod
    def of(cls, assets: Assets, horizon: Inputs, history: pd.DataFrame | None) -> "RecentDays | None":
        """The days before the horizon's first. None if there are fewer than seven."""
        names, step = list(horizon.series), horizon.timeline.step
        if history is None or not names or not set(names) <= set(history) or not _repeats_daily(assets, step):
            return None
        start = horizon.timeline.edges[0].normalize()
        timeline = Timeline.between(advance(start, -timedelta(days=RECENT_DAYS)), start, step, str(start.tz))
        series = history.reindex(index=timeline.times, columns=names)
        (dates, day), slot = np.unique(timeline.days, return_inverse=True), profile_places(timeline)
        is_known = series.notna().to_numpy().all(1)
        days = np.flatnonzero(np.bincount(day, is_known) > np.bincount(day) / 2)
        if len(days) < 7:
            return None
        if not is_known.all():
            series = series.groupby(slot).ffill().ffill().bfill()
        # A time of day that a clock change skips takes the step before.
        steps = np.zeros((len(dates), timedelta(days=1) // step), int)
        steps[day, slot] = np.arange(len(timeline))
        steps = np.maximum.accumulate(steps.ravel()).reshape(steps.shape)[days]
        past = Inputs(timeline, series, horizon.place)
        powers_kw = (power_kw(assets, past)[steps] for power_kw in (electric_load_kw, renewable_kw))
        return cls(past, steps, _weekday(dates[days]), *powers_kw)

    @property
    def net_kw(self) -> np.ndarray:
        """The load less wind and PV."""
        return np.asarray(self.load_kw - self.renewable_kw)

    def inputs(self, timeline: Timeline) -> Inputs:
        """The series over a later timeline, each day as on the last such weekday. These give the prices."""
        last = np.array([max(np.flatnonzero(self.weekdays == weekday), default=-1) for weekday in range(7)])
        steps = self.steps[last[_weekday(timeline.days)], profile_places(timeline)]
        return Inputs(timeline, self.past.series.iloc[steps].set_axis(timeline.times), self.past.place)

    def paths_kw(self, timeline: Timeline) -> np.ndarray:
        """Paths of the net load over a later timeline, by step and path.

        A path runs through the past days in order, so that a lull or a cold spell lasts as long as it did.
        Its load is that of the nearest past day whose weekday has about the same load.
        """
        later, slots = np.unique(timeline.days, return_inverse=True)[1], profile_places(timeline)[:, None]
        own = (np.arange(len(self.steps)) + later[:, None]) % len(self.steps)
        alike = _nearest_alike(self.weekdays, self.load_kw.mean(1))[_weekday(timeline.days)[:, None], own]
        return np.asarray(self.load_kw[alike, slots] - self.renewable_kw[own, slots])


def _repeats_daily(assets: Assets, step: timedelta) -> bool:
    """Whether every daily profile is a whole day's, so that the plant can be run past the plan's steps."""
    values = (value for asset in assets.values() for _, _, value in varying_values(asset))
    return all(len(value) == timedelta(days=1) // step for value in values if isinstance(value, list))


def _weekday(days: np.ndarray) -> np.ndarray:
    return np.asarray(days.astype(int) % 7)


def _nearest_alike(weekdays: np.ndarray, load_kw: np.ndarray) -> np.ndarray:
    """For each weekday and each past day, the nearest past day whose weekday has about the same load."""
    days, nearest = np.arange(len(weekdays)), []
    medians = np.array([np.median(load_kw[weekdays == w] if w in weekdays else load_kw) for w in range(7)])
    for median in medians:
        gaps = np.abs(medians[weekdays] - median)
        alike = days[gaps <= max(ALIKE_WEEKDAYS * abs(median), gaps.min())]
        nearest.append(alike[np.abs(alike - days[:, None]).argmin(1)])
    return np.array(nearest)
