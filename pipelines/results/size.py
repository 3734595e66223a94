"""A site's design, and the site file that results."""

import copy
import glob
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines.site import Site
from pipelines.site.series import as_list
from pipelines.site.yaml_text import dump
from scheduling.plans.plant import grid_connections
from scheduling.sizing.design import Design
from scheduling.sizing.sizer import Sizing

FORMAT = 1


def _brief(design: Design) -> dict[str, Any]:
    return {"units": design.units, **design.figures(), "gap": design.gap, "within_limits": design.fits}


@dataclass(frozen=True, eq=False)
class SiteSizing:
    """A site's design. `sizing.design.table` holds its run through the year."""

    site: Site
    sizing: Sizing
    warnings: list[str]
    data_digest: str

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table, under the stem of its CSV file."""
        sizing = self.sizing
        tables = {"year": sizing.design.table}
        if sizing.front:
            rows = [
                {
                    "cost": point.annual_cost,
                    "emissions_kg": point.emissions_kg,
                    "chosen": point is sizing.exact,
                }
                | {f"{asset}.units": count for asset, count in point.units.items()}
                for point in sizing.front
            ]
            tables["pareto"] = pd.DataFrame(rows)
        if sizing.trials:
            curves = [
                pd.DataFrame(
                    {"method": trial.method, "run": run, "designs_tried": trial.tried, "annual_cost": curve}
                )
                for trial, _ in sizing.trials
                for run, curve in enumerate(trial.curves, 1)
            ]
            tables["convergence"] = pd.concat(curves)
        return tables

    def summary(self) -> dict[str, Any]:
        """What design.json holds."""
        sizing, design, settings = self.sizing, self.sizing.design, self.site.sizing
        edges = design.study.inputs.timeline.edges
        is_proven = (
            not sizing.cut_short and not sizing.on_typical_days and design.gap <= sizing.asked_gap + 1e-6
        )
        return {
            "format": FORMAT,
            "status": "shortfall" if not design.fits else "optimal" if is_proven else "feasible",
            **_brief(design),
            "payback_years": sizing.payback_years,
            "payback_against": sizing.payback_base.units if sizing.payback_base else None,
            "currency": self.site.currency,
            "method": "exact" if design is sizing.exact else settings.method,
            "typical_days": settings.typical_days if sizing.on_typical_days else None,
            "uncertainty": design.study.inputs.uncertainty,
            "span": {"start": edges[0], "end": edges[-1], "steps": len(edges) - 1},
            "costs": {
                "owning": design.owning_costs,
                "running": design.running_costs,
                "unserved": design.unserved_cost,
            },
            "raise_max_units": sizing.raise_max_units,
            "front": [_brief(point) | {"chosen": point is sizing.exact} for point in sizing.front],
            "compromise_score": sizing.compromise_score,
            "cases": {case: _brief(other) for case, other in sizing.cases.items()},
            "heuristics": sizing.heuristic_figures(),
            "monte_carlo": sizing.draw_figures(),
            "warnings": [*sizing.degraded, *self.warnings],
        }

    def site_text(self) -> str:
        """The site file with counts in place of `invest`, and with paths that hold from any folder."""
        document, folder = copy.deepcopy(self.site.document), self.site.folder.resolve()

        def anchored(pattern: str) -> str:
            if Path(pattern).expanduser().is_absolute():
                return pattern
            is_plain = (folder / pattern).is_file()
            return Path(folder if is_plain else glob.escape(str(folder)), pattern).as_posix()

        design = self.sizing.design
        for name, count in design.units.items():
            keys, asset = document["assets"][name], self.site.assets[name]
            del keys["invest"]
            keys["units"] = count
            if count and asset.stationary_storage:
                keys |= asset.sized_keys(design.midnight_kwh(name))
        for name, asset in grid_connections(self.site.assets).items():
            if asset.urdb:
                document["assets"][name]["urdb"] = Path(asset.urdb).absolute().as_posix()
        for name, spec in self.site.series.items():
            if paths := [anchored(pattern) for pattern in as_list(spec.file)]:
                document["series"][name]["file"] = paths[0] if isinstance(spec.file, str) else paths
        return "# Written by morrow size. Each asset's ratings are those of one of its units.\n" + dump(
            document
        )
