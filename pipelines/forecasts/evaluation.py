"""Forecasts of past days beside what came, and their scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from forecasting import gappy
from forecasting.quantiles import COLUMNS, LEVELS, pinball
from forecasting.scores import NAIVE_DAYS, score, share_below
from pipelines.forecasts.tables import quantile_table

BASE_MODEL_PREFIX = "pinball_"


def day_rows(
    quantiles: pd.DataFrame, base_forecasts: dict[str, np.ndarray], actual: pd.Series
) -> pd.DataFrame:
    """One day's forecast of a series, with its lead times, the readings and each base model's loss."""
    times = quantiles.index
    came = actual.reindex(times).to_numpy(float)
    losses = {BASE_MODEL_PREFIX + name: pinball(values, came) for name, values in base_forecasts.items()}
    return quantiles.assign(lead_hour=(times - times[0]) // pd.Timedelta(hours=1), actual=came, **losses)


@dataclass(frozen=True)
class Evaluation:
    """`days` has, for each series, the rows of `day_rows` with the naive forecasts beside them."""

    start: pd.Timestamp
    end: pd.Timestamp
    days: dict[str, pd.DataFrame]
    warnings: list[str]
    degraded: list[str]
    data_digest: str

    @cached_property
    def naive(self) -> dict[str, str]:
        """For each series, the better of the two seasonal naive forecasts, against which skill is counted."""
        chosen = {}
        for name, rows in self.days.items():
            errors = rows[list(NAIVE_DAYS)].sub(rows["actual"], axis=0).abs().mean()
            chosen[name] = errors.fillna(np.inf).idxmin()
        return chosen

    def _score(self, name: str, rows: pd.DataFrame) -> dict[str, float]:
        return score(rows, rows["actual"], rows[self.naive[name]])

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each series."""
        return pd.DataFrame.from_dict(
            {name: self._score(name, rows) for name, rows in self.days.items()}, "index"
        )

    @cached_property
    def by_lead(self) -> pd.DataFrame:
        """A row for each series and whole hour after midnight."""
        return pd.DataFrame(
            {"series": name, "lead_hour": hour} | self._score(name, part)
            for name, rows in self.days.items()
            for hour, part in rows.groupby("lead_hour")
        )

    def base_model_losses(self, name: str) -> dict[str, float]:
        """The pinball loss of each base model alone, before weighting and calibration."""
        losses = self.days[name].filter(like=BASE_MODEL_PREFIX)
        return {
            key.removeprefix(BASE_MODEL_PREFIX): float(gappy.mean(loss.to_numpy()))
            for key, loss in losses.items()
        }

    def calibration(self, name: str) -> pd.Series:
        """The share of readings under each quantile, indexed by the share that it should be."""
        return share_below(self.days[name][COLUMNS], self.days[name]["actual"]).set_axis(LEVELS)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table, under the stem of its CSV file."""
        return {"forecasts": quantile_table({name: rows[COLUMNS] for name, rows in self.days.items()})}

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        series = {
            name: scores
            | {
                "naive": self.naive[name],
                "pinball_by_member": self.base_model_losses(name),
                "by_lead": self.by_lead[self.by_lead["series"] == name]
                .drop(columns="series")
                .to_dict("records"),
            }
            for name, scores in self.scores.to_dict("index").items()
        }
        return {
            "start": self.start,
            "end": self.end,
            "series": series,
            "warnings": self.degraded + self.warnings,
        }
