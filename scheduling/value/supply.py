"""The supply curves of the electric bus: in each step, the cost of supplying any power."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from scheduling.assets.grid import BUY_ADJUSTMENT, SELL_ADJUSTMENT
from scheduling.core.inputs import Inputs
from scheduling.formulation.descriptions import Dispatchable
from scheduling.plans.plant import CAP_PRICE, CARBON_PRICE, renewable_kw
from scheduling.value.constants import LOST_LOAD_PRICES, MOST_COMMITMENTS, RUN_HOURS
from scheduling.value.equivalent import EquivalentPlant, is_scheduled

Planned = Mapping[str, np.ndarray]  # columns of the schedule and the set-points, at each step
_MOST_COMBINATIONS = 4096


class SupplyCurve(NamedTuple):
    """An hour at P kW costs `fixed + prices[0] P + sum(rise in price x max(P - edge, 0))` over the edges.

    It is convex in each mode, such as a unit commitment, and the cheapest mode applies. `edges_kw` has an
    array for each rise in price, by mode and import limit.
    """

    prices: list[float]
    edges_kw: list[np.ndarray]
    fixed: np.ndarray
    idle_kw: np.ndarray  # what is supplied anyway, by mode
    ordinary_kw: np.ndarray  # the most before shedding, a higher peak or lost load, by mode and import limit
    charge_limit_kw: float = np.inf  # the battery's limit by time


class _Block(NamedTuple):
    """One source or sink, with its price per kWh by step and its power by mode and step."""

    price: np.ndarray
    kw: np.ndarray
    is_sink: bool = False  # whether it takes power, so that the curve begins that much lower
    is_ordinary: bool = True
    grid: str = ""


@dataclass(frozen=True, eq=False)
class Supply:
    """The offers of a plant over a timeline. Arrays go by step first."""

    blocks: list[_Block]
    prices: np.ndarray
    kw: np.ndarray  # by step, block and mode
    idle_kw: np.ndarray
    fixed: np.ndarray
    charge_limit_kw: np.ndarray

    @classmethod
    def of(cls, plant: EquivalentPlant, inputs: Inputs, planned: Planned) -> "Supply":
        """Beside a grid, generators keep the plan's commitment. On an island each commitment is a mode."""
        offers, zero = plant.offers(inputs), np.zeros(len(inputs.timeline))
        carbon_price = planned.get(CARBON_PRICE, zero) + planned.get(CAP_PRICE, zero)
        free = {} if any(offer.role == "market" for _, offer in offers) else _committable(offers)
        modes = _commitments(free)
        idle_kw, fixed = np.zeros((2, len(modes), len(zero)))
        blocks = [_Block(zero, renewable_kw(plant.assets, inputs).clip(0), is_sink=True)]  # curtailment
        for name, offer in offers:
            price = offer.price + carbon_price * offer.emission_kg_per_kwh
            if offer.role == "sale":
                price = offer.price + planned.get(f"{name}.{SELL_ADJUSTMENT}", zero)
                blocks.append(_Block(price, offer.most_kw, is_sink=True, grid=name))
            elif offer.role == "market":
                price = price + planned.get(f"{name}.{BUY_ADJUSTMENT}", zero)
                blocks.append(_Block(price, offer.most_kw, grid=name))
            elif offer.role == "shedding":
                blocks.append(_Block(price, offer.most_kw, is_ordinary=False))
            else:
                hourly = offer.running_price + carbon_price * offer.running_emission_kg
                full_load_price = price + _per_kwh(hourly + offer.start_price / RUN_HOURS, offer)
                if is_scheduled(offer):
                    spare_kw = (offer.most_kw - planned.get(f"{name}.kw", zero)).clip(0)
                    if not np.isfinite(offer.fuel_limit_kw).any():
                        blocks.append(_Block(full_load_price, spare_kw, is_ordinary=False))
                elif not offer.committed:
                    blocks.append(_Block(price, offer.most_kw))
                else:
                    on = planned.get(f"{name}.on", zero).round()
                    units = np.maximum(offer.units - offer.units_out, 0)
                    if name in free:
                        on = np.minimum([[mode[name]] for mode in modes], units + zero)
                    else:
                        spare_kw = (units - on).clip(0) * offer.unit_kw
                        blocks.append(_Block(full_load_price, spare_kw, is_ordinary=False))
                    blocks.append(_Block(price, on * (offer.unit_kw - offer.min_kw)))
                    idle_kw = idle_kw + on * offer.min_kw
                    fixed = fixed + on * (hourly + offer.start_price / RUN_HOURS + price * offer.min_kw)
        kw = np.array([np.broadcast_to(block.kw, idle_kw.shape) for block in blocks])
        if _sells_dearer(blocks):
            # A meter turns one way at a time, so importing and exporting are two modes.
            closed = [[bool(b.grid) and b.is_sink == side for b in blocks] for side in (True, False)]
            kw = np.hstack([np.where(np.reshape(each, (-1, 1, 1)), 0, kw) for each in closed])
            idle_kw, fixed = np.vstack([idle_kw] * 2), np.vstack([fixed] * 2)
        prices = np.array([block.price for block in blocks]).T
        return cls(blocks, prices, kw.transpose(2, 0, 1), idle_kw.T, fixed.T, plant.charge_limit_kw(inputs))

    def price_range(self, steps: np.ndarray | slice) -> tuple[float, float]:
        """The cheapest positive price of supply and the dearest ordinary price, per kWh, in these steps."""
        is_offered = (self.kw[steps] > 0).any(-1)
        prices, is_source = self.prices[steps], np.array([not block.is_sink for block in self.blocks])
        is_ordinary = np.array([block.is_ordinary for block in self.blocks])
        paid = prices[is_offered & is_source & (prices > 0)]
        dearest = np.abs(prices[is_offered & is_ordinary]).max(initial=0) or paid.max(initial=0)
        return float(paid.min(initial=dearest)), float(dearest)

    def backup_kw(self) -> np.ndarray:
        """By step, the most that all but the grids can supply."""
        is_backup = [not block.grid and not block.is_sink for block in self.blocks]
        return np.asarray((self.kw[:, is_backup].sum(1) + self.idle_kw).max(1))

    def curve(
        self,
        step: int,
        dearest: float,
        grid: str = "",
        limits_kw: np.ndarray | None = None,
        excess: float = 0,
    ) -> SupplyCurve:
        """With `limits_kw`, each kWh that `grid` imports above the limit costs `excess` more."""
        stretches, lowest_kw, fixed = [], self.idle_kw[step], self.fixed[step]
        for block, price, kw in zip(self.blocks, self.prices[step].tolist(), self.kw[step], strict=True):
            if block.is_sink:
                lowest_kw, fixed = lowest_kw - kw, fixed - price * kw
            if block.grid == grid and not block.is_sink and limits_kw is not None:
                under_kw = np.minimum(kw[:, None], limits_kw)
                stretches += [(price, under_kw, True), (price + excess, kw[:, None] - under_kw, False)]
            elif kw.any() or not stretches:
                stretches.append((price, kw[:, None], block.is_ordinary))
        stretches.sort(key=lambda stretch: stretch[0])
        prices, edges_kw = [stretches[0][0]], []
        edge_kw = ordinary_kw = lowest_kw[:, None]
        lost_load = (max(stretches[-1][0], dearest) + LOST_LOAD_PRICES * dearest, 0.0, False)
        for price, kw, is_ordinary in [*stretches, lost_load]:
            if price > prices[-1]:
                if edge_kw.min() == np.inf:
                    break
                prices.append(price)
                edges_kw.append(edge_kw)
            edge_kw = edge_kw + kw
            ordinary_kw = edge_kw if is_ordinary else ordinary_kw
        return SupplyCurve(
            prices,
            edges_kw,
            fixed - prices[0] * lowest_kw,
            self.idle_kw[step],
            ordinary_kw,
            self.charge_limit_kw[step],
        )


def _per_kwh(hourly: np.ndarray, offer: Dispatchable) -> np.ndarray:
    return np.asarray(hourly / np.where(offer.unit_kw > 0, offer.unit_kw, np.inf))


def _committable(offers: list[tuple[str, Dispatchable]]) -> dict[str, Dispatchable]:
    return {name: offer for name, offer in offers if offer.committed and not is_scheduled(offer)}


def _commitments(generators: dict[str, Dispatchable]) -> list[dict[str, int]]:
    """Units on, by generator: those that are the cheapest way to their own capacity, evenly thinned."""
    offers = list(generators.values())
    counts = np.array(list(islice(product(*(range(o.units + 1) for o in offers)), _MOST_COMBINATIONS)))
    if len(counts) > MOST_COMMITMENTS:
        capacity_kw = counts @ [offer.unit_kw.mean() for offer in offers]
        cost = counts @ [np.mean(o.price * o.unit_kw + o.running_price) for o in offers]
        order = np.lexsort((cost, -capacity_kw))
        worthwhile = order[cost[order] <= np.minimum.accumulate(cost[order])]
        counts = counts[
            np.unique(worthwhile[np.linspace(0, len(worthwhile) - 1, MOST_COMMITMENTS).astype(int)])
        ]
    return [dict(zip(generators, row, strict=True)) for row in counts.tolist()]


def _sells_dearer(blocks: list[_Block]) -> bool:
    sales, purchases = ([b for b in blocks if b.grid and b.is_sink == side] for side in (True, False))
    return any(
        ((sale.price > purchase.price) & (sale.kw > 0)).any()
        for sale, purchase in product(sales, purchases)
        if sale.grid == purchase.grid
    )
