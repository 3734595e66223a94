"""A trained model, with its scores and warnings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.forecasts import TrainedModel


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
            "pretrained": model.forecaster.pretrained if model else None,
            "warnings": self.degraded + self.warnings,
        }
