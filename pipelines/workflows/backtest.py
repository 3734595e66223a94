"""Runs the operating cycle through past days, in closed loop on the meters, and bills the result."""

import logging
from collections.abc import Callable
from datetime import timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.files import csv_files, json_text
from pipelines.common.state import State
from pipelines.forecasts import OutlookProvider, TrainedModel, fit_model, needs_model, outlook
from pipelines.forecasts.pretrained import download_weights, with_reason
from pipelines.forecasts.spans import outside
from pipelines.forecasts.tasks import planned_series
from pipelines.history import SiteData, load_data
from pipelines.ingest.notes import counted
from pipelines.operations.cycle import Cycle, Tick
from pipelines.operations.simulated_plant import SimulatedPlant
from pipelines.planning.problem import pose_problem
from pipelines.reports.backtest import backtest_report
from pipelines.results.backtest import Backtest
from pipelines.site import Site
from pipelines.site.sources import ForecastSource
from pipelines.tracking import Run
from pipelines.workflows.models import ModelUnderTest, Wanted
from scheduling.control.rules import RULES
from scheduling.core.errors import NoPlanError
from scheduling.core.fields import format_duration, in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.timeline import Timeline, advance
from scheduling.plans.plant import grid_connections
from scheduling.simulation.baselines import simulate_foresight, simulate_rule

log = logging.getLogger(__name__)

LONGEST_SPAN = timedelta(days=3 * 366)
_METRICS = (
    "cost",
    "unserved_kwh",
    "emissions_kg",
    "end_levels_kwh",
    "end_storage_value",
    "share_of_possible_saving",
)
Progress = Callable[[float, float], None]
Trainer = Callable[[Site, SiteData, pd.Timestamp, Progress | None], TrainedModel | None]


def measured_inputs(
    site: Site, data: SiteData, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[Inputs, list[str]]:
    """The values to simulate on, and what had to be filled."""
    if not timedelta(0) < end - start <= LONGEST_SPAN:
        raise InputError(f"--end must come after --start, by at most the limit of {LONGEST_SPAN.days} days.")
    timeline, names = site.timeline(start, end), planned_series(site)
    if (
        timeline.edges[0] != start
        or timeline.edges[-1] != end
        or timeline.minute_of_day[0]
        or end != end.normalize()
    ):
        raise InputError("A backtest covers whole days. Give --start and --end as dates, such as 2025-01-06.")
    filed = [name for name in names if site.series[name].has_readings]
    for name in filed:
        known = data.raw[name].dropna().index
        # A file may stop a few hours short, as one in UTC does of a local midnight.
        if known[0] > start or known[-1] < timeline.times[timeline.days == timeline.days[-1]][0]:
            raise outside(data, [name], start if known[0] > start else end)
    series, notes = data.metered(timeline) if filed else (pd.DataFrame(index=timeline.times), [])
    if unmetered := [name for name in names if name not in filed]:
        series = series.join(outlook(site, data, None, timeline, start, series=unmetered).expected)
        notes.append(f"{', '.join(unmetered)} has no meter, and is simulated at its expected values.")
    return Inputs(timeline, series[names], site.place), notes


def _follows_publication(site: Site, times: pd.DatetimeIndex) -> np.ndarray:
    """Whether a plan that starts at each time is the first to know a newly published day of some series."""
    issued, is_first = (times - site.plan.lead).tz_localize(None), np.zeros(len(times), bool)
    for name in planned_series(site):
        if (published := site.series[name].published) is not None:
            newest_day = (issued - timedelta(minutes=published)).normalize()
            is_first[1:] |= newest_day[1:] > newest_day[:-1]
    return is_first


def backtest_clock(site: Site, timeline: Timeline, replan: timedelta | None = None) -> list[Tick]:
    """A tick at each midnight, every `replan`, and as soon after each `published` time as a plan can start.

    A plan starts only on a whole step and billing interval, and is issued `plan.lead` before that.
    """
    intervals = [span for grid in grid_connections(site.assets).values() for span in grid.tariff.intervals]
    whole = max([site.step, *intervals])
    is_start = np.append(True, timeline.days[1:] != timeline.days[:-1])
    can_start = np.flatnonzero(is_start | (timeline.minute_of_day % round(60 * in_hours(whole)) == 0))
    is_start[can_start] |= _follows_publication(site, timeline.times[can_start])
    if replan is not None:
        if not replan or replan % whole:
            raise InputError(f"--replan must be a multiple of {format_duration(whole)}, such as 6h.")
        is_start |= timeline.minute_of_day % round(60 * in_hours(replan)) == 0
    edges = timeline.edges[np.append(is_start, True)]
    return [Tick(start - site.plan.lead, start, until) for start, until in pairwise(edges)]


def _unmeasured_warnings(site: Site) -> list[str]:
    """Weather that an asset reads, and that is known only from its forecasts."""
    return [
        f"{name}: its newest forecast stands for what happened, so the plans look surer than they would be."
        for name in site.roles
        if site.series[name].file is None
        and any(isinstance(s, ForecastSource) for s in site.series[name].sources)
    ]


def _plan_warning(reasons: dict[pd.Timestamp, str], what: str) -> list[str]:
    """How many plans something happened to, and why it did the first time."""
    if not reasons:
        return []
    when, why = next(iter(reasons.items()))
    return [f"{counted(len(reasons), 'plan')} {what}. The first, on {when:%Y-%m-%d}: {why}"]


def backtest_site(
    site: Site,
    start: pd.Timestamp,
    end: pd.Timestamp,
    replan: timedelta | None = None,
    retrain: timedelta | None = None,
    progress: Progress | None = None,
    data: SiteData | None = None,
    *,
    train: Trainer = fit_model,
    forecast: OutlookProvider = outlook,
) -> Backtest:
    """Runs the cycle at each tick of `backtest_clock`, and trains before `start` and every `retrain`.

    `train` and `forecast` stand in for `fit_model` and `outlook`, so that either can come from a cache.
    `train` may give None to a `forecast` that needs no model.
    """
    data, report = data or load_data(site), progress or (lambda done, total: None)
    measured, warnings = measured_inputs(site, data, start, end)
    ticks = backtest_clock(site, measured.timeline, replan)
    if retrain is not None and retrain < timedelta(days=1):
        raise InputError("--retrain must be at least 1d.")
    # What cannot be planned is refused before the training, and without waiting for the pretrained model.
    seasonal = site.forecast.model_copy(update={"pretrained": False})
    pose_problem(site.model_copy(update={"forecast": seasonal}), data, start, fallback=True)

    failure = download_weights(site) if needs_model(site) else None
    plant = SimulatedPlant(site, data, measured)
    cycle, due = Cycle(site, plant, forecast=forecast), start
    by_rule: dict[pd.Timestamp, str] = {}
    degraded: dict[pd.Timestamp, str] = {}
    for index, tick in enumerate(ticks):
        if needs_model(site) and tick.start >= due:
            training = None if index else lambda done, total: report(0.3 * done / total, 1)
            cycle.model = train(site, data, tick.issued, training)
            due = end if retrain is None else advance(tick.start, retrain)
        result = cycle.run(tick)
        reasons = list(result.day.degraded)
        if result.plan.is_fallback:
            by_rule[tick.start] = reasons.pop()
        if reasons:
            degraded[tick.start] = reasons[0]
        report(0.3 + 0.6 * (index + 1) / len(ticks), 1)

    log.info("%s: simulating the baselines and perfect foresight", site.name)
    policies = {"morrow": plant.realised()}
    policies |= {name: simulate_rule(name, site.assets, measured) for name in reversed(RULES)}
    gap = None
    try:
        policies["perfect_foresight"], gap = simulate_foresight(site.assets, measured, site.plan)
    except NoPlanError as error:
        warnings.append(f"There is no bill for perfect foresight. {error}")
    if gap and gap > 0.01:
        warnings.append(f"Perfect foresight is not proven optimal; its bill may be up to {gap:.1%} lower.")
    warnings += _plan_warning(by_rule, "fell back on a rule") + _plan_warning(degraded, "lacked data or time")
    warnings += with_reason(cycle.model.forecaster.warnings, failure) if cycle.model else []
    warnings += site.idle_key_warnings()
    warnings += site.tariff_warnings() + _unmeasured_warnings(site) + data.warnings_before(end)
    return Backtest(measured.timeline, policies, gap, list(by_rule), warnings, data.digest(end))


def backtest_summary(site: Site, result: Backtest) -> dict[str, Any]:
    """What `summary.json` holds."""
    return {"site": site.name, "currency": site.currency} | result.summary()


def backtest_run(
    site: Site, result: Backtest, replan: timedelta | None = None, retrain: timedelta | None = None
) -> Run:
    """A backtest with its output files, as MLflow keeps it."""
    summary, options = backtest_summary(site, result), {"replan": replan, "retrain": retrain}
    files = {"report.html": backtest_report(site, result), "summary.json": json_text(summary)}
    return Run(
        "backtest",
        params={key: format_duration(span) if span else "never" for key, span in options.items()},
        metrics={key: summary[key] for key in _METRICS},
        tags={
            "start": summary["start"],
            "end": summary["end"],
            "data_digest": result.data_digest,
            "degraded": result.is_degraded,
        },
        files=csv_files(result.tables()) | files,
    )


def as_run(
    site: Site,
    start: str,
    end: str,
    replan: timedelta | None = None,
    retrain: timedelta | None = None,
    progress: Progress | None = None,
    state: State | None = None,
    version: Wanted = None,
) -> Run:
    """The command's work, and one run of a sweep."""
    first, last = site.instant(start, "--start"), site.instant(end, "--end")
    data = load_data(site, state=state)
    study = ModelUnderTest(site, data, state, version)
    result = backtest_site(
        site, first, last, replan, retrain, progress, data, train=study.train, forecast=study.forecast
    )
    result.warnings.extend(study.warnings)
    return study.annotated(backtest_run(site, result, replan, retrain))
