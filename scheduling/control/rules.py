"""Simple rules that need no forecast and no solver: the backtest's baselines, and the plan of last resort."""

from math import inf
from typing import Literal

import numpy as np

from scheduling.assets import Appliance, Ev
from scheduling.assets.base import HEAT, HYDROGEN
from scheduling.control.dispatcher import Dispatcher
from scheduling.control.engine import GeneratorRuntime
from scheduling.control.merit_order import OfferCurve
from scheduling.control.units import (
    GridRuntime,
    LoadRuntime,
    MarketRuntime,
    RenewableRuntime,
    Runtime,
    StorageRuntime,
)
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.core.windows import overlap
from scheduling.plans.plant import Assets

RuleName = Literal["no_storage", "rule", "peak_rule"]
RULES: tuple[RuleName, ...] = ("no_storage", "rule", "peak_rule")

# A rule is an order of merit. Each rank is a power of ten of the step's highest price, far enough from the
# next that no efficiency swaps them. Whatever is bought ranks by its price, from _BUY up to 0.
_SELL, _FILL_TANK, _FILL_BATTERY, _DRAIN_BATTERY, _DRAIN_TANK, _BUY = -14, -12, -10, -8, -6, -4
_REFILL, _GUARD_BATTERY, _GUARD_TANK, _RAISE_PEAK = 0.5, 1.5, 2.5, 4.5


class Rule(Dispatcher):
    """The cheapest supply covers a deficit, vehicles charge on arrival, and no load shifts.

    - `no_storage` leaves the stores idle.
    - `rule` fills batteries and then tanks from any surplus, and drains them in that order.
    - `peak_rule` keeps half of each battery and all hydrogen to hold the import to the month's peak so far,
      and refills that half from below the peak. With no grid it is `rule`.
    """

    def __init__(self, name: RuleName, assets: Assets, frame: Inputs, start: PlantState) -> None:
        super().__init__(assets, frame, start)
        self.stores = name != "no_storage"
        self.guards = name == "peak_rule" and any(isinstance(unit, GridRuntime) for unit in self.units)
        self._appliance_kw = {
            key: self._at_once(key, a) for key, a in assets.items() if isinstance(a, Appliance)
        }

    def _at_once(self, name: str, appliance: Appliance) -> np.ndarray:
        """An appliance's draw when it starts as soon as each window opens."""
        timeline, share = self.frame.timeline, np.zeros(len(self.frame.timeline))
        for window, _, hours in appliance.runs(name, timeline, self.start):
            edges = timeline.elapsed_hours[window.steps.start : window.steps.stop + 1]
            share[window.steps] += overlap(edges, max(window.opens, 0), max(window.opens, 0) + hours)
        return share * appliance.units * appliance.power_kw

    def _price(self, rank: float) -> float:
        return float(self.dearest * 10.0**rank)

    def _bought(self, unit: Runtime) -> float:
        return max(unit.now["price"], self._price(_BUY))

    def engine_tiers(self, engine: GeneratorRuntime) -> list[tuple[float, float]]:
        return [(inf, self._bought(engine))]

    def device(self, unit: Runtime) -> OfferCurve:
        if isinstance(unit, LoadRuntime):
            return unit.device(
                self.needs, self._appliance_kw[unit.name][self.now] if unit.name in self._appliance_kw else 0
            )
        if isinstance(unit, RenewableRuntime):
            return unit.device(self.needs)
        if isinstance(unit, StorageRuntime):
            return self._holder(unit)
        assert isinstance(unit, MarketRuntime)
        selling = unit.now["sell_price"] if unit.now["sell_price"] < 0 else self._price(_SELL)
        room = unit.room_kw(0) if self.guards and isinstance(unit, GridRuntime) else inf
        return unit.device([(0, selling), (room, self._bought(unit)), (inf, self._price(_RAISE_PEAK))])

    def _holder(self, unit: StorageRuntime) -> OfferCurve:
        asset, price = unit.asset, self._price
        if isinstance(asset, Ev):
            target = unit.capacity if asset.target_kwh is None else asset.count * asset.target_kwh
            low = min(max(unit.kw_to_reach(target), -unit.charge_kw), 0)
            return OfferCurve(asset.bus, low, 0, [(0, self.needs.vehicles)], low)
        if not self.stores:
            return OfferCurve(asset.bus, 0, 0, [])
        if asset.bus == HYDROGEN:
            return unit.device(
                self.needs, [(0, price(_FILL_TANK), price(_GUARD_TANK if self.guards else _DRAIN_TANK))]
            )
        kept = unit.capacity / 2 if self.guards and asset.bus != HEAT else 0
        bands = [
            (kept, price(_FILL_BATTERY), price(_DRAIN_BATTERY)),
            (0, price(_REFILL), price(_GUARD_BATTERY)),
        ]
        return unit.device(self.needs, bands)

    def cost(self, unit: Runtime, device: OfferCurve) -> float:
        if isinstance(unit, GeneratorRuntime | MarketRuntime):
            return unit.now["price"] * max(device.kw, 0)
        return self.need_cost(device)
