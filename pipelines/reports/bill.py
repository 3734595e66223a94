"""The report of `morrow bill`."""

from typing import Any

import pandas as pd

from pipelines.reports.page import INK, Page, bars, colour, line, number
from pipelines.results.bill import SiteBill
from pipelines.site import Site
from scheduling.plans.plant import grid_connections
from scheduling.tariffs import billing

_LABELS = {billing.VAT: "VAT", billing.BUY_FEE: "Fees per kWh", billing.SELL_FEE: "Selling fee"}


def charge_label(charge: str) -> str:
    """A line's name for people: `demand_1` is "Demand 1"."""
    return _LABELS.get(charge) or (charge[0].upper() + charge[1:]).replace("_", " ").replace("Tou ", "TOU ")


def month_rows(by_month: pd.DataFrame) -> tuple[list[list[Any]], list[str]]:
    """Each month's charges, with totals, and their header."""
    totals = by_month.sum()
    rows = [[str(month), *row, row.sum()] for month, row in (*by_month.iterrows(), ("Total", totals))]
    return rows, ["Month", *map(charge_label, by_month.columns), "Total"]


def bill_report(site: Site, result: SiteBill) -> str:
    """The bill by month and charge, the peaks that set its demand charges, and each month line by line."""
    summary, months, money, edges = result.summary(), result.by_month, site.currency, result.timeline.edges
    page = Page(f"{site.name}: bill", f"From {edges[0]:%Y-%m-%d} up to {edges[-1]:%Y-%m-%d}.")
    figures = [
        ("Cost", f"{number(summary['cost'], 2)} {money}"),
        ("Imported", f"{number(summary['import_kwh'])} kWh"),
        ("Exported", f"{number(summary['export_kwh'])} kWh"),
    ]
    if summary["import_kwh"]:
        figures.append(("Per kWh imported", f"{number(summary['cost'] / summary['import_kwh'], 3)} {money}"))
    page.figures(figures)
    page.warnings(result.warnings)
    page.text(
        " ".join(f"The import of {name} is taken from {grid.source}." for name, grid in result.grids.items())
    )

    page.section("By month", "Set these beside your real bills. What is earned is negative.")
    traces = [
        bars(months.index, months[charge], charge_label(charge), colour(i)) for i, charge in enumerate(months)
    ]
    page.plot(traces, money, xaxis={"type": "category"})
    page.table(*month_rows(months), digits=2)
    for name in result.grids:
        _demand(page, site, result, name)

    page.section("Line by line")
    for month, lines in result.lines.groupby("month"):
        with page.folded(f"{month}: {number(lines['cost'].sum(), 2)} {money}"):
            page.table(
                [
                    [grid, charge_label(charge), amount, unit, cost]
                    for _, grid, charge, amount, unit, cost in lines.itertuples(index=False)
                ],
                ["Grid", "Charge", "Quantity", "Unit", f"Cost {money}"],
                digits=2,
            )
    return page.html(site.credits)


def _demand(page: Page, site: Site, result: SiteBill, name: str) -> None:
    grid, timeline, asset = result.grids[name], result.timeline, grid_connections(site.assets)[name]
    highest = pd.Series(grid.kw, timeline.times).groupby(timeline.days).max()
    traces, rows = [line(highest.index, highest, "In any step", INK, width=1)], []
    for index, charge in enumerate(asset.tariff.demand_charges):
        kw = pd.Series(charge.demand_kw(timeline, grid.kw), timeline.times)
        daily = kw.groupby(timeline.days).max()
        traces.append(line(daily.index, daily, charge_label(charge.name), colour(index)))
        for month, (metered_kw, billed_kw) in grid.bill.demands_kw[charge.name].items():
            own = kw[timeline.months == pd.Timestamp(month).to_datetime64()]
            when = f"{own.idxmax():%a %d %H:%M}" if len(own) and own.max() else ""
            rows.append([month, charge_label(charge.name), when, metered_kw, billed_kw])
    page.section(f"Highest import of {name}", "Each day's peak, and the peak that each demand charge meters.")
    page.plot(traces, "kW", height=280)
    if rows:
        page.text(
            "Metered demand is the month's highest peak, or the mean of several days' where the charge says "
            "so. Billed demand is higher where min_kw or a ratchet holds it up."
        )
        page.table(sorted(rows), ["Month", "Charge", "Highest at", "Metered kW", "Billed kW"])
