"""The energy balance of storage, which the model, control and sizing all take from here."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class StoragePhysics:
    """E' = E (1 - loss)^h + h (charge_efficiency x charge - discharge / discharge_efficiency).

    E is the stored energy in kWh, h the step's length in hours, and the two powers are in kW at the bus.

    >>> StoragePhysics(0.9, 0.8).stored_kwh(kw=-2, hours=0.5)
    0.9
    """

    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    loss_per_hour: float = 0.0

    @property
    def round_trip(self) -> float:
        """The share of what it takes that it gives back."""
        return self.charge_efficiency * self.discharge_efficiency

    def retained(self, hours: Any) -> Any:
        """The share of the stored energy that self-discharge leaves after `hours`."""
        return (1 - self.loss_per_hour) ** hours

    def gain(self, hours: Any) -> Any:
        """The kWh stored by charging at 1 kW for `hours`."""
        return self.charge_efficiency * hours

    def drain(self, hours: Any) -> Any:
        """The kWh given up by discharging at 1 kW for `hours`."""
        return hours / self.discharge_efficiency

    def stored_kwh(self, kw: float, hours: float) -> float:
        """The rise in stored energy from supplying `kw` to the bus, which is negative when charging."""
        return -hours * (kw / self.discharge_efficiency if kw > 0 else kw * self.charge_efficiency)

    def supply_kw(self, drop_kwh: float, hours: float) -> float:
        """The supply to the bus that lowers the stored energy by `drop_kwh`: the inverse of `stored_kwh`."""
        drop = drop_kwh / hours
        return drop * self.discharge_efficiency if drop > 0 else drop / self.charge_efficiency
