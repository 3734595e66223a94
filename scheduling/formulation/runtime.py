"""One step of real time: an asset's runtime, the policy that prices it, and the roles that runtimes share.

In each step the dispatcher calls `begin`, `measure` if there is a measured state, and `adjust`. It then calls
`offer` once for each unit commitment that it tries, and last `end` with the offer that was chosen, as the
merit order left it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf, isnan
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from scheduling.core.inputs import Inputs
from scheduling.core.priority import BELOW_FLOOR, BELOW_TARGET
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import Port, PortRole, StorageSpec
from scheduling.formulation.offers import Branch, Offer, OfferCurve, Tiers

_TRADED_KW = 1e-6
Role = Literal["demand", "renewable", "generator", "market", "storage", "branch"]


class ValueOfLostLoad(NamedTuple):
    """Prices per kWh that stand for what comes before cost, each far above the last."""

    floor: float
    vehicles: float
    load: float
    balance: float


class Band(NamedTuple):
    """Down to `level_kwh`, storage charges at any price below `bid` and discharges at any above `offer`."""

    level_kwh: float
    bid: float
    offer: float


@dataclass
class Result:
    """An asset's columns for one step, and the kWh that it left unmet, by reason."""

    columns: dict[str, float]
    unmet: dict[str, float] = field(default_factory=dict)


class Policy(Protocol):
    """What a runtime may ask of the rule or the controller that runs it."""

    needs: ValueOfLostLoad
    may_trip: bool  # whether nothing balances the step unless min_up and ramps give way
    net_load_kw: float  # the step's electric load less wind and sun
    follows_plan: bool  # without a plan, flexible demand is served as early as it can be

    def planned(self, runtime: "Runtime", column: str) -> float:
        """The present step's value in one of the asset's columns of the plan, or else 0."""

    def storage_bands(self, storage: "StorageRuntime") -> Sequence[Band]:
        """From full to empty. With none, it stands idle."""

    def market_tiers(self, market: "MarketRuntime") -> tuple[Tiers, float]:
        """The prices of selling and buying, and the kW at which trading begins."""

    def generator_tiers(self, generator: "Runtime", makes_heat: bool) -> Tiers:
        """The prices of its output."""


class Runtime(ABC):
    """An asset at work.

    `now` holds the present step's values of what `conditions` gives. Policies read these keys of it: `demand`
    and `available` (kW), `price` and `emission` (per kWh) and, if it `commits`, `running_price`,
    `running_emission` and `start_price`.
    """

    role: ClassVar[Role]
    commits = False  # whether the dispatcher chooses among its `unit_counts`
    keeps_own_state: ClassVar[bool] = False  # whether `remembered` is always its whole state

    stands_by = False  # whether a unit that stops can run again without a start
    fixed_power_kw = 0.0  # what it draws for a part of a step, if it cannot be turned down
    green_credit_kwh = 0.0  # of surplus from earlier in the matching period, which it may use in this step

    def __init__(self, name: str, asset: Any, inputs: Inputs) -> None:
        self.name, self.asset, self.bus, self.timeline = name, asset, asset.bus, inputs.timeline
        self.now: dict[str, float] = {}
        self.step, self.hours = 0, 0.0
        self.running = self.must_run = 0  # units that ran in the last step, and that min_up holds on
        self.split_steps: set[int] = set()  # those inside which one of its ports' ranges changes

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        """What it faces at each step. Each step's values come from that step's readings alone."""
        return {}

    def splitting(self, values: np.ndarray) -> np.ndarray:
        """Takes a range of a port, by step or by minute, and notes the steps inside which it changes."""
        if len(values) != len(self.timeline):
            firsts = self.timeline.elapsed_minutes[:-1]
            differs = np.minimum.reduceat(values, firsts) != np.maximum.reduceat(values, firsts)
            self.split_steps |= set(np.flatnonzero(differs).tolist())
        return values

    def in_step(self, values: np.ndarray) -> Any:
        """The present step's part of such a range: a number, or a value for each minute."""
        if len(values) == len(self.timeline):
            return float(values[self.step])
        return values[slice(*self.timeline.elapsed_minutes[self.step : self.step + 2])]

    def begin(self, step: int, now: dict[str, float]) -> None:
        """Takes in the present step."""
        self.step, self.hours, self.now = step, float(self.timeline.hours[step]), now

    def measure(self, state: PlantState) -> bool:
        """Takes what `state` gives of this asset, as the step begins, and says whether there was any."""
        return False

    def adjust(self, policy: Policy) -> None:  # noqa: B027
        """Changes the step's prices by what the policy knows of the time to come."""

    def withhold(self, offer: Offer, import_kw: float, export_kw: float) -> bool:
        """Narrows a cleared offer that trades with the grid where it may not. Returns whether it did."""
        return False

    def remembered(self) -> PlantState:
        """After a measurement: the part of its state that the table of what it did no longer tells."""
        return PlantState()

    def unit_counts(self, may_trip: bool) -> list[int]:
        """How many units may run in this step, in rising order. `may_trip` waives min_up and the ramp."""
        return [0]

    def spare_kw(self, offer: Offer, hours: float) -> float:
        """The operating reserve that a generator can hold for `hours`, as its offer was cleared."""
        return 0.0

    def branches(self, kw: float = 0) -> list[Branch]:
        """The ways between buses that its offers hold, set to give `kw` as its column counts it."""
        return []

    @abstractmethod
    def offer(self, policy: Policy, on: int) -> Offer:
        """What it can do in this step with `on` units running, at the policy's prices."""

    def ports(self, offer: Offer) -> list[Port]:
        """Its ports, as its offer was cleared. Those of its curves come first, in their order."""
        roles: dict[Role, PortRole] = {"demand": "firm", "renewable": "renewable"}
        role = roles.get(self.role, "supply")
        return [Port(role, c.bus, c.kw, min(c.edges[0], 0), max(c.edges[-1], 0)) for c in offer.curves]

    def claim_green(self, kw: float) -> None:  # noqa: B027
        """Before `end`: takes the green surplus that falls to it in this step."""

    def end(self, offer: Offer) -> Result:
        """Takes in what became of its offer."""
        return Result({"kw": offer.curve.kw})


class MarketRuntime(Runtime):
    """Buys up to `high` kW at `price`, and sells down to `low` kW, which is negative, at `sell_price`."""

    role = "market"
    meters_peak: ClassVar[bool] = False  # whether it keeps count of the month's peak

    def room_kw(self, limit_kw: float) -> float:
        """The most that it can buy now without passing both an import limit and the month's peak."""
        return inf

    def offer(self, policy: Policy, on: int) -> Offer:
        return Offer([OfferCurve(self.bus, self.now["low"], self.now["high"], *policy.market_tiers(self))])


class StorageRuntime(Runtime):
    """Runs any `StorageSpec`. `level` is the kWh that it would hold at the step's end if it stood idle."""

    role = "storage"

    def __init__(self, name: str, asset: Any, inputs: Inputs, spec: StorageSpec) -> None:
        super().__init__(name, asset, inputs)
        self.spec, self.physics = spec, spec.physics
        self.capacity, self.floor, self.level = spec.capacity_kwh, spec.floor_kwh, 0.0
        self.ahead_kwh = 0.0  # what it keeps for a later floor

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        return {"degradation": inputs.of(self.spec.degradation_price)}

    def begin(self, step: int, now: dict[str, float]) -> None:
        super().begin(step, now)
        spec, self.floor = self.spec, now.get("floor", self.floor)
        if not isnan(arrival_kwh := float(spec.arrival_kwh[step])):
            self.level = arrival_kwh
        self.charge_kw, self.discharge_kw = float(spec.charge_kw[step]), float(spec.discharge_kw[step])
        self.present, self.due = bool(spec.present[step]), float(spec.due_kwh[step])
        self.level *= self.physics.retained(self.hours)

    def measure(self, state: PlantState) -> bool:
        if (kwh := state.levels_kwh.get(self.name)) is not None and self.present:
            self.level = min(max(kwh, 0), self.capacity) * self.physics.retained(self.hours)
        return kwh is not None

    def withhold(self, offer: Offer, import_kw: float, export_kw: float) -> bool:
        (no_import, no_export), curve = self.asset.barred_grid_flows, offer.curve
        if no_import and min(-curve.kw, import_kw) > _TRADED_KW:
            curve.narrow(min(curve.kw + import_kw, 0), inf)
        elif no_export and min(curve.kw, export_kw) > _TRADED_KW:
            curve.narrow(-inf, max(curve.kw - export_kw, 0))
        else:
            return False
        return True

    def ports(self, offer: Offer) -> list[Port]:
        if (kw := offer.curve.kw) < 0:
            return [Port("draw", self.bus, kw, low=-self.charge_kw)]
        return [Port("supply", self.bus, kw, high=self.discharge_kw)]

    def kw_to_reach(self, level: float) -> float:
        """The supply that ends the step at `level` kWh."""
        return self.physics.supply_kw(self.level - level, self.hours)

    def offer(self, policy: Policy, on: int) -> Offer:
        if not (priced := policy.storage_bands(self)):
            return Offer([OfferCurve(self.bus, 0, 0, [])])
        needs, kept = policy.needs, max(self.floor, self.due, self.ahead_kwh)
        bands = [(max(level, kept), bid, offer) for level, bid, offer in priced]
        bands += [(self.due, needs.floor, needs.floor), (0, needs.vehicles, needs.vehicles)]
        tiers = [(min(self.kw_to_reach(level), 0), bid) for level, bid, _ in bands]
        tiers += [(self.kw_to_reach(level), offer) for level, _, offer in bands]
        low = max(self.kw_to_reach(self.capacity), -self.charge_kw)
        high = min(self.kw_to_reach(0), self.discharge_kw)
        return Offer([OfferCurve(self.bus, min(low, 0), high, tiers, policy.planned(self, "kw"))])

    def end(self, offer: Offer) -> Result:
        kw = offer.curve.kw
        self.level = min(max(self.level + self.physics.stored_kwh(kw, self.hours), 0), self.capacity)
        unmet = {
            BELOW_FLOOR: (self.floor - self.level) * self.present,
            BELOW_TARGET: (self.due - self.level) * bool(self.spec.leaves[self.step]),
        }
        return Result({"kw": kw, "kwh": self.level}, unmet)
