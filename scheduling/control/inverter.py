"""What an inverter can follow by itself between two calls of the controller."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from scheduling.formulation.runtime import Band, StorageRuntime

Mode = Literal["follow_load", "hold", "charge", "discharge"]
_FLOWING_KW = 1e-6


@dataclass(frozen=True)
class InverterCommand:
    """For one battery and one step.

    Attributes
    ----------
    mode
        `charge` and `discharge` run at `power_kw`, whatever the load. `follow_load` covers the load down to
        `floor_kwh`, and stores any surplus. `hold` stores any surplus, and covers no load.
    power_kw
        In `follow_load` and `hold`, the most to take from a surplus: 0 where selling it pays better.
    floor_kwh
        The least stored energy, kWh. The battery goes lower only to keep the import limit.
    import_limit_kw
        In every mode, the battery charges less or discharges to keep the import within this.
    value_per_kwh
        What a stored kWh is worth as the step begins.
    """

    mode: Mode
    power_kw: float
    floor_kwh: float
    import_limit_kw: float
    value_per_kwh: float


def inverter_command(
    battery: StorageRuntime,
    bands: Sequence[Band],
    kw: float,
    bought_kw: float,
    prices: tuple[float, float],
    import_limit_kw: float,
) -> InverterCommand:
    """From a step's bands, and from what the merit order made of them.

    `kw` is the battery's supply, and `bought_kw` that of grids and generators. `prices` are those of buying
    and selling a kWh.
    """
    (buying, selling), level = prices, battery.level
    here = next((band for band in bands if band.level_kwh < level), bands[-1])
    value = (here.offer - battery.now["degradation"]) * battery.physics.discharge_efficiency

    def floor_at(price: float) -> float:
        pays = [band.level_kwh for band in bands if band.offer <= price]
        return min(max(min(pays, default=battery.capacity), battery.floor), max(level, battery.floor))

    if min(-kw, bought_kw) > _FLOWING_KW:
        return InverterCommand("charge", -kw, floor_at(buying), import_limit_kw, value)
    if min(kw, -bought_kw) > _FLOWING_KW:
        return InverterCommand("discharge", kw, floor_at(selling), import_limit_kw, value)
    worth_kwh = min((band.level_kwh for band in bands if band.bid < selling), default=battery.capacity)
    most_kw = min(battery.charge_kw, max(-battery.kw_to_reach(min(worth_kwh, battery.capacity)), 0))
    floor_kwh = floor_at(buying)
    covers_load = floor_kwh < level or here.offer <= buying
    return InverterCommand(
        "follow_load" if covers_load else "hold", most_kw, floor_kwh, import_limit_kw, value
    )
