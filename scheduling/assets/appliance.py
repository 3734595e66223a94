"""Appliances and processes that must run for so long within a daily window."""

from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.base import UNSERVED, Asset
from scheduling.core.fields import Clock, Duration, Positive, in_hours
from scheduling.core.priority import Priority
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline
from scheduling.core.windows import Days, Window, daily_windows, days_field, overlap
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block

UNFINISHED = "does not run for run_for"


class Appliance(Asset):
    """A load whose time is free within a window. All its units run together."""

    consumes = True

    type: Literal["appliance"] = "appliance"
    power_kw: Positive = Field(description="What it draws while it runs, kW.")
    run_for: Duration = Field(description="How long it must run in each window.")
    earliest: Clock = Field(0, description="When the window opens.")
    latest: Clock = Field(
        1440, description="When it must be done; not later than `earliest` means the next day."
    )
    days: Days = days_field("the window opens")
    unbroken: bool = Field(True, description="Whether it must run in one go.")
    initial_for: Duration | None = Field(
        None,
        description="How long it has run in a window that is open as the plan starts. Default: not at all.",
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if in_hours(self.run_for) * 60 > ((self.latest - self.earliest) % 1440 or 1440):
            raise ValueError(
                "run_for is longer than the window from earliest to latest; shorten it, or widen that"
            )
        if self.invest:
            raise ValueError("an appliance cannot be sized; remove invest")
        return self

    def runs(self, name: str, timeline: Timeline, state: PlantState) -> list[tuple[Window, float, float]]:
        """Each window, the hours that it has already run in it, and the hours that are still to run."""
        found = []
        for window in daily_windows(timeline, self.earliest, self.latest, self.days):
            done = 0.0
            if window.opens < 0:
                done = state.run_hours.get(name, in_hours(self.initial_for) if self.initial_for else 0.0)
            room = window.closes - max(window.opens, 0)
            found.append((window, done, float(np.clip(in_hours(self.run_for) - done, 0, room))))
        return found

    def build(self, block: "Block") -> None:
        kw = block.day_ahead(lambda: self._choose_times(block))
        if len(block.first_stage("kw")):
            most = np.append(block.first_stage("kw"), np.zeros(len(kw)))[: len(kw)]
            kw = kw - block.slack("unserved", Priority.LOAD, UNSERVED, most, kwh_each=block.hours)
        block.supply(self.bus, -kw)
        block.show(kw=kw)

    def _choose_times(self, block: "Block") -> np.ndarray:
        timeline, taken, power = block.timeline, block.first_stage("kw"), self.units * self.power_kw
        share = np.zeros(len(timeline), object)
        for index, (window, done, hours) in enumerate(self.runs(block.name, timeline, block.operation.start)):
            if hours < 1e-9 or window.steps.start < len(taken) or not power:
                continue
            choose = self._one_run if self.unbroken else self._any_steps
            ran, unmet_hours = choose(block, f"window_{index}", window, done, hours)
            share[window.steps] += ran
            last = [window.steps.stop - 1]
            short = block.slack(f"unfinished_{index}", Priority.LOAD, UNFINISHED, steps=last, kwh_each=power)
            block.at_most(f"finishes_{index}", [unmet_hours], short)
        kw = block.variable("power", power)
        share[: len(taken)] = taken / (power or 1)
        block.equal("draw", kw, share * power)
        block.avoid(timeline.elapsed_hours[:-1] % 24 / 24 * block.hours, kw)
        return kw

    def _one_run(
        self, block: "Block", key: str, window: Window, done: float, hours: float
    ) -> tuple[Any, Any]:
        """Picks one start. Returns each step's share of running, and the hours left unmet."""
        edges = block.timeline.elapsed_hours[window.steps.start : window.steps.stop + 1]
        first, last = max(window.opens, 0), window.closes - hours
        starts = np.array([first]) if done else np.unique(np.clip(edges, first, last).round(9))
        chosen = block.variable(
            key, 1, size=len(starts), integer=bool(block.operation.integer[window.steps.start])
        )
        block.at_most(f"{key}_once", [sum(chosen)], 1)
        shapes = np.array([overlap(edges, start, start + hours) for start in starts])
        ran = np.array([sum(chosen[shape > 0] * shape[shape > 0]) for shape in shapes.T], object)
        return ran, hours * (1 - sum(chosen))

    def _any_steps(
        self, block: "Block", key: str, window: Window, done: float, hours: float
    ) -> tuple[Any, Any]:
        """Picks steps: whole ones where the run fits them, and otherwise parts."""
        lengths = block.hours[window.steps]
        fits = (
            (window.share == 1).all()
            and np.ptp(lengths) < 1e-9
            and abs(round(hours / lengths[0]) - hours / lengths[0]) < 1e-9
        )
        ran = block.variable(
            key, window.share, size=len(lengths), integer=block.operation.integer[window.steps] & fits
        )
        total = sum(ran * lengths)
        block.at_most(f"{key}_enough", [total], hours)
        later = max(window.closes - block.timeline.elapsed_hours[-1], 0)
        return ran, hours - float(later) - total

    def audit(self, audit: Audit) -> None:
        kw, power, size = audit.column("kw"), self.units * self.power_kw, len(audit.hours)
        asked = kw + audit.unmet_kwh(UNSERVED) / audit.hours
        allowed, missing, extra, breaks = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
        runs = self.runs(audit.name, audit.timeline, audit.start)
        for window, _, _ in runs:
            allowed[window.steps] += power * window.share
        for window, done, hours in runs:
            # A step that two windows share cannot be told apart from the table alone.
            if audit.is_fragment or (allowed[window.steps] > power * window.share + 1e-9).any():
                continue
            ran, last = asked[window.steps], window.steps.stop - 1
            later = max(window.closes - audit.timeline.elapsed_hours[-1], 0)
            energy = ran @ audit.hours[window.steps]
            extra[last] = energy - power * hours
            missing[last] = 0 if later else power * hours - energy
            running = np.flatnonzero(ran > 1e-6 * power)
            if self.unbroken and len(running):
                inside = ran[0 if done else running[0] + 1 : running[-1]]
                breaks[last] = (power - inside).max(initial=0)
        audit.within("runs outside its window or above its power", kw, 0, allowed)
        audit.at_most("runs for less than run_for", missing, audit.unmet_kwh(UNFINISHED))
        if audit.is_plan:  # a lived run may make up for a power cut
            audit.at_most("runs for more than run_for", extra, 0)
            audit.at_most("breaks off its run", breaks, 0)
        audit.supply(self.bus, -kw)
