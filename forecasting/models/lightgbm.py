"""Two base models of gradient-boosted trees. Each fits five quantiles, and interpolates the others."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import lightgbm
import numpy as np

from forecasting.features.table import Table, take
from forecasting.features.weather import weather_features
from forecasting.models.windows import Windows, sampled_day, usual_reach
from forecasting.quantiles import SCORES, normal_scores, values_at

_MOST_ROWS = 24_000
_PATIENCE = 20
_PARAMETERS = {
    "objective": "quantile",
    "learning_rate": 0.12,
    "num_leaves": 48,
    "extra_trees": True,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.5,
    "max_bin": 63,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}
_WEATHER_PARAMETERS = _PARAMETERS | {"num_leaves": 24, "min_data_in_leaf": 30}
_WEATHER_RATE_TIMES_TREES = 9.0  # fewer trees must each learn faster
_WEATHER_HALF_LIFE_DAYS = 365
_TWILIGHT = 0.02  # of the largest scale; dawn and dusk below it are not learned from
_LEAST_WEATHER_ROWS = 100


@dataclass(frozen=True)
class Trees:
    """One booster for each fitted quantile, on the features of the LSTMs' decoder."""

    levels: ClassVar[np.ndarray] = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    boosters: list[Any]

    def predict(self, windows: Windows) -> np.ndarray:
        """Return the quantiles of each window's steps, in the target's unit."""
        return windows.unscale(self._quantiles(windows.ahead))

    def _quantiles(self, features: np.ndarray) -> np.ndarray:
        rows = features.reshape(-1, features.shape[-1])
        fitted = np.sort([booster.predict(rows, num_threads=1) for booster in self.boosters], 0).T
        return values_at(fitted, SCORES, normal_scores(self.levels)).reshape(*features.shape[:-1], -1)

    def texts(self) -> list[str]:
        """Return each booster in LightGBM's text format, which holds no code."""
        return [booster.model_to_string() for booster in self.boosters]

    @classmethod
    def from_texts(cls, texts: list[str]) -> Self:
        """Build the trees from the result of `texts`."""
        return cls([lightgbm.Booster(model_str=text) for text in texts])


class WeatherTrees(Trees):
    """Trees that learn a wind or solar plant's response to the weather inputs, and read no recent output."""

    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])

    def predict(self, windows: Windows) -> np.ndarray:
        """Return the quantiles in the target's unit, which are NaN where an input is unknown."""
        return np.asarray(windows.surrounding_weather[..., :1] * self._quantiles(windows.surrounding_weather))


def _rows(windows: Windows, seed: int, reference: Any = None) -> Any:
    wanted = windows.wanted
    known = np.random.default_rng(seed).permutation(np.argwhere(np.isfinite(wanted)))[:_MOST_ROWS]
    window, step = known.T
    weight = windows.scale[window, 0] / windows.scale.mean()
    return lightgbm.Dataset(
        windows.ahead[window, step], wanted[window, step], reference, weight, params=_PARAMETERS
    )


def fit_trees(
    training: Windows, validation: Windows, everything: Windows, most: int, seed: int
) -> tuple[Trees, Trees]:
    """Grow trees with early stopping on the validation windows, and as many again on all the windows."""
    early, whole = _rows(training, seed), _rows(everything, seed)
    later = _rows(validation, seed, early)
    held_out, final = [], []
    for level in Trees.levels:
        parameters = _PARAMETERS | {"alpha": level, "seed": seed + round(100 * level)}
        stopping = lightgbm.early_stopping(_PATIENCE, verbose=False)
        held_out.append(lightgbm.train(parameters, early, most, [later], callbacks=[stopping]))
        # A short validation part may stop far too soon for the seasons that it lacks.
        final.append(lightgbm.train(parameters, whole, max(held_out[-1].best_iteration, most // 2, 1)))
    return Trees(held_out), Trees(final)


def fit_weather_trees(
    table: Table, split: int, stop: int, count: int, seed: int
) -> tuple[WeatherTrees, WeatherTrees] | None:
    """Grow `count` trees a quantile on the steps before `split`, and again on those before `stop`.

    Returns None if too few steps before `split` have a reading and all the inputs.
    """
    day = table.grid.per_day
    midnights = np.arange(0, stop, day)
    places = sampled_day(table, midnights)
    features = weather_features(table, midnights[:, None], places, usual_reach(table, midnights))
    scale, actual = features[..., 0], take(table.values, places)
    usable = np.isfinite(actual) & (scale > _TWILIGHT * np.nan_to_num(scale).max())
    if (usable & (places < split)).sum() < _LEAST_WEATHER_ROWS:
        return None

    parameters = _WEATHER_PARAMETERS | {"learning_rate": min(_WEATHER_RATE_TIMES_TREES / count, 0.5)}

    def grown(end: int) -> WeatherTrees:
        rows = usable & (places < end)
        weight = scale[rows] * 0.5 ** ((end - places[rows]) / day / _WEATHER_HALF_LIFE_DAYS)
        shares = actual[rows] / scale[rows]
        data = lightgbm.Dataset(features[rows], shares, None, weight / weight.mean(), params=parameters)
        return WeatherTrees(
            [
                lightgbm.train(parameters | {"alpha": level, "seed": seed + place}, data, count)
                for place, level in enumerate(WeatherTrees.levels)
            ]
        )

    return grown(split), grown(stop)
