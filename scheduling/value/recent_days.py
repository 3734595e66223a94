"""Sample paths for the days past the forecast's horizon, drawn from the site's own recent days."""

from datetime import timedelta

import numpy as np
import pandas as pd

from scheduling.core.inputs import Inputs
from scheduling.core.profiles import profile_places, varying_values
from scheduling.core.timeline import Timeline, advance
from scheduling.plans.plant import Assets, electric_load_kw, renewable_kw
from scheduling.value.constants import ALIKE_WEEKDAYS, RECENT_DAYS


def repeats_daily(assets: Assets, step: timedelta) -> bool:
    """Whether every daily profile is a whole day's, so that the plant can be run past the plan's steps."""
    values = (value for asset in assets.values() for _, _, value in varying_values(asset))
    return all(len(value) == timedelta(days=1) // step for value in values if isinstance(value, list))


def days_beyond(
    assets: Assets, horizon: Inputs, history: pd.DataFrame, end: pd.Timestamp
) -> tuple[Inputs, np.ndarray] | None:
    """From the horizon's end to `end`: the inputs, which repeat the last week, and paths of the net load.

    A path runs through the past days in order, so that a lull or a cold spell lasts as long as it did. Its
    load is that of the nearest past day of a like weekday. With less than a week of history there is none.
    """
    names, start, step = list(horizon.series), horizon.timeline.edges[0].normalize(), horizon.timeline.step
    if not names or not set(names) <= set(history) or not repeats_daily(assets, step):
        return None
    past = Timeline.between(advance(start, -timedelta(days=RECENT_DAYS)), start, step, str(start.tz))
    series = history.reindex(index=past.times, columns=names)
    day, slot = np.unique(past.days, return_inverse=True)[1], profile_places(past)
    is_known = series.notna().all(axis=1).to_numpy()
    days = np.flatnonzero(np.bincount(day, is_known) > np.bincount(day) / 2)
    series = series.groupby(slot).ffill().ffill().bfill()
    if len(days) < 7:
        return None
    # The step of the past at each day and time of day. One that a clock change skips takes the step before.
    steps = np.zeros((day[-1] + 1, timedelta(days=1) // step), int)
    steps[day, slot] = np.arange(len(past))
    steps = np.maximum.accumulate(steps.ravel()).reshape(steps.shape)[days]
    recent = Inputs(past, series, horizon.place)
    load_kw, made_kw = (kw(assets, recent)[steps] for kw in (electric_load_kw, renewable_kw))

    timeline = Timeline.between(horizon.timeline.edges[-1], end, step, str(start.tz))
    later, slots = np.unique(timeline.days, return_inverse=True)[1], profile_places(timeline)
    weekdays, coming = _weekday(np.unique(past.days)[days]), _weekday(timeline.days)
    own = (np.arange(len(days)) + later[:, None]) % len(days)
    alike = _nearest_alike(weekdays, load_kw.mean(1))[coming[:, None], own]
    paths_kw = load_kw[alike, slots[:, None]] - made_kw[own, slots[:, None]]
    last = np.array([max(np.flatnonzero(weekdays == weekday), default=-1) for weekday in range(7)])
    inputs = Inputs(timeline, series.iloc[steps[last[coming], slots]].set_axis(timeline.times), horizon.place)
    return inputs, paths_kw


def _weekday(days: np.ndarray) -> np.ndarray:
    return np.asarray(days.astype(int) % 7)


def _nearest_alike(weekdays: np.ndarray, load_kw: np.ndarray) -> np.ndarray:
    """For each weekday and each past day, the nearest past day whose weekday has about the same load."""
    days, found = np.arange(len(weekdays)), []
    medians = np.array([np.median(load_kw[weekdays == w] if w in weekdays else load_kw) for w in range(7)])
    for median in medians:
        gaps = np.abs(medians[weekdays] - median)
        alike = days[gaps <= max(ALIKE_WEEKDAYS * abs(median), gaps.min())]
        found.append(alike[np.abs(alike - days[:, None]).argmin(1)])
    return np.array(found)
