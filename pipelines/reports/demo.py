"""The demo's report: a plan, with its paper's cases first."""

from typing import TYPE_CHECKING

from pipelines.reports.fans import percent
from pipelines.reports.page import number
from pipelines.reports.schedule import add_plan, plan_page

if TYPE_CHECKING:
    from pipelines.workflows.demo import Demo


def case_rows(demo: "Demo") -> tuple[list[list[str]], list[str]]:
    """A row for each case, and their header. A figure that is zero in every case is left out."""
    titles = {
        "cost": f"Cost {demo.site.currency}",
        "fuel": "Fuel L",
        "emissions_kg": "Emissions kg",
        "hydrogen_kg": "Hydrogen kg",
    }
    titles = {key: title for key, title in titles.items() if demo.cases[key].any()}
    rows = [
        [row["case"], *(number(row[key]) for key in titles), percent(row["energy_efficiency"])]
        for _, row in demo.cases.iterrows()
    ]
    return rows, ["Case", *titles.values(), "Energy efficiency"]


def demo_report(demo: "Demo") -> str:
    """The page."""
    page = plan_page(demo.site, demo.result)
    page.section(
        "The paper's cases",
        "The same day with no look-ahead. The inputs that the paper does not give are ours, so the figures are not "
        "its own. Energy efficiency is 1 - wasted surplus / total energy.",
    )
    page.table(*case_rows(demo))
    add_plan(page, demo.site, demo.result)
    return page.html()
