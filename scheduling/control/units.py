"""Each kind of asset as it runs: what it remembers, what it can do in a step, and what it then reports."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import numpy as np

from scheduling.assets import Appliance, Converter, Ev, Grid, Link, Load, Store
from scheduling.assets.base import UNSERVED
from scheduling.assets.ev import BELOW_TARGET
from scheduling.assets.load import SPILT
from scheduling.assets.storage import BELOW_FLOOR, Storage
from scheduling.control.merit_order import Branch, OfferCurve
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState


class ValueOfLostLoad(NamedTuple):
    """Prices that stand for what comes before cost, each far above the last."""

    floor: float
    vehicles: float
    load: float
    balance: float


@dataclass
class Result:
    """An asset's columns for one step, and the kWh that it left unmet, by reason."""

    columns: dict[str, float]
    unmet: dict[str, float] = field(default_factory=dict)


class Runtime:
    """An asset at work. `now` holds the present step's values of what `conditions` gives."""

    def __init__(self, name: str, asset: Any, inputs: Inputs, start: PlantState) -> None:
        self.name, self.asset, self.timeline = name, asset, inputs.timeline
        self.now: dict[str, float] = {}
        self.step, self.hours = 0, 0.0

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        """What it faces at each step. Each step's values come from that step's readings alone."""
        return {}

    def begin(self, step: int, now: dict[str, float]) -> None:
        """Takes in the present step."""
        self.step, self.hours, self.now = step, float(self.timeline.hours[step]), now

    def end(self, parts: Any) -> Result:
        """Takes in what its device or pipes did."""
        return Result({"kw": parts.kw})


class LoadRuntime(Runtime):
    """A load or an appliance."""

    asset: Load | Appliance

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        if isinstance(self.asset, Appliance):
            return {}
        shed_price = inputs.of(self.asset.shed.price if self.asset.shed else 0)
        demand = self.asset.units * self.asset.demand_kw(inputs)
        return {"demand": demand, "sheddable": self.asset.sheddable_kw(inputs), "price": shed_price}

    def device(
        self, needs: ValueOfLostLoad, added_kw: float, moved_out_kw: float = 0, shed_kw: float | None = None
    ) -> OfferCurve:
        """`added_kw` is shifted in, or an appliance's draw. With no `shed_kw`, shedding comes last."""
        demand = self.now.get("demand", 0.0)
        self._moved = (added_kw, min(moved_out_kw, max(demand, 0)))
        self._wanted = wanted = demand + self._moved[0] - self._moved[1]
        self._sheddable = min(self.now.get("sheddable", 0.0), max(wanted, 0))
        price = needs.floor / 10 if shed_kw is None else self.now.get("price", 0.0)
        tiers = [(-wanted, -needs.balance / 100), (self._sheddable - wanted, price), (inf, needs.load)]
        return OfferCurve(
            self.asset.bus,
            min(-wanted, 0),
            max(-wanted, 0),
            tiers,
            min(shed_kw or 0, self._sheddable) - wanted,
        )

    def end(self, parts: OfferCurve) -> Result:
        lacking = self._wanted + parts.kw
        shed = min(max(lacking, 0), self._sheddable)
        columns = {"kw": -parts.kw}
        if isinstance(self.asset, Load) and self.asset.shift:
            columns |= {"shifted_in_kw": self._moved[0], "shifted_out_kw": self._moved[1]}
        if isinstance(self.asset, Load) and self.asset.shed:
            columns["shed_kw"] = shed
        return Result(columns, {UNSERVED: (lacking - shed) * self.hours, SPILT: -lacking * self.hours})


class RenewableRuntime(Runtime):
    """PV or wind."""

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        return {"available": self.asset.units * self.asset.available_kw(inputs)}

    def device(self, needs: ValueOfLostLoad, curtailed_kw: float = 0) -> OfferCurve:
        """Free to curtail, except for a standby draw."""
        available = self.now["available"]
        kw = max(available - curtailed_kw, min(available, 0))
        return OfferCurve(
            self.asset.bus, min(available, 0), max(available, 0), [(0, needs.load), (inf, 0.0)], kw
        )

    def end(self, parts: OfferCurve) -> Result:
        available = self.now["available"]
        return Result(
            {"kw": parts.kw, "available_kw": available}, {UNSERVED: (parts.kw - available) * self.hours}
        )


class StorageRuntime(Runtime):
    """A store or a fleet. `level` is what it would hold at the step's end if it stood idle."""

    asset: Storage

    def __init__(self, name: str, asset: Store | Ev, inputs: Inputs, start: PlantState) -> None:
        super().__init__(name, asset, inputs, start)
        self.sessions = asset.sessions(name, inputs, start) if isinstance(asset, Ev) else None
        self.level = asset.start_kwh(name, start) if isinstance(asset, Store) else 0.0
        count = asset.count if isinstance(asset, Ev) else asset.units
        self.capacity, self.floor, self.due = count * asset.capacity_kwh, count * asset.min_kwh, 0.0
        self.charge_kw, self.discharge_kw = asset.total(asset.charge_kw), asset.total(asset.discharge_kw)
        self.present = True

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        return {"wear": inputs.of(self.asset.wear_price)}

    def begin(self, step: int, now: dict[str, float]) -> None:
        super().begin(step, now)
        if sessions := self.sessions:
            self.level = (
                self.level if np.isnan(sessions.arrival_kwh[step]) else float(sessions.arrival_kwh[step])
            )
            self.charge_kw, self.discharge_kw = (
                float(sessions.charge_kw[step]),
                float(sessions.discharge_kw[step]),
            )
            self.present, self.due = bool(sessions.plugged[step]), float(sessions.due_kwh[step])
        self.level *= (1 - self.asset.loss_per_hour) ** self.hours

    def kw_to_reach(self, level: float) -> float:
        """The supply that ends the step at `level`."""
        drop = (self.level - level) / self.hours
        return drop * self.asset.discharge_efficiency if drop > 0 else drop / self.asset.charge_efficiency

    def device(
        self, needs: ValueOfLostLoad, bands: Sequence[tuple[float, float, float]], kw: float = 0
    ) -> OfferCurve:
        """`bands` are (down to this level, its bid to charge, its offer to discharge), from full to empty."""
        kept = max(self.floor, self.due)
        bands = [(max(level, kept), bid, offer) for level, bid, offer in bands]
        bands += [(self.due, needs.floor, needs.floor), (0, needs.vehicles, needs.vehicles)]
        tiers = [(min(self.kw_to_reach(level), 0), bid) for level, bid, _ in bands]
        tiers += [(self.kw_to_reach(level), offer) for level, _, offer in bands]
        low, high = (
            max(self.kw_to_reach(self.capacity), -self.charge_kw),
            min(self.kw_to_reach(0), self.discharge_kw),
        )
        return OfferCurve(self.asset.bus, min(low, 0), high, tiers, kw)

    def end(self, parts: OfferCurve) -> Result:
        kw, asset = parts.kw, self.asset
        self.level -= self.hours * (
            kw / asset.discharge_efficiency if kw > 0 else kw * asset.charge_efficiency
        )
        self.level = min(max(self.level, 0), self.capacity)
        leaves = bool(self.sessions and self.sessions.leaves[self.step])
        unmet = {
            BELOW_FLOOR: (self.floor - self.level) * self.present,
            BELOW_TARGET: (self.due - self.level) * leaves,
        }
        return Result({"kw": kw, "kwh": self.level}, unmet)


class MarketRuntime(Runtime):
    """A hydrogen market."""

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        price, most = self.asset.terms(self.asset.buy_price_per_kg, inputs)
        sell_price, most_sold = self.asset.terms(self.asset.sell_price_per_kg, inputs)
        lines = max(self.asset.units, 1)
        return {"price": price, "high": most * lines, "sell_price": sell_price, "low": -most_sold * lines}

    def device(self, tiers: list[tuple[float, float]], kw: float = 0) -> OfferCurve:
        """Within its limits, at the prices that the policy puts on it."""
        return OfferCurve(self.asset.bus, self.now["low"], self.now["high"], tiers, kw)


class GridRuntime(MarketRuntime):
    """A grid connection, which remembers the month's peak."""

    asset: Grid

    def __init__(self, name: str, asset: Grid, inputs: Inputs, start: PlantState) -> None:
        super().__init__(name, asset, inputs, start)
        self.peak_kw, self._intervals = asset.start_peak_kw(name, start), asset.intervals(self.timeline)
        self._interval_kwh = self._interval_hours = 0.0

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        grid, lines = self.asset, self.asset.units or np.nan
        high, sold = (
            np.nan_to_num(inputs.limit(kw) * lines, posinf=inf) for kw in (grid.import_kw, grid.export_kw)
        )
        return {
            "price": grid.import_price(inputs),
            "emission": inputs.of(grid.emission_kg_per_kwh),
            "high": high,
            "sell_price": inputs.of(grid.sell_price),
            "low": -sold,
        }

    def begin(self, step: int, now: dict[str, float]) -> None:
        super().begin(step, now)
        if step and self._intervals[step] != self._intervals[step - 1]:
            self.peak_kw = max(self.peak_kw, self._interval_kwh / self._interval_hours)
            self._interval_kwh = self._interval_hours = 0.0
        if step and self.timeline.months[step] != self.timeline.months[step - 1]:
            self.peak_kw = 0.0
        self._interval_hours += self.hours

    def room_kw(self, cap_kw: float) -> float:
        """The import that keeps the bill's interval so far within the cap, or the month's peak."""
        return max((max(cap_kw, self.peak_kw) * self._interval_hours - self._interval_kwh) / self.hours, 0)

    def end(self, parts: OfferCurve) -> Result:
        self._interval_kwh += max(parts.kw, 0) * self.hours
        return super().end(parts)


class BranchRuntime(Runtime):
    """A converter, or a link between two forms of energy."""

    asset: Converter | Link

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        return {"gain": self.asset.gain(inputs)} if isinstance(self.asset, Link) else {}

    def branches(self, kw: float = 0) -> list[Branch]:
        """Its pipes, set to give `kw` as its column counts it."""
        asset, rated = self.asset, self.asset.total(self.asset.rated_kw)
        if isinstance(asset, Converter):
            (near, far), gain = asset.between, asset.efficiency
            inward = Branch(far, near, gain, rated / gain, max(kw, 0) / gain)
            inward.opposite = Branch(near, far, gain, rated / gain, max(-kw, 0), opposite=inward)
            return [inward, inward.opposite]
        gain = self.now.get("gain", 1.0)
        per_kw = 1 if asset.consumes else 1 / gain
        return [Branch(*asset.ends(), gain, rated * per_kw, kw * per_kw, getattr(asset, "green_only", False))]

    def end(self, parts: list[Branch]) -> Result:
        taken, given = parts[0].kw, parts[0].kw * parts[0].gain
        if isinstance(self.asset, Converter):
            return Result({"kw": given - parts[1].kw, "far_kw": parts[1].kw * parts[1].gain - taken})
        kw, other = (taken, given) if self.asset.consumes else (given, taken)
        return Result({"kw": kw, self.asset.other_column: other})
