"""Solves a planning problem, by optimisation or by rule."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pipelines.planning.problem import PlanningProblem
from scheduling.assets.base import is_electric
from scheduling.assets.roles import StationaryStorage
from scheduling.control.tables import inverter_schedule, peak_values, storage_values
from scheduling.plans.plan import Plan


@dataclass(frozen=True)
class DayPlan:
    """A checked plan, with the day that it was made for."""

    day: PlanningProblem
    plan: Plan

    @property
    def is_degraded(self) -> bool:
        """Whether it has a shortfall or rests on a fallback."""
        return bool(self.plan.shortfalls or self.plan.is_fallback or self.day.degraded)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The plan's tables, each under the stem of its CSV file."""
        return dict(self._tables)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        plan = self.plan
        tables = {"schedule": plan.schedule, "setpoints": plan.setpoints}
        if any(isinstance(a, StationaryStorage) and is_electric(a.bus) for a in plan.problem.assets.values()):
            tables["inverter"] = inverter_schedule(plan)
        if plan.cost_to_go:
            curves = {"storage_value": storage_values(plan), "peak_value": peak_values(plan)}
            tables |= {name: table for name, table in curves.items() if not table.empty}
        if plan.problem.settings.method == "stochastic":
            by_scenario = {(d.inputs.name, d.inputs.probability): d.table for d in plan.dispatches}
            tables["scenario_schedules"] = pd.concat(
                by_scenario, names=["scenario", "probability"]
            ).reset_index()
        return tables

    def summary(self) -> dict[str, Any]:
        """Return the contents of `summary.json`."""
        summary = self.plan.summary()
        if self.day.degraded and not self.plan.shortfalls:
            summary["status"] = "fallback"
        warnings = list(dict.fromkeys([*self.day.degraded, *self.plan.warnings, *self.day.warnings]))
        return {"status": "", "verified": True} | summary | {"warnings": warnings, "issued": self.day.issued}


def plan_day(day: PlanningProblem) -> DayPlan:
    """Solve a day's problem. Raise NoPlanError if the solver finds no plan in time."""
    from scheduling.optimisation.planner import make_plan

    return DayPlan(day, make_plan(day.problem))


def rule_day(day: PlanningProblem, reason: str) -> DayPlan:
    """Plan a day by a simple rule. `reason` says why, and becomes one of the plan's warnings."""
    from scheduling.simulation.fallback import rule_plan

    return DayPlan(day, rule_plan(day.problem, reason))
