"""Keeps a backtest's models and forecasts on disk, so that a change to the control is judged in seconds."""

import pickle
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pipelines.forecasts import Outlook, TrainedModel, fit_model, load_model, outlook
from pipelines.forecasts.models import MODEL_FILE, save_model
from pipelines.history import SiteData
from pipelines.site import Site
from pipelines.workflows.backtest import Progress
from scheduling.core.timeline import Timeline


@dataclass
class ForecastCache:
    """For one site and span. Delete `folder` after any change to the forecaster or the site's series."""

    folder: Path
    seconds: float = 0.0  # of CPU time, spent on models and forecasts

    def train(
        self, site: Site, data: SiteData, until: pd.Timestamp, progress: Progress | None = None
    ) -> TrainedModel:
        began = time.process_time()
        if not (self.folder / MODEL_FILE).exists():
            save_model(fit_model(site, data, until, progress), self.folder)
        model = load_model(self.folder, site)
        self.seconds += time.process_time() - began
        return model

    def forecast(
        self,
        site: Site,
        data: SiteData,
        model: TrainedModel | None,
        timeline: Timeline,
        issued: pd.Timestamp,
        scenarios: int = 0,
        fallback: bool = False,
        series: Collection[str] | None = None,
    ) -> Outlook:
        path = self.folder / f"{issued.timestamp():.0f}-{len(timeline)}-{scenarios}.pickle"
        if not path.exists():
            began = time.process_time()
            made = outlook(site, data, model, timeline, issued, scenarios, fallback, series)
            self.seconds += time.process_time() - began
            self.folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(made))
        return pickle.loads(path.read_bytes())
