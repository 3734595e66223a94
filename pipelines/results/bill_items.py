"""A bill's lines as a utility prints them: a row for each price band, with its quantity and its rate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scheduling.core.fields import format_clock
from scheduling.core.timeline import Timeline
from scheduling.core.windows import WEEK

_MOST_BANDS = 8  # more prices than this in a month are a market's, and are shown as their mean
_MEAN = "mean rate"


class Item(NamedTuple):
    """A part of one charge in one month. `cost` is `quantity` x `rate`, where those are known."""

    band: str
    quantity: float | None
    unit: str
    rate: float | None
    cost: float


def mean_item(quantity: float | None, unit: str, cost: float, is_one_rate: bool = True) -> Item:
    """Return a whole charge as one item, whose rate is its cost over its quantity."""
    rate = cost / quantity if quantity else None
    return Item("" if is_one_rate or rate is None else _MEAN, quantity, unit, rate, cost)


def _runs(is_in: np.ndarray) -> list[list[int]]:
    """Return the first place and the stop of each run of True."""
    return list(np.flatnonzero(np.diff(np.r_[False, is_in, False])).reshape(-1, 2).tolist())


def _band_times(timeline: Timeline, in_band: np.ndarray) -> str:
    """Return when a band applies, as `Mon–Fri 08:00–20:00`. A few odd days, such as holidays, are ignored."""
    minutes = round(timeline.step.total_seconds() / 60)
    cells = np.asarray(timeline.times.weekday) * (1440 // minutes) + timeline.minute_of_day // minutes
    steps, inside = (np.bincount(cells, weights, 7 * 1440 // minutes) for weights in (None, in_band))
    week = (2 * inside > steps).reshape(7, -1)
    parts = []
    for pattern in dict.fromkeys(tuple(day) for day in week if day.any()):
        spans = _runs(np.array(pattern))
        if len(spans) > 1 and pattern[0] and pattern[-1]:  # one span that crosses midnight
            spans = [*spans[1:-1], [spans[-1][0], spans[0][1]]]
        hours = ", ".join("–".join(format_clock(slot * minutes) for slot in span) for span in spans)
        runs = _runs((week == pattern).all(1))
        days = ", ".join("–".join(dict.fromkeys((WEEK[a], WEEK[b - 1]))).title() for a, b in runs)
        parts.append(hours if runs == [[0, 7]] else days if all(pattern) else f"{days} {hours}")
    return "; ".join(parts) or "some days"


def price_bands(timeline: Timeline, kwh: np.ndarray, prices: np.ndarray) -> Iterator[Item]:
    """Yield an item for each price at which energy passed, dearest first, or one for a market's prices."""
    rates, band = np.unique(prices.round(9), return_inverse=True)
    if not 1 < len(rates) <= _MOST_BANDS or not kwh.any():
        yield mean_item(float(kwh.sum()), "kWh", float(kwh @ prices), len(rates) == 1)
        return
    for index in np.argsort(-np.abs(rates)):
        if kwh[in_band := band == index].any():
            quantity, cost = float(kwh[in_band].sum()), float(kwh[in_band] @ prices[in_band])
            yield Item(_band_times(timeline, in_band), quantity, "kWh", float(rates[index]), cost)


def tier_bands(kwh: np.ndarray, costs: np.ndarray, prices: tuple[float, ...]) -> Iterator[Item]:
    """Yield an item for each energy tier that was reached, given each step's import and what it added.

    A step that passes from one tier to the next is shared between them so that its cost is kept.
    """
    rates, tiers = np.unique(prices, return_index=True)
    paid = np.divide(costs, kwh, out=np.zeros(len(kwh)), where=kwh > 0)
    for index in np.argsort(tiers):
        quantity = float(kwh @ np.interp(paid, rates, np.arange(len(rates)) == index))
        if quantity > 1e-6:
            yield Item(
                f"tier {tiers[index] + 1}", quantity, "kWh", float(rates[index]), quantity * rates[index]
            )
