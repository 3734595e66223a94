"""The report of a backtest."""

from typing import Any

import pandas as pd

from pipelines.reports.dispatch import plot_dispatch, plot_state_of_charge
from pipelines.reports.fans import percent
from pipelines.reports.page import Page, bars, colour, line, number
from pipelines.reports.schedule import shortfall_lines
from pipelines.results.backtest import Backtest
from pipelines.site import Site
from scheduling.control.rules import RULES
from scheduling.plans.plant import grid_connections, has_demand_charge
from scheduling.tariffs.tariff import PEAK

_POLICIES = {
    "morrow": "planned each day and run by the controller",
    "no_storage": "storage stands idle",
    "rule": "a surplus charges storage and a deficit discharges it",
    "peak_rule": "half the battery and all hydrogen are kept for peak shaving",
    "perfect_foresight": "the least that anyone could have paid",
}


def _shown(summary: dict[str, Any], site: Site) -> list[str]:
    """Peak shaving means nothing without a demand charge, unless its reserve happens to pay."""
    shaves = summary["better_rule"] == "peak_rule" or has_demand_charge(site.assets)
    return [name for name in summary["cost"] if shaves or name != "peak_rule"]


def _money(amount: float) -> str:
    return number(amount, 2)


def verdict(summary: dict[str, Any], currency: str) -> tuple[bool, str]:
    """Whether Morrow lost to a rule or left load unserved, and the sentences that say how it did."""
    rule, share = summary["better_rule"], summary["share_of_possible_saving"]
    bills, left = summary["cost"], summary["end_storage_value"]
    kept = left["morrow"] - left[rule]
    saved = round(bills[rule] - bills["morrow"] + kept, 2)
    amount = f"{_money(abs(saved))} {currency}".strip()
    if saved < 0:
        text = f"A simple rule ({rule}) would have been cheaper than Morrow, by {amount}."
    else:
        text = f"Morrow saved {amount} on the better rule ({rule})"
        text += "." if share is None else f", which is {percent(share)} of the possible saving."
    if round(kept, 2):
        more = "more" if kept > 0 else "less"
        text += f" That counts the energy left in storage, worth {_money(abs(kept))} {more} under Morrow."
    if (unserved_kwh := summary["unserved_kwh"][rule] - summary["unserved_kwh"]["morrow"]) > 1e-3:
        text += f" The rule left {number(unserved_kwh)} kWh more unserved."
    if (short_kwh := summary["unserved_kwh"]["morrow"]) > 1e-3:
        return True, f"Morrow left {number(short_kwh)} kWh unserved, which its bill does not show. {text}"
    return saved < 0, text


def bill_rows(summary: dict[str, Any], site: Site) -> tuple[list[list[str]], list[str]]:
    """A row for each policy, and their header."""
    rows = [
        [
            name,
            _money(summary["cost"][name]),
            *(number(summary[key][name]) for key in ("unserved_kwh", "emissions_kg")),
            ", ".join(f"{store} {number(kwh, 0)}" for store, kwh in summary["end_levels_kwh"][name].items()),
        ]
        for name in _shown(summary, site)
    ]
    return rows, ["Policy", f"Bill {site.currency}", "Unserved kWh", "Emissions kg", "Stored at the end kWh"]


def backtest_report(site: Site, result: Backtest) -> str:
    """The bills, how they grew, and the days that went worst."""
    summary, money, edges = result.summary(), site.currency, result.timeline.edges
    bills, rival, costs = summary["cost"], result.better_rule, result.step_costs[_shown(summary, site)]
    daily = costs.groupby(pd.DatetimeIndex(result.timeline.days)).sum()
    page = Page(
        f"{site.name}: the bill really paid", f"{len(daily)} days from {edges[0]:%Y-%m-%d}, {site.timezone}."
    )
    has_lost, text = verdict(summary, money)
    if has_lost:
        page.warnings([text])
    else:
        page.text(text)
    named = {
        "morrow": "Morrow's bill",
        rival: f"Better rule ({rival})",
        "perfect_foresight": "Perfect foresight",
    }
    figures = [(label, f"{_money(bills[name])} {money}") for name, label in named.items() if name in bills]
    if (share := result.share_of_possible_saving) is not None:
        figures.append(("Share of the possible saving", percent(share)))
    page.figures([*figures, ("Unserved", f"{number(summary['unserved_kwh']['morrow'])} kWh")])
    page.warnings(
        [f"Shortfall: {text}" for text in shortfall_lines(result.policies["morrow"].shortfalls)]
        + result.warnings
    )
    page.table(*bill_rows(summary, site))
    with page.folded("What the policies do"):
        page.table([[name, _POLICIES[name]] for name in costs], ["Policy", "Meaning"])

    page.section(
        "Running bill", "Each policy's bill so far. Under a demand charge, a jump is a new monthly peak."
    )
    page.plot([line(edges[1:], costs[name].cumsum(), name, colour(i)) for i, name in enumerate(costs)], money)
    monthly = daily.groupby(daily.index.strftime("%Y-%m")).sum()
    page.section("Savings by month", "What Morrow saved against each rule.")
    traces = [
        bars(monthly.index, monthly[n] - monthly["morrow"], n, colour(i))
        for i, n in enumerate(costs)
        if n in RULES
    ]
    page.plot(traces, money, barmode="group", xaxis={"type": "category"}, height=280)
    page.section("Bills by month", f"What each policy would have paid{f', in {money}' * bool(money)}.")
    page.table([[month, *row] for month, row in monthly.iterrows()], ["Month", *costs], digits=2)
    for name, grid in grid_connections(site.assets).items():
        for charge in grid.tariff.demand_charges:
            peaks = {}
            for policy, realised in result.policies.items():
                kw = pd.Series(charge.demand_kw(result.timeline, realised.table[f"{name}.kw"].to_numpy()))
                days = kw.groupby(result.timeline.days).max()
                highest = days.groupby(days.index.strftime("%Y-%m")).nlargest(charge.mean_of_days)
                peaks[policy] = highest.groupby(level=0).mean()
            which = "" if charge.name == PEAK else f" ({charge.name})"
            page.section(f"Metered demand of {name}{which}", "The peak that each month is billed on, in kW.")
            page.table([[month, *row] for month, row in pd.DataFrame(peaks).iterrows()], ["Month", *peaks])

    excess = (daily["morrow"] - daily[rival]).nlargest(5)
    worst, lost = excess.index, excess.index[excess.round(2) > 0]
    if len(lost):
        page.section(
            "Worst days",
            f"Where Morrow paid most beyond {rival}. Filling stores or setting a peak pays for later days.",
        )
        page.table([[f"{day:%a %Y-%m-%d}", *daily.loc[day]] for day in lost], ["Day", *costs], digits=2)
    else:
        page.section("Worst days", f"On no day did Morrow pay more than {rival}.")
    page.text(
        f"The dispatch below is that of {worst[0]:%Y-%m-%d}; the state of charge is shown for all the days."
    )
    steps = (result.timeline.days == worst[0].to_datetime64()).nonzero()[0]
    plot_dispatch(page, site.assets, result.realised.iloc[steps], edges[steps[0] : steps[-1] + 2])
    plot_state_of_charge(page, site.assets, result.realised, pd.DataFrame(), edges)
    return page.html(site.credits)
