"""The base class of stores and vehicles."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.base import Asset
from scheduling.assets.roles import StoresEnergy
from scheduling.core.fields import Amount, Efficiency
from scheduling.core.inputs import Inputs
from scheduling.core.priority import BELOW_FINAL, BELOW_FLOOR, Priority
from scheduling.core.profiles import Varying, stated_numbers, varying
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.physics.storage import StoragePhysics

# Going below a floor frees energy that counts as reserve, so it must cost more than a lack of reserve.
_FLOOR_WEIGHT = 100


class Storage(Asset, StoresEnergy):
    """An asset that stores energy, by the balance of `StoragePhysics`."""

    capacity_kwh: Amount = Field(description="Its stored energy when full, kWh.")
    min_kwh: Varying = varying("other", 0, "Its floor, kWh. It goes lower only to serve load or vehicles.")
    initial_kwh: Amount | None = Field(
        None, description="Its stored energy as the plan starts, kWh. Default: half full."
    )
    final_kwh: Amount | None = Field(None, description="Its least energy as the reported span ends, kWh.")
    charge_kw: Amount | None = Field(None, description="The most that it takes from the bus, kW.")
    discharge_kw: Amount | None = Field(None, description="The most that it gives to the bus, kW.")
    charge_efficiency: Efficiency = Field(1, description="The share of its input that is stored.")
    discharge_efficiency: Efficiency = Field(1, description="Its output over the energy withdrawn.")
    loss_per_hour: float = Field(0, ge=0, lt=1, description="The share of its content lost in an hour.")
    wear_price: Varying = varying("payment", 0, "The degradation cost of each kWh discharged.")

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        for key in ("initial_kwh", "final_kwh"):
            self.not_above(key, "capacity_kwh")
        if self.lowest_floor_kwh < 0:
            raise ValueError("min_kwh is negative; give 0 or more")
        if (highest := max(stated_numbers(self.min_kwh), default=0)) > self.capacity_kwh:
            raise ValueError(
                f"min_kwh ({highest:g}) is above capacity_kwh ({self.capacity_kwh:g}); "
                "lower it, or raise capacity_kwh"
            )
        return self

    @property
    def lowest_floor_kwh(self) -> float:
        """The lowest value of one unit's floor at any time."""
        return min(stated_numbers(self.min_kwh), default=0.0)

    def idle_keys(self) -> list[str]:
        if self.capacity_kwh and self.lowest_floor_kwh == self.capacity_kwh:
            return ["min_kwh: it equals capacity_kwh, so it is discharged only to serve load. Lower it."]
        return []

    def floor_kwh(self, inputs: Inputs) -> np.ndarray:
        return inputs.required(self.min_kwh).clip(0, self.capacity_kwh)

    def scheduled_floor_kwh(self, inputs: Inputs) -> np.ndarray:
        is_scheduled = not isinstance(self.min_kwh, str | int | float)
        return self.units * self.floor_kwh(inputs) if is_scheduled else inputs.of(0)

    def follow_plan(self, block: Block, planned: Mapping[str, float]) -> None:
        """Keep later floors within reach. The controller values the stored energy itself."""
        if least_kwh := planned.get("least_kwh"):
            block.aim(block.columns["kwh"], least_kwh, priority=Priority.END_LEVELS)

    @property
    def physics(self) -> StoragePhysics:
        """Its energy balance."""
        return StoragePhysics(self.charge_efficiency, self.discharge_efficiency, self.loss_per_hour)

    def build_flows(
        self,
        block: Block,
        before: np.ndarray,
        stored_kwh: np.ndarray,
        charge: np.ndarray,
        discharge: np.ndarray,
    ) -> None:
        """Add E = retained x `before` + gain x charge - drain x discharge, in kWh, and the wear cost."""
        hours, physics = block.hours, self.physics
        kept = before * physics.retained(hours) if self.loss_per_hour else before
        gain, drain = physics.gain(hours), -physics.drain(hours)
        block.equal("energy", stored_kwh, kept + charge * gain + discharge * drain)
        block.one_way(charge, discharge)
        block.pay(block.inputs.of(self.wear_price) * hours, discharge)
        # At equal cost a fuller store is safer. The weight is too small to pay for losses or cycling.
        block.avoid(-hours / max(2 * hours.sum(), 48), stored_kwh)
        kw = discharge - charge
        block.supply(self.bus, kw)
        block.show(kw=kw, kwh=stored_kwh)

    def build_floor(
        self, block: Block, stored_kwh: np.ndarray, steps: np.ndarray, floor_kwh: np.ndarray, stays: bool
    ) -> None:
        """Add the soft constraint E >= `floor_kwh` at `steps`. `stays` is False for a vehicle."""
        if self.min_kwh:
            short = block.slack(
                "below_floor",
                Priority.RESERVES,
                BELOW_FLOOR,
                steps=steps,
                weight=_FLOOR_WEIGHT,
                avoidable=stays and not self.loss_per_hour and isinstance(self.min_kwh, int | float),
            )
            block.at_most("floor", floor_kwh[steps], stored_kwh[steps] + short)

    def build_final(self, block: Block, stored_kwh: np.ndarray, final_kwh: Any) -> None:
        """Add the soft constraint E >= `final_kwh` at the end of the reported span."""
        last = block.context.reported - 1
        short = block.slack("below_final", Priority.END_LEVELS, BELOW_FINAL, steps=[last])
        block.at_most("final", [final_kwh], stored_kwh[last] + short)

    def audit_flows(self, audit: Audit, before: np.ndarray, scale: float, present: np.ndarray) -> None:
        """Recalculate the stored energy from the net power, which exposes charging while discharging."""
        kw, stored_kwh, hours = audit.column("kw"), audit.column("kwh"), audit.hours
        stored = np.where(kw < 0, -kw * self.charge_efficiency, -kw / self.discharge_efficiency) * hours
        audit.equal(
            "its stored energy does not follow its flows",
            stored_kwh,
            before * (1 - self.loss_per_hour) ** hours + stored,
        )
        audit.within("its stored energy is outside its capacity", stored_kwh, 0, scale * self.capacity_kwh)
        audit.at_most(
            "is below min_kwh",
            scale * audit.inputs.required(self.min_kwh).clip(max=self.capacity_kwh) * present,
            stored_kwh + audit.unmet_kwh(BELOW_FLOOR),
        )
        if self.final_kwh is not None and audit.is_plan and present[-1]:
            final = np.append(np.zeros(len(stored_kwh) - 1), scale * self.final_kwh)
            audit.at_most("ends below final_kwh", final, stored_kwh + audit.unmet_kwh(BELOW_FINAL))
        audit.cost += audit.inputs.of(self.wear_price) * np.maximum(kw, 0) * hours
        audit.supply(self.bus, kw)
