"""Divides a step into parts where a port's range changes inside it, so that each part can be balanced."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from scheduling.formulation.descriptions import Port

_MOST_JOINED = 6  # past this many sets, only each and the rest beside it are taken


def bus_groups(ports: Sequence[Port]) -> list[list[int]]:
    """Return the indices of the ports on each bus and, with several buses, of all but the converters."""
    buses = dict.fromkeys(port.bus for port in ports)
    groups = [[place for place, port in enumerate(ports) if port.bus == bus] for bus in buses]
    return groups + [[place for place, port in enumerate(ports) if port.role != "converter"]] * (
        len(buses) > 1
    )


def split_steps(ports: Sequence[Port], edges: np.ndarray) -> list[int]:
    """Return the steps inside which a range changes. `edges` are those of the steps, in minutes."""
    is_split = np.zeros(len(edges) - 1, bool)
    for kw in (kw for port in ports for kw in (port.low, port.high) if np.size(kw) >= len(edges)):
        is_split |= np.minimum.reduceat(kw, edges[:-1]) != np.maximum.reduceat(kw, edges[:-1])
    return np.flatnonzero(is_split).tolist()


def parts(ports: Sequence[Port]) -> list[np.ndarray]:
    """Return masks of one step's minutes: each set in which all ranges are constant, and their unions.

    >>> [part.tolist() for part in parts([Port("grid", "ac", 0, high=np.array([9, 0, 0]))])]
    [[False, True, True], [True, False, False]]
    """
    ranges = [kw for port in ports for kw in (port.low, port.high) if np.ndim(kw)]
    kinds = (
        np.unique(np.transpose(ranges), axis=0, return_inverse=True)[1].ravel()
        if ranges
        else np.zeros(1, int)
    )
    masks = [kinds == kind for kind in range(kinds.max() + 1)]
    sizes = range(1, len(masks)) if len(masks) <= _MOST_JOINED else (1, len(masks) - 1)
    return [np.any(some, 0) for size in sizes for some in combinations(masks, size)]


def most_and_least(port: Port, part: np.ndarray) -> tuple[float, float]:
    """Return a port's most supply inside a part and its least outside it, as means over the whole step."""
    high, low = (np.broadcast_to(kw, len(part)) for kw in (port.high, port.low))
    return float(high[part].sum() / len(part)), float(low[~part].sum() / len(part))
