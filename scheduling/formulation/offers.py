"""What assets bring to the merit order in one step: offer curves on buses, and branches between them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

TINY_KW = 1e-9
Tiers = Sequence[tuple[float, float]]


class OfferCurve:
    """Something that can supply from `low` to `high` kW; drawing is supplying less than nothing.

    `tiers` are (up to this kW, at this price a kWh), in rising order. Going up costs that, and going down
    saves it.
    """

    def __init__(self, bus: str, low: float, high: float, tiers: Tiers, kw: float = 0) -> None:
        self.bus, self.kw, self.heat_ratio = bus, min(max(kw, low), high), 0.0
        self.edges, self.prices = [low], list[float]()
        for edge, price in tiers:
            if (edge := min(edge, high)) > self.edges[-1] + TINY_KW:
                self.edges.append(edge)
                self.prices.append(price)
        # Prices must not fall along the way, or a curve would gain by trading with itself.
        here = bisect_left(self.edges, self.kw - TINY_KW)
        for index in range(max(here, 1), len(self.prices)):
            self.prices[index] = max(self.prices[index - 1 : index + 1])
        for index in reversed(range(min(here, len(self.prices)) - 1)):
            self.prices[index] = min(self.prices[index : index + 2])

    def offer(self) -> tuple[float, float]:
        """The price of supplying more, and how much more at that price."""
        index = bisect_right(self.edges, self.kw + TINY_KW)
        return (self.prices[index - 1], self.edges[index] - self.kw) if index < len(self.edges) else (inf, 0)

    def bid(self) -> tuple[float, float]:
        """What supplying less is worth, and how much less at that price."""
        index = bisect_left(self.edges, self.kw - TINY_KW) - 1
        return (self.prices[index], self.kw - self.edges[index]) if index >= 0 else (-inf, 0)

    def narrow(self, low: float, high: float) -> None:
        """Keeps it from `low` to `high` kW, a range that must overlap its own."""
        kept = [(min(top, high), price) for bottom, top, price in self.tiers() if top > low and bottom < high]
        self.edges, self.prices = [max(self.edges[0], low)], []
        for edge, price in kept:
            if edge > self.edges[-1] + TINY_KW:
                self.edges.append(edge)
                self.prices.append(price)
        self.kw = min(max(self.kw, low), high)

    def tiers(self) -> Iterator[tuple[float, float, float]]:
        """From which kW, to which, at what price."""
        return zip(self.edges, self.edges[1:], self.prices, strict=False)


@dataclass(eq=False)
class Branch:
    """A one-way link between buses. Its flow and limit are measured where it takes power."""

    source: str
    sink: str
    gain: float
    most_kw: float
    kw: float = 0.0
    is_green: bool = False
    opposite: "Branch | None" = None  # the other way through the converter, which must first stand still


class Offer(NamedTuple):
    """One asset's curves and branches, with `on` of its units running. Clearing moves their `kw`."""

    curves: Sequence[OfferCurve] = ()
    branches: Sequence[Branch] = ()
    on: int = 0

    @property
    def curve(self) -> OfferCurve:
        """The first, which for most assets is the only one."""
        return self.curves[0]
