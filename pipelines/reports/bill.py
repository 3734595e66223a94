"""The report of `morrow bill`."""

import pandas as pd

from pipelines.reports.page import INK, Page, bars, colour, line, number
from pipelines.results.bill import SiteBill
from pipelines.site import Site
from scheduling.plans.plant import grid_connections


def month_rows(by_month: pd.DataFrame) -> tuple[list[list[str]], list[str]]:
    """Each month's charges as text, with totals, and their header."""
    table = by_month.assign(cost=by_month.sum(axis=1))
    table.loc["Total"] = table.sum()
    rows = [[str(month), *(number(cost, 2) for cost in row)] for month, row in table.iterrows()]
    return rows, ["Month", *by_month.columns, "Total"]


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
    page.text(" ".join(f"{name} is priced on {grid.source}." for name, grid in result.grids.items()))

    page.section("By month", "Set these beside your real bills. What is earned is negative.")
    traces = [bars(months.index, months[charge], charge, colour(i)) for i, charge in enumerate(months)]
    page.plot(traces, money, xaxis={"type": "category"})
    page.table(*month_rows(months))
    for name in result.grids:
        _demand(page, site, result, name)

    page.section("Line by line")
    for month, lines in result.lines.groupby("month"):
        with page.folded(f"{month}: {number(lines['cost'].sum(), 2)} {money}"):
            page.table(
                [
                    [grid, charge, f"{number(amount)} {unit}" if pd.notna(amount) else "", number(cost, 2)]
                    for _, grid, charge, amount, unit, cost in lines.itertuples(index=False)
                ],
                ["Grid", "Charge", "Quantity", f"Cost {money}"],
            )
    return page.html(site.credits)


def _demand(page: Page, site: Site, result: SiteBill, name: str) -> None:
    grid, timeline, asset = result.grids[name], result.timeline, grid_connections(site.assets)[name]
    highest = pd.Series(grid.kw, timeline.times).groupby(timeline.days).max()
    traces, rows = [line(highest.index, highest, "in any step", INK, width=1)], []
    for index, charge in enumerate(asset.tariff.demand_charges):
        kw = pd.Series(charge.demand_kw(timeline, grid.kw), timeline.times)
        daily = kw.groupby(timeline.days).max()
        traces.append(line(daily.index, daily, charge.name, colour(index)))
        for month, (metered_kw, billed_kw) in grid.bill.demands_kw[charge.name].items():
            own = kw[timeline.months == pd.Timestamp(month).to_datetime64()]
            when = f"{own.idxmax():%a %d %H:%M}" if len(own) and own.max() else ""
            rows.append([month, charge.name, when, metered_kw, billed_kw])
    page.section(f"Highest import of {name}", "Each day's, in all and as each demand charge meters it.")
    page.plot(traces, "kW", height=280)
    if rows:
        page.text("Billed demand is above the metered one where min_kw or a ratchet holds it up.")
        page.table(sorted(rows), ["Month", "Charge", "Highest at", "Metered kW", "Billed kW"])
