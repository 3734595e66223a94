"""Finds, from the grid's meter, a vehicle or an appliance that does not draw what it was told to."""

from pipelines.operations.realtime.control import Advice
from pipelines.operations.realtime.readings import Observation
from scheduling.core.inputs import Inputs
from scheduling.plans.plant import Assets, net_load_kw


def missing_draw_kw(
    assets: Assets, advice: Advice, before: Inputs, observation: Observation, last_kw: float
) -> float:
    """The import that was expected less the metered one, between 0 and the commanded draws.

    `advice` was given on the readings `before`, and already allowed for `last_kw` of missing draw.
    """
    if len(observation.imports_kw) != 1:
        return 0.0
    powers_kw = {name: point.power_kw or 0.0 for name, point in advice.points.items()}
    draws_kw = sum(
        max(kw if assets[n].consumes else -kw, 0) for n, kw in powers_kw.items() if assets[n].has_deadline
    )
    if not draws_kw or not observation.is_meter_new:
        return min(last_kw, draws_kw)
    ((grid, meter_kw),) = observation.imports_kw.items()
    readings = {name: observation.values.get(name, value) for name, value in before.readings(0).items()}
    now = before.holding(readings, before.timeline)
    rise_kw = float((net_load_kw(assets, now) - net_load_kw(assets, before))[0])
    return min(max(advice.row[f"{grid}.kw"] + last_kw + rise_kw - meter_kw, 0.0), draws_kw)
