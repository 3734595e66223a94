"""The distribution of a series that has no history: from an inventory, or from its stated moments."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from forecasting.features.calendars import Days, season_numbers
from forecasting.features.grid import Grid
from forecasting.fields import SEASONS, Season
from forecasting.inventory import Inventory
from forecasting.models.distributions import physical, shaped, usual_shape
from forecasting.scenarios.marginals import Marginal, Normal
from forecasting.settings import Distribution, ForecastSettings
from forecasting.task import Target, Task

_FULL_SUN_WM2 = 1000.0


def _step_means(profile: list[float], per_day: int) -> np.ndarray:
    """Resample a profile that divides the day evenly to the mean over each step."""
    return np.asarray(np.repeat(profile, per_day).reshape(per_day, -1).mean(1))


def unmetered_marginal(
    source: Inventory | Distribution,
    target: Target,
    task: Task,
    times: pd.DatetimeIndex,
    settings: ForecastSettings,
) -> Marginal:
    """Return the distribution of an unmetered series at `times`. The task gives the step and location."""
    grid = Grid(task.step, task.place.timezone)
    slots = grid.slots(times)
    days = grid.days(slots)
    kinds, which = np.unique(
        2 * season_numbers(days, task.place) + Days.of(days, task.place, settings).off, return_inverse=True
    )

    def over_times(profile: Callable[[Season, bool], list[float]]) -> np.ndarray:
        rows = [_step_means(profile(SEASONS[kind // 2], bool(kind % 2)), grid.per_day) for kind in kinds]
        return np.asarray(np.array(rows)[which, slots % grid.per_day])

    if isinstance(source, Inventory):
        mean = over_times(source.minute_kw)
        return physical(Normal(mean, source.deviation * mean), target, False, grid, slots, task.place)
    mean = over_times(lambda season, _: source.mean[season])
    deviation = over_times(lambda season, _: source.deviation[season])
    ceiling = np.maximum(mean + 3 * deviation, _FULL_SUN_WM2 if target.kind == "irradiance" else 0)
    if given := source.ceiling or target.ceiling:
        ceiling = np.full(len(mean), given)
    marginal = shaped(source.shape or usual_shape(target), mean, deviation, ceiling)
    signed = target.kind == "signed" or (not target.is_resource and bool((mean < 0).any()))
    return physical(marginal, target, signed, grid, slots, task.place)
