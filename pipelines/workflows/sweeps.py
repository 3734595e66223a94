"""`--sweep key=a,b,c`: one run for each combination of values, nested under one run in MLflow."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.files import csv_text, publish, require_writable
from pipelines.common.jobs import exit_status, run_jobs
from pipelines.common.state import State
from pipelines.common.terminal import progress_bar, say, show_json, show_table
from pipelines.reports.page import Page, bars, number
from pipelines.site import Site, load_site
from pipelines.tracking import Run, record
from pipelines.tracking.runs import HEADLINES, flatten, is_figure

MOST_RUNS = 1000


@dataclass(frozen=True)
class SweepResult:
    """`table` has a row for each run: its values, its figures, its folder and any error."""

    table: pd.DataFrame
    keys: list[str]
    headline: list[str]
    exit_status: int
    out: Path

    def rows(self) -> tuple[list[list[str]], list[str]]:
        """The values and headline figures of each run as text, and their header."""
        notes = ["error"] if self.table["error"].any() else []
        rows = [
            [*row[self.keys], *map(number, row[self.headline]), *row[notes]]
            for _, row in self.table.iterrows()
        ]
        return rows, [*self.keys, *self.headline, *notes]

    def show(self, as_json: bool = False) -> None:
        """Prints the closing table."""
        if as_json:
            show_json({"runs": self.table.to_dict("records")})
        else:
            rows, header = self.rows()
            show_table(
                f"Sweep of {len(self.table)} runs", rows, [name.replace(".", ".\n") for name in header]
            )
            say(f"Report: {self.out / 'report.html'}")


def _split(text: str) -> list[str]:
    """Splits at the commas that are outside brackets and quotes."""
    values, depth = [""], 0
    for piece in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth == 0:
            values.append("")
        else:
            values[-1] += piece
    return [value.strip() for value in values]


def combinations(sweeps: Sequence[str]) -> list[dict[str, str]]:
    """Every combination of the values in flags such as `plan.horizon=1d,2d`."""
    choices: dict[str, list[str]] = {}
    for flag in sweeps:
        key, _, text = (part.strip() for part in flag.partition("="))
        values = _split(text)
        if not key or not all(values):
            raise InputError(f"--sweep {flag}: give a key and its values, such as plan.horizon=1d,2d,3d.")
        if key in choices:
            raise InputError(f"--sweep names {key} twice. Give all of its values in one flag.")
        choices[key] = list(dict.fromkeys(values))
    if (count := math.prod(map(len, choices.values()))) > MOST_RUNS:
        raise InputError(f"--sweep makes {count:,} runs, and the limit is {MOST_RUNS:,}. Give fewer values.")
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


def _run_one(work: Callable[[Site], Run], path: Path, item: tuple[list[str], Path]) -> Run:
    overrides, folder = item
    run = work(load_site(path, overrides))
    publish(folder, run.files)
    # The files are read back one run at a time, so that a long sweep does not hold them all.
    return replace(run, files=dict.fromkeys(run.files, b""))


def _report(site: Site, title: str, result: SweepResult, labels: list[str]) -> str:
    lead = f"{len(labels)} runs. Each has its own report, in the folder that the table names."
    page = Page(f"{site.name}: {title}", lead)
    rows, header = result.rows()
    page.table(
        [[*row, name] for row, name in zip(rows, result.table["folder"], strict=True)], [*header, "folder"]
    )
    for name in result.headline:
        page.section(name)
        page.plot([bars(labels, result.table[name], name)], xaxis={"type": "category"}, showlegend=False)
    return page.html(site.credits)


def run_sweep(
    kind: str,
    work: Callable[[Site], Run],
    site_path: Path,
    sweeps: Sequence[str],
    *,
    out: Path,
    overrides: Sequence[str] | None = None,
    state_dir: Path | None = None,
    track: bool = True,
    name: str | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
) -> SweepResult:
    """Calls `work` on each variant of the site, and writes and records the Runs that it returns.

    `work` records and writes nothing itself. It must be importable, or a `partial` of a function that
    is. Its first metrics head the table, and a true `degraded` tag makes the exit status 3.
    """
    points = combinations(sweeps)
    require_writable(out, "--out")
    settings = [[f"{key}={value}" for key, value in point.items()] for point in points]
    changes = [[*(overrides or []), *setting] for setting in settings]
    sites = [load_site(site_path, change) for change in changes]  # a bad value is refused before any work
    labels = [", ".join(setting) for setting in settings]
    stems = [re.sub(r"[^\w.]+", "_", "_".join(point.values()))[:40].strip("_.") for point in points]
    folders = [out.absolute() / f"{place}-{stem}" for place, stem in enumerate(stems, 1)]
    with progress_bar(f"Sweeping {len(points)} runs") as progress:
        one = partial(_run_one, work, site_path.absolute())
        outcomes = run_jobs(one, list(zip(changes, folders, strict=True)), jobs, cluster, progress)
    runs = [outcome.value or Run(kind) for outcome in outcomes]

    figures = pd.DataFrame([{k: float(v) for k, v in flatten(run.metrics) if is_figure(v)} for run in runs])
    table = pd.DataFrame(points).join(figures, rsuffix=" (result)")
    table["folder"] = [
        folder.name if not o.error else "" for folder, o in zip(folders, outcomes, strict=True)
    ]
    table["error"] = [outcome.error or "" for outcome in outcomes]
    status = exit_status(outcomes, any(run.tags.get("degraded") for run in runs))
    keys = list(points[0])
    result = SweepResult(table, keys, list(table.columns[len(keys) : -2][:HEADLINES]), status, out)
    title = name or f"{kind} sweep of {', '.join(keys)}"
    short = [", ".join(point.values()) for point in points]
    files = {"sweep.csv": csv_text(table), "report.html": _report(sites[0], title, result, short)}
    publish(out, files)

    state = State.of(site_path, state_dir)
    whole = Run("sweep", title, params={"sweep": "; ".join(sweeps)}, tags={"of": kind}, files=files)
    if track and (parent := record(load_site(site_path, overrides), state, whole)):
        for site, label, folder, outcome in zip(sites, labels, folders, outcomes, strict=True):
            if outcome.error is None:
                written = {file: (folder / file).read_bytes() for file in outcome.value.files}
                record(site, state, replace(outcome.value, name=label, files=written, parent=parent))
    return result
