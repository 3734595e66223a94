"""The planning cycle: read, estimate the state, forecast, solve or fall back, and publish.

This is the outer loop of model predictive control (MPC). `nightly` runs it once a night, and the operator
whenever a plan is due.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import pandas as pd

from pipelines.common.jobs import Outcome
from pipelines.forecasts import OutlookProvider, TrainedModel, outlook
from pipelines.forecasts.tasks import planned_series
from pipelines.history import SiteData
from pipelines.operations.state_estimate import StateEstimate
from pipelines.planning.day_plan import DayPlan, plan_day, rule_day
from pipelines.planning.problem import PlanningProblem, pose_problem
from pipelines.site import Site

log = logging.getLogger(__name__)


def sentence(error: Exception) -> str:
    """Return an error's message as a sentence, for use inside a longer message."""
    return f"{str(Outcome.of_error(error).error).rstrip('.')}."


@dataclass(frozen=True)
class Tick:
    """The times of one plan. It uses the data known at `issued`, and is in force from `start`.

    It reaches to the next local midnight. `until` is when the next plan takes over, where that is known.
    """

    issued: pd.Timestamp
    start: pd.Timestamp
    until: pd.Timestamp | None = None


class Plant(Protocol):
    """The source of a site's readings and state, whether real or simulated."""

    def read(self, tick: Tick) -> tuple[SiteData, Mapping[str, str]]:
        """Return the site's data, and a warning for each series that could not be read."""

    def estimate_state(self, tick: Tick, data: SiteData) -> StateEstimate:
        """Return the state at `tick.start`, from the data known at `tick.issued`."""


class Output(Protocol):
    """A destination for published plans."""

    def publish(self, tick: Tick, result: DayPlan) -> None:
        """Publish a checked plan. An error ends this run of the cycle."""


@dataclass
class Cycle:
    """Plans and runs one site. `model` may be replaced between two plans, as retraining does.

    `forecast` gives each plan its outlook, so a cache of forecasts can stand in for the forecaster.
    """

    site: Site
    plant: Plant
    outputs: Sequence[Output] = ()
    model: TrainedModel | None = None
    forecast: OutlookProvider = outlook

    def run(self, tick: Tick, degraded: Sequence[str] = (), warnings: Sequence[str] = ()) -> DayPlan:
        """Make and publish one plan. The caller's `degraded` and `warnings` are added to the plan's own."""
        log.debug("%s: planning from %s, on what was known at %s", self.site.name, tick.start, tick.issued)
        data, unread = self.plant.read(tick)
        estimate = self.plant.estimate_state(tick, data)
        log.debug("%s: estimated state: %s", self.site.name, estimate.plant)
        problem = self._pose(tick, data, estimate)
        # A lost series that only helps the forecast counts as degraded if the forecast says that it does.
        planned = planned_series(self.site)
        needed = [note for name, note in unread.items() if name in planned]
        helpful = [note for name, note in unread.items() if name not in planned]
        result = self._solve(
            replace(
                problem,
                degraded=[*degraded, *needed, *estimate.degraded, *problem.degraded],
                warnings=[*warnings, *helpful, *problem.warnings],
            )
        )
        self._log(tick, result)
        for output in self.outputs:
            output.publish(tick, result)
        return result

    def _pose(self, tick: Tick, data: SiteData, estimate: StateEstimate) -> PlanningProblem:
        """Build the problem on the model's forecast, or on one from earlier days if the model fails."""

        def pose(model: TrainedModel | None) -> PlanningProblem:
            return pose_problem(
                self.site,
                data,
                tick.start,
                model,
                issued=tick.issued,
                plant=estimate.plant,
                fallback=True,
                first_stage=estimate.first_stage,
                forecast=self.forecast,
            )

        try:
            return pose(self.model)
        except Exception as error:
            if self.model is None:
                raise
            log.debug("%s: the model could not forecast", self.site.name, exc_info=True)
            problem, reason = pose(None), f"The model could not forecast. {sentence(error)}"
            return replace(problem, degraded=[reason, *problem.degraded])

    def _solve(self, problem: PlanningProblem) -> DayPlan:
        """Return the optimum, or the best plan found in time, or a rule's. The last warning says why."""
        try:
            result = plan_day(problem)
        except Exception as error:
            log.debug("%s: the solver gave no plan", self.site.name, exc_info=True)
            reason = f"{sentence(error)} This plan follows a simple rule instead."
            return rule_day(replace(problem, degraded=[*problem.degraded, reason]), reason)
        if result.plan.finished:
            return result
        reason = "The solver ran into plan.time_limit, so this is only the best plan found so far."
        return replace(result, day=replace(problem, degraded=[*problem.degraded, reason]))

    def _log(self, tick: Tick, result: DayPlan) -> None:
        name, plan = self.site.name, result.plan
        for reason in result.day.degraded:
            log.warning("%s: fallback in the plan from %s: %s", name, tick.start, reason)
        log.info(
            "%s: planned from %s, at a cost of %.2f, with %d shortfalls",
            name,
            tick.start,
            plan.cost,
            len(plan.shortfalls),
        )
