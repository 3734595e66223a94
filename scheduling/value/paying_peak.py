"""The peak below which running generators or shedding load costs more than the charge that it saves."""

from collections.abc import Iterator

import numpy as np

from scheduling.assets import Generator, Grid, Load
from scheduling.assets.base import is_electric
from scheduling.core.billing_state import DemandState
from scheduling.core.inputs import Inputs
from scheduling.plans.plant import Assets, electric_load_kw, renewable_kw
from scheduling.tariffs.charges import DemandCharge
from scheduling.tariffs.demand_cost import DemandCost
from scheduling.value.peak import Buffer, net_import_kw

_CAPS_TRIED = 33
_REFILLING_KW = 1e6  # outside a charge's window, stores may fill as fast as they like


def paying_peak_kw(
    assets: Assets, inputs: Inputs, charge: DemandCharge | None = None, counts: np.ndarray | None = None
) -> float:
    """For the steps in which import `counts`, from full stores, with the cheapest backup used first.

    By default that is the month that `inputs` begin in, under the first demand charge.
    """
    counts = inputs.timeline.months == inputs.timeline.months[0] if counts is None else counts
    within = slice(int(counts.argmax()), len(counts) - int(counts[::-1].argmax()))
    buffer, hours = Buffer.of(assets), inputs.timeline.hours[within]
    free_kw = np.where(counts, 0, _REFILLING_KW)
    net_kw = (net_import_kw(assets, inputs) - free_kw)[within]
    least_kw = buffer.least_cap_kw(net_kw, hours, buffer.capacity_kwh)
    grid = next((a for a in assets.values() if isinstance(a, Grid) and a.has_demand_charge), None)
    backups = sorted(_backups(assets, inputs), key=lambda backup: backup[0])
    if grid is None or not backups:
        return least_kw
    charge = charge or grid.tariff.demand_charges[0]
    cost = DemandCost(charge, DemandState(at=str(inputs.timeline.wall[0])))
    bare_kw = (electric_load_kw(assets, inputs) - renewable_kw(assets, inputs) - free_kw)[within]
    caps_kw = np.linspace(least_kw, buffer.least_cap_kw(bare_kw, hours, buffer.capacity_kwh), _CAPS_TRIED)
    # A row for no backup, then one more for each: what it takes off the lack is what it must give.
    nets_kw = bare_kw - np.cumsum([0 * bare_kw, *(kw[within] for _, kw in backups)], axis=0)
    given_kwh = -np.diff(_lack_kwh(buffer, nets_kw, hours, caps_kw), axis=0)
    extras = (np.array([price for price, _ in backups]) - grid.tariff.import_price(inputs).mean()).clip(0)
    return float(caps_kw[np.argmin(cost(caps_kw) / charge.mean_of_days + extras @ given_kwh)])


def _backups(assets: Assets, inputs: Inputs) -> Iterator[tuple[float, np.ndarray]]:
    """The mean price of a kWh from each, and its most power at each step."""
    for asset in (asset for asset in assets.values() if is_electric(asset.bus)):
        if isinstance(asset, Generator):
            price, running_price = inputs.of(asset.price), inputs.of(asset.running_price)
            if fuel := asset.fuel:
                price = price + inputs.of(fuel.price) * fuel.per_kwh
                running_price = running_price + inputs.of(fuel.price) * asset.idle_fuel
            price = price + running_price / (asset.rated_kw or np.inf)
            yield float(price.mean()), np.full(len(price), min(asset.total(asset.rated_kw), 1e12))
        elif isinstance(asset, Load) and asset.shed:
            yield float(inputs.of(asset.shed.price).mean()), asset.sheddable_kw(inputs)


def _lack_kwh(buffer: Buffer, nets_kw: np.ndarray, hours: np.ndarray, caps_kw: np.ndarray) -> np.ndarray:
    """For each row of `nets_kw` and each cap, the energy above the cap that the stores cannot give."""
    lack_kwh = np.zeros((len(nets_kw), len(caps_kw)))
    level_kwh = lack_kwh + buffer.capacity_kwh
    for net_kw, step_hours in zip(nets_kw.T, hours, strict=True):
        over_kwh = (net_kw[:, None] - caps_kw) * step_hours
        given_kwh = np.minimum(over_kwh, np.minimum(level_kwh, buffer.discharge_kw * step_hours))
        lack_kwh += over_kwh - given_kwh
        drawn_kwh = np.maximum(given_kwh, given_kwh * buffer.round_trip)
        level_kwh = np.minimum(level_kwh - drawn_kwh, buffer.capacity_kwh)
    return lack_kwh
