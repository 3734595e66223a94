"""Makes one day's plan, falling back as far as it must, and publishes it."""

from dataclasses import dataclass, replace
from datetime import date
from hashlib import sha256
from pathlib import Path

import pandas as pd

from pipelines.common.files import csv_text, plain
from pipelines.common.jobs import Outcome
from pipelines.forecasts import TrainedModel
from pipelines.forecasts.tables import quantile_table
from pipelines.forecasts.tasks import planned_series
from pipelines.operations.memory import RememberingData
from pipelines.operations.plan_log import Night, PlanLog, columns_of
from pipelines.operations.state_estimate import starting_state
from pipelines.outputs.publishing import is_published, publishing, tidy
from pipelines.site import Site
from pipelines.workflows.schedule import (
    DayPlan,
    PlanningProblem,
    plan_day,
    plan_files,
    plan_run,
    pose_problem,
    rule_day,
)
from scheduling.core.state import PlantState
from scheduling.core.timeline import midnight


def sentence(error: Exception) -> str:
    """An error as part of a longer message."""
    return f"{str(Outcome.of_error(error).error).rstrip('.')}."


@dataclass
class Planner:
    """Plans the days of one run. `unsaved` says why the state could not be written, if it could not."""

    site: Site
    data: RememberingData
    plan_log: PlanLog
    out: Path
    track: bool
    model: TrainedModel | None
    unsaved: str | None = None

    def _set(self, start: pd.Timestamp, issued: pd.Timestamp, plant: PlantState) -> PlanningProblem:
        try:
            return pose_problem(
                self.site, self.data, start, self.model, issued=issued, plant=plant, fallback=True
            )
        except Exception as error:
            if self.model is None:
                raise
            day = pose_problem(self.site, self.data, start, None, issued=issued, plant=plant, fallback=True)
            return replace(day, degraded=[f"The model could not forecast. {sentence(error)}", *day.degraded])

    def plan(self, day: date, issued: pd.Timestamp, degraded: list[str], warnings: list[str]) -> DayPlan:
        """The day's checked plan. `degraded` and `warnings` are what the run has already found."""
        start = midnight(day, self.site.timezone)
        starting = starting_state(self.site, self.data, self.plan_log.before(day), start, issued)
        problem = self._set(start, issued, starting.plant)
        # A lost series that only helps the forecast counts as degraded if the forecast says that it does.
        lost, planned = self.data.notes(), planned_series(self.site)
        problem = replace(
            problem,
            degraded=[
                *degraded,
                *(lost[n] for n in lost if n in planned),
                *starting.degraded,
                *problem.degraded,
            ],
            warnings=[*warnings, *(lost[n] for n in lost if n not in planned), *problem.warnings],
        )
        try:
            result = plan_day(problem)
        except Exception as error:
            reason = f"{sentence(error)} This plan follows a simple rule instead."
            return rule_day(replace(problem, degraded=[*problem.degraded, reason]), reason)
        if result.plan.finished:
            return result
        reason = "The solver ran into plan.time_limit, so this is only the best plan found so far."
        return replace(result, day=replace(problem, degraded=[*problem.degraded, reason]))

    def publish(self, day: date, result: DayPlan, is_latest: bool) -> bool:
        """Publishes a plan and enters it in the ledger. False if that very plan was there already."""
        plan, files = result.plan, plan_files(self.site, result)
        quantiles = {
            name: table.iloc[: len(plan.schedule)] for name, table in result.day.outlook.quantiles.items()
        }
        if quantiles:
            files = {"forecasts.csv": csv_text(quantile_table(quantiles))} | files
        content = [text for name, text in files.items() if name.endswith(".csv")]
        content += [self.site.yaml_text(), f"{plan.cost:.6g}", *result.day.degraded]
        plan_id = sha256("\n".join(content).encode()).hexdigest()[:16]
        night = self.plan_log.of(day)
        if night and night.plan_id == plan_id:
            if is_published(self.out, day, files):
                tidy(self.out)
                return False
        else:
            run = plan_run(self.data, result, {})
            night = Night(
                day=day,
                plan_id=plan_id,
                edges=list(plan.dispatches[0].inputs.timeline.edges),
                start=plan.problem.start,
                end=plan.state_after(),
                schedule=columns_of(plan.schedule),
                setpoints=columns_of(plan.setpoints),
                quantiles={name: columns_of(table) for name, table in quantiles.items()},
                degraded=result.day.degraded,
                model_until=self.model.until if self.model else None,
                metrics=plain(run.metrics),
                tags=plain(run.tags),
                needs_tracking=self.track,
            )
        with publishing(self.out, day, files, is_latest):
            self.save(night)
        return True

    def save(self, night: Night) -> None:
        """The plant needs its plan even when the state's disk is full."""
        try:
            self.plan_log.save(night)
        except OSError as error:
            self.unsaved = (
                f"The state could not be saved, so the next run will plan this day again. {sentence(error)}"
            )
