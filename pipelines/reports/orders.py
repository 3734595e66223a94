"""A plan as the orders of the day: what to switch, and when."""

import numpy as np
import pandas as pd

from pipelines.reports.page import Page, number
from scheduling.assets import Appliance, Asset, Ev, Generator, Load
from scheduling.plans.plan import Plan

_FLOWING_KW = 1e-4


def spans(edges: pd.DatetimeIndex, active: np.ndarray) -> str:
    """The runs of active steps by the wall clock, as `06:00–09:00, 17:00–24:00`."""
    form = "%H:%M" if edges[0].date() == edges[-2].date() else "%a %H:%M"
    texts = list(edges.strftime(form))
    texts[-1] = "24:00" if texts[-1] == "00:00" else texts[-1]
    changes = np.flatnonzero(np.diff(np.r_[False, active, False]))
    return ", ".join(f"{texts[first]}–{texts[stop]}" for first, stop in changes.reshape(-1, 2))


def _actions(name: str, asset: Asset, table: pd.DataFrame) -> list[tuple[str, pd.Series, pd.Series]]:
    """Each thing that it may be told to do: the verb, what is above zero while it does so, and the power."""
    kw = table[f"{name}.kw"]
    if isinstance(asset, Generator | Appliance):
        return [("run", table.get(f"{name}.on", kw), kw)]
    if isinstance(asset, Ev):
        return [("charge", -kw, -kw), ("feed back", kw, kw)]
    if isinstance(asset, Load):
        verbs = {"shifted_out_kw": "move load from", "shifted_in_kw": "move load to", "shed_kw": "shed"}
        columns = {verb: table.get(f"{name}.{key}") for key, verb in verbs.items()}
        return [(verb, moved, moved) for verb, moved in columns.items() if moved is not None]
    return []


def order_rows(plan: Plan) -> list[list[str]]:
    """The asset, the order, when, and how much."""
    timeline, rows = plan.dispatches[0].inputs.timeline, []
    for name, asset in plan.problem.assets.items():
        for verb, signal, kw in _actions(name, asset, plan.schedule):
            if (active := signal.to_numpy() > _FLOWING_KW).any():
                kwh = float(kw.clip(lower=0) @ timeline.hours)
                rows.append([name, verb, spans(timeline.edges, active), f"{number(kwh)} kWh"])
        caps = plan.setpoints.get(f"{name}.import_cap_kw")
        if asset.has_demand_charge and caps is not None:
            rows += [
                [name, "import at most", spans(timeline.edges, caps.to_numpy() == cap), f"{number(cap)} kW"]
                for cap in caps.unique()
            ]
    return rows


def add_orders(page: Page, plan: Plan) -> None:
    """Left out where the plant has nothing to switch."""
    if rows := order_rows(plan):
        page.section("Orders", "schedule.csv has each asset's power in each step.")
        page.table(rows, ["Asset", "Order", "When", "Amount"])
