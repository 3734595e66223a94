"""Batteries: stores on an electric bus, whose charging may be limited and which can hold a reserve."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.standby import Standby
from scheduling.assets.store import Store
from scheduling.core.fields import Efficiency, Share, Strict, in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import Varying, varying
from scheduling.core.settings import Reserve
from scheduling.core.state import PlantState
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.descriptions import Columns, Flow, Port, Spare, StorageSpec
from scheduling.physics.storage import ChargeTaper


class Taper(Strict):
    """The most charging power falls in a straight line as the battery fills."""

    above: float = Field(ge=0, lt=1, description="The share of `capacity_kwh` at which it begins to fall.")
    to: Share = Field(description="The share of `charge_kw` that is left when it is full.")


class Battery(Store, Standby):
    """A battery."""

    electric_only = True

    type: Literal["battery"] = "battery"
    charge_efficiency: Efficiency = Field(0.95, description="The share of its input that is stored.")
    discharge_efficiency: Efficiency = Field(0.95, description="Its output over the energy withdrawn.")
    charge_from_grid: bool = Field(True, description="If false, it never charges while the site imports.")
    discharge_to_grid: bool = Field(True, description="If false, it never discharges while the site exports.")
    charge_limit_kw: Varying | None = varying(
        "limit", None, "A further limit on its charging that varies in time, kW."
    )
    taper: Taper | None = Field(None, description="Slower charging when it is nearly full.")

    @model_validator(mode="after")
    def _taper_has_a_rating(self) -> Self:
        if self.taper and self.charge_kw is None:
            raise ValueError("taper lowers charge_kw, which is not given; give it, or remove taper")
        return self

    @property
    def barred_grid_flows(self) -> tuple[bool, bool]:
        return not self.charge_from_grid, not self.discharge_to_grid

    def _charge_taper(self, units: float = 1) -> ChargeTaper | None:
        """Return the line through `charge_kw` where the taper begins, and its share `to` at full."""
        if not (self.taper and self.charge_kw and self.capacity_kwh):
            return None
        knee_kwh = self.taper.above * self.capacity_kwh
        kw_per_kwh = self.charge_kw * (1 - self.taper.to) / (self.capacity_kwh - knee_kwh)
        return ChargeTaper(units * (self.charge_kw + kw_per_kwh * knee_kwh), kw_per_kwh)

    def most_charge_kw(self, inputs: Inputs) -> np.ndarray:
        if self.charge_limit_kw is None or not inputs.has(self.charge_limit_kw):
            return super().most_charge_kw(inputs)
        return inputs.capped(self.charge_limit_kw, super().most_charge_kw(inputs))

    def build(self, block: Block) -> None:
        super().build(block)
        if taper := self._charge_taper():
            tapered = block.variables["charge"] + block.variables["stored"] * taper.kw_per_kwh
            block.at_most("taper", tapered, block.times_units(taper.empty_kw))
        self.build_standby(block)

    def ports(self, block: Block) -> list[Port]:
        charging, discharging = super().ports(block)
        if self.charge_limit_kw is not None:
            limit_kw = block.inputs.within_steps(self.charge_limit_kw).clip(0)
            charging = charging._replace(low=np.maximum(-limit_kw, np.min(charging.low)))
        return [charging, discharging, *self.standby_ports(block)]

    def audit(self, audit: Audit) -> None:
        super().audit(audit)
        audit.barred_grid_flows = (not self.charge_from_grid, not self.discharge_to_grid)
        charging_kw = -audit.column("kw")
        if self.charge_limit_kw is not None:
            limit_kw = self.units * audit.inputs.limit(self.charge_limit_kw)
            audit.at_most("charges above charge_limit_kw", charging_kw, limit_kw)
        if self.taper and self.charge_kw and self.units * self.capacity_kwh:
            stored_kwh = audit.column("kwh")
            if not audit.is_plan:  # real charging slows within a step, so only its start bounds the mean
                stored_kwh = stored_kwh - charging_kw.clip(0) * self.charge_efficiency * audit.hours
            full = stored_kwh / (self.units * self.capacity_kwh)
            share = np.interp(full, [self.taper.above, 1], [1, self.taper.to])
            audit.at_most("charges faster than its taper", charging_kw, share * self.units * self.charge_kw)
        self.audit_standby(audit)

    def storage(self, name: str, inputs: Inputs, start: PlantState) -> StorageSpec:
        spec, rated_kw = super().storage(name, inputs, start), self.total(self.charge_kw)
        return replace(spec, taper=self._charge_taper(self.units), rated_charge_kw=rated_kw)

    def flows(self, columns: Columns) -> list[Flow]:
        standby = [Flow(self.bus, -columns["standby_kw"], is_loss=True)] if self.standby_kw else []
        return [*super().flows(columns), *standby]

    def build_reserve(self, block: Block, reserve: Reserve) -> Spare:
        """Return a reserve R <= discharge_kw - kw, with R x hold_for / discharge_efficiency <= E - floor."""
        held = block.variable("held")
        usable = (
            block.columns["kwh"]
            - block.times_units(self.floor_kwh(block.inputs))
            + block.variables.get("below_floor", 0)
        )
        block.at_most("reserve_lasts", held * self.physics.drain(in_hours(reserve.hold_for)), usable)
        if self.discharge_kw is not None:
            block.at_most("reserve_power", held + block.columns["kw"], block.times_units(self.discharge_kw))
        return Spare(self.bus, held)

    def audit_reserve(self, audit: Audit, reserve: Reserve) -> Spare:
        usable_kwh = (audit.column("kwh") - self.units * audit.inputs.required(self.min_kwh).clip(0)).clip(0)
        lasts_kw = usable_kwh * self.discharge_efficiency / in_hours(reserve.hold_for)
        return Spare(
            self.bus, np.minimum(lasts_kw, audit.rating(self.discharge_kw, self.units) - audit.column("kw"))
        )
