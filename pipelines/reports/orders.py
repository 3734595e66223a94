"""A plan as the orders of the day: what to switch, and when."""

import numpy as np
import pandas as pd

from pipelines.reports.page import Page, number
from scheduling.assets import Grid
from scheduling.assets.capabilities import GivesOrders
from scheduling.formulation.descriptions import columns_of
from scheduling.plans.plan import Plan

_FLOWING_KW = 1e-4


def spans(edges: pd.DatetimeIndex, active: np.ndarray) -> str:
    """The runs of active steps by the wall clock, as `06:00–09:00, 17:00–24:00`."""
    form = "%H:%M" if edges[0].date() == edges[-2].date() else "%a %H:%M"
    texts = list(edges.strftime(form))
    texts[-1] = "24:00" if texts[-1] == "00:00" else texts[-1]
    changes = np.flatnonzero(np.diff(np.r_[False, active, False]))
    return ", ".join(f"{texts[first]}–{texts[stop]}" for first, stop in changes.reshape(-1, 2))


def order_rows(plan: Plan) -> list[list[str]]:
    """The asset, the order, when, and how much."""
    timeline, rows = plan.dispatches[0].inputs.timeline, []
    for name, asset in plan.problem.assets.items():
        orders = asset.orders(columns_of(name, plan.schedule)) if isinstance(asset, GivesOrders) else []
        for verb, signal, kw in orders:
            if (active := signal > _FLOWING_KW).any():
                kwh = float(kw.clip(0) @ timeline.hours)
                rows.append([name, verb, spans(timeline.edges, active), f"{number(kwh)} kWh"])
        limits_kw = plan.setpoints.get(f"{name}.import_cap_kw")
        if isinstance(asset, Grid) and asset.has_demand_charge and limits_kw is not None:
            rows += [
                [
                    name,
                    "import at most",
                    spans(timeline.edges, limits_kw.to_numpy() == limit_kw),
                    f"{number(limit_kw)} kW",
                ]
                for limit_kw in limits_kw.unique()
            ]
    return rows


def add_orders(page: Page, plan: Plan) -> None:
    """Left out where the plant has nothing to switch."""
    if rows := order_rows(plan):
        page.section("Orders", "schedule.csv has each asset's power in each step.")
        page.table(rows, ["Asset", "Order", "When", "Amount"])
