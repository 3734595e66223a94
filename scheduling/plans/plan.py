"""A finished plan."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scheduling.assets.base import HYDROGEN_KWH_PER_KG
from scheduling.assets.capabilities import HasTotals, having
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Shortfall
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import Totals, columns_of
from scheduling.plans.cost_to_go import CostToGo
from scheduling.plans.hydrogen_figures import hydrogen_totals, per_kilogram
from scheduling.plans.plant import Assets
from scheduling.plans.problem import Problem


@dataclass(frozen=True, eq=False)
class ScenarioDispatch:
    """The operation of the plant in one scenario."""

    inputs: Inputs
    table: pd.DataFrame
    shortfalls: list[Shortfall]
    cost_by_asset: dict[str, float]
    emissions_kg: float

    @property
    def cost(self) -> float:
        """The total cost, without any carbon price."""
        return sum(self.cost_by_asset.values())


def asset_totals(assets: Assets, table: pd.DataFrame, hours: np.ndarray) -> dict[str, Totals]:
    """Return each asset's contribution to the totals of a span."""
    totals = {name: a.totals(columns_of(name, table), hours) for name, a in having(HasTotals, assets).items()}
    return dict.fromkeys(assets, Totals()) | totals


def energy_figures(assets: Assets, table: pd.DataFrame, hours: np.ndarray) -> dict[str, Any]:
    """Return the hydrogen produced, the renewable energy curtailed, and each generator's fuel."""
    totals = asset_totals(assets, table, hours)
    return {
        "hydrogen_kg": sum(own.hydrogen_kwh or 0.0 for own in totals.values()) / HYDROGEN_KWH_PER_KG,
        "curtailed_kwh": sum(own.curtailed_kwh or 0.0 for own in totals.values()),
        "fuel": {
            name: {"amount": own.fuel[0], "unit": own.fuel[1]} for name, own in totals.items() if own.fuel
        },
    }


def conditional_value_at_risk(costs: np.ndarray, probabilities: np.ndarray, level: float) -> float:
    """Return the mean cost of the most expensive scenarios (Rockafellar and Uryasev, 2000).

        CVaR = min over z of z + sum(probability x max(cost - z, 0)) / (1 - level)

    >>> conditional_value_at_risk(np.array([10.0, 30.0]), np.array([0.75, 0.25]), level=0.5)
    20.0
    """
    dearest_first = np.argsort(-costs)
    reached = np.minimum(np.cumsum(probabilities[dearest_first]), 1 - level)
    return float(costs[dearest_first] @ np.diff(reached, prepend=0) / reached[-1])


@dataclass(frozen=True, eq=False)
class Plan:
    """A checked plan for the reported steps. Money is in the currency of the prices.

    Attributes
    ----------
    schedule
        A row for each step, and columns named `<asset>.<quantity>`: `kw` is the mean power over the step, and
        `kwh` the stored energy at its end. With scenarios, it is their probability-weighted mean.
    setpoints
        The values that a controller needs beside the schedule, such as import limits (kW) and the marginal
        value of stored energy (per kWh).
    dispatches
        The operation of the plant in each scenario.
    gap
        (cost - the solver's lower bound) / cost, or None for a plan made by rules.
    warnings
        Sentences for the operator.
    marginal_prices
        The cost of one more kWh on each bus, in each step.
    limits
        The ratings that bind, with the saving from one more kW or kWh of each.

    Examples
    --------
    >>> import pandas as pd, scheduling
    >>> times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
    >>> assets = {
    ...     "house": {"type": "load", "power_kw": "demand"},
    ...     "grid": {"type": "grid", "buy_price": [0.1, 0.5]},
    ...     "battery": {"type": "battery", "capacity_kwh": 10, "initial_kwh": 0, "charge_efficiency": 0.8,
    ...                 "discharge_efficiency": 1},
    ... }
    >>> plan = scheduling.optimise(assets, pd.DataFrame({"demand": [1, 4]}, times))
    >>> plan.status, round(plan.cost, 6), plan.emissions_kg, plan.warnings
    ('optimal', 0.6, 0.0, [])
    >>> round(plan.state_after(1).levels_kwh["battery"], 6), plan.summary()["steps"]
    (4.0, 2)
    """

    problem: Problem
    dispatches: list[ScenarioDispatch]
    schedule: pd.DataFrame
    setpoints: pd.DataFrame = field(default_factory=pd.DataFrame)
    gap: float | None = 0.0
    finished: bool = True
    is_fallback: bool = False
    warnings: list[str] = field(default_factory=list)
    marginal_prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    limits: list[dict[str, Any]] = field(default_factory=list)
    solver: dict[str, float] = field(default_factory=dict)
    cost_to_go: Sequence[CostToGo] = ()

    @cached_property
    def probabilities(self) -> np.ndarray:
        """The probability of each scenario."""
        return np.array([dispatch.inputs.probability for dispatch in self.dispatches])

    @property
    def cost(self) -> float:
        """The expected money spent: sum over scenarios of probability x cost. A carbon price is not in it."""
        return float(self.probabilities @ [dispatch.cost for dispatch in self.dispatches])

    @property
    def emissions_kg(self) -> float:
        """The expected emissions, kg: sum over scenarios of probability x emissions."""
        return float(self.probabilities @ [dispatch.emissions_kg for dispatch in self.dispatches])

    @cached_property
    def shortfalls(self) -> list[Shortfall]:
        """The requirements that are not met, each weighted by its scenario's probability."""
        expected: dict[tuple[pd.Timestamp, str, str], float] = {}
        for dispatch in self.dispatches:
            for item in dispatch.shortfalls:
                key = (item.time, item.asset, item.reason)
                expected[key] = expected.get(key, 0) + dispatch.inputs.probability * item.kwh
        return [
            Shortfall(time, asset, kwh, reason) for (time, asset, reason), kwh in sorted(expected.items())
        ]

    @property
    def status(self) -> str:
        """`optimal`, `feasible` (time ran out), `shortfall` or `fallback`."""
        if self.is_fallback:
            return "fallback"
        return "shortfall" if self.shortfalls else "optimal" if self.finished else "feasible"

    def state_after(self, steps: int | None = None) -> PlantState:
        """Return the plant's state after the first `steps` steps of the schedule, by default all."""
        table, start = self.schedule.iloc[:steps], self.problem.start
        if table.empty:
            return start
        inputs = self.dispatches[0].inputs.part(0, len(table))
        return PlantState.joined(
            asset.state_after(name, inputs, start, columns_of(name, table))
            for name, asset in self.problem.assets.items()
        )

    def _repr_html_(self) -> str:
        """Return the cost and the schedule as HTML, for a notebook."""
        table = self.schedule.to_html(max_rows=24, float_format="{:.2f}".format)
        return f"<p>A plan that costs {self.cost:,.2f}. Its status is {self.status}.</p>{table}"

    def summary(self) -> dict[str, Any]:
        """Return the plan's figures, as `summary.json` holds them."""
        return dict(self._figures)

    @cached_property
    def _figures(self) -> dict[str, Any]:
        assets, settings = self.problem.assets, self.problem.settings
        timeline = self.dispatches[0].inputs.timeline
        costs = np.array([dispatch.cost for dispatch in self.dispatches])
        hydrogen = [hydrogen_totals(assets, dispatch.inputs, dispatch.table) for dispatch in self.dispatches]
        return {
            "status": self.status,
            "method": settings.method,
            "start": timeline.edges[0],
            "end": timeline.edges[-1],
            "steps": len(timeline),
            "gap": self.gap,
            "cost": self.cost,
            "cvar": conditional_value_at_risk(costs, self.probabilities, settings.risk_level),
            "emissions_kg": self.emissions_kg,
            "carbon_cost": settings.carbon_price * self.emissions_kg,
            **energy_figures(assets, self.schedule, timeline.hours),
            **per_kilogram(None if hydrogen[0] is None else self.probabilities @ np.array(hydrogen)),
            "shed_kwh": float(self.schedule.filter(regex=r"\.shed_kw$").sum(axis=1) @ timeline.hours),
            "cost_by_asset": {
                name: float(
                    self.probabilities @ [dispatch.cost_by_asset[name] for dispatch in self.dispatches]
                )
                for name in assets
            },
            "shortfall_chance": float(
                self.probabilities @ [bool(dispatch.shortfalls) for dispatch in self.dispatches]
            ),
            "shortfalls": [vars(item) for item in self.shortfalls],
            "warnings": self.warnings,
            "limits": self.limits,
        }
