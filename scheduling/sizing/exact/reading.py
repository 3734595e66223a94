"""Reads a design out of a solved sizing model, and checks it."""

from dataclasses import replace

import numpy as np

from scheduling.assets.capabilities import HasCyclicState
from scheduling.core.settings import Reserve
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import columns_of
from scheduling.optimisation.reading import read_dispatch
from scheduling.plans.plan import ScenarioDispatch
from scheduling.plans.plant import Assets
from scheduling.plans.verification import check_table, require_sound
from scheduling.sizing.design import AMOUNTS, COSTS, Design, Incumbent
from scheduling.sizing.exact.lifetime import Lifetime
from scheduling.sizing.exact.model import SizingModel
from scheduling.sizing.outages import OutageSimulator
from scheduling.sizing.study import OPERATION, UNSERVED


def _faults(assets: Assets, dispatch: ScenarioDispatch, reserve: Reserve | None) -> list[str]:
    """The scheduler's independent check, on a span that begins as it ends."""
    table, inputs = dispatch.table, dispatch.inputs
    start = PlantState.joined(
        asset.cyclic_state(name, inputs, columns_of(name, table))
        if isinstance(asset, HasCyclicState)
        else asset.state_after(name, inputs, PlantState(), columns_of(name, table))
        for name, asset in assets.items()
    )
    checked = check_table(
        assets, inputs, start, table, dispatch.shortfalls, reserve=reserve, is_plan=False, is_sizing=True
    )
    return checked.faults + [
        f"{name}: its cost is stated as {dispatch.cost_by_asset[name]:.9g}, but comes to {cost.sum():.9g}"
        for name, cost in checked.cost.items()
        if abs(dispatch.cost_by_asset[name] - cost.sum()) > 1e-3 + 1e-5 * np.abs(cost).sum()
    ]


def read_design(model: SizingModel, incumbent: Incumbent, lifetime: Lifetime | None) -> Design:
    """The design whose operation is in the model's solver, once that has passed the check.

    Its later years are the relaxed ones of `lifetime`, plus whatever the relaxation missed in the first.
    """
    study, solver, (operation,) = model.study, model.solver, model.operations
    solver.solution[model.counts] = incumbent.units
    dispatch = read_dispatch(operation, solver)
    require_sound(_faults(study.built(incumbent.units), dispatch, study.reserve))
    running = {name: cost * study.repeats for name, cost in dispatch.cost_by_asset.items()}
    for name in study.assets:
        running[name] += study.fee_corrections.get(name, 0.0)
        if charges := operation.blocks[name].period_charges:  # billed as they would be in a whole year
            once, repeating = (charges.cost_in(solver.values, operation.reported, r) for r in (False, True))
            running[name] += (repeating - once) * study.repeats
    first = model.totals()
    first[AMOUNTS] = first[AMOUNTS].round(6)
    first[COSTS] = np.bincount([study.cost_kinds[name] for name in running], [*running.values()], 3)
    first[OPERATION] += first[AMOUNTS][UNSERVED] * study.settings.unserved_price
    design = Design(
        study, incumbent.units, first[None], True, dispatch, running, incumbent.value, incumbent.bound
    )
    if lifetime is None or not lifetime.is_needed:
        return design
    relaxed = lifetime.candidate(incumbent.units)
    totals = relaxed.totals.copy()
    totals[:, COSTS] += (first - totals[0])[COSTS]
    totals[0] = first
    design = replace(design, totals=totals)
    if outage := study.settings.outage:
        simulator = OutageSimulator(study, outage)
        survival = float(simulator.survival_curve(design.counts, design.table, outage.duration).iloc[-1])
        floors_kwh = {name: kwh for name, (kwh, _) in lifetime.first_year_floors(incumbent.units).items()}
        carries = relaxed.carries_outage and survival >= outage.survival - 1e-6
        design = replace(
            design, carries_outage=carries, outage_floors_kwh=floors_kwh, outage_survival=survival
        )
    return design
