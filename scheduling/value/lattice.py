"""A scenario lattice of net load, fitted to sample paths.

Paths that each run to the end would let a decision know its own future. In a lattice they recombine, so a
decision knows only the state so far: z, the smoothed forecast error. Given z, the next step's net load has
the paths' own quantiles, tied to z by a Gaussian copula with the correlation that the paths show.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from scheduling.value.constants import ERROR_MEMORY_HOURS, NODE_SCORES, NOISE_POINTS

# The normal scores at which quantiles are read off the paths. Beyond them, a distribution goes on straight.
_KNOTS = np.linspace(-2, 2, 7)
_LEVELS = np.array([NormalDist().cdf(score) for score in _KNOTS])


@dataclass(frozen=True, eq=False)
class Lattice:
    """In each step, each node of the step before branches into one outcome for each of `chances`."""

    net_kw: np.ndarray  # by step and outcome; those of one node stand together
    chances: np.ndarray
    arrivals: np.ndarray  # by step, outcome and node: how the outcome's z is shared between two nodes
    errors_kw: np.ndarray  # z, by step and node
    expected_kw: np.ndarray
    smoothing: np.ndarray

    @classmethod
    def fit(cls, paths_kw: np.ndarray, hours: np.ndarray, forecast_steps: int | None = None) -> "Lattice":
        """From equally likely paths, by step and path.

        After the first `forecast_steps` they are past days, and no outcome there passes the highest of them.
        Tails drawn out from so few days, and met afresh each hour, would overstate every month's peak.
        """
        expected_kw, smoothing = paths_kw.mean(1), 1 - np.exp(-hours / ERROR_MEMORY_HOURS)
        errors_kw = paths_kw - expected_kw[:, None]
        smoothed_kw = _smoothed(errors_kw, smoothing)
        scores = np.array(NODE_SCORES)
        noise, weights = np.polynomial.hermite_e.hermegauss(NOISE_POINTS)
        nodes_kw = _at_scores(smoothed_kw, np.tile(scores, (len(hours), 1)))
        nodes_kw += np.arange(len(scores)) * 1e-9 * (np.abs(paths_kw).max() or 1)  # so that no two are equal

        spreads = smoothed_kw[:-1].std(1) * errors_kw[1:].std(1)
        tie = (smoothed_kw[:-1] * errors_kw[1:]).mean(1) / np.where(spreads > 0, spreads, np.inf)
        tie = np.append(0, tie.clip(0, 1))[:, None, None]
        outcomes = (tie * scores[:, None] + np.sqrt(1 - tie**2) * noise).reshape(len(hours), -1)
        outcomes_kw = np.maximum(_at_scores(errors_kw, outcomes), errors_kw.min(1, keepdims=True))
        past = slice(len(hours) if forecast_steps is None else forecast_steps, None)
        outcomes_kw[past] = np.minimum(outcomes_kw[past], errors_kw[past].max(1, keepdims=True))

        before_kw = np.vstack([0 * nodes_kw[:1], nodes_kw[:-1]]).repeat(NOISE_POINTS, 1)
        after_kw = before_kw + smoothing[:, None] * (outcomes_kw - before_kw)
        passed = (after_kw[..., None] - nodes_kw[:, None, :-1]) / np.diff(nodes_kw)[:, None]
        arrivals = (1 - np.abs(passed.clip(0, 1).sum(-1, keepdims=True) - np.arange(len(scores)))).clip(0)
        net_kw = expected_kw[:, None] + outcomes_kw
        return cls(net_kw, weights / weights.sum(), arrivals, nodes_kw, expected_kw, smoothing)


def _smoothed(values: np.ndarray, smoothing: np.ndarray) -> np.ndarray:
    found, last = np.empty_like(values), 0 * values[0]
    for step, share in enumerate(smoothing.tolist()):
        found[step] = last = last + share * (values[step] - last)
    return found


def _at_scores(samples: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each row's quantiles at that row's normal scores."""
    ranks = (_LEVELS * samples.shape[1]).astype(int)
    knots = np.sort(samples, 1)[:, ranks]
    below = (np.searchsorted(_KNOTS, scores) - 1).clip(0, len(_KNOTS) - 2)
    low, high = (np.take_along_axis(knots, below + side, 1) for side in (0, 1))
    return np.asarray(low + (high - low) * (scores - _KNOTS[below]) / (_KNOTS[1] - _KNOTS[0]))


def around(expected_kw: np.ndarray, deviation_kw: np.ndarray, hours: np.ndarray, count: int) -> np.ndarray:
    """Seeded normal paths, by step and path, whose errors last for as long as the lattice remembers."""
    kept = np.exp(-hours / ERROR_MEMORY_HOURS)
    shocks = np.random.default_rng(0).standard_normal((len(hours), count // 2))
    for step in range(1, len(hours)):
        shocks[step] = kept[step] * shocks[step - 1] + np.sqrt(1 - kept[step] ** 2) * shocks[step]
    # Each path has its mirror image, so that their mean is exact.
    return np.asarray(expected_kw[:, None] + deviation_kw[:, None] * np.hstack([shocks, -shocks]))
