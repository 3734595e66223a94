"""Electric vehicles that come and go every day."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.storage import Storage
from scheduling.core.fields import Amount, Clock, Efficiency
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Priority
from scheduling.core.state import PlantState
from scheduling.core.windows import Days, daily_windows, days_field
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block

BELOW_TARGET = "below target_kwh"


@dataclass(frozen=True)
class ChargingSessions:
    """A whole fleet's comings and goings, step by step."""

    plugged: np.ndarray  # the share of the step
    arrival_kwh: np.ndarray  # the level with which a stay begins; NaN where one goes on
    due_kwh: np.ndarray  # the least level that keeps the target in reach
    leaves: np.ndarray  # whether a stay ends in this step
    charge_kw: np.ndarray
    discharge_kw: np.ndarray


class Ev(Storage):
    """A fleet of like vehicles with one timetable. Levels and ratings are those of one vehicle."""

    electric_only = True

    type: Literal["ev"] = "ev"
    count: int = Field(1, ge=0, le=1_000_000, description="How many vehicles there are.")
    units: int = Field(
        1_000_000, ge=0, description="How many charging points. Default: one for each vehicle."
    )
    arrive: Clock = Field(description="When they plug in.")
    depart: Clock = Field(description="When they leave; not later than `arrive` means the next day.")
    days: Days = days_field("they arrive")
    arrival_kwh: Amount | None = Field(None, description="The level on arrival, kWh. Default: half full.")
    target_kwh: Amount | None = Field(None, description="The least level on leaving, kWh. Default: full.")
    initial_kwh: Amount | None = Field(
        None,
        description="The level if plugged in at the start, kWh. Default: as if charged evenly since arrival.",
    )
    discharge_kw: Amount | None = Field(0, description="The most that it feeds back, kW.")
    charge_efficiency: Efficiency = Field(0.95, description="The share of what it takes that is stored.")
    discharge_efficiency: Efficiency = Field(0.95, description="The share of what it gives up that arrives.")

    @model_validator(mode="after")
    def _trips_fit(self) -> Self:
        self.not_above("arrival_kwh", "capacity_kwh")
        self.not_above("target_kwh", "capacity_kwh")
        return self

    @property
    def arrives_with_kwh(self) -> float:
        """The level of one vehicle on arrival."""
        return self.capacity_kwh / 2 if self.arrival_kwh is None else self.arrival_kwh

    def sessions(
        self, name: str, inputs: Inputs, state: PlantState, points: float | None = None
    ) -> ChargingSessions:
        """The timetable over the inputs' timeline, with `points` charging points if not the asset's own."""
        timeline, worse = inputs.timeline, inputs.uncertainty
        arrival = self.arrives_with_kwh
        target = self.capacity_kwh if self.target_kwh is None else self.target_kwh
        points = min(self.count, self.units if points is None else points)
        # With no rating, a vehicle fills within a minute.
        charge_kw, discharge_kw = (
            points * (60 * self.capacity_kwh if rating is None else rating * (1 - worse))
            for rating in (self.charge_kw, self.discharge_kw)
        )
        size = len(timeline)
        plugged, arrival_kwh, due_kwh, leaves = (
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
            np.zeros(size, bool),
        )
        for stay in daily_windows(timeline, self.arrive, self.depart, self.days):
            # A step that one stay ends in is not also used by the next.
            skipped = int(plugged[stay.steps.start] > 0)
            first, stop = stay.steps.start + skipped, stay.steps.stop
            if first == stop:
                continue
            plugged[first:stop], arrival_kwh[first:stop] = stay.share[skipped:], np.nan
            arrival_kwh[first] = self.count * arrival * (1 - worse)
            if stay.opens < 0 and name in state.levels_kwh:
                arrival_kwh[first] = np.clip(state.levels_kwh[name], 0, self.count * self.capacity_kwh)
            elif stay.opens <= 0 and self.initial_kwh is not None and name not in state.levels_kwh:
                arrival_kwh[first] = self.count * self.initial_kwh
            elif stay.opens < 0:
                done = -stay.opens / (stay.closes - stay.opens)
                arrival_kwh[first] = self.count * (arrival + max(target - arrival, 0) * done)
            hours_left = np.maximum(stay.closes - timeline.elapsed_hours[first + 1 : stop + 1], 0)
            kept = (1 - self.loss_per_hour) ** hours_left
            still_to_come = charge_kw * self.charge_efficiency * hours_left * np.sqrt(kept)
            wanted = self.count * min(target * (1 + worse), self.capacity_kwh)
            due_kwh[first:stop] = np.clip((wanted - still_to_come) / kept, 0, self.count * self.capacity_kwh)
            leaves[stop - 1] = hours_left[-1] < 1e-9
        return ChargingSessions(
            plugged, arrival_kwh, due_kwh, leaves, charge_kw * plugged, discharge_kw * plugged
        )

    def build(self, block: "Block") -> None:
        from scheduling.formulation.block import lagged

        operation = block.operation
        sessions = self.sessions(block.name, block.inputs, operation.start, block.most_units)
        present = sessions.plugged > 0
        level = block.variable("level", self.count * self.capacity_kwh * present)
        flows = [block.variable(key, getattr(sessions, f"{key}_kw")) for key in ("charge", "discharge")]
        block.limits["charge_kw"] = (sessions.charge_kw, flows[0])
        if block.is_sized:
            one_point = self.sessions(block.name, block.inputs, operation.start, 1)
            per_point = (one_point.charge_kw, one_point.discharge_kw)
            for key, flow, kw in zip(("charge_points", "discharge_points"), flows, per_point, strict=True):
                block.at_most(key, flow[kw > 0], block.times_units(kw[kw > 0]))
        before: Any = np.where(np.isnan(sessions.arrival_kwh), lagged(0, level), sessions.arrival_kwh)
        due = sessions.leaves.copy()
        if operation.repeats and present[0] and present[-1] and not sessions.leaves[-1]:
            before[0] = level[-1]  # the stay that the end cuts is the one that the start cuts
        else:
            due[-1] = present[-1]
        self.build_flows(block, before, level, *flows)
        self.build_floor(block, level, np.flatnonzero(present), self.count * self.min_kwh)
        short = block.slack("below_target", Priority.VEHICLES, BELOW_TARGET, steps=np.flatnonzero(due))
        block.at_most("target", sessions.due_kwh[due], level[due] + short)
        if self.final_kwh is not None and present[operation.reported - 1] and not operation.repeats:
            self.build_final(block, level, self.count * self.final_kwh)

    def audit(self, audit: Audit) -> None:
        sessions = self.sessions(audit.name, audit.inputs, audit.start)
        kw, level = audit.column("kw"), audit.column("kwh")
        audit.at_most("charges above charge_kw, or while away", -kw, sessions.charge_kw)
        audit.at_most("discharges above discharge_kw, or while away", kw, sessions.discharge_kw)
        before = np.where(np.isnan(sessions.arrival_kwh), np.roll(level, 1), sessions.arrival_kwh)
        self.audit_flows(audit, before, self.count, sessions.plugged > 0)
        audit.at_most(
            "leaves below target_kwh",
            sessions.due_kwh * sessions.leaves,
            level + audit.unmet_kwh(BELOW_TARGET),
        )
