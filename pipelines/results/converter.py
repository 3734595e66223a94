"""The step-up converter's steady state, ratings and losses."""

from dataclasses import asdict, dataclass
from typing import Any

from scheduling.sepic.circuit import Circuit, OperatingPoint, continuous_gain
from scheduling.sepic.design import Capacitors, Ratings
from scheduling.sepic.losses import LEFT_OUT, Losses

_PREFIXES = ((1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "u"), (1e-9, "n"))


def with_unit(value: float, unit: str) -> str:
    """Format a figure with its SI prefix, such as `400 uH`."""
    size, prefix = next((pair for pair in _PREFIXES if abs(value) >= 0.99995 * pair[0]), (1.0, ""))
    return f"{value / size:.4g} {prefix}{unit}"


@dataclass(frozen=True)
class ConverterResult:
    """A circuit and its steady state. `losses` is None if the parts were given as ideal."""

    circuit: Circuit
    capacitors: Capacitors
    point: OperatingPoint
    ratings: Ratings
    losses: Losses | None
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """Every figure, in SI units."""
        losses = asdict(self.losses) if self.losses else {}
        return {
            **asdict(self.point),
            **asdict(self.circuit),
            **asdict(self.capacitors),
            "l2": self.circuit.l1,
            "ca": self.capacitors.cs,
            "boundary_power": self.boundary_power,
            "ratings": asdict(self.ratings),
            "efficiency": losses.pop("efficiency", None),
            "losses": losses or None,
            "warnings": self.warnings,
        }

    @property
    def boundary_power(self) -> float:
        """The least output, in W, at which conduction stays continuous at this duty cycle."""
        vout = self.circuit.vin * continuous_gain(self.circuit.duty)
        return vout**2 / self.point.boundary_load_ohm

    def rows(self) -> list[tuple[str, str]]:
        """Return a label and a formatted value for each figure."""
        circuit, point, rated = self.circuit, self.point, self.ratings

        def pair(first: float, second: float, units: str = "A A") -> str:
            return ", ".join(map(with_unit, (first, second), units.split()))

        rows = [
            ("Mode", f"{point.mode} ({'continuous' if point.mode == 'CCM' else 'discontinuous'})"),
            ("Input", pair(circuit.vin, point.iin_mean, "V A")),
            ("Output", f"{pair(point.vout, point.iout, 'V A')}, {with_unit(point.power, 'W')}"),
            ("Gain", f"{point.gain:.4g}"),
            ("Duty", f"{circuit.duty:.4g} at {with_unit(circuit.frequency, 'Hz')}"),
            ("Inductors L1 = L2, L3", pair(circuit.l1, circuit.l3, "H H")),
            ("Capacitors Cs = Ca, Co", pair(self.capacitors.cs, self.capacitors.co, "F F")),
            ("Voltage on Cs, Ca", pair(point.vcs, point.vca, "V V")),
            ("L1 and L2 current: mean, peak", pair(point.il1_mean, point.il1_peak)),
            ("L3 current: mean, peak", pair(point.il3_mean, point.il3_peak)),
            ("Switch current: mean, peak", pair(point.switch_mean_current, point.switch_peak_current)),
            ("Diode current: mean, peak", pair(point.diode_mean_current, point.diode_peak_current)),
            ("Voltage stress: switch, diode", pair(point.switch_voltage, point.diode_voltage, "V V")),
            ("Rate each switch for", pair(rated.switch_voltage, rated.switch_current, "V A")),
            ("Rate each diode for", pair(rated.diode_voltage, rated.diode_current, "V A")),
            ("Lightest continuous load", pair(point.boundary_load_ohm, self.boundary_power, "ohm W")),
        ]
        if self.losses:
            heat = asdict(self.losses)
            efficiency = heat.pop("efficiency")
            rows += [(f"Losses: {name}", with_unit(watts, "W")) for name, watts in heat.items()]
            rows.append(("Efficiency", f"{efficiency:.4f}"))
        return rows

    def note(self) -> str:
        """Return advice on using the efficiency in a site file, or on how to obtain one."""
        if self.losses is None:
            return "For losses, give --switch-ohm, --inductor-ohm, --capacitor-ohm or --diode-drop."
        asset = f"rated_kw: {self.point.power / 1000:.4g}, efficiency: {self.losses.efficiency:.4f}"
        return f"As a site's asset: {{type: converter, {asset}}}. {LEFT_OUT}"
