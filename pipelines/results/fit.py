"""A zone's keys, as fitted to its measured temperature."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class FittedZone:
    """A zone's fitted keys. `table` has the readings and the fitted temperature of each step."""

    zone: str
    keys: dict[str, float]
    table: pd.DataFrame
    rmse_c: float
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """Return the contents of `summary.json`."""
        return {
            "zone": self.zone,
            "keys": self.keys,
            "time_constant_hours": self.keys["capacity_kwh_per_c"] / self.keys["loss_kw_per_c"],
            "rmse_c": self.rmse_c,
            "steps": int(self.table["fitted_c"].count()),
            "warnings": self.warnings,
        }
