"""Plans each past day from what was known, lives it against the meters, and bills it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.files import csv_text, json_text
from pipelines.forecasts import TrainedModel, fit_model, needs_model, outlook
from pipelines.forecasts.spans import outside
from pipelines.forecasts.tasks import planned_series
from pipelines.history import SiteData, load_data
from pipelines.ingest.notes import counted
from pipelines.reports.backtest import backtest_report
from pipelines.site import Site
from pipelines.tracking import Run
from pipelines.workflows.schedule import plan_day, pose_problem, rule_day
from scheduling.assets import Appliance, Grid
from scheduling.control.controller import Controller
from scheduling.control.rules import RULES
from scheduling.core.errors import NoPlanError
from scheduling.core.fields import format_duration, in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Shortfall
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline, advance
from scheduling.plans.plan import Plan
from scheduling.simulation.baselines import Realised, bill, simulate_foresight, simulate_rule

LONGEST_SPAN = timedelta(days=3 * 366)
Progress = Callable[[float, float], None]


@dataclass(frozen=True)
class Backtest:
    """Each policy's lived span, Morrow's first."""

    timeline: Timeline
    lived: dict[str, Realised]
    foresight_gap: float | None
    fallback_days: list[pd.Timestamp]
    warnings: list[str]

    @property
    def realised(self) -> pd.DataFrame:
        """What the plant did under Morrow."""
        return self.lived["morrow"].table

    @property
    def step_costs(self) -> pd.DataFrame:
        """A column for each policy."""
        return pd.DataFrame({name: lived.cost for name, lived in self.lived.items()})

    @property
    def is_degraded(self) -> bool:
        """Whether load went unserved under Morrow, or a day had to do without the solver."""
        return bool(self.fallback_days or self.lived["morrow"].figures["unserved_kwh"])

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds: each figure by policy."""
        figures = {
            key: {name: x.figures[key] for name, x in self.lived.items()}
            for key in self.lived["morrow"].figures
        }
        return {
            "verified": True,
            "start": self.timeline.edges[0],
            "end": self.timeline.edges[-1],
            "steps": len(self.timeline),
            **figures,
            "foresight_gap": self.foresight_gap,
            "fallback_days": [day.date() for day in self.fallback_days],
            "shortfalls": [vars(item) for item in self.lived["morrow"].shortfalls],
            "warnings": self.warnings,
        }


@dataclass
class _Replay:
    """Morrow's own days, one plan after another."""

    site: Site
    data: SiteData
    measured: Inputs
    model: TrainedModel | None = None
    plant: PlantState = field(default_factory=PlantState)
    tables: list[pd.DataFrame] = field(default_factory=list)
    shortfalls: list[Shortfall] = field(default_factory=list)
    fallback_days: list[pd.Timestamp] = field(default_factory=list)
    degraded: dict[pd.Timestamp, str] = field(default_factory=dict)
    # The plan in force, its first step, and the true state then.
    last: tuple[Plan, int, PlantState] | None = None

    def live(self, first: int, stop: int) -> None:
        """Plans from step `first` to the end of its day, and lives up to `stop`."""
        start = self.measured.timeline.times[first]
        day = pose_problem(
            self.site,
            self.data,
            start,
            self.model,
            plant=self._foreseen(first),
            fallback=True,
            first_stage=self._first_stage(start),
        )
        try:
            plan = plan_day(day).plan
        except NoPlanError as error:
            plan = rule_day(day, str(error)).plan
            self.fallback_days.append(start)
        if day.degraded:
            self.degraded[start] = day.degraded[0]
        controller = Controller.for_plan(plan, self.plant)
        controller.run(self.measured.part(first, stop))
        self.last, self.plant = (plan, first, self.plant), controller.state
        self.tables.append(controller.table)
        self.shortfalls += controller.shortfalls

    def _foreseen(self, first: int) -> PlantState:
        """The state at a plan's start as it looked when the plan was made, `plan.lead` earlier."""
        if self.last is None or not self.site.plan.lead:
            return self.plant
        plan, began, state = self.last
        edges = self.measured.timeline.edges
        known = max(int(edges.searchsorted(edges[first] - self.site.plan.lead, "right")) - 1, began)
        expected: pd.DataFrame = sum(
            dispatch.inputs.probability * dispatch.inputs.series for dispatch in plan.dispatches
        )
        series = pd.concat(
            [self.measured.series.iloc[began:known], expected.iloc[known - began : first - began]]
        )
        controller = Controller.for_plan(plan, state)
        controller.run(replace(self.measured.part(began, first), series=series))
        return controller.state

    def _first_stage(self, start: pd.Timestamp) -> dict[str, np.ndarray]:
        """A plan made within a day keeps the shifts and runs that the day began with."""
        if self.last is None or (rest := self.last[0].schedule.loc[start:]).empty:
            return {}
        runs = [f"{name}.kw" for name, asset in self.site.assets.items() if isinstance(asset, Appliance)]
        return {
            key: rest[key].to_numpy() for key in rest if key in runs or key.endswith(("_in_kw", "_out_kw"))
        }


def measured_inputs(
    site: Site, data: SiteData, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[Inputs, list[str]]:
    """The values to live by, and what had to be filled."""
    if not timedelta(0) < end - start <= LONGEST_SPAN:
        raise InputError(f"--end must come after --start, by at most the limit of {LONGEST_SPAN.days} days.")
    timeline, names = site.timeline(start, end), planned_series(site)
    if (
        timeline.edges[0] != start
        or timeline.edges[-1] != end
        or timeline.minute_of_day[0]
        or end != end.normalize()
    ):
        raise InputError("A backtest lives whole days. Give --start and --end as dates, such as 2025-01-06.")
    filed = [name for name in names if site.series[name].has_readings]
    for name in filed:
        known = data.raw[name].dropna().index
        # A file may stop a few hours short, as one in UTC does of a local midnight.
        if known[0] > start or known[-1] < timeline.times[timeline.days == timeline.days[-1]][0]:
            raise outside(data, [name], start if known[0] > start else end)
    series, notes = data.metered(timeline) if filed else (pd.DataFrame(index=timeline.times), [])
    if unmetered := [name for name in names if name not in filed]:
        series = series.join(outlook(site, data, None, timeline, start, series=unmetered).expected)
        notes.append(f"{', '.join(unmetered)} has no meter, and is lived at its expected values.")
    return Inputs(timeline, series[names], site.place), notes


def _plan_starts(site: Site, timeline: Timeline, replan: timedelta | None) -> list[int]:
    """The steps at which a plan begins."""
    is_start = np.append(True, timeline.days[1:] != timeline.days[:-1])
    if replan is not None:
        intervals = [a.peak_interval for a in site.assets.values() if isinstance(a, Grid) and a.peak_interval]
        whole = max([site.step, *intervals])
        if not replan or replan % whole:
            raise InputError(f"--replan must be a multiple of {format_duration(whole)}, such as 6h.")
        is_start |= timeline.minute_of_day % round(60 * in_hours(replan)) == 0
    return list(np.flatnonzero(is_start).tolist())


def backtest_site(
    site: Site,
    start: pd.Timestamp,
    end: pd.Timestamp,
    replan: timedelta | None = None,
    retrain: timedelta | None = None,
    progress: Progress | None = None,
    data: SiteData | None = None,
) -> Backtest:
    """Trains before `start` and every `retrain`; plans each midnight and every `replan`."""
    data, report = data or load_data(site), progress or (lambda done, total: None)
    measured, warnings = measured_inputs(site, data, start, end)
    timeline = measured.timeline
    starts = _plan_starts(site, timeline, replan)
    if retrain is not None and retrain < timedelta(days=1):
        raise InputError("--retrain must be at least 1d.")
    pose_problem(site, data, start, fallback=True)  # what cannot be planned is refused before the training

    replay, due = _Replay(site, data, measured), start
    for index, (first, stop) in enumerate(zip(starts, [*starts[1:], len(timeline)], strict=True)):
        now = timeline.times[first]
        if needs_model(site) and now >= due:
            training = None if index else lambda done, total: report(0.3 * done / total, 1)
            replay.model = fit_model(site, data, now - site.plan.lead, training)
            due = end if retrain is None else advance(now, retrain)
        replay.live(first, stop)
        report(0.3 + 0.6 * (index + 1) / len(starts), 1)
    lived = {"morrow": bill(site.assets, measured, pd.concat(replay.tables), replay.shortfalls)}
    lived |= {name: simulate_rule(name, site.assets, measured) for name in reversed(RULES)}
    gap = None
    try:
        lived["perfect_foresight"], gap = simulate_foresight(site.assets, measured, site.plan)
    except NoPlanError as error:
        warnings.append(f"There is no bill for perfect foresight. {error}")
    if gap and gap > 0.01:
        warnings.append(f"Perfect foresight ran out of time; its true bill may be up to {gap:.1%} lower.")
    if replay.fallback_days:
        plans = counted(len(replay.fallback_days), "plan")
        warnings.append(f"{plans} fell back on a rule, as the solver had none in time.")
    if replay.degraded:
        when, why = next(iter(replay.degraded.items()))
        plans = counted(len(replay.degraded), "plan")
        warnings.append(f"{plans} lacked data. The first, on {when:%Y-%m-%d}: {why}")
    return Backtest(timeline, lived, gap, replay.fallback_days, warnings + data.warnings_before(end))


def as_run(
    site: Site,
    start: str,
    end: str,
    replan: timedelta | None = None,
    retrain: timedelta | None = None,
    progress: Progress | None = None,
) -> Run:
    """A backtest with its output files, as MLflow keeps it."""
    first, last, data = site.instant(start, "--start"), site.instant(end, "--end"), load_data(site)
    result = backtest_site(site, first, last, replan, retrain, progress, data)
    summary = {"site": site.name, "currency": site.currency} | result.summary()
    files = {
        "realised.csv": csv_text(result.realised),
        "running_cost.csv": csv_text(result.step_costs.cumsum()),
        "report.html": backtest_report(site, result),
        "summary.json": json_text(summary),
    }
    options = {"replan": replan, "retrain": retrain}
    return Run(
        "backtest",
        params={key: format_duration(span) if span else "never" for key, span in options.items()},
        metrics={key: summary[key] for key in ("cost", "unserved_kwh", "emissions_kg", "end_levels_kwh")},
        tags={"start": first, "end": last, "data_digest": data.digest(last), "degraded": result.is_degraded},
        files=files,
    )
