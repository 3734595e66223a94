"""Exponential smoothing of a daily profile, with a regression on the weather that each day's readings update.

With P the smoothed profile of earlier days of the same kind, a series y and its inputs x are taken to follow

    y - P(y) = b . (x - P(x)) + e

where b is fitted on the weeks before each origin. So the learned models, which mix the guesses made here,
follow the seasons and the site's habits between trainings.
"""

import numpy as np

from forecasting import gappy
from forecasting.features.table import Table, take

# Half-lives, in days of the same kind.
_SHORT, _LONG, _WEEKDAY, _ERRORS = 2.5, 10.0, 6.0, 10.0
_REGRESSION_DAYS = 42
_RIDGE = 0.3  # of each regressor's variance


class _Profile:
    """Exponentially smoothed daily profiles of several series, one for each kind of day."""

    def __init__(self, rows: np.ndarray, kinds: np.ndarray, half_life: float) -> None:
        self._kinds, self._day = kinds, rows.shape[-1] // len(kinds)
        by_day = rows.reshape(len(rows), len(kinds), -1).swapaxes(0, 1)
        known = np.isfinite(by_day)
        sums = np.stack([np.where(known, by_day, 0), known], 1)
        self._latest = np.full((kinds.max() + 1, len(kinds) + 1), -1)  # by kind, the last one before each day
        for kind in np.unique(kinds):
            days = np.flatnonzero(kinds == kind)
            for before, day in zip(days[:-1].tolist(), days[1:].tolist(), strict=True):
                sums[day] += 0.5 ** (1 / half_life) * sums[before]
            self._latest[kind, days + 1] = days
        self._latest = np.maximum.accumulate(self._latest, 1)
        means = sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)
        self._means = np.concatenate([means, np.full_like(means[:1], np.nan)]).swapaxes(0, 1)

    def at(self, origins: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return each series' profile at `places`, smoothed over the values before `origins`."""
        day, slot = np.divmod(places, self._day)
        stop = np.maximum(day - (places - origins) // self._day, 0)
        return np.asarray(self._means[:, self._latest[self._kinds[day], stop], slot])


def _regressors(table: Table) -> np.ndarray:
    """Return two rows for each input: itself, and its mean over 24 hours, since buildings respond slowly."""
    places, rows = np.arange(len(table.values)), []
    for name, values in table.inputs.items():
        if not table.task.inputs[name].is_angle:
            rows += [values, gappy.Running(values).mean(places + 1 - table.grid.per_day, places + 1)]
    return np.reshape(rows, (-1, len(places)))


def _coefficients(anomalies: np.ndarray, origins: np.ndarray, day: int) -> np.ndarray:
    """Return, by origin, the ridge regression of the first row on the others over the days before it."""
    count = len(anomalies)
    by_day = np.nan_to_num(anomalies * np.isfinite(anomalies[0])).reshape(count, -1, day).swapaxes(0, 1)
    products = np.concatenate([np.zeros((1, count, count)), np.cumsum(by_day @ by_day.swapaxes(1, 2), 0)])
    stop = origins // day
    since = [np.maximum(stop - _REGRESSION_DAYS // part, 0) for part in (1, 3)]
    moments = (products[stop] - products[since]).sum(0)
    among = moments[:, 1:, 1:] * (1 + _RIDGE * np.eye(count - 1)) + 1e-9 * np.eye(count - 1)
    return np.asarray(np.linalg.solve(among, moments[:, 1:, :1])[..., 0])


def smoothed_guesses(
    table: Table, origins: np.ndarray, places: np.ndarray, known_until: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return point forecasts of the target at `places`, and estimates of their error. Both may have gaps.

    `origins` is a column, with a row of `places` and of `known_until` for each.
    """
    day, span, everywhere = table.grid.per_day, table.grid.span, np.arange(len(table.values))
    kinds = (table.days.off & (not table.target.is_resource)).astype(int)
    rows = np.vstack([table.values, _regressors(table) + 0 * table.values])
    plain = [not spec.is_angle for spec in table.task.inputs.values()]
    is_known = places < np.repeat(known_until[:, plain].T, 2, 0)[..., None]
    ahead = np.where(is_known, _regressors(table)[:, places], np.nan)
    last_day = origins - 1 - np.arange(day)
    same_time = (places - origins) % day  # counted from the start of that day
    guesses = []
    for half_life in (_SHORT, _LONG):
        profile = _Profile(rows, kinds, half_life)
        anomalies = rows - profile.at(everywhere, everywhere)
        weights = _coefficients(anomalies, origins[:, 0], day).T[..., None]
        usual = profile.at(origins, places)
        guess = usual[0] + np.nansum(weights * (ahead - usual[1:]), 0)
        recent = anomalies[:, last_day.clip(0)]
        errors = np.where(last_day >= 0, recent[0] - np.nansum(weights * recent[1:], 0), np.nan)
        taken_up = 1 - 0.5 ** (1 / half_life)  # of the last day's errors, by the profile itself
        weekly = _Profile(anomalies[:1], table.days.weekday, _WEEKDAY).at(origins, places)[0]
        if not table.target.is_resource:
            guesses.append(guess + weekly)
        guesses.append(guess)
        for hours in (1, 4, 24):
            guesses.append(guess + (1 - taken_up) * gappy.mean(errors[:, : span(hours)])[:, None])
        guesses.append(guess + (1 - taken_up) * np.take_along_axis(errors, day - 1 - same_time, 1))
        size = gappy.mean(np.abs(take(table.values, last_day) - errors))[:, None]
        guesses.append(guess * (1 + (1 - taken_up) * gappy.mean(errors)[:, None] / (size + 1e-9)).clip(0, 3))
        if half_life == _SHORT:
            missed = anomalies[0]
    # An error an hour earlier or later tells nearly as much, but only the earlier is sure to be known.
    around = [
        gappy.Running(side).mean(everywhere - span(1), everywhere + 1)
        for side in (missed.clip(0), (-missed).clip(0))
    ]
    above, below = _Profile(np.array(around), kinds, _ERRORS).at(origins, places)
    lately = gappy.Running(np.abs(missed))
    return guesses, [above, below, *(lately.mean(origins - span(hours), origins) for hours in (24, 168))]
