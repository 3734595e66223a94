"""A generator's site-file keys, and the quantities derived from them."""

from datetime import timedelta
from math import ceil, inf
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.base import HEAT, Asset, HeatCircuit, carrier
from scheduling.core.fields import Amount, Duration, Positive, Strict, in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import Varying, When, varying
from scheduling.core.state import GeneratorState, PlantState
from scheduling.core.timeline import Timeline
from scheduling.formulation.descriptions import Dispatchable

STOPS_EARLY = "stops before min_up, as nothing can take its power"
DROPS_FAST = "drops faster than its ramp, as nothing can take its power"


class Fuel(Strict):
    """A fuel curve: fuel an hour = `per_kwh` x output + `idle_per_rated_kw` x `rated_kw` while it runs."""

    per_kwh: Positive = Field(description="Fuel for each kWh of output.")
    idle_per_rated_kw: Amount = Field(0, description="Fuel an hour for each kW of rating, while it runs.")
    price: Varying = varying("other", 0, "The price of a unit of fuel.")
    unit: str = Field("L", description="The unit of fuel, for reports.")
    emission_kg: Amount = Field(0, description="Emissions of a unit of fuel, kg.")
    supply_per_hour: Varying | None = varying("fuel_supply", None, "The most fuel an hour, for all units.")
    supply_per_day: Amount | None = Field(None, description="The most fuel in a calendar day, for all units.")


class Service(When):
    """A time off for service. It takes the whole of each step that it touches."""

    units: int | None = Field(None, ge=1, description="How many units are off. Default: all.")


class GeneratorParameters(Asset):
    """The keys of a generator."""

    rated_kw: Amount | None = Field(None, description="Its highest output, kW.")
    min_kw: Amount = Field(0, description="Its least output while it runs, kW.")
    price: Varying = varying("price", 0, "The cost of each kWh.")
    running_price: Varying = varying("payment", 0, "The cost of each hour that it runs.")
    start_price: Varying = varying("payment", 0, "The cost of each start.")
    ramp_kw_per_hour: Positive | None = Field(
        None,
        description="How fast a running unit's output may change. It may start to, and stop from, `min_kw`.",
    )
    min_up: Duration = Field(timedelta(0), description="How long it must run once started.")
    min_down: Duration = Field(timedelta(0), description="How long it must rest once stopped.")
    initial_kw: Amount = Field(0, description="The output of each running unit before the plan starts, kW.")
    initial_units: int | None = Field(
        None, ge=1, description="How many units are then running. Default: all, if `initial_kw` is above 0."
    )
    initial_for: Duration | None = Field(
        None, description="How long it has been running, or off. Default: long enough to switch."
    )
    heat_ratio: Amount = Field(0, description="kW of heat for each kW of output.")
    heat_bus: HeatCircuit = Field("heat", description="The circuit that takes that heat.")
    emission_kg_per_kwh: Varying = varying("emission", 0, "Emissions of each kWh of output, kg.")
    fuel: Fuel | None = Field(None, description="A fuel curve, in place of `price` and `running_price`.")
    service: tuple[Service, ...] = Field((), max_length=200, description="When units are off for service.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.not_above("min_kw", "rated_kw")
        self.not_above("initial_kw", "rated_kw")
        if not self.invest:
            self.not_above("initial_units", "units")
        elif any((period.units or 0) > self.invest.min_units for period in self.service):
            raise ValueError("service takes more units than invest.min_units; raise that, or take them all")
        if self.switches and self.rated_kw is None:
            raise ValueError("give rated_kw, which min_kw, run times and running or start costs need")
        if self.fuel and self.fuel.price and (self.price or self.running_price):
            raise ValueError("fuel.price stands in place of price and running_price; give one or the other")
        if self.fuel and self.fuel.emission_kg and self.emission_kg_per_kwh:
            raise ValueError("give fuel.emission_kg or emission_kg_per_kwh, and not both")
        if self.heat_ratio and carrier(self.bus) == HEAT:
            raise ValueError("its output is already heat; remove heat_ratio")
        return self

    @property
    def switches(self) -> bool:
        """Whether it needs unit commitment: some limit or cost depends on how many units are on."""
        idles = self.fuel and self.fuel.idle_per_rated_kw
        costs = self.running_price or self.start_price or idles
        ramps_by_unit = self.ramp_kw_per_hour and (self.service or self.initial_units)
        return bool(self.min_kw or self.min_up or self.min_down or costs or ramps_by_unit)

    @property
    def idle_fuel(self) -> float:
        """The fuel that one running unit burns in an hour at no load."""
        return self.fuel.idle_per_rated_kw * (self.rated_kw or 0) if self.fuel else 0.0

    def feeds(self) -> list[tuple[str | None, str]]:
        return [(None, self.bus), (None, self.heat_bus)] if self.heat_ratio else [(None, self.bus)]

    def idle_keys(self) -> list[str]:
        warnings = [
            f"service.{index}: there is no day on which it applies. Check its days, months and dates."
            for index, period in enumerate(self.service)
            if not period.can_apply()
        ]
        if self.heat_bus != HEAT and not self.heat_ratio:
            warnings.append("heat_bus: it gives off no heat. Give heat_ratio.")
        if self.initial_for is not None and not (self.min_up or self.min_down):
            warnings.append("initial_for: it has no run time to serve out. Give min_up or min_down.")
        return warnings

    def start_state(self, name: str, state: PlantState) -> GeneratorState:
        """Return its state in `state`, or else the one that the site file gives."""
        if saved := state.generators.get(name):
            # The site file may have shrunk the generator since the state was saved.
            kw = min(saved.kw, self.total(self.rated_kw))
            running = max(saved.running, ceil(kw / (self.rated_kw or inf) - 1e-6))
            return saved.model_copy(update={"kw": kw, "running": min(running, self.units)})
        running = min(self.initial_units or self.units * (self.initial_kw > 0), self.units)
        since = () if self.initial_for is None else ((in_hours(self.initial_for), running or -self.units),)
        return GeneratorState(kw=running * self.initial_kw, running=running, switches=since)

    def units_out(self, timeline: Timeline) -> np.ndarray:
        """Return the number of units off for service at any time in each step; infinity for all."""
        if not self.service:
            return np.zeros(len(timeline))
        out = sum(np.where(period.minutes(timeline), period.units or inf, 0) for period in self.service)
        return np.maximum.reduceat(out, timeline.elapsed_minutes[:-1])

    def fuel_limits(self, inputs: Inputs) -> tuple[np.ndarray, float]:
        """Return the hourly fuel supply at each step, and the daily supply, in fuel units."""
        hourly, daily = (self.fuel.supply_per_hour, self.fuel.supply_per_day) if self.fuel else (None, None)
        share = 1 - inputs.uncertainty
        return share * inputs.lowest(hourly), share * (np.inf if daily is None else daily)

    def dispatchable(self, inputs: Inputs) -> list[Dispatchable]:
        fuel, (hourly, daily) = self.fuel, self.fuel_limits(inputs)
        fuel_price = inputs.of(fuel.price if fuel else 0)
        per_kwh, emission_kg = (fuel.per_kwh, fuel.emission_kg) if fuel else (0.0, 0.0)
        output = Dispatchable(
            "generator",
            self.bus,
            price=inputs.of(self.price) + fuel_price * per_kwh,
            unit_kw=inputs.limit(self.rated_kw),
            units=self.units,
            emission_kg_per_kwh=inputs.of(self.emission_kg_per_kwh) + emission_kg * per_kwh,
            committed=self.switches,
            min_kw=self.min_kw,
            min_up_hours=in_hours(self.min_up),
            min_down_hours=in_hours(self.min_down),
            running_price=inputs.of(self.running_price) + fuel_price * self.idle_fuel,
            start_price=inputs.of(self.start_price),
            running_emission_kg=emission_kg * self.idle_fuel,
            fuel_limit_kw=np.minimum(hourly, daily / 24) / per_kwh if fuel else inf,
            idle_kw=self.idle_fuel / per_kwh if fuel else 0.0,
            heat_ratio=self.heat_ratio,
            heat_bus=self.heat_bus,
            units_out=self.units_out(inputs.timeline),
        )
        return [output]
