"""A year run by rules, for a whole population of designs at once.

Free sources serve the load first; then batteries, hydrogen and heat stores fill the gaps from the surplus;
then paid sources, cheapest first; and what is left is sold. Nothing looks ahead: vehicles charge evenly,
appliances start as early as they may, no load shifts, and ramps and run times are left out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scheduling.assets import (
    Appliance,
    Asset,
    Converter,
    Electrolyser,
    Ev,
    Generator,
    Grid,
    HydrogenMarket,
    Link,
    Load,
    Store,
)
from scheduling.assets.base import HEAT, HYDROGEN, is_electric
from scheduling.core.state import PlantState
from scheduling.core.windows import overlap
from scheduling.sizing.heuristics.network import Network, Path, Source
from scheduling.sizing.study import Study

_CELLS = 250_000  # steps x designs at a time, which keeps the arrays near the processor's cache


def _times(rating: Any, units: Any) -> Any:
    """No rating means no limit, as long as there is a unit."""
    return np.where(units > 0, np.inf if rating is None else rating, 0) * np.maximum(units, 1)


def cyclic_levels(change: np.ndarray, kept: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """The levels of a store that follows `change` as far as its bounds allow, and ends where it began."""

    def walk(level: np.ndarray, levels: np.ndarray | None = None) -> np.ndarray:
        for step, (share, more) in enumerate(zip(kept.tolist(), change, strict=True)):
            level = (level if share == 1 else level * share) + more
            level = np.minimum(np.maximum(level, low), high, out=None if levels is None else levels[step])
        return level

    # The whole span acts on the first level as one shift and one clip, so its fixed point is known outright.
    ends = walk(np.array([low, high], float))
    still_there = np.append(np.cumprod(kept[:0:-1])[::-1], 1)
    drift, lost = still_there @ change, 1 - still_there[0] * kept[0]
    levels = np.empty(change.shape)
    walk(np.clip(drift / max(lost, 1e-12), ends[0], ends[1]), levels)
    return levels


@dataclass(frozen=True, eq=False)
class Simulator:
    """Call it with a row of counts for each design."""

    study: Study

    def __call__(self, designs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each design's annual cost, and its row of the amounts that `Study.limits` bounds."""
        study = self.study
        batches = np.array_split(
            designs, min(-(-len(designs) * len(study.inputs.timeline) // _CELLS), len(designs))
        )
        totals = np.concatenate([_Year(self, batch).run() for batch in batches])
        unserved_cost = totals[:, 1] * study.settings.unserved_price
        return designs @ study.unit_costs + totals[:, 0] + unserved_cost, totals[:, 1:]

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """What one unit of a source offers, or what a whole demand asks as a negative, as a column."""
        study, found = self.study, {}
        timeline = study.inputs.timeline
        for name, asset in study.assets.items():
            if asset.renewable:
                found[name] = asset.available_kw(study.inputs)
            elif isinstance(asset, Load):
                found[name] = -asset.demand_kw(study.inputs)
            elif isinstance(asset, Appliance):
                found[name] = np.zeros(len(timeline))
                for window, _, hours in asset.runs(name, timeline, PlantState()):
                    share = overlap(timeline.elapsed_hours, window.opens, window.opens + hours)
                    found[name] -= asset.power_kw * share
            elif isinstance(asset, Ev):
                sessions = asset.sessions(name, study.inputs, PlantState())
                arrival_kwh = asset.count * asset.arrives_with_kwh * (1 - study.inputs.uncertainty)
                stay_hours = ((asset.depart - asset.arrive) % 1440 or 1440) / 60
                stored_kw = max(sessions.due_kwh.max() - arrival_kwh, 0) / stay_hours
                stored_kw += asset.loss_per_hour * sessions.due_kwh.max()
                found[name] = -sessions.plugged * stored_kw / asset.charge_efficiency
        return {name: kw[:, None] for name, kw in found.items()}


class _Year:
    """One batch's run."""

    def __init__(self, simulator: Simulator, designs: np.ndarray) -> None:
        self.study, self.profiles = simulator.study, simulator.profiles
        self.inputs, self.network = self.study.inputs, Network()
        self.hours = self.inputs.timeline.hours
        self.shape = (len(self.hours), len(designs))
        self.units = {name: np.full(len(designs), asset.units) for name, asset in self.study.assets.items()}
        self.units |= dict(zip(self.study.invests, designs.T, strict=True))
        self.cost, self.missed_kwh, self.emitted_kg = np.zeros((3, len(designs)))

    def _of(self, value: Any) -> np.ndarray:
        return self.inputs.of(value)[:, None]

    def _yearly(self, kw: Any, each: Any = 1.0) -> Any:
        """A year's sum of kWh, each weighed by a number or by a value for its step."""
        weights = self.study.repeats * self.hours * np.ravel(each)
        return weights @ np.broadcast_to(kw, self.shape) if weights.any() else 0.0

    def run(self) -> np.ndarray:
        """For each design: running cost, unserved and missed energy, and emissions."""
        assets, network = self.study.assets, self.network
        prices = {name: price for name, asset in assets.items() if (price := self._price(asset)) is not None}
        free = {
            name: self._generator(name, asset)
            for name, asset in assets.items()
            if isinstance(asset, Generator) and not asset.switches and not prices[name].any()
        }
        network.sources += free.values()  # ahead of wind and sun, for the sake of their heat
        self._lay_out()
        network.serve()
        stores = {name: asset for name, asset in assets.items() if isinstance(asset, Store)}
        for name in sorted(stores, key=lambda name: (stores[name].bus == HEAT, stores[name].bus == HYDROGEN)):
            self._store(name, stores[name])
        network.serve()
        for name in sorted(
            (name for name in prices if name not in free), key=lambda name: prices[name].mean()
        ):
            self._buy(name, assets[name], prices[name])
        for name, asset in assets.items():
            self._sell(name, asset)
            if name in free and isinstance(asset, Generator):
                self._burn(asset, free[name].drawn, prices[name])
        unserved_kwh = self._yearly(sum(network.deficits.values())) + 0 * self.cost
        return np.transpose([self.cost, unserved_kwh, self.missed_kwh, self.emitted_kg])

    def _lay_out(self) -> None:
        network, renewable_kw = self.network, 0.0
        for name, profile in self.profiles.items():
            asset, units = self.study.assets[name], self.units[name]
            if isinstance(asset, Ev):
                rating = None if asset.charge_kw is None else asset.charge_kw * (1 - self.inputs.uncertainty)
                taken = np.minimum(-profile, _times(rating, np.minimum(units, asset.count)))
                self.missed_kwh += self._yearly(-profile - taken, asset.charge_efficiency)
                network.demand(asset.bus, taken)
                continue
            if (profile < 0).any():
                network.demand(asset.bus, (-profile).clip(0) * units)
            if (profile > 0).any():
                network.sources.append(Source(asset.bus, profile.clip(0) * units))
                renewable_kw += network.sources[-1].left * (asset.renewable and is_electric(asset.bus))
        for name, asset in self.study.assets.items():
            if isinstance(asset, Converter):
                room = _times(asset.rated_kw, self.units[name])
                network.paths += [
                    Path(a, b, asset.efficiency, room) for a, b in (asset.between, asset.between[::-1])
                ]
            elif isinstance(asset, Link):
                gain, room = asset.gain(self.inputs)[:, None], _times(asset.rated_kw, self.units[name])
                if isinstance(asset, Electrolyser) and asset.green_only:
                    room = np.minimum(room, renewable_kw)
                network.paths.append(Path(*asset.ends(), gain, room * gain if asset.consumes else room))

    def _store(self, name: str, store: Store) -> None:
        network, units, hours = self.network, self.units[name], self.hours[:, None]
        gain, drain = store.charge_efficiency * hours, hours / store.discharge_efficiency
        wanted = np.minimum(network.wanted(store.bus), _times(store.discharge_kw, units))
        spare = np.minimum(network.available(store.bus), _times(store.charge_kw, units))
        high, kept = store.capacity_kwh * units, (1 - store.loss_per_hour) ** self.hours
        change = np.where(wanted > 1e-9, -wanted * drain, np.minimum(spare * gain, high))
        levels = cyclic_levels(np.broadcast_to(change, self.shape), kept, store.min_kwh * units, high)
        change = levels - np.roll(levels, 1, axis=0) * kept[:, None]
        # Making up for losses at the floor is a demand like any other.
        network.demand(store.bus, network.draw(store.bus, change.clip(0) / gain))
        discharge = (-change).clip(0) / drain
        network.serve_from(Source(store.bus, discharge))
        self.cost += self._yearly(discharge, self._of(store.wear_price))

    def _price(self, asset: Asset) -> np.ndarray | None:
        """What a kWh costs from an asset that supplies on demand."""
        if isinstance(asset, Generator):
            return self._of(asset.price) + (
                self._of(asset.fuel.price) * asset.fuel.per_kwh if asset.fuel else 0
            )
        if isinstance(asset, Grid):
            return asset.import_price(self.inputs)
        if isinstance(asset, HydrogenMarket):
            return asset.terms(asset.buy_price_per_kg, self.inputs)[0]
        return self._of(asset.shed.price) if isinstance(asset, Load) and asset.shed else None

    def _generator(self, name: str, asset: Generator) -> Source:
        most_kw = _times(asset.rated_kw, self.units[name])
        if asset.fuel:
            hourly, daily = asset.fuel_limits(self.inputs)
            fuel = np.minimum(hourly, daily / 24)[:, None] - asset.idle_fuel * self.units[name]
            most_kw = np.minimum(most_kw, fuel.clip(0) / asset.fuel.per_kwh)
        heat = Source(HEAT, 0.0) if asset.heat_ratio else None
        self.network.sources += [heat] if heat else []
        return Source(asset.bus, most_kw, heat=heat, heat_ratio=asset.heat_ratio)

    def _burn(self, asset: Generator, kw: Any, price: np.ndarray) -> None:
        kw, on = np.broadcast_to(kw, self.shape), 0.0
        if asset.switches and asset.rated_kw:
            on = np.ceil(kw / asset.rated_kw - 1e-9)
            kw = np.maximum(kw, on * asset.min_kw)
            starts = (on - np.roll(on, 1, axis=0)).clip(0)
            self.cost += self._yearly(on, self._of(asset.running_price))
            self.cost += self._yearly(starts, self.inputs.of(asset.start_price) / self.hours)
        self.cost += self._yearly(kw, price)
        self.emitted_kg += self._yearly(kw, self._of(asset.emission_kg_per_kwh))
        if asset.fuel:
            self.cost += self._yearly(on * asset.idle_fuel, self._of(asset.fuel.price))
            self.emitted_kg += self._yearly(
                kw * asset.fuel.per_kwh + on * asset.idle_fuel, asset.fuel.emission_kg
            )

    def _buy(self, name: str, asset: Asset, price: np.ndarray) -> None:
        network, inputs, units = self.network, self.inputs, self.units[name]
        if isinstance(asset, Generator):
            self._burn(asset, network.serve_from(self._generator(name, asset)), price)
            return
        if isinstance(asset, Load):
            kw = np.minimum(network.deficits.get(asset.bus, 0.0), asset.sheddable_kw(inputs)[:, None])
            network.demand(asset.bus, -kw)
        elif isinstance(asset, HydrogenMarket):
            most_kw = asset.terms(asset.buy_price_per_kg, inputs)[1]
            kw = network.serve_from(Source(HYDROGEN, _times(most_kw[:, None], units)))
        elif isinstance(asset, Grid):
            kw = network.serve_from(Source(asset.bus, _times(inputs.limit(asset.import_kw)[:, None], units)))
            self.emitted_kg += self._yearly(kw, self._of(asset.emission_kg_per_kwh))
            self.cost += self._yearly(asset.daily_fee, 1 / inputs.timeline.day_hours)
            if asset.peak_price:
                months = np.unique(inputs.timeline.months, return_index=True)[1]
                peaks_kw = np.maximum.reduceat(np.broadcast_to(kw, self.shape), months).sum(0)
                self.cost += asset.peak_price * peaks_kw * self.study.peak_repeats
        self.cost += self._yearly(kw, price)

    def _sell(self, name: str, asset: Asset) -> None:
        if isinstance(asset, Grid):
            price, most_kw = self.inputs.of(asset.sell_price), self.inputs.limit(asset.export_kw)
        elif isinstance(asset, HydrogenMarket):
            price, most_kw = asset.terms(asset.sell_price_per_kg, self.inputs)
        else:
            return
        most_kw = _times(np.where(price > 0, most_kw, 0)[:, None], self.units[name])
        kw = np.minimum(most_kw, np.minimum(self.network.available(asset.bus), 1e12))
        self.cost -= self._yearly(kw - self.network.draw(asset.bus, kw), price)
