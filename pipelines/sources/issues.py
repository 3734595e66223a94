"""Values that overlap: which one counts, and which one counted at a given time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipelines.ingest.times.intervals import Intervals


def _pieces(rows: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row cut at `edges`, which include its own: which row, and which span between two edges."""
    first = np.searchsorted(edges, rows["start"])
    counts = np.searchsorted(edges, rows["end"]) - first
    row = np.repeat(np.arange(len(rows)), counts)
    return row, first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]


def _winners(row: np.ndarray, span: np.ndarray, count: int) -> np.ndarray:
    """The last row over each of `count` spans, or -1."""
    winners = np.full(count, -1)
    np.maximum.at(winners, span, row)
    return winners


@dataclass(frozen=True)
class IssuedIntervals(Intervals):
    """The values that count now, and as `issues` all rows that ever did; of two, the later counts."""

    issues: np.ndarray
    is_forecast: bool

    @classmethod
    def of(cls, issues: np.ndarray, is_forecast: bool) -> Self:
        """A span is known from when it first had a value, whatever corrected it later."""
        edges = np.unique(np.r_[issues["start"], issues["end"]])
        row, span = _pieces(issues, edges)
        winners, known = _winners(row, span, len(edges) - 1), np.full(len(edges) - 1, np.iinfo(np.int64).max)
        np.minimum.at(known, span, issues["known"][row])
        has = winners >= 0
        return cls(
            edges[:-1][has], edges[1:][has], issues["value"][winners[has]], known[has], issues, is_forecast
        )

    def scaled(self, factor: float) -> Self:
        issues = self.issues.copy()
        issues["value"] *= factor
        return replace(self, value=self.value * factor, issues=issues)


class AsIssued:
    """A series on the steps between `edges`, as it stood at any time. All times are Unix seconds.

    `planned` is when each step's day was planned. A forecast's steps that are over keep the issue that
    was the newest then, so that a model learns from forecasts as old as those that it will be given.
    """

    def __init__(
        self, part: IssuedIntervals, edges: np.ndarray, planned: np.ndarray, on_circle: bool
    ) -> None:
        rows, self._edges, self._on_circle = part.issues, edges, on_circle
        cuts = np.unique(np.r_[rows["start"], rows["end"], edges])
        row, self._span = _pieces(rows, cuts)
        self._step = np.searchsorted(edges, cuts[:-1], "right") - 1
        self._seconds = np.diff(cuts)
        self._known, self._value = rows["known"][row], rows["value"][row]
        self._is_afterthought = np.zeros(len(row), bool)
        if part.is_forecast:
            first = np.full(len(self._seconds), np.iinfo(np.int64).max)
            np.minimum.at(first, self._span, self._known)
            self._is_afterthought = self._known > np.maximum(planned[self._step], first)[self._span]

    def at(self, now: int) -> np.ndarray:
        """The mean in each step of what was known at `now`; NaN where that is less than half of the step."""
        is_over = self._edges[1:][self._step[self._span]] <= now
        counts = np.flatnonzero((self._known <= now) & ~(is_over & self._is_afterthought))
        winners = _winners(counts, self._span[counts], len(self._seconds))
        has = winners >= 0
        step, seconds, values = self._step[has], self._seconds[has], self._value[winners[has]]
        covered = np.bincount(step, seconds, len(self._edges) - 1)

        def mean(of: np.ndarray) -> np.ndarray:
            means = np.bincount(step, of * (seconds / covered[step]), len(covered))
            return np.where(2 * covered >= np.diff(self._edges), means, np.nan)

        if not self._on_circle:
            return mean(values)
        angles = np.radians(values)
        return np.round(np.degrees(np.arctan2(mean(np.sin(angles)), mean(np.cos(angles)))), 9) % 360
