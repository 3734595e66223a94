"""A part of a building, whose thermal mass stores heat or cold within a comfort band."""

from collections.abc import Mapping
from math import inf
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.base import COLD, HYDROGEN, Asset, Circuit, carrier
from scheduling.assets.roles import HasTemperature
from scheduling.core.fields import Amount, Positive
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Priority
from scheduling.core.profiles import Varying, stated_numbers, varying
from scheduling.core.state import PlantState
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.descriptions import Columns, Comfort, Flow, Order, Port, Profile
from scheduling.physics.zone import ZonePhysics

TOO_COLD, TOO_WARM = "below min_c", "above max_c"
_BELOW_PLAN = 0.99  # of the planned marginal value: it stores extra heat only where that is clearly cheaper
_PLANNED_KW = 1e-6


class Zone(Asset, HasTemperature):
    """A room, a floor or a whole building at one temperature. `kw` is the heat or cold that it takes."""

    consumes = True
    unserved_reasons = (TOO_COLD, TOO_WARM)
    set_point_columns = ("cooling_kw",)

    type: Literal["zone"] = "zone"
    bus: str = Field(
        "heat", description="The circuit that heats it, an electric bus for heaters, or a cold circuit."
    )
    cold_bus: Circuit | None = Field(None, description="The circuit that cools it, if it is also heated.")
    loss_kw_per_c: Positive = Field(
        description="Its heat loss for each °C above the outdoor temperature, kW."
    )
    capacity_kwh_per_c: Positive = Field(description="Its thermal mass: the heat that warms it by 1 °C, kWh.")
    outdoor_c: Varying = varying("temperature", ..., "The outdoor temperature, °C.")
    min_c: Varying = varying("temperature", ..., "The lower end of its comfort band, °C.")
    max_c: Varying = varying("temperature", ..., "The upper end of its comfort band, °C.")
    gains_kw: Varying = varying("heat_load", 0, "Heat from people and equipment, kW.")
    irradiance_wm2: Varying | None = varying("irradiance", None, "The sunshine, W/m2.")
    solar_aperture_m2: Amount = Field(
        0, description="The area on which all of that sunshine becomes heat in it."
    )
    heating_kw: Amount | None = Field(None, description="The most heat that its emitters give, kW.")
    cooling_kw: Amount | None = Field(None, description="The most heat that they take away, kW.")
    initial_c: float | None = Field(
        None,
        ge=-60,
        le=150,
        description="Its temperature as the plan starts. Default: the middle of its band.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.invest or self.units != 1:
            raise ValueError(
                "a zone is one of a kind; remove units and invest, and scale its loss and capacity"
            )
        if self.bus == HYDROGEN or (self.cold_bus and (carrier(self.cold_bus) != COLD or not self.is_heated)):
            raise ValueError(
                "give bus as heat, cold or an electric bus, and cold_bus only as cold beside heating"
            )
        if (self.irradiance_wm2 is None) == bool(self.solar_aperture_m2):
            raise ValueError("give both irradiance_wm2 and solar_aperture_m2, or neither")
        lows, highs = stated_numbers(self.min_c), stated_numbers(self.max_c)
        if lows and highs and (min(lows) > min(highs) or max(lows) > max(highs)):
            raise ValueError("min_c is above max_c; lower it, or raise max_c")
        if not (lows and highs) and self.initial_c is None:
            raise ValueError("a band that is a series has no middle to start from; give initial_c")
        return self

    @property
    def is_heated(self) -> bool:
        """Whether `bus` heats it, rather than cools it."""
        return carrier(self.bus) != COLD

    @property
    def physics(self) -> ZonePhysics:
        """Its heat balance."""
        return ZonePhysics(self.loss_kw_per_c, self.capacity_kwh_per_c)

    def sides(self) -> list[tuple[int, str, str, float]]:
        """Return its heating and its cooling, where present, each as a sign, a key, a bus and a rating."""
        cooling = self.cold_bus if self.is_heated else self.bus
        heated = [(1, "heating_kw", self.bus, self.total(self.heating_kw))] * self.is_heated
        return heated + ([(-1, "cooling_kw", cooling, self.total(self.cooling_kw))] if cooling else [])

    def buses(self) -> set[str]:
        return {bus for _, _, bus, _ in self.sides()}

    def idle_keys(self) -> list[str]:
        if self.cooling_kw is not None and self.is_heated and not self.cold_bus:
            return ["cooling_kw: nothing cools it. Give cold_bus."]
        if self.heating_kw is not None and not self.is_heated:
            return ["heating_kw: nothing heats it. Give bus as heat, and the cold circuit as cold_bus."]
        return []

    def free_c(self, inputs: Inputs) -> np.ndarray:
        """Return its steady temperature with no heating or cooling: outdoor_c + gains / loss_kw_per_c."""
        sun_kw = self.solar_aperture_m2 * inputs.limit(self.irradiance_wm2 or 0) / 1000
        return np.asarray(
            inputs.of(self.outdoor_c) + (inputs.of(self.gains_kw) + sun_kw) / self.loss_kw_per_c
        )

    def band(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        """Return its comfort band at each step's end, °C. Where the limits would cross, the lower holds."""
        low = inputs.required(self.min_c)
        return low, np.maximum(inputs.required(self.max_c, -1), low)

    def start_c(self, name: str, state: PlantState) -> float:
        """Return its temperature in `state`, or else the one that the site file gives."""
        stated = self.initial_c
        if stated is None:
            stated = (max(stated_numbers(self.min_c)) + max(stated_numbers(self.max_c))) / 2
        return state.asset_states.get(name, {}).get("temperature_c", stated)

    def build(self, block: Block) -> None:
        """Add the heat balance of `ZonePhysics`, and the comfort band as a soft constraint."""
        physics, hours, sides = self.physics, block.hours, self.sides()
        (low, high), free_c = self.band(block.inputs), self.free_c(block.inputs)
        first, celsius = self.start_c(block.name, block.context.start), block.variable("celsius", lower=-inf)
        before = block.carry("celsius", celsius, first, lower=-inf)
        # The power that would cross the band in a step bounds any flow, for the solver's sake.
        span_c = np.ptp(np.concatenate([low, high, free_c, [first]])) + 1
        drifts = self._drift_c(block, first, free_c, low, high) if len(sides) == 1 else 0
        flows = {}
        for sign, key, bus, most_kw in sides:
            is_open = np.logical_not(drifts) | (not block.context.repeats)
            flows[sign] = block.variable(key, is_open * np.minimum(most_kw, span_c / physics.rise(hours)))
            block.supply(bus, -flows[sign])
            block.avoid(hours, flows[sign])
        net_kw = sum(kw * float(sign) for sign, kw in flows.items())
        ends_c = (
            before * physics.retained(hours)
            + free_c * (1 - physics.retained(hours))
            + net_kw * physics.rise(hours)
        )
        block.equal("energy", celsius * self.capacity_kwh_per_c, ends_c * self.capacity_kwh_per_c)
        for sign, reason, bound in ((1, TOO_COLD, low), (-1, TOO_WARM, high)):
            allowed = block.slack(
                f"outside_{sign + 1}", Priority.LOAD, reason, kwh_each=self.loss_kw_per_c * hours
            )
            if sign not in flows:  # the weather may take it past this end, but its own flow may not
                drift = block.variable(
                    "drift", np.where(np.logical_and(drifts, block.context.repeats), inf, drifts)
                )
                allowed = allowed + drift
                if not block.context.repeats:
                    block.one_way(flows[-sign], drift)
            block.at_most(f"band_{sign + 1}", bound * sign, celsius * float(sign) + allowed)
        block.show(kw=sum(flows.values()), temperature_c=celsius)
        if len(sides) == 2:
            block.one_way(flows[1], flows[-1])
            block.show(cooling_kw=flows[-1])

    def _drift_c(
        self, block: Block, first: float, free_c: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Return how far, in °C, it may pass the limit of its band that it has no equipment to hold.

        That is the larger of the drift that the weather causes from that limit, and the excess with the least
        heating or cooling. Where the limit merely tightens, it must have coasted there in time.
        """
        sign, drift_c = 1 if self.is_heated else -1, np.zeros(len(low))
        near, far, free = (sign * c for c in ((low, high, free_c) if self.is_heated else (high, low, free_c)))
        least, past = (near[-1], 0.0) if block.context.repeats else (sign * first, 0.0)
        for _ in range(1 + 2 * block.context.repeats):
            for step, kept in enumerate(self.physics.retained(block.hours).tolist()):
                least = max(free[step] + (least - free[step]) * kept, near[step])
                past = max((free[step] - far[step]) * (1 - kept) + past * kept, 0)
                drift_c[step] = max(past, least - far[step])
        return drift_c

    def ports(self, block: Block) -> list[Port]:
        flows = ((bus, block.variables[key]) for _, key, bus, _ in self.sides())
        return [block.port("firm", bus, -kw, -np.array([each.ub for each in kw], float)) for bus, kw in flows]

    def audit(self, audit: Audit) -> None:
        inputs, kw, celsius = audit.inputs, audit.column("kw"), audit.column("temperature_c")
        cools_only = self.bus.partition(".")[0] == COLD
        cooling = audit.column("cooling_kw") if self.cold_bus else kw * cools_only
        heating, first = kw - cooling, self.initial_c
        if first is None:
            first = sum(max(stated_numbers(end)) for end in (self.min_c, self.max_c)) / 2
        before = np.append(
            audit.start.asset_states.get(audit.name, {}).get("temperature_c", first), celsius[:-1]
        )
        sun_kw = self.solar_aperture_m2 / 1000 * inputs.of(self.irradiance_wm2 or 0).clip(0)
        steady = (
            inputs.of(self.outdoor_c)
            + (heating - cooling + inputs.of(self.gains_kw) + sun_kw) / self.loss_kw_per_c
        )
        decay = np.exp(-audit.hours * self.loss_kw_per_c / self.capacity_kwh_per_c)
        audit.equal("its temperature does not follow its heat", celsius, steady + (before - steady) * decay)
        audit.at_most("is heated and cooled at once", np.minimum(heating, cooling), 0)
        low = inputs.required(self.min_c)
        high, kwh_per_c = inputs.required(self.max_c, -1).clip(low), self.loss_kw_per_c * audit.hours
        below = low - celsius - audit.unmet_kwh(TOO_COLD) / kwh_per_c
        above = celsius - high - audit.unmet_kwh(TOO_WARM) / kwh_per_c
        audit.at_most("is below min_c", np.minimum(below, cooling) if cools_only else below, 0)
        audit.at_most(
            "is above max_c", above if cools_only or self.cold_bus else np.minimum(above, heating), 0
        )
        for bus, flow, rating in (
            (self.bus, heating, self.heating_kw),
            (self.cold_bus or self.bus, cooling, self.cooling_kw),
        ):
            audit.within("is outside its emitters' rating", flow, 0, audit.rating(rating, 1))
            audit.supply(bus, -flow)
            audit.port("firm", bus, -flow, -audit.rating(rating, 1))

    def follow_plan(self, block: Block, planned: Mapping[str, float]) -> None:
        """Act as a thermostat, set to the planned temperature while the plan heats or cools."""
        celsius, worth = block.columns["temperature_c"], planned.get("worth_per_kwh", 0.0)
        if planned.get("kw", 0.0) > _PLANNED_KW:
            sign = -1.0 if not self.is_heated or planned.get("cooling_kw", 0.0) > _PLANNED_KW else 1.0
            block.aim(celsius * sign, sign * planned["temperature_c"], weight=self.capacity_kwh_per_c)
        block.steer(-_BELOW_PLAN * worth * self.capacity_kwh_per_c, celsius[0])

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        return PlantState(asset_states={name: {"temperature_c": float(columns["temperature_c"][-1])}})

    def thermostat_kw(self, inputs: Inputs) -> np.ndarray:
        """Return the least heating, or cooling as a negative, that keeps it in its band in a cyclic span."""
        (low, high), free_c, physics = self.band(inputs), self.free_c(inputs).tolist(), self.physics
        signs, kw = [side[0] for side in self.sides()], np.zeros(len(low))
        celsius = float(low[-1] if self.is_heated else high[-1])
        for step, hours in enumerate(inputs.timeline.hours.tolist()):
            coasts_c = physics.after(celsius, free_c[step], 0, hours)
            celsius = min(
                max(coasts_c, low[step] if 1 in signs else -inf), high[step] if -1 in signs else inf
            )
            kw[step] = (celsius - coasts_c) / physics.rise(hours)
        return kw

    def profile(self, name: str, inputs: Inputs) -> list[Profile]:
        kw = self.thermostat_kw(inputs)
        return [Profile(bus, -(sign * kw).clip(0)) for sign, _, bus, _ in self.sides()]

    def demand_kwh(self, name: str, inputs: Inputs) -> float:
        return float(np.abs(self.thermostat_kw(inputs)) @ inputs.timeline.hours)

    def flows(self, columns: Columns) -> list[Flow]:
        if not self.cold_bus:
            return super().flows(columns)
        return [
            Flow(self.bus, columns["cooling_kw"] - columns["kw"]),
            Flow(self.cold_bus, -columns["cooling_kw"]),
        ]

    def orders(self, columns: Columns) -> list[Order]:
        cooling = columns.get("cooling_kw", columns["kw"] * (not self.is_heated))
        return [Order(verb, kw, kw) for verb, kw in (("heat", columns["kw"] - cooling), ("cool", cooling))]

    def comfort(self, inputs: Inputs, columns: Columns) -> Comfort:
        return Comfort(columns["temperature_c"], *self.band(inputs))
