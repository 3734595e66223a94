"""The report of a backtest."""

from typing import Any

import pandas as pd

from pipelines.reports.dispatch import plot_dispatch, plot_levels
from pipelines.reports.fans import percent
from pipelines.reports.page import Page, bars, colour, line, number
from pipelines.reports.schedule import shortfall_lines
from pipelines.results.backtest import Backtest
from pipelines.site import Site
from scheduling.control.rules import RULES
from scheduling.plans.plant import grid_connections
from scheduling.tariffs.tariff import PEAK

_POLICIES = (
    "morrow: planned each day and run by the controller. no_storage: the stores stand idle. rule: a surplus "
    "fills them and a deficit drains them. peak_rule: half the battery and all hydrogen are kept to hold the "
    "month's peak. perfect_foresight: the least that anyone could have paid."
)


def bill_rows(summary: dict[str, Any], currency: str) -> tuple[list[list[str]], list[str]]:
    """A row for each policy, and their header."""
    rows = [
        [
            name,
            *(number(summary[key][name]) for key in ("cost", "unserved_kwh", "emissions_kg")),
            ", ".join(f"{store} {number(kwh, 0)}" for store, kwh in summary["end_levels_kwh"][name].items()),
        ]
        for name in summary["cost"]
    ]
    return rows, ["Policy", f"Bill {currency}", "Unserved kWh", "Emissions kg", "Stored at the end kWh"]


def backtest_report(site: Site, result: Backtest) -> str:
    """The bills, how they grew, and the days that went worst."""
    summary, costs, money, edges = result.summary(), result.step_costs, site.currency, result.timeline.edges
    bills, rival = summary["cost"], min(RULES, key=lambda name: summary["cost"][name])
    saved = bills[rival] - bills["morrow"]
    daily = costs.groupby(pd.DatetimeIndex(result.timeline.days)).sum()
    page = Page(
        f"{site.name}: the bill really paid", f"{len(daily)} days from {edges[0]:%Y-%m-%d}, {site.timezone}."
    )
    share = f" ({percent(saved / abs(bills[rival]))})" if bills[rival] else ""
    figures = [
        ("Morrow's bill", f"{number(bills['morrow'])} {money}"),
        (f"Saved on {rival}", f"{number(saved)} {money}{share}"),
    ]
    if "perfect_foresight" in bills:
        figures.append(("Perfect foresight", f"{number(bills['perfect_foresight'])} {money}"))
    page.figures([*figures, ("Unserved", f"{number(summary['unserved_kwh']['morrow'])} kWh")])
    page.warnings(
        [f"Shortfall: {text}" for text in shortfall_lines(result.policies["morrow"].shortfalls)]
        + result.warnings
    )
    page.table(*bill_rows(summary, money))
    page.text(_POLICIES)

    page.section("Running bill", "A jump is a new monthly peak.")
    page.plot([line(edges[1:], costs[name].cumsum(), name, colour(i)) for i, name in enumerate(costs)], money)
    monthly = daily.groupby(daily.index.strftime("%Y-%m")).sum()
    page.section("Savings by month", "What Morrow saved against each rule.")
    traces = [
        bars(monthly.index, monthly[n] - monthly["morrow"], n, colour(i))
        for i, n in enumerate(costs)
        if n in RULES
    ]
    page.plot(traces, money, barmode="group", xaxis={"type": "category"}, height=280)
    page.table([[month, *row] for month, row in monthly.iterrows()], ["Month", *costs])
    for name, grid in grid_connections(site.assets).items():
        for charge in grid.tariff.demand_charges:
            peaks = {}
            for policy, realised in result.policies.items():
                kw = pd.Series(charge.demand_kw(result.timeline, realised.table[f"{name}.kw"].to_numpy()))
                days = kw.groupby(result.timeline.days).max()
                highest = days.groupby(days.index.strftime("%Y-%m")).nlargest(charge.mean_of_days)
                peaks[policy] = highest.groupby(level=0).mean()
            page.section(f"Peaks of {name}, kW" if charge.name == PEAK else f"{name}: {charge.name}, kW")
            page.table([[month, *row] for month, row in pd.DataFrame(peaks).iterrows()], ["Month", *peaks])

    excess = (daily["morrow"] - daily[rival]).nlargest(5)
    worst, lost = excess.index, excess.index[excess.round(2) > 0]
    if len(lost):
        page.section(
            "Worst days",
            f"Where Morrow paid most beyond {rival}. Filling stores or setting a peak pays for later days.",
        )
        page.table([[f"{day:%a %Y-%m-%d}", *daily.loc[day]] for day in lost], ["Day", *costs])
    else:
        page.section("Worst days", f"On no day did Morrow pay more than {rival}.")
    page.text(f"The dispatch below is that of {worst[0]:%Y-%m-%d}; the stores are shown over all the days.")
    steps = (result.timeline.days == worst[0].to_datetime64()).nonzero()[0]
    plot_dispatch(page, site.assets, result.realised.iloc[steps], edges[steps[0] : steps[-1] + 2])
    plot_levels(page, site.assets, result.realised, pd.DataFrame(), edges)
    return page.html(site.credits)
