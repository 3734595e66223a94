"""The demo's report: a plan, after a comparison of variants of the plant."""

from typing import Any

from pipelines.reports.page import number
from pipelines.reports.schedule import add_plan, plan_page
from pipelines.results.demo import Demo


def case_rows(demo: Demo, brief: bool = False) -> tuple[list[list[Any]], list[str]]:
    """A row for each case, and their header. A figure that no case changes is left out.

    `brief` makes it fit a terminal.
    """
    titles = {
        "cost": f"Cost {demo.site.currency}",
        "fuel": "Fuel L",
        "emissions_kg": "CO2 kg",
        "hydrogen_kg": "H2 kg",
        "shed_kwh": "Shed kWh",
        "energy_efficiency": "Efficiency %",
    }
    cases = demo.cases.assign(energy_efficiency=100 * demo.cases["energy_efficiency"]).round(6)
    keys = [key for key in titles if cases[key].nunique() > 1]
    if brief and "fuel" in keys:
        keys = [key for key in keys if key not in ("emissions_kg", "shed_kwh")]
    rows = [
        [row["case"], *(number(row[key], 2 if key == "cost" else 1) if brief else row[key] for key in keys)]
        for _, row in cases.iterrows()
    ]
    return rows, ["Variant", *(titles[key] for key in keys)]


def demo_report(demo: Demo) -> str:
    """Return the demo's report as HTML."""
    page = plan_page(demo.site, demo.result)
    rows, header = case_rows(demo)
    page.section(
        "The same day with other equipment",
        "Each row plans this day again with some equipment or flexibility taken away, to show what it is "
        "worth. Shifting moves load to another hour, and shedding drops it at a price. Each row ends the day "
        "with as much in storage as the main plan does, so that their costs can be compared."
        + " Efficiency is the share of the available electricity that is not curtailed."
        * ("Efficiency %" in header),
    )
    page.table(rows, header, digits=2)
    add_plan(page, demo.site, demo.result)
    return page.html()
