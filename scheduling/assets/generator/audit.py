"""The independent check of a generator's columns."""

import numpy as np

from scheduling.assets.base import HEAT
from scheduling.assets.generator.parameters import DROPS_FAST, STOPS_EARLY, GeneratorParameters
from scheduling.core.fields import in_hours
from scheduling.core.state import GeneratorState
from scheduling.formulation.audit import Audit
from scheduling.formulation.descriptions import Spare


def audit_generator(generator: GeneratorParameters, audit: Audit) -> None:
    """Checks its output, unit commitment, ramps and fuel, and adds up its cost and emissions."""
    inputs, hours, kw = audit.inputs, audit.hours, audit.column("kw")
    before = _state_before(generator, audit)
    audit.within("is outside its rating", kw, 0, audit.rating(generator.rated_kw, generator.units))
    on = change = np.zeros(len(kw))
    if _is_committed(generator):
        on = audit.column("on")
        change = np.diff(on, prepend=before.running)
        audit.equal("runs a part of a unit", on, np.clip(np.round(on), 0, generator.units))
        audit.within(
            "is outside min_kw to rated_kw for the units on",
            kw,
            on * generator.min_kw,
            on * (generator.rated_kw or 0),
        )
        audit.cost += inputs.of(generator.running_price) * on * hours + inputs.of(
            generator.start_price
        ) * change.clip(0)
        _audit_run_times(generator, audit, on, change, before)
    if generator.ramp_kw_per_hour:
        ramp = generator.ramp_kw_per_hour * hours
        rise, leap = np.diff(kw, prepend=before.kw), (generator.min_kw - ramp).clip(0)
        rise[0] -= np.clip(generator.min_kw * before.running - before.kw, 0, max(rise[0], 0))
        audit.at_most("ramps up too fast", rise, generator.units * ramp + leap * change.clip(0))
        excused = audit.unmet_kwh(DROPS_FAST) / hours
        audit.at_most(
            "ramps down too fast", -rise, generator.units * ramp + leap * (-change).clip(0) + excused
        )
    if generator.fuel:
        fuel, supplied = generator.fuel, 1 - inputs.uncertainty
        burnt = (fuel.per_kwh * kw + fuel.idle_per_rated_kw * (generator.rated_kw or 0) * on) * hours
        hourly, daily = (
            supplied * inputs.limit(fuel.supply_per_hour),
            supplied * audit.rating(fuel.supply_per_day, 1),
        )
        audit.equal("misstates its fuel", audit.column("fuel"), burnt)
        audit.at_most("burns more fuel than it is supplied", burnt, hourly * hours)
        day = np.unique(audit.timeline.days, return_inverse=True)[1]
        today = np.bincount(day, burnt)[day] + min(before.fuel_today, daily) * (day == 0)
        audit.at_most("burns more than a day's fuel", today, daily)
        audit.cost += inputs.of(generator.fuel.price) * burnt
        audit.emissions_kg += generator.fuel.emission_kg * burnt
    if generator.heat_ratio:
        audit.equal("misstates its heat", audit.column("heat_kw"), generator.heat_ratio * kw)
        audit.supply(HEAT, generator.heat_ratio * kw)
    audit.cost += inputs.of(generator.price) * kw * hours
    audit.emissions_kg += inputs.of(generator.emission_kg_per_kwh) * kw * hours
    audit.supply(generator.bus, kw)


def audit_spinning_reserve(generator: GeneratorParameters, audit: Audit) -> Spare | None:
    """What its running units could give beyond their output. One with no rating counts for nothing."""
    if generator.rated_kw is None:
        return None
    running = audit.column("on") if _is_committed(generator) else generator.units
    return Spare(generator.bus, generator.rated_kw * running - audit.column("kw"))


def _is_committed(generator: GeneratorParameters) -> bool:
    keys = ("min_kw", "min_up", "min_down", "running_price", "start_price")
    idle_fuel = generator.fuel.idle_per_rated_kw if generator.fuel else 0
    return idle_fuel > 0 or any(getattr(generator, key) for key in keys)


def _state_before(generator: GeneratorParameters, audit: Audit) -> GeneratorState:
    units = generator.units
    if (known := audit.start.generators.get(audit.name)) is not None:
        kw = min(known.kw, audit.rating(generator.rated_kw, units))
        return known.model_copy(update={"kw": kw, "running": min(known.running, units)})
    is_on, since = generator.initial_kw > 0, generator.initial_for
    switches = [] if since is None else [(in_hours(since), units if is_on else -units)]
    return GeneratorState(
        kw=units * generator.initial_kw, running=units if is_on else 0, switches=tuple(switches)
    )


def _audit_run_times(
    generator: GeneratorParameters, audit: Audit, on: np.ndarray, change: np.ndarray, before: GeneratorState
) -> None:
    now = audit.timeline.elapsed_hours[:-1]
    events = [(-ago, count) for ago, count in before.switches] + [
        (now[i], change[i]) for i in change.nonzero()[0]
    ]
    must_run, must_rest = np.zeros(len(on)), np.zeros(len(on))
    for when, count in events:
        span, bound = (generator.min_up, must_run) if count > 0 else (generator.min_down, must_rest)
        bound += abs(count) * ((now >= when) & (now < when + in_hours(span) - 1e-9))
    excused = audit.unmet_kwh(STOPS_EARLY) > 0
    audit.at_most("stops before min_up", np.minimum(must_run, generator.units) * ~excused, on)
    audit.at_most("starts before min_down", np.minimum(must_rest, generator.units), generator.units - on)
