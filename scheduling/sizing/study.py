"""Everything that a design is chosen from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from scheduling.assets import Asset
from scheduling.assets.base import Invest
from scheduling.core.errors import PlanInputError
from scheduling.core.fields import LARGEST
from scheduling.core.inputs import Inputs
from scheduling.formulation.calendar import spans_per_year
from scheduling.plans.plant import Assets, grid_connections
from scheduling.plans.problem import Problem
from scheduling.sizing.costs import annual_unit_cost
from scheduling.sizing.settings import SizingSettings

# The three limits, in the order in which they give way last: load, all other demands, emissions.
UNSERVED, MISSED, EMITTED = range(3)


def exceeds(amounts: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Which of a year's amounts are past their limits by more than a solver's rounding."""
    return np.asarray(amounts > limits * (1 + 1e-7) + 1e-3)


@dataclass(frozen=True, eq=False)
class Study:
    """The assets, and a span that repeats to make a year. Arrays of units follow the order of `invests`."""

    assets: Assets
    inputs: Inputs
    settings: SizingSettings = field(default_factory=SizingSettings)

    def __post_init__(self) -> None:
        assets = {name: asset.without_initial_state() for name, asset in self.assets.items()}
        object.__setattr__(self, "assets", assets)

    @cached_property
    def invests(self) -> dict[str, Invest]:
        """The assets that are being sized."""
        return {name: asset.invest for name, asset in self.assets.items() if asset.invest}

    @cached_property
    def fewest(self) -> np.ndarray:
        """The fewest units allowed."""
        return np.array([invest.min_units for invest in self.invests.values()])

    @cached_property
    def most(self) -> np.ndarray:
        """The most units allowed."""
        return np.array([invest.max_units for invest in self.invests.values()])

    @cached_property
    def unit_costs(self) -> np.ndarray:
        """The yearly cost of owning one unit."""
        return np.array([annual_unit_cost(invest, self.settings) for invest in self.invests.values()])

    @cached_property
    def prices(self) -> np.ndarray:
        """What one unit costs to buy."""
        return np.array([invest.price for invest in self.invests.values()])

    @cached_property
    def repeats(self) -> float:
        """How many times the span fits in a year."""
        return spans_per_year(self.inputs.timeline)

    @cached_property
    def fee_corrections(self) -> dict[str, float]:
        """By grid connection: a year's standing charges, less the span's own times `repeats`."""
        timeline = self.inputs.timeline
        return {
            name: self.repeats
            * float((grid.tariff.standing_cost(timeline, True) - grid.tariff.standing_cost(timeline)).sum())
            for name, grid in grid_connections(self.assets).items()
        }

    @cached_property
    def demand_kwh(self) -> float:
        """What loads of every kind, and appliances, ask for in a year."""
        return sum(asset.demand_kwh(name, self.inputs) for name, asset in self.assets.items()) * self.repeats

    @cached_property
    def limits(self) -> np.ndarray:
        """The most a year that may be unserved (kWh), missed of other demands (kWh), and emitted (kg)."""
        cap_kg = self.settings.max_emissions_kg
        return np.array([self.settings.max_lpsp * self.demand_kwh, 0, np.inf if cap_kg is None else cap_kg])

    def lpsp(self, unserved_kwh: float) -> float:
        """A year's unserved energy as a share of its demand."""
        return unserved_kwh / self.demand_kwh if self.demand_kwh else 0.0

    def named(self, units: np.ndarray) -> dict[str, int]:
        """Counts by asset."""
        return dict(zip(self.invests, map(int, units), strict=True))

    def built(self, units: np.ndarray) -> dict[str, Asset]:
        """The plant with these counts, and nothing left to size."""
        return dict(self.assets) | {
            name: self.assets[name].model_copy(update={"units": count, "invest": None})
            for name, count in self.named(units).items()
        }

    def with_most(self, most: Mapping[str, int]) -> "Study":
        """The same study with other `max_units`."""
        assets = dict(self.assets)
        for name, count in most.items():
            invest = self.invests[name].model_copy(update={"max_units": int(count)})
            assets[name] = assets[name].model_copy(update={"invest": invest})
        return replace(self, assets=assets)

    def validate(self) -> None:
        """Names what is wrong before any solve."""
        if not self.invests:
            raise PlanInputError(
                "assets: there is nothing to size. Give an asset invest, such as "
                "invest: {max_units: 50, price: 1000, life_years: 20}."
            )
        for name, cost in zip(self.invests, self.unit_costs, strict=True):
            rating = self.assets[name].unit_rating
            if rating and getattr(self.assets[name], rating) is None:
                raise PlanInputError(f"assets.{name}: invest needs the size of one unit. Give {rating}.")
            if not abs(cost) <= LARGEST:
                raise PlanInputError(
                    f"assets.{name}.invest: a unit would cost over {LARGEST:g} a year. "
                    "Check price and life_years."
                )
        lists = {f"cases.{case}": (names, self.invests) for case, names in self.settings.cases.items()}
        for key, (names, known) in {**lists, "renewable": (self.settings.renewable, self.assets)}.items():
            if unknown := [name for name in names if name not in known]:
                raise PlanInputError(
                    f"sizing.{key}: {unknown[0]!r} is not one of {', '.join(known)}. Correct it."
                )
        Problem(self.assets, [self.inputs]).validate()
