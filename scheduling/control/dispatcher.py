"""Runs the plant one step at a time. A policy says what things are worth; the merit order does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import pandas as pd

from scheduling.assets.base import is_electric
from scheduling.control.green_rule import GreenRule
from scheduling.control.merit_order import MeritOrder, find_routes
from scheduling.control.step_parts import StepParts
from scheduling.core.errors import PlanInputError
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Shortfall
from scheduling.core.state import PlantState
from scheduling.formulation.offers import Offer, OfferCurve, Tiers
from scheduling.formulation.runtime import Band, MarketRuntime, Runtime, StorageRuntime, ValueOfLostLoad
from scheduling.plans.end_state import state_after
from scheduling.plans.plant import Assets, require_values

NOTICEABLE = 1e-6
_MOST_TURNS = 10  # of clearing again, after which what still breaks a rule stands idle
Commitment = tuple[int, ...]  # how many units run, of each runtime that commits


@dataclass
class Trial:
    """The step as it would go under one commitment."""

    commitment: Commitment
    offers: dict[str, Offer]
    merit_order: MeritOrder
    unbalanced_kw: float
    cost: float


class Dispatcher(ABC):
    """Sees the present step's readings and nothing later. `frame` gives the timeline and the site's place.

    A subclass is the `Policy` that the assets' runtimes ask for their prices.
    """

    follows_plan = on_plan = False

    def __init__(self, assets: Assets, frame: Inputs, start: PlantState) -> None:
        self.assets, self.start = assets, start
        self.frame = Inputs(frame.timeline, place=frame.place)
        self.runtimes = [asset.runtime(name, self.frame, start) for name, asset in assets.items()]
        self.committed = [runtime for runtime in self.runtimes if runtime.commits]
        self._barred = [runtime for runtime in self.runtimes if any(runtime.asset.barred_grid_flows)]
        self._green = GreenRule(assets, self.runtimes)
        self._routes = find_routes([branch for runtime in self.runtimes for branch in runtime.branches()])
        self._rows: list[dict[str, float]] = []
        self._measured: set[Runtime] = set()
        self.shortfalls: list[Shortfall] = []
        self.may_trip = False

    def step(self, readings: Mapping[str, float], state: PlantState | None = None) -> dict[str, float]:
        """Runs the next step, and returns its row of `realised.csv`.

        Parameters
        ----------
        readings
            Each series' present value, in the unit of the key that names it (kW for powers).
        state
            What was measured as the step begins. Each value that it gives, such as a state of charge or the
            month's peak, takes the place of the controller's own.

        Examples
        --------
        The plan stores 4 kWh for the dear hour, but only 3 are found there.

        >>> import pandas as pd, scheduling
        >>> times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
        >>> assets = {
        ...     "house": {"type": "load", "power_kw": "demand"},
        ...     "grid": {"type": "grid", "buy_price": [0.1, 0.5]},
        ...     "battery": {"type": "battery", "capacity_kwh": 10, "initial_kwh": 0,
        ...                 "charge_efficiency": 0.8, "discharge_efficiency": 1},
        ... }
        >>> plan = scheduling.optimise(assets, pd.DataFrame({"demand": [1, 4]}, times))
        >>> controller = scheduling.Controller.for_plan(plan)
        >>> round(controller.step({"demand": 1})["battery.kwh"], 6)
        4.0
        >>> measured = scheduling.PlantState(levels_kwh={"battery": 3})
        >>> round(controller.step({"demand": 4}, measured)["grid.kw"], 6)
        1.0
        >>> len(controller.table), controller.shortfalls, controller.state.levels_kwh
        (2, [], {'battery': 0.0})
        """
        self.run(pd.DataFrame([dict(readings)]), state)
        return dict(self._rows[-1])

    def run(self, measured: pd.DataFrame | Inputs, state: PlantState | None = None) -> None:
        """Runs a further step for each row of `measured`, which has a column for each series.

        `state` is as in `step`, for the first of them.
        """
        if state and (unknown := sorted(state.names() - set(self.assets))):
            raise PlanInputError(
                f"The measured state names {unknown[0]!r}. Use one of {', '.join(self.assets)}."
            )
        if isinstance(measured, pd.DataFrame):
            first, stop = len(self._rows), len(self._rows) + len(measured)
            if stop > len(self.frame.timeline):
                raise PlanInputError("The plan has run out. Make the next one, and a new controller for it.")
            measured = replace(self.frame.part(first, stop), series=measured)
        require_values({f"assets.{name}": asset for name, asset in self.assets.items()}, measured)
        self.observe(measured)
        conditions = [
            {key: row.tolist() for key, row in runtime.conditions(measured).items()}
            for runtime in self.runtimes
        ]
        for index in range(len(measured.timeline)):
            self.now = len(self._rows)
            for runtime, known in zip(self.runtimes, conditions, strict=True):
                runtime.begin(len(self._rows), {key: values[index] for key, values in known.items()})
                if state and not index and runtime.measure(state):
                    self._measured.add(runtime)
                runtime.adjust(self)
            self._begin()
            self.finish(self.choose())

    @property
    def table(self) -> pd.DataFrame:
        """What the plant has done so far, with the columns of a schedule."""
        return pd.DataFrame(self._rows, self.frame.timeline.times[: len(self._rows)], dtype=float)

    @property
    def state(self) -> PlantState:
        """The plant now, for the next plan to start from."""
        if not self._rows:
            return self.start
        own = [runtime.remembered() for runtime in self.runtimes if runtime.keeps_own_state]
        others = {runtime.name: runtime.asset for runtime in self.runtimes if not runtime.keeps_own_state}
        told = state_after(others, self.frame.part(0, len(self._rows)), self.start, self.table)
        state = PlantState.joined([told, *own])
        if self._measured:
            state = state.overlaid(PlantState.joined(runtime.remembered() for runtime in self._measured))
        return state

    def _begin(self) -> None:
        known = [runtime.now for runtime in self.runtimes]
        self.net_load_kw = sum(
            runtime.now.get("demand", 0) - runtime.now.get("available", 0)
            for runtime in self.runtimes
            if is_electric(runtime.bus)
        )
        self.prepare(self.now)
        prices = (abs(value) for now in known for key, value in now.items() if "price" in key)
        # Needs are priced above anything that is really paid, whatever the currency.
        self.dearest = max(self.highest_price(), *prices, 1e-6)
        self.needs = ValueOfLostLoad(*(self.dearest * 10.0**power for power in (7, 9, 11, 15)))

    def choose(self) -> Trial:
        """The best trial of the present step."""
        for may_trip in (False, True):
            self.may_trip = may_trip
            best = self._search()
            if best and best.unbalanced_kw < NOTICEABLE:
                break
        assert best is not None  # with every generator tripped, there is always a trial
        return best

    def _search(self) -> Trial | None:
        """Unit commitment by local search: starts or stops a unit, or swaps two, while that helps."""
        allowed = [runtime.unit_counts(self.may_trip) for runtime in self.committed]
        if not all(allowed):
            return None
        wanted = [round(self.planned(runtime, "on")) for runtime in self.committed]
        nearest = tuple(
            min(counts, key=lambda on: abs(on - aim)) for counts, aim in zip(allowed, wanted, strict=True)
        )
        best, tried = self.attempt(nearest), {nearest}
        while not self.on_plan:
            free = allowed
            if self.is_settled(best):
                held = zip(self.committed, allowed, best.commitment, strict=True)
                free = [[on] if runtime.role == "generator" else counts for runtime, counts, on in held]
            others = [other for other in _neighbours(best.commitment, free) if other not in tried]
            tried.update(others)
            better = min([best, *(self.attempt(other) for other in others)], key=_rank)
            if better is best:
                break
            best = better
        return best

    def attempt(self, commitment: Commitment) -> Trial:
        """Clears the step under one unit commitment."""
        running = dict(zip(self.committed, commitment, strict=True))
        offers = {runtime.name: runtime.offer(self, running.get(runtime, 0)) for runtime in self.runtimes}
        curves = [(runtime, curve) for runtime in self.runtimes for curve in offers[runtime.name].curves]
        above_kw, parts = self._green.cap(self, offers), StepParts(self.runtimes, offers)
        merit_order = MeritOrder(
            [curve for _, curve in curves],
            [branch for offer in offers.values() for branch in offer.branches],
            self._routes,
            self.needs.balance,
        )
        unbalanced_kw = 0.0 if self.stands(merit_order) else merit_order.clear()
        refused_kw = 0.0
        for turn in range(3 * _MOST_TURNS):
            is_cut, refused_kw = self._cut_back(offers, parts, is_last=turn >= _MOST_TURNS)
            if not is_cut:
                break
            self.on_plan, unbalanced_kw = False, merit_order.clear()
        unbalanced_kw += above_kw + refused_kw
        self.on_plan &= unbalanced_kw < NOTICEABLE
        cost = sum(self.cost(runtime, curve) for runtime, curve in curves)
        cost += sum(self.commitment_cost(runtime, on) for runtime, on in running.items())
        cost += sum(self.needs.load * max(runtime.must_run - on, 0) for runtime, on in running.items())
        return Trial(commitment, offers, merit_order, unbalanced_kw, cost)

    def _cut_back(self, offers: dict[str, Offer], parts: StepParts, is_last: bool) -> tuple[bool, float]:
        """Whether a rule of the whole plant turned an asset down, or else the kW by which one is broken."""
        if self._barred and self._withhold(offers, is_last):
            return True, 0.0
        is_cut, over_kw = self._green.cut_back(self, offers, is_last)
        return (is_cut, over_kw) if is_cut or over_kw else parts.cut_back(is_last)

    def _withhold(self, offers: dict[str, Offer], is_last: bool) -> bool:
        """Takes back what one battery trades with the grid against its keys, or at last all of its flow."""
        grids_kw = [offers[runtime.name].curve.kw for runtime in self.runtimes if runtime.asset.is_grid]
        flows_kw = [sum(max(sign * kw, 0) for kw in grids_kw) for sign in (1, -1)]
        import_kw, export_kw = (inf if is_last and kw > NOTICEABLE else kw for kw in flows_kw)
        return any(runtime.withhold(offers[runtime.name], import_kw, export_kw) for runtime in self._barred)

    def finish(self, trial: Trial) -> None:
        """Ends the step as `trial` has it."""
        row, step = dict[str, float](), len(self._rows)
        self._green.credit(self, trial.offers)
        for runtime in self.runtimes:
            result = runtime.end(trial.offers[runtime.name])
            row |= {
                f"{runtime.name}.{key}": value if abs(value) > 1e-9 else 0.0
                for key, value in result.columns.items()
            }
            self.shortfalls += [
                Shortfall(self.frame.timeline.times[step], runtime.name, kwh, reason)
                for reason, kwh in result.unmet.items()
                if kwh > NOTICEABLE
            ]
        row |= {f"{bus}.vented_kw": max(-vent.kw, 0.0) for bus, vent in trial.merit_order.vents.items()}
        self._rows.append(row)

    def need_cost(self, curve: OfferCurve) -> float:
        """The part of a curve's cost that stands for needs left unmet."""
        return sum(
            price * max(min(curve.kw, high) - low, 0)
            if price > 0
            else -price * max(high - max(curve.kw, low), 0)
            for low, high, price in curve.tiers()
            if abs(price) >= self.needs.floor / 10
        )

    def highest_price(self) -> float:
        """The highest price that the policy puts on anything, beyond the step's own."""
        return 0.0

    def observe(self, measured: Inputs) -> None:  # noqa: B027
        """Takes in the readings of the steps that are about to run. Each step may read only its own."""

    def prepare(self, step: int) -> None:  # noqa: B027
        """Works out what holds for the whole step, whichever generators run."""

    def planned(self, runtime: Runtime, column: str) -> float:
        """Where an asset is set before the trading begins."""
        return 0.0

    def stands(self, merit_order: MeritOrder) -> bool:
        """Whether things are right as they were first set, with no trading."""
        return False

    def is_settled(self, trial: Trial) -> bool:
        """Whether a trial is good enough to try no other commitment of the generators."""
        return False

    def commitment_cost(self, runtime: Runtime, on: int) -> float:
        """For an hour, of having `on` units running, starts included."""
        starts = max(on - runtime.running, 0)
        return on * runtime.now["running_price"] + starts * runtime.now["start_price"] / runtime.hours

    @abstractmethod
    def storage_bands(self, storage: StorageRuntime) -> Sequence[Band]:
        """From full to empty. With none, it stands idle."""

    @abstractmethod
    def market_tiers(self, market: MarketRuntime) -> tuple[Tiers, float]:
        """The prices of selling and buying, and the kW at which trading begins."""

    @abstractmethod
    def generator_tiers(self, generator: Runtime, makes_heat: bool) -> Tiers:
        """The prices of its output."""

    @abstractmethod
    def cost(self, runtime: Runtime, curve: OfferCurve) -> float:
        """For an hour, of where a curve has ended up: what commitments are compared by."""


def _rank(trial: Trial) -> tuple[float, float]:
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
