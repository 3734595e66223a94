"""Fuel cells."""

from typing import Literal

import numpy as np
from pydantic import Field

from scheduling.assets.base import HYDROGEN
from scheduling.assets.link import Link
from scheduling.core.fields import Amount, Efficiency
from scheduling.core.inputs import Inputs
from scheduling.formulation.audit import Audit


class FuelCell(Link):
    """Makes electricity from hydrogen."""

    other_column = "hydrogen_kw"

    type: Literal["fuel_cell"] = "fuel_cell"
    rated_kw: Amount | None = Field(None, description="Its highest electric output, kW.")
    efficiency: Efficiency = Field(description="Electricity out over hydrogen in, at 33.33 kWh a kg.")

    def ends(self) -> tuple[str, str]:
        return HYDROGEN, self.bus

    def gain(self, inputs: Inputs) -> np.ndarray:
        return inputs.of(self.efficiency)

    def audit_conversion(self, audit: Audit) -> tuple[str, str, float]:
        return HYDROGEN, self.bus, self.efficiency
