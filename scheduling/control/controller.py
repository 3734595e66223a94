"""Follows a plan step by step, as things really turn out."""

import os
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from scheduling.assets.appliance import UNFINISHED
from scheduling.assets.base import HEAT, is_electric
from scheduling.control.engine import Engine
from scheduling.control.market import Device
from scheduling.control.policy import NOTICEABLE, Policy
from scheduling.control.units import Connection, Demand, Holder, Source, Trader, Unit
from scheduling.inputs import Inputs
from scheduling.peak import Buffer
from scheduling.plan import Plan
from scheduling.plant import Assets
from scheduling.state import PlantState

E = lambda k, d: float(os.environ.get(k, d))
# Among choices that are worth the same to within this share, the plan's own wins.
_LOYALTY = 0.01


class Controller(Policy):
    """Follows a schedule and its set-points, takes up forecast errors with the stores, and guards the peak."""

    @classmethod
    def for_plan(cls, plan: Plan, start: PlantState | None = None) -> "Controller":
        """The controller of a plan, from the state that it assumed or from the one that was then found."""
        problem = plan.problem
        return cls(
            problem.assets, plan.courses[0].inputs, start or problem.start, plan.schedule, plan.setpoints
        )

    def __init__(
        self,
        assets: Assets,
        frame: Inputs,
        start: PlantState,
        schedule: pd.DataFrame,
        setpoints: pd.DataFrame,
    ) -> None:
        super().__init__(assets, frame, start)
        self._plan = {
            key: column.tolist() for table in (schedule, setpoints) for key, column in table.items()
        }
        self._buffer, self._error_kw = Buffer.of(assets), 0.0
        self._holders = [unit for unit in self.units if isinstance(unit, Holder)]
        self._grids = [unit for unit in self.units if isinstance(unit, Connection)]
        self._caps = {grid.name: 0.0 for grid in self._grids}
        worths = [
            max(map(abs, values)) for key, values in self._plan.items() if key.endswith(".worth_per_kwh")
        ]
        self._highest = max([0.0, *worths, *(grid.asset.peak_price for grid in self._grids)])
        self._net = np.zeros(len(schedule))
        for unit in self.units:
            if isinstance(unit, Demand) and is_electric(unit.asset.bus):
                self._net += schedule[f"{unit.name}.kw"].to_numpy()
            elif isinstance(unit, Source) and is_electric(unit.asset.bus):
                self._net -= schedule[f"{unit.name}.available_kw"].to_numpy()
        self._expected = self._net.copy()
        for unit in self.units:
            for key, sign in (("shifted_in_kw", -1), ("shifted_out_kw", 1), ("shed_kw", 1)):
                if is_electric(unit.asset.bus):
                    self._expected += sign * np.array(self._plan.get(f"{unit.name}.{key}", 0))
        self._via = np.zeros(len(schedule))
        for unit in self.units:
            if (
                unit.name in self._buffer.yields
                and is_electric(unit.asset.bus)
                or isinstance(unit, Connection)
                or unit.asset.type == "fuel_cell"
            ):
                self._via += schedule[f"{unit.name}.kw"].to_numpy()
        self._drawn = np.minimum(self._via, self._net) if not self.engines else self._via

    def highest_price(self) -> float:
        return self._highest

    def planned(self, unit: Unit, column: str) -> float:
        values = self._plan.get(f"{unit.name}.{column}")
        return float(values[self.now]) if values else 0.0

    def prepare(self, step: int) -> None:
        super().prepare(step)
        timeline = self.frame.timeline
        error = self.net_load_kw - self._expected[step]
        kept = np.exp(-timeline.hours[step] / E("MEM", 2))
        self._error_kw = kept * self._error_kw + (1 - kept) * error
        for grid in self._grids:
            cap = max(self.planned(grid, "import_cap_kw"), grid.peak_kw)
            if grid.asset.peak_price and E("FADE", 6):
                ahead = timeline.elapsed_hours[step:-1] - timeline.elapsed_hours[step]
                net = self._drawn[step:] + self._error_kw * np.exp(-ahead / E("FADE", 6))
                net[0] = self._drawn[step] + error
                energy = self._buffer.energy_kwh({unit.name: unit.level for unit in self._holders})
                cap = self._buffer.least_cap_kw(net, timeline.hours[step:], energy * E("EN", 1), cap)
            self._caps[grid.name] = cap
        prices = [grid.now["price"] for grid in self._grids if grid.now["high"] > 0]
        self._grid_price = min(prices, default=None)
        self._off_plan = abs(error) > NOTICEABLE or any(
            abs(h.level - h.kw_to_reach(self.planned(h, "kwh")) * 0 - h.level) > 1 for h in self._holders
        )
        self._fuel_worth = 0.0
        if not prices and self.net_load_kw > 0 and self._off_plan:
            self._fuel_worth = min(
                (
                    e.now["price"] + e.now["running_price"] / (e.asset.rated_kw or inf)
                    for e in self.engines
                    if e.asset.bus != HEAT
                ),
                default=0.0,
            )

    def _loyal(self, price: float, planned_kw: float, upto: float = inf) -> list[tuple[float, float]]:
        lean = abs(price) * _LOYALTY * E("LG", 0.1)
        return [(min(planned_kw, upto), price - lean), (upto, price + lean)]

    def engine_tiers(self, engine: Engine) -> list[tuple[float, float]]:
        price, planned = engine.now["price"], self.planned(engine, "kw")
        if engine.asset.heat_ratio:
            return [(planned, 0.0), (inf, price)]
        return self._loyal(price, planned)

    def device(self, unit: Unit) -> Device:
        plan = lambda column: self.planned(unit, column)
        if isinstance(unit, Demand):
            if unit.asset.type == "appliance":
                return unit.device(self.needs, plan("kw"))
            return unit.device(self.needs, plan("shifted_in_kw"), plan("shifted_out_kw"), plan("shed_kw"))
        if isinstance(unit, Source):
            return unit.device(self.needs, plan("available_kw") - plan("kw"))
        if isinstance(unit, Holder):
            return self._holder(unit)
        assert isinstance(unit, Trader)
        room, peak_price = inf, 0.0
        if isinstance(unit, Connection) and unit.asset.peak_price:
            room, peak_price = unit.room_kw(self._caps[unit.name]), unit.asset.peak_price / unit.hours
        tiers = self._loyal(unit.now["sell_price"], plan("kw"), 0) + self._loyal(
            unit.now["price"], plan("kw"), room
        )
        return unit.device([*tiers, (inf, unit.now["price"] + peak_price)], min(plan("kw"), room))

    def _holder(self, unit: Holder) -> Device:
        asset, worth = unit.asset, self.planned(unit, "worth_per_kwh")
        level, reserve = self.planned(unit, "kwh"), self.planned(unit, "reserve_kwh")
        lean = abs(worth) * E("LOY", _LOYALTY) + 1e-6 * self.dearest

        def band(down_to: float, worth: float) -> tuple[float, float, float]:
            return (
                down_to,
                worth * asset.charge_efficiency,
                worth / asset.discharge_efficiency + unit.now["wear"],
            )

        bands = [
            band(max(level, reserve), max(worth - lean, min(worth, 0) + 1e-7 * self.dearest)),
            band(reserve, worth + lean),
        ]
        if self._fuel_worth and asset.type == "battery" and E("FW", 1):
            base = (self._fuel_worth - unit.now["wear"]) * asset.discharge_efficiency
            n = 4
            bands = [
                band(
                    unit.capacity * (1 - (i + 1) / n),
                    base * E("FW", 1) * (1 + E("SL", 0.1) * (2 * (i + 0.5) / n - 1)),
                )
                for i in range(n)
            ]
        _, bid, offer = bands[-1]
        if self._grid_price is not None and is_electric(asset.bus):
            above_grid = self._grid_price + abs(self._grid_price) * _LOYALTY + 1e-6 * self.dearest
            bid, offer = max(bid, above_grid), max(offer, above_grid)
        elif self._grid_price is not None and self._buffer.yields.get(unit.name):
            offer = max(offer, self._grid_price * 1.01 * self._buffer.yields[unit.name])
        return unit.device(self.needs, [*bands, (0, bid, offer)], self.planned(unit, "kw"))

    def is_settled(self, parts: dict[str, Any], unbalanced_kw: float) -> bool:
        """The plan's commitment stands while it meets every need, unless the site is on its own and off plan."""
        devices = [part for part in parts.values() if isinstance(part, Device)]
        if unbalanced_kw > NOTICEABLE or sum(map(self.need_cost, devices)) > self.needs.floor * NOTICEABLE:
            return False
        if any(
            parts[g.name].kw > g.room_kw(self._caps[g.name]) + NOTICEABLE
            for g in self._grids
            if g.asset.peak_price
        ):
            return False
        return not self._off_plan or self._grid_price is not None

    def commitment_cost(self, engine: Engine, on: int) -> float:
        # A stop commits to a later start.
        return (
            engine.standing_cost(on)
            + E("STOP", 0) * max(engine.running - on, 0) * engine.now["start_price"] / engine.hours
        )

    def cost(self, unit: Unit, device: Device) -> float:
        if isinstance(unit, Engine):
            return unit.now["price"] * device.kw
        return self.need_cost(device) + sum(
            price * (min(max(device.kw, low), high) - min(max(0, low), high))
            for low, high, price in device.tiers()
            if abs(price) < self.needs.floor / 10
        )
