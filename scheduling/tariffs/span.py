"""A span of import and export, and how its billing periods reach into the time around it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scheduling.core.inputs import Inputs
from scheduling.tariffs.algebra import Numbers


@dataclass(frozen=True)
class SoFar:
    """What one charge has counted in its last period. Each value is a number, or an expression of a model.

    `paid` is what has been charged for that, or None if it is yet to be worked out. `reach` is a bound on
    the size of an energy sum, kWh.
    """

    period: np.datetime64
    counted: Mapping[str, Any]
    months_kw: Mapping[np.datetime64, Any] = field(default_factory=dict)
    paid: Any = None
    reach: float = 0.0

    @classmethod
    def mean(cls, weighted: Sequence[tuple[float, "SoFar"]]) -> "SoFar":
        """The mean over scenarios, given the probability of each."""
        first = weighted[0][1]
        if len(weighted) == 1:
            return first

        def mean_of(values: list[Any]) -> Any:
            if all(isinstance(value, float) and value == values[0] for value in values):
                return values[0]
            return sum(weight * value for (weight, _), value in zip(weighted, values, strict=True))

        return cls(
            first.period,
            {key: mean_of([each.counted[key] for _, each in weighted]) for key in first.counted},
            {key: mean_of([each.months_kw[key] for _, each in weighted]) for key in first.months_kw},
            None if first.paid is None else mean_of([each.paid for _, each in weighted]),
            max(each.reach for _, each in weighted),
        )


@dataclass(frozen=True)
class Expected:
    """What is expected of a billing period beyond what a model shows.

    `import_kw` and `export_kw` are means for the rest of the day or month, and `year_net_kw` is the mean
    import less export for the rest of the year. `least_peaks_kw` gives, by demand charge and day, peaks
    that the span's long steps hide.
    """

    import_kw: float = 0.0
    export_kw: float = 0.0
    year_net_kw: float = 0.0
    least_peaks_kw: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Scope:
    """Where a model's span stands in its billing periods. By default they end with it.

    A plan that `is_continued` leaves its last periods open. The terminal scenario that continues it has
    the plan's end as `before`, and the short steps that its own are the means of as `fine`.
    """

    is_continued: bool = False
    expected: Expected | None = None
    before: Mapping[str, SoFar] | None = None
    fine: Inputs | None = None


@dataclass(eq=False)
class Span:
    """What the charges are given. `bought` and `sold` are kW at each step.

    A span that `repeats` stands for a year, and its cost is a year's divided by the spans in one.
    """

    ops: Numbers
    inputs: Inputs
    bought: np.ndarray
    sold: np.ndarray | None
    scope: Scope = field(default_factory=Scope)
    repeats: bool = False
    # What the charges leave for those after them: metered demand by charge and month, and each cost
    # with the first step of its period.
    demands_kw: dict[str, dict[np.datetime64, Any]] = field(default_factory=dict)
    opening_kw: dict[str, Any] = field(default_factory=dict)
    costs: list[tuple[int, Any]] = field(default_factory=list)

    def periods(self, per: str) -> Iterator[tuple[np.datetime64, slice]]:
        """Each day, month or year that it touches, and its steps."""
        labels = self.inputs.timeline.wall.astype(f"datetime64[{per}]")
        if self.repeats and per == "Y":
            labels = np.full(len(labels), labels[0])
        firsts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1])).tolist()
        for first, stop in zip(firsts, [*firsts[1:], len(labels)], strict=True):
            yield labels[first], slice(first, stop)

    def hours_left(self, period: np.datetime64) -> float:
        """From the span's end to the end of a period, by the wall clock."""
        end = np.datetime64(self.inputs.timeline.edges[-1].tz_localize(None), "m")
        return max(float(((period + 1).astype("datetime64[m]") - end).astype(int)) / 60, 0.0)
