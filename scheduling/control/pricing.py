"""Prices each asset for the merit order, so that a step has the least sum of its cost and the cost-to-go."""

from collections.abc import Sequence
from math import inf

import numpy as np
import pandas as pd

from scheduling.assets.base import is_electric
from scheduling.assets.grid import GridRuntime
from scheduling.control.dispatcher import NOTICEABLE, Dispatcher, Trial
from scheduling.control.merit_order import MeritOrder
from scheduling.control.valuation import Curve, Valuation
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.offers import OfferCurve, Tiers
from scheduling.formulation.runtime import Band, MarketRuntime, Runtime, StorageRuntime
from scheduling.plans.cost_to_go import CostToGo
from scheduling.plans.plant import (
    CAP_PRICE,
    CARBON_PRICE,
    Assets,
)
from scheduling.value.constants import LEAST_VALUE, PLAN_PREFERENCE
from scheduling.value.equivalent import is_scheduled

_ON_PLAN_KW = 1e-4


class PlanPricing(Dispatcher):
    """Storage goes by the cost-to-go where it has one, and all else by the plan's marginal values."""

    follows_plan = True

    def __init__(
        self,
        assets: Assets,
        frame: Inputs,
        start: PlantState,
        schedule: pd.DataFrame,
        setpoints: pd.DataFrame,
        cost_to_go: Sequence[CostToGo],
    ) -> None:
        super().__init__(assets, frame, start)
        self._plan = {
            str(key): kw.to_numpy(float) for table in (schedule, setpoints) for key, kw in table.items()
        }
        self.valuation = Valuation(assets, cost_to_go)
        self._stores = {each.name: each for each in self.runtimes if isinstance(each, StorageRuntime)}
        self._grids = [each for each in self.runtimes if isinstance(each, GridRuntime)]
        worths = (np.abs(row).max() for key, row in self._plan.items() if key.endswith(".worth_per_kwh"))
        self._plan_price = float(max(worths, default=0))
        self._kept_kwh: dict[str, float] = {}  # what each store must end the step with, ahead of cost
        self.on_plan = True  # whether everything has gone exactly as forecast

    def planned(self, runtime: Runtime, column: str) -> float:
        return self._planned(f"{runtime.name}.{column}")

    def _planned(self, key: str) -> float:
        return float(self._plan[key][self.now]) if key in self._plan else 0.0

    def observe(self, measured: Inputs) -> None:
        first, stop = len(self._rows), len(self._rows) + len(measured.timeline)
        self.valuation.observe(measured, first, {key: row[first:stop] for key, row in self._plan.items()})
        generators = (each for each in self.runtimes if each.role == "generator")
        self._scheduled = {g for g in generators if any(map(is_scheduled, g.asset.dispatchable(measured)))}

    def prepare(self, step: int) -> None:
        self._price_emissions(self._planned(CARBON_PRICE) + self._planned(CAP_PRICE))
        self.on_plan = self.on_plan and self._is_as_planned()
        self.valuation.begin(step, self.net_load_kw, self._stores)
        self._limits = {grid.name: self._import_limit(grid) for grid in self._grids}
        self._grid_price = min(
            (grid.now["price"] for grid in self._grids if grid.now["high"] > 0), default=inf
        )
        self.curves = self.valuation.curves()
        prices = [
            abs(runtime.now.get(key, 0)) for runtime in self.runtimes for key in ("price", "sell_price")
        ]
        self._step_price = max(prices, default=0) or self._plan_price or 1e-6
        self._highest = max(
            self._plan_price,
            *(float(np.abs(values).max()) for _, values in self.curves.values()),
            *(price for _, price in self._limits.values()),
            0.0,
        )
        self.curves = {
            name: self.curves.get(name) or self._planned_curve(s) for name, s in self._stores.items()
        }

    def highest_price(self) -> float:
        return self._highest

    def _price_emissions(self, price_per_kg: float) -> None:
        for now in (runtime.now for runtime in self.runtimes if price_per_kg):
            for price, emission in (("price", "emission"), ("running_price", "running_emission")):
                if emission in now:
                    now[price] += price_per_kg * now[emission]

    def _is_as_planned(self) -> bool:
        gaps_kw = [
            store.kw_to_reach(self.planned(store, "kwh")) - self.planned(store, "kw")
            for store in self._stores.values()
            if store.present
        ]
        gaps_kw += [
            r.now["available"] - self.planned(r, "available_kw")
            for r in self.runtimes
            if "available" in r.now
        ]
        for load in (runtime for runtime in self.runtimes if "demand" in runtime.now):
            kw, moved_in, *given_up = (
                self.planned(load, f"{k}kw") for k in ("", "shifted_in_", "shifted_out_", "shed_")
            )
            gaps_kw.append(load.now["demand"] - (kw - moved_in + sum(given_up)))
        return max(map(abs, gaps_kw), default=0) < _ON_PLAN_KW

    def _import_limit(self, grid: GridRuntime) -> tuple[float, float]:
        """The import that keeps every demand charge within its limit, and the price of a kWh above that."""
        room_kw, price = inf, 0.0
        for register in grid.demand.values():
            found = self.valuation.import_limit(grid.name, register, grid.hours)
            if register.applies and (found or np.isfinite(register.cost.free_kw)):
                planned_kw = max(self.planned(grid, "import_cap_kw"), register.cost.free_kw)
                limit_kw, per_kw = found or (planned_kw, register.cost.price_per_kw())
                room_kw, price = min(room_kw, register.room_kw(limit_kw)), price + per_kw / grid.hours
        return room_kw, price

    def _planned_curve(self, store: StorageRuntime) -> Curve:
        """For a store with no cost-to-go: the plan's marginal value, with a bend at the planned level."""
        worth, level_kwh = self.planned(store, "worth_per_kwh"), self.planned(store, "kwh")
        reserve_kwh, lean = self.planned(store, "reserve_kwh"), PLAN_PREFERENCE * abs(worth)
        levels_kwh = np.array([0, reserve_kwh, max(level_kwh, reserve_kwh)])
        values = np.array([worth + lean, worth + lean, worth - lean])
        if reserve_kwh > store.floor and self._grid_price < inf:
            # A reserve outbids the grid, and is spent only to keep the import limit.
            bought = self._grid_price + PLAN_PREFERENCE * abs(self._grid_price)
            values[0] = max(values[0], bought / store.physics.charge_efficiency)
        return levels_kwh, values

    def storage_bands(self, storage: StorageRuntime) -> list[Band]:
        (levels_kwh, values), physics = self.curves[storage.name], storage.physics
        least, kept_kwh = LEAST_VALUE * self._step_price, self._kept_kwh.get(storage.name, 0.0)
        # Nothing is discharged for no return. A value below nothing only keeps room for negative prices.
        bids = np.where(values > -least, np.maximum(values, least), values) * physics.charge_efficiency
        offers = np.maximum(values, least) / physics.discharge_efficiency + storage.now["degradation"]
        bands = list(map(Band, np.maximum(levels_kwh, kept_kwh).tolist(), bids.tolist(), offers.tolist()))
        return [*bands[::-1], *[Band(0, self.needs.floor / 5, self.needs.floor / 5)] * bool(kept_kwh > 0)]

    def _as_planned(self, runtime: Runtime, price: float, upto_kw: float = inf) -> Tiers:
        """Tiers that bend at the planned output.

        The plan may have known better than the price, as with a fuel limit. So more never comes cheaper, nor
        does less save more, than the plan's marginal price on that bus.
        """
        key = f"{runtime.bus}.marginal_price"
        is_priced = key in self._plan and not runtime.asset.has_demand_charge
        prices, lean = [price, self._planned(key) if is_priced else price], abs(price) * PLAN_PREFERENCE / 10
        return [
            (min(self.planned(runtime, "kw"), upto_kw), min(prices) - lean),
            (upto_kw, max(prices) + lean),
        ]

    def _has_own_price(self, runtime: Runtime) -> bool:
        """Whether the cost-to-go was worked out on its price, and not on its planned output."""
        return bool(self.valuation.tables) and is_electric(runtime.bus) and runtime not in self._scheduled

    def generator_tiers(self, generator: Runtime, makes_heat: bool) -> Tiers:
        if self._has_own_price(generator):
            return [(inf, generator.now["price"])]
        (planned_kw, saving), more = self._as_planned(generator, generator.now["price"])
        # Trading does not see a CHP's heat, so its planned output gives way only to a surplus.
        return [(planned_kw, min(saving, 0) if makes_heat else saving), more]

    def market_tiers(self, market: MarketRuntime) -> tuple[Tiers, float]:
        (room_kw, excess), planned_kw = self._limits.get(market.name, (inf, 0.0)), self.planned(market, "kw")
        if self.on_plan:  # a plan may draw early within the bill's interval, and make up for it later
            room_kw = max(room_kw, planned_kw)
        price, sell_price = market.now["price"], market.now["sell_price"]
        tiers = [(0.0, sell_price), (room_kw, price)]
        if not self._has_own_price(market):
            tiers = [*self._as_planned(market, sell_price, 0), *self._as_planned(market, price, room_kw)]
        return [*tiers, (inf, price + excess)], min(planned_kw, room_kw)

    def stands(self, merit_order: MeritOrder) -> bool:
        self.on_plan &= all(abs(kw) < NOTICEABLE for kw in merit_order.surplus_kw().values())
        return self.on_plan

    def is_settled(self, trial: Trial) -> bool:
        """With a grid, the plan's unit commitment stands while it meets every need with import to spare."""
        if self.on_plan or self._grid_price == inf:
            return self.on_plan
        curves = [curve for offer in trial.offers.values() for curve in offer.curves]
        if sum(map(self.need_cost, curves)) > self.needs.floor * NOTICEABLE:
            return False
        rooms_kw = (
            min(self._limits[g.name][0], g.now["high"]) - trial.offers[g.name].curve.kw for g in self._grids
        )
        return trial.unbalanced_kw < NOTICEABLE < max(rooms_kw)

    def commitment_cost(self, runtime: Runtime, on: int) -> float:
        # A stop commits to a later start, so each bears half of the price.
        switches = abs(on - runtime.running)
        if runtime.role != "generator":
            # The plan has weighed its own starts and stops, and standby needs none.
            switches = max(switches - abs(round(self.planned(runtime, "on")) - runtime.running), 0)
            switches *= on > runtime.running or not runtime.stands_by
        switching = switches * runtime.now["start_price"] / 2
        return on * runtime.now["running_price"] + switching / runtime.hours

    def cost(self, runtime: Runtime, curve: OfferCurve) -> float:
        if runtime.role == "generator":
            return runtime.now["price"] * curve.kw
        return self.need_cost(curve) + sum(
            price * (min(max(curve.kw, low), high) - min(max(0, low), high))
            for low, high, price in curve.tiers()
            if abs(price) < self.needs.floor / 10
        )
