"""Scores of whole sample paths. The value of storage depends on these, which quantiles cannot show."""

import numpy as np


def path_scores(paths: np.ndarray, actual: np.ndarray, hours: float) -> dict[str, float]:
    """Scores the paths X of one series against its readings y, on the n steps that have one.

    Parameters
    ----------
    paths : ndarray
        A row for each of at least two equally likely paths.
    actual : ndarray
        The readings, with NaN for gaps.
    hours : float
        The length of a step.

    Returns
    -------
    dict
        Empty if most readings are missing. With X' another path::

            energy_score = (E |X - y| - E |X - X'| / 2) / sqrt(n)

        in the series' unit. `peak_crps` is the same for the largest value alone, and `total_crps` for the sum
        times `hours`. `peak_coverage` and `total_coverage` are 1 if the real one lay in the 10 to 90% band.
        The variogram score (Scheuerer and Hamill, 2015) judges how the paths change from step to step. It is
        in the series' unit too, and averages over the pairs of steps i, j that are 1, 2, 4, ... steps apart::

            variogram_score = mean (|y_i - y_j|^0.5 - E |X_i - X_j|^0.5)^2

    Examples
    --------
    >>> scores = path_scores(np.array([[1.0, 1.0], [3.0, 3.0]]), np.array([4.0, 4.0]), hours=0.5)
    >>> round(scores["energy_score"], 9), scores["total_crps"], scores["peak_coverage"]
    (1.0, 1.0, 0.0)
    """
    known = np.isfinite(actual)
    if 2 * known.sum() <= len(actual):
        return {}
    paths, actual = paths[:, known], actual[known]
    scores = {"energy_score": _energy_score(paths, actual) / np.sqrt(len(actual))}
    if len(actual) > 1:
        scores["variogram_score"] = _variogram_score(paths, actual)
    for name, drawn, came in (
        ("peak", paths.max(1), actual.max()),
        ("total", paths.sum(1) * hours, actual.sum() * hours),
    ):
        low, high = np.quantile(drawn, [0.1, 0.9])
        scores |= {
            f"{name}_crps": _energy_score(drawn[:, None], came),
            f"{name}_coverage": low <= came <= high,
        }
    return {name: float(value) for name, value in scores.items()}


def _variogram_score(paths: np.ndarray, actual: np.ndarray) -> float:
    def variogram(values: np.ndarray) -> np.ndarray:
        lags = 2 ** np.arange((len(actual) - 1).bit_length())
        return np.concatenate([np.sqrt(np.abs(values[:, lag:] - values[:, :-lag])).mean(0) for lag in lags])

    return float(np.mean((variogram(actual[None]) - variogram(paths)) ** 2))


def _energy_score(paths: np.ndarray, actual: np.ndarray) -> float:
    from scipy.spatial.distance import pdist

    return float(np.linalg.norm(paths - actual, axis=1).mean() - pdist(paths).mean() / 2)
