"""Builds the pretrained model's input, its context: the last weeks of a target, with its covariates."""

import math
from datetime import timedelta

import numpy as np

from forecasting import gappy
from forecasting.features.table import Table, take

CONTEXT_DAYS = 56
# The model's time grows with the number of values that it reads, so each of these limits it.
_MOST_VALUES = 2688
_FINEST = timedelta(minutes=15)
# The most inputs, and the least correlation of each with the target. Models of format 2 are screened.
_UNSCREENED, _SCREENED = (6, 0.0), (2, 0.15)


def pooled_steps(table: Table) -> int:
    """Return the number of steps that are averaged into each value that the model reads."""
    day = table.grid.per_day
    return next(count for count in range(math.ceil(_FINEST / table.task.step), day + 1) if day % count == 0)


def context(
    table: Table, origin: int, known_until: np.ndarray, ahead: int, screened: bool = False
) -> np.ndarray:
    """Return rows of the target and covariates, up to `ahead` pooled steps past `origin`. NaN is unknown.

    The target is read only before the origin, and each input only before its element of `known_until`.
    """
    pool, day = pooled_steps(table), table.grid.per_day
    length = min(CONTEXT_DAYS * day // pool, _MOST_VALUES)
    places = origin + np.arange(-length * pool, ahead * pool)
    target = np.where(places < origin, take(table.values, places), np.nan)
    reads_angles = table.target.kind == "wind_power" and not screened
    inputs = [
        np.where(places < stop, take(values, places), np.nan)
        for (name, values), stop in zip(table.inputs.items(), known_until, strict=True)
        if reads_angles or not table.task.inputs[name].is_angle
    ]
    days_off = [] if table.target.is_resource else [take(table.days.off, places // day)]
    limits = _SCREENED if screened else _UNSCREENED
    rows = [target, *_most_correlated(target, inputs, day, *limits)]
    rows += _most_correlated(target, days_off, day, *limits)
    pooled = gappy.mean(np.reshape(rows, (len(rows), -1, pool)))
    # A short history costs less. Whole weeks, so that the contexts of neighbouring days share a batch.
    week = 7 * day // pool
    unread = int(np.isfinite(pooled[0]).argmax()) // week * week
    return pooled[:, min(unread, length - week) :].astype(np.float32)


def _most_correlated(
    target: np.ndarray, inputs: list[np.ndarray], day: int, most: int, least_correlation: float
) -> list[np.ndarray]:
    """Select the inputs whose changes from a day and a week before correlate most with the target's."""

    def changes(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[lag:] - values[:-lag] for lag in (day, 7 * day)])

    def correlation(values: np.ndarray) -> float:
        pairs = np.stack([changes(target), changes(values)])
        one, other = pairs[:, np.isfinite(pairs).all(0)]
        return float(abs(one @ other) / (np.sqrt((one @ one) * (other @ other)) or 1))

    correlations = np.array([correlation(values) for values in inputs])
    best = sorted(np.argsort(-correlations, kind="stable")[:most])
    return [inputs[index] for index in best if correlations[index] >= least_correlation]
