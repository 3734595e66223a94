"""The base class of all assets, and the names of the buses."""

from abc import abstractmethod
from math import inf
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from scheduling.core.errors import PlanInputError
from scheduling.core.fields import Amount, Positive, Share, Strict
from scheduling.core.inputs import Inputs
from scheduling.core.priority import UNSERVED
from scheduling.core.profiles import NEVER_NEGATIVE, stated_numbers, varying_values
from scheduling.core.state import PlantState
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.descriptions import Columns, Flow, Port

AC, DC, HEAT, COLD, HYDROGEN = "ac", "dc", "heat", "cold", "hydrogen"
ELECTRICITY = "electricity"
HYDROGEN_KWH_PER_KG = 33.33
MOST_UNITS = 1_000_000


# A circuit is `heat` or `cold`, or one of them with a name of its own, as in `heat.floor`.
HeatCircuit = Literal["heat"] | Annotated[str, Field(pattern=r"^heat\.[\w-]+$")]
Circuit = Literal["heat", "cold"] | Annotated[str, Field(pattern=r"^(heat|cold)\.[\w-]+$")]


def carrier(bus: str) -> str:
    """Return the energy carrier of a bus: heat, cold, hydrogen or electricity.

    >>> carrier("heat.floor"), carrier("barn")
    ('heat', 'electricity')
    """
    family = bus.partition(".")[0]
    return family if family in (HEAT, COLD) or bus == HYDROGEN else ELECTRICITY


def is_electric(bus: str) -> bool:
    """Return True unless the bus is named for heat, cold or hydrogen."""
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
    fixed_price: Amount = Field(0, description="A one-off cost of building any units at all.")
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
    """A kind of equipment: its site-file keys, its equations (`build`) and their check (`audit`).

    `build` and `audit` share no code, so that a mistake in one is caught by the other. The other methods
    have defaults. `capabilities` lists the optional methods for control, sizing and reports.
    """

    consumes: ClassVar[bool] = False  # whether its `kw` is positive when it draws power
    electric_only: ClassVar[bool] = False  # whether its `bus` must carry electricity
    has_deadline: ClassVar[bool] = False  # whether its energy is due by a time, and not in each step
    unit_rating: ClassVar[str | None] = None  # the key that rates one unit, without which it cannot be sized
    unserved_reasons: ClassVar[tuple[str, ...]] = (UNSERVED,)  # the shortfalls that count as unserved energy
    day_ahead_columns: ClassVar[tuple[str, ...]] = ()  # first-stage decisions, equal in all scenarios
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

    @abstractmethod
    def build(self, block: Block) -> None:
        """Add its variables, equations, costs and columns to the model. One column must be `kw`."""

    @abstractmethod
    def audit(self, audit: Audit) -> None:
        """Check its columns in a finished table, and add up their flows, cost and emissions."""

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        """Return its part of the plant's state at the end of `columns`, which began in `start`."""
        return PlantState()

    def feeds(self) -> list[tuple[str | None, str]]:
        """Return each pair of a bus that it takes from, or None for outside, and a bus that it supplies."""
        return []

    def buses(self) -> set[str]:
        """Return the buses that something must supply for it to work."""
        return {self.bus}

    def ports(self, block: Block) -> list[Port]:
        """Return the flows of its built block. By default each may be at any power inside a step."""
        if self.consumes:
            return [Port("firm", bus, kw, low=-inf) for bus, kw in block.flows]
        return [Port("supply", bus, kw, -inf, inf) for bus, kw in block.flows]

    def flows(self, columns: Columns) -> list[Flow]:
        """Return the power that it supplied to each bus in a finished table."""
        return [Flow(self.bus, -columns["kw"] if self.consumes else columns["kw"])]

    def unit_size(self) -> tuple[float, str] | None:
        """Return the size of one unit, and its unit of measure."""
        rating = getattr(self, self.unit_rating) if self.unit_rating else None
        return None if rating is None else (rating, "kW")

    # Helpers for subclasses.

    def total(self, rating: float | None) -> float:
        """Return one unit's rating times the number of units. A rating of None means no limit."""
        return (inf if rating is None else rating) * self.units if self.units else 0.0

    def not_above(self, key: str, limit_key: str) -> None:
        """In a validator, raise ValueError if the value of `key` exceeds that of `limit_key`."""
        value, limit = getattr(self, key), getattr(self, limit_key)
        if value is not None and limit is not None and value > limit:
            raise ValueError(
                f"{key} ({value:g}) is above {limit_key} ({limit:g}); lower it, or raise {limit_key}"
            )

    def refusal(self, name: str, lack: str, remedy: str) -> PlanInputError:
        """Return the error for an asset that lacks a method which a command needs."""
        return PlanInputError(f"assets.{name}: a {self.type} {lack}. {remedy}")
