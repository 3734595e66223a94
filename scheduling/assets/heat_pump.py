"""Heat pumps."""

from typing import Literal

import numpy as np
from pydantic import Field

from scheduling.assets.base import HEAT
from scheduling.assets.link import Link
from scheduling.core.fields import Amount
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import Varying, varying
from scheduling.formulation.audit import Audit
from scheduling.physics.heat import heat_pump_cop


class HeatPump(Link):
    """Makes heat from the electricity on its `bus`, less well the colder it is outside."""

    other_column = "electric_kw"

    type: Literal["heat_pump"] = "heat_pump"
    rated_kw: Amount | None = Field(description="Its highest heat output, kW.")
    cop: float = Field(3, ge=1, le=20, description="Heat out over electricity in, at `rated_temperature_c`.")
    temperature_c: Varying | None = varying(
        "temperature", None, "The outdoor temperature, °C. Without it, `cop` always holds."
    )
    rated_temperature_c: float = Field(7, ge=-40, le=40, description="The outdoor temperature of `cop`, °C.")
    supply_c: float = Field(45, ge=20, le=150, description="The temperature of the water it heats, °C.")

    def ends(self) -> tuple[str, str]:
        return self.bus, HEAT

    def gain(self, inputs: Inputs) -> np.ndarray:
        outdoor_c = inputs.of(self.rated_temperature_c if self.temperature_c is None else self.temperature_c)
        return heat_pump_cop(outdoor_c, self.supply_c, self.cop, self.rated_temperature_c)

    def audit_conversion(self, audit: Audit) -> tuple[str, str, np.ndarray]:
        if self.temperature_c is None:
            return self.bus, HEAT, audit.inputs.of(self.cop)
        lift = (self.supply_c - audit.inputs.of(self.temperature_c)).clip(15)
        return self.bus, HEAT, (self.cop * max(self.supply_c - self.rated_temperature_c, 15) / lift).clip(1)
