"""Peak shaving with foresight: how low storage can hold the import, and how low it pays to hold it."""

from collections.abc import Sequence

import numpy as np

from scheduling.core.billing_state import DemandState
from scheduling.core.inputs import Inputs
from scheduling.plans.plant import Assets, electric_load_kw, renewable_kw
from scheduling.tariffs.charges import DemandCharge
from scheduling.tariffs.demand_cost import DemandCost
from scheduling.value.equivalent import EquivalentPlant, EquivalentStorage

_HALVINGS = 14
_LIMITS_TRIED = 33
_REFILLING_KW = 1e6  # outside a charge's window, storage may fill as fast as it likes


def _as_one(stores: Sequence[EquivalentStorage]) -> tuple[float, float, float]:
    """The kWh and the kW that they can deliver together, and the round trip of the first."""
    return (
        sum(store.capacity_kwh * store.physics.discharge_efficiency for store in stores),
        sum(store.discharge_kw for store in stores),
        stores[0].physics.round_trip,
    )


def least_limit_kw(
    stores: Sequence[EquivalentStorage], net_kw: np.ndarray, hours: np.ndarray, counts: np.ndarray
) -> float:
    """The lowest import limit that full stores can hold, in the steps in which import `counts`."""
    capacity_kwh, discharge_kw, round_trip = _as_one(stores)
    net_kw = np.where(counts, net_kw.clip(-_REFILLING_KW), -_REFILLING_KW)

    def holds(limit_kw: float) -> bool:
        drawn_kwh = np.cumsum(np.where(net_kw > limit_kw, 1, round_trip) * (net_kw - limit_kw) * hours)
        room_kwh = drawn_kwh - np.minimum.accumulate(drawn_kwh).clip(max=0)
        return bool(room_kwh.max() <= capacity_kwh * (1 + 1e-9))

    high_kw = float(net_kw.max())
    low_kw = max(high_kw - discharge_kw, 0)
    for _ in range(0 if high_kw <= low_kw or holds(low_kw) else _HALVINGS):
        middle = (low_kw + high_kw) / 2
        low_kw, high_kw = (low_kw, middle) if holds(middle) else (middle, high_kw)
    return low_kw


def paying_peak_kw(assets: Assets, inputs: Inputs, charge: DemandCharge, counts: np.ndarray) -> float:
    """The peak below which running generators or shedding load costs more than the charge that it saves.

    It is that of the steps in which import `counts`, from full stores, with the cheapest backup used first.
    """
    plant = EquivalentPlant.of(assets, inputs)
    within = slice(int(counts.argmax()), len(counts) - int(counts[::-1].argmax()))
    stores, hours, counts = (plant.battery, plant.tank), inputs.timeline.hours[within], counts[within]
    bare_kw = (electric_load_kw(assets, inputs) - renewable_kw(assets, inputs))[within]
    offers = [offer for _, offer in plant.offers(inputs)]
    backups = sorted(
        (
            (float(o.full_load_price.mean()), o.most_kw[within].clip(max=_REFILLING_KW))
            for o in offers
            if o.is_backup
        ),
        key=lambda backup: backup[0],
    )
    # A row for no backup, then one more for each: what it takes off the lack is what it must give.
    nets_kw = bare_kw - np.cumsum([0 * bare_kw, *(kw for _, kw in backups)], axis=0)
    least_kw = least_limit_kw(stores, nets_kw[-1], hours, counts)
    if not backups:
        return least_kw
    limits_kw = np.linspace(least_kw, least_limit_kw(stores, bare_kw, hours, counts), _LIMITS_TRIED)
    given_kwh = -np.diff(_lack_kwh(stores, nets_kw - _REFILLING_KW * ~counts, hours, limits_kw), axis=0)
    import_price = min(offer.price.mean() for offer in offers if offer.role == "market")
    extras = (np.array([price for price, _ in backups]) - import_price).clip(0)
    cost = DemandCost(charge, DemandState(at=str(inputs.timeline.wall[0])))
    return float(limits_kw[np.argmin(cost(limits_kw) / charge.mean_of_days + extras @ given_kwh)])


def _lack_kwh(
    stores: Sequence[EquivalentStorage], nets_kw: np.ndarray, hours: np.ndarray, limits_kw: np.ndarray
) -> np.ndarray:
    """For each row of `nets_kw` and each limit, the energy above the limit that the stores cannot give."""
    capacity_kwh, discharge_kw, round_trip = _as_one(stores)
    lack_kwh = np.zeros((len(nets_kw), len(limits_kw)))
    level_kwh = lack_kwh + capacity_kwh
    for net_kw, step_hours in zip(nets_kw.T, hours, strict=True):
        over_kwh = (net_kw[:, None] - limits_kw) * step_hours
        given_kwh = np.minimum(over_kwh, np.minimum(level_kwh, discharge_kw * step_hours))
        lack_kwh += over_kwh - given_kwh
        level_kwh = np.minimum(level_kwh - np.maximum(given_kwh, given_kwh * round_trip), capacity_kwh)
    return lack_kwh
