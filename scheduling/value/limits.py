"""The import limits at which the cost-to-go is tabled, and the month's demand charge at each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scheduling.tariffs.demand_cost import DemandCost
from scheduling.value.bellman import crowded
from scheduling.value.constants import LIMIT_POINTS, NEARLY_MILD_SHARE, SURPRISE_POINTS
from scheduling.value.equivalent import EquivalentStorage

# Passing a step's upper end by this share costs as much as the next step, so it is never done on purpose.
_STEP_OVERSHOOT = 0.01
_HALVINGS = 14
_REFILLING_KW = 1e6  # outside a charge's window, storage may fill as fast as it likes


def is_stepped(cost: DemandCost) -> bool:
    """Whether the charge rises in jumps, so that only the upper ends of its steps are worth keeping."""
    return any(rate.is_stepped for rate in cost.charge.rates)


def held_kw(cost: DemandCost, today_kw: float | None) -> float:
    """The lowest limit that it is still worth keeping to today."""
    return max(cost.free_kw, today_kw or 0.0)


@dataclass(frozen=True, eq=False)
class Limits:
    """Rising import limits under one demand charge in one month, and the month's charge at each.

    `price_per_kw` is charged on what passes a limit. The peak is likely to lie from `mild_kw` to `high_kw`,
    and no net load passes `surprise_kw`.
    """

    kw: np.ndarray
    charges: np.ndarray
    price_per_kw: float
    mild_kw: float = 0.0
    high_kw: float = 0.0
    surprise_kw: float = 0.0

    @classmethod
    def of(
        cls,
        cost: DemandCost,
        lower_kw: list[float],
        mild_kw: float,
        high_kw: float,
        surprise_kw: float,
        charging_kw: float,
    ) -> "Limits":
        """From `lower_kw`, which rise, and densest just above `mild_kw`, which the month will hardly avoid.

        Above `high_kw` there are a few more, for a surprise and to leave room for charging.
        """
        low_kw = lower_kw[0]
        bends_kw = cost.breakpoints_kw[cost.breakpoints_kw > low_kw]
        mild_kw = max(mild_kw, low_kw)
        high_kw = max(high_kw, 1.1 * mild_kw) or 1.0
        top_kw = max(max(high_kw, surprise_kw) + charging_kw, 1.1 * high_kw)
        inner_kw = [low_kw]
        if not is_stepped(cost):
            inner_kw = np.clip([*lower_kw, NEARLY_MILD_SHARE * mild_kw], low_kw, mild_kw).tolist()
            inner_kw += [
                *crowded(mild_kw, high_kw, LIMIT_POINTS),
                *crowded(high_kw, max(high_kw, surprise_kw), SURPRISE_POINTS),
            ]
        kw = np.unique([*inner_kw, *bends_kw[bends_kw < top_kw], top_kw])
        kw = kw[np.append(True, np.diff(kw) > 1e-9 * top_kw)]
        return replace(cls.at(cost, kw), mild_kw=mild_kw, high_kw=high_kw, surprise_kw=surprise_kw)

    @classmethod
    def at(cls, cost: DemandCost, kw: np.ndarray) -> "Limits":
        """At the given limits, which rise."""
        charges = cost(kw)
        widths_kw = _STEP_OVERSHOOT * np.maximum(kw[:-1], _STEP_OVERSHOOT * kw[1:])
        slopes = np.diff(charges) / (widths_kw if is_stepped(cost) else np.diff(kw))
        return cls(kw, charges, float(slopes.max(initial=0)))


NO_LIMIT = Limits(np.array([np.inf]), np.zeros(1), 0.0)


def interpolate(values: np.ndarray, limits_kw: np.ndarray, wanted_kw: np.ndarray) -> np.ndarray:
    """A table by `limits_kw` and two stored energies, at other limits. Past its ends it keeps its end values.

    The interpolation is a monotone cubic (Fritsch and Butland, 1984). With straight lines the best limit
    would always be a tabled one, and would jump to the next on a small change in the forecast.
    """
    if len(limits_kw) == 1:
        return np.repeat(values, len(wanted_kw), 0)
    widths_kw = np.diff(limits_kw)[:, None, None]
    chords = np.diff(values, axis=0) / widths_kw
    left, right = np.concatenate([chords[:1], chords]), np.concatenate([chords, chords[-1:]])
    slopes = np.divide(2 * left * right, left + right, out=np.zeros(left.shape), where=left * right > 0)
    places = np.interp(wanted_kw, limits_kw, np.arange(len(limits_kw)))
    below = np.minimum(places.astype(int), len(chords) - 1)
    share, chord = (places - below)[:, None, None], chords[below]
    bend = (1 - share) * ((1 - share) * (slopes[below] - chord) - share * (slopes[below + 1] - chord))
    return np.asarray(values[below] + share * widths_kw[below] * (chord + bend))


def least_limit_kw(
    stores: Sequence[EquivalentStorage], net_kw: np.ndarray, hours: np.ndarray, counts: np.ndarray
) -> float:
    """The lowest import limit that full stores can hold, in the steps in which import `counts`."""
    capacity_kwh = sum(store.capacity_kwh * store.physics.discharge_efficiency for store in stores)
    discharge_kw, round_trip = sum(store.discharge_kw for store in stores), stores[0].physics.round_trip
    net_kw = np.where(counts, net_kw.clip(-_REFILLING_KW), -_REFILLING_KW)

    def holds(limit_kw: float) -> bool:
        drawn_kwh = np.cumsum(np.where(net_kw > limit_kw, 1, round_trip) * (net_kw - limit_kw) * hours)
        room_kwh = drawn_kwh - np.minimum.accumulate(drawn_kwh).clip(max=0)
        return bool(room_kwh.max() <= capacity_kwh * (1 + 1e-9))

    high_kw = float(net_kw.max())
    low_kw = max(high_kw - discharge_kw, 0)
    for _ in range(0 if high_kw <= low_kw or holds(low_kw) else _HALVINGS):
        middle = (low_kw + high_kw) / 2
        low_kw, high_kw = (low_kw, middle) if holds(middle) else (middle, high_kw)
    return low_kw
