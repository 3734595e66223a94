"""The service's slow work: fetching, a turn of the cycle, and the day's upkeep. Each runs in a worker."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.files import plain
from pipelines.common.state import State
from pipelines.history import SiteData, load_data
from pipelines.operations.cycle import Cycle, Tick, sentence
from pipelines.operations.memory import RememberingData
from pipelines.operations.night import UnattendedPlant
from pipelines.operations.plan_log import PlanLog
from pipelines.operations.publisher import PlanPublisher
from pipelines.operations.recording import bring_up_to_date
from pipelines.operations.retraining import model_in_use, reason_to_train, try_new_model
from pipelines.operations.scoring import score_ended_days
from pipelines.operations.state_estimate import StateEstimate, estimate_state
from pipelines.planning.billed_so_far import meter_kw, metered_state
from pipelines.planning.day_plan import DayPlan
from pipelines.reports.schedule import shortfall_lines
from pipelines.service.accounts import Totals, with_metered
from pipelines.service.figures import step_figures
from pipelines.site import Site
from pipelines.sources.health import Fetched
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.core.timeline import midnight
from scheduling.plans.plan import Plan
from scheduling.plans.plant import grid_connections

log = logging.getLogger(__name__)

_DAY = timedelta(days=1)
_LEAST_HISTORY = timedelta(days=2)  # from which its range says what a reading can be
LIVE_TYPES = {"mqtt", "modbus", "posted"}  # these have nothing but the present, which is read live


@dataclass(frozen=True)
class Workplace:
    """A site, and where its work is kept. With no `out`, plans are neither published nor recorded."""

    site: Site
    state: State
    out: Path | None
    track: bool = False


@dataclass(frozen=True, eq=False)
class LivePlan:
    """A checked plan, with all that control and the page need of it worked out beforehand."""

    plan: Plan
    issued: pd.Timestamp
    edges: list[float]  # Unix seconds
    expected: Inputs
    figures: list[dict[str, float]]  # by step
    end_state: PlantState
    metered: PlantState  # the billing state at its start, by the meters' history
    ranges: dict[str, tuple[float, float]]
    degraded: list[str]
    shortfalls: list[str]
    document: dict[str, Any]  # for JSON

    @property
    def is_provisional(self) -> bool:
        """Whether it was made ahead of its day, from a state that was only expected."""
        return bool(self.issued.timestamp() < self.edges[0])


@dataclass(frozen=True)
class PlanRequest:
    """`known` is the state at the tick's start; None on a first start, when only `levels_kwh` are known.

    In the spans `metered` the service read the meters itself. Their history is not asked for those, since
    it would take a few minutes' readings for the mean of a whole step.
    """

    tick: Tick
    known: PlantState | None
    levels_kwh: dict[str, float] = field(default_factory=dict)
    metered: list[tuple[float, float]] = field(default_factory=list)
    first_stage: dict[str, np.ndarray] = field(default_factory=dict)
    degraded: list[str] = field(default_factory=list)


@dataclass
class LivePlant:
    """The real plant, whose state the service follows."""

    site: Site
    data: RememberingData
    request: PlanRequest
    plan_log: PlanLog
    metered: PlantState = field(default_factory=PlantState)

    def read(self, tick: Tick) -> tuple[SiteData, dict[str, str]]:
        return self.data, self.data.notes()

    def estimate_state(self, tick: Tick, data: SiteData) -> StateEstimate:
        request = self.request
        if request.known is None:
            found = estimate_state(
                self.site, data, self.plan_log.before(tick.start.date()), tick.start, tick.issued
            )
            found.plant.levels_kwh.update(request.levels_kwh)
            return found
        if tick.start <= tick.issued:
            self.metered = self._by_the_meters(tick)
        return StateEstimate(
            with_metered(request.known, self.metered, request.known), [], request.first_stage
        )

    def _by_the_meters(self, tick: Tick) -> PlantState:
        site, peaks_kw = self.site, {}
        month = site.timeline(midnight(tick.start.date().replace(day=1), site.timezone), tick.start)
        starts, is_unseen = month.times.as_unit("s").asi8, np.ones(len(month), bool)
        for first, last in self.request.metered:
            is_unseen &= (starts < first) | (starts >= last)
        for name, grid in grid_connections(site.assets).items():
            if name in site.nightly.meters and len(month):
                kw = meter_kw(site, self.data, name, month, tick.issued).fillna(0).to_numpy()
                peaks_kw[name] = float(grid.tariff.peak.demand_kw(month, kw * is_unseen).max())
        return metered_state(site, self.data, tick.start, tick.issued).model_copy(
            update={"peaks_kw": peaks_kw}
        )

    def control(self, tick: Tick, result: DayPlan) -> None:
        """The service takes the plan up as soon as the worker returns it."""


@dataclass
class _Files:
    """Publishes each day's plan as the nightly run does. A full disk must not cost the plant its plan."""

    publisher: PlanPublisher
    failure: str | None = None

    def publish(self, tick: Tick, result: DayPlan) -> None:
        day = tick.start.date()
        # A plan for the rest of a day leaves the whole day's in place, which is the one that is scored.
        if tick.start == midnight(day, str(tick.start.tz)) or self.publisher.plan_log.of(day) is None:
            try:
                self.publisher.publish(tick, result)
            except OSError as error:
                self.failure = f"The plan's files could not be written. {sentence(error)}"


def _data(place: Workplace, now: pd.Timestamp, start: pd.Timestamp) -> RememberingData:
    data = load_data(place.site, tolerant=True, state=place.state)
    return RememberingData(place.site, place.state, data, now, start)


def make_plan(place: Workplace, request: PlanRequest) -> LivePlan:
    """One turn of the operating cycle."""
    site, tick = place.site, request.tick
    data, tomorrow = _data(place, tick.issued, tick.start), tick.issued.date() + _DAY
    plan_log, (model, damage) = PlanLog(place.state, tomorrow), model_in_use(site, place.state)
    data.output_limits_kw = plan_log.output_limits_kw(site.timezone)
    plant = LivePlant(site, data, request, plan_log)
    files = (
        [_Files(PlanPublisher(site, data, plan_log, place.out, tomorrow, place.track))] if place.out else []
    )
    try:
        result = Cycle(site, plant, files, model).run(tick, [*request.degraded, *filter(None, [damage])])
    except InputError as error:
        raise InputError(" ".join([*dict.fromkeys(data.failures.values()), str(error)])) from error
    plan, first = result.plan, result.plan.dispatches[0].inputs
    series = sum(dispatch.inputs.probability * dispatch.inputs.series for dispatch in plan.dispatches)
    expected = Inputs(first.timeline, series, site.place)
    tables = {"schedule": plan.schedule, "setpoints": plan.setpoints}
    rows = {key: table.rename_axis("time").reset_index().to_dict("records") for key, table in tables.items()}
    history = data.raw.loc[: tick.issued]
    return LivePlan(
        plan=replace(plan, problem=replace(plan.problem, history=None, spread=(), paths=None)),
        issued=tick.issued,
        edges=[edge.timestamp() for edge in first.timeline.edges],
        expected=expected,
        figures=step_figures(site.assets, expected, plan.schedule),
        end_state=plan.state_after(),
        metered=plant.metered,
        ranges={
            str(name): (float(values.min()), float(values.max()))
            for name, values in history.items()
            if values.count() * site.step >= _LEAST_HISTORY
        },
        degraded=[*result.day.degraded, *(each.failure for each in files if each.failure)],
        shortfalls=shortfall_lines(plan.shortfalls),
        document=plain({"summary": result.summary()} | rows),
    )


def fetch(place: Workplace, now: pd.Timestamp) -> Fetched:
    """Brings prices, weather and Home Assistant's statistics into the archive."""
    from pipelines.sources.fetching import fetch_sources  # its HTTP library is slow to import

    return fetch_sources(place.site, place.state, now, skip=LIVE_TYPES)


@dataclass(frozen=True)
class Upkeep:
    """How the day's upkeep went."""

    has_new_model: bool
    warnings: list[str]


def keep_up(place: Workplace, now: pd.Timestamp, days: dict[date, Totals]) -> Upkeep:
    """Scores the days that have ended, retrains if that is due, and records both in MLflow.

    It touches only the plans of earlier days, so that another process may publish today's meanwhile.
    """
    site, state, yesterday = place.site, place.state, now.date() - _DAY
    data, plan_log = _data(place, now, now), PlanLog(state, yesterday)
    data.output_limits_kw = plan_log.output_limits_kw(place.site.timezone)
    publisher = PlanPublisher(site, data, plan_log, place.out or state.folder, yesterday, place.track)
    warnings = score_ended_days(site, data, publisher, now)
    for night in plan_log.nights:
        if night.day in days and "served" not in night.metrics:
            metrics = night.metrics | {"served": days[night.day].model_dump()}
            publisher.save(night.model_copy(update={"metrics": metrics}))
    (model, _), trial = model_in_use(site, state), None
    reason = reason_to_train(site, state, model, plan_log.nights, now)
    if reason and data.is_fit_to_train_on(model is not None):
        try:
            trial = try_new_model(site, state, data, model, reason, now)
            log.info("%s: %s", site.name, trial or "too few new days for a fair trial of a new model")
        except Exception as error:
            warnings.append(f"Training failed, and is tried again tomorrow. {sentence(error)}")
    with suppress(OSError):  # the last copy serves
        data.keep(now, now)
    has_won = bool(trial and trial.won)
    if place.track:
        cycle = Cycle(
            site, UnattendedPlant(site, data, plan_log), model=trial.model if trial and has_won else model
        )
        try:
            bring_up_to_date(cycle, publisher, state, trial)
        except Exception as error:
            warnings.append(f"{sentence(error)} The days are kept, and recorded once MLflow can be reached.")
    return Upkeep(has_won, warnings)
