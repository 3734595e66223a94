"""Joins overlapping files, and resamples intervals onto the site's steps while conserving energy."""

from datetime import tzinfo

import numpy as np

from pipelines.ingest.notes import Notes, counted
from pipelines.ingest.times.intervals import Intervals
from pipelines.ingest.times.zones import shown

# Readings that differ by less than this share were only rounded differently.
TOLERANCE = 1e-3


def _overlaps(
    source: Intervals, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the source index, the target index and the seconds of every overlap between the two."""
    first = np.searchsorted(end, source.start, "right")
    counts = (np.searchsorted(start, source.end, "left") - first).clip(min=0)
    rows = np.repeat(np.arange(len(source)), counts)
    targets = first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    seconds = np.minimum(source.end[rows], end[targets]) - np.maximum(source.start[rows], start[targets])
    return rows, targets, seconds


def resample(
    source: Intervals, start: np.ndarray, end: np.ndarray, on_circle: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Resample onto the target intervals from `start` to `end`, in Unix seconds.

    For each target, return the time-weighted mean sum(value x seconds) / sum(seconds), the share of it that
    readings cover, and the time by which they were all known. With `on_circle`, values are directions in
    degrees, and the mean is that of their unit vectors.
    """
    rows, targets, seconds = _overlaps(source, start, end)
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
    """Return the lowest reading that overlaps each target interval, or infinity where none does."""
    (rows, targets, _), least = _overlaps(source, start, end), np.full(len(start), np.inf)
    np.minimum.at(least, targets, source.value[rows])
    return least


def join(parts: list[tuple[str, Intervals]], zone: tzinfo, notes: Notes) -> Intervals:
    """Merge the readings of several files. In an overlap the finer step is used, or else the later file."""
    pieces: list[tuple[str, Intervals]] = []
    parts = [(name, part) for name, part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0][1]
    parts.sort(key=lambda named: -_median_length(named[1]))
    for name, part in reversed(parts):
        for later_name, later in pieces:
            if len(part) and later.start[0] < part.end[-1] and part.start[0] < later.end[-1]:
                _compare(name, part, later_name, later, zone, notes)
                part = _not_covered_by(part, later)
        if len(part):
            pieces.append((name, part))
    fields = (
        np.concatenate([getattr(part, key) for _, part in pieces])
        for key in ("start", "end", "value", "known")
    )
    joined = Intervals(*fields)
    return joined.take(np.argsort(joined.start, kind="stable"))


def _median_length(readings: Intervals) -> float:
    """Return the median length of the intervals, in seconds."""
    return float(np.median(readings.end - readings.start))


def _not_covered_by(part: Intervals, other: Intervals) -> Intervals:
    """Return the parts of `part` that `other` does not cover."""
    start, end = np.r_[part.start[0], other.end], np.r_[other.start, part.end[-1]]
    start, end = start[end > start], end[end > start]
    rows, holes, _ = _overlaps(part, start, end)
    kept = part.take(rows)
    return Intervals(
        np.maximum(kept.start, start[holes]), np.minimum(kept.end, end[holes]), kept.value, kept.known
    )


def _compare(
    name: str, part: Intervals, later_name: str, later: Intervals, zone: tzinfo, notes: Notes
) -> None:
    """Report whether two files agree where they overlap."""
    coarse, fine = sorted((part, later), key=_median_length, reverse=True)
    means, shares, _ = resample(fine, coarse.start, coarse.end)
    differs = (shares == 1) & ~np.isclose(means, coarse.value, rtol=TOLERANCE, atol=1e-9)
    if differs.any():
        notes.warn(disagreement(name, later_name, coarse.start[differs], zone))
    elif shares.any():
        notes.note(f"{name} and {later_name} overlap and agree; the overlap counts once.")


def disagreement(name: str, later_name: str, times: np.ndarray, zone: tzinfo) -> str:
    """Return the warning that two files, or two rows of one, give different values at these times."""
    sources = f"Rows of {name} repeat a time" if name == later_name else f"{name} and {later_name} overlap"
    winner = "The later row" if name == later_name else later_name
    remedy = "If a clock change repeats it, set timezone; if" if name == later_name else "If"
    return (
        f"{sources} and disagree: {counted(len(times), 'value')}, the first at {shown(times[0], zone)}. "
        f"{winner} is used. {remedy} they are different meters, choose one with file, sheet or where."
    )
