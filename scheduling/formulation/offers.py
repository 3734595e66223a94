"""What assets bring to the merit order in one step: offer curves on buses, and branches between them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

TINY_KW = 1e-9
Tiers = Sequence[tuple[float, float]]


class OfferCurve:
    """Something that can supply from `low` to `high` kW; drawing is supplying less than nothing.

    `tiers` are (up to this kW, at this price a kWh), in rising order. Going up costs that, and going down
    saves it.
    """

    def __init__(self, bus: str, low: float, high: float, tiers: Tiers, kw: float = 0) -> None:
        self.bus, self.kw, self.heat_ratio = bus, min(max(kw, low), high), 0.0
        self.heat_bus, self.by_product_kw = "", 0.0  # where its heat goes; what of its own may be vented
        self.held = (-inf, inf)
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
        if index == len(self.edges) or self.kw + TINY_KW >= self.held[1]:
            return inf, 0
        return self.prices[index - 1], min(self.edges[index], self.held[1]) - self.kw

    def bid(self) -> tuple[float, float]:
        """What supplying less is worth, and how much less at that price."""
        index = bisect_left(self.edges, self.kw - TINY_KW) - 1
        if index < 0 or self.kw - TINY_KW <= self.held[0]:
            return -inf, 0
        return self.prices[index], self.kw - max(self.edges[index], self.held[0])

    def hold(self, low: float, high: float) -> float:
        """As `narrow`, but what is cut off still counts as forgone. Returns any kW that it misses by."""
        least, most = max(self.edges[0], self.held[0]), min(self.edges[-1], self.held[1])
        self.held = (min(max(low, least), most), min(max(high, least), most))
        self.kw = min(max(self.kw, self.held[0]), self.held[1])
        return max(least - high, low - most, 0)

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
    opposite: "Branch | None" = None  # the other way through the converter, which must first stand still

    @property
    def given_kw(self) -> float:
        """What it puts on its sink."""
        return self.kw * self.gain

    def rise(self) -> tuple[float, float]:
        """The gain of taking more, and how much more it can take at that gain."""
        is_blocked = self.opposite and self.opposite.kw > TINY_KW
        return self.gain, 0 if is_blocked else self.most_kw - self.kw

    def fall(self) -> tuple[float, float]:
        """The gain of the last kW that it takes, and how many have that gain."""
        return self.gain, self.kw

    def cap(self, most_kw: float) -> float:
        """Lowers its limit. Returns the kW by which it cannot comply."""
        self.most_kw = min(self.most_kw, most_kw)
        self.kw = min(self.kw, self.most_kw)
        return 0.0


@dataclass(eq=False)
class CurvedBranch(Branch):
    """One whose output lies on the lines between points. The first of `inputs_kw` is its least load."""

    inputs_kw: Sequence[float] = ()
    outputs_kw: Sequence[float] = ()

    def _gain_up_to(self, index: int) -> float:
        inputs, outputs = self.inputs_kw, self.outputs_kw
        return (outputs[index] - outputs[index - 1]) / (inputs[index] - inputs[index - 1])

    @property
    def given_kw(self) -> float:
        return float(np.interp(self.kw, self.inputs_kw, self.outputs_kw))

    def rise(self) -> tuple[float, float]:
        index = bisect_right(self.inputs_kw, self.kw + TINY_KW)
        if not 0 < index < len(self.inputs_kw):
            return self.gain, 0
        return self._gain_up_to(index), min(self.inputs_kw[index], self.most_kw) - self.kw

    def fall(self) -> tuple[float, float]:
        index = min(bisect_left(self.inputs_kw, self.kw - TINY_KW), len(self.inputs_kw) - 1)
        return (self._gain_up_to(index), self.kw - self.inputs_kw[index - 1]) if index else (self.gain, 0)

    def cap(self, most_kw: float) -> float:
        super().cap(max(most_kw, self.inputs_kw[0]))
        return max(self.inputs_kw[0] - most_kw, 0)


class Offer(NamedTuple):
    """One asset's curves and branches, with `on` of its units running. Clearing moves their `kw`."""

    curves: Sequence[OfferCurve] = ()
    branches: Sequence[Branch] = ()
    on: int = 0

    @property
    def curve(self) -> OfferCurve:
        """The first, which for most assets is the only one."""
        return self.curves[0]
