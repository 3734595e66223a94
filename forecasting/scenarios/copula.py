"""A Gaussian copula across hours and series.

Each series' normal score is a sum of first-order autoregressions, from white noise to days long. Fitted
that way, any horizon has a valid correlation matrix, and a path costs time in proportion to its length.
"""

from itertools import zip_longest

import numpy as np
import pandas as pd
from pydantic import Field

from forecasting import gappy
from forecasting.fields import Strict

# The last is fitted only to steps under an hour, whose jitter sets the day's peak. Format 1 has none of it.
_MEMORY_HOURS = np.array([0.05, 1.5, 6.0, 24.0, 96.0, 0.4])
_UNMEASURED = [0.1, 0.3, 0.4, 0.2, 0.0]  # for a series with too little history to say
_LAG_HOURS = (0.25, 0.5, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48)
_LEAST_PAIRS = 48


class Copula(Strict):
    """A Gaussian copula: how forecast errors are correlated in time and between series."""

    shares: dict[str, list[float]] = Field({}, description="Of each series' variance, by length of memory.")
    correlation: list[list[float]] = Field([], description="Between the series, in the order of `shares`.")

    @classmethod
    def fit(cls, scores: dict[str, dict[int, np.ndarray]], spacing_hours: float) -> "Copula":
        """From runs of evenly spaced normal scores. Runs with one key cover the same times in each series."""
        shares = {name: _shares(list(runs.values()), spacing_hours) for name, runs in scores.items()}
        columns = {
            name: pd.DataFrame(runs).unstack() if runs else pd.Series(dtype=float)
            for name, runs in scores.items()
        }
        measured = pd.DataFrame({name: column for name, column in columns.items() if len(column)})
        pairs = measured.corr(min_periods=_LEAST_PAIRS).reindex(index=list(scores), columns=list(scores))
        return cls(shares=shares, correlation=pairs.fillna(0).to_numpy().tolist())

    def draw(
        self, names: list[str], hours: np.ndarray, count: int, random: np.random.Generator
    ) -> np.ndarray:
        """Standard normal scores by path, step and series. `hours` is when each step starts."""
        shares = [self.shares.get(name, _UNMEASURED) for name in names]
        loadings = np.sqrt(list(zip_longest(*shares, fillvalue=0.0)))
        fitted = list(self.shares)
        wanted = pd.DataFrame(self.correlation, fitted, fitted, float).reindex(index=names, columns=names)
        # Series with unlike memories share less than their shocks do, so the shocks make up for it.
        shocks = (wanted.fillna(0).to_numpy() / np.maximum(loadings.T @ loadings, 0.1)).clip(-1, 1)
        np.fill_diagonal(shocks, 1)
        values, vectors = np.linalg.eigh(shocks)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        root /= np.linalg.norm(root, axis=0)
        state = np.zeros((count, *loadings.shape))
        scores = np.empty((count, len(hours), len(names)))
        for step, gap in enumerate(np.diff(hours, prepend=-np.inf)):
            kept = np.exp(-gap / _MEMORY_HOURS[: len(loadings)])[:, None]
            shock = (random.standard_normal((count * len(loadings), len(names))) @ root).reshape(state.shape)
            state = kept * state + np.sqrt(1 - kept**2) * shock
            scores[:, step] = np.einsum("pms,ms->ps", state, loadings)
        return scores


def _shares(runs: list[np.ndarray], spacing_hours: float) -> list[float]:
    """The mix of memories whose autocorrelation is nearest to that of the runs."""
    from scipy.optimize import nnls

    scores = np.array(runs, float).clip(-3, 3)
    if np.isfinite(scores).sum() < _LEAST_PAIRS or not np.nanstd(scores) > 1e-9:
        return _UNMEASURED
    scores = (scores - np.nanmean(scores)) / np.nanstd(scores)
    lags = np.unique([max(1, round(hours / spacing_hours)) for hours in _LAG_HOURS])
    found = np.array([gappy.mean((scores[:, lag:] * scores[:, :-lag]).ravel()) for lag in lags])
    lags, found = np.append(0, lags[np.isfinite(found)]), np.append(1, found[np.isfinite(found)])
    weight = np.where(lags, 1, 10)
    shapes = np.exp(-lags[:, None] * spacing_hours / _MEMORY_HOURS[: None if spacing_hours < 1 else -1])
    shares = nnls(weight[:, None] * shapes, weight * found)[0]
    return list((shares / shares.sum()).tolist())
