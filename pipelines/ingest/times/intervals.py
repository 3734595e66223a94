"""Infers the interval that each reading stands for, from the spacing of the time stamps."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Self

import numpy as np

from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE, NONE
from pipelines.ingest.times import zones

_USUAL_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 1440]) * MINUTE
# Fewer equal spacings than this, between finer ones, are missing rows and not another step.
_SHORTEST_REGULAR_RUN = 6


@dataclass(frozen=True)
class Intervals:
    """Values over ordered intervals that do not overlap.

    `start`, `end` and `known` are in Unix seconds. `known` is the time at which each value became available.
    """

    start: np.ndarray
    end: np.ndarray
    value: np.ndarray
    known: np.ndarray

    def __len__(self) -> int:
        return len(self.start)

    def take(self, rows: np.ndarray) -> "Intervals":
        """Select intervals by index or mask."""
        return Intervals(self.start[rows], self.end[rows], self.value[rows], self.known[rows])

    def scaled(self, factor: float) -> Self:
        """Return a copy with every value multiplied by `factor`."""
        return replace(self, value=self.value * factor)

    def where_known(self) -> "Intervals":
        """Return the intervals whose value is finite."""
        is_known = np.isfinite(self.value)
        return self if is_known.all() else self.take(is_known)


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Run-length encode an array: return the first index and the length of each run of equal values."""
    first = np.flatnonzero(np.r_[True, values[1:] != values[:-1]]) if len(values) else np.zeros(0, int)
    return first, np.diff(np.r_[first, len(values)])


def snapped(times: np.ndarray) -> np.ndarray:
    """Round a logger's jittered times to its step, and 23:59 to midnight. Irregular times are left alone."""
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


def _nominal_steps(spacings: np.ndarray) -> np.ndarray | None:
    """Return the nominal step at each spacing between rows, or None if the times are irregular.

    Where rows are missing, the step is shorter than the spacing.
    """
    first, counts = runs(spacings)
    sizes, least = spacings[first], spacings.min()
    on_a_grid = not (spacings % least).any() and np.mean(spacings == least) >= 1 / 3
    if counts[counts > 1].sum() < len(spacings) / 2 and not on_a_grid:
        return None
    is_step = (counts >= _SHORTEST_REGULAR_RUN) | ((sizes == least) & (on_a_grid or counts.max() == 1))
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
    """Return the start and end of each reading's interval, in Unix seconds.

    `times` are distinct and ascending, and mark the intervals' ends if `is_end`. `stated` holds the lengths
    that the file gives, if any. `lone_step` is the length to assume for a single reading.
    """
    if stated is None and _are_months_apart(times):
        next_days = (zones.to_wall(times, zone) + DAY).astype("datetime64[s]")
        if (next_days == next_days.astype("datetime64[M]")).all():  # a month's last day stands for that month
            times, is_end = _instants(next_days, zone), True
    if is_end:  # each interval reaches back from its time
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
    """Convert wall-clock times to UTC. A skipped hour starts at the instant of the clock change."""
    shown, hour_later = (zones.instants(wall.astype(np.int64) + late, zone)[0] for late in (0, HOUR))
    return np.where(shown == NONE, hour_later, shown)


def _month_lengths(times: np.ndarray, zone: tzinfo, backwards: bool) -> np.ndarray | None:
    """Return each interval's length by the calendar, if all times fall on the same day of their months."""
    wall = zones.to_wall(times, zone).astype("datetime64[s]")
    months = wall.astype("datetime64[M]")
    into_month = wall - months
    if (into_month != into_month[0]).any():
        return None
    step = np.diff(months).min()
    return np.asarray(np.abs(_instants(months + (-step if backwards else step) + into_month, zone) - times))


def _lengths(times: np.ndarray, zone: tzinfo, lone_step: int, backwards: bool) -> np.ndarray:
    """Infer each interval's length in seconds: the one after its time, or before it if `backwards`."""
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
    steps = _nominal_steps(on_clock)
    if steps is None:  # irregular: a reading stands until the next, unless the logger was plainly off
        typical = int(np.median(spacings))
        lengths = np.r_[np.where(spacings > max(10 * typical, HOUR), typical, spacings), typical]
    else:
        lengths = np.r_[np.where(steps == on_clock, spacings, np.minimum(steps, spacings)), steps[-1]]
    return lengths[order]
