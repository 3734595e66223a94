"""Reads a plan out of a solved model."""

from typing import Any

import numpy as np
import pandas as pd

from scheduling.core.priority import Priority, Shortfall
from scheduling.formulation.audit import ABSOLUTE_TOLERANCE
from scheduling.optimisation.dispatch_model import DispatchModel
from scheduling.optimisation.highs import Solver
from scheduling.optimisation.lexicographic import Solved
from scheduling.optimisation.plant_equations import PLANT
from scheduling.optimisation.plant_model import PlantModel
from scheduling.optimisation.setpoints import read_setpoints
from scheduling.plans.plan import Plan, ScenarioDispatch
from scheduling.plans.plant import EMISSION_CAP, over_the_cap

_NOTICEABLE = 2e-6


def read_dispatch(operation: PlantModel, solver: Solver) -> ScenarioDispatch:
    """Return the operation of the plant in one scenario's reported steps."""
    steps, inputs = operation.reported, operation.inputs
    inputs = inputs if steps == len(inputs.timeline) else inputs.part(0, steps)
    columns, costs, emissions_kg = {}, {}, 0.0
    for name, block in operation.blocks.items():
        if block.tighten:
            block.tighten(solver)
        for key, values in block.columns.items():
            columns[key if name == PLANT else f"{name}.{key}"] = solver.values(values[:steps])
        spent, emitted = (
            sum(float(weights[:steps] @ solver.values(variables[:steps])) for weights, variables in terms)
            for terms in (block.costs, block.emissions)
        )
        emissions_kg += emitted
        if block.period_charges:
            spent += block.period_charges.cost_in(solver.values, steps)
        if name != PLANT:
            costs[name] = spent + float(block.fixed_cost[:steps].sum())
    values = np.array(list(columns.values()), float).T
    table = pd.DataFrame(np.where(np.abs(values) < 1e-9, 0, values), inputs.timeline.times, list(columns))
    unmet = [
        item
        for step, priority, item in _unmet(operation, solver)
        if step < steps and priority != Priority.AIMS
    ]
    return ScenarioDispatch(inputs, table, unmet, costs, emissions_kg)


def _unmet(operation: PlantModel, solver: Solver) -> list[tuple[int, Priority, Shortfall]]:
    shortfalls = []
    for slack in operation.slacks:
        kwh = solver.values(slack.variables) * slack.kwh_each
        for index in np.flatnonzero(kwh > _NOTICEABLE):
            step, size, reason = int(slack.steps[index]), float(kwh[index]), slack.reason
            if slack.asset == EMISSION_CAP:
                size, reason = 0.0, over_the_cap(size)
            shortfall = Shortfall(operation.inputs.timeline.times[step], slack.asset, size, reason)
            shortfalls.append((step, slack.priority, shortfall))
    return shortfalls


def _warnings(model: DispatchModel) -> list[str]:
    """Return a warning for each missed end target, and for the look-ahead's first shortfall of each kind."""
    steps, messages = model.problem.steps, dict[tuple[str, str], str]()
    for operation in model.operations:
        for step, priority, item in _unmet(operation, model.solver):
            if priority == Priority.AIMS and step < steps and item.kwh > ABSOLUTE_TOLERANCE:
                messages.setdefault(
                    (item.asset, item.reason), f"{item.asset} {item.reason}, by {item.kwh:.4g} kWh."
                )
            elif priority != Priority.AIMS and step >= steps:
                when = f"{item.time:%Y-%m-%d %H:%M}"
                message = f"Looking ahead, {item.asset} may fall short from {when} ({item.reason})."
                messages.setdefault((item.asset, item.reason), message)
    return list(messages.values())


def read_horizon(model: DispatchModel) -> pd.DataFrame:
    """Return the scenarios' mean schedule over the whole horizon, look-ahead included."""
    columns: dict[str, np.ndarray] = {}
    for operation in model.operations:
        for name, block in operation.blocks.items():
            for key, variables in block.columns.items():
                weighted = operation.inputs.probability * model.solver.values(variables)
                columns[f"{name}.{key}"] = columns.get(f"{name}.{key}", 0) + weighted
    return pd.DataFrame(columns, model.operations[0].inputs.timeline.times)


def _binding_limits(model: DispatchModel, scale: float) -> list[dict[str, Any]]:
    """Return each rating that binds, with the saving from raising it, largest first."""
    steps, solver, totals = model.problem.steps, model.solver, dict[tuple[str, str], np.ndarray]()
    for operation in model.operations:
        for name, block in operation.blocks.items():
            for key, (upper, variables) in block.limits.items():
                columns = solver.columns(variables[:steps])
                reached = (upper[:steps] > 0) & (solver.solution[columns] >= upper[:steps] - _NOTICEABLE)
                hours = operation.inputs.probability * float(block.hours[:steps] @ reached)
                saving = -scale * float(solver.reduced_costs[columns][reached].clip(max=0).sum())
                totals[name, key] = totals.get((name, key), 0) + np.array([hours, saving])
    limits = [
        {"asset": name, "limit": key, "hours": hours, "saving_per_unit": saving if saving > scale else 0.0}
        for (name, key), (hours, saving) in totals.items()
        if hours
    ]
    return sorted(limits, key=lambda limit: -limit["saving_per_unit"])


def read_plan(model: DispatchModel, solved: Solved, seconds: dict[str, float]) -> Plan:
    """Return the plan in the model's last solution. It has not been checked."""
    dispatches = [read_dispatch(operation, model.solver) for operation in model.operations]
    mean = sum(dispatch.inputs.probability * dispatch.table.to_numpy() for dispatch in dispatches)
    schedule = pd.DataFrame(mean, dispatches[0].table.index, dispatches[0].table.columns)
    warnings = _warnings(model)
    if not solved.finished:
        warnings.append(
            f"Time ran out with the plan at most {solved.gap:.2%} from the best. Raise plan.time_limit."
        )
    highs, setpoints = model.solver.highs, read_setpoints(model, solved.scale).iloc[: len(schedule)]
    prices = {bus: setpoints[f"{bus}.marginal_price"] for bus in model.operations[0].balances}
    return Plan(
        model.problem,
        dispatches,
        schedule,
        setpoints,
        gap=solved.gap,
        finished=solved.finished,
        warnings=warnings,
        marginal_prices=pd.DataFrame(prices, schedule.index),
        limits=_binding_limits(model, solved.scale),
        solver=seconds
        | {"variables": highs.getNumCol(), "integers": len(model.solver.integer), "rows": highs.getNumRow()},
    )
