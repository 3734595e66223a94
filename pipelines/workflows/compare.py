"""Puts a site's recorded runs side by side, one kind at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.results.compare import Comparison, Overlay
from pipelines.results.nightly_totals import nightly_totals
from pipelines.site import Site
from pipelines.tracking.history import PastRun, curves_of, past_runs, tables_of
from pipelines.tracking.runs import CURVES_TAG, HEADLINE_TAG, HEADLINES, PARENT_TAG
from pipelines.tracking.store import TrackingError

_TABLES = ("running_cost.csv", "realised.csv", "schedule.csv", "pareto.csv", "forecasts.csv")
_SHORTEST_ID = 4
UNSET = "–"


def _named(runs: list[PastRun], wanted: Sequence[str]) -> list[PastRun]:
    """The runs with these names or ids. A sweep stands for the runs nested in it."""
    ids = set()
    for text in wanted:
        found = {
            r.id for r in runs if r.name == text or (len(text) >= _SHORTEST_ID and r.id.startswith(text))
        }
        if not found:
            newest = ", ".join(repr(run.name) for run in runs[:8])
            raise InputError(f"No run has the name or id {text!r}. The newest are {newest}.")
        ids |= found
    return [run for run in runs if run.id in ids or run.tags.get(PARENT_TAG) in ids]


def _differences(runs: dict[str, PastRun]) -> list[str]:
    """Warns of what makes the runs' figures unfair to compare."""

    def span(run: PastRun) -> str:
        ends = (run.tags[end] for end in ("start", "end") if end in run.tags)
        return " to ".join(time[:16].removesuffix("T00:00") for time in ends)

    traits: dict[str, Callable[[PastRun], str]] = {
        "cover different dates": span,
        "read different data": lambda run: run.tags.get("data_digest", "")[:12],
        "are in different currencies": lambda run: run.params.get("currency", ""),
    }
    kind, warnings = next(iter(runs.values())).kind, []
    if kind == "nightly":  # each is of another day by design
        del traits["cover different dates"], traits["read different data"]
    for fault, trait in traits.items():
        groups: dict[str, list[str]] = {}
        for label, run in runs.items():
            groups.setdefault(trait(run), []).append(label)
        groups.pop("", None)
        if len(groups) > 1:
            listed = [f"{value} ({', '.join(labels)})" for value, labels in groups.items()]
            more = "; and more" if len(listed) > 3 else ""
            warnings.append(f"The {kind} runs {fault}, so compare with care: {'; '.join(listed[:3])}{more}.")
    return warnings


def _lines(site: Site, state: State, run: PastRun) -> dict[tuple[str, str], pd.Series]:
    """What can be drawn of a run, by the plot's title and that of its x axis."""
    lines: dict[tuple[str, str], pd.Series] = {}
    tables = tables_of(state, run, _TABLES)
    for name in filter(tables.__contains__, _TABLES):
        table = tables[name]
        if name == "pareto.csv":
            lines["Cost on the front", "Emissions, kg"] = table.set_index("emissions_kg")["cost"]
            continue
        table.index = pd.DatetimeIndex(pd.to_datetime(table.pop("time"), utc=True)).tz_convert(site.timezone)
        if name == "forecasts.csv":
            lines |= {
                (f"Median forecast of {key}", ""): rows["q0.5"] for key, rows in table.groupby("series")
            }
        elif name == "running_cost.csv":
            lines["Running bill", ""] = table["morrow"]
        else:
            lines |= {(name, ""): table[name] for name in table.columns if name.endswith((".kw", ".kwh"))}
    return lines | {(name, "Step"): curve for name, curve in curves_of(state, run).items()}


def _compare(site: Site, state: State, kind: str, chosen: list[PastRun]) -> Comparison:
    names = [run.name for run in chosen]
    runs = {run.name if names.count(run.name) == 1 else f"{run.name} [{run.id[:6]}]": run for run in chosen}

    def frame(row: Callable[[PastRun], dict[str, Any]]) -> pd.DataFrame:
        return pd.DataFrame([row(run) for run in chosen], index=list(runs))

    tags = ("start", "end", "data_digest", "training_run")
    about = frame(lambda r: {"run_id": r.id, "recorded": r.recorded} | {t: r.tags.get(t, "") for t in tags})
    settings = frame(lambda run: run.params).fillna(UNSET).sort_index(axis=1)
    metrics = frame(lambda run: {k: v for k, v in run.metrics.items() if k not in run.listed(CURVES_TAG)})
    headline = list(dict.fromkeys(name for run in chosen[::-1] for name in run.listed(HEADLINE_TAG)))
    if "lived_cost" in metrics and "lived_cost" not in headline:  # it comes days after the night's run
        headline.insert(1, "lived_cost")
    metrics = metrics[[*headline, *sorted(set(metrics.columns) - set(headline))]]
    warnings = _differences(runs)
    overlays: dict[str, Overlay] = {}
    for label, run in runs.items():
        try:
            for (title, x_title), values in _lines(site, state, run).items():
                overlays.setdefault(title, Overlay(x_title)).lines[label] = values
        except TrackingError as error:
            warnings.append(f"The files of {label} are left out of the plots. {error}")
    differing = settings.loc[:, settings.nunique() > 1]
    return Comparison(kind, about, differing, metrics, headline[:HEADLINES], overlays, warnings)


def _totals(runs: list[PastRun]) -> pd.DataFrame:
    """Of nightly runs, which are given newest first."""
    rows = [
        (
            run.tags["start"][:10],
            run.params.get("currency", ""),
            *map(run.metrics.get, ("cost", "lived_cost")),
        )
        for run in runs[::-1]
        if "start" in run.tags
    ]
    nights = pd.DataFrame(rows, columns=["day", "currency", "planned", "realised"])
    return nightly_totals(nights.astype({"day": "datetime64[s]", "planned": float, "realised": float}))


def compare_runs(
    site: Site, state: State, names: Sequence[str] = (), kind: str | None = None, last: int = 10
) -> list[Comparison]:
    """Compares the named runs, or else the `last` of each kind. Nightly totals are not cut to the `last`."""
    runs = list(past_runs(site, state))
    if not runs:
        raise InputError(
            f"No runs of {site.path} are recorded. Run train, evaluate, schedule or backtest without "
            "--no-track, and give compare the same --state and MLFLOW_TRACKING_URI."
        )
    by_kind: dict[str, list[PastRun]] = {}
    for run in _named(runs, names) if names else runs:
        if run.kind != "sweep":
            by_kind.setdefault(run.kind, []).append(run)
    if kind is not None and kind not in by_kind:
        raise InputError(f"--kind {kind}: there is no such run. The kinds here are {', '.join(by_kind)}.")
    comparisons = []
    for each, found in by_kind.items():
        if kind in (None, each):
            comparison = _compare(site, state, each, (found if names else found[:last])[::-1])
            comparisons.append(
                replace(comparison, totals=_totals(found)) if each == "nightly" else comparison
            )
    return comparisons
