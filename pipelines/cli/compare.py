"""`morrow compare`"""

from typing import Annotated

import typer

from pipelines.cli import options

_SETTINGS_SHOWN = 6


def compare(
    site_file: options.SiteFile,
    runs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[RUN]...", help="Names or ids of runs or sweeps. Default: the newest runs."),
    ] = None,
    kind: Annotated[str | None, typer.Option(help="Only runs of this command, such as backtest.")] = None,
    last: Annotated[int, typer.Option(min=1, metavar="N", help="How many of the newest of each kind.")] = 10,
    out: options.Out = options.DEFAULT_OUT,
    state: options.State = None,
    as_json: options.Json = False,
) -> None:
    """Says which recorded run is best, and shows the settings that differ, the figures and the plots."""
    import pandas as pd

    from pipelines.common.files import csv_text, publish, require_writable
    from pipelines.common.state import State
    from pipelines.common.terminal import say, show_json, show_table, warn
    from pipelines.reports.compare import compare_report
    from pipelines.reports.page import number
    from pipelines.results.nightly_totals import HEADINGS, tables_by_period
    from pipelines.site import load_site
    from pipelines.workflows.compare import compare_runs

    site = load_site(site_file, None)
    require_writable(out, "--out")
    comparisons = compare_runs(site, State.of(site.path, state), runs or (), kind, last)
    table = pd.concat([comparison.table() for comparison in comparisons]).reset_index()
    files = {"compare.csv": csv_text(table), "report.html": compare_report(site.name, comparisons)}
    totals = next((each.totals for each in comparisons if each.totals is not None), None)
    if totals is not None:
        files["nightly_totals.csv"] = csv_text(totals)
    publish(out, files, ["nightly_totals.csv"])
    warn(*(message for comparison in comparisons for message in comparison.warnings))
    if as_json:
        show_json({comparison.kind: comparison.summary() for comparison in comparisons})
        return
    for comparison in comparisons:
        if comparison.verdict:
            say(f"{comparison.kind.capitalize()}: {comparison.verdict.text}")
    for comparison in comparisons:
        # A terminal has room for few columns, so a run's settings and figures are lines of one cell each.
        rows = []
        for label in comparison.runs.index:
            settings = [f"{key}={value}" for key, value in comparison.settings.loc[label].items()]
            settings[_SETTINGS_SHOWN:] = ["..."] if settings[_SETTINGS_SHOWN:] else []
            own = comparison.metrics.loc[label, comparison.headline].dropna()
            figures = [f"{comparison.labels[key]}: {number(value)}" for key, value in own.items()]
            rows.append([label, "\n".join(settings), "\n".join(figures)])
        header = ["Run", "Settings that differ", "Figures"]
        if comparison.settings.columns.empty:
            rows, header = [row[::2] for row in rows], header[::2]
        show_table(f"{comparison.kind} runs", rows, header)
    for title, costs in ({} if totals is None else tables_by_period(totals)).items():
        rows = [
            [number(value) if isinstance(value, float) else str(value) for value in row]
            for row in costs.itertuples(index=False)
        ]
        show_table(title, rows, [HEADINGS[name] for name in costs.columns])
    say(f"Report: {out / 'report.html'}")
