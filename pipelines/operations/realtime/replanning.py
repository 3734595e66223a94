"""The triggers for forecasting and planning again during a day."""

from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.forecasts.tasks import planned_series
from pipelines.operations.cycle import Tick
from pipelines.site import Site
from scheduling.core.fields import format_duration, in_hours
from scheduling.core.timeline import Timeline
from scheduling.plans.plant import electric_load_kw, grid_connections, renewable_kw
from scheduling.plans.problem import Problem
from scheduling.value.constants import ASSUMED_ERROR

# The net load's mean over this long is held against the forecast's band. A plan stands at least as long.
_BAND_SPAN = timedelta(hours=2)
_OUTSIDE_BAND = 0.01  # the share of the forecast's sample paths beyond each end of the band
_BAND_SIGMAS = 2.33  # the same share, for inputs that come with no spread


def _follows_publication(site: Site, times: pd.DatetimeIndex) -> np.ndarray:
    """Whether a plan that starts at each time is the first to know a newly published day of some series."""
    issued, is_first = (times - site.plan.lead).tz_localize(None), np.zeros(len(times), bool)
    for name in planned_series(site):
        if (published := site.series[name].published) is not None:
            newest_day = (issued - timedelta(minutes=published)).normalize()
            is_first[1:] |= newest_day[1:] > newest_day[:-1]
    return is_first


def planning_interval(site: Site) -> timedelta:
    """Plans start only on a multiple of this: a whole step, and a whole billing interval."""
    intervals = [span for grid in grid_connections(site.assets).values() for span in grid.tariff.intervals]
    return max([site.step, *intervals])


def planning_times(site: Site, timeline: Timeline, replan: timedelta | None = None) -> list[Tick]:
    """A tick at each midnight, every `replan`, and as soon after each `published` time as a plan can start.

    Each plan is issued `plan.lead` before its start.
    """
    whole = planning_interval(site)
    is_start = np.append(True, timeline.days[1:] != timeline.days[:-1])
    can_start = np.flatnonzero(is_start | (timeline.minute_of_day % round(60 * in_hours(whole)) == 0))
    is_start[can_start] |= _follows_publication(site, timeline.times[can_start])
    if replan is not None:
        if not replan or replan % whole:
            raise InputError(f"--replan must be a multiple of {format_duration(whole)}, such as 6h.")
        is_start |= timeline.minute_of_day % round(60 * in_hours(replan)) == 0
    edges = timeline.edges[np.append(is_start, True)]
    return [Tick(start - site.plan.lead, start, until) for start, until in pairwise(edges)]


def scheduled_plans(site: Site, day: Timeline) -> dict[float, str]:
    """The Unix times after midnight at which a day is planned again in any case, each with its reason."""
    if not planned_series(site):
        return {}
    replan = None if site.serve.replan % planning_interval(site) else site.serve.replan
    regular, published = (planning_times(site, day, span)[1:] for span in (replan, None))
    reasons = {tick.start.timestamp(): "it was time for a new forecast" for tick in regular}
    return reasons | {tick.start.timestamp(): "tomorrow's prices were due" for tick in published}


class ErrorBand:
    """The range in which a plan's forecast expects the net load, as a running mean in kW."""

    def __init__(self, problem: Problem) -> None:
        self._steps = max(_BAND_SPAN // problem.expected.timeline.step, 1)
        inputs = problem.paths or problem.expected
        load_kw, supply_kw = electric_load_kw(problem.assets, inputs), renewable_kw(problem.assets, inputs)
        net_kw = np.atleast_2d(load_kw - supply_kw)[:, : problem.steps]
        sums = np.pad(net_kw.cumsum(1), ((0, 0), (1, 0)))
        means_kw = (sums[:, self._steps :] - sums[:, : -self._steps]) / self._steps
        # A band of no width, as of a load that has never varied, would be left by any rounding.
        margin_kw = ASSUMED_ERROR * np.abs(net_kw).mean() * (0.1 if problem.paths else _BAND_SIGMAS)
        self._low_kw = np.quantile(means_kw, _OUTSIDE_BAND, axis=0) - margin_kw
        self._high_kw = np.quantile(means_kw, 1 - _OUTSIDE_BAND, axis=0) + margin_kw

    def is_left(self, step: int, net_kw: Sequence[float]) -> bool:
        """Return True if the net load of the steps that end with the plan's `step` lies outside the band."""
        if len(net_kw) < self._steps or (place := step + 1 - self._steps) < 0:
            return False
        return not self._low_kw[place] <= np.mean(net_kw[-self._steps :]) <= self._high_kw[place]


class ReplanTriggers:
    """Watches for the events that call for a new plan, and gives each one's reason to `plan_again`."""

    def __init__(self, site: Site, plan_again: Callable[[str], None]) -> None:
        self._site, self._plan_again, self._was_paused = site, plan_again, False
        self._scheduled: dict[float, str] = {}
        self._unplugged: Collection[str] = ()
        self.drift: dict[str, float] = {}  # since the plan came into force, as a share of each store

    def open_day(self, day: Timeline, now: float) -> None:
        """Notes the plans that are due in the rest of a day, from the Unix time `now` on."""
        self._scheduled = {time: why for time, why in scheduled_plans(self._site, day).items() if time >= now}

    def check_time(self, now: float, has_plan: bool) -> None:
        """Asks for any plan that has become due."""
        for time in [time for time in self._scheduled if time <= now]:
            reason = self._scheduled.pop(time)
            if has_plan:
                self._plan_again(reason)

    def check_pause(self, is_paused: bool) -> None:
        """Asks for a plan when a pause ends."""
        if self._was_paused and not is_paused:
            self._plan_again("control was resumed")
        self._was_paused = is_paused

    def check_vehicles(self, unplugged: Collection[str]) -> None:
        """Asks for a plan when a vehicle is plugged in."""
        for name in self._unplugged:
            if name not in unplugged:
                self._plan_again(f"{name} was plugged in")
        self._unplugged = unplugged

    def check_drift(self, errors: Mapping[str, float], is_plan_new: bool) -> None:
        """Adds up how far each measured store is from its estimate, as a share of its capacity."""
        for name, share in errors.items():
            self.drift[name] = self.drift.get(name, 0.0) + share
            if abs(self.drift[name]) > self._site.serve.drift and not is_plan_new:
                self._plan_again(f"{name} had drifted")

    def check_runs(self, planned_kwh: Mapping[str, float], drawn_kwh: Mapping[str, float]) -> None:
        """Asks for a plan if an appliance drew less in a step than was planned."""
        for name, kwh in planned_kwh.items():
            if drawn_kwh.get(name, 0) < 0.99 * kwh:
                self._plan_again(f"{name} had missed a run")
