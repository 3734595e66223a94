"""The stages of the dynamic program: those of the forecast's horizon, and those of the days beyond it."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from scheduling.assets.base import is_electric
from scheduling.assets.roles import Curtailable, HasLoad
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import profile_places
from scheduling.core.timeline import Timeline
from scheduling.formulation.descriptions import columns_of
from scheduling.plans.plant import electric_load_kw, renewable_kw
from scheduling.plans.problem import Problem
from scheduling.value.constants import (
    ASSUMED_ERROR,
    LONG_STAGE_MINUTES,
    LOOK_AHEAD_MINUTES,
    NODE_SCORES,
    SAMPLE_PATHS,
    SMOOTH_SHARE,
)
from scheduling.value.equivalent import EquivalentPlant, is_scheduled
from scheduling.value.lattice import Lattice, normal_scores
from scheduling.value.recent_days import RecentDays
from scheduling.value.supply import Supply


@dataclass(frozen=True, eq=False)
class Stages:
    """A timeline cut into stages. Each begins with its step in `firsts`, and has its middle step's prices."""

    timeline: Timeline
    firsts: np.ndarray
    lattice: Lattice
    scheduled_kw: np.ndarray  # by stage: the draw of all that follows the schedule
    supply: Supply

    @classmethod
    def of_forecast(
        cls, problem: Problem, plant: EquivalentPlant, planned: pd.DataFrame, recent: RecentDays | None
    ) -> "Stages":
        """The plan's own steps, and then hours. `planned` is the horizon's schedule with its set-points.

        However sure the forecast is, a day may turn out like the highest of the recent days. But wind
        and PV can do no worse than fail, so only the load can surprise without bound.
        """
        inputs, timeline = problem.expected, problem.expected.timeline
        firsts = np.flatnonzero(
            _begins(timeline, LOOK_AHEAD_MINUTES) | (np.arange(len(timeline)) <= problem.steps)
        )
        steps, hours = _middles(timeline, firsts), np.add.reduceat(timeline.hours, firsts)
        load_kw, net_kw = (kw[steps] for kw in _forecast_paths_kw(problem))
        least_kw = recent.net_kw.max(0)[profile_places(timeline)[steps]] if recent else net_kw.mean(1)
        most_kw = load_kw.mean(1) + NODE_SCORES[-1] * load_kw.std(1)
        lattice = Lattice.fit(net_kw, hours, (least_kw, most_kw))
        supply = Supply.of(plant, inputs, {str(key): values.to_numpy() for key, values in planned.items()})
        return cls(timeline, firsts, lattice, scheduled_kw(plant, inputs, planned)[steps], supply)

    @classmethod
    def of_recent_days(
        cls, recent: RecentDays, plant: EquivalentPlant, timeline: Timeline, charges: list[np.ndarray]
    ) -> "Stages":
        """Hours, or longer stages where the battery can even out the net load within them.

        An hour has the net load of its middle step, since a mean would hide the short peaks that a demand
        charge bills. `charges` has, for each demand charge, the steps in which it applies.
        """
        paths_kw, inputs = recent.paths_kw(timeline), recent.inputs(timeline)
        begins = _begins(timeline, LONG_STAGE_MINUTES)
        blocks, block = np.flatnonzero(begins), np.cumsum(begins) - 1
        means_kw = np.add.reduceat(paths_kw, blocks) / np.bincount(block)[:, None]
        swing_kw = np.maximum.reduceat(np.abs(paths_kw - means_kw[block]), blocks).mean(1)
        battery = plant.battery
        is_smooth = swing_kw <= min(SMOOTH_SHARE * battery.capacity_kwh, battery.discharge_kw / 2)
        for applies in charges:
            is_smooth &= np.logical_and.reduceat(applies, blocks) == np.logical_or.reduceat(applies, blocks)
        firsts = np.flatnonzero(begins | (_begins(timeline, LOOK_AHEAD_MINUTES) & ~is_smooth[block]))
        block, hours = block[firsts], np.add.reduceat(timeline.hours, firsts)
        paths_kw = np.where(is_smooth[block, None], means_kw[block], paths_kw[_middles(timeline, firsts)])
        # Tails drawn out from so few days, and met afresh in each stage, would overstate every month's peak.
        lattice = Lattice.fit(paths_kw, hours)
        return cls(timeline, firsts, lattice, np.zeros(len(firsts)), Supply.of(plant, inputs, {}))

    @property
    def steps(self) -> np.ndarray:
        """The middle step of each stage."""
        return _middles(self.timeline, self.firsts)

    @property
    def sizes(self) -> np.ndarray:
        """The number of steps in each stage."""
        return np.diff(self.firsts, append=len(self.timeline))

    @property
    def hours(self) -> np.ndarray:
        """The length of each stage."""
        return np.asarray(np.add.reduceat(self.timeline.hours, self.firsts))

    @property
    def net_kw(self) -> np.ndarray:
        """By stage, noise and node: the power that storage and the supply must give between them."""
        return np.asarray(self.lattice.net_kw + self.scheduled_kw[:, None, None])


def _begins(timeline: Timeline, minutes: int) -> np.ndarray:
    """Whether each step is the first in a period of so many minutes by the clock."""
    if timeline.step >= timedelta(minutes=minutes):
        return np.ones(len(timeline), bool)
    return np.asarray(np.diff(timeline.wall.astype(int) // minutes, prepend=-1) != 0)


def _middles(timeline: Timeline, firsts: np.ndarray) -> np.ndarray:
    return np.asarray(firsts + np.diff(firsts, append=len(timeline)) // 2)


def _forecast_paths_kw(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Equally likely paths of the load, and of the load less wind and PV. Both go by step and path."""
    assets, expected = problem.assets, problem.expected
    if problem.paths is not None:
        load_kw = electric_load_kw(assets, problem.paths)
        if (net_kw := load_kw - renewable_kw(assets, problem.paths)).ndim > 1:
            return np.atleast_2d(load_kw).T, net_kw.T
    scenarios = problem.spread or problem.scenarios
    reached = np.cumsum([each.probability for each in scenarios])[:-1]
    drawn = np.searchsorted(reached, (np.arange(SAMPLE_PATHS) + 0.5) / SAMPLE_PATHS)
    load_kw, made_kw = (
        np.array([power_kw(assets, each) for each in scenarios])[drawn].T
        for power_kw in (electric_load_kw, renewable_kw)
    )
    errors = ASSUMED_ERROR * normal_scores(expected.timeline.hours, SAMPLE_PATHS)
    mean_kw = load_kw.mean(1, keepdims=True)
    gross_kw = np.hypot(mean_kw, made_kw.mean(1, keepdims=True))
    return load_kw + mean_kw * errors, load_kw - made_kw + gross_kw * errors


def scheduled_kw(plant: EquivalentPlant, inputs: Inputs, planned: pd.DataFrame) -> np.ndarray:
    """The draw of all that follows the schedule: shifted load, vehicles, heat pumps, appliances, less CHP."""
    priced = {name for name, offer in plant.offers(inputs) if not is_scheduled(offer)}
    priced |= {*plant.battery.members, *plant.tank_links}
    drawn_kw = np.zeros(len(inputs.timeline))
    for name, asset in plant.assets.items():
        columns = columns_of(name, planned)
        if isinstance(asset, HasLoad):
            moved_kw = columns.get("shifted_in_kw", 0) - columns.get("shifted_out_kw", 0)
            drawn_kw += moved_kw * is_electric(asset.bus)
        elif name not in priced and not isinstance(asset, Curtailable):
            drawn_kw -= sum(flow.kw for flow in asset.flows(columns) if is_electric(flow.bus))
    return drawn_kw
