"""Buses joined by converters and links, for many designs at once. Arrays are kW, by step and design."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scheduling.assets.base import HEAT


@dataclass(eq=False)
class Source:
    """Power on offer. What is drawn from it puts `heat_ratio` times as much on offer in `heat`."""

    bus: str
    left: Any
    drawn: Any = 0.0
    heat: "Source | None" = None
    heat_ratio: float = 0.0


@dataclass(eq=False)
class Path:
    """One way from bus to bus. `room` is what more it can put out."""

    source: str
    sink: str
    gain: Any
    room: Any


@dataclass(eq=False)
class Network:
    """Sources are drawn on in the order in which they were added, and nearer ones first."""

    paths: list[Path] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    deficits: dict[str, Any] = field(default_factory=dict)

    def demand(self, bus: str, kw: Any) -> None:
        """Adds to what a bus lacks."""
        self.deficits[bus] = self.deficits.get(bus, 0.0) + kw

    def available(self, bus: str, passed: tuple[str, ...] = ()) -> Any:
        """What could be drawn at a bus."""
        return sum(source.left for source in self.sources if source.bus == bus) + sum(
            np.minimum(path.room, self.available(path.source, (*passed, bus)) * path.gain)
            for path in self.paths
            if path.sink == bus and path.source not in passed
        )

    def wanted(self, bus: str, passed: tuple[str, ...] = ()) -> Any:
        """How much power put on a bus would reach a demand."""
        return self.deficits.get(bus, 0.0) + sum(
            np.minimum(path.room, self.wanted(path.sink, (*passed, bus))) / path.gain
            for path in self.paths
            if path.source == bus and path.sink not in passed
        )

    def draw(self, bus: str, kw: Any, passed: tuple[str, ...] = ()) -> Any:
        """Takes up to `kw` at a bus, and returns what is still lacking."""
        for source in self.sources:
            if source.bus == bus:
                got = np.minimum(kw, source.left)
                source.left, source.drawn, kw = source.left - got, source.drawn + got, kw - got
                if source.heat:
                    source.heat.left = source.heat.left + got * source.heat_ratio
        for path in self.paths:
            if path.sink == bus and path.source not in passed:
                asked = np.minimum(kw, path.room)
                got = asked - self.draw(path.source, asked / path.gain, (*passed, bus)) * path.gain
                path.room, kw = path.room - got, kw - got
        return kw

    def serve(self) -> None:
        """Meets what it can of every demand, heat last so that it gets what making power gave off."""
        for bus in sorted(self.deficits, key=lambda bus: bus == HEAT):
            self.deficits[bus] = self.draw(bus, self.deficits[bus])

    def serve_from(self, source: Source) -> Any:
        """Offers a source for the demands alone, and returns what was drawn."""
        self.sources.append(source)
        self.serve()
        self.sources.remove(source)
        return source.drawn
