"""The control loop: it follows the clock, keeps the state estimate, asks for plans and gives advice."""

import logging
import math
from dataclasses import replace
from datetime import timedelta

from pydantic import BaseModel

from pipelines.forecasts.tasks import planned_series
from pipelines.operations.accounts import Accounts
from pipelines.operations.cycle import Tick
from pipelines.operations.overrides import Override, OverrideRequest, accept, overridable, with_override
from pipelines.operations.realtime.control import MINUTE, Advice, Equipment, Moment, PlanInForce
from pipelines.operations.realtime.ledger import ADVISED, Ledger
from pipelines.operations.realtime.persistence import Persistence
from pipelines.operations.realtime.planning import Planner, PlanRequest
from pipelines.operations.realtime.readings import Observation
from pipelines.operations.realtime.replanning import scheduled_plans
from pipelines.operations.realtime.running_step import RunningStep
from pipelines.operations.realtime.switching import SwitchingDelays
from pipelines.operations.state_estimate import first_stage_of
from pipelines.site import Site
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.core.timeline import midnight
from scheduling.plans.plant import net_load_kw

log = logging.getLogger(__name__)

_CLOCK_SLIP_SECONDS = 60  # a clock that goes back by less is waited for
_UNOBSERVED = Observation(missing=("any series",))


class OperatorState(BaseModel):
    """What the operator must know again after a restart."""

    ranges: dict[str, tuple[float, float]] = {}  # the lowest and highest of each series' history
    accounts: Accounts | None = None  # from the first plan on
    step: RunningStep | None = None
    persistence: Persistence = Persistence()
    overrides: list[Override] = []


class ControlLoop:
    """Runs one site on observations that have been checked. Times are Unix seconds.

    The caller sets `is_paused`, and `is_followed` once it knows that the equipment follows `advice`. Where
    there is no advice, `reason` says why. Readings stand for at most `patience` seconds after a call. With a
    `start`, that is the plant's state, and no accounts are kept of the saving.
    """

    def __init__(
        self,
        site: Site,
        planner: Planner,
        state: OperatorState,
        now: float,
        patience: float,
        start: PlantState | None = None,
    ) -> None:
        self.site, self.planner, self.state, self.now = site, planner, state, now
        self._patience, self._start, self._series = patience, start, planned_series(site)
        self._open_day(now)
        self.equipment = Equipment.of(site, *self._day.timeline.seconds[:2])
        self._ledger = Ledger(site, self.equipment, keeps_accounts=start is None)
        self._delays, self.observation = SwitchingDelays(site.serve), _UNOBSERVED
        self.in_force: PlanInForce | None = None
        # While Morrow only advises, a second controller runs the plant that would have followed the advice.
        self._trial: PlanInForce | None = None
        self._trial_advice: Advice | None = None
        self.advice: Advice | None = None
        self.reason = "It has only just started."
        self.is_paused = self.is_followed = self._was_paused = False
        self._advised_at, self._planned_in, self._missing_kw = -math.inf, math.nan, 0.0
        self._drift: dict[str, float] = {}  # since the plan came into force, as a share of each store
        self._first_levels: dict[str, float] = {}  # what was measured before the first plan
        self._inputs: Inputs | None = (
            None  # the readings over the running step, with the forecast for any other
        )
        self._step_timeline = self._day.timeline.part(0, 1)
        if state.accounts:
            state.accounts.fit(site)

    def _open_day(self, now: float) -> None:
        site, date = self.site, self.site.local(math.floor(now)).date()
        timeline = site.timeline(*(midnight(day, site.timezone) for day in (date, date + timedelta(days=1))))
        self._day = Inputs(timeline, place=site.place)
        self._scheduled = {time: why for time, why in scheduled_plans(site, timeline).items() if time >= now}

    def _step_at(self, now: float) -> int:
        if not self._day.timeline.seconds[0] <= now < self._day.timeline.seconds[-1]:
            self._open_day(now)
        return int(self._day.timeline.seconds.searchsorted(now, "right")) - 1

    def is_set_back(self, now: float) -> bool:
        """Return True if the clock has been set back, so that all readings so far are to be forgotten."""
        return (
            now < max(self.now, self.state.step.start if self.state.step else -math.inf) - _CLOCK_SLIP_SECONDS
        )

    def warnings(self) -> list[str]:
        """Today's deadlines that were missed, such as an appliance's."""
        return list(self._ledger.missed.values())

    def observe(self, now: float, observation: Observation) -> None:
        """Brings everything up to `now`, when `observation` holds, and leaves the set-points in `advice`."""
        self._follow_clock(now)
        if overrides := self.state.overrides:  # the site file may have lost an asset since they were stored
            names = overridable(self.site.assets)
            self.state.overrides = [
                each for each in overrides if each.until > self.now and each.asset in names
            ]
        before, step = self.observation, self.state.step
        assert step is not None
        has_changed = (
            [observation.values.get(name) for name in self._series]
            != [before.values.get(n) for n in self._series]
            or (observation.missing, observation.unplugged) != (before.missing, before.unplugged)
            or bool(observation.levels)
        )
        missing_kw = self._missing_draw_kw(observation)
        # Steady readings of a meter or a state of charge still move the import so far and the stored energy.
        refresh_at = (
            self._advised_at + MINUTE if observation.imports_kw or self.site.nightly.levels else math.inf
        )
        is_due = self.advice is None or self.now >= min(self.advice.until, refresh_at)
        if (
            is_due := is_due
            or has_changed
            or abs(missing_kw - self._missing_kw) > 0.01 * self._missing_kw + 1e-3
        ):
            self._simulate()
            self._inputs, self._missing_kw = None, missing_kw
        self.observation = observation
        self._note_events(before, step)
        self.planner.poll(self.now, step.start, self._request)
        if self._put_plan_in_force(step) or is_due:
            self._advise(step)

    def override(self, request: OverrideRequest) -> Override:
        """Takes in an override from the next call on, and asks for a plan. A bad one raises `InputError`."""
        step, accounts = self.state.step, self.state.accounts
        state = self._ledger.running(accounts, step)[0].state if accounts and step else PlantState()
        override = accept(self.site, request, self.now, self._ledger.levels_kwh(state))
        self._change_overrides(with_override(self.state.overrides, override), "an override was set")
        return override

    def undo(self, override_id: str) -> bool:
        """Ends an override. Returns False if there is none with that id."""
        kept = [override for override in self.state.overrides if override.id != override_id]
        if is_known := len(kept) < len(self.state.overrides):
            self._change_overrides(kept, "an override was undone")
        return is_known

    def _change_overrides(self, overrides: list[Override], reason: str) -> None:
        self.state.overrides = overrides
        self.advice = self.advice and replace(self.advice, until=self.now)
        self.planner.plan_again(reason)

    def fail(self, reason: str) -> None:
        """Withdraws the advice after a fault. The plan is put in force afresh by the next call."""
        self.in_force = None
        self._wait(reason)

    def _wait(self, reason: str) -> None:
        if reason != self.reason:
            log.warning("%s: no set-points. %s", self.site.name, reason)
        self.advice, self.reason = None, reason

    def _follow_clock(self, now: float) -> None:
        """Counts the time since the last call into the running step, and bills each step that has ended."""
        state, stands_until = self.state, self.now + self._patience
        if self.is_set_back(now):
            log.warning("%s: the clock has been set back", self.site.name)
            self.planner.set_back()
            self._open_day(now)
            self.now, self.observation, self.advice = now, _UNOBSERVED, None
            state.step = self.in_force = None
        self.now = now = max(now, self.now)
        while True:
            if step := state.step:
                step.count(min(now, stands_until), self.observation.values, self.observation.imports_kw)
                if stands_until < now and step.counted < step.end:
                    self._simulate()
                    self.observation, self._inputs, self.advice = (
                        _UNOBSERVED,
                        None,
                        None,
                    )
                    step.count(now, {}, {})
                if now < step.end:
                    return
                self._close_step(step)
            self._open_step(step.end if step and step.end < stands_until else now)

    def _open_step(self, time: float) -> None:
        index, accounts = self._step_at(time), self.state.accounts
        self._step_timeline, self._inputs = self._day.timeline.part(index, index + 1), None
        start, end = self._step_timeline.seconds.tolist()
        step = self.state.step = RunningStep(start=start, end=end, counted=start, simulated=start)
        if accounts and accounts.until != start:
            self._ledger.resume(accounts, start)
            if self.in_force:
                self.planner.plan_again("the readings had been interrupted")
        if time > start or self.now >= end:
            self.advice = None
        if time > start:
            self.observation = _UNOBSERVED
        if self.advice:
            self.advice = replace(self.advice, until=start)
        if self.in_force and start < self.in_force.live.edges[-1]:
            self._seek(self.in_force, step)

    def _seek(self, in_force: PlanInForce, step: RunningStep) -> None:
        for each in filter(None, (in_force, self._trial)):
            each.seek(step.start)
        step.expected, step.planned, self._inputs = (
            in_force.expected,
            in_force.live.figures[in_force.index],
            None,
        )

    def _present_inputs(self, step: RunningStep) -> Inputs:
        """The running step, with each series at its reading, or else at the forecast."""
        if self._inputs is None:
            if self._step_timeline.seconds[0] != step.start:  # a step that was running before a restart
                self._step_timeline = self._day.timeline.divided([step.start, step.end])
            values, expected = self.observation.values, step.expected or {}
            readings = {name: values.get(name, expected.get(name, 0.0)) for name in self._series}
            self._inputs = self._day.holding(readings, self._step_timeline)
        return self._inputs

    def _simulate(self) -> None:
        """Brings the estimate of the plant's state up to the readings that have been counted."""
        step, accounts, observation = self.state.step, self.state.accounts, self.observation
        if step and accounts:
            is_known = step.expected is not None and not observation.missing
            advice = self.advice and (self._trial_advice or (self.advice if self.is_followed else None))
            self._ledger.run(
                accounts,
                step,
                self._present_inputs(step),
                is_known,
                advice.points if advice else {},
                observation.unplugged,
            )

    def _close_step(self, step: RunningStep) -> None:
        self._simulate()
        self.on_step_closed(step)
        in_force = self.in_force if step.expected is not None else None
        self.state.persistence.close_step(in_force.forecast_kw[in_force.index] if in_force else None)
        if not (accounts := self.state.accounts):
            return
        expected, timeline = step.expected or {}, self._present_inputs(step).timeline
        means = self._day.holding(
            {name: step.mean(name, expected.get(name, 0.0)) for name in self._series}, timeline
        )
        drawn_kwh, emitted_kg = (
            self._ledger.running(accounts, step)[0].drawn_kwh,
            self._ledger.close(accounts, step, means),
        )
        if in_force is None or in_force.live.edges[in_force.index] != step.start:
            return
        for each in filter(None, (in_force, self._trial)):
            each.close_step(means, self._ledger.levels_kwh(accounts.real), emitted_kg)
        if in_force.live.band.is_left(in_force.index, in_force.net_kw):
            self.planner.plan_again("the load or the weather had left the forecast's band")
        for name in () if self.is_paused else self.equipment.names:
            planned_kwh = step.planned[f"{name}.kw"] * (step.end - step.start) / 3600
            if (
                name in accounts.real.run_hours
                and drawn_kwh.get(name, 0) < 0.99 * planned_kwh
                and self.site.serve.control
            ):
                self.planner.plan_again(f"{name} had missed a run")

    def on_step_closed(self, step: RunningStep) -> None:
        """Called with each step that has ended."""

    def _note_events(self, before: Observation, step: RunningStep) -> None:
        """Takes in measured states, and asks for a new plan after anything that calls for one."""
        planner, accounts = self.planner, self.state.accounts
        if not accounts:
            self._first_levels |= self.observation.levels
        elif self.observation.levels or self._ledger.awaits_arrival:
            surprises = self._ledger.measure(
                accounts, step, self._present_inputs(step), self.observation.levels
            )
            for name, share in surprises.items() if self.is_followed and self.in_force else ():
                self._drift[name] = self._drift.get(name, 0.0) + share
                if abs(self._drift[name]) > self.site.serve.drift and step.start != self._planned_in:
                    planner.plan_again(f"{name} had drifted")
        for time in [time for time in self._scheduled if time <= self.now]:
            if (reason := self._scheduled.pop(time)) and self.in_force:
                planner.plan_again(reason)
        if self._was_paused and not self.is_paused:
            planner.plan_again("control was resumed")
        for name in (
            set(before.unplugged) - set(self.observation.unplugged) if not self.observation.missing else ()
        ):
            planner.plan_again(f"{name} was plugged in")
        self._was_paused = self.is_paused

    def _request(self) -> PlanRequest:
        step, accounts, site = self.state.step, self.state.accounts, self.site
        assert step is not None
        tick, self._planned_in = Tick(site.local(self.now), site.local(step.start)), step.start
        if accounts is None:
            return PlanRequest(
                tick,
                self._start,
                {n: kwh for n, kwh in self._first_levels.items() if n in self.equipment.stores},
            )
        last = self.planner.plan_at(step.start)
        is_same_day = last is not None and step.start != self._day.timeline.seconds[0]
        fixed = first_stage_of(site, last.plan, tick.start) if last and is_same_day else {}
        emitted_kg = self._ledger.emitted_today_kg
        return PlanRequest(
            tick,
            accounts.real.model_copy(deep=True),
            {},
            list(accounts.metered),
            fixed,
            emitted_kg=emitted_kg,
            overrides=list(self.state.overrides),
        )

    def _put_plan_in_force(self, step: RunningStep) -> bool:
        """Takes up the newest plan for the running step. Returns True if that changes anything."""
        live, state = self.planner.plan_at(step.start), self.state
        if live is (self.in_force.live if self.in_force else None):
            return False
        self._simulate()
        self.in_force = PlanInForce(self.site, self.equipment, live, self._delays) if live else None
        self._drift = {}
        if live and self.in_force:
            state.ranges = live.ranges
            priced = {override.id: override for override in live.overrides}
            state.overrides = [priced.get(override.id, override) for override in state.overrides]
            if not {override.id for override in state.overrides} <= priced.keys():
                self.planner.plan_again("an override was set")
            if not self.site.serve.control:
                self._trial = PlanInForce(self.site, self.equipment, live, SwitchingDelays(self.site.serve))
            if state.accounts is None:
                start = live.plan.problem.start
                state.accounts = Accounts(since=step.start, until=step.start, real=start, own_mode=start)
                state.accounts.fit(self.site)
                self._ledger.measure(state.accounts, step, self._present_inputs(step), self._first_levels)
            self._ledger.learn(state.accounts, live.metered)
            self._seek(self.in_force, step)
            self._simulate()
        return True

    def _missing_draw_kw(self, observation: Observation) -> float:
        """How much of the power that was commanded of vehicles and appliances the meter does not show."""
        advice, step, assets = self.advice, self.state.step, self.site.assets
        if not (advice and step and self.is_followed and len(observation.imports_kw) == 1):
            return 0.0
        powers_kw = {name: point.power_kw or 0.0 for name, point in advice.points.items()}
        draws_kw = sum(
            max(kw if assets[n].consumes else -kw, 0) for n, kw in powers_kw.items() if assets[n].has_deadline
        )
        if not draws_kw or not observation.is_meter_new:
            return min(self._missing_kw, draws_kw)
        ((grid, meter_kw),), before = observation.imports_kw.items(), self._present_inputs(step)
        readings = {name: observation.values.get(name, value) for name, value in before.readings(0).items()}
        rise_kw = float(
            (net_load_kw(assets, before.holding(readings, before.timeline)) - net_load_kw(assets, before))[0]
        )
        return min(max(advice.row[f"{grid}.kw"] + self._missing_kw + rise_kw - meter_kw, 0.0), draws_kw)

    def _advise(self, step: RunningStep) -> None:
        accounts, observation = self.state.accounts, self.observation
        if not (accounts and self.in_force):
            self._wait(next(iter(self.planner.failures.values()), "The first plan is being made."))
            return
        if observation.missing:
            self._wait(f"There is no fresh reading of {', '.join(observation.missing)}.")
            return
        inputs, persistence = self._present_inputs(step), self.state.persistence
        moment = Moment(
            self.now,
            inputs,
            *self._ledger.running(accounts, step),
            observation.unplugged,
            self._missing_kw,
            self.state.overrides,
        )
        self.advice = self.in_force.advise(moment, persistence, self.advice if self.is_followed else None)
        if self._trial:
            moment = Moment(
                self.now,
                inputs,
                *self._ledger.running(accounts, step, ADVISED),
                observation.unplugged,
                0.0,
                self.state.overrides,
            )
            self._trial_advice = self._trial.advise(moment, persistence, self._trial_advice)
        self._advised_at, self.reason = self.now, ""
