"""How each of a site's files was read."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from pipelines.history.report import SeriesReport
from pipelines.site import Site


@dataclass(frozen=True)
class Checked:
    """`series` is cleaned and `raw` is not; both are on the site's steps."""

    site: Site
    series: pd.DataFrame
    raw: pd.DataFrame
    reports: dict[str, SeriesReport]
    warnings: list[str]

    @property
    def without_file(self) -> dict[str, str]:
        """Where each of the other series comes from."""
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
        """The findings, for JSON."""
        series = {name: asdict(report) for name, report in self.reports.items()}
        return {
            "site": self.site.name,
            "steps": len(self.series),
            "series": series,
            "warnings": self.warnings,
        }
