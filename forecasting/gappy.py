"""Statistics of arrays in which NaN marks a gap. Each returns NaN, without a warning, if all are gaps."""

import numpy as np


def mean(values: np.ndarray) -> np.ndarray:
    """Return the mean of the known values along the last axis."""
    known = np.isfinite(values)
    count = known.sum(-1)
    return np.where(count > 0, np.where(known, values, 0).sum(-1) / np.maximum(count, 1), np.nan)


def quantiles(values: np.ndarray, levels: np.ndarray | list[float]) -> np.ndarray:
    """Return the quantiles of the known values along the last axis, much faster than numpy.nanquantile."""
    ordered = np.sort(values, -1)
    place = np.maximum(np.isfinite(values).sum(-1, keepdims=True) - 1, 0) * np.asarray(levels)
    low = np.take_along_axis(ordered, np.floor(place).astype(int), -1)
    high = np.take_along_axis(ordered, np.ceil(place).astype(int), -1)
    return low + (high - low) * (place % 1)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return each row's quantiles, linear between its values. A value with no weight is a gap."""
    order = np.argsort(values, -1)
    values, weights = np.take_along_axis(values, order, -1), np.take_along_axis(weights, order, -1)
    result = np.full((len(values), len(levels)), np.nan)
    for row in np.flatnonzero(weights.any(-1)):
        kept = weights[row] > 0
        weight = weights[row, kept]
        result[row] = np.interp(levels * weight.sum(), np.cumsum(weight) - weight / 2, values[row, kept])
    return result


def median(values: np.ndarray) -> np.ndarray:
    """Return the median of the known values along the last axis."""
    return quantiles(values, [0.5])[..., 0]


def leading(values: np.ndarray, count: int) -> np.ndarray:
    """Keep the first `count` known values along the last axis, and replace the rest with NaN."""
    return np.where(np.cumsum(np.isfinite(values), -1, dtype=np.int16) <= count, values, np.nan)


def first_known(*choices: np.ndarray | float) -> np.ndarray:
    """Return, element by element, the first of the choices that is not NaN."""
    result = np.asarray(choices[0])
    for choice in choices[1:]:
        result = np.where(np.isfinite(result), result, choice)
    return result


class Running:
    """Cumulative sums of a series, which give the mean over any range in constant time."""

    def __init__(self, values: np.ndarray) -> None:
        known = np.isfinite(values)
        self._total = np.concatenate([[0], np.cumsum(np.where(known, values, 0), dtype=float)])
        self._count = np.concatenate([[0], np.cumsum(known)])

    def count(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return the number of known values from index `first` up to `stop`."""
        return self._count.take(stop, mode="clip") - self._count.take(first, mode="clip")

    def mean(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return the mean of the known values from index `first` up to `stop`."""
        count = self.count(first, stop)
        total = self._total.take(stop, mode="clip") - self._total.take(first, mode="clip")
        return np.where(count > 0, total / np.maximum(count, 1), np.nan)
