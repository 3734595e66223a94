"""A design, with the figures of its checked run through the year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scheduling.plans.plan import ScenarioDispatch, asset_totals, energy_figures
from scheduling.sizing.costs import present_worth
from scheduling.sizing.study import EMITTED, UNSERVED, Study, exceeds


@dataclass(frozen=True)
class Found:
    """A design, its value by the objective, and the least that any design's could be."""

    units: np.ndarray
    value: float
    bound: float

    @property
    def gap(self) -> float:
        """How far above the optimum it can be, as a share of its value."""
        return float(np.clip((self.value - self.bound) / max(abs(self.value), 1e-9), 0, 1))


@dataclass(frozen=True, eq=False)
class Design:
    """Costs and amounts are a year's. `amounts` are those that `Study.limits` bounds.

    `value` is what the search minimised, and `bound` the least that it could be for any design.
    """

    study: Study
    counts: np.ndarray
    dispatch: ScenarioDispatch
    running_costs: dict[str, float]
    amounts: np.ndarray
    value: float
    bound: float

    @property
    def gap(self) -> float:
        """How far above the optimum it can be, as a share."""
        return round(Found(self.counts, self.value, self.bound).gap, 9)

    @property
    def units(self) -> dict[str, int]:
        """How many of each sized asset."""
        return self.study.named(self.counts)

    @property
    def table(self) -> pd.DataFrame:
        """What every asset does at each step, in the columns of a schedule."""
        return self.dispatch.table

    @property
    def owning_costs(self) -> dict[str, float]:
        """Capital cost and O&M, by asset."""
        return dict(zip(self.units, (self.study.unit_costs * self.counts).tolist(), strict=True))

    @property
    def unserved_cost(self) -> float:
        """What `sizing.unserved_price` adds."""
        return float(self.amounts[UNSERVED]) * self.study.settings.unserved_price

    @property
    def annual_cost(self) -> float:
        """Owning, running, and any price on unserved energy."""
        return sum(self.owning_costs.values()) + sum(self.running_costs.values()) + self.unserved_cost

    @property
    def lpsp(self) -> float:
        """Unserved over demanded energy."""
        return round(self.study.lpsp(float(self.amounts[UNSERVED])), 9)

    @property
    def emissions_kg(self) -> float:
        """A year's emissions."""
        return float(self.amounts[EMITTED])

    @property
    def fits(self) -> bool:
        """Whether it keeps to all the limits."""
        return not exceeds(self.amounts, self.study.limits).any()

    @property
    def investment(self) -> float:
        """What is paid on the first day."""
        return float(self.counts @ self.study.prices)

    @property
    def yearly_outlay(self) -> float:
        """O&M and running costs."""
        upkeep = float(self.counts @ [invest.upkeep for invest in self.study.invests.values()])
        return upkeep + sum(self.running_costs.values()) + self.unserved_cost

    def midnight_kwh(self, store: str) -> float:
        """What one unit of a sized store usually holds as a day ends."""
        days = self.study.inputs.timeline.days
        energies_kwh = self.table[f"{store}.kwh"].to_numpy()[np.append(days[1:] != days[:-1], True)]
        return float(np.median(energies_kwh)) / self.units[store]

    def figures(self) -> dict[str, float | None]:
        """The headline figures."""
        study, hours = self.study, self.study.inputs.timeline.hours
        totals = asset_totals(study.assets, self.table, hours)
        supplied = {name: own.primary_kwh or 0.0 for name, own in totals.items()}
        green = sum(
            kwh for n, kwh in supplied.items() if study.assets[n].renewable or n in study.settings.renewable
        )
        served_kwh = study.demand_kwh - float(self.amounts[UNSERVED])
        energy = energy_figures(study.assets, self.table, hours)
        return {
            "annual_cost": self.annual_cost,
            "lpsp": self.lpsp,
            "cost_per_kwh": self.annual_cost / served_kwh if served_kwh > 1e-3 else None,
            "renewable_share": green / sum(supplied.values()) if sum(supplied.values()) else None,
            "emissions_kg": self.emissions_kg,
            "net_present_cost": self.annual_cost * present_worth(study.settings),
            "investment": self.investment,
            "demand_kwh": study.demand_kwh,
            "unserved_kwh": float(self.amounts[UNSERVED]),
            "curtailed_kwh": energy["curtailed_kwh"] * study.repeats,
            "hydrogen_kg": energy["hydrogen_kg"] * study.repeats,
        }
