"""The nightly run's output: a folder of plans, each entered in the plan log as it appears."""

import logging
import time
from dataclasses import dataclass, field
from datetime import date
from hashlib import sha256
from pathlib import Path

from pipelines.common.files import csv_text, plain
from pipelines.forecasts.tables import quantile_table
from pipelines.history import SiteData
from pipelines.operations.cycle import Tick, sentence
from pipelines.operations.plan_log import Night, PlanLog, columns_of
from pipelines.outputs.plan_files import COST_TO_GO, plan_files
from pipelines.outputs.publishing import is_published, publishing, tidy
from pipelines.outputs.runs import plan_run
from pipelines.planning.day_plan import DayPlan
from pipelines.site import Site

log = logging.getLogger(__name__)


@dataclass
class PlanPublisher:
    """Publishes the plans of one run in `out`. That of `latest_day` is shown as the newest.

    `changed` says whether the newest plan has changed, and `unsaved` why the state could not be written.
    """

    site: Site
    data: SiteData
    plan_log: PlanLog
    out: Path
    latest_day: date
    track: bool
    changed: bool = False
    unsaved: str | None = None
    saving: str = ""  # a sentence for the report, on what earlier plans have saved
    began: float = field(default_factory=time.time)  # the work on the next plan, in Unix seconds

    def publish(self, tick: Tick, result: DayPlan) -> None:
        """Publishes a plan and enters it in the plan log, unless that very plan is there already."""
        day = tick.start.date()
        is_latest = day == self.latest_day
        plan, files = result.plan, plan_files(self.site, result, saving=self.saving, compact=True)
        quantiles = {
            name: table.iloc[: len(plan.schedule)] for name, table in result.day.outlook.quantiles.items()
        }
        if quantiles:
            files = {"forecasts.csv": csv_text(quantile_table(quantiles))} | files
        content = [str(text) for name, text in files.items() if name.endswith(".csv")]
        content += [self.site.yaml_text(), f"{plan.cost:.6g}", *result.day.degraded]
        plan_id = sha256("\n".join(content).encode()).hexdigest()[:16]
        night = self.plan_log.of(day)
        if night and night.plan_id == plan_id:
            if is_published(self.out, day, files):
                tidy(self.out)
                log.info("%s: the plan for %s is already published", self.site.name, day)
                return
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
                model_until=result.day.model_until,
                metrics=plain(run.metrics),
                tags=plain(run.tags),
                needs_tracking=self.track,
                worked=(self.began, time.time()),
            )
        with publishing(self.out, day, files, is_latest):
            self.save(night, files.get(COST_TO_GO))
        self.began = time.time()
        self.changed |= is_latest
        log.info("%s: published the plan for %s in %s", self.site.name, day, self.out)

    def save(self, night: Night, cost_to_go: str | bytes | None = None) -> None:
        """Enter a night in the plan log. A failure is noted in `unsaved`, so the plan is still published."""
        try:
            self.plan_log.save(night, cost_to_go)
        except OSError as error:
            self.unsaved = (
                f"The state could not be saved, so the next run will plan this day again. {sentence(error)}"
            )
