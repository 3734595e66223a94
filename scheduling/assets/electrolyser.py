"""Electrolysers."""

from typing import Literal

import numpy as np
from pydantic import Field

from scheduling.assets.base import HYDROGEN
from scheduling.assets.link import Link
from scheduling.core.fields import Amount, Efficiency
from scheduling.core.inputs import Inputs
from scheduling.formulation.audit import Audit
from scheduling.formulation.descriptions import (
    Columns,
    Totals,
)


class Electrolyser(Link):
    """Makes hydrogen from electricity."""

    consumes = True
    other_column = "hydrogen_kw"

    type: Literal["electrolyser"] = "electrolyser"
    rated_kw: Amount | None = Field(None, description="Its highest electric input, kW.")
    efficiency: Efficiency = Field(description="Hydrogen out, at 33.33 kWh a kg, over electricity in.")
    green_only: bool = Field(
        True, description="Takes only what wind and PV could give beyond the electric load before shifting."
    )

    def ends(self) -> tuple[str, str]:
        return self.bus, HYDROGEN

    def gain(self, inputs: Inputs) -> np.ndarray:
        return inputs.of(self.efficiency)

    def audit_conversion(self, audit: Audit) -> tuple[str, str, float]:
        if self.green_only:
            audit.green_kw = audit.column("kw")
        return self.bus, HYDROGEN, self.efficiency

    @property
    def takes_green_only(self) -> bool:
        return self.green_only

    def totals(self, columns: Columns, hours: np.ndarray) -> Totals:
        return Totals(hydrogen_kwh=float(columns["hydrogen_kw"] @ hours))
