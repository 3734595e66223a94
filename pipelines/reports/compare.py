"""The report of `morrow compare`."""

from collections.abc import Sequence

import pandas as pd

from pipelines.reports.page import Page, bars, colour, line
from pipelines.results.compare import Comparison, Overlay
from pipelines.results.nightly_totals import HEADER, tables_by_period

_MOST_OVERLAYS = 12


def _across(page: Page, title: str, frame: pd.DataFrame) -> None:
    """A table with a column for each run."""
    page.table([[name, *column] for name, column in frame.items()], [title, *frame.index])


def _about(runs: pd.DataFrame) -> pd.DataFrame:
    about = {
        "Recorded": [f"{time:%Y-%m-%d %H:%M}" for time in runs["recorded"]],
        "From": runs["start"].str[:16].str.replace("T", " "),
        "To": runs["end"].str[:16].str.replace("T", " "),
        "Data": runs["data_digest"].str[:8],
        "Model from run": runs["training_run"].str[:8],
        "Id": runs["run_id"].str[:8],
    }
    return pd.DataFrame({key: row for key, row in about.items() if any(row)}, index=runs.index)


def _tells_something(overlay: Overlay) -> bool:
    """Not so of a line that never moves, such as an idle generator's, or of one that all runs share."""
    first, *others = overlay.lines.values()
    return pd.concat([first, *others]).nunique() > 1 and not (others and all(map(first.equals, others)))


def _add_totals(page: Page, totals: pd.DataFrame) -> None:
    for title, table in tables_by_period(totals).items():
        page.section(
            title,
            "A day is scored once its readings are in. The difference is the realised less the planned cost "
            "of the scored days.",
        )
        page.table(table.itertuples(index=False), HEADER)
        if len(scored := table[table["scored_days"] > 0]) > 1:
            sides = {"Planned": "scored_planned_cost", "Realised": "realised_cost"}
            traces = [bars(scored["start"], scored[key], name) for name, key in sides.items()]
            page.plot(
                traces, "Cost of the scored days", xaxis={"type": "category"}, barmode="group", height=280
            )


def _add_kind(page: Page, comparison: Comparison) -> None:
    if comparison.totals is not None:
        _add_totals(page, comparison.totals)
    labels = list(comparison.runs.index)
    page.section(f"{comparison.kind.capitalize()} runs")
    page.warnings(comparison.warnings)
    if len(comparison.settings.columns):
        _across(page, "Settings that differ", comparison.settings)
    elif len(labels) > 1:
        page.text("These runs have the same settings.")
    _across(page, "Figures", comparison.metrics[comparison.headline])
    with page.folded("Dates, ids and all other figures"):
        _across(page, "Run", _about(comparison.runs))
        _across(page, "Figures", comparison.metrics.drop(columns=comparison.headline))

    if comparison.headline and len(labels) > 1:
        first = comparison.headline[0]
        heights = bars(labels, comparison.metrics[first], first)
        heights["marker"] = {"color": [colour(place) for place in range(len(labels))]}
        page.plot([heights], first, xaxis={"type": "category"}, showlegend=False, height=280)
    moving = {title: overlay for title, overlay in comparison.overlays.items() if _tells_something(overlay)}
    for title, overlay in list(moving.items())[:_MOST_OVERLAYS]:
        traces = [
            line(values.index, values, label, colour(labels.index(label)), width=1.5)
            for label, values in overlay.lines.items()
        ]
        page.plot(traces, title, overlay.x_title, height=280)
    if len(moving) > _MOST_OVERLAYS:
        page.text(f"Not drawn: {', '.join(list(moving)[_MOST_OVERLAYS:])}.")


def compare_report(site_name: str, comparisons: Sequence[Comparison]) -> str:
    """Each kind of run in turn: what differs, the figures, and the plots laid over each other."""
    page = Page(
        f"{site_name}: runs side by side",
        "Oldest on the left. A line that is flat, or the same in every run, is not drawn.",
    )
    for comparison in comparisons:
        _add_kind(page, comparison)
    return page.html()
