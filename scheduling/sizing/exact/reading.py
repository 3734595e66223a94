"""Reads a design out of a solved sizing model, and checks it."""

import numpy as np

from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import columns_of
from scheduling.optimisation.reading import read_dispatch
from scheduling.plans.plan import ScenarioDispatch
from scheduling.plans.plant import Assets
from scheduling.plans.verification import check_table, require_sound
from scheduling.sizing.design import Design, Found
from scheduling.sizing.exact.model import SizingModel


def _faults(assets: Assets, dispatch: ScenarioDispatch) -> list[str]:
    """The scheduler's independent check, on a span that begins as it ends."""
    table, inputs = dispatch.table, dispatch.inputs
    start = PlantState.joined(
        asset.cyclic_state(name, inputs, columns_of(name, table)) for name, asset in assets.items()
    )
    found = check_table(assets, inputs, start, table, dispatch.shortfalls, is_plan=False, is_sizing=True)
    return found.faults + [
        f"{name}: its cost is stated as {dispatch.cost_by_asset[name]:.9g}, but comes to {cost.sum():.9g}"
        for name, cost in found.cost.items()
        if abs(dispatch.cost_by_asset[name] - cost.sum()) > 1e-3 + 1e-5 * np.abs(cost).sum()
    ]


def read_design(model: SizingModel, found: Found) -> Design:
    """The design whose operation is in the model's solver, once that has passed the check."""
    study, solver, (operation,) = model.study, model.solver, model.operations
    solver.solution[model.counts] = found.units
    dispatch = read_dispatch(operation, solver)
    require_sound(_faults(study.built(found.units), dispatch))
    running = {name: cost * study.repeats for name, cost in dispatch.cost_by_asset.items()}
    for name in study.assets:
        running[name] += study.fee_corrections.get(name, 0.0)
        if charges := operation.blocks[name].period_charges:  # billed as they would be in a whole year
            once, repeating = (charges.cost_in(solver.values, operation.reported, r) for r in (False, True))
            running[name] += (repeating - once) * study.repeats
    amounts = np.array([amount.at(solver.solution) for amount in model.amounts]).round(6)
    return Design(study, found.units, dispatch, running, amounts, found.value, found.bound)
