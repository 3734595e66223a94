"""What the assets face over a timeline, in one scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from scheduling.core.profiles import HourlyTable, TimeOfUse, Varying, profile_places
from scheduling.core.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Inputs:
    """Series over a timeline.

    `uncertainty` is the share by which a robust plan takes every load and resource to be off.
    `place` is latitude and longitude, which tilted panels need.
    """

    timeline: Timeline
    series: pd.DataFrame = field(default_factory=pd.DataFrame)
    place: tuple[float, float] | None = None
    uncertainty: float = 0.0
    name: str = "expected"
    probability: float = 1.0

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        """The series that have been read, since pandas is slow to hand out a column."""
        return {}

    def of(self, value: Varying | HourlyTable) -> np.ndarray:
        """A value of the site file at each step."""
        if isinstance(value, str):
            if value not in self._arrays:
                self._arrays[value] = np.asarray(self.series[value], float)
            return self._arrays[value]
        if isinstance(value, list):
            return np.asarray(value, float)[profile_places(self.timeline)]
        if isinstance(value, TimeOfUse | HourlyTable):
            return value.over(self.timeline)
        return np.full(len(self.timeline), float(value))

    def limit(self, value: Varying | None) -> np.ndarray:
        """As `of`, but never negative, and infinite where no limit is given."""
        return np.full(len(self.timeline), np.inf) if value is None else np.maximum(self.of(value), 0)

    def lowest(self, value: Varying | None) -> np.ndarray:
        """As `limit`, but where periods begin or end inside a step, the lowest value in it."""
        if not isinstance(value, TimeOfUse):
            return self.limit(value)
        return np.minimum.reduceat(value.by_minute(self.timeline), self.timeline.elapsed_minutes[:-1])

    def highest(self, value: Varying) -> np.ndarray:
        """As `of`, but where periods begin or end inside a step, the highest value in it."""
        if not isinstance(value, TimeOfUse):
            return self.of(value)
        return np.maximum.reduceat(value.by_minute(self.timeline), self.timeline.elapsed_minutes[:-1])

    def part(self, first: int, stop: int) -> "Inputs":
        """Steps `first` up to, not including, `stop`."""
        return replace(self, timeline=self.timeline.part(first, stop), series=self.series.iloc[first:stop])


@dataclass(frozen=True, eq=False)
class SamplePaths(Inputs):
    """Many equally likely futures at once. `of` gives each series in `drawn` by path and step."""

    drawn: Mapping[str, np.ndarray] = field(default_factory=dict)

    def of(self, value: Varying | HourlyTable) -> np.ndarray:
        return self.drawn[value] if isinstance(value, str) and value in self.drawn else super().of(value)
