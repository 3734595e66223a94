"""Gradient-boosted trees for five quantiles, from which the others are interpolated."""

from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np

from forecasting.models.windows import Windows
from forecasting.quantiles import SCORES, normal_scores, values_at

_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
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


@dataclass(frozen=True)
class Trees:
    """One booster for each fitted quantile."""

    boosters: list[Any]

    def predict(self, windows: Windows) -> np.ndarray:
        """Quantiles in the target's unit."""
        rows = windows.ahead.reshape(windows.base.size, -1)
        fitted = np.sort([booster.predict(rows, num_threads=1) for booster in self.boosters], 0).T
        quantiles = values_at(fitted, SCORES, normal_scores(_LEVELS))
        return windows.unscale(quantiles.reshape(*windows.base.shape, -1))

    def texts(self) -> list[str]:
        """LightGBM's own text form, which holds no code."""
        return [booster.model_to_string() for booster in self.boosters]

    @classmethod
    def from_texts(cls, texts: list[str]) -> "Trees":
        """Reads what `texts` gave."""
        return cls([lightgbm.Booster(model_str=text) for text in texts])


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
    """Trees stopped early on the validation windows, and as many again grown on all the windows."""
    early, whole = _rows(training, seed), _rows(everything, seed)
    later = _rows(validation, seed, early)
    held_out, final = [], []
    for level in _LEVELS:
        parameters = _PARAMETERS | {"alpha": level, "seed": seed + round(100 * level)}
        stopping = lightgbm.early_stopping(_PATIENCE, verbose=False)
        held_out.append(lightgbm.train(parameters, early, most, [later], callbacks=[stopping]))
        # A short validation part may stop far too soon for the seasons that it lacks.
        final.append(lightgbm.train(parameters, whole, max(held_out[-1].best_iteration, most // 2, 1)))
    return Trees(held_out), Trees(final)
