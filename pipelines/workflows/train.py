"""Trains a site's forecaster, puts it in use and records it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.common.state import State
from pipelines.forecasts import TrainedModel, fit_model, model_folder, save_model
from pipelines.forecasts.spans import moment
from pipelines.forecasts.tasks import task_of
from pipelines.history import SiteData, load_data
from pipelines.reports.train import train_report
from pipelines.site import Site
from pipelines.tracking import Run, record


@dataclass(frozen=True)
class Training:
    """`model` is None where every series is known ahead, so that there was nothing to train."""

    model: TrainedModel | None
    folder: Path
    warnings: list[str]
    degraded: list[str]

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each series, on its validation days."""
        return pd.DataFrame(self.model.scores if self.model else {}).T

    def summary(self) -> dict[str, Any]:
        """The result in plain values."""
        model = self.model
        return {
            "model": self.folder if model else None,
            "until": model.until if model else None,
            "run_id": model.run_id if model else None,
            "scores": model.scores if model else {},
            "warnings": self.degraded + self.warnings,
        }


def training_run(
    site: Site, data: SiteData, model: TrainedModel, folder: Path, name: str | None = None
) -> Run:
    """What MLflow keeps of a training, whose model has been saved in `folder`."""
    forecaster = model.forecaster
    headline = {f"{series}.pinball": scores.get("pinball") for series, scores in model.scores.items()}
    return Run(
        "train",
        name or f"train {model.until:%Y-%m-%d}",
        params={"recipe": asdict(site.forecast.recipe()), "inputs": ", ".join(forecaster.task.inputs)},
        metrics=headline
        | {
            f"{series}.{key}": value for series, found in model.scores.items() for key, value in found.items()
        },
        curves={
            f"{s}.{key}": curve for s, curves in forecaster.curves.items() for key, curve in curves.items()
        },
        tags={"end": model.until, "data_digest": data.digest(model.until)},
        files={"report.html": train_report(site, model)},
        model_folder=folder,
    )


def train_site(
    site: Site,
    state: State,
    until: pd.Timestamp | None = None,
    track: bool = True,
    name: str | None = None,
    progress: Callable[[float, float], None] | None = None,
    data: SiteData | None = None,
) -> Training:
    """Fits on the readings before `until`, by default all, and makes that the site's model in use."""
    state.require_writable()
    data, folder = data or load_data(site), model_folder(state)
    targets, warnings = list(task_of(site).targets), data.warnings_before(until)
    if not targets:
        return Training(None, folder, warnings, [])
    last = data.frame[targets].last_valid_index()
    end = (data.frame.index[-1] if last is None else last) + site.step
    if until is not None and until > end:
        warnings.append(
            f"The readings end at {moment(end)}, so training stops there and not at {moment(until)}."
        )
    model = fit_model(site, data, end if until is None else min(until, end), progress)
    # Saved before it is recorded, so that no trouble with MLflow can cost the model.
    save_model(model, folder)
    if track and (run_id := record(site, state, training_run(site, data, model, folder, name))):
        model = replace(model, run_id=run_id)
        save_model(model, folder)
    notes = {series: f"{series} {note}." for series, note in model.forecaster.notes.items()}
    degraded = [notes.pop(series) for series in model.forecaster.fallbacks]
    return Training(model, folder, warnings + list(notes.values()), degraded)
