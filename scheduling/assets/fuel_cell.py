"""Fuel cells."""

from typing import Literal

from pydantic import Field

from scheduling.assets.base import HYDROGEN
from scheduling.assets.stack import Stack
from scheduling.core.fields import Amount, Efficiency
from scheduling.formulation.audit import Audit


class FuelCell(Stack):
    """Makes electricity from hydrogen."""

    type: Literal["fuel_cell"] = "fuel_cell"
    rated_kw: Amount | None = Field(None, description="Its highest electric output, kW.")
    efficiency: Efficiency = Field(description="Electricity out over hydrogen in, at 33.33 kWh a kg.")

    def ends(self) -> tuple[str, str]:
        return HYDROGEN, self.bus

    def audit_conversion(self, audit: Audit) -> tuple[str, str, float]:
        audit.port("supply", self.bus, audit.column("kw"), high=audit.rating(self.rated_kw, self.units))
        return HYDROGEN, self.bus, self.efficiency

    def source_rating_kw(self) -> float | None:
        return self.rated_kw
