"""Set-points: what each piece of equipment is told to do."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np

from scheduling.assets import Converter
from scheduling.assets.base import Asset, is_electric
from scheduling.assets.capabilities import GivesOrders
from scheduling.assets.roles import Curtailable, Demand, GridConnection, StationaryStorage
from scheduling.formulation.descriptions import Order

OWN = "own"  # the mode of equipment that has been handed back
FLOWING_KW = 1e-4
_LEAST_CHANGE = 0.01  # kW or kWh


@lru_cache(maxsize=4)
def iso(seconds: float) -> str:
    """Unix seconds in ISO 8601.

    >>> iso(90.5)
    '1970-01-01T00:01:30+00:00'
    """
    return datetime.fromtimestamp(int(seconds), UTC).isoformat()


@dataclass(frozen=True)
class SetPoint:
    """A command to one asset. `power_kw` has the sign of its column in a schedule.

    A battery also gets `floor_kwh`, which it keeps but for holding the import to `import_limit_kw`, and
    `charge_limit_kw`, the most that it may take from a surplus. None is no limit. In `follow_load` and
    `hold`, its `power_kw` is what that mode comes to at the present readings. `details` has any further
    columns that the equipment must follow, such as how many units are `on`.
    """

    mode: str = OWN
    power_kw: float | None = None
    floor_kwh: float | None = None
    import_limit_kw: float | None = None
    charge_limit_kw: float | None = None
    details: Mapping[str, float] = field(default_factory=dict)

    def numbers(self) -> dict[str, float | None]:
        """Its powers and its floor, by name."""
        return {key: value for key, value in vars(self).items() if key not in ("mode", "details")}

    def is_near(self, other: "SetPoint", deadband: float) -> bool:
        """Whether the mode and the details are the same, and each number within the share `deadband`."""
        pairs = zip(self.numbers().values(), other.numbers().values(), strict=True)
        return (self.mode, self.details) == (other.mode, other.details) and all(
            own is theirs
            if own is None or theirs is None
            else math.isclose(own, theirs, rel_tol=deadband, abs_tol=_LEAST_CHANGE)
            for own, theirs in pairs
        )

    def message(self, time: float, expires: float) -> dict[str, Any]:
        """Return it as JSON, with the `details` among its keys. A hand-back does not expire."""
        times = {"time": iso(time), "expires": None if self.mode == OWN else iso(expires)}
        numbers = {**self.numbers(), **self.details}.items()
        return {"mode": self.mode, **{key: x and round(x, 4) + 0.0 for key, x in numbers}, **times}


HAND_BACK = SetPoint()
SetPoints = Mapping[str, SetPoint]  # by asset; one that is left out runs in its own mode


def has_inverter(asset: Asset) -> bool:
    """Return True for a battery, which is commanded by an inverter's modes."""
    return isinstance(asset, StationaryStorage) and is_electric(asset.bus)


def own_columns(name: str, row: Mapping[str, float]) -> dict[str, float]:
    """One asset's part of a row of a schedule, keyed by column."""
    keys = (key.rpartition(".") for key in row)
    return {key: row[f"{name}.{key}"] for owner, _, key in keys if owner == name}


def _orders(asset: Asset, columns: Mapping[str, float]) -> list[Order]:
    arrays = {key: np.array([value]) for key, value in columns.items()}
    return asset.orders(arrays) if isinstance(asset, GivesOrders) else []


def commanded_assets(
    assets: Mapping[str, Asset], row: Mapping[str, float], curtailed: Collection[str] = ()
) -> list[str]:
    """The assets that take set-points, given any `row` of theirs. `curtailed` names the PV and wind that do.

    The others only balance their buses, as grids, converters and tanks do, or cannot be controlled.
    """

    def is_passive(asset: Asset) -> bool:
        return isinstance(asset, Demand | Curtailable | GridConnection | StationaryStorage | Converter)

    return [
        name
        for name, asset in assets.items()
        if name in curtailed
        or has_inverter(asset)
        or not is_passive(asset)
        or _orders(asset, own_columns(name, row))
    ]


def power_set_point(asset: Asset, columns: Mapping[str, float]) -> SetPoint:
    """The set-point under which any asset but a battery does what its `columns` say."""
    kw = columns["kw"]
    if isinstance(asset, Curtailable):
        mode = "curtail" if columns["available_kw"] - kw > FLOWING_KW else "run"
    elif orders := _orders(asset, columns):
        mode = next(
            (order.verb.replace(" ", "_") for order in orders if order.active[0] > FLOWING_KW), "idle"
        )
    else:
        mode = "run" if abs(kw) > FLOWING_KW else "idle"
    return SetPoint(
        mode, kw, details={key: columns[key] for key in asset.set_point_columns if key in columns}
    )
