"""A site's history as its tariff bills it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scheduling.core.timeline import Timeline
from scheduling.tariffs import billing

_COLUMNS = ["month", "grid", "charge", "quantity", "unit", "cost"]


@dataclass(frozen=True)
class GridBill:
    """One grid connection's import at each step, kW, where that comes from, and its bill."""

    kw: np.ndarray
    source: str
    bill: billing.Bill


@dataclass(frozen=True)
class SiteBill:
    """The bill of each grid connection, by name."""

    timeline: Timeline
    grids: dict[str, GridBill]
    warnings: list[str]
    data_digest: str

    @cached_property
    def lines(self) -> pd.DataFrame:
        """A row for each month, grid and charge, with the quantity that is billed. Earnings are negative."""
        rows = [row for month in np.unique(self.timeline.months) for row in self._month_lines(month)]
        return pd.DataFrame(rows, columns=_COLUMNS).astype({"quantity": float, "cost": float})

    def _month_lines(self, month: np.datetime64) -> Iterator[list[Any]]:
        within, timeline = self.timeline.months == month, self.timeline
        days = float((timeline.hours / timeline.day_hours)[within].sum())
        for name, grid in self.grids.items():
            bought, sold = (float(kw.clip(0)[within] @ timeline.hours[within]) for kw in (grid.kw, -grid.kw))
            quantities: dict[str, tuple[float | None, str]] = {
                **dict.fromkeys((billing.ENERGY, billing.BUY_FEE), (bought, "kWh")),
                **dict.fromkeys((billing.EXPORT, billing.SELL_FEE, billing.NET_METERING), (sold, "kWh")),
                **dict.fromkeys((billing.DAILY_FEE, billing.MONTHLY_FEE), (days, "days")),
            }
            for charge, months_kw in grid.bill.demands_kw.items():
                quantities[charge] = (months_kw[str(month)][1] if str(month) in months_kw else None, "kW")
            for charge, costs in grid.bill.lines.items():
                if costs.any() or charge == billing.ENERGY or charge in grid.bill.demands_kw:
                    cost = float(costs[within].sum()) + 0.0
                    yield [str(month), name, charge, *quantities.get(charge, (None, "")), cost]

    @property
    def by_month(self) -> pd.DataFrame:
        """The cost of each charge, with a row for each month."""
        return self.lines.pivot_table("cost", "month", "charge", "sum", fill_value=0, sort=False)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table, under the stem of its CSV file."""
        steps: dict[str, np.ndarray] = {}
        for name, grid in self.grids.items():
            steps |= {f"{name}.kw": grid.kw, f"{name}.cost": grid.bill.cost}
        return {"bill": self.lines, "metered": pd.DataFrame(steps, self.timeline.times)}

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        months, hours, grids = self.by_month, self.timeline.hours, self.grids.values()
        return {
            "start": self.timeline.edges[0],
            "end": self.timeline.edges[-1],
            "steps": len(self.timeline),
            "cost": float(self.lines["cost"].sum()),
            "import_kwh": float(sum(grid.kw.clip(0) @ hours for grid in grids)),
            "export_kwh": float(sum((-grid.kw).clip(0) @ hours for grid in grids)),
            "cost_by_charge": months.sum().to_dict(),
            "cost_by_month": months.sum(axis=1).to_dict(),
            "cost_by_month_and_charge": months.to_dict("index"),
            "cost_by_asset": {name: float(grid.bill.cost.sum()) for name, grid in self.grids.items()},
            "demand_kw": {
                name: {
                    charge: {month: {"metered": kw[0], "billed": kw[1]} for month, kw in months_kw.items()}
                    for charge, months_kw in grid.bill.demands_kw.items()
                }
                for name, grid in self.grids.items()
            },
            "priced": {name: grid.source for name, grid in self.grids.items()},
            "warnings": self.warnings,
        }
