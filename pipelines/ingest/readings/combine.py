"""Converts the time-stamped readings of a series' channels to intervals, and sums the channels."""

from dataclasses import replace
from datetime import tzinfo

import numpy as np

from pipelines.ingest.notes import Notes
from pipelines.ingest.readings.align import disagreement
from pipelines.ingest.readings.points import Points, last_of_each
from pipelines.ingest.readings.registers import differences
from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE
from pipelines.ingest.text.units import RATE_OF
from pipelines.ingest.times.intervals import Intervals, spans
from pipelines.ingest.times.row_times import Times
from pipelines.ingest.times.zones import shown

Channels = dict[tuple[int, int], Points]


def from_rows(times: Times, channels: Channels, lone_step: int, notes: Notes) -> tuple[str, Intervals]:
    """Sum a table's channels, where each row stands for an interval. Return the table's name and the sum.

    An amount for each interval, such as kWh, becomes a mean rate: kW = kWh / hours.
    """
    every = list(channels.values())
    every = [_at_own_step(every[0])] if len(every) == 1 else every
    time = every[0].time if len(every) == 1 else np.unique(np.concatenate([points.time for points in every]))
    places = [slice(None) if len(every) == 1 else np.searchsorted(time, points.time) for points in every]
    stated = None if every[0].length is None else np.zeros(len(time), np.int64)
    for points, at in zip(every, places, strict=True):
        if stated is not None and points.length is not None:
            stated[at] = points.length
    lone_step = times.moment.period or (lone_step if times.moment.shows_clock else DAY)
    start, end = spans(time, stated, times.is_end, times.zone, lone_step)
    if stated is None and every[0].unit is not None and every[0].unit.measure in RATE_OF:
        _warn_of_edge_gaps(every[0].source, time, start, end, times.zone, notes)
    total, present = np.zeros(len(time)), np.zeros(len(time), np.int16)
    for points, at in zip(every, places, strict=True):
        is_amount = points.unit is not None and points.unit.measure in RATE_OF
        total[at] += np.nan_to_num(points.value) * (HOUR / (end - start)[at] if is_amount else 1)
        present[at] += np.isfinite(points.value)
    # Day and night registers take turns, while two meters are both needed: fewer than is usual is a gap.
    tally = np.bincount(present, minlength=2)[1:]
    usual = len(tally) - np.argmax(tally[::-1])
    if (present > usual).any():
        notes.warn(f"{every[0].source}: a part of the sum is mostly missing, and then counts as 0.")
    return every[0].source, Intervals(start, end, total, end).take(np.flatnonzero(present >= usual))


def _at_own_step(points: Points) -> Points:
    """Drop the empty rows of a coarser column, such as an hourly one in a table of quarter-hours."""
    rows = np.flatnonzero(np.isfinite(points.value))
    if points.length is not None or not 4 <= len(rows) <= (len(points.value) + 1) / 2:
        return points
    apart = np.diff(rows)
    if apart.min() < 2 or (apart == apart.min()).mean() < 0.9 or np.diff(points.time[rows]).min() > DAY:
        return points
    return replace(points, time=points.time[rows], value=points.value[rows])


def zero_where_absent(part: Intervals, first: int, last: int) -> Intervals:
    """Fill all time without a reading with 0, from `first` to `last` in Unix seconds."""
    start, end = np.r_[first, part.end], np.r_[part.start, last]
    start, end = start[end > start], end[end > start]
    # That nothing was read is known at once, not only when the next reading comes.
    zeros = (start, end, np.zeros(len(start)), start)
    whole = Intervals(*map(np.append, (part.start, part.end, part.value, part.known), zeros))
    return whole.take(np.argsort(whole.start, kind="stable"))


def hourly_means(time: np.ndarray) -> np.ndarray:
    """Mark the states that stand on the hour and an hour apart, as Home Assistant's statistics do."""
    follows = (np.diff(time) == HOUR) & (time[1:] % (30 * MINUTE) == 0)
    return np.asarray(np.r_[follows, False] | np.r_[False, follows])


def means_at_their_end(states: Intervals, stamp: str | None, source: str, notes: Notes) -> Intervals:
    """With `stamp: end`, make each of a sensor's states stand for the interval before its time.

    If the file mixes hourly means with single states, only the means are moved.
    """
    time, is_mean = states.start, hourly_means(states.start)
    if stamp is None and is_mean.sum() >= 24:
        notes.warn(
            f"{source} has a state on every hour. If these are hourly means, which Home Assistant stamps at "
            "their end, set stamp: end; if not, stamp: start."
        )
    if stamp != "end" or len(time) < 2:
        return states
    if not is_mean.any():
        return Intervals(np.r_[2 * time[0] - time[1], time[:-1]], time, states.value, time)
    start = np.where(is_mean, np.maximum(time - HOUR, np.r_[time[0] - HOUR, time[:-1]]), time)
    end = np.where(is_mean, time, np.r_[start[1:], time[-1] + 1])
    return Intervals(start, end, states.value, time).take(np.flatnonzero(end > start))


def _warn_of_edge_gaps(
    source: str, time: np.ndarray, start: np.ndarray, end: np.ndarray, zone: tzinfo, notes: Notes
) -> None:
    """Warn of a longer spacing at either end of a file: it may be a change of step, and not a gap."""
    for at in (0, len(time) - 2) if len(time) > 2 else ():
        if start[at + 1] > end[at] and time[at + 1] - time[at] in (30 * MINUTE, HOUR):
            notes.warn(
                f"{source}: a row is taken to be missing after {shown(time[at], zone)}. If the step changes "
                "there instead, export more rows, or a column with each interval's end."
            )


def from_instants(
    read: list[tuple[Times, Channels]], is_register: bool, zone: tzinfo, notes: Notes
) -> list[Intervals]:
    """Return intervals for each channel whose rows give a value at an instant.

    A register's running total is differenced. A sensor's state holds until the next one.
    """
    parts = []
    last = max(points.time[-1] for _, channels in read for points in channels.values())
    for key in dict.fromkeys(key for _, channels in read for key in channels):
        every = [channels[key] for _, channels in read if key in channels]
        # With both ends of an interval given, a register's reading is that at the end.
        time = np.concatenate(
            [p.time + (p.length if is_register and p.length is not None else 0) for p in every]
        )
        value = np.concatenate([points.value for points in every])
        source = np.repeat(np.arange(len(every)), [len(points.time) for points in every])
        kept, overruled = last_of_each(time, value)
        if len(overruled):
            winner = kept[np.searchsorted(time[kept], time[overruled[0]])]
            earlier, later = (every[source[row]].source for row in (overruled[0], winner))
            notes.warn(disagreement(earlier, later, time[overruled], zone))
        time, value = time[kept], value[kept]
        if is_register:
            # A state is written when it changes, so a register that is silent at the end has stood still.
            if read[0][0].is_held and time[-1] < last and np.isfinite(value[-1]):
                time, value = np.r_[time, last], np.r_[value, value[-1]]
            parts.append(differences(time, value, zone, notes))
        else:
            parts.append(Intervals(time, np.r_[time[1:], time[-1] + 1], value, time))
    return parts
