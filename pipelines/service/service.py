"""The control loop: readings in, set-points out, and equipment handed back whenever that cannot be done."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pipelines.common.errors import InputError
from pipelines.common.files import publish
from pipelines.operations.cycle import Tick, sentence
from pipelines.outputs.group import Intent, OutputGroup
from pipelines.outputs.set_points import Dispatch
from pipelines.service.accounts import Accounts, local
from pipelines.service.agenda import Agenda
from pipelines.service.alerting import ServiceAlerts
from pipelines.service.control import Decision, Equipment, PlanInForce
from pipelines.service.feeds import Feeds
from pipelines.service.jobs import PlanRequest, Workplace
from pipelines.service.readings import LiveReadings, Reading, Verdict, with_posted_readings
from pipelines.service.recovery import note_commanded
from pipelines.service.response import ResponseCheck
from pipelines.service.running_step import RunningStep
from pipelines.service.stored import FILE, mark_pause, read_stored, sole_service
from pipelines.service.workers import Workers
from scheduling.core.state import PlantState

log = logging.getLogger(__name__)

_TURN_SECONDS, _SAVE_SECONDS = 1, 60
_CLOCK_SLIP_SECONDS = 60  # a clock that goes back by less is waited for
_MOST_WAITING = 10_000  # readings; in a flood the oldest go


class Service:
    """Runs one site. Any thread may call its methods; hold `lock` to read its attributes.

    `clock` gives Unix seconds. With a simulated one, give inline `workers` and call `turn` for each tick.
    `dispatch` is what was last given to the outputs, and `reason` says why the status is `waiting`.
    """

    def __init__(
        self, place: Workplace, clock: Callable[[], float] = time.time, workers: Workers | None = None
    ) -> None:
        self.site = with_posted_readings(place.site)
        self.place = place = replace(place, site=self.site)
        self.clock, self._workers = clock, workers or Workers()
        self.now, self.lock, self._wake = clock(), threading.RLock(), threading.Event()
        self.equipment = Equipment.of(self.site, *self._edges(self.now))
        self._sole = sole_service(place.site.path, place.state)
        try:
            self._start()
        except BaseException:
            self._sole.release()  # so that what an earlier run commanded can still be handed back
            raise

    def _start(self) -> None:
        place, clock = self.place, self.clock
        self.stored, self.damage = read_stored(place.state)
        if self.stored.accounts:
            self.stored.accounts.fit(self.site)
        self.readings = LiveReadings(self.site, place.state, self.equipment.stores, self.stored.ranges)
        self.agenda = Agenda(place, self._workers, self._flush, self._wake.set)
        self.in_force: PlanInForce | None = None
        self.decision: Decision | None = None
        self.values: dict[str, float] = {}
        self.dispatch, self.reason = (
            Dispatch(self.now, "waiting", {}, {}, 0, "waiting"),
            "It has only just started.",
        )
        self.save_failure: str | None = None
        self.pause_failure: str | None = None
        self.unconfirmed_at_stop: list[str] = []
        self.response = ResponseCheck(self.equipment.stores)
        self.alerts = ServiceAlerts(self.site, place.state, self._workers)
        self.last_turn = time.monotonic()
        self.latencies: list[Callable[[float], None]] = []  # each is told a reading's seconds to set-point
        self._inbox: deque[tuple[Reading, float]] = deque(maxlen=_MOST_WAITING)
        self._answer = Decision({}, {}, {})  # the controller's, to the readings `_decided_on`
        self._decided_on: object = None
        self._is_followed = self._is_stopping = False
        self._save_at, self._writing = -math.inf, threading.Lock()
        self._saving: Future[None] | None = None
        self.feeds = Feeds(self.readings, self.receive, clock, self._workers.inline)
        names = self.equipment.names
        note_commanded(self.site, place.state, names)
        self.outputs = OutputGroup(
            self.site, names, self._ask_to_pause, self.stored.is_commanding, self._workers.inline
        )

    def receive(self, reading: Reading) -> None:
        """Hands a reading to the next turn, and returns at once."""
        self._inbox.append((reading, time.perf_counter()))
        self._wake.set()

    def post(self, readings: list[Reading]) -> list[Verdict]:
        """Takes readings, and returns once the set-points reflect them."""
        with self.lock:
            return self.turn([(reading, time.perf_counter()) for reading in readings])

    def _ask_to_pause(self, is_paused: bool) -> None:
        self.stored.is_paused, self._save_at = is_paused, -math.inf
        self.pause_failure = mark_pause(self.place.state, is_paused)
        self._wake.set()

    def pause(self, is_paused: bool) -> None:
        """Hands the equipment back until it is resumed, across restarts too."""
        with self.lock:
            self._ask_to_pause(is_paused)
            self.turn()

    def run(self) -> None:
        """Turns on each reading and each second, until `stop` is called."""
        while not self._is_stopping:
            self._wake.clear()
            self.turn()
            step = self.stored.step
            self._wake.wait(min(_TURN_SECONDS, max(step.end - self.clock(), 0.01) if step else math.inf))

    def stop(self) -> None:
        """Ends `run` within a second. It takes no lock, so a signal handler may call it."""
        self._is_stopping = True

    def turn(self, posted: list[tuple[Reading, float]] | None = None) -> list[Verdict]:
        """Brings everything up to the clock. Returns the verdict on each of the `posted` readings."""
        with self.lock:
            if self.dispatch.status == "stopped":
                return []
            arrived = [self._inbox.popleft() for _ in range(len(self._inbox))]
            count, verdicts = len(arrived), []
            arrived += posted or []
            try:
                self._follow_clock(self.clock())
                verdicts = [self._take(reading) for reading, _ in arrived]
                self.values = self.readings.values(self.now)
                self._attend()
                self._wait_for(self._decide())
            except Exception as error:  # the equipment must never be left on its last command
                log.debug("%s: the turn failed", self.site.name, exc_info=True)
                self._decided_on = self.in_force = None
                self._wait_for(f"Control failed. {sentence(error)}")
            self._send(self._intent())
            for observe in self.latencies if arrived else ():
                observe(time.perf_counter() - arrived[0][1])
            self._save_if_due()
            if self.alerts.is_due(self.now):
                reason = " ".join(self.outputs.faults()) or self.reason
                self.alerts.update(
                    self.now, self.dispatch.status, reason, self.warnings(), self.agenda.plans_made
                )
            self.last_turn = time.monotonic()
            return verdicts[count:]

    def _edges(self, now: float) -> tuple[float, float]:
        instant = local(self.site, math.floor(now))
        start, end = self.site.timeline(instant, instant + self.site.step).edges[:2]
        return start.timestamp(), end.timestamp()

    def _follow_clock(self, now: float) -> None:
        """Counts the time since the last turn into the running step, and bills that once it has ended."""
        stored, stores = self.stored, self.equipment.stores
        step, stands_until = stored.step, self.now + self.site.serve.stale_after.total_seconds()
        if now < max(self.now, step.start if step else -math.inf) - _CLOCK_SLIP_SECONDS:
            log.warning("%s: the clock has been set back", self.site.name)
            self.readings.forget()
            self.agenda.set_back()
            self.now, self.values, self._save_at = now, {}, -math.inf
            step = stored.step = self.in_force = None
        self.now = now = max(now, self.now)
        row = self.decision.row if self.decision and self._is_followed else None
        supplied_kw = row and {name: row[f"{name}.kw"] for name in stores}
        if step:
            step.count(min(now, stands_until), self.values, supplied_kw, stores)
            step.count(now, {}, None, stores)
            if now < step.end:
                return
        start, end = self._edges(now)
        stored.step, self._save_at = RunningStep(start=start, end=end, counted=start), -math.inf
        in_force, self._decided_on = self.in_force, None
        if step and stored.accounts:
            is_its = in_force and in_force.live.edges[in_force.index] == step.start
            controller = in_force.controller if in_force and is_its else None
            stored.accounts.close(self.site, step, self.readings.needed(), controller)
        if step and step.end == start:
            stored.step.began_kwh = step.levels_kwh(stores)
            stored.step.count(min(now, stands_until), self.values, supplied_kw, stores)
        stored.step.count(now, {}, None, stores)

    def _take(self, reading: Reading) -> Verdict:
        verdict, step = self.readings.take(reading, self.now), self.stored.step
        if step and verdict == "accepted" and (names := self.readings.stores_read_by(reading.series)):
            for name, kwh in self.readings.levels_kwh(self.readings.values(self.now)).items():
                if name in names:
                    step.sense(name, kwh, self.equipment.stores[name].capacity_kwh)
                    self.response.sense(name, kwh)
        return verdict

    def _known(self, step: RunningStep, tick: Tick) -> PlanRequest:
        if (accounts := self.stored.accounts) is None:
            return PlanRequest(tick, None, dict(step.began_kwh))
        return PlanRequest(tick, accounts.state_at_start(step), metered=list(accounts.metered))

    def _attend(self) -> None:
        """Lets the agenda work, and puts the newest plan for the running step in force."""
        stored, step = self.stored, self.stored.step
        assert step is not None
        if stored.accounts:
            stored.accounts.resume(self.site, step.start)
        days = stored.accounts.days if stored.accounts else {}
        self.agenda.attend(self.now, step.start, partial(self._known, step), days)
        if (live := self.agenda.plan_at(step.start)) is None:
            self.in_force = None
            return
        if is_new := self.in_force is None or self.in_force.live is not live:
            self.in_force, self._decided_on = PlanInForce(self.site, self.equipment, live), None
            self.readings.ranges = stored.ranges = live.ranges
            if stored.accounts is None:
                state = live.plan.problem.start
                stored.accounts = Accounts(since=step.start, until=step.start, real=state, own_mode=state)
                stored.accounts.fit(self.site)
            stored.accounts.learn(self.site, live.metered)
        assert self.in_force is not None
        if is_new or step.expected is None:
            self.in_force.seek(step.start)
            step.expected, step.planned = self.in_force.expected, live.figures[self.in_force.index]

    def _decide(self) -> str | None:
        """Works out the set-points anew if anything has changed, or else says why there are none."""
        accounts, step, in_force = self.stored.accounts, self.stored.step, self.in_force
        if not (accounts and step and in_force):
            return next(iter(self.agenda.failures.values()), "The first plan is being made.")
        if stale := [name for name in self.readings.needed() if name not in self.values]:
            return f"There is no fresh reading of {', '.join(stale)}."
        levels_kwh = self.readings.levels_kwh(self.values)
        basis = [self.values.get(name) for name in in_force.expected], levels_kwh, dict(step.began_kwh)
        if basis != self._decided_on:
            self._answer = in_force.decide(self.values, accounts.state_at_start(step), levels_kwh)
            self._decided_on = basis
            if self._is_followed and in_force.index:
                self._watch_drift(in_force, accounts.state_at_start(step), step)
        self.decision = (
            in_force.within_interval(self._answer, step, levels_kwh) if self._is_followed else self._answer
        )
        return None

    def _watch_drift(self, in_force: PlanInForce, began: PlantState, step: RunningStep) -> None:
        for name, store in self.equipment.stores.items():
            off_kwh = abs(began.levels_kwh.get(name, math.nan) - in_force.commanded_kwh[name])
            if off_kwh > self.site.serve.drift * store.capacity_kwh:
                self.agenda.note_drift(name, step.start)

    def _wait_for(self, reason: str | None) -> None:
        if reason:
            self.decision = self._decided_on = None
            if reason != self.reason:
                log.warning("%s: no set-points. %s", self.site.name, reason)
        self.reason = reason or ""

    def _intent(self) -> Intent:
        if self.stored.is_paused:
            return "paused"
        if self.decision is None:
            return "waiting"
        return "controlling" if self.site.serve.control else "advising"

    def _send(self, intent: Intent) -> None:
        total = self.stored.accounts.total if self.stored.accounts else None
        saving = 0.0 if total is None else total.saved if self.site.serve.control else total.would_have_saved
        points = self.decision.points if self.decision else {}
        followed = points if intent == "controlling" and not self.outputs.has_failed else {}
        ignored = self.response.update(self.now, followed)
        self.dispatch = self.outputs.send(self.now, intent, points, saving, ignored)
        self._is_followed, self.stored.is_commanding = self.outputs.is_followed, self.outputs.is_commanding

    def warnings(self) -> list[str]:
        """What the operator should know, beyond the health of sources and outputs."""
        plan, agenda = self.in_force.live if self.in_force else None, self.agenda
        texts = [self.damage, self.pause_failure, self.save_failure, *self.response.warnings()]
        texts += [*agenda.failures.values(), *agenda.upkeep.warnings, *self.alerts.failures]
        texts += [*plan.degraded, *plan.shortfalls] if plan else []
        return [text for text in dict.fromkeys(texts) if text]

    def _flush(self, text: str | None = None) -> None:
        """Writes the readings to the archive, and `text` as the stored state. Control never waits for it."""
        with self._writing:
            try:
                if text:
                    publish(self.place.state.folder, {FILE: text})
                self.readings.flush(self.now)
                if text:  # the readings alone do not show that the state can be saved again
                    self.save_failure = None
            except (OSError, InputError) as error:
                if not self.save_failure:
                    log.error("%s: the state could not be saved: %s", self.site.name, error)
                self.save_failure = f"The state could not be saved. {sentence(error)}"

    def _save_if_due(self) -> None:
        if self.now >= self._save_at and (self._saving is None or self._saving.done()):
            self._save_at = self.now + _SAVE_SECONDS
            self._saving = self._workers.submit(partial(self._flush, self.stored.model_dump_json()))

    def close(self) -> None:
        """Hands the equipment back, saves the state, and disconnects."""
        with self.lock:
            self._send("stopped")
        self.unconfirmed_at_stop = self.outputs.close()
        self.stored.is_commanding = self.outputs.is_commanding
        self.alerts.report_stop(self.unconfirmed_at_stop)
        self.feeds.close()
        self.agenda.close()
        if self._saving:
            with suppress(TimeoutError):
                self._saving.result(_SAVE_SECONDS)
        self._flush(self.stored.model_dump_json())
        self._sole.release()
