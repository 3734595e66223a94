"""Plans a day for a site."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.files import csv_text, json_text
from pipelines.common.state import State
from pipelines.forecasts import Outlook, TrainedModel, load_model, model_folder, needs_model, outlook
from pipelines.forecasts.tasks import planned_series
from pipelines.history import SiteData, load_data
from pipelines.planning.scenario_file import read_scenarios
from pipelines.site import Site
from scheduling.assets import Grid
from scheduling.core.errors import PlanInputError
from scheduling.core.fields import format_duration
from scheduling.core.inputs import Inputs
from scheduling.core.settings import LONGEST_HORIZON
from scheduling.core.state import PlantState
from scheduling.core.timeline import DAY, Timeline, advance, midnight
from scheduling.plans.plan import Plan
from scheduling.plans.problem import Problem

if TYPE_CHECKING:
    from pipelines.tracking import Run

# Files that only some plans have, and that must not outlive the plan they belong to.
OPTIONAL_FILES = ("scenario_schedules.csv", "pareto.csv", "cases.csv")


@dataclass(frozen=True)
class PlanningProblem:
    """A problem as it looked when it was set, and what had to be made do with."""

    problem: Problem
    outlook: Outlook
    issued: pd.Timestamp
    training_run: str | None
    warnings: list[str]
    degraded: list[str]


@dataclass(frozen=True)
class DayPlan:
    """A checked plan, with the day that it was made for."""

    day: PlanningProblem
    plan: Plan

    @property
    def is_degraded(self) -> bool:
        """Whether it has a shortfall or rests on a fallback."""
        return bool(self.plan.shortfalls or self.plan.is_fallback or self.day.degraded)

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        summary = self.plan.summary()
        if self.day.degraded and not self.plan.shortfalls:
            summary["status"] = "fallback"
        warnings = list(dict.fromkeys([*self.day.degraded, *self.plan.warnings, *self.day.warnings]))
        return {"status": "", "verified": True} | summary | {"warnings": warnings, "issued": self.day.issued}


def _span(site: Site, start: pd.Timestamp, hours: float | None, look_ahead: bool) -> tuple[Timeline, int]:
    """The whole timeline, and how many of its steps are reported."""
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
) -> PlanningProblem:
    """The problem from `start` to the next local midnight, or for `hours`, on what was known at `issued`.

    Where `model` is a State, its model is loaded if one is needed. `plant` is the state to start from.
    With `fallback`, missing data or a missing model is made up for, and said, rather than refused.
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
        model = load_model(model_folder(model), site) if needs_model(site, names) else None
    is_stochastic = site.plan.method == "stochastic"
    guards_peak = any(isinstance(asset, Grid) and asset.peak_price for asset in site.assets.values())
    count = site.plan.scenarios if (is_stochastic or guards_peak) and not given else 0
    seen = outlook(site, data, model, timeline, issued, count, fallback, names)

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
        expected = replace(expected, series=sum(future.probability * future.series for future in spread))
    warnings = [*seen.warnings, *data.warnings_before(timeline.edges[-1])]
    if given and len(spread) > 1 and not is_stochastic:
        warnings.insert(
            0,
            f"This plan is for the mean of the {len(spread)} scenarios. To plan for each, "
            "set plan.method=stochastic.",
        )
    looks_on = look_ahead and hours is None and names and not given
    problem = Problem(
        site.assets,
        spread if is_stochastic and spread else [expected],
        site.plan,
        plant or PlantState(),
        steps,
        history=data.view(issued, start) if looks_on else None,
        spread=spread,
        first_stage=first_stage or {},
    )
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
    )


def plan_day(day: PlanningProblem) -> DayPlan:
    """Solves a day. Raises NoPlanError if the solver has nothing in time."""
    from scheduling.optimisation.planner import make_plan

    return DayPlan(day, make_plan(day.problem))


def rule_day(day: PlanningProblem, reason: str) -> DayPlan:
    """Plans a day by a simple rule, with no solver. `reason` says why, in the plan's warnings."""
    from scheduling.simulation.fallback import rule_plan

    return DayPlan(day, rule_plan(day.problem, reason))


def schedule_site(
    site: Site,
    start: pd.Timestamp,
    state: State,
    hours: float | None = None,
    scenarios_file: Path | None = None,
    data: SiteData | None = None,
) -> DayPlan:
    """The plan for a site, from its files and its trained model."""
    return plan_day(
        pose_problem(site, data or load_data(site), start, state, hours=hours, scenarios_file=scenarios_file)
    )


def plan_files(site: Site, result: DayPlan, front: pd.DataFrame | None = None) -> dict[str, str]:
    """A plan's outputs by file name, with `summary.json` last."""
    from pipelines.reports.schedule import schedule_report

    plan = result.plan
    files = {"schedule.csv": csv_text(plan.schedule), "setpoints.csv": csv_text(plan.setpoints)}
    files["start.json"] = json_text(plan.problem.start.model_dump(mode="json"))
    if plan.problem.settings.method == "stochastic":
        tables = {
            (dispatch.inputs.name, dispatch.inputs.probability): dispatch.table
            for dispatch in plan.dispatches
        }
        files["scenario_schedules.csv"] = csv_text(
            pd.concat(tables, names=["scenario", "probability"]).reset_index()
        )
    if front is not None:
        files["pareto.csv"] = csv_text(front)
    summary = {"site": site.name, "currency": site.currency} | result.summary()
    return files | {"report.html": schedule_report(site, result, front), "summary.json": json_text(summary)}


def plan_run(
    data: SiteData, result: DayPlan, files: Mapping[str, str], kind: str = "schedule", name: str | None = None
) -> "Run":
    """What MLflow keeps of a plan."""
    from pipelines.tracking import Run

    summary, day = result.summary(), result.day
    keys = (
        "cost",
        "emissions_kg",
        "hydrogen_kg",
        "curtailed_kwh",
        "cvar",
        "gap",
        "shortfall_chance",
        "cost_by_asset",
    )
    metrics = {key: summary[key] for key in keys} | {
        "shortfall_kwh": sum(item.kwh for item in result.plan.shortfalls)
    }
    metrics["solver"] = result.plan.solver
    tags = {key: summary[key] for key in ("start", "end", "status")}
    tags |= {"data_digest": data.digest(day.issued), "training_run": day.training_run}
    return Run(kind, name, metrics=metrics, tags=tags, files=files)
