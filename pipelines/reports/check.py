"""The output of `check`: how each series was read, and what cleaning changed."""

import numpy as np
import pandas as pd

from pipelines.common.terminal import say, show_table
from pipelines.history.report import SeriesReport
from pipelines.ingest.notes import counted, listed
from pipelines.reports.page import COLOURS, Page, Trace, band, line, number
from pipelines.results.check import Checked
from scheduling.core.fields import format_duration

_MOST_POINTS = 10_000
_MOST_DECISIONS = 50


def _cleaning(report: SeriesReport) -> str:
    done = [f"{count:,} removed ({reason})" for reason, count in report.removed.items()]
    done += [f"{report.filled:,} filled in short gaps"] * bool(report.filled)
    done += [f"{report.missing:,} left as gaps"] * bool(report.missing)
    return "; ".join(done) or "no gaps, nothing removed"


def _facts(report: SeriesReport) -> list[tuple[str, str]]:
    figures = (number(value) for value in (report.minimum, report.mean, report.maximum))
    return [
        ("From", f"{listed(report.columns, 5)} in {listed(report.files, 3)}"),
        (
            "Span",
            f"{report.first:%Y-%m-%d %H:%M} to {report.last:%Y-%m-%d %H:%M}, {counted(report.steps, 'step')}",
        ),
        ("File's step", report.file_step),
        ("Times", report.times),
        ("File's unit", report.file_unit),
        ("Values", "least {}, mean {}, most {} {}".format(*figures, report.unit).strip()),
        *[("Energy", f"{number(report.kwh_a_month, 0)} kWh a month")] * (report.unit == "kW"),
        ("Cleaning", _cleaning(report)),
        *(("Note", note) for note in report.notes),
    ]


def _headline(checked: Checked) -> str:
    site = checked.site
    return (
        f"{counted(len(site.assets), 'asset')} and {len(site.series)} series, "
        f"in steps of {format_duration(site.step)}, {site.timezone} time"
    )


def show_check(checked: Checked) -> None:
    """Print a table for each series."""
    for name, report in checked.reports.items():
        show_table(name, _facts(report))
    for name, source in checked.without_file.items():
        say(f"{name} has no file, and comes from {source}.")
    say(f"{checked.site.name} is valid: {_headline(checked)}.")


def check_report(checked: Checked) -> str:
    """Return the report as HTML."""
    page = Page(f"{checked.site.name}: how the files were read", _headline(checked))
    reports = checked.reports.values()
    page.figures(
        [
            ("Series read", str(len(reports))),
            ("Steps removed", number(sum(sum(report.removed.values()) for report in reports), 0)),
            ("Steps filled", number(sum(report.filled for report in reports), 0)),
            ("Steps left as gaps", number(sum(report.missing for report in reports), 0)),
            ("Warnings", str(len(checked.warnings))),
        ]
    )
    page.warnings(checked.warnings)
    for name, report in checked.reports.items():
        page.section(name)
        page.table(_facts(report))
        values, raw = (frame[name].loc[report.first : report.last] for frame in (checked.series, checked.raw))
        _plot(page, name, values.reindex(raw.index), raw, report)
        _list_decisions(page, report)
    for name, source in checked.without_file.items():
        page.section(name, f"It has no file, and comes from {source}.")
    return page.html(checked.site.credits)


def _plot(page: Page, name: str, values: pd.Series, raw: pd.Series, report: SeriesReport) -> None:
    """Plot a series with its removed and filled steps. A long one is drawn in groups of steps."""
    traces: list[Trace] = []
    if len(values) > _MOST_POINTS:  # the range of each group of steps keeps every peak in sight
        size = -(-4 * len(values) // _MOST_POINTS)
        groups, times = values.groupby(np.arange(len(values)) // size), values.index[::size]
        traces += band(times, groups.min(), groups.max(), f"range of {size} steps")
        traces.append(line(times, groups.mean(), f"mean of {size} steps", COLOURS[0], width=1))
    else:
        traces.append(line(values.index, values, name, COLOURS[0], width=1, shape="hv"))
    # A wild reading is drawn just off the range of the rest, so that it does not flatten them.
    margin = 0.15 * (report.maximum - report.minimum or 1)
    is_changed = values.ne(raw)
    removed = raw[is_changed].dropna().clip(report.minimum - margin, report.maximum + margin)
    for points, label, colour, symbol in (
        (removed, "removed", COLOURS[3], "x"),
        (values[is_changed].dropna(), "filled", COLOURS[2], "circle"),
    ):
        if len(points):
            points = points.iloc[:: -(-len(points) // _MOST_POINTS)]
            marker = {"color": colour, "symbol": symbol, "size": 7}
            traces.append(line(points.index, points, label, mode="markers", marker=marker))
    page.plot(traces, report.unit, height=280)


def _list_decisions(page: Page, report: SeriesReport) -> None:
    """List the long gaps and then the removed readings, each longest first. Short gaps are only counted."""
    longest_first = sorted(report.decisions, key=lambda decision: -decision.steps)
    gaps = [(f"{d.start:%Y-%m-%d %H:%M}", d.length, d.steps) for d in longest_first if d.is_long_gap]
    removed = [
        (f"{d.start:%Y-%m-%d %H:%M}", d.steps, d.reason, d.value, "filled" if d.filled else "left out")
        for d in longest_first
        if d.reason != "gap"
    ]
    for rows, header, what in (
        (gaps, ("Gap from", "Length", "Steps"), "gaps"),
        (removed, ("Removed from", "Steps", "Reason", "Reading", "Now"), "removals"),
    ):
        if rows:
            page.table(rows[:_MOST_DECISIONS], header)
        if len(rows) > _MOST_DECISIONS:
            page.text(f"These are the longest of {len(rows):,} {what}; check --json lists them all.")
    if short := len(longest_first) - len(gaps) - len(removed):
        page.text(f"Filled by interpolation: {counted(short, 'short gap')}, which check --json lists.")
