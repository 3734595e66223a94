"""The independent check of an electrolyser's or a fuel cell's columns."""

from typing import Any

import numpy as np

from scheduling.assets.stack.parameters import STARTING, StackParameters
from scheduling.core.fields import in_hours
from scheduling.core.priority import UNSERVED
from scheduling.formulation.audit import Audit


def audit_stack(stack: StackParameters, audit: Audit) -> None:
    """Check its load, starts, standby and hydrogen, and add up its cost."""
    kw, hydrogen_kw = audit.column("kw"), audit.column("hydrogen_kw")
    source, sink, efficiency = stack.audit_conversion(audit)
    producing: Any = stack.units
    if stack.min_kw:
        on = audit.column("on")
        audit.equal("runs a part of a unit", on, on.round().clip(0, stack.units))
        producing, warm = (
            _audit_starts(stack, audit, on) if stack.start_price or stack.start_time else (on, stack.units)
        )
        audit.within(
            "is outside min_kw to rated_kw", kw, producing * stack.min_kw, producing * stack.rated_kw
        )
        if stack.standby_kw:
            drawn = audit.column("standby_kw")
            wanted = (warm - producing) * stack.standby_kw - audit.unmet_kwh(UNSERVED) / audit.hours
            audit.equal("misstates its standby power", drawn, wanted.clip(0))
            audit.supply(stack.bus, -drawn)
            audit.port("draw", stack.bus, -drawn, -np.inf)
    rating = audit.rating(stack.rated_kw, stack.units)
    audit.within("is outside its rating", kw, 0, rating)
    per_kw = efficiency if stack.consumes else 1 / efficiency
    wanted = kw * per_kw
    if stack.part_load and stack.rated_kw:
        table = {0.0: 0.0, 1.0: per_kw} | {
            share: share * own if stack.consumes else share / own for share, own in stack.part_load
        }
        full_kw, shares = np.maximum(producing * stack.rated_kw, 1e-12), sorted(table)
        wanted = full_kw * np.interp(kw / full_kw, shares, [table[share] for share in shares])
    audit.equal("its output does not match its input", hydrogen_kw, wanted)
    audit.supply(source, -(kw if stack.consumes else hydrogen_kw))
    audit.supply(sink, hydrogen_kw if stack.consumes else kw)


def _audit_starts(stack: StackParameters, audit: Audit, on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Check the starts. Return the mean number of units producing in each step, and the number not off."""
    known, starts = audit.start.asset_states.get(audit.name, {}), audit.column("starts")
    ready = on + (audit.column("standing_by") if stack.standby_kw else 0)
    was_ready = np.append(
        min(max(round(known.get("ready", stack.initial_units)), 0), stack.units), ready[:-1]
    )
    audit.equal("has a part of a unit standing by", ready, np.maximum(ready.round(), on))
    audit.equal("misstates its starts", starts, (starts.round() if stack.start_time else starts).clip(0))
    audit.cost += audit.inputs.of(stack.start_price) * starts
    lost, starting, finishing = 0 * on, 0 * on, starts
    if stack.start_time < audit.timeline.step:
        audit.at_most(
            "starts a unit that is not cold, or does not run", starts, np.minimum(stack.units - was_ready, on)
        )
        lost = starts * (in_hours(stack.start_time) / audit.hours).clip(max=1)
    else:
        now, hours = audit.timeline.elapsed_hours[:-1], in_hours(stack.start_time)
        begun = np.append(0, starts.cumsum())
        over = begun[np.searchsorted(now + hours - 1e-9, now, "right")]
        starting, spare = begun[1:] - over, stack.units - was_ready[0]
        for key in sorted(
            key for key in known if key.startswith(STARTING) and key[len(STARTING) :].isdigit()
        ):
            count = min(max(round(known[key]), 0), spare)
            is_over = 60 * now > int(key[len(STARTING) :]) - 1e-6
            starting, over, spare = starting + count * ~is_over, over + count * is_over, spare - count
        finishing = np.diff(over, prepend=0)
        audit.equal("misstates the units that are starting", audit.column("starting"), starting)
    audit.at_most("runs or stands by without a start", ready, was_ready + finishing)
    audit.at_most("uses more units than it has", ready + starting, stack.units)
    return on - lost, ready + starting
