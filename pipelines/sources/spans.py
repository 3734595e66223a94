"""Set operations on time. A set is an ordered list of spans (start, end), in Unix seconds."""

from collections.abc import Iterable

import numpy as np

Span = tuple[int, int]


def union(spans: Iterable[Span]) -> list[Span]:
    """Merge the spans that overlap or touch, and sort them.

    >>> union([(5, 9), (0, 2), (2, 3)])
    [(0, 3), (5, 9)]
    """
    joined: list[Span] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


def covered_by(rows: np.ndarray, hold: int = 0) -> list[Span]:
    """Return the spans that archive rows cover. An instantaneous reading covers `hold` seconds."""
    if not len(rows):
        return []
    rows = rows[np.argsort(rows["start"])]
    start = rows["start"]
    reach = np.maximum.accumulate(np.where(rows["end"] > start, rows["end"], start + hold))
    is_break = start[1:] > reach[:-1]
    return list(
        zip(start[np.r_[True, is_break]].tolist(), reach[np.r_[is_break, True]].tolist(), strict=True)
    )


def gaps(within: Span, covered: Iterable[Span]) -> list[Span]:
    """Return the parts of `within` that are not `covered`.

    >>> gaps((0, 10), [(2, 3), (8, 12)])
    [(0, 2), (3, 8)]
    """
    edges = [within[0], *(edge for span in union(covered) for edge in span), within[1]]
    return union((max(a, within[0]), min(b, within[1])) for a, b in zip(edges[::2], edges[1::2], strict=True))


def in_requests(spans: list[Span], longest: int) -> list[Span]:
    """Cover the spans with the fewest requests of at most `longest` seconds, the newest first.

    >>> in_requests([(0, 2), (10, 11), (12, 20)], 6)
    [(14, 20), (10, 14), (0, 2)]
    """
    requests: list[Span] = []
    for start, end in reversed(spans):
        if requests and requests[-1][1] - longest < end:
            end = requests.pop()[1]
        requests += [(max(start, edge - longest), edge) for edge in range(end, start, -longest)]
    return requests
