"""Runs the plant one step at a time. A policy says what things are worth; the market does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from scheduling.assets import Appliance, Asset, Converter, Generator, Grid, HydrogenMarket, Link, Load
from scheduling.assets.base import HEAT, is_electric
from scheduling.assets.renewable import Renewable
from scheduling.assets.storage import Storage
from scheduling.control.chore import ApplianceRuntime
from scheduling.control.engine import GeneratorRuntime
from scheduling.control.merit_order import Branch, MeritOrder, OfferCurve, find_routes
from scheduling.control.units import (
    BranchRuntime,
    GridRuntime,
    LoadRuntime,
    MarketRuntime,
    RenewableRuntime,
    Runtime,
    StorageRuntime,
    ValueOfLostLoad,
)
from scheduling.core.errors import PlanInputError
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Shortfall
from scheduling.core.state import PlantState
from scheduling.plans.end_state import state_after
from scheduling.plans.plant import Assets, require_values

NOTICEABLE = 1e-6
Commitment = tuple[int, ...]  # how many units of each generator run


@dataclass
class _Trial:
    """The step as it would go under one commitment."""

    commitment: Commitment
    parts: dict[str, Any]
    merit_order: MeritOrder
    unbalanced_kw: float
    cost: float


class Dispatcher(ABC):
    """Sees the present step's readings and nothing later. `frame` gives the timeline and the site's place."""

    def __init__(self, assets: Assets, frame: Inputs, start: PlantState) -> None:
        self.assets, self.start = assets, start
        self.frame = Inputs(frame.timeline, place=frame.place)
        self.units: list[Runtime] = [
            _unit_type(asset)(name, asset, replace(frame, uncertainty=0), start)
            for name, asset in assets.items()
        ]
        self.engines = [unit for unit in self.units if isinstance(unit, GeneratorRuntime)]
        self._routes = find_routes(
            [branch for unit in self.units if isinstance(unit, BranchRuntime) for branch in unit.branches()]
        )
        self._rows: list[dict[str, float]] = []
        self.shortfalls: list[Shortfall] = []

    def step(self, readings: Mapping[str, float]) -> dict[str, float]:
        """Runs the next step on each series' present value, and returns its row of `realised.csv`."""
        self.run(pd.DataFrame([dict(readings)]))
        return dict(self._rows[-1])

    def run(self, measured: pd.DataFrame | Inputs) -> None:
        """Runs a further step for each row of `measured`, which has a column for each series."""
        if isinstance(measured, pd.DataFrame):
            first, stop = len(self._rows), len(self._rows) + len(measured)
            if stop > len(self.frame.timeline):
                raise PlanInputError("The plan has run out. Make the next one, and a new controller for it.")
            measured = replace(self.frame.part(first, stop), series=measured)
        require_values({f"assets.{name}": asset for name, asset in self.assets.items()}, measured)
        conditions = [
            {key: row.tolist() for key, row in unit.conditions(measured).items()} for unit in self.units
        ]
        for index in range(len(measured.timeline)):
            for unit, known in zip(self.units, conditions, strict=True):
                unit.begin(len(self._rows), {key: values[index] for key, values in known.items()})
            self._finish(self._choose())

    @property
    def table(self) -> pd.DataFrame:
        """What the plant has done so far, with the columns of a schedule."""
        return pd.DataFrame(self._rows, self.frame.timeline.times[: len(self._rows)], dtype=float)

    @property
    def state(self) -> PlantState:
        """The plant now, for the next plan to start from."""
        return state_after(self.assets, self.frame.part(0, len(self._rows)), self.start, self.table)

    def _choose(self) -> _Trial:
        units = self.units
        # Needs are priced above anything that is really paid, whatever the currency.
        self.dearest = max(
            self.highest_price(), *(abs(v) for u in units for k, v in u.now.items() if "price" in k), 1e-6
        )
        self.needs = ValueOfLostLoad(*(self.dearest * 10.0**power for power in (7, 9, 11, 15)))
        self.net_load_kw = sum(
            unit.now.get("demand", 0) - unit.now.get("available", 0)
            for unit in units
            if is_electric(unit.asset.bus)
        )
        self.prepare(len(self._rows))
        for may_trip in (False, True):
            best = self._search(may_trip)
            if best and best.unbalanced_kw < NOTICEABLE:
                break
        assert best is not None  # with every generator tripped, there is always a trial
        return best

    def _search(self, may_trip: bool) -> _Trial | None:
        """Starts or stops a unit, or swaps two, for as long as that helps."""
        allowed = [
            [
                on
                for on in (range(e.asset.units + 1) if e.asset.switches else [e.asset.units])
                if e.range_kw(on, may_trip)
            ]
            for e in self.engines
        ]
        if not all(allowed):
            return None
        wanted = [self.preferred_units(engine) for engine in self.engines]
        nearest = tuple(
            min(counts, key=lambda on: abs(on - aim)) for counts, aim in zip(allowed, wanted, strict=True)
        )
        best, tried = self._try(nearest, may_trip), {nearest}
        while not self.is_settled(best.parts, best.unbalanced_kw):
            others = [other for other in _neighbours(best.commitment, allowed) if other not in tried]
            tried.update(others)
            better = min([best, *(self._try(other, may_trip) for other in others)], key=_rank)
            if better is best:
                break
            best = better
        return best

    def _try(self, commitment: Commitment, may_trip: bool) -> _Trial:
        parts: dict[str, Any] = {}
        devices: dict[Runtime, OfferCurve] = {}
        branches: list[Branch] = []
        running = dict(zip(self.engines, commitment, strict=True))
        for unit in self.units:
            if isinstance(unit, BranchRuntime):
                parts[unit.name] = unit.branches(self.planned(unit, "kw"))
                branches += parts[unit.name]
            elif isinstance(unit, GeneratorRuntime):
                low, high = unit.range_kw(running[unit], may_trip) or (0, 0)
                devices[unit] = OfferCurve(
                    unit.asset.bus, low, high, self.engine_tiers(unit), self.planned(unit, "kw")
                )
                devices[unit].heat_ratio = unit.asset.heat_ratio
                parts[unit.name] = (devices[unit], running[unit])
            else:
                parts[unit.name] = devices[unit] = self.device(unit)
        merit_order = MeritOrder(
            list(devices.values()), branches, self._routes, max(-self.net_load_kw, 0), self.needs.balance
        )
        unbalanced_kw = 0.0 if self.stands(merit_order) else merit_order.clear()
        cost = sum(self.cost(unit, device) for unit, device in devices.items())
        cost += sum(self.commitment_cost(engine, on) for engine, on in running.items())
        cost += sum(self.needs.load * max(engine.must_run - on, 0) for engine, on in running.items())
        return _Trial(commitment, parts, merit_order, unbalanced_kw, cost)

    def _finish(self, trial: _Trial) -> None:
        row, step = dict[str, float](), len(self._rows)
        for unit in self.units:
            result = unit.end(trial.parts[unit.name])
            row |= {
                f"{unit.name}.{key}": value if abs(value) > 1e-9 else 0.0
                for key, value in result.columns.items()
            }
            self.shortfalls += [
                Shortfall(self.frame.timeline.times[step], unit.name, kwh, reason)
                for reason, kwh in result.unmet.items()
                if kwh > NOTICEABLE
            ]
        if hasattr(trial.merit_order, "vent"):
            row[f"{HEAT}.vented_kw"] = -trial.merit_order.vent.kw
        self._rows.append(row)

    def need_cost(self, device: OfferCurve) -> float:
        """The part of a device's cost that stands for needs left unmet."""
        return sum(
            price * max(min(device.kw, high) - low, 0)
            if price > 0
            else -price * max(high - max(device.kw, low), 0)
            for low, high, price in device.tiers()
            if abs(price) >= self.needs.floor / 10
        )

    def highest_price(self) -> float:
        """The highest price that the policy puts on anything, beyond the step's own."""
        return 0.0

    def prepare(self, step: int) -> None:
        """Works out what holds for the whole step, whichever generators run."""
        self.now = step

    def planned(self, unit: Runtime, column: str) -> float:
        """Where an asset is set before the trading begins."""
        return 0.0

    def stands(self, merit_order: MeritOrder) -> bool:
        """Whether things are right as they were first set, with no trading."""
        return False

    def preferred_units(self, engine: GeneratorRuntime) -> int:
        """How many units of a generator to try first."""
        return round(self.planned(engine, "on"))

    def is_settled(self, parts: dict[str, Any], unbalanced_kw: float) -> bool:
        """Whether a trial is good enough to try no other commitment."""
        return False

    def commitment_cost(self, engine: GeneratorRuntime, on: int) -> float:
        """For an hour, of having `on` units running."""
        return engine.standing_cost(on)

    @abstractmethod
    def engine_tiers(self, engine: GeneratorRuntime) -> list[tuple[float, float]]:
        """The prices of a generator's output."""

    @abstractmethod
    def device(self, unit: Runtime) -> OfferCurve:
        """Any asset other than a generator or a link, with the policy's prices on it."""

    @abstractmethod
    def cost(self, unit: Runtime, device: OfferCurve) -> float:
        """For an hour, of where a device has ended up: what commitments are compared by."""


def _unit_type(asset: Asset) -> type[Runtime]:
    kinds = (
        (Generator, GeneratorRuntime),
        (Appliance, ApplianceRuntime),
        (Load, LoadRuntime),
        (Storage, StorageRuntime),
        (Grid, GridRuntime),
        (HydrogenMarket, MarketRuntime),
        (Converter | Link, BranchRuntime),
        (Renewable, RenewableRuntime),
    )
    for kind, unit in kinds:
        if isinstance(asset, kind):
            return unit
    raise PlanInputError(f"The controller cannot run a {asset.type}. Leave it out, or use morrow schedule.")


def _rank(trial: _Trial) -> tuple[float, float]:
    return round(trial.unbalanced_kw, 6), trial.cost


def _neighbours(commitment: Commitment, allowed: list[list[int]]) -> Iterator[Commitment]:
    moves = [
        (place, counts[index])
        for place, counts in enumerate(allowed)
        for index in (counts.index(commitment[place]) - 1, counts.index(commitment[place]) + 1)
        if 0 <= index < len(counts)
    ]
    for first, up in moves:
        changed = (*commitment[:first], up, *commitment[first + 1 :])
        yield changed
        for second, down in moves:
            if second != first and up > commitment[first] and down < commitment[second]:
                yield (*changed[:second], down, *changed[second + 1 :])
