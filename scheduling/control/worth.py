"""The prices at which the controller charges and discharges a store."""

import numpy as np

from scheduling.formulation.runtime import Band, StorageRuntime

# Energy is worth this share more below the planned level and less above it, so the plan wins a tie.
PLAN_PREFERENCE = 0.01
# The less is left, the likelier a kWh is needed and the shorter the lull that uses it up. So the premium goes
# with the inverse square of the energy below the reserve, and dies away faster above it.
_RUNGS = 2 ** np.arange(2, -3.5, -0.5)  # the energies at which it changes, as multiples of the reserve
_MIDDLES = _RUNGS / 2**0.25
_PREMIUMS = _MIDDLES ** np.where(_MIDDLES > 1, -4, -2)
# On an island a battery's energy is worth a little more than the fuel it saves when it is nearly empty, and a
# little less when nearly full, which leaves room for the wind: (share of capacity, share of that worth).
_ISLAND_STEPS = ((0.75, 0.925), (0.5, 0.975), (0.25, 1.025), (0.0, 1.075))


def _band(unit: StorageRuntime, level_kwh: float, worth: float) -> Band:
    physics = unit.physics
    return Band(
        level_kwh,
        worth * physics.charge_efficiency,
        worth / physics.discharge_efficiency + unit.now["degradation"],
    )


def planned_bands(unit: StorageRuntime, level_kwh: float, worth: float) -> list[Band]:
    """From full to empty, around the plan's level and its worth of a kWh held."""
    lean = abs(worth) * PLAN_PREFERENCE
    return [_band(unit, level_kwh, worth - lean), _band(unit, 0, worth + lean)]


def island_bands(unit: StorageRuntime, fuel_price: float) -> list[Band]:
    """For a battery that stands in for a generator at `fuel_price` a kWh, whatever the forecast said."""
    saved = (fuel_price - unit.now["degradation"]) * unit.physics.discharge_efficiency
    return [_band(unit, fill * unit.capacity, share * saved) for fill, share in _ISLAND_STEPS]


def premium_ladder(reserve_kwh: float, reserve_price: float) -> tuple[np.ndarray, np.ndarray]:
    """From full to empty: energies in all the stores, and the premium on a kWh down to each."""
    return reserve_kwh * np.append(_RUNGS, 0), reserve_price * np.append(0, _PREMIUMS)


def with_reserve(
    bands: list[Band], levels_kwh: np.ndarray, premiums: np.ndarray, most_bid: float, most_offer: float
) -> list[Band]:
    """Adds the premium that holds down to each level, with prices as far as `most_bid` and `most_offer`."""
    ladder, raised = list(zip(levels_kwh.tolist(), premiums.tolist(), strict=True)), []
    for level_kwh in sorted({band.level_kwh for band in bands} | {kwh for kwh, _ in ladder}, reverse=True):
        band = next((band for band in bands if band.level_kwh <= level_kwh), bands[-1])
        extra = next((price for kwh, price in ladder if kwh <= level_kwh), ladder[-1][1])
        bid, offer = min(band.bid + extra, most_bid), min(band.offer + extra, most_offer)
        raised.append(Band(level_kwh, max(band.bid, bid), max(band.offer, offer)))
    return raised


def held_back(bands: list[Band], least_offer: float) -> list[Band]:
    """The same bands, with nothing given for less than `least_offer`."""
    return [band._replace(offer=max(band.offer, least_offer)) for band in bands]
