"""A generator in the model: unit commitment, ramps and fuel."""

from typing import Any

import numpy as np

from scheduling.assets.base import HEAT
from scheduling.assets.generator.parameters import DROPS_FAST, STOPS_EARLY, Fuel, GeneratorParameters
from scheduling.core.fields import in_hours
from scheduling.core.priority import Priority
from scheduling.core.state import GeneratorState
from scheduling.formulation.block import Block, lagged


def build_generator(generator: GeneratorParameters, block: Block) -> None:
    """States its variables, equations, costs and columns."""
    inputs, hours = block.inputs, block.hours
    before = generator.start_state(block.name, block.context.start)
    kw = block.rated("output", generator.rated_kw, "rated_kw")
    block.supply(generator.bus, kw)
    block.pay(inputs.of(generator.price) * hours, kw)
    block.emit(inputs.of(generator.emission_kg_per_kwh) * hours, kw)
    block.avoid(2 * hours, kw)
    block.show(kw=kw)
    if generator.heat_ratio:
        block.supply(HEAT, kw * generator.heat_ratio)
        block.show(heat_kw=kw * generator.heat_ratio)
    on = starts = stops = None
    if generator.switches:
        on, starts, stops = block.day_ahead(lambda: _commitment(generator, block, before))
        block.at_most("only_while_on", kw, on * generator.rated_kw)
        if generator.min_kw:
            block.at_most("least_output", on * generator.min_kw, kw)
        block.pay(inputs.of(generator.running_price) * hours, on)
        block.pay(inputs.of(generator.start_price), starts)
        block.avoid(hours, on)
        block.show(on=on)
    if generator.ramp_kw_per_hour:
        _ramp(generator, block, kw, starts, stops, before)
    if generator.fuel:
        _burn(generator, block, generator.fuel, kw, on, before)


def _commitment(
    generator: GeneratorParameters, block: Block, before: GeneratorState
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How many units run, start and stop at each step."""
    repeats, now = block.context.repeats, block.timeline.elapsed_hours[:-1]
    taken = block.first_stage("on")
    upper, lower = np.full(len(now), float(block.most_units)), np.zeros(len(now))
    upper[: len(taken)] = lower[: len(taken)] = taken
    on = block.variable("on", upper, lower, integer=block.context.integer)
    starts, stops = block.variable("starts", block.most_units), block.variable("stops", block.most_units)
    was_on = lagged(on[-1] if repeats else before.running, on)
    block.equal("switching", starts - stops, on - was_on)
    # Without these, a start and a stop in one step would buy a jump in output.
    block.at_most("starts_need_on", starts, on)
    block.at_most("stops_need_off", stops + on, block.units)
    if (
        block.most_units > 1 and generator.ramp_kw_per_hour and generator.min_kw
    ):  # as would a swap of two units
        rising = block.variable("rising", 1, integer=block.context.integer)
        block.at_most("starts_or", starts, rising * block.most_units)
        block.at_most("stops_not_both", stops + rising * block.most_units, block.most_units)

    def tighten(solver: Any) -> None:
        change = solver.values(on) - solver.values(was_on)
        solver.solution[solver.columns(starts)] = np.maximum(change, 0)

    block.tighten = tighten
    earlier = () if repeats else before.switches
    for key, span, events, sign in (
        ("min_up", generator.min_up, starts, 1),
        ("min_down", generator.min_down, stops, -1),
    ):
        if not span:
            continue
        reach = now - in_hours(span) + 1e-9
        recent = np.array([sum(events[a : b + 1]) for b, a in enumerate(np.searchsorted(now, reach))], object)
        if repeats:  # a switch late in the span still holds as the span comes round again
            late = np.searchsorted(now, reach + block.hours.sum())
            recent += np.array([sum(events[max(a, b + 1) :]) for b, a in enumerate(late)], object)
        held = sum((max(sign * count, 0) * (-ago > reach) for ago, count in earlier), np.zeros(len(now)))
        held = np.minimum(held, block.most_units)
        if sign < 0:
            block.at_most(key, recent + held + on, block.units)
            continue
        steps = np.flatnonzero(held)
        kwh = max(generator.min_kw, 1) * block.hours[steps]
        early = block.slack(
            "stops_early", Priority.EQUIPMENT, STOPS_EARLY, held[steps], steps=steps, kwh_each=kwh
        )
        recent[steps] -= early
        block.at_most(key, recent + held, on)
    return on, starts, stops


def _ramp(
    generator: GeneratorParameters,
    block: Block,
    kw: np.ndarray,
    starts: Any,
    stops: Any,
    before: GeneratorState,
) -> None:
    step_kw = generator.ramp_kw_per_hour * block.hours
    rise = kw - lagged(kw[-1] if block.context.repeats else before.kw, kw)
    up, down = block.times_units(step_kw), block.times_units(step_kw).astype(object)
    if generator.min_kw:
        leap = np.maximum(generator.min_kw - step_kw, 0)
        up, down = up + starts * leap, down + stops * leap
    if before.kw and not block.context.repeats:
        down[0] += block.slack(
            "drops_fast", Priority.EQUIPMENT, DROPS_FAST, steps=[0], kwh_each=block.hours[0]
        )[0]
        if (
            0 < before.kw < generator.min_kw * before.running
        ):  # found below its least output, so it may leap there
            up[0] = up[0] + generator.min_kw * before.running - before.kw
    block.at_most("ramp_up", rise, up)
    block.at_most("ramp_down", -rise, down)


def _burn(
    generator: GeneratorParameters, block: Block, fuel: Fuel, kw: np.ndarray, on: Any, before: GeneratorState
) -> None:
    hourly, daily = generator.fuel_limits(block.inputs)
    burnt = block.variable("fuel", hourly * block.hours)
    rate = kw * fuel.per_kwh + on * generator.idle_fuel if generator.idle_fuel else kw * fuel.per_kwh
    block.equal("fuel_curve", burnt, rate * block.hours)
    block.pay(block.inputs.of(fuel.price), burnt)
    block.emit(fuel.emission_kg, burnt)
    block.limits["fuel.supply_per_hour"] = (hourly * block.hours, burnt)
    block.show(fuel=burnt)
    if np.isfinite(daily):
        by_day = np.split(burnt, np.unique(block.timeline.days, return_index=True)[1][1:])
        allowed = [max(daily - before.fuel_today, 0.0)] + [daily] * (len(by_day) - 1)
        block.at_most("fuel_a_day", [sum(day) for day in by_day], allowed)
