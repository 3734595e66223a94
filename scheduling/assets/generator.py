"""Anything that burns fuel on demand: diesel sets, microturbines, CHP, biogas engines and boilers."""

from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.base import HEAT, Asset
from scheduling.core.fields import Amount, Duration, Positive, Strict, in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Priority
from scheduling.core.profiles import Varying, varying
from scheduling.core.state import GeneratorState, PlantState
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block

STOPS_EARLY = "stops before min_up, as nothing can take its power"
DROPS_FAST = "drops faster than its ramp, as nothing can take its power"


class Fuel(Strict):
    """A fuel curve: fuel an hour = `per_kwh` x output + `idle_per_rated_kw` x `rated_kw` while it runs."""

    per_kwh: Positive = Field(description="Fuel for each kWh of output.")
    idle_per_rated_kw: Amount = Field(0, description="Fuel an hour for each kW of rating, while it runs.")
    price: Varying = varying("other", 0, "The price of a unit of fuel.")
    unit: str = Field("L", description="The unit of fuel, for reports.")
    emission_kg: Amount = Field(0, description="Emissions of a unit of fuel, kg.")
    supply_per_hour: Varying | None = varying("fuel_supply", None, "The most fuel an hour, for all units.")
    supply_per_day: Amount | None = Field(None, description="The most fuel in a calendar day, for all units.")


class Generator(Asset):
    """A generator. With `heat_ratio` it is a CHP unit, and with a limited fuel supply a biogas engine."""

    type: Literal["generator"] = "generator"
    rated_kw: Amount | None = Field(None, description="Its highest output, kW.")
    min_kw: Amount = Field(0, description="Its least output while it runs, kW.")
    price: Varying = varying("price", 0, "The cost of each kWh.")
    running_price: Varying = varying("payment", 0, "The cost of each hour that it runs.")
    start_price: Varying = varying("payment", 0, "The cost of each start.")
    ramp_kw_per_hour: Positive | None = Field(
        None, description="How fast its output may change. It may always start to, and stop from, `min_kw`."
    )
    min_up: Duration = Field(timedelta(0), description="How long it must run once started.")
    min_down: Duration = Field(timedelta(0), description="How long it must rest once stopped.")
    initial_kw: Amount = Field(0, description="Its output before the plan starts, kW. Above 0 means running.")
    initial_for: Duration | None = Field(
        None, description="How long it has been running, or off. Default: long enough to switch."
    )
    heat_ratio: Amount = Field(0, description="kW of heat for each kW of output.")
    emission_kg_per_kwh: Varying = varying("emission", 0, "Emissions of each kWh of output, kg.")
    fuel: Fuel | None = Field(None, description="A fuel curve, in place of `price` and `running_price`.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.not_above("min_kw", "rated_kw")
        self.not_above("initial_kw", "rated_kw")
        if self.switches and self.rated_kw is None:
            raise ValueError("give rated_kw, which min_kw, run times and running or start costs need")
        if self.fuel and self.fuel.price and (self.price or self.running_price):
            raise ValueError("fuel.price stands in place of price and running_price; give one or the other")
        if self.fuel and self.fuel.emission_kg and self.emission_kg_per_kwh:
            raise ValueError("give fuel.emission_kg or emission_kg_per_kwh, and not both")
        if self.heat_ratio and self.bus == HEAT:
            raise ValueError("its output is already heat; remove heat_ratio")
        return self

    @property
    def switches(self) -> bool:
        """Whether being on or off matters, beyond the output."""
        idles = self.fuel and self.fuel.idle_per_rated_kw
        return bool(
            self.min_kw or self.running_price or self.start_price or self.min_up or self.min_down or idles
        )

    @property
    def idle_fuel(self) -> float:
        """Fuel an hour that one running unit burns at no load."""
        return self.fuel.idle_per_rated_kw * (self.rated_kw or 0) if self.fuel else 0.0

    def feeds(self) -> list[tuple[str | None, str]]:
        return [(None, self.bus), (None, HEAT)] if self.heat_ratio else [(None, self.bus)]

    def start_state(self, name: str, state: PlantState) -> GeneratorState:
        """Its state in `state`, or else the one that the site file gives."""
        if found := state.generators.get(name):
            # The site file may have shrunk the generator since the state was saved.
            fitted = {
                "kw": min(found.kw, self.total(self.rated_kw)),
                "running": min(found.running, self.units),
            }
            return found.model_copy(update=fitted)
        running = self.units * (self.initial_kw > 0)
        since = () if self.initial_for is None else ((in_hours(self.initial_for), running or -self.units),)
        return GeneratorState(kw=self.units * self.initial_kw, running=running, switches=since)

    def fuel_limits(self, inputs: Inputs) -> tuple[np.ndarray, float]:
        """The most fuel an hour at each step, and the most in a day."""
        hourly, daily = (self.fuel.supply_per_hour, self.fuel.supply_per_day) if self.fuel else (None, None)
        share = 1 - inputs.uncertainty
        return share * inputs.limit(hourly), share * (np.inf if daily is None else daily)

    def build(self, block: "Block") -> None:
        inputs, hours = block.inputs, block.hours
        before = self.start_state(block.name, block.operation.start)
        kw = block.rated("output", self.rated_kw, "rated_kw")
        block.supply(self.bus, kw)
        block.pay(inputs.of(self.price) * hours, kw)
        block.emit(inputs.of(self.emission_kg_per_kwh) * hours, kw)
        block.avoid(2 * hours, kw)
        block.show(kw=kw)
        if self.heat_ratio:
            block.supply(HEAT, kw * self.heat_ratio)
            block.show(heat_kw=kw * self.heat_ratio)
        on = starts = stops = None
        if self.switches:
            on, starts, stops = block.day_ahead(lambda: self._commitment(block, before))
            block.at_most("only_while_on", kw, on * self.rated_kw)
            if self.min_kw:
                block.at_most("least_output", on * self.min_kw, kw)
            block.pay(inputs.of(self.running_price) * hours, on)
            block.pay(inputs.of(self.start_price), starts)
            block.avoid(hours, on)
            block.show(on=on)
        if self.ramp_kw_per_hour:
            self._ramp(block, kw, starts, stops, before)
        if self.fuel:
            self._burn(block, self.fuel, kw, on, before)

    def _commitment(
        self, block: "Block", before: GeneratorState
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How many units run, start and stop at each step."""
        from scheduling.formulation.block import lagged

        repeats, now = block.operation.repeats, block.timeline.elapsed_hours[:-1]
        taken = block.first_stage("on")
        upper, lower = np.full(len(now), float(block.most_units)), np.zeros(len(now))
        upper[: len(taken)] = lower[: len(taken)] = taken
        on = block.variable("on", upper, lower, integer=block.operation.integer)
        starts, stops = block.variable("starts", block.most_units), block.variable("stops", block.most_units)
        was_on = lagged(on[-1] if repeats else before.running, on)
        block.equal("switching", starts - stops, on - was_on)
        # Without these, a start and a stop in one step would buy a jump in output.
        block.at_most("starts_need_on", starts, on)
        block.at_most("stops_need_off", stops + on, block.units)
        if block.most_units > 1 and self.ramp_kw_per_hour and self.min_kw:  # as would a swap of two units
            rising = block.variable("rising", 1, integer=block.operation.integer)
            block.at_most("starts_or", starts, rising * block.most_units)
            block.at_most("stops_not_both", stops + rising * block.most_units, block.most_units)

        def tighten(solver: Any) -> None:
            change = solver.values(on) - solver.values(was_on)
            solver.solution[solver.columns(starts)] = np.maximum(change, 0)

        block.tighten = tighten
        earlier = () if repeats else before.switches
        for key, span, events, sign in (
            ("min_up", self.min_up, starts, 1),
            ("min_down", self.min_down, stops, -1),
        ):
            if not span:
                continue
            reach = now - in_hours(span) + 1e-9
            recent = np.array(
                [sum(events[a : b + 1]) for b, a in enumerate(np.searchsorted(now, reach))], object
            )
            if repeats:  # a switch late in the span still holds as the span comes round again
                late = np.searchsorted(now, reach + block.hours.sum())
                recent += np.array([sum(events[max(a, b + 1) :]) for b, a in enumerate(late)], object)
            held = sum((max(sign * count, 0) * (-ago > reach) for ago, count in earlier), np.zeros(len(now)))
            held = np.minimum(held, block.most_units)
            if sign < 0:
                block.at_most(key, recent + held + on, block.units)
                continue
            steps = np.flatnonzero(held)
            kwh = max(self.min_kw, 1) * block.hours[steps]
            early = block.slack(
                "stops_early", Priority.EQUIPMENT, STOPS_EARLY, held[steps], steps=steps, kwh_each=kwh
            )
            recent[steps] -= early
            block.at_most(key, recent + held, on)
        return on, starts, stops

    def _ramp(self, block: "Block", kw: np.ndarray, starts: Any, stops: Any, before: GeneratorState) -> None:
        from scheduling.formulation.block import lagged

        step_kw = self.ramp_kw_per_hour * block.hours
        rise = kw - lagged(kw[-1] if block.operation.repeats else before.kw, kw)
        up, down = block.times_units(step_kw), block.times_units(step_kw).astype(object)
        if self.min_kw:
            leap = np.maximum(self.min_kw - step_kw, 0)
            up, down = up + starts * leap, down + stops * leap
        if before.kw and not block.operation.repeats:
            down[0] += block.slack(
                "drops_fast", Priority.EQUIPMENT, DROPS_FAST, steps=[0], kwh_each=block.hours[0]
            )[0]
            if (
                0 < before.kw < self.min_kw * before.running
            ):  # found below its least output, so it may leap there
                up[0] = up[0] + self.min_kw * before.running - before.kw
        block.at_most("ramp_up", rise, up)
        block.at_most("ramp_down", -rise, down)

    def _burn(self, block: "Block", fuel: Fuel, kw: np.ndarray, on: Any, before: GeneratorState) -> None:
        hourly, daily = self.fuel_limits(block.inputs)
        burnt = block.variable("fuel", hourly * block.hours)
        rate = kw * fuel.per_kwh + on * self.idle_fuel if self.idle_fuel else kw * fuel.per_kwh
        block.equal("fuel_curve", burnt, rate * block.hours)
        block.pay(block.inputs.of(fuel.price), burnt)
        block.emit(fuel.emission_kg, burnt)
        block.limits["fuel.supply_per_hour"] = (hourly * block.hours, burnt)
        block.show(fuel=burnt)
        if np.isfinite(daily):
            by_day = np.split(burnt, np.unique(block.timeline.days, return_index=True)[1][1:])
            allowed = [max(daily - before.fuel_today, 0.0)] + [daily] * (len(by_day) - 1)
            block.at_most("fuel_a_day", [sum(day) for day in by_day], allowed)

    def audit(self, audit: Audit) -> None:
        inputs, hours, kw = audit.inputs, audit.hours, audit.column("kw")
        before = self.start_state(audit.name, audit.start)
        audit.within("is outside its rating", kw, 0, self.total(self.rated_kw))
        on = change = np.zeros(len(kw))
        if self.switches:
            on = audit.column("on")
            change = np.diff(on, prepend=before.running)
            audit.equal("runs a part of a unit", on, np.clip(np.round(on), 0, self.units))
            audit.within(
                "is outside min_kw to rated_kw for the units on",
                kw,
                on * self.min_kw,
                on * (self.rated_kw or 0),
            )
            audit.cost += inputs.of(self.running_price) * on * hours + inputs.of(
                self.start_price
            ) * change.clip(0)
            self._audit_run_times(audit, on, change, before)
        if self.ramp_kw_per_hour:
            ramp = self.ramp_kw_per_hour * hours
            rise, leap = np.diff(kw, prepend=before.kw), (self.min_kw - ramp).clip(0)
            rise[0] -= np.clip(self.min_kw * before.running - before.kw, 0, max(rise[0], 0))
            audit.at_most("ramps up too fast", rise, self.units * ramp + leap * change.clip(0))
            excused = audit.unmet_kwh(DROPS_FAST) / hours
            audit.at_most(
                "ramps down too fast", -rise, self.units * ramp + leap * (-change).clip(0) + excused
            )
        if self.fuel:
            burnt = (self.fuel.per_kwh * kw + self.idle_fuel * on) * hours
            hourly, daily = self.fuel_limits(inputs)
            audit.equal("misstates its fuel", audit.column("fuel"), burnt)
            audit.at_most("burns more fuel than it is supplied", burnt, hourly * hours)
            day = np.unique(audit.timeline.days, return_inverse=True)[1]
            today = np.bincount(day, burnt)[day] + min(before.fuel_today, daily) * (day == 0)
            audit.at_most("burns more than a day's fuel", today, daily)
            audit.cost += inputs.of(self.fuel.price) * burnt
            audit.emissions_kg += self.fuel.emission_kg * burnt
        if self.heat_ratio:
            audit.equal("misstates its heat", audit.column("heat_kw"), self.heat_ratio * kw)
            audit.supply(HEAT, self.heat_ratio * kw)
        audit.cost += inputs.of(self.price) * kw * hours
        audit.emissions_kg += inputs.of(self.emission_kg_per_kwh) * kw * hours
        audit.supply(self.bus, kw)

    def _audit_run_times(
        self, audit: Audit, on: np.ndarray, change: np.ndarray, before: GeneratorState
    ) -> None:
        now = audit.timeline.elapsed_hours[:-1]
        events = [(-ago, count) for ago, count in before.switches] + [
            (now[i], change[i]) for i in change.nonzero()[0]
        ]
        must_run, must_rest = np.zeros(len(on)), np.zeros(len(on))
        for when, count in events:
            span, bound = (self.min_up, must_run) if count > 0 else (self.min_down, must_rest)
            bound += abs(count) * ((now >= when) & (now < when + in_hours(span) - 1e-9))
        excused = audit.unmet_kwh(STOPS_EARLY) > 0
        audit.at_most("stops before min_up", np.minimum(must_run, self.units) * ~excused, on)
        audit.at_most("starts before min_down", np.minimum(must_rest, self.units), self.units - on)
