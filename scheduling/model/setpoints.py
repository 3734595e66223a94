"""What a controller needs beside the schedule: the import cap, reserves and the worth of stored energy."""

import numpy as np
import pandas as pd

from scheduling.assets import Grid, Store
from scheduling.assets.storage import Storage
from scheduling.model.day import DayModel
from scheduling.peak import Buffer, net_import_kw
from scheduling.plant import CARBON_PRICE, electric_load_kw, renewable_kw
from scheduling.problem import Problem

# Each of these errs to the safe side, since stores that run empty leave the whole load to set the peak.
_CAP_SIGMAS = 0.5  # the cap holds with the forecast this many deviations worse throughout
_RESERVE_SIGMAS = 2.0  # and the reserve with it this many worse
_HISTORY_MARGIN = 0.5  # or with the last weeks over again, and this share more load
_CHANCE = 0.2  # that a reserve is then needed to its last kWh


def read_setpoints(day: DayModel, scale: float, marginal_prices: pd.DataFrame) -> pd.DataFrame:
    """For each reported step. `scale` is the money that one unit of the duals stands for."""
    problem, solver, steps = day.problem, day.solver, day.problem.steps
    buffer, columns, reserves = Buffer.of(problem.assets), dict[str, np.ndarray](), dict[str, np.ndarray]()
    for name, grid in problem.assets.items():
        if isinstance(grid, Grid) and grid.peak_price:
            columns[f"{name}.import_cap_kw"] = cap_kw = _cap_kw(day, name, grid, buffer)
            reserve_kwh, lull_hours = _reserve(day, buffer, cap_kw)
            reserves = buffer.share_out(reserve_kwh, {key: _mean(day, key, "level") for key in buffer.yields})
            columns[f"{name}.reserve_price"] = np.full(steps, _CHANCE * grid.peak_price / lull_hours)
        elif isinstance(grid, Grid) and grid.import_kw is not None:
            columns[f"{name}.import_cap_kw"] = grid.units * problem.faced[0].limit(grid.import_kw)
    for name, asset in problem.assets.items():
        if isinstance(asset, Store):
            columns[f"{name}.reserve_kwh"] = reserves.get(name, np.full(steps, asset.units * asset.min_kwh))
        if isinstance(asset, Storage):
            rows = (solver.rows(operation.blocks[name].rows["energy"]) for operation in day.operations)
            columns[f"{name}.worth_per_kwh"] = -scale * np.sum([solver.row_duals[at] for at in rows], 0)
    if problem.settings.carbon_price:
        columns[CARBON_PRICE] = np.full(steps, problem.settings.carbon_price)
    setpoints = pd.DataFrame({key: values[:steps] for key, values in columns.items()}, marginal_prices.index)
    return setpoints.join(marginal_prices.add_suffix(".marginal_price"))


def _mean(day: DayModel, name: str, key: str) -> np.ndarray:
    """Of one of an asset's variables, over the scenarios."""
    return np.sum(
        [o.inputs.probability * day.solver.values(o.blocks[name].variables[key]) for o in day.operations], 0
    )


def _stressed_kw(problem: Problem, sigmas: float) -> np.ndarray:
    """The net import with the load this many deviations high at every step, and wind and sun as many low."""
    futures = problem.spread or problem.faced
    weights = np.array([future.probability for future in futures])
    made = np.array([renewable_kw(problem.assets, future) for future in futures])
    used = np.array([net_import_kw(problem.assets, future) for future in futures]) + made
    made_sigma, used_sigma = (np.sqrt(weights @ (kw - weights @ kw) ** 2) for kw in (made, used))
    least_made = np.maximum(weights @ made - sigmas * made_sigma, made.min(axis=0).clip(max=0))
    return np.asarray(weights @ used + sigmas * used_sigma - least_made)


def _cap_kw(day: DayModel, name: str, grid: Grid, buffer: Buffer) -> np.ndarray:
    """The peak that each month is likely to reach anyway, up to which importing costs no more."""
    problem, timeline = day.problem, day.problem.faced[0].timeline
    billed_kw = grid.billed_kw(timeline, _mean(day, name, "bought"))
    stores = {key: asset for key, asset in problem.assets.items() if isinstance(asset, Store)}
    energy_kwh = buffer.energy_kwh({key: s.start_kwh(key, problem.start) for key, s in stores.items()})
    caps_kw = np.zeros(len(timeline))
    for month in np.unique(timeline.months):
        within = timeline.months == month
        cap_kw = float(billed_kw[within].max())
        if within[-1] and name in day.peaked_grids():
            later = [day.solver.value(o.blocks[name].variables["peak"][0]) for o in day.beyond]
            cap_kw = max(cap_kw, float(np.median(later)))
        if within[0]:
            cap_kw = max(cap_kw, grid.start_peak_kw(name, problem.start))
            stressed_kw = _stressed_kw(problem, _CAP_SIGMAS)[within]
            cap_kw = buffer.least_cap_kw(stressed_kw, timeline.hours[within], energy_kwh, cap_kw)
        caps_kw[within] = cap_kw
    return caps_kw


def _reserve(day: DayModel, buffer: Buffer, cap_kw: np.ndarray) -> tuple[np.ndarray, float]:
    """What the stores must be able to deliver at each step's end for the cap to hold if things go badly.

    Also how many hours the longest such draw lasts: a kWh too little raises the peak by a kW over that many.
    """
    problem, assets, timeline = day.problem, day.problem.assets, day.problem.faced[0].timeline
    stressed_kw = _stressed_kw(problem, _RESERVE_SIGMAS)
    wanted = buffer.reserve_kwh(stressed_kw, timeline.hours, cap_kw)
    deepest = [buffer.deepest_draw(stressed_kw, timeline.hours, cap_kw)]
    # A forecast knows nothing of the lull after its horizon, so the last weeks' worst at that hour counts.
    for sequel in day.futures_beyond[:: len(day.futures_beyond) // 2 or 1]:
        weeks = sequel.inputs.fine
        net_kw = net_import_kw(assets, weeks) + _HISTORY_MARGIN * electric_load_kw(assets, weeks)
        needed = pd.Series(buffer.reserve_kwh(net_kw, weeks.timeline.hours, cap_kw[0]))
        worst = needed.groupby(weeks.timeline.minute_of_day).max()
        wanted = np.fmax(wanted, worst.reindex(timeline.minute_of_day).to_numpy())
        deepest.append(buffer.deepest_draw(net_kw, weeks.timeline.hours, cap_kw[0]))
    return wanted, max(max(deepest)[1], float(timeline.hours.max()))
