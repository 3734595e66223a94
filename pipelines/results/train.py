"""The results of training a model, of tuning its settings, and of listing a site's versions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.forecasts import TrainedModel
from pipelines.forecasts.versions import Version
from pipelines.results.verdict import Verdict


@dataclass(frozen=True)
class Training:
    """`model` is None where every series is known ahead, so that there was nothing to train.

    `verdict` compares it, on the same days, with the model that was in use before.
    """

    model: TrainedModel | None
    folder: Path
    warnings: list[str]
    degraded: list[str]
    is_in_use: bool = True
    verdict: Verdict | None = None

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each series, on its validation days."""
        return pd.DataFrame(self.model.scores if self.model else {}).T

    def summary(self) -> dict[str, Any]:
        """The result in plain values."""
        model = self.model
        return {
            "model": self.folder if model else None,
            "version": model.version if model else None,
            "in_use": bool(model) and self.is_in_use,
            "until": model.until if model else None,
            "run_id": model.run_id if model else None,
            "scores": model.scores if model else {},
            "pretrained": model.forecaster.pretrained if model else None,
            "verdict": self.verdict.summary() if self.verdict else None,
            "warnings": self.degraded + self.warnings,
        }


@dataclass(frozen=True)
class ModelList:
    """A site's versions, oldest first. `before` is the one that was in use before this command."""

    versions: list[Version]
    in_use: Version | None
    before: Version | None
    warnings: list[str]

    def rows(self) -> list[dict[str, Any]]:
        """What is shown of each version."""
        shown = {"name", "made_by", "created", "until", "preset", "pinball", "run_id"}
        return [
            {"version": version.number, "in_use": version == self.in_use} | version.model_dump(include=shown)
            for version in self.versions
        ]

    def summary(self) -> dict[str, Any]:
        """The result in plain values."""
        in_use = self.in_use.number if self.in_use else None
        return {"in_use": in_use, "versions": self.rows(), "warnings": self.warnings}
