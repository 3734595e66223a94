"""Buses joined by converters and links, for many designs at once. Arrays are kW, by step and design."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scheduling.assets.base import HEAT, HYDROGEN, carrier


@dataclass(eq=False)
class Source:
    """Power available on a bus, kW. Each kW drawn makes `heat_ratio` kW available in `heat`."""

    bus: str
    left: Any
    drawn: Any = 0.0
    heat: "Source | None" = None
    heat_ratio: float = 0.0
    is_renewable: bool = False


@dataclass(eq=False)
class Path:
    """A one-way connection between two buses. `room` is its unused output capacity, kW."""

    source: str
    sink: str
    gain: Any
    room: Any
    green_only: bool = False
    least_kw: float = 0.0  # of input; with less than this on offer, it rests


@dataclass(eq=False)
class Network:
    """The sources, paths and unmet demand of a plant.

    Sources are drawn on in the order in which they were added, and nearer ones first.
    """

    paths: list[Path] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    deficits: dict[str, Any] = field(default_factory=dict)

    def demand(self, bus: str, kw: Any) -> None:
        """Add to the unmet demand of a bus, kW."""
        self.deficits[bus] = self.deficits.get(bus, 0.0) + kw

    def available(self, bus: str, passed: tuple[str, ...] = (), is_green: bool = False) -> Any:
        """Return the power available at a bus. With `is_green`, that of wind and sun alone."""
        sources = (source for source in self.sources if source.bus == bus and source.is_renewable >= is_green)
        return sum(source.left for source in sources) + sum(
            self._offered(path, (*passed, bus), is_green)
            for path in self.paths
            if path.sink == bus and path.source not in passed
        )

    def _offered(self, path: Path, passed: tuple[str, ...], is_green: bool) -> Any:
        kw = self.available(path.source, passed, is_green or path.green_only)
        return np.minimum(
            path.room, np.where(kw < path.least_kw, 0, kw) * path.gain if path.least_kw else kw * path.gain
        )

    def wanted(self, bus: str, passed: tuple[str, ...] = ()) -> Any:
        """How much power put on a bus would reach a demand."""
        return self.deficits.get(bus, 0.0) + sum(
            np.minimum(path.room, self.wanted(path.sink, (*passed, bus))) / path.gain
            for path in self.paths
            if path.source == bus and path.sink not in passed
        )

    def draw(self, bus: str, kw: Any, passed: tuple[str, ...] = (), is_green: bool = False) -> Any:
        """Takes up to `kw` at a bus, and returns what is still lacking."""
        for source in self.sources:
            if source.bus == bus and source.is_renewable >= is_green:
                got = np.minimum(kw, source.left)
                source.left, source.drawn, kw = source.left - got, source.drawn + got, kw - got
                if source.heat:
                    source.heat.left = source.heat.left + got * source.heat_ratio
        for path in self.paths:
            if path.sink == bus and path.source not in passed:
                asked = np.minimum(
                    kw, self._offered(path, (*passed, bus), is_green) if path.least_kw else path.room
                )
                got = (
                    asked
                    - self.draw(path.source, asked / path.gain, (*passed, bus), is_green or path.green_only)
                    * path.gain
                )
                path.room, kw = path.room - got, kw - got
        return kw

    def serve(self) -> None:
        """Meets what it can of every demand, in order.

        Heat follows electricity, to get what making that gave off. Hydrogen is made of what is left.
        """
        for bus in sorted(self.deficits, key=lambda bus: (bus == HYDROGEN, carrier(bus) == HEAT)):
            self.deficits[bus] = self.draw(bus, self.deficits[bus])

    def serve_from(self, source: Source) -> Any:
        """Offers a source for the demands alone, and returns what was drawn."""
        self.sources.append(source)
        self.serve()
        self.sources.remove(source)
        return source.drawn
