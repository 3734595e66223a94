"""Joins a site to the forecaster: its stored model, and the outlook that a plan is made from."""

from pipelines.forecasts.models import (
    TrainedModel,
    fit_model,
    load_model,
    model_folder,
    model_if_trained,
    save_model,
)
from pipelines.forecasts.outlooks import Outlook, OutlookProvider, Scenario, outlook
from pipelines.forecasts.tasks import needs_model
