"""Outages: from which start times the critical load is carried, and what the stores must keep for that.

Every start time is simulated at once, by a rule that knows nothing of the future. Wind and sun serve the
critical load first, then generators, then fuel cells, and last batteries. Batteries are recharged by what
is left of wind and sun, and by generators whose fuel has no limit. No store goes below its `min_kwh`.
A generator that fails to start stays off for the whole outage.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from math import comb
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scheduling.assets import Grid
from scheduling.assets.base import HYDROGEN, is_electric
from scheduling.assets.capabilities import having
from scheduling.assets.roles import Curtailable, HasLoad
from scheduling.assets.standby import Standby
from scheduling.core.errors import PlanInputError
from scheduling.core.fields import in_hours
from scheduling.core.profiles import profile_places
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import INNER_BUS, Dispatchable, times_units
from scheduling.plans.plant import conversions, dispatchables, stationary_storage
from scheduling.sizing.heuristics.network import Network, Path, Source
from scheduling.sizing.settings import Outage
from scheduling.sizing.study import NEW, Factors, Study

# By store: the kWh that it must hold at each time of day, and how that changes with each count.
Floors = dict[str, tuple[np.ndarray, np.ndarray]]
_UNNOTICED_KWH = 1e-5
_MOST_FAILURES = 32  # combinations of generators that fail; the least likely of any more are left out
_NUDGE, _DIFFERENCE = 1e-3, 1e-6  # in units: off the kinks at whole numbers, and for a finite difference


class Cases(NamedTuple):
    """Outages to simulate: the step in which each `starts`, and by asset the `units` that work in it."""

    starts: np.ndarray
    units: dict[str, Any]
    probabilities: np.ndarray

    def part(self, chosen: np.ndarray) -> "Cases":
        """The cases at these indices."""
        units = {name: count[chosen] if np.ndim(count) else count for name, count in self.units.items()}
        return Cases(self.starts[chosen], units, self.probabilities[chosen])


@dataclass
class Progress:
    """How each case stands: the `hours` simulated, the critical load `unserved_kwh`, and by store its
    usable energy and the most that it has had to give, net of recharging."""

    hours: np.ndarray
    unserved_kwh: np.ndarray
    usable_kwh: dict[str, np.ndarray]
    needed_kwh: dict[str, np.ndarray]


class OutageSimulator:
    """Simulates the outage of a study for any numbers of units."""

    def __init__(self, study: Study, outage: Outage) -> None:
        self.study, self.outage, inputs = study, outage, study.inputs
        lost = list(having(Grid, study.assets)) if outage.lost is None else outage.lost
        if not lost:
            raise PlanInputError("sizing.outage: the site has no grid to lose. Name the assets in lost.")
        left = {
            n: asset.model_copy(update={"units": 1}) for n, asset in study.assets.items() if n not in lost
        }
        electric = {name: asset for name, asset in left.items() if is_electric(asset.bus)}
        self._loads = {n: (a.bus, a.demand_kw(inputs)) for n, a in having(HasLoad, electric).items()}
        self._standby = {n: a for n, a in electric.items() if isinstance(a, Standby) and a.standby_kw}
        self._renewables = {
            n: (a.bus, a.available_kw(inputs).clip(0)) for n, a in having(Curtailable, electric).items()
        }
        offers = dispatchables(electric, inputs)
        self._generators = {name: offer for name, offer in offers if offer.role in ("generator", "market")}
        curves = {name: getattr(left[name], "fuel", None) for name in self._generators}
        self._fuel_per_kwh = {
            n: curve.per_kwh for n, curve in curves.items() if curve and outage.fuel is not None
        }
        if outage.fuel is not None and not self._fuel_per_kwh:
            raise PlanInputError("sizing.outage.fuel: no generator has a fuel curve. Give one fuel.per_kwh.")
        self._branches = [
            (
                name,
                replace(
                    b,
                    source=b.source.replace(INNER_BUS, f"<{name}>"),
                    sink=b.sink.replace(INNER_BUS, f"<{name}>"),
                ),
            )
            for name, b in conversions(left, inputs)
            if is_electric(b.sink)
        ]
        stores = stationary_storage(left, inputs, PlantState())
        self.stores = {n: spec for n, spec in stores.items() if spec.bus == HYDROGEN}
        self.stores |= {n: spec for n, spec in stores.items() if is_electric(spec.bus)}

    def has_backup(self, counts: np.ndarray) -> bool:
        """Whether a design has anything but wind and sun to carry a load."""
        built = self.study.built(counts)
        return any(built[name].units for name in (*self.stores, *self._generators))

    def cases(self, counts: np.ndarray) -> Cases:
        """Every start time, under each combination of generators that fail. Failures are independent."""
        study, chance = self.study, self.outage.start_failure
        units: dict[str, Any] = {name: asset.units for name, asset in study.assets.items()} | study.named(
            counts
        )
        combinations: list[tuple[float, dict[str, int]]] = [(1.0, {})]
        for name in (n for n, offer in self._generators.items() if chance and offer.role == "generator"):
            count = units[name]
            binomial = [
                comb(count, failed) * chance**failed * (1 - chance) ** (count - failed)
                for failed in range(min(count, _MOST_FAILURES) + 1)
            ]
            joint = [
                (p * q, {**on, name: count - k}) for p, on in combinations for k, q in enumerate(binomial)
            ]
            combinations = sorted(joint, key=lambda pair: -pair[0])[:_MOST_FAILURES]
        steps, chances = len(study.inputs.timeline), np.array([p for p, _ in combinations])
        units |= {n: np.repeat([on[n] for _, on in combinations], steps) for n in combinations[0][1]}
        starts = np.tile(np.arange(steps), len(combinations))
        return Cases(starts, units, np.repeat(chances / chances.sum() / steps, steps))

    def _generator_kw(self, offer: Dispatchable, units: Any, step: np.ndarray) -> np.ndarray:
        def now(value: Any) -> Any:
            return value[step] if np.ndim(value) else value

        in_service = np.maximum(units - now(offer.units_out), 0)
        supplied_kw = np.maximum(now(offer.fuel_limit_kw) - offer.idle_kw * in_service, 0)
        return np.asarray(np.minimum(times_units(offer.unit_kw[step], in_service), supplied_kw))

    def _network(self, units: Mapping[str, Any], step: np.ndarray) -> Network:
        """The critical load of one step of each case, after wind and sun have served what they can."""
        network = Network()
        for name, branch in self._branches:
            room_kw = times_units((branch.most_kw * branch.gain)[step], units[name])
            network.paths.append(Path(branch.source, branch.sink, branch.gain[step], room_kw))
        for name, (bus, kw) in self._loads.items():
            network.demand(bus, self.outage.critical_share * units[name] * kw[step].clip(0))
        for name, asset in self._standby.items():
            network.demand(asset.standby_bus, units[name] * asset.standby_kw + 0.0 * step)
        network.sources += [Source(bus, units[n] * kw[step]) for n, (bus, kw) in self._renewables.items()]
        network.serve()
        return network

    def _burn(
        self, name: str, network: Network, most_kw: np.ndarray, fuel_per_hour: np.ndarray, step: np.ndarray
    ) -> Any:
        """Serves the load from a generator that has `fuel_per_hour`, and returns how much it burns."""
        offer, per_kwh = self._generators[name], self._fuel_per_kwh[name]
        unit_kw = offer.unit_kw[step].clip(1e-9, 1e15)
        # Fuel an hour = per_kwh x (output + idle_kw x units on). So many units can run at their rating:
        fuelled_kw = fuel_per_hour.clip(0) / per_kwh
        whole, rest_kw = np.divmod(fuelled_kw, unit_kw + offer.idle_kw)
        last_kw = np.where(rest_kw - offer.idle_kw >= offer.min_kw, rest_kw - offer.idle_kw, 0)
        kw = network.serve_from(Source(offer.bus, np.minimum(most_kw, whole * unit_kw + last_kw)))
        running = np.ceil(kw / unit_kw - 1e-9)
        return per_kwh * (np.maximum(kw, running * offer.min_kw) + running * offer.idle_kw)

    def run(
        self, cases: Cases, duration: timedelta, factors: Factors, stored_kwh: Mapping[str, np.ndarray] | None
    ) -> Iterator[Progress]:
        """Yields after each step. With no `stored_kwh`, the stores begin full."""
        timeline, zeros = self.study.inputs.timeline, np.zeros(len(cases.starts))
        units = {name: count * factors.get(name, 1.0) for name, count in cases.units.items()}
        most_kwh = {
            n: units[n] * (spec.capacity_kwh - spec.floor_kwh) + zeros for n, spec in self.stores.items()
        }
        usable_kwh = dict(most_kwh)
        if stored_kwh is not None:
            usable_kwh = {n: (stored_kwh[n] - units[n] * s.floor_kwh).clip(0) for n, s in self.stores.items()}
        progress = Progress(zeros, zeros, usable_kwh, dict.fromkeys(self.stores, zeros))
        given_kwh, fuel, step = dict(progress.needed_kwh), zeros + (self.outage.fuel or 0), cases.starts
        while (progress.hours < in_hours(duration) - 1e-9).any():
            hours = np.minimum(timeline.hours[step], in_hours(duration) - progress.hours).clip(1e-12)
            network = self._network(units, step)
            for name, offer in self._generators.items():
                most_kw = self._generator_kw(offer, units[name], step)
                if name in self._fuel_per_kwh:
                    fuel = fuel - hours * self._burn(name, network, most_kw, fuel / hours, step)
                else:
                    network.sources.append(Source(offer.bus, most_kw))
                    network.serve()
            for name, spec in self.stores.items():
                drain, kept_kwh = spec.physics.drain(hours), usable_kwh[name]
                if spec.physics.retained(np.ones(1)) < 1:
                    lost_kwh = (kept_kwh + units[name] * spec.floor_kwh) * (1 - spec.physics.retained(hours))
                    kept_kwh = (kept_kwh - lost_kwh).clip(0)
                most_kw = np.minimum(
                    times_units(spec.discharge_kw[step], cases.units[name]), kept_kwh / drain
                )
                left_kwh = kept_kwh - drain * network.serve_from(Source(spec.bus, most_kw))
                given_kwh[name] = given_kwh[name] + usable_kwh[name] - left_kwh
                progress.needed_kwh[name] = np.maximum(progress.needed_kwh[name], given_kwh[name])
                usable_kwh[name] = left_kwh
            progress.unserved_kwh = progress.unserved_kwh + hours * sum(network.deficits.values())
            for name, spec in ((n, spec) for n, spec in self.stores.items() if spec.bus != HYDROGEN):
                gain, room_kwh = spec.physics.gain(hours), most_kwh[name] - usable_kwh[name]
                # A store that began lower would take more, so that is what `needed_kwh` must count.
                wanted_kw = (most_kwh[name] if stored_kwh is None else room_kwh.clip(0)) / gain
                wanted_kw = np.minimum(wanted_kw, times_units(spec.charge_kw[step], cases.units[name]))
                if spec.taper and stored_kwh is not None:
                    taper = spec.taper._replace(empty_kw=spec.taper.empty_kw * units[name])
                    held_kwh = usable_kwh[name] + units[name] * spec.floor_kwh
                    wanted_kw = np.minimum(wanted_kw, taper.most_kw(held_kwh, gain).clip(0))
                charged_kwh = gain * (wanted_kw - network.draw(spec.bus, wanted_kw))
                given_kwh[name] = given_kwh[name] - charged_kwh
                usable_kwh[name] = usable_kwh[name] + np.minimum(charged_kwh, room_kwh)
            progress.hours, step = progress.hours + hours, (step + 1) % len(timeline)
            yield progress

    def outcome(self, cases: Cases, factors: Factors) -> Progress:
        """How each case ends, from full stores."""
        *_, progress = self.run(cases, self.outage.duration, factors, None)
        return progress

    def survival_curve(self, counts: np.ndarray, table: pd.DataFrame, longest: timedelta) -> pd.Series:
        """The share of start times from which the critical load is carried, by the outage's hours.

        Each outage finds the stores as the year's dispatch, `table`, left them.
        """
        cases, shares = self.cases(counts), {}
        stored_kwh = {name: table[f"{name}.kwh"].to_numpy()[cases.starts - 1] for name in self.stores}
        for progress in self.run(cases, longest, NEW, stored_kwh):
            share = float(cases.probabilities @ (progress.unserved_kwh <= 10 * _UNNOTICED_KWH))
            shares[float(np.median(progress.hours))] = round(share, 9)
            if not share:
                break
        return pd.Series(shares, name="survival").rename_axis("hours")


class Backup:
    """The outage constraint on each design in one year, in a search whose largest design is `most`.

    The cases to be carried are the easiest that make up `outage.survival`, or as many as `most` can carry.
    """

    def __init__(self, simulator: OutageSimulator, factors: Factors, most: np.ndarray) -> None:
        self._simulator, self._factors, self._most = simulator, factors, most
        cases = simulator.cases(most)
        self._largest = simulator.outcome(cases, factors)
        is_carried = self._largest.unserved_kwh <= _UNNOTICED_KWH
        reachable = float(cases.probabilities @ is_carried)
        self.meets_target = reachable >= simulator.outage.survival - 1e-9
        self._share = min(simulator.outage.survival, reachable)
        self._is_hopeless = np.bincount(cases.starts, is_carried) == 0  # by start time

    def requirement(self, counts: np.ndarray) -> tuple[float, np.ndarray, Floors]:
        """The kWh by which a design falls short and its slope by count, or else the stores' floors."""
        simulator, no_slope = self._simulator, np.zeros(len(counts))
        if not self._share:
            return 0.0, no_slope, {}
        cases = simulator.cases(counts)
        ended = self._largest if (counts == self._most).all() else simulator.outcome(cases, self._factors)
        short_kwh = np.where(ended.unserved_kwh > _UNNOTICED_KWH, ended.unserved_kwh, 0)
        needed_kwh = sum(ended.needed_kwh.values(), 0 * short_kwh)
        order = np.lexsort((needed_kwh, short_kwh, self._is_hopeless[cases.starts]))
        carried = order[: np.searchsorted(np.cumsum(cases.probabilities[order]), self._share - 1e-9) + 1]
        if short_kwh[worst := carried[short_kwh[carried].argmax()]]:
            return float(short_kwh[worst]), self._slopes(cases.part(np.array([worst])))[0][0], {}
        # Each store keeps, at each time of day, what the hardest of the outages that begin then would need.
        timeline, floors = simulator.study.inputs.timeline, {}
        places = profile_places(timeline)[cases.starts[carried]]
        for name, spec in simulator.stores.items():
            by_need = np.argsort(-ended.needed_kwh[name][carried], kind="stable")
            times, firsts = np.unique(places[by_need], return_index=True)
            hardest = carried[by_need[firsts]]
            if not (is_needed := ended.needed_kwh[name][hardest] > 0).any():
                continue
            times, hardest = times[is_needed], hardest[is_needed]
            lowest_kwh = spec.floor_kwh * self._factors.get(name, 1.0)
            floors_kwh, slopes = (
                np.zeros(size := timedelta(days=1) // timeline.step),
                np.zeros((size, len(counts))),
            )
            floors_kwh[times] = ended.needed_kwh[name][hardest] + lowest_kwh * cases.units[name]
            is_own = np.array([key == name for key in simulator.study.invests])
            slopes[times] = self._slopes(cases.part(hardest))[1][name] + lowest_kwh * is_own
            floors[name] = floors_kwh, slopes
        return 0.0, no_slope, floors

    def _slopes(self, cases: Cases) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """By case and count: the slope of the unserved energy, and that of each store's need.

        They are finite differences just above the counts, where a kink is unlikely to lie.
        """
        names, size = list(self._simulator.study.invests), len(cases.starts)
        moved = cases.part(np.tile(np.arange(size), len(names) + 1))
        for index, name in enumerate(names):
            is_moved = np.repeat(np.arange(len(names) + 1) == index + 1, size)
            moved.units[name] = moved.units[name] + _NUDGE * (index + 2) ** -0.5 + _DIFFERENCE * is_moved
        ended = self._simulator.outcome(moved, self._factors)

        def slopes(values: np.ndarray) -> np.ndarray:
            return np.asarray((values.reshape(-1, size)[1:] - values[:size]).T / _DIFFERENCE).round(6)

        return slopes(ended.unserved_kwh), {name: slopes(kwh) for name, kwh in ended.needed_kwh.items()}
