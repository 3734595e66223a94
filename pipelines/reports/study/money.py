"""The study's sections on the cash flow, with perfect foresight and under real control."""

from pipelines.reports.page import INK, bars, line
from pipelines.reports.study.layout import (
    AFTER,
    BEFORE,
    Document,
    changes,
    listed,
    percent,
)
from pipelines.results.size import SiteSizing, cash_flow_table
from scheduling.finance.settings import RUNNING_COSTS
from scheduling.sizing.design import COSTS
from scheduling.sizing.sizer import Sizing

# The columns of the printed cash flow, and the parts that each sums.
_COLUMNS = {
    "Equipment": ("investment", "replacement", "salvage"),
    "Grant": ("grant",),
    "Running costs saved": RUNNING_COSTS,
    "Upkeep": ("upkeep",),
    "Loan and interest": ("loan", "interest"),
    "Tax": ("tax",),
    "Net": ("net",),
    "Present value so far": ("npv_so_far",),
}


def write_cash_flow(page: Document, sizing: Sizing) -> None:
    """A plot and a table of the yearly flows against the baseline."""
    if (
        sizing.expected is None
        or sizing.baseline is None
        or (sizing.design.counts == sizing.baseline.counts).all()
    ):
        return
    flows, rate = cash_flow_table(*sizing.expected), sizing.design.study.economics.discount_rate
    page.section(
        "Cash flow",
        f"What changes against the baseline{', under real control' if sizing.control else ''}, in the "
        f"money of each year. Present values are discounted at {percent(rate)} a year. Equipment covers "
        "the purchase, replacements, and the value of the life that is left in the last year.",
    )
    traces = [
        bars(flows["year"], flows["net"], "Net cash flow", AFTER),
        line(flows["year"], flows["npv_so_far"], "Present value so far", INK),
    ]
    table = {title: flows[list(parts)].sum(axis=1) for title, parts in _COLUMNS.items()}
    if sizing.control:
        foresight = cash_flow_table(sizing.design, sizing.baseline)
        traces.append(
            line(flows["year"], foresight["npv_so_far"], "With perfect foresight", BEFORE, dash="dot")
        )
        table["Net with foresight"] = foresight["net"]
    page.plot(traces, page.currency, "Year", height=260)
    table = {title: column for title, column in table.items() if column.abs().max() >= 0.5}
    rows = [[str(year), *(column[year] for column in table.values())] for year in flows["year"]]
    page.grid(rows, ["Year", *table], "dense")


def write_real_control(page: Document, result: SiteSizing) -> None:
    """Each design that was run under real control, beside its figures with perfect foresight."""
    sizing, control = result.sizing, result.sizing.control
    if control is None:
        return
    page.section(
        "Real control",
        "Sizing knows the whole year in advance, and a controller has only forecasts. So each design "
        f"below was also run by Morrow's controller through {listed(result.control_spans)}, and what it "
        "lost against perfect foresight was scaled to a year. The design that is best under real control "
        "is recommended.",
    )
    pairs = [(sizing.baseline, control.baseline.candidate)] if sizing.baseline and control.baseline else []
    rows, header = [], ["Design", "Unserved"]
    for each in control.tried:
        row: list[str | float] = [
            changes(each.design, sizing.design) or "as recommended",
            percent(each.lpsp, 2),
        ]
        for baselines in pairs:
            plants = list(zip((each.design, each.candidate), baselines, strict=True))
            row += [float((base.totals - plant.totals)[0, COSTS].sum()) for plant, base in plants]
            row += [plant.returns(base).npv for plant, base in plants]
        rows.append(row)
    ways = ("with foresight", "under control")
    header += [
        page.titled(f"{what} {way}") for what in ("Running costs saved in year 1", "NPV") for way in ways
    ]
    page.grid(rows, header)
