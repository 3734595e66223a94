"""Scenario reduction by fast forward selection (Heitsch and Römisch, 2003)."""

import numpy as np


def fast_forward(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Select rows of the equally likely `points`. Return them and their probabilities, likeliest first.

    Each round keeps the row that most lowers the mean distance to the nearest kept row, and each row's
    probability goes to that nearest one. Fewer than `count` come back if fewer are distinct.
    """
    from scipy.spatial.distance import pdist, squareform

    distances = squareform(pdist(points))
    nearest = np.full(len(points), np.inf)
    kept: list[int] = []
    while len(kept) < count and nearest.any():
        kept.append(int(np.minimum(distances, nearest).sum(1).argmin()))
        nearest = np.minimum(nearest, distances[kept[-1]])
    probabilities = np.bincount(distances[kept].argmin(0), minlength=len(kept)) / len(points)
    order = np.argsort(-probabilities, kind="stable")
    return np.array(kept)[order], probabilities[order]
