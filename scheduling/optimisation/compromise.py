"""Choosing among points that trade one objective against another."""

import numpy as np


def undominated(points: np.ndarray) -> list[int]:
    """The rows of (cost, emissions) that no other beats or repeats, cheapest first."""
    points = np.asarray(points, float)
    near = 1e-6 * np.abs(points).max(axis=0) + 1e-7
    kept: list[int] = []
    for index in np.lexsort((points[:, 1], points[:, 0])):
        if kept and points[index, 1] >= points[kept[-1], 1] - near[1]:
            continue
        while kept and points[index, 0] <= points[kept[-1], 0] + near[0]:
            kept.pop()
        kept.append(int(index))
    return kept


def fuzzy_compromise(points: np.ndarray) -> tuple[int, float]:
    """The row whose worse objective scores best, and that score. Each runs from 1 at its least to 0."""
    points = np.asarray(points, float)
    worst, spread = points.max(axis=0), np.ptp(points, axis=0)
    scores = np.where(spread > 0, (worst - points) / np.where(spread > 0, spread, 1), 1).min(axis=1)
    chosen = int(scores.round(6).argmax())
    return chosen, float(scores[chosen])
