"""Simple rules that need no forecast and no solver: the backtest's baselines, and the plan of last resort."""

from math import inf
from typing import Literal

from scheduling.assets.base import HYDROGEN, is_electric
from scheduling.control.dispatcher import Dispatcher
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.offers import OfferCurve, Tiers
from scheduling.formulation.runtime import Band, MarketRuntime, Runtime, StorageRuntime
from scheduling.plans.plant import Assets

RuleName = Literal["no_storage", "rule", "peak_rule"]
RULES: tuple[RuleName, ...] = ("no_storage", "rule", "peak_rule")

# A rule is an order of merit. Each rank is a power of ten of the step's highest price, far enough from the
# next that no efficiency swaps them. Whatever is bought ranks by its price, from _BUY up to 0.
_SELL, _FILL_TANK, _FILL_BATTERY, _DRAIN_BATTERY, _DRAIN_TANK, _BUY = -14, -12, -10, -8, -6, -4
_REFILL, _SHAVE_BATTERY, _SHAVE_TANK, _RAISE_PEAK = 0.5, 1.5, 2.5, 4.5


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
        # Whether an electrolyser or a fuel cell runs goes by the order of merit, as no money tells.
        self._commits_by_rank = any(runtime.role == "branch" for runtime in self.committed)
        self.shaves_peak = name == "peak_rule" and any(
            isinstance(runtime, MarketRuntime) and runtime.meters_peak for runtime in self.runtimes
        )

    def _price(self, rank: float) -> float:
        return float(self.dearest * 10.0**rank)

    def _bought(self, runtime: Runtime) -> float:
        return max(runtime.now["price"], self._price(_BUY))

    def generator_tiers(self, generator: Runtime, makes_heat: bool) -> Tiers:
        return [(inf, self._bought(generator))]

    def market_tiers(self, market: MarketRuntime) -> tuple[Tiers, float]:
        selling = market.now["sell_price"] if market.now["sell_price"] < 0 else self._price(_SELL)
        room_kw = market.room_kw(0) if self.shaves_peak else inf
        return [(0, selling), (room_kw, self._bought(market)), (inf, self._price(_RAISE_PEAK))], 0

    def storage_bands(self, storage: StorageRuntime) -> list[Band]:
        price = self._price
        if not self.stores:
            return []
        if storage.bus == HYDROGEN:
            return [Band(0, price(_FILL_TANK), price(_SHAVE_TANK if self.shaves_peak else _DRAIN_TANK))]
        kept = storage.capacity / 2 if self.shaves_peak and is_electric(storage.bus) else 0
        return [
            Band(kept, price(_FILL_BATTERY), price(_DRAIN_BATTERY)),
            Band(0, price(_REFILL), price(_SHAVE_BATTERY)),
        ]

    def commitment_cost(self, runtime: Runtime, on: int) -> float:
        return super().commitment_cost(runtime, on) if runtime.role == "generator" else 0.0

    def cost(self, runtime: Runtime, curve: OfferCurve) -> float:
        is_paid = runtime.role in ("generator", "market")
        cost = runtime.now["price"] * max(curve.kw, 0) if is_paid else self.need_cost(curve)
        if self._commits_by_rank:
            ranked = (
                (low, high, price) for low, high, price in curve.tiers() if 0 < price < self._price(_BUY)
            )
            cost += sum(
                price * (min(max(curve.kw, low), high) - min(max(0, low), high))
                for low, high, price in ranked
            )
        return cost
