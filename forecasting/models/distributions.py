"""Weibull, Beta and normal marginals, fitted by moments for each season and time of day.

The method is that of Sepahvand and Mehrabi (2026).
"""

import numpy as np
import pandas as pd

from forecasting import gappy
from forecasting.errors import ForecastInputError
from forecasting.features.calendars import Days
from forecasting.features.daylight import is_night, sun_heights
from forecasting.features.grid import Grid
from forecasting.forecast import Forecast
from forecasting.quantiles import normal_scores
from forecasting.scenarios.copula import Copula
from forecasting.scenarios.marginals import Beta, Bounded, Marginal, Normal, Weibull
from forecasting.settings import ForecastSettings, Shape
from forecasting.task import Place, Target, Task

_SEASON_DAYS = 45  # either side of the date, in every year
_LEAST_DAYS = 20
_COPULA_DAYS = 365


def usual_shape(target: Target) -> Shape:
    """Return the default family of a series: Weibull for wind speed, Beta for output, else normal."""
    return "weibull" if target.kind == "wind_speed" else "beta" if target.is_resource else "normal"


def shaped(shape: Shape, mean: np.ndarray, deviation: np.ndarray, ceiling: np.ndarray) -> Marginal:
    """Return the distribution of this family that has this mean and standard deviation."""
    if shape == "beta":
        return Beta.from_moments(mean, deviation, ceiling)
    return Weibull.from_moments(mean, deviation) if shape == "weibull" else Normal(mean, deviation)


def physical(
    marginal: Marginal, target: Target, signed: bool, grid: Grid, slots: np.ndarray, place: Place
) -> Marginal:
    """Bound `marginal` by its rating, by zero at night if solar, and below by zero unless `signed`."""
    high = np.full(len(slots), np.inf if target.ceiling is None else target.ceiling)
    if target.is_solar and (heights := sun_heights(grid, slots, place)) is not None:
        high[is_night(heights)] = 0
    return Bounded(marginal, -np.inf if signed else 0, high)


def _season(by_day: np.ndarray, days: np.ndarray, day: np.datetime64, alike: np.ndarray) -> np.ndarray:
    """Return, by time of day, the readings of the days around this date, or of the nearest if too few."""
    apart = np.abs(((days - day).astype(int) + 182.625) % 365.25 - 182.625) + 1000 * ~alike
    order = np.argsort(apart, kind="stable")
    ordered, apart = by_day[order].T, apart[order]
    nearest = gappy.leading(np.where(alike[order], ordered, np.nan), _LEAST_DAYS)
    nearest = np.where(
        np.isfinite(nearest).sum(1, keepdims=True) < 2, gappy.leading(ordered, _LEAST_DAYS), nearest
    )
    return np.where(apart <= _SEASON_DAYS, ordered, nearest)


def _moments(sample: np.ndarray) -> np.ndarray:
    """Return each row's mean, standard deviation and ceiling. Rows with few readings use all the rows."""
    count = np.isfinite(sample).sum(1)
    mean = gappy.first_known(gappy.mean(sample), np.nanmean(sample))
    variance = gappy.mean((sample - mean[:, None]) ** 2) * count / np.maximum(count - 1, 1)
    deviation = np.where(count > 1, np.sqrt(variance), np.nanstd(sample))
    # Readings often pass a clear-sky model, so the ceiling is the data's own: the largest, and one gap more.
    largest = gappy.first_known(gappy.quantiles(sample, [1])[:, 0], np.nanmax(sample))
    return np.stack([mean, deviation, largest * (1 + 1 / np.maximum(count, 1))], 1)


def _rank_scores(by_day: np.ndarray, days: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Return each reading's normal score among those at its time of day in its month, or NaN if all tie."""
    groups = pd.DataFrame(by_day).groupby([days.astype("datetime64[M]"), off])
    count, varies = groups.transform("count"), groups.transform("std") > 0
    levels = ((groups.rank() - 0.5) / count).where(varies & (count > 3)).to_numpy().ravel()
    scores = np.full(len(levels), np.nan)
    distinct, which = np.unique(levels[np.isfinite(levels)], return_inverse=True)
    scores[np.isfinite(levels)] = normal_scores(distinct)[which]
    return scores


def seasonal_forecast(
    history: pd.DataFrame, task: Task, times: pd.DatetimeIndex, settings: ForecastSettings | None = None
) -> Forecast:
    """Fit Weibull wind speed, Beta irradiance and output, and normal loads to the history at `times`."""
    settings = settings or ForecastSettings.model_validate({})
    if not task.targets:
        return Forecast(times)
    for name in task.targets:
        if name not in history or history[name].isna().all():
            raise ForecastInputError(f"{name} has no readings to fit a distribution to. Check its file.")
    grid = Grid(task.step, task.place.timezone)
    slots, per_day = grid.slots(times), grid.per_day
    first, last = grid.slots(history.index[[0, -1]]) // per_day
    days = np.arange(first, last + 1).astype("datetime64[D]")
    dates, which = np.unique(grid.days(slots), return_inverse=True)
    past_off, coming_off = (Days.of(run, task.place, settings).off for run in (days, dates))
    marginals, scores = {}, {}
    for name, target in task.targets.items():
        by_day = grid.lay_out(history[name], first * per_day, (last + 1) * per_day).reshape(-1, per_day)
        heeded = not target.is_resource
        moments = np.array(
            [
                _moments(_season(by_day, days, date, past_off & heeded == off & heeded))
                for date, off in zip(dates, coming_off, strict=True)
            ]
        )
        marginal = shaped(usual_shape(target), *moments[which, slots % per_day].T)
        signed = target.kind == "signed" or (heeded and np.nanmin(by_day) < 0)
        marginals[name] = physical(marginal, target, signed, grid, slots, task.place)
        recent = slice(-_COPULA_DAYS, None)
        scores[name] = {0: _rank_scores(by_day[recent], days[recent], past_off[recent] & heeded)}
    return Forecast(times, task.targets, marginals, Copula.fit(scores, 24 / per_day))
