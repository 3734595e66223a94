"""The import limits that the cost-to-go is tabled at, and what each adds to the month's bill."""

from dataclasses import dataclass

import numpy as np

from scheduling.tariffs.demand_cost import DemandCost
from scheduling.value.bellman import crowded
from scheduling.value.constants import LIMIT_POINTS, LOWER_LIMIT_SHARES

# Passing a step's upper end by this share costs as much as the next step, so it is never done on purpose.
_STEP_OVERSHOOT = 0.01


def is_stepped(cost: DemandCost) -> bool:
    """Whether the charge rises in jumps, so that only the upper ends of its steps are worth keeping."""
    return any(rate.is_stepped for rate in cost.charge.rates)


def held_kw(cost: DemandCost, today_kw: float | None) -> float:
    """The lowest limit that it is still worth keeping to today."""
    return max(cost.free_kw, today_kw or 0.0)


@dataclass(frozen=True, eq=False)
class Limits:
    """For one demand charge in one month. `price_per_kw` is charged on what passes a limit."""

    kw: np.ndarray
    charges: np.ndarray
    price_per_kw: float

    @classmethod
    def of(cls, cost: DemandCost, low_kw: float, mild_kw: float, high_kw: float, top_kw: float) -> "Limits":
        """From `low_kw` to `high_kw`, the highest likely load, with one more at `top_kw` for charging.

        They are sparse below `mild_kw`, which the month is nearly sure to reach.
        """
        bends_kw = cost.breakpoints_kw[cost.breakpoints_kw > low_kw]
        mild_kw = max(mild_kw, low_kw)
        high_kw = max(high_kw, 1.1 * mild_kw) or 1.0
        top_kw = max(top_kw, 1.1 * high_kw)
        inner_kw = [max(share * mild_kw, low_kw) for share in LOWER_LIMIT_SHARES]
        inner_kw = [low_kw] if is_stepped(cost) else [*inner_kw, *crowded(mild_kw, high_kw, LIMIT_POINTS)]
        kw = np.unique([*inner_kw, *bends_kw[bends_kw < top_kw], top_kw])
        kw = kw[np.append(True, np.diff(kw) > 1e-9 * top_kw)]
        return cls.at(cost, kw)

    @classmethod
    def at(cls, cost: DemandCost, kw: np.ndarray) -> "Limits":
        """At the given limits, which rise."""
        charges = cost(kw)
        widths_kw = _STEP_OVERSHOOT * np.maximum(kw[:-1], _STEP_OVERSHOOT * kw[1:])
        slopes = np.diff(charges) / (widths_kw if is_stepped(cost) else np.diff(kw))
        return cls(kw, charges, float(slopes.max(initial=0)))
