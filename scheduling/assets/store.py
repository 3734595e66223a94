"""Stores that are always there: batteries, heat stores and hydrogen tanks."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from scheduling.assets.storage import Storage
from scheduling.core.fields import Efficiency
from scheduling.core.priority import Priority
from scheduling.core.state import PlantState
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block

BELOW_START = "ends below where it began"


class Store(Storage):
    """A store that stays on its bus."""

    def start_kwh(self, name: str, state: PlantState) -> float:
        """Its level in `state`, or else the one that the site file gives."""
        if name in state.levels_kwh:
            return float(np.clip(state.levels_kwh[name], 0, self.units * self.capacity_kwh))
        half_full = max(self.capacity_kwh / 2, self.min_kwh)
        return self.units * (half_full if self.initial_kwh is None else self.initial_kwh)

    def build(self, block: "Block") -> None:
        from scheduling.formulation.block import lagged

        operation, hours = block.operation, block.hours
        level = block.rated("level", self.capacity_kwh, "capacity_kwh")
        flows = []
        for key, rating, fills_kw in (
            ("charge", self.charge_kw, self.capacity_kwh / self.charge_efficiency / hours),
            ("discharge", self.discharge_kw, self.capacity_kwh / hours),
        ):
            if rating is None:  # no step can move more than the store holds
                flows.append(block.variable(key, fills_kw * block.most_units))
            else:
                flows.append(block.rated(key, rating, f"{key}_kw"))
        first: Any = level[-1]
        if operation.ends == "free":
            first = block.variable("first_level", self.capacity_kwh * block.most_units, size=1)[0]
        elif operation.ends != "cyclic":
            first = self.start_kwh(block.name, operation.start)
        block.first_level = first
        self.build_flows(block, lagged(first, level), level, *flows)
        self.build_floor(block, level, np.arange(len(hours)), block.times_units(self.min_kwh))
        if operation.repeats:
            return
        if self.final_kwh is not None:
            self.build_final(block, level, block.times_units(self.final_kwh))
        if operation.ends == "kept":
            aim = first if self.final_kwh is None else min(first, self.units * self.final_kwh)
            if self.final_kwh is None or operation.reported < len(hours):
                short = block.slack("below_start", Priority.AIMS, BELOW_START, steps=[len(hours) - 1])
                block.at_most("keeps_its_level", [aim], level[-1] + short)

    def audit(self, audit: Audit) -> None:
        kw, level = audit.column("kw"), audit.column("kwh")
        audit.at_most("charges above charge_kw", -kw, self.total(self.charge_kw))
        audit.at_most("discharges above discharge_kw", kw, self.total(self.discharge_kw))
        before = np.append(self.start_kwh(audit.name, audit.start), level[:-1])
        self.audit_flows(audit, before, self.units, np.ones(len(kw)))


class Battery(Store):
    """A battery."""

    electric_only = True

    type: Literal["battery"] = "battery"
    charge_efficiency: Efficiency = Field(0.95, description="The share of what it takes that is stored.")
    discharge_efficiency: Efficiency = Field(0.95, description="The share of what it gives up that arrives.")


class HeatStore(Store):
    """A store of heat, such as a hot-water tank."""

    type: Literal["heat_store"] = "heat_store"
    bus: Literal["heat"] = Field("heat", description="Always `heat`.")


class HydrogenTank(Store):
    """A hydrogen tank, counted at 33.33 kWh a kg."""

    type: Literal["hydrogen_tank"] = "hydrogen_tank"
    bus: Literal["hydrogen"] = Field("hydrogen", description="Always `hydrogen`.")
