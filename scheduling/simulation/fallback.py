"""The fallback plan, which a simple rule makes when the optimisation gives none."""

import numpy as np
import pandas as pd

from scheduling.assets import Grid
from scheduling.assets.base import ELECTRICITY, HYDROGEN, carrier
from scheduling.control.rules import Rule, RuleName
from scheduling.core.inputs import Inputs
from scheduling.plans.plan import Plan, ScenarioDispatch
from scheduling.plans.plant import has_demand_charge, stationary_storage
from scheduling.plans.problem import Problem
from scheduling.plans.verification import check_plan, check_table, require_sound
from scheduling.tariffs.demand_cost import DemandCost


def _import_limit_kw(
    name: str, grid: Grid, inputs: Inputs, problem: Problem, table: pd.DataFrame
) -> np.ndarray:
    """The rule's own demand under each charge that applies, or what is paid for anyway."""
    timeline, kw = inputs.timeline, table[f"{name}.kw"].to_numpy()
    state, limit_kw = grid.billing_state(name, problem.start, timeline), np.full(len(kw), np.inf)
    for charge in grid.tariff.demand_charges:
        own_kw = charge.demand_kw(timeline, kw).max(
            initial=DemandCost(charge, state.demand[charge.name]).free_kw
        )
        limit_kw = np.minimum(limit_kw, np.where(charge.applies(timeline), own_kw, np.inf))
    return np.where(
        np.isfinite(limit_kw), limit_kw, np.maximum(kw.max(), limit_kw[np.isfinite(limit_kw)].max(initial=0))
    )


def rule_plan(problem: Problem, reason: str) -> Plan:
    """Runs the simple rule through the mean of the scenarios, and checks it. `reason` becomes its warning."""
    problem.validate()
    assets, inputs = problem.assets, problem.expected.part(0, problem.steps)
    shaves_peak = has_demand_charge(assets)
    name: RuleName = "peak_rule" if shaves_peak else "rule"
    rule = Rule(name, assets, inputs, problem.start)
    rule.run(inputs)
    table = rule.table
    findings = check_table(assets, inputs, problem.start, table, rule.shortfalls, is_plan=False)
    costs = {key: float(cost.sum()) for key, cost in findings.cost.items()}
    dispatch = ScenarioDispatch(inputs, table, rule.shortfalls, costs, float(findings.emissions_kg.sum()))
    setpoints = pd.DataFrame(index=table.index)
    stores = stationary_storage(assets, inputs, problem.start)
    for key, asset in assets.items():
        if isinstance(asset, Grid) and asset.has_demand_charge:
            setpoints[f"{key}.import_cap_kw"] = _import_limit_kw(key, asset, inputs, problem, table)
        elif store := stores.get(key):
            kept = {HYDROGEN: 1, ELECTRICITY: 0.5}.get(carrier(asset.bus), 0) * shaves_peak
            setpoints[f"{key}.reserve_kwh"] = max(store.floor_kwh, kept * store.capacity_kwh)
    plan = Plan(problem, [dispatch], table, setpoints, gap=None, is_fallback=True, warnings=[reason])
    require_sound(check_plan(plan))
    return plan
