"""The table of cost-to-go that comes with a plan, and the file that holds it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

FORMAT = 1
_NAMES = ("grid", "charge", "batteries", "tanks")


def _between(table: np.ndarray, points: np.ndarray, at: float) -> np.ndarray:
    """Interpolates along the first axis, and holds the end values."""
    place = float(np.interp(at, points, np.arange(len(points))))
    below = int(place)
    return table[below] + (place - below) * (table[min(below + 1, len(points) - 1)] - table[below])


@dataclass(frozen=True, eq=False)
class CostToGo:
    """The expected cost from each step's end on, by the state that the step leaves.

    `values` has the axes step, forecast error, import limit, energy in `tanks` and energy in `batteries`.
    Stored energy is that of all of them together, above their floors. The import limit is the one under the
    demand charge `charge` of the grid `grid`. With no such charge both are empty, and the limit is infinite.

    The forecast error is the net load less `expected_kw`, smoothed: z' = z + smoothing x (error - z).
    """

    grid: str
    charge: str
    batteries: tuple[str, ...]
    tanks: tuple[str, ...]
    values: np.ndarray
    errors_kw: np.ndarray  # by step
    limits_kw: np.ndarray  # by step
    tank_kwh: np.ndarray
    battery_kwh: np.ndarray
    expected_kw: np.ndarray
    smoothing: np.ndarray
    scheduled_kw: np.ndarray  # the draw of all that follows the plan, on top of the net load

    def after(self, step: int, error_kw: float) -> np.ndarray:
        """The cost-to-go by import limit, energy in the tanks and energy in the batteries."""
        return _between(self.values[step], self.errors_kw[step], error_kw)

    def under(self, step: int, error_kw: float, limit_kw: float) -> np.ndarray:
        """The cost-to-go under one import limit, by energy in the tanks and in the batteries."""
        values = self.after(step, error_kw)
        return _between(values, self.limits_kw[step], limit_kw) if self.charge else values[0]

    def battery_values(self, values: np.ndarray, tank_kwh: float) -> np.ndarray:
        """What a kWh is worth between each two points of `battery_kwh`, in a table from `under`."""
        return np.asarray(-np.diff(_between(values, self.tank_kwh, tank_kwh)) / np.diff(self.battery_kwh))

    def tank_values(self, values: np.ndarray, battery_kwh: float) -> np.ndarray:
        """What a kWh is worth between each two points of `tank_kwh`, in a table from `under`."""
        return np.asarray(
            -np.diff(_between(values.T, self.battery_kwh, battery_kwh)) / np.diff(self.tank_kwh)
        )

    def by_limit(self, step: int, error_kw: float, tank_kwh: float, battery_kwh: float) -> np.ndarray:
        """The cost-to-go at each of the step's `limits_kw`."""
        values = _between(self.after(step, error_kw).T, self.battery_kwh, battery_kwh)
        return _between(values, self.tank_kwh, tank_kwh)


_ARRAYS = tuple(field.name for field in fields(CostToGo) if field.name not in _NAMES)


def to_bytes(tables: Sequence[CostToGo]) -> bytes:
    """A safetensors file. Values are kept as differences along the last axis, which fit single precision."""
    from safetensors.numpy import save

    arrays: dict[str, np.ndarray] = {}
    for index, table in enumerate(tables):
        arrays |= {f"{index}.{key}": np.ascontiguousarray(getattr(table, key), float) for key in _ARRAYS}
        arrays[f"{index}.values"] = np.ascontiguousarray(np.diff(table.values, prepend=0), np.float32)
    names = [{key: getattr(table, key) for key in _NAMES} for table in tables]
    return bytes(save(arrays, {"morrow": json.dumps({"format": FORMAT, "tables": names})}))


def from_bytes(content: bytes) -> list[CostToGo]:
    """The tables of a file from `to_bytes`. Raises ValueError for any other file."""
    from safetensors import SafetensorError
    from safetensors.numpy import load

    try:
        arrays, header = load(content), json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
        manifest = json.loads(header["__metadata__"]["morrow"])
        if manifest["format"] != FORMAT:
            raise ValueError(f"its cost-to-go is in format {manifest['format']}, from a newer release")
        tables = []
        for index, names in enumerate(manifest["tables"]):
            own = {key: arrays[f"{index}.{key}"] for key in _ARRAYS}
            own["values"] = np.cumsum(own["values"], -1, float)
            stores = (tuple(names[key]) for key in ("batteries", "tanks"))
            tables.append(CostToGo(names["grid"], names["charge"], next(stores), next(stores), **own))
    except (SafetensorError, KeyError, TypeError) as error:
        raise ValueError(f"its cost-to-go is damaged: {error}") from error
    if not all(np.isfinite(table.values).all() for table in tables):
        raise ValueError("its cost-to-go is damaged")
    return tables
