"""The prices at which the controller charges and discharges a store."""

from typing import NamedTuple

from scheduling.control.units import Holder

# Energy is worth this share more below the planned level and less above it, so the plan wins a tie.
LOYALTY = 0.01
# A lull may be worse than any that the reserve was set for, so the energy above gets a share of its premium.
_SPARE_SHARE = 0.1
# On an island a battery's energy is worth a little more than the fuel it saves when it is nearly empty, and a
# little less when nearly full, which leaves room for the wind: (share of capacity, share of that worth).
_ISLAND_STEPS = ((0.75, 0.925), (0.5, 0.975), (0.25, 1.025), (0.0, 1.075))


class Band(NamedTuple):
    """Down to `level_kwh`, a store charges at any price below `bid` and discharges at any above `offer`."""

    level_kwh: float
    bid: float
    offer: float


def _band(unit: Holder, level_kwh: float, worth: float) -> Band:
    asset = unit.asset
    return Band(
        level_kwh, worth * asset.charge_efficiency, worth / asset.discharge_efficiency + unit.now["wear"]
    )


def planned_bands(unit: Holder, level_kwh: float, worth: float) -> list[Band]:
    """From full to empty, around the plan's level and its worth of a kWh held."""
    lean = abs(worth) * LOYALTY
    return [_band(unit, level_kwh, worth - lean), _band(unit, 0, worth + lean)]


def island_bands(unit: Holder, fuel_price: float) -> list[Band]:
    """For a battery that stands in for a generator at `fuel_price` a kWh, whatever the forecast said."""
    saved = (fuel_price - unit.now["wear"]) * unit.asset.discharge_efficiency
    return [_band(unit, fill * unit.capacity, share * saved) for fill, share in _ISLAND_STEPS]


def with_reserve(
    bands: list[Band], reserve_kwh: float, premium: float, most_bid: float, most_offer: float
) -> list[Band]:
    """Adds `premium` to the prices below the reserve, as far as `most_bid` and `most_offer`."""

    def raised(band: Band, level_kwh: float, extra: float) -> Band:
        bid, offer = min(band.bid + extra, most_bid), min(band.offer + extra, most_offer)
        return Band(level_kwh, max(band.bid, bid), max(band.offer, offer))

    spare = [raised(band, max(band.level_kwh, reserve_kwh), _SPARE_SHARE * premium) for band in bands]
    return [*spare, raised(bands[-1], 0, premium)]
