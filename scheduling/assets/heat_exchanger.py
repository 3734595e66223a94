"""Heat exchangers and mixing valves between circuits."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.base import Circuit, carrier
from scheduling.assets.link import Link
from scheduling.core.fields import Amount
from scheduling.core.inputs import Inputs
from scheduling.formulation.audit import Audit


class HeatExchanger(Link):
    """Lets one circuit supply another, one way and with no loss, as a hot one may a cooler one."""

    electric_only = False
    other_column = "taken_kw"

    type: Literal["heat_exchanger"] = "heat_exchanger"
    bus: Circuit = Field("heat", description="The circuit that it takes from.")
    circuit: Circuit = Field(description="The circuit that it supplies.")
    rated_kw: Amount | None = Field(None, description="The most that it passes, kW.")

    @model_validator(mode="after")
    def _joins_two(self) -> Self:
        if self.bus == self.circuit or carrier(self.bus) != carrier(self.circuit):
            raise ValueError("bus and circuit must be two circuits of heat, or two of cold")
        return self

    def ends(self) -> tuple[str, str]:
        return self.bus, self.circuit

    def gain(self, inputs: Inputs) -> np.ndarray:
        return inputs.of(1)

    def audit_conversion(self, audit: Audit) -> tuple[str, str, float]:
        return self.bus, self.circuit, 1.0
