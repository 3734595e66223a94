"""The plant as dynamic programming sees it: one electric bus, one battery and one hydrogen tank.

Each stands for all of its kind together. Whatever is neither these nor a plain supply follows the plan.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scheduling.assets.base import HYDROGEN, is_electric
from scheduling.assets.capabilities import having
from scheduling.assets.roles import Curtailable, StationaryStorage
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import BranchSpec, Dispatchable, StorageSpec
from scheduling.physics.storage import ChargeTaper, StoragePhysics
from scheduling.plans.plant import Assets, conversions, dispatchables, stationary_storage


@dataclass(frozen=True, eq=False)
class EquivalentStorage:
    """Several stores as one. Energy is counted above their floors, and power at the electric bus."""

    members: Mapping[str, StorageSpec]
    physics: StoragePhysics
    charge_kw: float = 0.0
    discharge_kw: float = 0.0
    degradation_price: float = 0.0
    surplus_only: bool = False  # whether it charges from nothing but spare wind and sun
    load_only: bool = False  # whether it discharges into nothing but the site's own load
    taper: ChargeTaper | None = None

    @classmethod
    def of(cls, members: Mapping[str, StorageSpec], inputs: Inputs) -> "EquivalentStorage":
        """Ratings add up. Efficiencies and degradation prices are means, weighted by capacity."""
        specs = list(members.values())
        if not specs:
            return cls({}, StoragePhysics())
        sizes = [spec.capacity_kwh - spec.floor_kwh for spec in specs]
        means = np.average(
            [
                (p.charge_efficiency, p.discharge_efficiency, p.loss_per_hour, price.mean())
                for p, price in ((spec.physics, inputs.of(spec.degradation_price)) for spec in specs)
            ],
            axis=0,
            weights=sizes,
        ).tolist()
        ratings_kw = [(max(s.rated_charge_kw, s.charge_kw[0]), s.discharge_kw[0]) for s in specs]
        charge_kw, discharge_kw = np.sum(ratings_kw, 0).tolist()
        taper = specs[0].taper if len(specs) == 1 else None  # of several, another may still have room
        taper = taper and taper._replace(empty_kw=taper.most_kw(specs[0].floor_kwh, 0))
        return cls(members, StoragePhysics(*means[:3]), charge_kw, discharge_kw, means[3], taper=taper)

    def behind(self, inward: list[BranchSpec], outward: list[BranchSpec]) -> "EquivalentStorage":
        """This storage as the electric bus sees it, through the converters to and from its own bus."""
        gain_in, gain_out = (max(float(way.gain.mean()) for way in ways) for ways in (inward, outward))
        own = self.physics
        return replace(
            self,
            physics=replace(
                own,
                charge_efficiency=own.charge_efficiency * gain_in,
                discharge_efficiency=own.discharge_efficiency * gain_out,
            ),
            charge_kw=min(self.charge_kw / gain_in, sum(float(way.most_kw.mean()) for way in inward)),
            discharge_kw=gain_out * min(self.discharge_kw, sum(float(way.most_kw.mean()) for way in outward)),
            taper=self.taper and ChargeTaper(*(figure / gain_in for figure in self.taper)),
            degradation_price=self.degradation_price / gain_out,
            surplus_only=self.surplus_only or all(way.green_only for way in inward),
        )

    @property
    def capacity_kwh(self) -> float:
        """The usable capacity, from the members' floors to full."""
        return sum(spec.capacity_kwh - spec.floor_kwh for spec in self.members.values())

    def energy_kwh(self, levels_kwh: Mapping[str, float]) -> float:
        """The energy above the members' floors, given each one's stored energy."""
        return sum(max(levels_kwh[name] - spec.floor_kwh, 0) for name, spec in self.members.items())

    def levels_kwh(self, name: str, energy_kwh: Any) -> Any:
        """One member's stored energy, when all are equally full and hold `energy_kwh` together."""
        spec = self.members[name]
        return spec.floor_kwh + energy_kwh * (spec.capacity_kwh - spec.floor_kwh) / self.capacity_kwh


@dataclass(frozen=True, eq=False)
class EquivalentPlant:
    """The plant with its storage combined. `tank_links` names the tank's electrolysers and fuel cells."""

    assets: Assets
    battery: EquivalentStorage
    tank: EquivalentStorage
    tank_links: frozenset[str]

    @classmethod
    def of(cls, assets: Assets, inputs: Inputs) -> "EquivalentPlant":
        """Hydrogen counts only where all of it is made from electricity and turned back into that."""
        stores = stationary_storage(assets, inputs, PlantState())
        stores = {name: spec for name, spec in stores.items() if spec.capacity_kwh > spec.floor_kwh}
        branches = conversions(assets, inputs)

        def seen(storage: EquivalentStorage, bus: str) -> EquivalentStorage | None:
            inward = [way for _, way in branches if way.sink == bus and is_electric(way.source)]
            outward = [way for _, way in branches if way.source == bus and is_electric(way.sink)]
            return storage.behind(inward, outward) if inward and outward else None

        batteries = {name: spec for name, spec in stores.items() if is_electric(spec.bus)}
        battery = EquivalentStorage.of(batteries, inputs)
        if batteries:
            surplus_only, load_only = np.all(
                [having(StationaryStorage, assets)[n].barred_grid_flows for n in batteries], 0
            ).tolist()
            battery = replace(battery, surplus_only=surplus_only, load_only=load_only)
        buses = {spec.bus for spec in batteries.values()}
        if len(buses) == 1 and not any(
            a.bus in buses and (a.consumes or isinstance(a, Curtailable)) for a in assets.values()
        ):
            battery = seen(battery, *buses) or battery

        tanks = {name: spec for name, spec in stores.items() if spec.bus == HYDROGEN}
        others = (asset for name, asset in assets.items() if name not in tanks and asset.units)
        is_closed = tanks and not any(asset.bus == HYDROGEN for asset in others)
        if not is_closed or (tank := seen(EquivalentStorage.of(tanks, inputs), HYDROGEN)) is None:
            return cls(assets, battery, EquivalentStorage.of({}, inputs), frozenset())
        links = frozenset(name for name, way in branches if HYDROGEN in (way.source, way.sink))
        return cls(assets, battery, tank, links)

    def charge_limit_kw(self, inputs: Inputs) -> np.ndarray:
        """The battery's limit by time at each step. It is infinite where only the rating applies."""
        members = {name: self.assets[name] for name in self.battery.members}
        specs = stationary_storage(members, inputs, PlantState()).values()
        limits_kw = sum((spec.charge_kw for spec in specs), inputs.of(0))
        is_limited = limits_kw < sum(spec.rated_charge_kw for spec in specs)
        return np.where(is_limited, limits_kw, np.inf)

    def offers(self, inputs: Inputs) -> list[tuple[str, Dispatchable]]:
        """The dispatchable sources and sinks of electricity, each with the name of its asset."""
        every = dispatchables(self.assets, inputs)
        return [(name, offer) for name, offer in every if is_electric(offer.bus) and offer.units]


def is_scheduled(offer: Dispatchable) -> bool:
    """Whether a generator's output rests on more than its price: on its heat, or on a limited fuel supply."""
    return bool(offer.heat_ratio) or bool(np.isfinite(offer.fuel_limit_kw).any())
