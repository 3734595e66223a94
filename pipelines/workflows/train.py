"""Trains a site's forecaster, puts it in use and records it."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from pipelines.common.state import State
from pipelines.forecasts import fit_model, model_folder, save_model
from pipelines.forecasts.pretrained import download_weights, with_reason
from pipelines.forecasts.spans import moment
from pipelines.forecasts.tasks import task_of
from pipelines.history import SiteData, load_data
from pipelines.outputs.runs import training_run
from pipelines.results.train import Training
from pipelines.site import Site
from pipelines.tracking import record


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
    data, folder = data or load_data(site, state=state), model_folder(state)
    targets, warnings = list(task_of(site).targets), data.warnings_before(until)
    if not targets:
        return Training(None, folder, warnings, [])
    last = data.frame[targets].last_valid_index()
    end = (data.frame.index[-1] if last is None else last) + site.step
    if until is not None and until > end:
        warnings.append(
            f"The readings end at {moment(end)}, so training stops there and not at {moment(until)}."
        )
    failure = download_weights(site)
    model = fit_model(site, data, end if until is None else min(until, end), progress)
    # Saved before it is recorded, so that no trouble with MLflow can cost the model.
    save_model(model, folder)
    if track and (run_id := record(site, state, training_run(site, data, model, folder, name))):
        model = replace(model, run_id=run_id)
        save_model(model, folder)
    notes = {series: f"{series} {note}." for series, note in model.forecaster.notes.items()}
    degraded = [notes.pop(series) for series in model.forecaster.fallbacks]
    warnings += with_reason(model.forecaster.warnings, failure)
    return Training(model, folder, warnings + list(notes.values()), degraded)
