"""Brings MLflow up to date, including the nights on which it could not be reached."""

import tempfile
from dataclasses import replace
from pathlib import Path

from pipelines.common.state import State
from pipelines.forecasts import TrainedModel, model_folder, save_model
from pipelines.operations.cycle import Cycle
from pipelines.operations.plan_log import Night
from pipelines.operations.publisher import PlanPublisher
from pipelines.operations.retraining import Trial
from pipelines.outputs.publishing import DAYS, REPORT
from pipelines.outputs.runs import training_run
from pipelines.tracking import Run
from pipelines.tracking.runs import ONCE_TAG, add_metrics, write_run


def _record_model(publisher: PlanPublisher, state: State, model: TrainedModel, trial: Trial | None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        save_model(model, Path(folder))
        run = training_run(publisher.site, publisher.data, model, Path(folder))
        if trial and trial.error_ratio is not None:
            tags = {**run.tags, "trial": "won" if trial.won else "lost"}
            run = replace(run, tags=tags, metrics={**run.metrics, "trial_error_ratio": trial.error_ratio})
        return write_run(publisher.site, state, run)


def _record_night(publisher: PlanPublisher, state: State, night: Night, model: TrainedModel | None) -> str:
    run_id = night.run_id
    if run_id is None:
        tags = {**night.tags, ONCE_TAG: night.plan_id, "fallbacks": " ".join(night.degraded) or None}
        if model and model.until == night.model_until:
            tags["training_run"] = model.run_id
        published = (publisher.out / DAYS / str(night.day)).glob("*")
        files = {path.name: path.read_bytes() for path in published if path.name != REPORT}
        run_id = write_run(
            publisher.site, state, Run("nightly", metrics=night.metrics, tags=tags, files=files)
        )
    if night.score:
        add_metrics(state, run_id, {**night.score.plan, "forecast": night.score.forecast})
    return run_id


def bring_up_to_date(cycle: Cycle, publisher: PlanPublisher, state: State, trial: Trial | None) -> None:
    """Records the models and every night or score that is still owed. Raises TrackingError."""
    if cycle.model and cycle.model.run_id is None:
        run_id = _record_model(publisher, state, cycle.model, trial if trial and trial.won else None)
        cycle.model = replace(cycle.model, run_id=run_id)
        save_model(cycle.model, model_folder(state))
    if trial and not trial.won:
        _record_model(publisher, state, trial.model, trial)
    for night in publisher.plan_log.nights:
        if night.needs_tracking:
            run_id = _record_night(publisher, state, night, cycle.model)
            publisher.save(night.model_copy(update={"run_id": run_id, "needs_tracking": False}))
