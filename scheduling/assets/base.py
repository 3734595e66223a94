"""What every kind of asset has."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.core.fields import Amount, Positive, Share, Strict
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import NEVER_NEGATIVE, stated_numbers, varying_values
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block

AC, DC, HEAT, HYDROGEN = "ac", "dc", "heat", "hydrogen"
HYDROGEN_KWH_PER_KG = 33.33
MOST_UNITS = 1_000_000
UNSERVED = "unserved"


def is_electric(bus: str) -> bool:
    """Every bus carries electricity but the two that are named for something else."""
    return bus not in (HEAT, HYDROGEN)


class Invest(Strict):
    """Marks an asset for `morrow size`. Its ratings are then those of one unit."""

    min_units: int = Field(0, ge=0, description="The fewest units allowed.")
    max_units: int = Field(ge=0, le=MOST_UNITS, description="The most units allowed.")
    price: Amount = Field(description="The price of one unit.")
    life_years: Positive = Field(description="How long a unit lasts, in years.")
    upkeep: Amount = Field(0, description="The yearly upkeep of one unit.")
    scrap_share: Share = Field(
        0, description="For life-cycle costs: the share of its price a worn unit returns."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_units > self.max_units:
            raise ValueError("min_units is above max_units; lower it, or raise max_units")
        return self


class Asset(Strict):
    """A kind of equipment: its parameters, its Pyomo block (`build`) and the check of its result (`audit`).

    The two methods share no code, so that a slip in one is caught by the other.
    """

    consumes: ClassVar[bool] = False  # whether its `kw` is positive when it draws power
    renewable: ClassVar[bool] = False
    electric_only: ClassVar[bool] = False

    type: str
    bus: str = Field(
        AC, description="`ac`, `dc`, `heat`, `hydrogen`, or an electric bus that a converter names."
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

    def feeds(self) -> list[tuple[str | None, str]]:
        """Each way in which it can put energy on a bus: from which bus (None for outside), to which."""
        return []

    def buses(self) -> set[str]:
        """The buses that it needs to be live."""
        return {self.bus}

    def demand_kw(self, inputs: Inputs) -> np.ndarray | None:
        """The load of one unit before any shifting, if it is a load."""
        return None

    def available_kw(self, inputs: Inputs) -> np.ndarray:
        """What one unit of a renewable source could give."""
        return np.zeros(len(inputs.timeline))

    @abstractmethod
    def build(self, block: "Block") -> None:
        """States its variables, equations, costs and columns."""

    @abstractmethod
    def audit(self, audit: Audit) -> None:
        """Checks its columns in a finished table, and adds up their flows, cost and emissions."""
