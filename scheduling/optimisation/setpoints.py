"""What a controller needs beside the schedule: the import cap, reserves and the worth of stored energy."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scheduling.assets import Grid, Store
from scheduling.optimisation.dispatch_model import DispatchModel
from scheduling.plans.plant import CARBON_PRICE, LOAD_SIGMA, RENEWABLE_SIGMA, electric_load_kw, renewable_kw
from scheduling.plans.problem import Problem
from scheduling.tariffs.tariff import PEAK
from scheduling.value.peak import Buffer, net_import_kw

# Each of these errs to the safe side, since stores that run empty leave the whole load to set the peak.
_CAP_SIGMAS = 0.5  # the cap holds with the forecast this many deviations worse throughout
_RESERVE_SIGMAS = 2.0  # and the reserve with it this many worse
_HISTORY_MARGIN = 0.25  # or with the last weeks over again, and this share more load
_NOTICE_HOURS = 12.0  # in which the forecast is trusted to refill the stores before such weeks begin
_CHANCE = 0.1  # that a reserve is then needed to its last kWh
_REFILL_SIGMAS = 1.0  # the least cap covers a day that is this many deviations worse


class _Caps(NamedTuple):
    """A grid's columns of the set-points that bear on the month's peak."""

    import_cap_kw: np.ndarray
    least_cap_kw: np.ndarray
    likely_peak_kw: np.ndarray


class _Spread(NamedTuple):
    """Over the futures: what generators cannot give of the load, and what wind and sun make."""

    used_kw: np.ndarray
    used_sigma_kw: np.ndarray
    made_kw: np.ndarray
    made_sigma_kw: np.ndarray
    standby_kw: np.ndarray  # the least that is made, where that is below zero

    @classmethod
    def of(cls, problem: Problem) -> "_Spread":
        scenarios = problem.spread or problem.faced
        weights = np.array([scenario.probability for scenario in scenarios])
        made = np.array([renewable_kw(problem.assets, scenario) for scenario in scenarios])
        used = np.array([net_import_kw(problem.assets, scenario) for scenario in scenarios]) + made
        return cls(*_moments(weights, used), *_moments(weights, made), made.min(axis=0).clip(max=0))

    def stressed_kw(self, sigmas: float) -> np.ndarray:
        """The net import with the load this many deviations high throughout, and wind and sun as many low."""
        least_made_kw = np.maximum(self.made_kw - sigmas * self.made_sigma_kw, self.standby_kw)
        return np.asarray(self.used_kw + sigmas * self.used_sigma_kw - least_made_kw)


def _moments(weights: np.ndarray, kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation."""
    mean_kw = weights @ kw
    return mean_kw, np.sqrt(weights @ (kw - mean_kw) ** 2)


def read_setpoints(day: DispatchModel, scale: float, marginal_prices: pd.DataFrame) -> pd.DataFrame:
    """For each reported step. `scale` is the money that one unit of the duals stands for."""
    problem, solver, steps = day.problem, day.solver, day.problem.steps
    buffer, columns, reserves = Buffer.of(problem.assets), dict[str, np.ndarray](), dict[str, np.ndarray]()
    spread = None  # only a peak charge needs it
    for name, grid in problem.assets.items():
        if isinstance(grid, Grid) and grid.tariff.peak_price_per_kw:
            spread = spread or _Spread.of(problem)
            caps = _caps(day, name, grid, buffer, spread)
            columns |= {f"{name}.{key}": kw for key, kw in caps._asdict().items()}
            months = problem.faced[0].timeline.months
            peak_so_far_kw = np.where(
                months == months[0], grid.start_peak_kw(name, problem.start, problem.faced[0].timeline), 0
            )
            first_cap_kw = np.maximum(caps.least_cap_kw, peak_so_far_kw)
            reserve_kwh, lull_hours = _reserve(day, buffer, spread, caps.import_cap_kw, first_cap_kw)
            reserves = buffer.share_out(reserve_kwh, {key: _mean(day, key, "level") for key in buffer.yields})
            columns[f"{name}.reserve_kwh"] = reserve_kwh
            columns[f"{name}.reserve_price"] = np.full(
                steps, _CHANCE * grid.tariff.peak_price_per_kw / lull_hours
            )
        elif isinstance(grid, Grid) and grid.import_kw is not None:
            columns[f"{name}.import_cap_kw"] = grid.units * problem.faced[0].limit(grid.import_kw)
    for name, asset in problem.assets.items():
        if isinstance(asset, Store):
            columns[f"{name}.reserve_kwh"] = reserves.get(name, np.full(steps, asset.units * asset.min_kwh))
        if "energy" in day.operations[0].blocks[name].rows:
            rows = (solver.rows(operation.blocks[name].rows["energy"]) for operation in day.operations)
            columns[f"{name}.worth_per_kwh"] = -scale * np.sum([solver.row_duals[at] for at in rows], 0)
    if spread:
        columns[LOAD_SIGMA], columns[RENEWABLE_SIGMA] = spread.used_sigma_kw, spread.made_sigma_kw
    if problem.settings.carbon_price:
        columns[CARBON_PRICE] = np.full(steps, problem.settings.carbon_price)
    setpoints = pd.DataFrame({key: values[:steps] for key, values in columns.items()}, marginal_prices.index)
    return setpoints.join(marginal_prices.add_suffix(".marginal_price"))


def _mean(day: DispatchModel, name: str, key: str) -> np.ndarray:
    """Of one of an asset's variables, over the scenarios."""
    return np.sum(
        [o.inputs.probability * day.solver.values(o.blocks[name].variables[key]) for o in day.operations], 0
    )


def _caps(day: DispatchModel, name: str, grid: Grid, buffer: Buffer, spread: _Spread) -> _Caps:
    """For each month in the horizon."""
    problem, timeline = day.problem, day.problem.faced[0].timeline
    billed_kw = grid.tariff.peak.demand_kw(timeline, _mean(day, name, "bought"))
    stores = {key: asset for key, asset in problem.assets.items() if isinstance(asset, Store)}
    energy_kwh = buffer.energy_kwh({key: s.start_kwh(key, problem.start) for key, s in stores.items()})
    price = grid.tariff.import_price(problem.faced[0])
    # What the plan buys while it is cheap pays for its peak, so the controller may not hold that back.
    bargain_kw = np.where(price < price.max() * buffer.round_trip, billed_kw, 0)
    refill_kw = _refill_kw(problem, buffer, spread, energy_kwh)
    caps = _Caps(*np.zeros((3, len(timeline))))
    for month in np.unique(timeline.months):
        within = timeline.months == month
        planned_kw, likely_kw = float(billed_kw[within].max()), 0.0
        if within[0]:
            planned_kw = max(planned_kw, grid.start_peak_kw(name, problem.start, problem.faced[0].timeline))
        if (
            within[-1]
            and day.terminal_scenarios
            and day.terminal_scenarios[0].inputs.timeline.months[0] == month
        ):
            likely_kw = _later_peak_kw(day, name, planned_kw)
        if within[0]:
            stressed_kw = spread.stressed_kw(_CAP_SIGMAS)[within]
            likely_kw = buffer.least_cap_kw(stressed_kw, timeline.hours[within], energy_kwh, likely_kw)
        caps.import_cap_kw[within] = cap_kw = max(planned_kw, likely_kw)
        caps.least_cap_kw[within] = max(bargain_kw[within].max(), min(cap_kw, refill_kw))
        caps.likely_peak_kw[within] = likely_kw
    return caps


def _later_peak_kw(day: DispatchModel, name: str, planned_kw: float) -> float:
    """The median of the peaks that the weeks past the horizon need for themselves."""
    peaks_kw = []
    for operation, terminal in zip(day.terminal_models, day.terminal_scenarios, strict=True):
        peak_kw = day.solver.value(
            next(iter(operation.blocks[name].period_charges.span.demands_kw[PEAK].values()))
        )
        # One that only inherits the plan's peak says nothing of what it needs.
        is_own = peak_kw > planned_kw * 1.001 + 1e-6
        peaks_kw.append(peak_kw if is_own else min(peak_kw, max(terminal.least_peaks_kw[PEAK].values())))
    return float(np.median(peaks_kw))


def _refill_kw(problem: Problem, buffer: Buffer, spread: _Spread, energy_kwh: float) -> float:
    """The steady import that covers a bad day, and fills stores that hold `energy_kwh` within a day."""
    today, hours = slice(problem.steps), problem.faced[0].timeline.hours
    mean_kw = np.average(spread.stressed_kw(_REFILL_SIGMAS)[today], weights=hours[today])
    return float(mean_kw + (buffer.capacity_kwh - energy_kwh) / buffer.round_trip / 24)


def _reserve(
    day: DispatchModel, buffer: Buffer, spread: _Spread, cap_kw: np.ndarray, first_cap_kw: np.ndarray
) -> tuple[np.ndarray, float]:
    """What the stores must be able to deliver at each step's end for the cap to hold if things go badly.

    Also how many hours the longest such draw lasts: a kWh too little raises the peak by a kW over that many.
    `first_cap_kw` is the cap that the controller starts from, which is all that a refill can count on.
    """
    problem, assets, timeline = day.problem, day.problem.assets, day.problem.faced[0].timeline
    stressed_kw = spread.stressed_kw(_RESERVE_SIGMAS)
    wanted = buffer.reserve_kwh(stressed_kw, timeline.hours, cap_kw)
    deepest = [buffer.deepest_draw(stressed_kw, timeline.hours, cap_kw)]
    unforeseen = np.zeros(len(timeline))
    # A forecast knows nothing of the lull after its horizon, so the last weeks' worst at that hour counts.
    for terminal in day.terminal_scenarios[:: len(day.terminal_scenarios) // 2 or 1]:
        weeks = terminal.inputs.fine
        net_kw = net_import_kw(assets, weeks) + _HISTORY_MARGIN * electric_load_kw(assets, weeks)
        needed = pd.Series(buffer.reserve_kwh(net_kw, weeks.timeline.hours, cap_kw[0]))
        worst = needed.groupby(weeks.timeline.minute_of_day).max()
        unforeseen = np.fmax(unforeseen, worst.reindex(timeline.minute_of_day).to_numpy())
        deepest.append(buffer.deepest_draw(net_kw, weeks.timeline.hours, cap_kw[0]))
    # Kept full through a calm night, a battery would have no room for the morning's wind and sun.
    if renewable_kw(assets, problem.faced[0]).any():
        expected_kw = spread.stressed_kw(0)
        unforeseen = buffer.less_refill(unforeseen, expected_kw, timeline.hours, first_cap_kw, _NOTICE_HOURS)
    return np.maximum(wanted, unforeseen), max(max(deepest)[1], float(timeline.hours.max()))
