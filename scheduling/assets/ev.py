"""Electric vehicles with a daily timetable."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.roles import Vehicles
from scheduling.assets.storage import Storage
from scheduling.core.fields import Amount, Clock, Efficiency
from scheduling.core.inputs import Inputs
from scheduling.core.priority import BELOW_TARGET, Priority
from scheduling.core.state import PlantState
from scheduling.core.windows import Days, daily_windows, days_field, minutes_inside
from scheduling.formulation.audit import Audit, Span
from scheduling.formulation.block import Block, lagged
from scheduling.formulation.descriptions import Columns, Order, Port, Profile, StorageSpec


@dataclass(frozen=True)
class ChargingSessions:
    """A fleet's charging sessions, step by step."""

    plugged: np.ndarray  # the share of the step
    arrival_kwh: np.ndarray  # the stored energy with which a session begins; NaN where one goes on
    due_kwh: np.ndarray  # the least stored energy that keeps the target in reach
    leaves: np.ndarray  # whether a session ends in this step
    charge_kw: np.ndarray
    discharge_kw: np.ndarray

    @property
    def runs_on(self) -> bool:
        """Whether a session continues past the end of the timeline."""
        return bool(self.plugged[-1] and not self.leaves[-1])


class Ev(Storage, Vehicles):
    """A fleet of like vehicles with one timetable. Energies and ratings are those of one vehicle."""

    electric_only = has_deadline = True
    unserved_reasons = (BELOW_TARGET,)
    set_point_columns = ("on",)

    type: Literal["ev"] = "ev"
    count: int = Field(1, ge=0, le=1_000_000, description="How many vehicles there are.")
    units: int = Field(
        1_000_000, ge=0, description="How many charging points. Default: one for each vehicle."
    )
    arrive: Clock = Field(description="When they plug in.")
    depart: Clock = Field(description="When they leave; not later than `arrive` means the next day.")
    days: Days = days_field("they arrive")
    min_kwh: Amount = Field(0, description="Its floor, kWh. It goes lower only to serve load.")
    min_charge_kw: Amount = Field(
        0, description="While it is plugged in, it takes nothing or at least this, kW."
    )
    arrival_kwh: Amount | None = Field(
        None, description="The stored energy on arrival, kWh. Default: half full."
    )
    target_kwh: Amount | None = Field(
        None, description="The least stored energy on leaving, kWh. Default: full."
    )
    initial_kwh: Amount | None = Field(
        None, description="Its kWh if plugged in at the start. Default: as if charged evenly since arrival."
    )
    discharge_kw: Amount | None = Field(0, description="Its vehicle-to-grid power, kW.")
    charge_efficiency: Efficiency = Field(0.95, description="The share of its input that is stored.")
    discharge_efficiency: Efficiency = Field(0.95, description="Its output over the energy withdrawn.")

    @model_validator(mode="after")
    def _trips_fit(self) -> Self:
        self.not_above("arrival_kwh", "capacity_kwh")
        self.not_above("target_kwh", "capacity_kwh")
        self.not_above("min_charge_kw", "charge_kw")
        return self

    def point_kw(self, rating: float | None, inputs: Inputs) -> float:
        """Return a charging point's power. With no rating, a vehicle fills within a minute."""
        return 60 * self.capacity_kwh if rating is None else rating * (1 - inputs.uncertainty)

    def ranges_kw(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most that one charging point supplies, by step or by minute."""
        timeline = inputs.timeline
        inside = minutes_inside(timeline, daily_windows(timeline, self.arrive, self.depart, self.days))
        charge_kw, discharge_kw = (self.point_kw(kw, inputs) for kw in (self.charge_kw, self.discharge_kw))
        return -inside * charge_kw, inside * discharge_kw

    def idle_keys(self) -> list[str]:
        warnings = ["days: it is empty, so they never arrive. Name some days."] * (not self.days)
        if self.wear_price and self.discharge_kw == 0:
            warnings.append("wear_price: it is paid on discharging, and they cannot. Give discharge_kw.")
        return warnings

    @property
    def arrives_with_kwh(self) -> float:
        """The energy stored in one vehicle on arrival."""
        return self.capacity_kwh / 2 if self.arrival_kwh is None else self.arrival_kwh

    @property
    def leaves_with_kwh(self) -> float:
        """The least energy that one vehicle should hold on departure."""
        return self.capacity_kwh if self.target_kwh is None else self.target_kwh

    def sessions(
        self, name: str, inputs: Inputs, state: PlantState, points: float | None = None
    ) -> ChargingSessions:
        """Return the charging sessions, with `points` charging points in place of `units` if given.

        In a robust plan, the arrival energy and the ratings fall, and the target rises, by the share
        `inputs.uncertainty` (Khalafian).
        """
        timeline, uncertainty = inputs.timeline, inputs.uncertainty
        arrival, target = self.arrives_with_kwh, self.leaves_with_kwh
        points = min(self.count, self.units if points is None else points)
        charge_kw, discharge_kw = (
            points * self.point_kw(kw, inputs) for kw in (self.charge_kw, self.discharge_kw)
        )
        plugged, arrival_kwh, due_kwh = np.zeros((3, len(timeline)))
        leaves = np.zeros(len(timeline), bool)
        for session in daily_windows(timeline, self.arrive, self.depart, self.days):
            # A step that one session ends in is not also used by the next.
            skipped = int(plugged[session.steps.start] > 0)
            first, stop = session.steps.start + skipped, session.steps.stop
            if first == stop:
                continue
            plugged[first:stop], arrival_kwh[first:stop] = session.share[skipped:], np.nan
            arrival_kwh[first] = self.count * arrival * (1 - uncertainty)
            if session.opens < 0 and name in state.levels_kwh:
                arrival_kwh[first] = np.clip(state.levels_kwh[name], 0, self.count * self.capacity_kwh)
            elif session.opens <= 0 and self.initial_kwh is not None and name not in state.levels_kwh:
                arrival_kwh[first] = self.count * self.initial_kwh
            elif session.opens < 0:
                done = -session.opens / (session.closes - session.opens)
                arrival_kwh[first] = self.count * (arrival + max(target - arrival, 0) * done)
            hours_left = np.maximum(session.closes - timeline.elapsed_hours[first + 1 : stop + 1], 0)
            kept = self.physics.retained(hours_left)
            still_to_come = charge_kw * self.charge_efficiency * hours_left * np.sqrt(kept)
            wanted = self.count * min(target * (1 + uncertainty), self.capacity_kwh)
            due_kwh[first:stop] = np.clip((wanted - still_to_come) / kept, 0, self.count * self.capacity_kwh)
            leaves[stop - 1] = hours_left[-1] < 1e-9
        return ChargingSessions(
            plugged, arrival_kwh, due_kwh, leaves, charge_kw * plugged, discharge_kw * plugged
        )

    def build(self, block: Block) -> None:
        context = block.context
        sessions = self.sessions(block.name, block.inputs, context.start, block.most_units)
        present = sessions.plugged > 0
        stored_kwh = block.variable("stored", self.count * self.capacity_kwh * present)
        flows = [block.variable(key, getattr(sessions, f"{key}_kw")) for key in ("charge", "discharge")]
        block.limits["charge_kw"] = (sessions.charge_kw, flows[0])
        if block.is_sized:
            one_point = self.sessions(block.name, block.inputs, context.start, 1)
            per_point = (one_point.charge_kw, one_point.discharge_kw)
            for key, flow, kw in zip(("charge_points", "discharge_points"), flows, per_point, strict=True):
                block.at_most(key, flow[kw > 0], block.times_units(kw[kw > 0]))
        before: Any = np.where(np.isnan(sessions.arrival_kwh), lagged(0, stored_kwh), sessions.arrival_kwh)
        due = sessions.leaves.copy()
        if context.repeats and present[0] and present[-1] and not sessions.leaves[-1]:
            before[0] = stored_kwh[-1]  # the last session continues as the first
        else:
            due[-1] = present[-1]
        self.build_flows(block, before, stored_kwh, *flows)
        self.build_floor(
            block, stored_kwh, np.flatnonzero(present), self.count * self.floor_kwh(block.inputs), False
        )
        if self.min_charge_kw:
            self._build_least_power(block, sessions, flows[0])
        steps, is_due = np.flatnonzero(due), not sessions.runs_on
        short = block.slack("below_target", Priority.VEHICLES, BELOW_TARGET, steps=steps, due=is_due)
        block.at_most("target", sessions.due_kwh[due], stored_kwh[due] + short)
        if (
            self.final_kwh is not None
            and present[context.reported - 1]
            and not (context.repeats or context.is_real_time)
        ):
            self.build_final(block, stored_kwh, self.count * self.final_kwh)

    def _build_least_power(self, block: Block, sessions: ChargingSessions, charge: np.ndarray) -> None:
        """Add min_charge_kw x on <= charge <= charge_kw x on, where `on` counts the vehicles charging."""
        point_kw, points = self.point_kw(self.charge_kw, block.inputs), min(self.count, block.most_units)
        plugged = sessions.plugged
        on = block.variable("on", points * (plugged > 0), integer=block.context.integer & (plugged > 0))
        least_kw = min(self.min_charge_kw, point_kw) * plugged
        if block.context.is_real_time:  # a vehicle that becomes full stops by itself
            room_kwh = self.count * self.capacity_kwh - sessions.arrival_kwh * self.physics.retained(
                block.hours
            )
            least_kw = np.minimum(least_kw, room_kwh / self.physics.gain(block.hours))
        block.at_most("least_power", on * least_kw, charge)
        block.at_most("only_while_on", charge, on * (point_kw * plugged))
        if block.is_sized:
            block.at_most("points", on, block.units)
        block.avoid(block.hours * 1e-2, on)
        block.show(on=on)

    def ports(self, block: Block) -> list[Port]:
        (low, high), points = self.ranges_kw(block.inputs), min(self.count, block.most_units)
        units = block.units if block.is_sized else points
        return [
            Port("draw", self.bus, -block.variables["charge"], low, 0.0, units, points),
            Port("supply", self.bus, block.variables["discharge"], 0.0, high, units, points),
        ]

    def audit(self, audit: Audit) -> None:
        kw, stored_kwh, uncertainty = audit.column("kw"), audit.column("kwh"), audit.inputs.uncertainty
        target = self.capacity_kwh if self.target_kwh is None else self.target_kwh
        plugged, before, due = np.zeros((3, len(kw)))
        for span in (spans := audit.windows(self.arrive, self.depart, self.days)):
            free = plugged[span.steps] == 0  # a step belongs to the first session in it
            if len(steps := span.steps[free]):
                plugged[steps] = span.share[free]
                before[steps] = np.append(self._audit_first_kwh(audit, span, target), stored_kwh[steps[:-1]])
                if span.closes < audit.timeline.elapsed_hours[-1] + 1e-9:
                    due[steps[-1]] = self.count * min((1 + uncertainty) * target, self.capacity_kwh)
        points = min(self.units, self.count)
        charge_kw, discharge_kw = (
            60 * self.capacity_kwh if rating is None else (1 - uncertainty) * rating
            for rating in (self.charge_kw, self.discharge_kw)
        )
        audit.at_most("charges above charge_kw, or while away", -kw, points * plugged * charge_kw)
        audit.at_most("discharges above discharge_kw, or while away", kw, points * plugged * discharge_kw)
        inside = points * audit.by_minute(spans)
        audit.port("draw", self.bus, kw.clip(max=0), -inside * charge_kw)
        audit.port("supply", self.bus, kw.clip(0), high=inside * discharge_kw)
        if self.min_charge_kw:
            on = audit.column("on")
            audit.equal("charges a part of a vehicle", on, on.round().clip(0, points))
            audit.at_most("charges more vehicles than are on", -kw, on * plugged * charge_kw)
            # In real time, a vehicle that becomes full stops by itself.
            may_stop = (stored_kwh > self.count * self.capacity_kwh - 1e-6) & (not audit.is_plan)
            least_kw = on * plugged * min(self.min_charge_kw, charge_kw) * ~may_stop
            audit.at_most("charges below min_charge_kw", least_kw, (-kw).clip(0))
        self.audit_flows(audit, before, self.count, plugged > 0)
        audit.at_most("leaves below target_kwh", due, stored_kwh + audit.unmet_kwh(BELOW_TARGET))

    def _audit_first_kwh(self, audit: Audit, span: Span, target: float) -> float:
        """Return the fleet's stored energy as the table's part of a charging session begins."""
        known = audit.start.levels_kwh.get(audit.name)
        arrival = 0.5 * self.capacity_kwh if self.arrival_kwh is None else self.arrival_kwh
        if known is not None and span.opens < 0:
            return min(max(known, 0), self.count * self.capacity_kwh)
        if known is None and span.opens <= 0 and self.initial_kwh is not None:
            return self.count * self.initial_kwh
        if span.opens < 0:
            return self.count * float(
                np.interp(0, [span.opens, span.closes], [arrival, max(target, arrival)])
            )
        return self.count * arrival * (1 - audit.inputs.uncertainty)

    def storage(self, name: str, inputs: Inputs, start: PlantState) -> StorageSpec:
        sessions = self.sessions(name, inputs, start)
        return StorageSpec(
            self.bus,
            self.physics,
            capacity_kwh=self.count * self.capacity_kwh,
            floor_kwh=self.count * self.lowest_floor_kwh,
            charge_kw=sessions.charge_kw,
            discharge_kw=sessions.discharge_kw,
            degradation_price=self.wear_price,
            present=sessions.plugged > 0,
            arrival_kwh=sessions.arrival_kwh,
            final_kwh=self.count * (self.final_kwh or 0),
        )

    def follow_plan(self, block: Block, planned: Mapping[str, float]) -> None:
        """Give no value to energy beyond both the target and the plan."""
        excess_kwh = block.columns["kwh"] - max(self.count * self.leaves_with_kwh, planned.get("kwh", 0.0))
        block.steer(max(planned.get("worth_per_kwh", 0.0), 0.0), block.deviation(excess_kwh))

    def follow_own_mode(self, block: Block, net_load_kw: float) -> None:
        """Charge to the target on arrival, and never discharge."""
        block.aim(block.columns["kwh"], self.count * self.leaves_with_kwh, priority=Priority.VEHICLES)
        block.at_most("no_feedback", block.variables["discharge"], 0)

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        runs_on = self.sessions(name, inputs, start).runs_on
        kwh = float(columns["kwh"][-1]) if runs_on else self.count * self.arrives_with_kwh
        return PlantState(levels_kwh={name: kwh})

    def profile(self, name: str, inputs: Inputs) -> Profile:
        """Return its demand if it charges evenly through each session."""
        sessions, share = self.sessions(name, inputs, PlantState()), 1 - inputs.uncertainty
        session_hours = ((self.depart - self.arrive) % 1440 or 1440) / 60
        target_kwh = sessions.due_kwh.max()
        stored_kw = max(target_kwh - self.count * self.arrives_with_kwh * share, 0) / session_hours
        stored_kw += self.loss_per_hour * target_kwh
        point_kw = inf if self.charge_kw is None else self.charge_kw * share
        kw = -sessions.plugged * stored_kw / self.charge_efficiency
        return Profile(self.bus, kw, point_kw, self.charge_efficiency)

    def without_initial_state(self) -> Self:
        return self.model_copy(update={"initial_kwh": None})

    def cyclic_state(self, name: str, inputs: Inputs, columns: Columns) -> PlantState:
        # A year is not a number of weeks, so they may be away as it ends.
        runs_on = self.sessions(name, inputs, PlantState()).runs_on
        return PlantState(levels_kwh={name: float(columns["kwh"][-1])} if runs_on else {})

    def orders(self, columns: Columns) -> list[Order]:
        kw = columns["kw"]
        return [Order("charge", -kw, -kw), Order("feed back", kw, kw)]

    def unit_size(self) -> tuple[float, str] | None:
        return None if self.charge_kw is None else (self.charge_kw, "kW")
