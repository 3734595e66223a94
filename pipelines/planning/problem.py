"""Builds the planning problem from a site, its forecast and its state, as known at the issue time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.forecasts import (
    Outlook,
    OutlookProvider,
    TrainedModel,
    model_folder,
    model_if_trained,
    needs_model,
    outlook,
)
from pipelines.forecasts.tasks import planned_series
from pipelines.history import SiteData
from pipelines.planning.billed_so_far import metered_state
from pipelines.planning.scenario_file import read_scenarios
from pipelines.site import Site
from scheduling.assets import Store
from scheduling.assets.capabilities import having
from scheduling.core.errors import PlanInputError
from scheduling.core.fields import format_duration
from scheduling.core.inputs import Inputs, SamplePaths
from scheduling.core.profiles import varying_values
from scheduling.core.settings import LONGEST_HORIZON
from scheduling.core.state import PlantState
from scheduling.core.timeline import DAY, Timeline, advance, midnight
from scheduling.plans.plant import has_demand_charge
from scheduling.plans.problem import Problem
from scheduling.value.constants import SAMPLE_PATHS


@dataclass(frozen=True)
class PlanningProblem:
    """A problem built from the data known at `issued`. `degraded` names each fallback that it uses."""

    problem: Problem
    outlook: Outlook
    issued: pd.Timestamp
    training_run: str | None
    warnings: list[str]
    degraded: list[str]
    model_until: pd.Timestamp | None = None


def _span(site: Site, start: pd.Timestamp, hours: float | None, look_ahead: bool) -> tuple[Timeline, int]:
    """Return the whole timeline, and the number of its steps that are reported."""
    longest, step = LONGEST_HORIZON / timedelta(hours=1), format_duration(site.step)
    if hours is not None and not 0 < hours <= longest:
        raise InputError(f"--hours {hours:g}: give more than 0, and at most the limit of {longest:g}.")
    end = midnight(start.date() + DAY, site.timezone) if hours is None else start + timedelta(hours=hours)
    far = max(end, advance(start, site.plan.horizon)) if look_ahead and hours is None else end
    timeline = site.timeline(start, far)
    if timeline.edges[0] != start:
        raise InputError(
            f"--start falls inside a step of {step}. Give a step's start, "
            f"such as {timeline.edges[0]:%Y-%m-%dT%H:%M}."
        )
    if end not in timeline.edges:
        raise InputError(f"--hours {hours:g} ends inside a step of {step}. Give whole steps.")
    return timeline, int(timeline.edges.get_loc(end))


def _sample_paths(site: Site, seen: Outlook, timeline: Timeline) -> SamplePaths | None:
    """Return sample paths for the cost-to-go, or None with no uncertainty, or no storage or peak to value."""
    forecast = seen.forecast
    if not forecast.margins or not (having(Store, site.assets) or has_demand_charge(site.assets)):
        return None
    settings = site.forecast.scenarios.model_copy(update={"max_paths": SAMPLE_PATHS})
    paths = forecast.paths(settings, site.forecast.seed, least=SAMPLE_PATHS)
    drawn = {name: paths[..., column] for column, name in enumerate(forecast.margins)}
    return SamplePaths(timeline, seen.expected, site.place, drawn=drawn)


def _first_steps_warnings(problem: Problem) -> list[str]:
    """Name each list that looks like a whole day's, but is read as the day's first steps."""
    step = problem.scenarios[0].timeline.step
    return [
        f"assets.{name}.{key}: its {len(value)} values are read as the day's first steps of "
        f"{format_duration(step)}, since they cover this plan. Plan the whole day to spread them over it."
        for name, asset in problem.assets.items()
        for key, _, value in varying_values(asset)
        if isinstance(value, list) and len(value) in (24, 48, 96) and len(value) < DAY // step
    ]


def pose_problem(
    site: Site,
    data: SiteData,
    start: pd.Timestamp,
    model: TrainedModel | State | None = None,
    *,
    hours: float | None = None,
    look_ahead: bool = True,
    issued: pd.Timestamp | None = None,
    plant: PlantState | None = None,
    scenarios_file: Path | None = None,
    fallback: bool = False,
    first_stage: Mapping[str, np.ndarray] | None = None,
    forecast: OutlookProvider = outlook,
) -> PlanningProblem:
    """Build the problem from `start` to the next local midnight, or for `hours`, as known at `issued`.

    Where `model` is a State, its model is loaded if one is needed. `plant` is the state to start from.
    With `fallback`, missing data or a missing model is made up for, and said, rather than refused.
    `first_stage` fixes columns of the schedule, and `forecast` gives the outlook.
    """
    if unfed := site.bus_warnings():  # said first, since no training would mend it
        raise InputError(f"{site.path}: {' '.join(unfed)}")
    timeline, steps = _span(site, start, hours, look_ahead)
    issued = start - site.plan.lead if issued is None else issued
    names, given = planned_series(site), None
    if scenarios_file:
        given = read_scenarios(scenarios_file, site, timeline, steps)
        timeline, names = (
            given.timeline,
            [name for name in names if name not in next(iter(given.frames.values()))],
        )
    if isinstance(model, State):
        model = model_if_trained(model_folder(model), site) if needs_model(site, names) else None
    is_stochastic = site.plan.method == "stochastic"
    count = site.plan.scenarios if is_stochastic and not given else 0
    seen = forecast(site, data, model, timeline, issued, count, fallback, names)

    expected = Inputs(timeline, seen.expected, site.place)
    spread = [
        replace(expected, series=s.frame, name=s.name, probability=s.probability) for s in seen.scenarios
    ]
    if given:
        spread = [
            replace(
                expected, series=seen.expected.join(frame), name=name, probability=given.probabilities[name]
            )
            for name, frame in given.frames.items()
        ]
        expected = replace(expected, series=sum(each.probability * each.series for each in spread))
    warnings = [*seen.warnings, *data.warnings_before(timeline.edges[-1])]
    if given and len(spread) > 1 and not is_stochastic:
        warnings.insert(
            0,
            f"This plan is for the mean of the {len(spread)} scenarios. To plan for each, "
            "set plan.method=stochastic.",
        )
    has_terminal_value = look_ahead and hours is None and names and not given
    problem = Problem(
        site.assets,
        spread if is_stochastic and spread else [expected],
        site.plan,
        plant or metered_state(site, data, start, issued),
        steps,
        history=data.view(issued, start) if has_terminal_value else None,
        spread=spread,
        first_stage=first_stage or {},
        paths=None if given else _sample_paths(site, seen, timeline),
    )
    if hours is not None or given:
        problem = problem.with_day_profiles()
        warnings += _first_steps_warnings(problem)
    try:
        problem.validate()
    except PlanInputError as error:
        raise InputError(f"{site.path}: {error}") from error
    return PlanningProblem(
        problem,
        seen,
        issued,
        model.run_id if model else None,
        warnings,
        seen.degraded,
        model.until if model else None,
    )
