"""A generator as it runs."""

from math import inf

import numpy as np

from scheduling.assets import Generator
from scheduling.assets.generator import DROPS_FAST, STOPS_EARLY
from scheduling.control.merit_order import TINY_KW, OfferCurve
from scheduling.control.units import Result, Runtime
from scheduling.core.fields import in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState


class GeneratorRuntime(Runtime):
    """Keeps to its run times, ramp and fuel supply."""

    asset: Generator

    def __init__(self, name: str, asset: Generator, inputs: Inputs, start: PlantState) -> None:
        super().__init__(name, asset, inputs, start)
        before = asset.start_state(name, start)
        self.kw, self.running, self._fuel_today = before.kw, before.running, before.fuel_today
        self._switches = [(-ago, count) for ago, count in before.switches]
        daily_fuel = asset.fuel.supply_per_day if asset.fuel else None
        self._daily_fuel = inf if daily_fuel is None else daily_fuel

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        asset, fuel = self.asset, self.asset.fuel
        fuel_price = inputs.of(fuel.price if fuel else 0)
        return {
            "price": inputs.of(asset.price) + fuel_price * (fuel.per_kwh if fuel else 0),
            "running_price": inputs.of(asset.running_price) + fuel_price * asset.idle_fuel,
            "start_price": inputs.of(asset.start_price),
            "emission": inputs.of(asset.emission_kg_per_kwh)
            + (fuel.emission_kg * fuel.per_kwh if fuel else 0),
            "running_emission": np.full(
                len(inputs.timeline), fuel.emission_kg * asset.idle_fuel if fuel else 0
            ),
            "fuel": asset.fuel_limits(inputs)[0],
        }

    def begin(self, step: int, now: dict[str, float]) -> None:
        super().begin(step, now)
        asset, self._time = self.asset, float(self.timeline.elapsed_hours[step])
        if step and self.timeline.days[step] != self.timeline.days[step - 1]:
            self._fuel_today = 0.0
        self._switches = [
            (when, count)
            for when, count in self._switches
            if self._time < when + in_hours(asset.min_up if count > 0 else asset.min_down) - 1e-9
        ]
        self.must_run = min(sum(max(count, 0) for _, count in self._switches), asset.units)
        self.may_run = max(asset.units + sum(min(count, 0) for _, count in self._switches), 0)

    def range_kw(self, on: int, may_trip: bool) -> tuple[float, float] | None:
        """Its least and highest output with `on` units running, or None if it may not run so."""
        asset, change = self.asset, (on - self.running) * self.asset.switches
        low, high = on * asset.min_kw, on * (inf if asset.rated_kw is None else asset.rated_kw) if on else 0.0
        if asset.fuel:
            fuel = min(self.now["fuel"], max(self._daily_fuel - self._fuel_today, 0) / self.hours)
            high = min(high, (fuel - on * asset.idle_fuel) / asset.fuel.per_kwh)
        if asset.ramp_kw_per_hour:
            ramp = asset.ramp_kw_per_hour * self.hours
            was = max(self.kw, asset.min_kw * self.running) if self.step == 0 else self.kw
            high = min(high, was + asset.units * ramp + max(asset.min_kw - ramp, 0) * max(change, 0))
            low = low if may_trip else max(low, self._ramp_floor_kw(change))
        allowed = on <= self.may_run and (may_trip or on >= self.must_run)
        return (
            (low, max(high, low)) if low <= high + 1e3 * TINY_KW and (allowed or not asset.switches) else None
        )

    def most_kw(self) -> float:
        """The highest output that it can reach in this step."""
        counts = range(self.asset.units + 1) if self.asset.switches else [self.asset.units]
        return max((self.range_kw(on, may_trip=False) or (0, 0))[1] for on in counts)

    def full_load_price(self) -> float:
        """Of a kWh, with the cost of running."""
        return self.now["price"] + self.now["running_price"] / (self.asset.rated_kw or inf)

    def _ramp_floor_kw(self, change: int) -> float:
        ramp = (self.asset.ramp_kw_per_hour or inf) * self.hours
        return self.kw - ramp * max(self.asset.units, 1) - max(self.asset.min_kw - ramp, 0) * max(-change, 0)

    def standing_cost(self, on: int) -> float:
        """What it costs for an hour to have `on` units running, starts included."""
        return (
            on * self.now["running_price"] + max(on - self.running, 0) * self.now["start_price"] / self.hours
        )

    def end(self, parts: tuple[OfferCurve, int]) -> Result:
        (device, on), asset = parts, self.asset
        change = (on - self.running) * asset.switches
        result = Result({"kw": device.kw})
        result.unmet[DROPS_FAST] = (self._ramp_floor_kw(change) - device.kw) * self.hours
        if asset.heat_ratio:
            result.columns["heat_kw"] = device.kw * asset.heat_ratio
        if asset.switches:
            result.columns["on"] = on
            # A unit that starts now does not make up for one that tripped.
            due = min(self.must_run + max(change, 0) * bool(asset.min_up), asset.units)
            result.unmet[STOPS_EARLY] = (due - on) * max(asset.min_kw, 1) * self.hours
            self._switches += [(self._time, change)] * bool(change)
        if asset.fuel:
            result.columns["fuel"] = (asset.fuel.per_kwh * device.kw + asset.idle_fuel * on) * self.hours
            self._fuel_today += result.columns["fuel"]
        self.kw, self.running = device.kw, on
        return result
