"""What every kind of asset has."""

from abc import abstractmethod
from collections.abc import Mapping
from datetime import timedelta
from math import inf
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.core.errors import PlanInputError
from scheduling.core.fields import Amount, Positive, Share, Strict
from scheduling.core.inputs import Inputs
from scheduling.core.priority import UNSERVED
from scheduling.core.profiles import NEVER_NEGATIVE, stated_numbers, varying_values
from scheduling.core.settings import Reserve
from scheduling.core.state import PlantState
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.calendar import Calendar
from scheduling.formulation.descriptions import (
    BranchSpec,
    Columns,
    Comfort,
    Dispatchable,
    Flow,
    Order,
    Port,
    Profile,
    Spare,
    StorageSpec,
    Totals,
)

AC, DC, HEAT, COLD, HYDROGEN = "ac", "dc", "heat", "cold", "hydrogen"
ELECTRICITY = "electricity"
HYDROGEN_KWH_PER_KG = 33.33
MOST_UNITS = 1_000_000


# A circuit is `heat` or `cold`, or one of them with a name of its own, as in `heat.floor`.
HeatCircuit = Literal["heat"] | Annotated[str, Field(pattern=r"^heat\.[\w-]+$")]
Circuit = Literal["heat", "cold"] | Annotated[str, Field(pattern=r"^(heat|cold)\.[\w-]+$")]


def carrier(bus: str) -> str:
    """What a bus carries: heat, cold, hydrogen or else electricity.

    >>> carrier("heat.floor"), carrier("barn")
    ('heat', 'electricity')
    """
    family = bus.partition(".")[0]
    return family if family in (HEAT, COLD) or bus == HYDROGEN else ELECTRICITY


def is_electric(bus: str) -> bool:
    """Every bus carries electricity but those that are named for something else."""
    return carrier(bus) == ELECTRICITY


class Invest(Strict):
    """Marks an asset for `morrow size`. Its ratings are then those of one unit."""

    min_units: int = Field(0, ge=0, description="The fewest units allowed.")
    max_units: int = Field(ge=0, le=MOST_UNITS, description="The most units allowed.")
    price: Amount = Field(description="The price of one unit.")
    life_years: Positive = Field(description="How long a unit lasts, in years.")
    upkeep: Amount = Field(0, description="The yearly operation and maintenance (O&M) cost of one unit.")
    scrap_share: Share = Field(
        0, description="For life-cycle costs and the cash flow: the share of its price a worn unit returns."
    )
    grant_share: Share = Field(0, description="The share of the first purchase that a grant pays.")
    fixed_price: Amount = Field(0, description="What building any units at all costs, once.")
    fade_per_year: float = Field(
        0, ge=0, le=0.5, description="The share of its output, or of a store's capacity, lost each year."
    )
    life_cycles: Positive | None = Field(
        None, description="A store's life in full cycles, if that ends before `life_years`."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_units > self.max_units:
            raise ValueError("min_units is above max_units; lower it, or raise max_units")
        return self


class Asset(Strict):
    """A kind of equipment. Everything that depends on the kind is a method here, so nothing else asks for it.

    Every kind states its equations (`build`) and their check (`audit`). The two share no code, so that a slip
    in one is caught by the other. The other methods either have a default that says "it has none of this",
    or refuse the kind by name where a command cannot do without them.
    """

    consumes: ClassVar[bool] = False  # whether its `kw` is positive when it draws power
    is_load: ClassVar[bool] = False  # whether it has `demand_kw`, which reports draw as the load served
    renewable: ClassVar[bool] = False  # whether it has `available_kw`, which it may curtail
    stationary_storage: ClassVar[bool] = False  # whether its `kwh` is always there to feed its bus
    is_grid: ClassVar[bool] = False  # whether it is a public grid, with the variables `bought` and `sold`
    has_deadline: ClassVar[bool] = False  # whether its energy is due by a time, and not in each step
    electric_only: ClassVar[bool] = False
    sensor_kind: ClassVar[str | None] = None  # the kind of series that can measure its state
    unit_rating: ClassVar[str | None] = None  # the key without which one unit would do the work of any number
    unserved_reasons: ClassVar[tuple[str, ...]] = (
        UNSERVED,
    )  # its shortfalls that count as energy not served
    day_ahead_columns: ClassVar[tuple[str, ...]] = ()  # decided before the scenario is known
    first_stage_columns: ClassVar[tuple[str, ...]] = ()  # kept when the rest of a day is planned again
    set_point_columns: ClassVar[tuple[str, ...]] = ()  # sent to the equipment beside its `kw`

    type: str
    bus: str = Field(
        AC,
        description="`ac`, `dc`, an electric bus that a converter names, `hydrogen`, `heat`, `cold`, "
        "or a further circuit such as `heat.floor`.",
    )
    units: int = Field(1, ge=0, le=MOST_UNITS, description="How many there are. Ratings are those of one.")
    invest: Invest | None = Field(None, description="Leaves the number of units to `morrow size`.")

    @model_validator(mode="after")
    def _sensible_values(self) -> Self:
        if self.electric_only and not is_electric(self.bus):
            raise ValueError(f"bus is {self.bus}, but a {self.type} belongs on an electric bus such as ac")
        for key, kind, value in varying_values(self):
            numbers = stated_numbers(value)
            if kind in NEVER_NEGATIVE and min(numbers, default=0) < 0:
                raise ValueError(f"{key} is negative; give 0 or more")
            if kind == "share" and max(numbers, default=0) > 1:
                raise ValueError(f"{key} is a share; give it from 0 to 1, so 0.25 for 25%")
        return self

    def not_above(self, key: str, limit_key: str) -> None:
        """For validators: refuses a parameter that exceeds the one that bounds it."""
        value, limit = getattr(self, key), getattr(self, limit_key)
        if value is not None and limit is not None and value > limit:
            raise ValueError(
                f"{key} ({value:g}) is above {limit_key} ({limit:g}); lower it, or raise {limit_key}"
            )

    def total(self, rating: float | None) -> float:
        """A rating of one unit, for all the units. No rating means no limit."""
        return (np.inf if rating is None else rating) * self.units if self.units else 0.0

    def refusal(self, name: str, lack: str, remedy: str) -> PlanInputError:
        """The error for a kind that lacks what a command needs."""
        return PlanInputError(f"assets.{name}: a {self.type} {lack}. {remedy}")

    # Its place in the plant.

    def feeds(self) -> list[tuple[str | None, str]]:
        """Each way in which it can put energy on a bus: from which bus (None for outside), to which."""
        return []

    def buses(self) -> set[str]:
        """The buses that it needs to be live."""
        return {self.bus}

    def new_buses(self) -> set[str]:
        """The buses that exist because it names them."""
        return set()

    def step_faults(self, step: timedelta) -> list[str]:
        """Its keys that do not suit the site's step, each as `key: what is wrong`."""
        return []

    def idle_keys(self) -> list[str]:
        """Its keys that its other keys leave without effect, each as `key: why, and the remedy`."""
        return []

    def start_warnings(self, name: str, state: PlantState) -> list[str]:
        """What an operator should know of the state that a plan finds it in."""
        return []

    @property
    def needs_place(self) -> bool:
        """Whether it needs the site's latitude and longitude."""
        return False

    @property
    def has_demand_charge(self) -> bool:
        """Whether a peak of its power is billed."""
        return False

    @property
    def is_flexible(self) -> bool:
        """Whether it is a load that may be shifted or shed."""
        return False

    @property
    def takes_green_only(self) -> bool:
        """Whether its `kw` must come out of the renewable surplus."""
        return False

    @property
    def keeps_green_credit(self) -> bool:
        """Whether it may use a surplus later than the step in which that arose."""
        return False

    @property
    def barred_grid_flows(self) -> tuple[bool, bool]:
        """Whether it may not charge while the site imports, and not discharge while it exports."""
        return False, False

    # The model, and its check.

    @abstractmethod
    def build(self, block: Block) -> None:
        """States its variables, equations, costs and columns, among which is `kw`."""

    @abstractmethod
    def audit(self, audit: Audit) -> None:
        """Checks its columns in a finished table, and adds up their flows, cost and emissions."""

    def ports(self, block: Block) -> list[Port]:
        """Its built block's flows. By default each may be at any power inside a step."""
        if self.consumes:
            return [Port("firm", bus, kw, low=-inf) for bus, kw in block.flows]
        return [Port("supply", bus, kw, -inf, inf) for bus, kw in block.flows]

    def build_period_charges(self, block: Block) -> None:
        """States its charges on whole billing periods, once every asset's block has been built."""

    def build_reserve(self, block: Block, reserve: Reserve) -> Spare | None:
        """The reserve that it holds, in the variables of its built block."""
        return None

    def audit_reserve(self, audit: Audit, reserve: Reserve) -> Spare | None:
        """The reserve that its columns leave it."""
        return None

    @property
    def commitment_hours(self) -> float:
        """How long a start binds it, and so how far past a plan its unit commitment must stay integer."""
        return 0.0

    # Real time, and its state.

    def follow_plan(self, block: Block, planned: Mapping[str, float]) -> None:
        """Adds to its block, for one interval of control, the terms that stand for the rest of the plan.

        `planned` has the step's values of its columns in the schedule and the set-points. By default, no
        state that is shown as a column may end below its planned value.
        """
        for key, values in block.columns.items():
            if key in planned and any(values is state.values for state in block.states.values()):
                block.aim(values, planned[key])

    def follow_own_mode(self, block: Block, net_load_kw: float) -> None:
        """Adds to its block, for one interval, how it behaves without set-points.

        `net_load_kw` is the electric load less wind and PV. By default it does the least that meets its
        needs.
        """

    def corrected_state(self, name: str, estimated: PlantState, measured: PlantState) -> PlantState:
        """The plant's `estimated` state, with this asset's part brought in line with what was `measured`."""
        return estimated.overlaid(measured.of([name]))

    def setpoints(self, inputs: Inputs, columns: Columns) -> dict[str, np.ndarray]:
        """What the controller needs to know beside its `columns`, which here cover the whole horizon."""
        return {}

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        """Its own part of the plant's state, after `columns` that began in `start`."""
        return PlantState()

    # What it can do, in terms that name no kind.

    def demand_kw(self, inputs: Inputs) -> np.ndarray | None:
        """The load of one unit before any shifting, if it is a load."""
        return None

    def available_kw(self, inputs: Inputs) -> np.ndarray:
        """What one unit of a renewable source could give."""
        return np.zeros(len(inputs.timeline))

    def dispatchable(self, inputs: Inputs) -> list[Dispatchable]:
        """What it can supply or take on demand, and at what price."""
        return []

    def storage(self, name: str, inputs: Inputs, start: PlantState) -> StorageSpec | None:
        """The energy that it can hold. It reads no series."""
        return None

    def floor_kwh(self, inputs: Inputs) -> np.ndarray:
        """What one unit of storage must hold as each step ends."""
        return np.zeros(len(inputs.timeline))

    def scheduled_floor_kwh(self, inputs: Inputs) -> np.ndarray:
        """The floor of all its units where that follows a timetable, and else zeros. It reads no series."""
        return np.zeros(len(inputs.timeline))

    def branches(self, inputs: Inputs) -> list[BranchSpec]:
        """Each way in which it can pass power from one bus to another."""
        return []

    def profile(self, name: str, inputs: Inputs) -> Profile | None:
        """What it supplies or draws when nothing is planned."""
        return None

    def profiles(self, name: str, inputs: Inputs) -> list[Profile]:
        """The same, for a kind that has one on each of several buses."""
        return [profile] if (profile := self.profile(name, inputs)) else []

    # Sizing.

    def without_initial_state(self) -> Self:
        """Itself in a span that repeats, where its state as one plan starts must not come back each time."""
        return self

    def cyclic_state(self, name: str, inputs: Inputs, columns: Columns) -> PlantState:
        """The state in which it begins a span that ends as it began."""
        return self.state_after(name, inputs, PlantState(), columns)

    def demand_kwh(self, name: str, inputs: Inputs) -> float:
        """The energy that it asks for over the span, which the LPSP is a share of."""
        demand = self.demand_kw(inputs)
        return 0.0 if demand is None else self.units * float(demand.clip(0) @ inputs.timeline.hours)

    def day_features(self, inputs: Inputs) -> list[np.ndarray]:
        """All that tells one of its days from another, at each step, for choosing typical days."""
        return [inputs.of(value) for _, _, value in varying_values(self)]

    def link_days(self, calendar: Calendar) -> None:
        """Ties its typical days together. By default each day's states end as they began."""
        for index, day in enumerate(calendar.days):
            for key, state in day.states.items():
                calendar.links.equal(f"{key}_{index}", [state.first], state.values[-1])

    def annual_charges(self, inputs: Inputs, kw: np.ndarray) -> Any:
        """What a year of the net supply `kw`, by step and design, costs beyond `dispatchable`'s prices."""
        return 0.0

    @property
    def most_useful_units(self) -> float:
        """The number of units past which more change nothing."""
        return inf

    def sized_keys(self, usual_kwh: float) -> dict[str, float]:
        """For storage, keys for a sized site file. `usual_kwh` is one unit's `kwh` at midnight."""
        return {}

    # Reports.

    def flows(self, columns: Columns) -> list[Flow]:
        """What it supplied to each bus."""
        return [Flow(self.bus, -columns["kw"] if self.consumes else columns["kw"])]

    def orders(self, columns: Columns) -> list[Order]:
        """What an operator must tell it to do."""
        return []

    def start_cost(self, inputs: Inputs, columns: Columns) -> float:
        """What its starts cost, if it makes hydrogen."""
        return 0.0

    def comfort(self, inputs: Inputs, columns: Columns) -> Comfort | None:
        """The temperature that it keeps. It reads only the series of its band."""
        return None

    def totals(self, columns: Columns, hours: np.ndarray) -> Totals:
        """What it adds to the figures of a span."""
        return Totals()

    def unit_size(self) -> tuple[float, str] | None:
        """The size of one unit, and what that is measured in."""
        rating = getattr(self, self.unit_rating) if self.unit_rating else None
        return None if rating is None else (rating, "kW")

    def source_rating_kw(self) -> float | None:
        """The most that one unit can bring to the site: 0 if it is no source, None with no stated limit."""
        return 0.0
