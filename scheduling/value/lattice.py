"""A scenario lattice of the net load: a Markov chain of the forecast error, fitted to sample paths.

Paths that each run to the end would let a decision know its own future. In a lattice they recombine, so a
decision knows only the present node. The normal score of a stage's net load is

    sqrt(w) x + sqrt(1 - w) noise

where x is the lasting part of the error, and the noise is new in each stage. x never fades: it keeps to one
of `NODE_SCORES` until it is drawn afresh, so that its autocorrelation is exp(-hours / memory). The share
w and the memory are fitted to the paths, and the paths' own quantiles turn a score into kW.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from scheduling.value.constants import (
    ASSUMED_MEMORY_HOURS,
    NODE_SCORES,
    NOISE_SCORES,
    SURPRISE_CHANCES,
)

_normal_cdf = np.vectorize(NormalDist().cdf)
# The normal scores at which quantiles are read off the paths. Beyond them, a distribution goes on straight.
_KNOTS = np.linspace(-2, 2, 7)
_LAG_HOURS = (1.0, 4.0)  # at which the paths' autocorrelation is matched
_LASTING_SHARES = (0.5, 0.95)  # the range of w. Below it, the few noise points would have to make the tails.
_LONGEST_MEMORY_HOURS = 48.0


@dataclass(frozen=True, eq=False)
class Lattice:
    """In each stage the chain moves to a node, and the net load takes one of that node's values."""

    net_kw: np.ndarray  # by stage, noise and node
    transitions: np.ndarray  # by stage: the chance of each node (column), given the node before (row)
    expected_kw: np.ndarray  # by stage

    @classmethod
    def fit(
        cls,
        paths_kw: np.ndarray,
        hours: np.ndarray,
        surprise_kw: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> "Lattice":
        """Fit the lattice to equally likely paths, by stage and path.

        `surprise_kw` is the least and the most for the top node in each stage. Without it, no outcome lies
        outside the range of the paths.
        """
        expected_kw, ordered_kw = paths_kw.mean(1), np.sort(paths_kw, 1)
        share, memory_hours = _persistence(paths_kw - expected_kw[:, None], hours)
        scores = np.sqrt(share) * np.array(NODE_SCORES) + np.sqrt(1 - share) * np.array(NOISE_SCORES)[:, None]
        net_kw = _quantiles(ordered_kw, scores)
        lowest_kw, highest_kw = ordered_kw[:, :1, None], ordered_kw[:, -1:, None]
        if surprise_kw is None:
            net_kw = np.clip(net_kw, lowest_kw, highest_kw)
        else:
            net_kw = np.minimum(net_kw, np.maximum(surprise_kw[1][:, None, None], highest_kw))
            net_kw[..., -1] += np.maximum(surprise_kw[0] - net_kw[..., -1].mean(1), 0)[:, None]
        # A stage that is certain tells nothing of the next one's error.
        is_uncertain = (highest_kw - lowest_kw).ravel() > 1e-9 * np.abs(ordered_kw).max()
        lasting = (np.exp(-hours / memory_hours) * np.append(False, is_uncertain[:-1]))[:, None, None]
        transitions = lasting * np.eye(len(NODE_SCORES)) + (1 - lasting) * node_chances()
        return cls(net_kw, transitions, expected_kw)

    @property
    def errors_kw(self) -> np.ndarray:
        """The mean forecast error by stage and node. It rises strictly, even where nothing is uncertain."""
        least_kw = 1e-9 * (np.abs(self.net_kw).max() or 1) * np.array(NODE_SCORES)
        return np.asarray(self.net_kw.mean(1) - self.expected_kw[:, None] + least_kw)


def node_chances() -> np.ndarray:
    """The chance of each node when the error is drawn afresh: the normal distribution's, plus surprises."""
    scores = np.array(NODE_SCORES)
    chances = np.diff(_normal_cdf((scores[1:] + scores[:-1]) / 2), prepend=0, append=1)
    chances[[0, -1]] += SURPRISE_CHANCES
    return np.asarray(chances / chances.sum())


def _persistence(errors_kw: np.ndarray, hours: np.ndarray) -> tuple[float, float]:
    """The lasting share w and the memory in hours, from autocorrelation = w exp(-lag / memory) at two lags.

    The correlations are pooled over all stages, so the choice of paths hardly moves them.
    """
    middles, deviations_kw = np.cumsum(hours) - hours / 2, errors_kw.std(1)
    lags, correlations, later = [], [], np.arange(len(hours))
    for lag_hours in _LAG_HOURS:
        later = np.maximum(np.searchsorted(middles, middles + lag_hours - 1e-9), later + 1)
        firsts = np.flatnonzero(later < len(hours))
        weights = deviations_kw[firsts] * deviations_kw[later[firsts]]
        if not weights.sum() > 0:
            return _LASTING_SHARES[1], ASSUMED_MEMORY_HOURS
        covariance = np.vdot(errors_kw[firsts], errors_kw[later[firsts]]) / errors_kw.shape[1]
        correlations.append(np.clip(covariance / weights.sum(), 0.01, 0.99))
        lags.append(weights @ (middles[later[firsts]] - middles[firsts]) / weights.sum())
    decay = max(np.log(correlations[0] / correlations[1]) / max(lags[1] - lags[0], 1), 0)
    share = float(np.clip(correlations[0] * np.exp(decay * lags[0]), *_LASTING_SHARES))
    decay = max(decay, np.log(share / correlations[0]) / lags[0], 1 / _LONGEST_MEMORY_HOURS)
    return share, float(1 / decay)


def _quantiles(ordered: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The quantiles of each sorted row at an array of normal scores."""
    knots = ordered[:, (_normal_cdf(_KNOTS) * ordered.shape[1]).astype(int)]
    below = (np.searchsorted(_KNOTS, scores) - 1).clip(0, len(_KNOTS) - 2)
    low, high = knots[:, below], knots[:, below + 1]
    return np.asarray(low + (high - low) * (scores - _KNOTS[below]) / (_KNOTS[1] - _KNOTS[0]))


def normal_scores(hours: np.ndarray, count: int) -> np.ndarray:
    """Seeded standard normal paths with a memory of `ASSUMED_MEMORY_HOURS`, by step and path."""
    kept = np.exp(-hours / ASSUMED_MEMORY_HOURS)
    shocks = np.random.default_rng(0).standard_normal((len(hours), count // 2))
    for step in range(1, len(hours)):
        shocks[step] = kept[step] * shocks[step - 1] + np.sqrt(1 - kept[step] ** 2) * shocks[step]
    # Each path has its mirror image, so that their mean is exact.
    return np.hstack([shocks, -shocks])
