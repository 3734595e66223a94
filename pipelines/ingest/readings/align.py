"""Joins overlapping files, and moves intervals onto the site's steps without losing energy."""

from datetime import tzinfo

import numpy as np

from pipelines.ingest.notes import Notes, counted
from pipelines.ingest.times.intervals import Intervals
from pipelines.ingest.times.zones import shown

# Readings that differ by less than this share were only rounded differently.
TOLERANCE = 1e-3


def _pieces(
    source: Intervals, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every overlap of a source interval with a target: which source, which target, how many seconds."""
    first = np.searchsorted(end, source.start, "right")
    counts = (np.searchsorted(start, source.end, "left") - first).clip(min=0)
    rows = np.repeat(np.arange(len(source)), counts)
    targets = first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    seconds = np.minimum(source.end[rows], end[targets]) - np.maximum(source.start[rows], start[targets])
    return rows, targets, seconds


def resample(
    source: Intervals, start: np.ndarray, end: np.ndarray, on_circle: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each target span: the mean over time, the share that readings cover, and when all were known."""
    rows, targets, seconds = _pieces(source, start, end)
    covered = np.bincount(targets, seconds, len(start))
    weights, values = seconds / covered[targets], source.value[rows]

    def mean(of: np.ndarray) -> np.ndarray:
        return np.where(covered > 0, np.bincount(targets, weights * of, len(start)), np.nan)

    if on_circle:
        angles = np.radians(values)
        means = np.round(np.degrees(np.arctan2(mean(np.sin(angles)), mean(np.cos(angles)))), 9) % 360
        means[targets[weights == 1]] = values[weights == 1]
    else:
        means = mean(values)
    known = np.zeros(len(start), np.int64)
    known[targets] = source.known[rows]  # the last of each wins
    return means, covered / (end - start), known


def lowest(source: Intervals, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each target span, the lowest reading that reaches into it; infinite where there is none."""
    (rows, targets, _), least = _pieces(source, start, end), np.full(len(start), np.inf)
    np.minimum.at(least, targets, source.value[rows])
    return least


def join(parts: list[tuple[str, Intervals]], zone: tzinfo, notes: Notes) -> Intervals:
    """The readings of several files. In an overlap the finer counts, or else the later."""
    pieces: list[tuple[str, Intervals]] = []
    parts = [(name, part) for name, part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0][1]
    parts.sort(key=lambda named: -_typical(named[1]))
    for name, part in reversed(parts):
        for later_name, later in pieces:
            if len(part) and later.start[0] < part.end[-1] and part.start[0] < later.end[-1]:
                _compare(name, part, later_name, later, zone, notes)
                part = _outside(part, later)
        if len(part):
            pieces.append((name, part))
    fields = (
        np.concatenate([getattr(part, key) for _, part in pieces])
        for key in ("start", "end", "value", "known")
    )
    joined = Intervals(*fields)
    return joined.take(np.argsort(joined.start, kind="stable"))


def _typical(readings: Intervals) -> float:
    return float(np.median(readings.end - readings.start))


def _outside(part: Intervals, other: Intervals) -> Intervals:
    """What is left of `part` in the holes of `other`."""
    start, end = np.r_[part.start[0], other.end], np.r_[other.start, part.end[-1]]
    start, end = start[end > start], end[end > start]
    rows, holes, _ = _pieces(part, start, end)
    kept = part.take(rows)
    return Intervals(
        np.maximum(kept.start, start[holes]), np.minimum(kept.end, end[holes]), kept.value, kept.known
    )


def _compare(
    name: str, part: Intervals, later_name: str, later: Intervals, zone: tzinfo, notes: Notes
) -> None:
    coarse, fine = sorted((part, later), key=_typical, reverse=True)
    means, shares, _ = resample(fine, coarse.start, coarse.end)
    differs = (shares == 1) & ~np.isclose(means, coarse.value, rtol=TOLERANCE, atol=1e-9)
    if differs.any():
        notes.warn(disagreement(name, later_name, coarse.start[differs], zone))
    elif shares.any():
        notes.note(f"{name} and {later_name} overlap and agree; the overlap counts once.")


def disagreement(name: str, later_name: str, times: np.ndarray, zone: tzinfo) -> str:
    """The warning that two files, or two rows of one, give different values at these times."""
    sources = f"Rows of {name} repeat a time" if name == later_name else f"{name} and {later_name} overlap"
    winner = "The later row" if name == later_name else later_name
    remedy = "If a clock change repeats it, set timezone; if" if name == later_name else "If"
    return (
        f"{sources} and disagree: {counted(len(times), 'value')}, the first at {shown(times[0], zone)}. "
        f"{winner} is used. {remedy} they are different meters, choose one with file, sheet or where."
    )
