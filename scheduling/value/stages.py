"""The stages of the dynamic program: the plan's steps, the rest of its horizon, and the days beyond."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from scheduling.assets.base import is_electric
from scheduling.core.inputs import Inputs
from scheduling.core.timeline import Timeline, advance, localise
from scheduling.formulation.descriptions import columns_of
from scheduling.plans.plant import electric_load_kw, has_demand_charge, renewable_kw
from scheduling.plans.problem import Problem
from scheduling.value.constants import (
    ASSUMED_ERROR,
    LONG_STORAGE_SPAN,
    LOOK_AHEAD_MINUTES,
    PEAK_WIDENING,
    SAMPLE_PATHS,
)
from scheduling.value.equivalent import EquivalentPlant, is_scheduled
from scheduling.value.lattice import Lattice, around
from scheduling.value.recent_days import days_beyond
from scheduling.value.supply import Supply


@dataclass(frozen=True, eq=False)
class Stages:
    """Each stage stands for `hours` of `timeline`, and has the values of its step in `steps`."""

    timeline: Timeline
    steps: np.ndarray
    hours: np.ndarray
    lattice: Lattice
    scheduled_kw: np.ndarray
    supply: Supply

    @classmethod
    def of(cls, problem: Problem, plant: EquivalentPlant, planned: pd.DataFrame) -> "Stages":
        """`planned` has the schedule and the set-points over the whole horizon."""
        inputs = problem.expected
        paths_kw, scheduled_kw = _paths_kw(problem), _scheduled_kw(plant, inputs, planned)
        columns = {str(key): values.to_numpy() for key, values in planned.items()}
        end = _end(problem, plant)
        if problem.history is not None and end > inputs.timeline.edges[-1]:
            beyond = days_beyond(plant.assets, inputs, problem.history, end)
        else:
            beyond = None
        timeline = inputs.timeline
        if beyond:
            later, own = beyond[0].timeline, timeline
            timeline = Timeline(own.edges.append(later.edges[1:]), own.step)
            inputs = Inputs(timeline, pd.concat([inputs.series, beyond[0].series]), inputs.place)
            # What follows the plan is taken to go on as on the horizon's days.
            daily = pd.Series(scheduled_kw).groupby(own.minute_of_day).mean()
            scheduled_kw = np.append(scheduled_kw, daily.reindex(later.minute_of_day).fillna(0))
            columns = {
                key: np.append(
                    values, np.full(len(later), values.mean() * key.endswith(("price", "per_kwh")))
                )
                for key, values in columns.items()
            }
        steps, hours = _thinned(timeline, problem.steps)
        inside = steps < len(paths_kw)
        paths_kw, first = paths_kw[steps[inside]], len(paths_kw)
        if has_demand_charge(plant.assets):
            paths_kw = paths_kw + PEAK_WIDENING * (paths_kw - paths_kw.mean(1, keepdims=True))
        if beyond:
            recent_kw = beyond[1][steps[~inside] - first]
            paths_kw = np.vstack([paths_kw, recent_kw[:, np.arange(paths_kw.shape[1]) % recent_kw.shape[1]]])
        lattice = Lattice.fit(paths_kw, hours, forecast_steps=int(inside.sum()))
        return cls(timeline, steps, hours, lattice, scheduled_kw[steps], Supply.of(plant, inputs, columns))

    @property
    def net_kw(self) -> np.ndarray:
        """By stage and outcome: what storage and the supply must give between them."""
        return np.asarray(self.lattice.net_kw + self.scheduled_kw[:, None])


def _end(problem: Problem, plant: EquivalentPlant) -> pd.Timestamp:
    """The month's end under a demand charge, and far enough for large storage to fill and empty."""
    inputs = problem.expected
    end, ends = inputs.timeline.edges[-1], [inputs.timeline.edges[-1]]
    if has_demand_charge(plant.assets):
        month = inputs.timeline.months[problem.steps - 1]
        ends.append(localise(pd.Timestamp(month + 1), str(end.tz)))
    stored_kwh = plant.battery.capacity_kwh + plant.tank.capacity_kwh
    if stored_kwh > 24 * electric_load_kw(plant.assets, inputs).mean():
        ends.append(advance(end, LONG_STORAGE_SPAN))
    return max(ends)


def _thinned(timeline: Timeline, reported: int) -> tuple[np.ndarray, np.ndarray]:
    """Past the reported steps, the middle step of each hour stands for that hour.

    A mean would smooth away the short peaks that a demand charge bills.
    """
    minutes = max(LOOK_AHEAD_MINUTES, timeline.step // timedelta(minutes=1))
    begins = np.diff(timeline.wall.astype(int) // minutes, prepend=-1) != 0
    firsts = np.flatnonzero(
        begins | (np.arange(len(timeline)) <= reported) | (timeline.hours * 60 >= minutes)
    )
    return firsts + np.diff(firsts, append=len(timeline)) // 2, np.add.reduceat(timeline.hours, firsts)


def _paths_kw(problem: Problem) -> np.ndarray:
    """Equally likely paths of the load less wind and sun, by step and path."""
    assets, expected = problem.assets, problem.expected
    if problem.paths is not None:
        net_kw = electric_load_kw(assets, problem.paths) - renewable_kw(assets, problem.paths)
        if net_kw.ndim > 1:
            return np.asarray(net_kw.T)
    scenarios = problem.spread or problem.scenarios
    nets_kw = np.array([electric_load_kw(assets, each) - renewable_kw(assets, each) for each in scenarios])
    reached = np.cumsum([each.probability for each in scenarios])
    drawn = np.searchsorted(reached, (np.arange(SAMPLE_PATHS) + 0.5) / SAMPLE_PATHS).clip(
        max=len(reached) - 1
    )
    gross_kw = np.hypot(electric_load_kw(assets, expected), renewable_kw(assets, expected))
    errors_kw = around(0 * gross_kw, ASSUMED_ERROR * gross_kw, expected.timeline.hours, SAMPLE_PATHS)
    return np.asarray(nets_kw[drawn].T + errors_kw)


def _scheduled_kw(plant: EquivalentPlant, inputs: Inputs, planned: pd.DataFrame) -> np.ndarray:
    """The draw of what follows the plan: shifted load, vehicles, heat pumps, appliances, less CHP."""
    priced = {name for name, offer in plant.offers(inputs) if not is_scheduled(offer)}
    priced |= {*plant.battery.members, *plant.tank_links}
    drawn_kw = np.zeros(len(inputs.timeline))
    for name, asset in plant.assets.items():
        columns = columns_of(name, planned)
        if asset.demand_kw(inputs) is not None:
            moved_kw = columns.get("shifted_in_kw", 0) - columns.get("shifted_out_kw", 0)
            drawn_kw += moved_kw * is_electric(asset.bus)
        elif name not in priced and not asset.renewable:
            drawn_kw -= sum(flow.kw for flow in asset.flows(columns) if is_electric(flow.bus))
    return drawn_kw
