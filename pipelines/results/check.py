"""The result of `morrow check`: how each of a site's files was read."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from pipelines.history.report import SeriesReport
from pipelines.site import Site


@dataclass(frozen=True)
class Checked:
    """A site's series on its steps. `series` is cleaned, and `raw` is not."""

    site: Site
    series: pd.DataFrame
    raw: pd.DataFrame
    reports: dict[str, SeriesReport]
    warnings: list[str]

    @property
    def without_file(self) -> dict[str, str]:
        """Return the origin of each series that is not read from a file."""
        return {
            name: "its inventory"
            if spec.inventory
            else "its distribution"
            if spec.distribution
            else "--scenarios"
            for name, spec in self.site.series.items()
            if not spec.has_readings
        }

    def summary(self) -> dict[str, Any]:
        """Return the findings as plain values, for JSON."""
        series = {name: asdict(report) for name, report in self.reports.items()}
        return {
            "site": self.site.name,
            "steps": len(self.series),
            "series": series,
            "warnings": self.warnings,
        }
