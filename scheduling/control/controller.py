"""Follows a plan step by step, as things really turn out."""

from math import inf

import numpy as np
import pandas as pd

from scheduling.assets import Appliance, Battery, Ev, Generator, Load
from scheduling.assets.base import HYDROGEN, is_electric
from scheduling.assets.generator.runtime import GeneratorRuntime
from scheduling.assets.grid import GridRuntime
from scheduling.control.backup import find_backups
from scheduling.control.dispatcher import NOTICEABLE, Dispatcher
from scheduling.control.guard import Cap, Outlook, PeakShaving
from scheduling.control.merit_order import MeritOrder
from scheduling.control.worth import (
    PLAN_PREFERENCE,
    held_back,
    island_bands,
    planned_bands,
    premium_ladder,
    with_reserve,
)
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.offers import Offer, OfferCurve, Tiers
from scheduling.formulation.runtime import Band, MarketRuntime, Runtime, StorageRuntime
from scheduling.plans.plan import Plan
from scheduling.plans.plant import CARBON_PRICE, LOAD_SIGMA, RENEWABLE_SIGMA, Assets
from scheduling.value.peak import Buffer

# Far less than a store's, so that a store that has drifted from the plan is brought back.
_SUPPLY_PREFERENCE = PLAN_PREFERENCE / 10
# Stored energy is worth at least this share of the dearest price, so that none is thrown away.
_LEAST_WORTH = 1e-4
_ON_PLAN_KW = 1e-4
_FLOWS = ("kw", "available_kw", "shifted_in_kw", "shifted_out_kw", "shed_kw", "electric_kw")


class Controller(Dispatcher):
    """Follows a schedule and its set-points, takes up errors with the stores, and guards the peak."""

    follows_plan = True

    def __init__(
        self,
        assets: Assets,
        frame: Inputs,
        start: PlantState,
        schedule: pd.DataFrame,
        setpoints: pd.DataFrame,
    ) -> None:
        super().__init__(assets, frame, start)
        self._plan = {key: kw.tolist() for table in (schedule, setpoints) for key, kw in table.items()}
        self._holders = [unit for unit in self.runtimes if isinstance(unit, StorageRuntime)]
        self._grids = [unit for unit in self.runtimes if isinstance(unit, GridRuntime)]
        worths = (max(map(abs, row)) for key, row in self._plan.items() if key.endswith(".worth_per_kwh"))
        self._highest = max(
            [0.0, *worths, *(r.cost.price_per_kw() for g in self._grids for r in g.demand.values())]
        )
        self._load_kw, self._renewable_kw, drawn_kw = self._electric_flows_kw()
        sigmas_kw = (self._column(key) for key in (LOAD_SIGMA, RENEWABLE_SIGMA))
        outlook = Outlook(drawn_kw, self._renewable_kw, *sigmas_kw)
        self._guard = PeakShaving(Buffer.of(assets), frame.timeline, outlook)
        self._keeps_reserve = any(self._column(f"{grid.name}.reserve_kwh").any() for grid in self._grids)
        self._on_plan = True

    @classmethod
    def for_plan(cls, plan: Plan, start: PlantState | None = None) -> "Controller":
        """The controller of a plan, from the state that it assumed, with `start` laid over that."""
        problem = plan.problem
        start = problem.start.overlaid(start)
        return cls(problem.assets, plan.dispatches[0].inputs, start, plan.schedule, plan.setpoints)

    def _column(self, key: str) -> np.ndarray:
        """Of the schedule or the set-points. Zero where the plan has none."""
        return np.array(self._plan.get(key, np.zeros(len(self.frame.timeline))))

    def _electric_flows_kw(self) -> np.ndarray:
        """The load and the wind and sun as forecast, and what the plan leaves to the grid and the stores."""
        load_kw, renewable_kw, drawn_kw = flows = np.zeros((3, len(self.frame.timeline)))
        for unit in self.runtimes:
            kw = {key: self._column(f"{unit.name}.{key}") for key in _FLOWS}
            drawn_kw += kw["electric_kw"]  # of a heat pump
            if not is_electric(unit.asset.bus):
                continue
            if isinstance(unit.asset, Load):
                load_kw += kw["kw"] - kw["shifted_in_kw"] + kw["shifted_out_kw"] + kw["shed_kw"]
            renewable_kw += kw["available_kw"]
            if isinstance(unit.asset, Load | Appliance):
                drawn_kw += kw["kw"]
            elif isinstance(unit.asset, Generator | Ev):
                drawn_kw -= kw["kw"]
        drawn_kw -= renewable_kw
        return flows

    def highest_price(self) -> float:
        return self._highest

    def planned(self, unit: Runtime, column: str) -> float:
        values = self._plan.get(f"{unit.name}.{column}")
        return float(values[self.now]) if values else 0.0

    def prepare(self, step: int) -> None:
        super().prepare(step)
        if carbon_prices := self._plan.get(CARBON_PRICE):
            for now in (unit.now for unit in self.runtimes):
                for price, emission in (("price", "emission"), ("running_price", "running_emission")):
                    if emission in now:
                        now[price] += carbon_prices[step] * now[emission]
        load_kw = sum(unit.now.get("demand", 0) for unit in self.runtimes if is_electric(unit.asset.bus))
        errors_kw = (load_kw - self._load_kw[step], self._renewable_kw[step] - (load_kw - self.net_load_kw))
        self._on_plan &= max(map(abs, errors_kw)) < _ON_PLAN_KW and all(
            abs(unit.kw_to_reach(self.planned(unit, "kwh")) - self.planned(unit, "kw")) < _ON_PLAN_KW
            for unit in self._holders
            if unit.present
        )
        self._guard.observe(step, *errors_kw)
        levels = {unit.name: unit.level for unit in self._holders}
        caps = {grid: self._cap(grid, levels) for grid in self._grids if grid.tariff.peak_price_per_kw}
        self._caps_kw = {grid.name: cap.kw for grid, cap in caps.items()}
        # Stores that cannot hold a cap alone go after the backups, but still before a higher peak.
        self._short_prices = [
            grid.now["price"] + (1 - 2 * PLAN_PREFERENCE) * grid.tariff.peak_price_per_kw / cap.short_hours
            for grid, cap in caps.items()
            if cap.short_hours
        ]
        buffer = self._guard.buffer
        held_kwh = buffer.energy_kwh({unit.name: self.planned(unit, "reserve_kwh") for unit in self._holders})
        energies_kwh, self._premiums = premium_ladder(
            max([held_kwh, *(self.planned(grid, "reserve_kwh") for grid in self._grids)]),
            max((self.planned(grid, "reserve_price") for grid in self._grids), default=0.0),
        )
        # Which store holds the reserve does not matter, so it is shared out anew over what they hold now.
        self._rungs_kwh = buffer.share_out(energies_kwh, levels)
        self._grid_price = min((g.now["price"] for g in self._grids if g.now["high"] > 0), default=None)

    def _cap(self, grid: GridRuntime, levels_kwh: dict[str, float]) -> Cap:
        backups = list(find_backups(self.runtimes, grid, self.planned))
        low_kw = free_kw = self.planned(grid, "import_cap_kw")
        # Holding the import lower than the month needs is worth a battery's losses, but not fuel.
        pays_extra = any(backup.planned_kw > NOTICEABLE and backup.pays_hours < inf for backup in backups)
        if f"{grid.name}.least_cap_kw" in self._plan and not pays_extra:
            low_kw = self.planned(grid, "least_cap_kw")
        likely_kw = self.planned(grid, "likely_peak_kw")
        return self._guard.backed_cap(
            max(low_kw, grid.meter.peak.highest_kw), free_kw, likely_kw, levels_kwh, backups
        )

    def _room_kw(self, grid: GridRuntime) -> float:
        """Each demand charge but `peak_price` holds the import to the plan's own demand in its window."""
        timeline, rooms_kw = self.frame.timeline, []
        for register in grid.demand.values():
            if register.charge is grid.tariff.peak:
                limit_kw = self._caps_kw[grid.name]
            else:
                planned_kw = register.charge.demand_kw(timeline, self._column(f"{grid.name}.kw"))
                limit_kw = planned_kw[timeline.months == timeline.months[self.now]].max()
            rooms_kw.append(register.room_kw(max(limit_kw, register.cost.free_kw)))
        return min(rooms_kw)

    def stands(self, merit_order: MeritOrder) -> bool:
        self._on_plan &= all(abs(kw) < NOTICEABLE for kw in merit_order.surplus_kw().values())
        return self._on_plan

    def _loyal(self, unit: Runtime, price: float, upto_kw: float = inf) -> list[tuple[float, float]]:
        """Tiers that bend at the planned output.

        The plan may have known better than the price, as with a ramp, a fuel limit or an emission cap. So
        more never comes cheaper, nor does less save more, than the plan's marginal price on that bus.
        """
        marginal = self._plan.get(f"{unit.asset.bus}.marginal_price")
        prices = [price, marginal[self.now]] if marginal and unit.name not in self._caps_kw else [price]
        lean = abs(price) * _SUPPLY_PREFERENCE
        return [(min(self.planned(unit, "kw"), upto_kw), min(prices) - lean), (upto_kw, max(prices) + lean)]

    def generator_tiers(self, generator: Runtime, makes_heat: bool) -> Tiers:
        (planned_kw, saving), more = self._loyal(generator, generator.now["price"])
        # Trading does not see a CHP's heat, so its planned output gives way only to a surplus.
        return [(planned_kw, min(saving, 0) if makes_heat else saving), more]

    def market_tiers(self, unit: MarketRuntime) -> tuple[Tiers, float]:
        room_kw, peak_price = inf, 0.0
        if isinstance(unit, GridRuntime) and unit.demand:
            room_kw = self._room_kw(unit)
            peak_price = sum(r.cost.price_per_kw() for r in unit.demand.values() if r.applies) / unit.hours
            if self._on_plan:  # a plan may draw early within the bill's interval, and make up for it later
                room_kw = max(room_kw, self.planned(unit, "kw"))
        price = unit.now["price"]
        tiers = [*self._loyal(unit, unit.now["sell_price"], 0), *self._loyal(unit, price, room_kw)]
        return [*tiers, (inf, price + peak_price)], min(self.planned(unit, "kw"), room_kw)

    def storage_bands(self, unit: StorageRuntime) -> list[Band]:
        asset, least = unit.asset, _LEAST_WORTH * self.dearest
        if isinstance(asset, Battery) and (fuel_price := self._fuel_price()):
            return island_bands(unit, fuel_price)
        worth = self.planned(unit, "worth_per_kwh")
        if isinstance(asset, Battery) and self._keeps_reserve:
            # What is spent must be bought back, so at flat prices the battery does not cycle for nothing.
            worth = max(worth, self._column(f"{asset.bus}.marginal_price").min() / asset.charge_efficiency)
        # Tie-breaks leak into the duals, so a worth of nothing can come out a hair below zero.
        bands = planned_bands(unit, self.planned(unit, "kwh"), max(worth, least) if worth > -least else worth)
        delivered = self._guard.buffer.yields.get(unit.name)
        if self._grid_price is None or not delivered:
            return bands
        # A reserve need only outbid the grid. Any higher, and one store would be drained to fill another.
        enough = self._grid_price + abs(self._grid_price) * PLAN_PREFERENCE + least
        levels_kwh = self._rungs_kwh[unit.name]
        short_price = max(self._short_prices, default=-inf)
        if asset.bus != HYDROGEN:
            return held_back(with_reserve(bands, levels_kwh, self._premiums, enough, enough), short_price)
        # Hydrogen is dear to replace, so it is burnt after the batteries and not made from the grid for this.
        batteries = (other for other in self._holders if isinstance(other.asset, Battery))
        enough = max([enough, *(self.storage_bands(other)[-1].offer for other in batteries)]) * (
            1 + PLAN_PREFERENCE
        )
        burn = delivered / asset.discharge_efficiency
        bands = with_reserve(bands, levels_kwh, self._premiums * burn, -inf, enough * burn)
        return held_back(bands, short_price * (1 + PLAN_PREFERENCE / 2) * burn)

    def _fuel_price(self) -> float:
        """Where a site on its own has a deficit: what a kWh costs from its best generator at full load."""
        if self._grid_price is not None or self.net_load_kw <= 0:
            return 0.0
        generators = (unit for unit in self.committed if isinstance(unit, GeneratorRuntime))
        prices = (unit.full_load_price() for unit in generators if is_electric(unit.bus))
        return min(prices, default=0.0)

    def is_settled(self, offers: dict[str, Offer], unbalanced_kw: float) -> bool:
        """With a grid, the plan's commitment stands while it meets every need and the cap needs no backup."""
        if self._on_plan or self._grid_price is None:
            return self._on_plan
        curves = [curve for offer in offers.values() for curve in offer.curves]
        if unbalanced_kw > NOTICEABLE or sum(map(self.need_cost, curves)) > self.needs.floor * NOTICEABLE:
            return False
        if self._short_prices:
            return False
        capped = (grid for grid in self._grids if grid.demand)
        return all(offers[g.name].curve.kw <= self._room_kw(g) + NOTICEABLE for g in capped)

    def commitment_cost(self, runtime: Runtime, on: int) -> float:
        # A stop commits to a later start, so each bears half of the price.
        switching = abs(on - runtime.running) * runtime.now["start_price"] / 2
        return on * runtime.now["running_price"] + switching / runtime.hours

    def cost(self, unit: Runtime, curve: OfferCurve) -> float:
        if unit.role == "generator":
            return unit.now["price"] * curve.kw
        return self.need_cost(curve) + sum(
            price * (min(max(curve.kw, low), high) - min(max(0, low), high))
            for low, high, price in curve.tiers()
            if abs(price) < self.needs.floor / 10
        )
