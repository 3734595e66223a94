"""The plan's marginal values, read from the solved model's duals, and the assets' own set-points."""

import numpy as np
import pandas as pd

from scheduling.assets import Store
from scheduling.assets.capabilities import having
from scheduling.assets.grid import BUY_ADJUSTMENT, SELL_ADJUSTMENT
from scheduling.formulation.descriptions import columns_of
from scheduling.optimisation.dispatch_model import DispatchModel
from scheduling.optimisation.plant_equations import PLANT
from scheduling.plans.plant import CAP_PRICE, CARBON_PRICE, PLANNED_EMISSIONS
from scheduling.plans.problem import Problem
from scheduling.tariffs.terms import COUNTED_ROWS


def read_setpoints(model: DispatchModel, scale: float) -> pd.DataFrame:
    """Return marginal values for each step of the horizon. `scale` converts the duals to money."""
    solver, first, settings = model.solver, model.operations[0], model.problem.settings
    timeline, columns = first.inputs.timeline, dict[str, np.ndarray]()

    def duals(name: str, key: str) -> np.ndarray:
        rows = (operation.blocks[name].rows.get(key) for operation in model.operations)
        return np.asarray(scale * sum(solver.row_duals[solver.rows(own)] for own in rows if own))

    for name, block in first.blocks.items():
        if "energy" in block.rows:
            columns[f"{name}.worth_per_kwh"] = -duals(name, "energy")
        # The change in the price of one more kWh due to tiers or net metering.
        for key, column, sign in zip(COUNTED_ROWS, (BUY_ADJUSTMENT, SELL_ADJUSTMENT), (1, -1), strict=True):
            if key in block.rows:
                columns[f"{name}.{column}"] = (sign * duals(name, key) / block.hours).round(10) + 0.0
    if settings.carbon_price:
        columns[CARBON_PRICE] = np.full(len(timeline), settings.carbon_price)
    if settings.emission_cap_kg is not None:
        is_capped = np.arange(len(timeline)) < model.problem.steps
        columns[CAP_PRICE] = is_capped * max(-float(duals(PLANT, "emission_cap")[0]), 0)
        columns[PLANNED_EMISSIONS] = np.zeros(len(timeline))
        for operation in model.operations:
            for kg, variables in (term for block in operation.blocks.values() for term in block.emissions):
                columns[PLANNED_EMISSIONS] += operation.inputs.probability * kg * solver.values(variables)
    for bus in first.balances:
        rows = (solver.rows(operation.balances[bus]) for operation in model.operations)
        columns[f"{bus}.marginal_price"] = scale * sum(solver.row_duals[at] for at in rows) / timeline.hours
    return pd.DataFrame(columns, timeline.times)


def asset_setpoints(problem: Problem, planned: pd.DataFrame) -> pd.DataFrame:
    """Return the stores' own set-points, from `planned`, the schedule of the whole horizon."""
    columns = {
        f"{name}.{key}": values
        for name, asset in having(Store, problem.assets).items()
        for key, values in asset.setpoints(problem.expected, columns_of(name, planned)).items()
    }
    return pd.DataFrame(columns, planned.index)
