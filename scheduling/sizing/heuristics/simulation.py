"""A year run by rules, for a whole population of designs at once.

Free sources serve the load first; then batteries, hydrogen and heat stores fill the gaps from the surplus;
then paid sources, cheapest first; and what is left is sold. Nothing looks ahead: vehicles charge evenly,
appliances start as early as they may, no load shifts, and ramps and run times are left out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scheduling.assets import (
    Asset,
    Grid,
)
from scheduling.assets.base import HYDROGEN, is_electric
from scheduling.assets.capabilities import HasProfile, having
from scheduling.assets.roles import Curtailable, HasLoad, StationaryStorage, Vehicles
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import (
    INNER_BUS,
    BranchSpec,
    Dispatchable,
    Profile,
    StorageSpec,
    times_units,
)
from scheduling.plans.plant import conversions, dispatchables
from scheduling.sizing.heuristics.network import Network, Path, Source
from scheduling.sizing.study import Study

_CELLS = 250_000  # steps x designs at a time, which keeps the arrays near the processor's cache


def _as_columns(spec: Any) -> Any:
    """Reshape a description's arrays to columns, so that they broadcast against a row of designs."""
    arrays = {key: value[:, None] for key, value in vars(spec).items() if isinstance(value, np.ndarray)}
    return replace(spec, **arrays)


class _Unit(NamedTuple):
    """The simplified model of one unit of an asset."""

    profiles: list[Profile]
    dispatchable: list[Dispatchable]
    storage: StorageSpec | None
    branches: list[BranchSpec]

    @classmethod
    def of(cls, name: str, asset: Asset, inputs: Inputs) -> "_Unit":
        one = asset.model_copy(update={"units": 1})
        storage = one.storage(name, inputs, PlantState()) if isinstance(one, StationaryStorage) else None
        profiles = (asset.profile(name, inputs) if isinstance(asset, HasProfile) else None) or []
        return cls(
            [_as_columns(profile) for profile in (profiles if isinstance(profiles, list) else [profiles])],
            [_as_columns(spec) for _, spec in dispatchables({name: one}, inputs)],
            storage and _as_columns(storage),
            [_as_columns(spec) for _, spec in conversions({name: one}, inputs)],
        )


def cyclic_stored_kwh(
    change: np.ndarray,
    kept: np.ndarray,
    low: Any,
    high: Any,
    most_rise: Callable[[int, np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """The energy in a store that follows `change` as far as its bounds allow, and ends where it began.

    `low` may have a row for each step. `most_rise` limits a step's gain by the energy that it begins with.
    """
    lows = np.broadcast_to(low, change.shape)

    def walk(stored_kwh: np.ndarray, energies_kwh: np.ndarray | None = None) -> np.ndarray:
        for step, (share, more) in enumerate(zip(kept.tolist(), change, strict=True)):
            stored_kwh = stored_kwh if share == 1 else stored_kwh * share
            stored_kwh = stored_kwh + (np.minimum(more, most_rise(step, stored_kwh)) if most_rise else more)
            stored_kwh = np.minimum(
                np.maximum(stored_kwh, lows[step]),
                high,
                out=None if energies_kwh is None else energies_kwh[step],
            )
        return stored_kwh

    # The whole span acts on the first energy as one shift and one clip, so its fixed point is known outright.
    ends = walk(np.array([lows[-1], high + 0 * lows[-1]], float))
    still_there = np.append(np.cumprod(kept[:0:-1])[::-1], 1)
    drift, lost = still_there @ change, 1 - still_there[0] * kept[0]
    energies_kwh = np.empty(change.shape)
    walk(np.clip(drift / max(lost, 1e-12), ends[0], ends[1]), energies_kwh)
    return energies_kwh


@dataclass(frozen=True, eq=False)
class Simulator:
    """The rule-based simulation of a study's year. It is called with a row of counts for each design."""

    study: Study

    def __call__(self, designs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each design's annual cost, and its row of the amounts that `Study.limits` bounds."""
        self.validate()
        study = self.study
        batches = np.array_split(
            designs, min(-(-len(designs) * len(study.inputs.timeline) // _CELLS), len(designs))
        )
        totals = np.concatenate([_Year(self, batch).run() for batch in batches])
        unserved_cost = totals[:, 1] * study.settings.unserved_price
        owning = designs @ study.unit_costs + (designs > 0) @ study.fixed_costs
        return owning + totals[:, 0] + unserved_cost, totals[:, 1:]

    @cached_property
    def described(self) -> dict[str, _Unit]:
        """The simplified model of one unit of each asset."""
        return {name: _Unit.of(name, asset, self.study.inputs) for name, asset in self.study.assets.items()}

    @property
    def undescribed(self) -> list[str]:
        """The assets whose kind does not say what it does under rules."""
        return [name for name, unit in self.described.items() if not any(unit)]

    def validate(self) -> None:
        """Raise PlanInputError for any asset that the rules cannot simulate."""
        for name in self.undescribed:
            raise self.study.assets[name].refusal(
                name,
                "has no profile, dispatchable power, storage or branch, so sizing's rules cannot run it",
                "Size by the exact method alone, with no series that is a distribution, or leave it out.",
            )


class _Year:
    """The simulation of one year for a batch of designs."""

    def __init__(self, simulator: Simulator, designs: np.ndarray) -> None:
        self.study, self.described = simulator.study, simulator.described
        self.inputs, self.network = self.study.inputs, Network()
        self.hours = self.inputs.timeline.hours
        self.shape = (len(self.hours), len(designs))
        self.units = {name: np.full(len(designs), asset.units) for name, asset in self.study.assets.items()}
        self.units |= dict(zip(self.study.invests, designs.T, strict=True))
        self.cost, self.missed_kwh, self.emitted_kg = np.zeros((3, len(designs)))
        self.supplied_kw: dict[str, np.ndarray] = {}  # by each asset that is paid, less what is sold to it

    def _yearly(self, kw: Any, each: Any = 1.0) -> Any:
        """A year's sum of kWh, each weighed by a number or by a value for its step."""
        weights = self.study.repeats * self.hours * np.ravel(each)
        return weights @ np.broadcast_to(kw, self.shape) if weights.any() else 0.0

    def _weight(self, name: str) -> float:
        """Return the factor that levelises an asset's running cost, as its prices escalate."""
        return float(self.study.running_weights[self.study.cost_kinds[name]])

    def run(self) -> np.ndarray:
        """For each design: running cost, unserved and missed energy, and emissions."""
        network = self.network
        offers = [
            (name, replace(spec, units=self.units[name]))
            for name, unit in self.described.items()
            for spec in unit.dispatchable
        ]
        free = {
            spec: self._source(spec)
            for _, spec in offers
            if spec.role == "generator" and not spec.committed and not spec.price.any()
        }
        network.sources += free.values()  # ahead of wind and sun, for the sake of their heat
        self._lay_out()
        network.serve()
        stores = [(name, unit.storage) for name, unit in self.described.items() if unit.storage]
        for name, store in sorted(
            stores,
            key=lambda item: (
                item[1].bus != HYDROGEN and not is_electric(item[1].bus),
                item[1].bus == HYDROGEN,
            ),
        ):
            self._store(
                store,
                self.units[name],
                having(StationaryStorage, self.study.assets)[name].floor_kwh(self.inputs),
            )
        network.serve()
        for name, spec in sorted(offers, key=lambda item: item[1].price.mean()):
            if spec.role == "shedding":
                kw = np.minimum(network.deficits.get(spec.bus, 0.0), spec.most_kw)
                network.demand(spec.bus, -kw)
                self._pay(name, spec, kw)
            elif spec.role != "sale" and spec not in free:
                self._pay(name, spec, network.serve_from(self._source(spec)))
        for name, spec in offers:
            if spec.role == "sale":
                self._sell(name, spec)
            elif spec in free:
                self._pay(name, spec, free[spec].drawn)
        for name, kw in self.supplied_kw.items():
            if isinstance(grid := self.study.assets[name], Grid):
                self.cost += self._weight(name) * grid.annual_charges(self.inputs, kw)
        unserved_kwh = self._yearly(sum(network.deficits.values())) + 0 * self.cost
        return np.transpose([self.cost, unserved_kwh, self.missed_kwh, self.emitted_kg])

    def _lay_out(self) -> None:
        network = self.network
        for name, profile in (
            (name, each) for name, unit in self.described.items() for each in unit.profiles
        ):
            asset, units = self.study.assets[name], self.units[name]
            if profile.unit_kw is not None:
                most_kw = times_units(
                    profile.unit_kw, np.minimum(units, asset.count) if isinstance(asset, Vehicles) else units
                )
                taken = np.minimum(-profile.kw, most_kw)
                self.missed_kwh += self._yearly(-profile.kw - taken, profile.efficiency)
                network.demand(profile.bus, taken)
                continue
            if (profile.kw < 0).any():
                network.demand(profile.bus, (-profile.kw).clip(0) * units)
                self.cost -= self._yearly((-profile.kw).clip(0) * units, profile.price)
            if (profile.kw > 0).any():
                is_renewable = isinstance(
                    asset, Curtailable | HasLoad
                )  # a negative load is PV behind its meter
                network.sources.append(
                    Source(profile.bus, profile.kw.clip(0) * units, is_renewable=is_renewable)
                )
        for name, unit in self.described.items():
            for branch in unit.branches:
                room = times_units(branch.most_kw, self.units[name])
                source, sink = (bus.replace(INNER_BUS, f"<{name}>") for bus in (branch.source, branch.sink))
                network.paths.append(
                    Path(source, sink, branch.gain, room * branch.gain, branch.green_only, branch.least_kw)
                )

    def _store(self, store: StorageSpec, units: np.ndarray, floor_kwh: np.ndarray) -> None:
        network, physics, hours = self.network, store.physics, self.hours[:, None]
        gain, drain, kept = physics.gain(hours), physics.drain(hours), physics.retained(self.hours)
        wanted = np.minimum(network.wanted(store.bus), times_units(store.discharge_kw, units))
        spare = np.minimum(network.available(store.bus), times_units(store.charge_kw, units))
        high = store.capacity_kwh * units
        change = np.where(wanted > 1e-9, -wanted * drain, np.minimum(spare * gain, high))
        taper = store.taper and store.taper._replace(empty_kw=store.taper.empty_kw * units)
        energies_kwh = cyclic_stored_kwh(
            np.broadcast_to(change, self.shape),
            kept,
            floor_kwh[:, None] * units,
            high,
            (lambda step, kwh: gain[step] * taper.most_kw(kwh, gain[step])) if taper else None,
        )
        change = energies_kwh - np.roll(energies_kwh, 1, axis=0) * kept[:, None]
        # Making up for losses at the floor is a demand like any other.
        network.demand(store.bus, network.draw(store.bus, change.clip(0) / gain))
        discharge = (-change).clip(0) / drain
        network.serve_from(Source(store.bus, discharge))
        self.cost += self._yearly(discharge, self.inputs.of(store.degradation_price))

    def _source(self, spec: Dispatchable) -> Source:
        heat = Source(spec.heat_bus, 0.0) if spec.heat_ratio else None
        self.network.sources += [heat] if heat else []
        return Source(spec.bus, spec.most_kw, heat=heat, heat_ratio=spec.heat_ratio)

    def _pay(self, name: str, spec: Dispatchable, kw: Any) -> None:
        kw, weight = np.broadcast_to(kw, self.shape), self._weight(name)
        if spec.committed and spec.unit_kw.all():
            on = np.ceil(kw / spec.unit_kw - 1e-9)
            kw = np.maximum(kw, on * spec.min_kw)
            starts = (on - np.roll(on, 1, axis=0)).clip(0)
            self.cost += weight * self._yearly(on, spec.running_price)
            self.cost += weight * self._yearly(starts, np.ravel(spec.start_price) / self.hours)
            self.emitted_kg += self._yearly(on, spec.running_emission_kg)
        self.cost += weight * self._yearly(kw, spec.price)
        self.supplied_kw[name] = kw
        self.emitted_kg += self._yearly(kw, spec.emission_kg_per_kwh)

    def _sell(self, name: str, spec: Dispatchable) -> None:
        most_kw = np.where(spec.price > 0, spec.most_kw, 0)
        kw = np.minimum(most_kw, np.minimum(self.network.available(spec.bus), 1e12))
        kw = kw - self.network.draw(spec.bus, kw)
        self.cost -= self._weight(name) * self._yearly(kw, spec.price)
        self.supplied_kw[name] = np.broadcast_to(self.supplied_kw.get(name, 0.0) - kw, self.shape)
