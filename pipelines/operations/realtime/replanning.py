"""When to forecast and plan again during a day."""

from collections.abc import Sequence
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
