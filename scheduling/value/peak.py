"""Quick sums on how low the stores can hold the import, with all of them taken as one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scheduling.assets import Battery, Generator, Load, Store
from scheduling.assets.base import HYDROGEN, is_electric
from scheduling.assets.fuel_cell import FuelCell
from scheduling.core.inputs import Inputs
from scheduling.plans.plant import Assets, electric_load_kw, renewable_kw


def net_import_kw(assets: Assets, inputs: Inputs) -> np.ndarray:
    """What the grid and the stores must give with all generators flat out and all that may be shed, shed."""
    net_kw = electric_load_kw(assets, inputs) - renewable_kw(assets, inputs)
    for asset in assets.values():
        if isinstance(asset, Generator) and is_electric(asset.bus):
            net_kw = (net_kw - asset.total(asset.rated_kw)).clip(-1e12)
        elif isinstance(asset, Load) and is_electric(asset.bus):
            net_kw = net_kw - asset.sheddable_kw(inputs)
    return np.asarray(net_kw)


def least_that_holds(holds: Callable[[float], bool], low_kw: float, high_kw: float) -> float:
    """The lowest cap from `low_kw` up that `holds`, given that `high_kw` does."""
    if high_kw <= low_kw or holds(low_kw):
        return low_kw
    for _ in range(14):
        middle = (low_kw + high_kw) / 2
        low_kw, high_kw = (low_kw, middle) if holds(middle) else (middle, high_kw)
    return low_kw


@dataclass(frozen=True)
class Buffer:
    """Batteries and hydrogen tanks, counted in the electricity that they can deliver."""

    yields: dict[str, float]  # of each store: kWh delivered for a kWh held
    floors_kwh: dict[str, float]
    battery_tops_kwh: dict[str, float]
    capacity_kwh: float
    discharge_kw: float
    round_trip: float

    @classmethod
    def of(cls, assets: Assets) -> "Buffer":
        """The buffer that a plant has."""
        batteries = {name: asset for name, asset in assets.items() if isinstance(asset, Battery)}
        cells = [asset for asset in assets.values() if isinstance(asset, FuelCell)]
        tanks = {n: a for n, a in assets.items() if isinstance(a, Store) and a.bus == HYDROGEN and cells}
        stores: dict[str, Store] = {**tanks, **batteries}
        burn = max((cell.efficiency for cell in cells), default=0)
        yields = {name: a.discharge_efficiency * (burn if name in tanks else 1) for name, a in stores.items()}
        return cls(
            yields,
            {name: store.units * store.min_kwh for name, store in stores.items()},
            {name: battery.units * battery.capacity_kwh for name, battery in batteries.items()},
            sum(
                yields[name] * store.units * (store.capacity_kwh - store.min_kwh)
                for name, store in stores.items()
            ),
            sum(a.total(a.discharge_kw) for a in batteries.values())
            + sum(a.total(a.rated_kw) for a in cells),
            max((a.charge_efficiency * a.discharge_efficiency for a in batteries.values()), default=1),
        )

    def energy_kwh(self, levels_kwh: Mapping[str, float]) -> float:
        """What stores at these levels can deliver."""
        return sum(
            share * max(levels_kwh[name] - self.floors_kwh[name], 0) for name, share in self.yields.items()
        )

    def share_out(self, energy_kwh: Any, levels_kwh: Mapping[str, Any]) -> dict[str, Any]:
        """The level that each store must keep for all to deliver `energy_kwh`. Takes numbers or arrays.

        Hydrogen that is there anyway counts first, since batteries earn their keep by cycling.
        """
        kept = {}
        for name, share in self.yields.items():
            floor, top = self.floors_kwh[name], self.battery_tops_kwh.get(name, levels_kwh[name])
            kept[name] = np.clip(floor + energy_kwh / share, floor, np.maximum(top, floor))
            energy_kwh = energy_kwh - (kept[name] - floor) * share
        return kept

    def _drawn_kwh(self, net_kw: np.ndarray, hours: np.ndarray, cap_kw: float | np.ndarray) -> np.ndarray:
        return np.asarray(
            np.cumsum(np.where(net_kw > cap_kw, 1, self.round_trip) * (net_kw - cap_kw) * hours)
        )

    def _room_kwh(
        self, net_kw: np.ndarray, hours: np.ndarray, energy_kwh: float, cap_kw: float
    ) -> np.ndarray:
        """How far the stores are from full at each step's end."""
        drawn = self._drawn_kwh(net_kw, hours, cap_kw)
        return np.asarray(drawn - np.minimum.accumulate(drawn).clip(max=energy_kwh - self.capacity_kwh))

    def can_wait(self, net_kw: np.ndarray, hours: np.ndarray, energy_kwh: float, cap_kw: float) -> bool:
        """Whether nothing is lost by keeping to the cap in the first step.

        Importing more now only adds energy. That is no help against a later lack of power, nor against
        anything that comes after the stores are full again.
        """
        most_kw = cap_kw + self.discharge_kw
        room_kwh = self._room_kwh(net_kw.clip(max=most_kw), hours, energy_kwh, cap_kw)
        until_full = np.logical_and.accumulate(room_kwh > 1e-6)
        return bool(net_kw[0] <= most_kw and room_kwh[until_full].max(initial=0) <= self.capacity_kwh + 1e-6)

    def least_cap_kw(
        self, net_kw: np.ndarray, hours: np.ndarray, energy_kwh: float, low_kw: float = 0
    ) -> float:
        """The lowest cap, from `low_kw` up, that can be held from a start with `energy_kwh`."""

        def holds(cap_kw: float) -> bool:
            return bool(self._room_kwh(net_kw, hours, energy_kwh, cap_kw).max() <= self.capacity_kwh + 1e-6)

        high_kw = float(net_kw.max())
        return least_that_holds(holds, max(high_kw - self.discharge_kw, low_kw), high_kw)

    def reserve_kwh(self, net_kw: np.ndarray, hours: np.ndarray, cap_kw: np.ndarray) -> np.ndarray:
        """What must be in store at each step's end to hold the cap through all later steps."""
        drawn = self._drawn_kwh(net_kw, hours, cap_kw)
        return np.asarray((np.maximum.accumulate(drawn[::-1])[::-1] - drawn).clip(max=self.capacity_kwh))

    def less_refill(
        self, needed_kwh: np.ndarray, net_kw: np.ndarray, hours: np.ndarray, cap_kw: Any, within_hours: float
    ) -> np.ndarray:
        """At each step's end, no more than what grows under the cap to the need of `within_hours` later."""
        drawn, ends = self._drawn_kwh(net_kw, hours, cap_kw), np.cumsum(hours)
        later = np.searchsorted(ends, ends + within_hours - 1e-6).clip(max=len(ends) - 1)
        return np.asarray(np.clip(needed_kwh[later] + drawn[later] - drawn, 0, needed_kwh))

    def deepest_draw(self, net_kw: np.ndarray, hours: np.ndarray, cap_kw: Any) -> tuple[float, float]:
        """The most that holding the cap takes out of full stores, in kWh, and over how many hours."""
        drawn = np.append(0, self._drawn_kwh(net_kw, hours, cap_kw))
        depths = (drawn - np.minimum.accumulate(drawn)).clip(max=self.capacity_kwh)
        end = int(depths.argmax())
        return float(depths[end]), float(hours[drawn[: end + 1].argmin() : end].sum())
