"""From readings at instants to the intervals that they stand for."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Self

import numpy as np

from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE, NONE
from pipelines.ingest.times import zones

_USUAL_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 1440]) * MINUTE
# Fewer equal spacings than this, between finer ones, are missing rows and not another step.
_SETTLED_RUN = 6


@dataclass(frozen=True)
class Intervals:
    """Values over spans that are in order and do not overlap. `known` is when each could first be read."""

    start: np.ndarray
    end: np.ndarray
    value: np.ndarray
    known: np.ndarray

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: np.ndarray) -> "Intervals":
        """These of them."""
        return Intervals(self.start[rows], self.end[rows], self.value[rows], self.known[rows])

    def scaled(self, factor: float) -> Self:
        """The same, with every value times `factor`."""
        return replace(self, value=self.value * factor)

    def where_known(self) -> "Intervals":
        """Those that have a value."""
        is_known = np.isfinite(self.value)
        return self if is_known.all() else self.take(is_known)


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of equal values starts, and its length."""
    first = np.flatnonzero(np.r_[True, values[1:] != values[:-1]]) if len(values) else np.zeros(0, int)
    return first, np.diff(np.r_[first, len(values)])


def snapped(times: np.ndarray) -> np.ndarray:
    """Times without a logger's jitter, and 23:59 as the midnight that it means."""
    spacings = np.diff(np.sort(times[:20_000]))
    if not spacings.any():
        return times
    typical = np.median(spacings[spacings > 0])
    step = int(_USUAL_STEPS[np.argmin(np.abs(np.log(_USUAL_STEPS / typical)))])
    unit, slack = min(step, 15 * MINUTE), min(step / 6, MINUTE)
    nearest = (times + unit // 2) // unit * unit
    is_near = np.abs(nearest - times) <= slack
    return (
        np.where(is_near, nearest, times)
        if abs(typical - step) <= 2 * slack and is_near.mean() > 0.9
        else times
    )


def _steps(spacings: np.ndarray) -> np.ndarray | None:
    """The step in force at each spacing, shorter than it where rows are missing; None if irregular."""
    first, counts = runs(spacings)
    sizes, least = spacings[first], spacings.min()
    on_a_grid = not (spacings % least).any() and np.mean(spacings == least) >= 1 / 3
    if counts[counts > 1].sum() < len(spacings) / 2 and not on_a_grid:
        return None
    is_step = (counts >= _SETTLED_RUN) | ((sizes == least) & (on_a_grid or counts.max() == 1))
    is_step |= (counts > 1) & (sizes == sizes[counts > 1].min(initial=np.iinfo(np.int64).max))
    for edge, inner in ((0, 1), (-1, -2))[: 2 * (len(sizes) > 1)]:  # a short file that changes its step
        is_step[edge] |= sizes[edge] in _USUAL_STEPS[:-1] and (
            counts[edge] > 1 or sizes[edge] >= 3 * sizes[inner]
        )
    places = np.flatnonzero(is_step)
    after = np.searchsorted(places, np.arange(len(sizes))).clip(max=len(places) - 1)
    before = (np.searchsorted(places, np.arange(len(sizes)), "right") - 1).clip(min=0)
    # A lone spacing that equals a step nearby is that step; any other is a gap in the step before it.
    steps = np.where(sizes == sizes[places[after]], sizes, sizes[places[before]])
    return np.repeat(steps, counts)


def spans(
    times: np.ndarray, stated: np.ndarray | None, is_end: bool, zone: tzinfo, lone_step: int
) -> tuple[np.ndarray, np.ndarray]:
    """The start and end of the interval of each of these distinct, ordered times."""
    if stated is None and _are_months_apart(times):
        next_days = (zones.to_wall(times, zone) + DAY).astype("datetime64[s]")
        if (next_days == next_days.astype("datetime64[M]")).all():  # a month's last day stands for that month
            times, is_end = _instants(next_days, zone), True
    if is_end:  # the mirror image of the same problem
        lengths = _lengths(times, zone, lone_step, backwards=True)
        return times - lengths, times
    lengths = _lengths(times, zone, lone_step, backwards=False)
    if stated is not None:
        # An end such as 00:14 or 00:59:59 is the last moment inside the interval.
        stated = stated + (stated % MINUTE == MINUTE - 1)
        stated = stated + MINUTE * (stated % (5 * MINUTE) == 4 * MINUTE)
        is_clock_change = (np.abs(stated - lengths) == HOUR) | (stated > DAY - HOUR) & (lengths < DAY - HOUR)
        is_odd = stated != np.median(stated)
        lengths = np.where((stated > 0) & ~(is_clock_change & is_odd), stated, lengths)
        if stated.max() >= DAY - HOUR:
            # Whole days keep to the clock, in the last row too.
            on_clock = _instants(zones.to_wall(times, zone) + lengths, zone) - times
            lengths = np.where(lengths % DAY == 0, on_clock, lengths)
            lengths = np.where(
                np.abs(np.diff(times, append=NONE) - lengths) == HOUR, np.diff(times, append=0), lengths
            )
    return times, np.minimum(times + lengths, np.r_[times[1:], np.iinfo(np.int64).max])


def _are_months_apart(times: np.ndarray) -> bool:
    return bool(len(times) > 1 and np.diff(times).min() > 27 * DAY)


def _instants(wall: np.ndarray, zone: tzinfo) -> np.ndarray:
    """The start of a skipped hour is the moment at which the clock jumps."""
    shown, hour_later = (zones.instants(wall.astype(np.int64) + late, zone)[0] for late in (0, HOUR))
    return np.where(shown == NONE, hour_later, shown)


def _month_lengths(times: np.ndarray, zone: tzinfo, backwards: bool) -> np.ndarray | None:
    """Where all fall on one day of the month, the calendar gives the lengths, the last one's too."""
    wall = zones.to_wall(times, zone).astype("datetime64[s]")
    months = wall.astype("datetime64[M]")
    into_month = wall - months
    if (into_month != into_month[0]).any():
        return None
    step = np.diff(months).min()
    return np.asarray(np.abs(_instants(months + (-step if backwards else step) + into_month, zone) - times))


def _lengths(times: np.ndarray, zone: tzinfo, lone_step: int, backwards: bool) -> np.ndarray:
    if len(times) == 1:
        return np.array([lone_step])
    spacings = np.diff(times)
    # A file in UTC has its months begin at UTC's midnight.
    for calendar in (zone, UTC) if _are_months_apart(times) else ():
        if (months := _month_lengths(times, calendar, backwards)) is not None:
            return months
    if backwards and np.median(spacings) >= 25 * DAY:  # bills, whose periods vary by some days
        usual = int(np.median(spacings))
        return np.r_[usual, np.where(spacings > 1.6 * usual, usual, spacings)]
    # Steps of several hours keep to the clock, so one of them stretches when it changes.
    on_clock = np.diff(zones.to_wall(times, zone)) if spacings.min() > HOUR else spacings
    order = slice(None, None, -1 if backwards else 1)
    spacings, on_clock = spacings[order], on_clock[order]
    if len(np.unique(on_clock[:1000])) >= len(np.unique(spacings[:1000])):
        on_clock = spacings
    steps = _steps(on_clock)
    if steps is None:  # irregular: a reading stands until the next, unless the logger was plainly off
        typical = int(np.median(spacings))
        lengths = np.r_[np.where(spacings > max(10 * typical, HOUR), typical, spacings), typical]
    else:
        lengths = np.r_[np.where(steps == on_clock, spacings, np.minimum(steps, spacings)), steps[-1]]
    return lengths[order]
