"""Stationary storage: the base class of batteries, and heat stores and hydrogen tanks."""

from math import ceil, inf
from typing import Literal

import numpy as np
from pydantic import Field

from scheduling.assets.base import Circuit
from scheduling.assets.roles import StationaryStorage
from scheduling.assets.storage import Storage
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Priority
from scheduling.core.profiles import stated_numbers
from scheduling.core.state import PlantState
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.calendar import Calendar
from scheduling.formulation.descriptions import Columns, Port, StorageSpec, times_units

BELOW_START = "ends below where it began"


class Store(Storage, StationaryStorage):
    """Storage that is always connected to its bus."""

    def start_kwh(self, name: str, state: PlantState) -> float:
        """Return its stored energy in `state`, or else the one that the site file gives."""
        if name in state.levels_kwh:
            return float(np.clip(state.levels_kwh[name], 0, self.units * self.capacity_kwh))
        half_full = max(self.capacity_kwh / 2, self.lowest_floor_kwh)
        return self.units * (half_full if self.initial_kwh is None else self.initial_kwh)

    def most_charge_kw(self, inputs: Inputs) -> np.ndarray:
        """Return the most that one unit can take from the bus at each step. It is infinite with no limit."""
        return inputs.limit(self.charge_kw)

    def build(self, block: Block) -> None:
        context, hours = block.context, block.hours
        stored_kwh = block.rated("stored", self.capacity_kwh, "capacity_kwh")
        flows = []
        charge_kw, discharge_kw = self.most_charge_kw(block.inputs), block.inputs.limit(self.discharge_kw)
        for key, rating, fills_kw in (
            ("charge", charge_kw, self.capacity_kwh / self.charge_efficiency / hours),
            ("discharge", discharge_kw, self.capacity_kwh / hours),
        ):
            if rating[0] == inf:  # no step can move more than the store holds
                flows.append(block.variable(key, fills_kw * block.most_units))
            else:
                flows.append(block.rated(key, rating, f"{key}_kw"))
        first = self.start_kwh(block.name, context.start)
        before = block.carry("stored", stored_kwh, first, self.capacity_kwh * block.most_units)
        self.build_flows(block, before, stored_kwh, *flows)
        self.build_floor(
            block, stored_kwh, np.arange(len(hours)), block.times_units(self.floor_kwh(block.inputs)), True
        )
        if context.repeats or context.is_real_time:
            return
        if self.final_kwh is not None:
            self.build_final(block, stored_kwh, block.times_units(self.final_kwh))
        if context.ends == "kept" and block.name not in context.valued:
            aim = first if self.final_kwh is None else min(first, self.units * self.final_kwh)
            if self.final_kwh is None or context.reported < len(hours):
                short = block.slack("below_start", Priority.AIMS, BELOW_START, steps=[len(hours) - 1])
                block.at_most("keeps_its_level", [aim], stored_kwh[-1] + short)

    def ports(self, block: Block) -> list[Port]:
        charge, discharge = (block.variables[key] for key in ("charge", "discharge"))
        fills_kw = self.capacity_kwh / self.charge_efficiency / block.hours
        return [
            block.port("draw", self.bus, -charge, -(fills_kw if self.charge_kw is None else self.charge_kw)),
            block.port("supply", self.bus, discharge, high=block.inputs.limit(self.discharge_kw)),
        ]

    def audit(self, audit: Audit) -> None:
        kw, stored_kwh = audit.column("kw"), audit.column("kwh")
        audit.at_most("charges above charge_kw", -kw, audit.rating(self.charge_kw, self.units))
        audit.at_most("discharges above discharge_kw", kw, audit.rating(self.discharge_kw, self.units))
        first = audit.start.levels_kwh.get(audit.name)
        if first is None:
            half_full = max(0.5 * self.capacity_kwh, min(stated_numbers(self.min_kwh), default=0))
            first = self.units * (half_full if self.initial_kwh is None else self.initial_kwh)
        before = np.append(min(max(first, 0), self.units * self.capacity_kwh), stored_kwh[:-1])
        self.audit_flows(audit, before, self.units, np.ones(len(kw)))
        audit.port("draw", self.bus, kw.clip(max=0), -audit.rating(self.charge_kw, self.units))
        audit.port("supply", self.bus, kw.clip(0), high=audit.rating(self.discharge_kw, self.units))

    def start_warnings(self, name: str, state: PlantState) -> list[str]:
        """Return a warning if it starts below its floor."""
        stored_kwh, floor = self.start_kwh(name, state), self.units * self.lowest_floor_kwh
        if stored_kwh >= floor - 1e-6:
            return []
        return [
            f"{name} starts at {stored_kwh:.4g} kWh, below its min_kwh of {floor:.4g}, and is refilled first."
        ]

    def storage(self, name: str, inputs: Inputs, start: PlantState) -> StorageSpec:
        steps = len(inputs.timeline)
        return StorageSpec(
            self.bus,
            self.physics,
            capacity_kwh=self.units * self.capacity_kwh,
            floor_kwh=self.units * self.lowest_floor_kwh,
            charge_kw=times_units(self.most_charge_kw(inputs), self.units),
            discharge_kw=inputs.of(self.total(self.discharge_kw)),
            degradation_price=self.wear_price,
            present=np.ones(steps, bool),
            arrival_kwh=np.append(self.start_kwh(name, start), np.full(steps - 1, np.nan)),
            final_kwh=self.units * (self.final_kwh or 0),
        )

    def setpoints(self, inputs: Inputs, columns: Columns) -> dict[str, np.ndarray]:
        """For a varying floor, return the least kWh from which planned charging reaches each later floor."""
        if isinstance(self.min_kwh, int | float):
            return {}
        planned, least = columns["kwh"], self.units * self.floor_kwh(inputs)
        for step in reversed(range(len(least) - 1)):
            least[step] = max(least[step], least[step + 1] - max(planned[step + 1] - planned[step], 0))
        return {"least_kwh": np.minimum(least, planned)}

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        return PlantState(levels_kwh={name: float(columns["kwh"][-1])})

    def link_days(self, calendar: Calendar) -> None:
        """Link the typical days, so that it can store energy between seasons (Kotzur et al., 2018).

        On a real day, the stored energy is that of its typical day plus the difference between their starts.
        """
        links, days = calendar.links, calendar.days
        morning = links.variable("morning", size=len(calendar.order))
        highest, lowest = (links.variable(key, lower=-inf, size=len(days)) for key in ("highest", "lowest"))
        for index, day in enumerate(days):
            energies_kwh = day.states["stored"].values
            links.at_most(f"highest_{index}", energies_kwh, highest[index])
            links.at_most(
                f"lowest_{index}",
                [lowest[index]] * len(energies_kwh),
                energies_kwh
                - day.times_units(self.floor_kwh(day.inputs))
                + day.variables.get("below_floor", 0),
            )
        first, last = (
            np.array(ends, object)[calendar.order]
            for ends in zip(
                *((d.states["stored"].first, d.states["stored"].values[-1]) for d in days), strict=True
            )
        )
        lift = morning - first
        kept = self.physics.retained(np.array([day.hours.sum() for day in days]))[calendar.order]
        links.equal("overnight", np.roll(morning, -1), last + lift * kept)
        links.at_most("capacity", highest[calendar.order] + lift, days[0].times_units(self.capacity_kwh))
        links.at_most("floor", [0] * len(lift), lowest[calendar.order] + lift)

    def sized_keys(self, usual_kwh: float) -> dict[str, float]:
        """Return the keys for a sized site file. `usual_kwh` is one unit's usual energy at midnight."""
        # A store with nothing to spare may not last the first night from half full.
        if self.initial_kwh is not None:
            return {}
        return {"initial_kwh": min(ceil(1e6 * usual_kwh) / 1e6, self.capacity_kwh)}

    def unit_size(self) -> tuple[float, str]:
        return self.capacity_kwh, "kWh"

    def source_rating_kw(self) -> float:
        return self.discharge_kw or self.capacity_kwh


class HeatStore(Store):
    """A store of heat, such as a hot-water tank, or on a cold circuit a store of cold."""

    type: Literal["heat_store"] = "heat_store"
    bus: Circuit = Field("heat", description="`heat`, `cold`, or a circuit such as `heat.water`.")


class HydrogenTank(Store):
    """A hydrogen tank, counted at 33.33 kWh a kg."""

    type: Literal["hydrogen_tank"] = "hydrogen_tank"
    bus: Literal["hydrogen"] = Field("hydrogen", description="Always `hydrogen`.")

    def source_rating_kw(self) -> float:
        return 0.0  # a fuel cell's rating is what counts
