"""The set-points that sum up the cost-to-go: import limits and reserves, along the plan's own schedule."""

import numpy as np
import pandas as pd

from scheduling.core.inputs import Inputs
from scheduling.plans.cost_to_go import CostToGo
from scheduling.plans.plan import Plan
from scheduling.plans.plant import (
    LOAD_SIGMA,
    RENEWABLE_SIGMA,
    demand_charges,
    electric_load_kw,
    renewable_kw,
    stationary_storage,
)
from scheduling.plans.problem import Problem
from scheduling.tariffs.demand_cost import DemandCost
from scheduling.value.equivalent import EquivalentPlant

# A higher peak costs its price times the chance that the month would have stayed below it.
_LEAST_CHANCE, _LIKELY_CHANCE = 0.05, 0.5


def limit_setpoints(plan: Plan) -> pd.DataFrame:
    """With no cost-to-go, an import limit is the plan's own demand, and a reserve the store's floor."""
    problem, index = plan.problem, plan.schedule.index
    inputs = problem.expected.part(0, problem.steps)
    columns: dict[str, np.ndarray] = {}
    for name, spec in stationary_storage(problem.assets, inputs, problem.start).items():
        columns[f"{name}.reserve_kwh"] = np.full(len(index), spec.floor_kwh)
    for name, asset in problem.assets.items():
        if asset.is_grid and np.isfinite(line_kw := asset.dispatchable(inputs)[0].most_kw).all():
            columns[f"{name}.import_cap_kw"] = line_kw
    limits_kw: dict[str, list[np.ndarray]] = {}
    plant, months = EquivalentPlant.of(problem.assets, inputs), inputs.timeline.months
    for grid, charge, state in demand_charges(problem.assets, problem.start, inputs.timeline):
        cost, demand_kw = (
            DemandCost(charge, state),
            charge.demand_kw(inputs.timeline, plan.schedule[f"{grid}.kw"].to_numpy()),
        )
        own_kw = pd.Series(demand_kw).groupby(months).transform("max").to_numpy()
        own_kw = np.maximum(own_kw, np.where(months == months[0], cost.free_kw, 0))
        least_kw = likely_kw = own_kw
        columns.setdefault(f"{grid}.reserve_kwh", np.zeros(len(index)))
        columns.setdefault(f"{grid}.reserve_price", np.zeros(len(index)))
        for table in (each for each in plan.cost_to_go if (each.grid, each.charge) == (grid, charge.name)):
            least_kw, likely_kw = _peaks_kw(plan, plant, table, cost)
            for key, values in _reserves(plan, plant, table, inputs, np.maximum(own_kw, likely_kw)).items():
                columns[key] = np.maximum(columns[key], values)
        found_kw = np.array([np.maximum(own_kw, likely_kw), least_kw, likely_kw])
        limits_kw.setdefault(grid, []).append(np.where(charge.applies(inputs.timeline), found_kw, np.inf))
    for grid, each_kw in limits_kw.items():
        least_kw = np.min(each_kw, 0)
        # A file has no infinity, so a step with no charge gets the line's limit, or all the site can draw.
        most_kw = plan.schedule[f"{grid}.kw"].max() + min(plant.battery.charge_kw, plant.battery.capacity_kwh)
        open_kw = columns.get(f"{grid}.import_cap_kw", least_kw[np.isfinite(least_kw)].max(initial=most_kw))
        for key, kw in zip(("import_cap_kw", "least_cap_kw", "likely_peak_kw"), least_kw, strict=True):
            columns[f"{grid}.{key}"] = np.minimum(kw, open_kw)
    return pd.DataFrame(columns | (_deviations_kw(problem) if limits_kw else {}), index)


def planned_energies_kwh(plan: Plan, plant: EquivalentPlant) -> np.ndarray:
    """By step, what the tanks and the batteries hold above their floors."""
    rows = plan.schedule.filter(like=".kwh").rename(columns=lambda key: key[:-4]).to_dict("records")
    rows = rows or [{}] * len(plan.schedule)
    return np.array([[each.energy_kwh(row) for each in (plant.tank, plant.battery)] for row in rows])


def _peaks_kw(plan: Plan, plant: EquivalentPlant, table: CostToGo, cost: DemandCost) -> np.ndarray:
    """By step, the limit that the month is nearly sure to reach, and the median of its peak."""
    found = []
    for step, energies_kwh in enumerate(planned_energies_kwh(plan, plant)):
        limits_kw = table.limits_kw[step]
        if step == 0 or (limits_kw != table.limits_kw[step - 1]).any():
            charged = np.diff(cost(limits_kw.clip(max=1e12)))
        rises = np.diff(table.by_limit(step, 0, *energies_kwh))
        chances = (_LEAST_CHANCE, _LIKELY_CHANCE)
        found.append([limits_kw[np.cumprod(rises <= chance * charged).sum()] for chance in chances])
    return np.array(found).T


def _reserves(
    plan: Plan, plant: EquivalentPlant, table: CostToGo, inputs: Inputs, limits_kw: np.ndarray
) -> dict[str, np.ndarray]:
    """The reserve is the energy that is worth more than it costs to buy at the day's dearest price."""
    dearest = max(offer.price.max() for name, offer in plant.offers(inputs) if name == table.grid)
    steps = len(limits_kw)
    found = {f"{table.grid}.{key}": np.zeros(steps) for key in ("reserve_kwh", "reserve_price")}
    found |= {f"{name}.reserve_kwh": np.zeros(steps) for name in (*table.batteries, *table.tanks)}
    for step, (tank_kwh, battery_kwh) in enumerate(planned_energies_kwh(plan, plant)):
        values = table.under(step, 0, limits_kw[step])
        for storage, points, worth in (
            (plant.tank, table.tank_kwh, table.tank_values(values, battery_kwh)),
            (plant.battery, table.battery_kwh, table.battery_values(values, tank_kwh)),
        ):
            physics = storage.physics
            premiums = worth / physics.discharge_efficiency - dearest / physics.round_trip
            if storage.members and (count := int(np.cumprod(premiums > 0.01 * abs(dearest)).sum())):
                found[f"{table.grid}.reserve_kwh"][step] += points[count] * physics.discharge_efficiency
                found[f"{table.grid}.reserve_price"][step] = premiums[count - 1]
                for name in storage.members:
                    found[f"{name}.reserve_kwh"][step] = storage.levels_kwh(name, points[count])
    return found


def _deviations_kw(problem: Problem) -> dict[str, np.ndarray]:
    """The standard deviations of the forecasts of the load, and of wind and sun."""
    scenarios = [problem.paths] if problem.paths else problem.spread or problem.scenarios
    found = {}
    for key, power_kw in ((LOAD_SIGMA, electric_load_kw), (RENEWABLE_SIGMA, renewable_kw)):
        kw = np.vstack([power_kw(problem.assets, each) for each in scenarios])
        weights = None if problem.paths else [each.probability for each in scenarios]
        variance = np.average((kw - np.average(kw, 0, weights)) ** 2, 0, weights)
        found[key] = np.sqrt(variance)[: problem.steps]
    return found
