"""What a controller needs beside the schedule: the import cap, reserve levels and the worth of stored energy."""

import os
import numpy as np
import pandas as pd

from scheduling.assets import Grid, Store
from scheduling.assets.storage import Storage
from scheduling.model.day import DayModel
from scheduling.peak import Buffer, net_import_kw


def _quantile(values: np.ndarray, probabilities: np.ndarray, level: float) -> np.ndarray:
    """Along the first axis."""
    order = np.argsort(values, axis=0)
    reached = (np.cumsum(probabilities[order], axis=0) < level - 1e-9).sum(axis=0)
    return np.take_along_axis(np.sort(values, axis=0), np.minimum(reached, len(values) - 1)[None], 0)[0]


def read_setpoints(day: DayModel, scale: float) -> pd.DataFrame:
    """For each reported step."""
    problem, solver, steps = day.problem, day.solver, day.problem.steps
    timeline, columns = problem.faced[0].timeline, {}
    grids = {name: asset for name, asset in problem.assets.items() if isinstance(asset, Grid)}
    reserves: dict[str, np.ndarray] = {}
    for name, grid in grids.items():
        cap_kw = problem.faced[0].limit(grid.import_kw)
        if grid.peak_price:
            cap_kw, reserves = _guard(day, name, grid)
        if np.isfinite(cap_kw).all():
            columns[f"{name}.import_cap_kw"] = cap_kw
    for name, asset in problem.assets.items():
        if isinstance(asset, Store):
            columns[f"{name}.reserve_kwh"] = asset.units * asset.min_kwh + reserves.get(name, np.zeros(steps))
        if isinstance(asset, Storage):
            rows = (solver.rows(operation.blocks[name].rows["energy"]) for operation in day.operations)
            columns[f"{name}.worth_per_kwh"] = -scale * sum(solver.row_duals[places] for places in rows)
    return pd.DataFrame({key: values[:steps] for key, values in columns.items()}, timeline.times[:steps])


def _guard(day: DayModel, name: str, grid: Grid) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    E = lambda k, d: float(os.environ.get(k, d))
    problem, solver = day.problem, day.solver
    timeline, buffer = problem.faced[0].timeline, Buffer.of(problem.assets)
    chances = np.array([operation.inputs.probability for operation in day.operations])
    billed = np.array(
        [grid.billed_kw(timeline, solver.values(o.blocks[name].variables["bought"])) for o in day.operations]
    )
    spread = problem.spread or problem.faced
    weights = np.array([future.probability for future in spread])
    nets = [net_import_kw(problem.assets, future) for future in spread]
    stores = {
        key: asset
        for key, asset in problem.assets.items()
        if isinstance(asset, Store) and key in buffer.yields
    }
    energy = buffer.energy_kwh({key: store.start_kwh(key, problem.start) for key, store in stores.items()})
    cap_kw, paid = np.zeros(len(timeline)), grid.start_peak_kw(name, problem.start)
    for month in np.unique(timeline.months):
        within = timeline.months == month
        cap = max(paid, float(chances @ billed[:, within].max(axis=1)))
        if within[-1] and name in day.peaked_grids():
            later = np.array([solver.value(o.blocks[name].variables["peak"][0]) for o in day.beyond])
            cap = max(cap, float(np.quantile(later, E("QL", 0))))
        if within[0] and E("QC", 0.5):
            w = within & (timeline.elapsed_hours[:-1] < E("HC", 72))
            needed = np.array([buffer.least_cap_kw(net[w], timeline.hours[w], energy, cap) for net in nets])
            cap = float(_quantile(needed, weights, E("QC", 0.5)))
        cap_kw[within], paid = cap, 0.0
    needed = np.array([buffer.reserve_kwh(net, timeline.hours, cap_kw) for net in nets])
    wanted, reserves = _quantile(needed, weights, E("QR", 0.9)), {}
    # Hydrogen that the plan keeps anyway counts first, since batteries earn their keep by cycling.
    for key in sorted(stores, key=lambda key: buffer.yields[key]):
        store = stores[key]
        room = store.units * (store.capacity_kwh - store.min_kwh)
        if store.bus == "hydrogen":
            levels = np.array([solver.values(o.blocks[key].variables["level"]) for o in day.operations])
            room = (chances @ levels - buffer.floors_kwh[key]).clip(0)
        reserves[key] = np.minimum(wanted / buffer.yields[key], room)
        wanted = wanted - reserves[key] * buffer.yields[key]
    return cap_kw, reserves
