"""Differences a meter's running total, allowing for resets, roll-overs and false readings."""

from datetime import tzinfo

import numpy as np

from pipelines.ingest.notes import Notes, counted
from pipelines.ingest.text.stamps import DAY, HOUR
from pipelines.ingest.times.intervals import Intervals
from pipelines.ingest.times.zones import shown, to_wall

_LONGEST_DROPOUT = 12  # readings


def differences(times: np.ndarray, totals: np.ndarray, zone: tzinfo, notes: Notes) -> Intervals:
    """Return the mean rate between readings of a register, or NaN where it cannot be known.

    rate = (total[i + 1] - total[i]) / hours, so a total in kWh gives kW. `times` are in Unix seconds.
    """
    times, totals = times[np.isfinite(totals)], totals[np.isfinite(totals)]
    if (np.diff(totals) < 0).any() and len(restarts := daily_restarts(to_wall(times, zone), totals)):
        notes.note("The register starts from zero each day.")
        carried = np.zeros(len(totals))
        carried[restarts + 1] = totals[restarts]
        totals = np.round(totals + np.cumsum(carried), 9)
    is_false = _false_readings(totals)
    if is_false.any():
        notes.warn(
            f"{counted(int(is_false.sum()), 'reading')} of the register left out as false, since the total "
            f"then continued from its earlier value; the first at {shown(times[is_false][0], zone)}."
        )
        times, totals = times[~is_false], totals[~is_false]
    amounts, seconds = np.diff(totals), np.diff(times)
    rates = amounts / seconds
    falls = np.flatnonzero(amounts < 0)
    for at in falls:
        before = rates[max(at - 200, 0) : at]
        margin = 2 if len(before) >= 24 else 10  # a few intervals say little of the highest rate
        most = margin * np.max(before[before >= 0], initial=0) * seconds[at] if at else np.inf
        amounts[at] = _after_fall(totals[at], totals[at + 1], most)
    if len(falls):
        notes.warn(
            f"The register fell back {counted(len(falls), 'time')}, first at "
            f"{shown(times[falls[0] + 1], zone)}. A reset counts from zero; any other fall is a gap."
        )
    if len(seconds) and np.median(seconds) < 2 * DAY:  # a meter that is read by hand has no outages
        # The amount over a long outage is known, but not when it was used.
        # A register that moved by no more than it does from one reading to the next was only resting.
        is_long = seconds > max(DAY, 3 * np.median(seconds))
        moves = amounts[~is_long & (amounts > 0)]
        amounts[is_long & (amounts > (np.median(moves) if len(moves) else 0))] = np.nan
    return Intervals(times[:-1], times[1:], np.round(amounts, 9) * HOUR / seconds, times[1:])


def daily_restarts(wall: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return the readings after which a daily counter restarts from zero, or none if it is not one."""
    changes = np.diff(totals)
    falls = np.flatnonzero(changes < 0)
    # The counter's own clock may be a little off the file's.
    is_new_day = (wall[falls + 1] + HOUR) // DAY > (wall[falls] - HOUR) // DAY
    restarts = falls[is_new_day & (totals[falls + 1] < totals[falls] / 2)]
    days = len(np.unique(wall // DAY))
    is_daily = len(restarts) >= max(0.8 * len(falls), (days - 1) / 2) and (changes > 0).sum() >= 4 * len(
        falls
    )
    return restarts if is_daily and len(wall) > 4 * days else restarts[:0]


def _false_readings(totals: np.ndarray) -> np.ndarray:
    """Mark the readings that drop or leap, after which the register continues from its earlier value."""
    is_false = np.zeros(len(totals), bool)
    for at in np.flatnonzero(np.diff(totals) < 0):
        if is_false[at]:
            continue
        ahead = totals[at + 1 : at + 2 + _LONGEST_DROPOUT]
        back = int(np.argmax(ahead >= totals[at]))
        if (
            at
            and totals[at - 1] <= ahead[0]
            and (not back or totals[at] - ahead[0] > ahead[0] - totals[at - 1])
        ):
            is_false[at] = ahead[0] > totals[at] / 2 or (totals[at - 1] > 0 and ahead[0] > 0 and not back)
        # A register that was reset climbs back by degrees, not in one leap.
        elif back and ahead[back] - ahead[back - 1] >= 0.8 * (totals[at] - ahead[0]):
            is_false[at + 1 : at + 1 + back] = True
    return is_false


def _after_fall(before: float, after: float, most: float) -> float:
    """Return the amount in an interval in which the register fell: by a roll-over or a reset, or else NaN.

    `most` is the largest amount that is plausible.
    """
    rolled_over = 10 ** np.ceil(np.log10(before)) - before + after if before > 900 else np.inf
    if rolled_over <= min(most, before / 100):
        return float(rolled_over)
    return after if 0 < after <= min(most, before / 2) else np.nan


def looks_cumulative(values: np.ndarray) -> bool:
    """Return True if the values rise as a running total does, and almost never fall."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(steps) < 2 or (steps > 0).mean() < 0.2 or (steps < 0).mean() > 0.01:
        return False
    return bool(len(steps) >= 24 or values[0] > 20 * steps.max())
