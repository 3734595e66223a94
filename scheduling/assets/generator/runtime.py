"""A generator as it runs."""

from math import ceil, inf

import numpy as np

from scheduling.assets.generator.parameters import DROPS_FAST, STOPS_EARLY, GeneratorParameters
from scheduling.core.fields import in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.state import GeneratorState, PlantState
from scheduling.formulation.descriptions import Port
from scheduling.formulation.offers import TINY_KW, Offer, OfferCurve
from scheduling.formulation.runtime import Policy, Result, Runtime


class GeneratorRuntime(Runtime):
    """Keeps to its run times, ramp and fuel supply."""

    role, commits = "generator", True
    asset: GeneratorParameters

    def __init__(self, name: str, asset: GeneratorParameters, inputs: Inputs, start: PlantState) -> None:
        super().__init__(name, asset, inputs)
        before = asset.start_state(name, start)
        self.kw, self.running, self._fuel_today = before.kw, before.running, before.fuel_today
        self._switches = [(-ago, count) for ago, count in before.switches]
        self._in_service = np.maximum(asset.units - asset.units_out(self.timeline), 0).astype(int).tolist()
        daily_fuel = asset.fuel.supply_per_day if asset.fuel else None
        self._daily_fuel = inf if daily_fuel is None else daily_fuel

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        (output,) = self.asset.dispatchable(inputs)
        return {
            "price": output.price,
            "running_price": output.running_price,
            "start_price": output.start_price,
            "emission": output.emission_kg_per_kwh,
            "running_emission": inputs.of(output.running_emission_kg),
            "fuel": self.asset.fuel_limits(inputs)[0],
        }

    def begin(self, step: int, now: dict[str, float]) -> None:
        super().begin(step, now)
        self._time = float(self.timeline.elapsed_hours[step])
        if step and self.timeline.days[step] != self.timeline.days[step - 1]:
            self._fuel_today = 0.0
        self._hold_run_times()

    def _hold_run_times(self) -> None:
        asset = self.asset
        self._switches = [
            (when, count)
            for when, count in self._switches
            if self._time < when + in_hours(asset.min_up if count > 0 else asset.min_down) - 1e-9
        ]
        self.must_run = min(sum(max(count, 0) for _, count in self._switches), asset.units)
        self.may_run = max(asset.units + sum(min(count, 0) for _, count in self._switches), 0)

    def measure(self, state: PlantState) -> bool:
        if (found := state.generators.get(self.name)) is None:
            return False
        asset, given, running = self.asset, found.model_fields_set, self.running
        if "running" in given:
            running = min(max(found.running, 0), asset.units)
        elif "kw" in given and asset.switches:
            needed = max(ceil(found.kw / (asset.rated_kw or inf) - 1e-9), running, 1)
            running = min(needed, asset.units) if found.kw > 0 else 0
        if "kw" in given:
            self.kw = min(max(found.kw, 0), asset.total(asset.rated_kw))
        elif "running" in given:
            self.kw = min(self.kw, running * (asset.rated_kw or inf)) if running else 0.0
        if "switches" in given:
            self._switches = [(self._time - ago, count) for ago, count in found.switches]
        elif asset.switches and (change := running - self.running):
            # An unplanned start or stop counts from now, and voids the run time that it cut short.
            self._switches = [switch for switch in self._switches if switch[1] * change > 0]
            self._switches.append((self._time, change))
        if "fuel_today" in given:
            self._fuel_today = found.fuel_today
        self.running = running
        self._hold_run_times()
        return True

    def remembered(self) -> PlantState:
        timeline, end = self.timeline, self.step + 1
        same_day = timeline.edges[end].date() == timeline.edges[self.step].date()
        own = GeneratorState(
            switches=tuple((float(timeline.elapsed_hours[end] - when), n) for when, n in self._switches),
            fuel_today=self._fuel_today * same_day,
        )
        return PlantState(generators={self.name: own})

    def range_kw(self, on: int, may_trip: bool) -> tuple[float, float] | None:
        """Its least and highest output with `on` units running, or None if it may not run so."""
        asset = self.asset
        low, high = on * asset.min_kw, on * (inf if asset.rated_kw is None else asset.rated_kw) if on else 0.0
        if asset.fuel:
            fuel = min(self.now["fuel"], max(self._daily_fuel - self._fuel_today, 0) / self.hours)
            high = min(high, (fuel - on * asset.idle_fuel) / asset.fuel.per_kwh)
        if asset.ramp_kw_per_hour:
            high = min(high, self._ramp_ceiling_kw(on))
            low = low if may_trip else max(low, self._ramp_floor_kw(on))
            if not may_trip and self._stop_excess_kw(on) > 1e3 * TINY_KW:
                return None
        allowed = on <= self.may_run and (may_trip or on >= self.must_run)
        return (
            (low, max(high, low)) if low <= high + 1e3 * TINY_KW and (allowed or not asset.switches) else None
        )

    def unit_counts(self, may_trip: bool) -> list[int]:
        most = self._in_service[self.step]
        counts = range(most + 1) if self.asset.switches else [most]
        return [on for on in counts if self.range_kw(on, may_trip)]

    def spare_kw(self, offer: Offer, hours: float) -> float:
        asset, kw = self.asset, offer.curve.kw
        spare_kw = offer.on * asset.rated_kw - kw if asset.rated_kw else 0.0
        if asset.fuel:
            rate = asset.fuel.per_kwh * kw + asset.idle_fuel * offer.on
            left = min(
                self.now["fuel"] - rate, (self._daily_fuel - self._fuel_today - rate * self.hours) / hours
            )
            spare_kw = min(spare_kw, max(left, 0) / asset.fuel.per_kwh)
        return spare_kw

    def _moves(self, on: int) -> tuple[int, int, int, float]:
        """The units that go on running, that start and that stop, and the kW by which one may ramp."""
        ramp_kw = (self.asset.ramp_kw_per_hour or 0) * self.hours
        if not self.asset.switches:
            return on, 0, 0, ramp_kw
        return min(on, self.running), max(on - self.running, 0), max(self.running - on, 0), ramp_kw

    def _ramp_ceiling_kw(self, on: int) -> float:
        (staying, starts, stops, ramp_kw), least_kw = self._moves(on), self.asset.min_kw
        was_kw = max(self.kw, least_kw * self.running)
        kept_kw = min(was_kw - stops * least_kw + staying * ramp_kw, staying * (self.asset.rated_kw or 1e15))
        return kept_kw + starts * max(least_kw, ramp_kw)

    def _ramp_floor_kw(self, on: int) -> float:
        (staying, starts, stops, ramp_kw), least_kw = self._moves(on), self.asset.min_kw
        return self.kw - staying * ramp_kw - stops * max(least_kw, ramp_kw) + starts * least_kw

    def _stop_excess_kw(self, on: int) -> float:
        """How far the units that stop were above the output from which they may."""
        staying, _, stops, ramp_kw = self._moves(on)
        most_kw = staying * (self.asset.rated_kw or 0) + stops * max(self.asset.min_kw, ramp_kw)
        return self.kw - most_kw if stops else 0.0

    def offer(self, policy: Policy, on: int) -> Offer:
        low, high = self.range_kw(on, policy.may_trip) or (0, 0)
        tiers = policy.generator_tiers(self, bool(self.asset.heat_ratio))
        curve = OfferCurve(self.bus, low, high, tiers, policy.planned(self, "kw"))
        curve.heat_ratio, curve.heat_bus = self.asset.heat_ratio, self.asset.heat_bus
        return Offer([curve], on=on)

    def ports(self, offer: Offer) -> list[Port]:
        return [
            Port(
                "supply", self.bus, offer.curve.kw, high=offer.on and offer.on * (self.asset.rated_kw or inf)
            )
        ]

    def end(self, offer: Offer) -> Result:
        kw, on, asset = offer.curve.kw, offer.on, self.asset
        change = (on - self.running) * asset.switches
        result = Result({"kw": kw})
        if asset.ramp_kw_per_hour:
            result.unmet[DROPS_FAST] = (
                max(self._ramp_floor_kw(on) - kw, self._stop_excess_kw(on)) * self.hours
            )
        if asset.heat_ratio:
            result.columns["heat_kw"] = kw * asset.heat_ratio
        if asset.switches:
            result.columns["on"] = on
            # A unit that starts now does not make up for one that tripped.
            due = min(self.must_run + max(change, 0) * bool(asset.min_up), asset.units)
            result.unmet[STOPS_EARLY] = (due - on) * max(asset.min_kw, 1) * self.hours
            self._switches += [(self._time, change)] * bool(change)
        if asset.fuel:
            result.columns["fuel"] = (asset.fuel.per_kwh * kw + asset.idle_fuel * on) * self.hours
            self._fuel_today += result.columns["fuel"]
        self.kw, self.running = kw, on
        return result
