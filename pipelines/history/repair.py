"""Repairs metered values for simulation and bills. Each repair uses only earlier values."""

import numpy as np

from pipelines.history.cleaning import SHORT_GAP_HOURS, Rules, false_zeros, out_of_bounds
from pipelines.ingest.times.intervals import runs

# A load this many times the highest so far is a fault of the meter.
_FAULT_RATIO = 20


def repair(raw: np.ndarray, rules: Rules) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the repaired values, a mask of the impossible readings, and a mask of the gaps.

    A gap holds the last value for `SHORT_GAP_HOURS`, and then copies the day before, or for a load the week
    before. Steps before the first reading stay NaN.
    """
    is_impossible = _impossible(raw, rules) if rules.enabled else np.zeros(len(raw), bool)
    values = np.where(is_impossible, 0.0 if rules.kind in ("pv_power", "wind_power") else np.nan, raw)
    is_gap = np.isnan(raw) | _dropouts(raw, rules)
    values[is_gap] = np.nan
    day, week, short = rules.steps(24), rules.steps(168), rules.steps(SHORT_GAP_HOURS)
    lags = (week, day) if rules.kind in ("load", "heat_load") else (day,)
    first, lengths = runs(np.isnan(values))
    for start, length in zip(first, lengths, strict=True):
        if start == 0 or np.isfinite(values[start]):
            continue
        # Nobody knows how long a gap will be, so each begins with the last value.
        values[start : start + length] = values[start - 1]
        for at in range(start + short, start + length, day):
            lag = next((lag for lag in lags if at >= lag and np.isfinite(values[at - lag])), None)
            if lag:
                stop = min(at + day, start + length)
                values[at:stop] = values[at - lag : stop - lag]
    return values, is_impossible, is_gap


def _dropouts(raw: np.ndarray, rules: Rules) -> np.ndarray:
    """Mark the runs of zeros that the four weeks before them show to be meter dropouts."""
    is_zero = raw == 0
    if rules.zeros or rules.kind != "load" or not rules.enabled:
        return is_zero & (rules.zeros == "gaps")
    first, lengths = runs(is_zero)
    week = rules.steps(168)
    is_false = [
        is_zero[at] and at >= week and false_zeros(raw[max(at - 4 * week, 0) : at + 1], rules)[-1]
        for at in first
    ]
    return np.repeat(np.array(is_false, bool), lengths)


def _impossible(raw: np.ndarray, rules: Rules) -> np.ndarray:
    """Mark out-of-bounds readings, and loads far above the highest so far, for as long as they are rare."""
    is_out = out_of_bounds(raw, rules)
    if rules.kind in ("load", "heat_load"):
        sizes, warm_up = np.nan_to_num(np.abs(raw)), rules.steps(168)
        while True:
            highest = np.r_[0, np.maximum.accumulate(sizes)[:-1]]
            wild = np.flatnonzero((sizes > _FAULT_RATIO * highest) & (np.cumsum(sizes > 0) > warm_up))
            if not len(wild) or is_out.sum() > 100:
                break
            is_out[wild[0]], sizes[wild[0]] = True, 0
    # As in cleaning: once they are common, it is the unit or the rating that is wrong.
    return is_out & (np.cumsum(is_out) <= np.maximum(3, np.cumsum(np.abs(raw) > 0) / 4))
