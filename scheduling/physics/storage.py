"""The energy balance of storage, which the model, control and sizing all take from here."""

from dataclasses import dataclass
from typing import Any, NamedTuple


@dataclass(frozen=True)
class StoragePhysics:
    """The energy balance of a store with constant efficiencies and self-discharge.

        E' = E x (1 - loss_per_hour)^h + h x (charge_efficiency x P_in - P_out / discharge_efficiency)

    E is the stored energy in kWh, h is the step's length in hours, and the two powers are in kW at the bus.

    >>> StoragePhysics(0.9, 0.8).stored_kwh(kw=-2, hours=0.5)
    0.9
    """

    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    loss_per_hour: float = 0.0

    @property
    def round_trip(self) -> float:
        """The round-trip efficiency: energy out over energy in."""
        return self.charge_efficiency * self.discharge_efficiency

    def retained(self, hours: Any) -> Any:
        """Return the share of the stored energy that is left after `hours` of self-discharge."""
        return (1 - self.loss_per_hour) ** hours

    def gain(self, hours: Any) -> Any:
        """Return the kWh stored by charging at 1 kW for `hours`."""
        return self.charge_efficiency * hours

    def drain(self, hours: Any) -> Any:
        """Return the kWh withdrawn by discharging at 1 kW for `hours`."""
        return hours / self.discharge_efficiency

    def stored_kwh(self, kw: float, hours: float) -> float:
        """Return the change in stored kWh from supplying `kw` to the bus. A negative `kw` charges."""
        return -hours * (kw / self.discharge_efficiency if kw > 0 else kw * self.charge_efficiency)

    def supply_kw(self, drop_kwh: float, hours: float) -> float:
        """Return the kW supplied to the bus that lowers the stored energy by `drop_kwh` in `hours`."""
        drop = drop_kwh / hours
        return drop * self.discharge_efficiency if drop > 0 else drop / self.charge_efficiency


class ChargeTaper(NamedTuple):
    """A limit on charging that falls as a store fills: P_in <= empty_kw - kw_per_kwh x E'.

    E' is the stored energy at the step's end, so that the store can take P_in throughout the step.

    >>> ChargeTaper(empty_kw=20, kw_per_kwh=2).most_kw(held_kwh=7, gain=1)
    2.0
    """

    empty_kw: float
    kw_per_kwh: float

    def most_kw(self, held_kwh: Any, gain: Any) -> Any:
        """Return the highest P_in for a step in which E' = held_kwh + gain x P_in."""
        return (self.empty_kw - self.kw_per_kwh * held_kwh) / (1 + self.kw_per_kwh * gain)
