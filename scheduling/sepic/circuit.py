"""The steady state of a high step-up SEPIC converter, with ideal parts. All in SI units.

Nodes P (input +), 0, A, B, C, X and O. L1 P-A, S1 A-0, S2 P-B, L2 B-0, Da A to C, Ca C-B, Cs X-A, L3 C-X,
Do X to O, and Co and the load across O-B. The switches share one gate signal. L2 equals L1, and Ca equals Cs.
"""

import math
from dataclasses import dataclass
from typing import Literal

from scheduling.core.errors import PlanInputError

# Wide enough for any real part, and narrow enough that no formula overflows.
SMALLEST, LARGEST = 1e-12, 1e12


def require_positive(**values: float) -> None:
    """Raise `PlanInputError` for a value outside `SMALLEST` to `LARGEST`."""
    for name, value in values.items():
        if not SMALLEST <= value <= LARGEST:
            raise PlanInputError(
                f"{name} is {value:g}. It must be above 0: from {SMALLEST:g} to {LARGEST:g}, in SI units."
            )


@dataclass(frozen=True)
class Circuit:
    """Input voltage (V), duty cycle, load (ohm), switching frequency (Hz) and inductances (H)."""

    vin: float
    duty: float
    load_ohm: float
    frequency: float
    l1: float
    l3: float

    def __post_init__(self) -> None:
        if not SMALLEST <= self.duty < 1:
            raise PlanInputError(f"duty is {self.duty:g}. It must lie between 0 and 1, and be neither.")
        require_positive(**vars(self))


@dataclass(frozen=True)
class OperatingPoint:
    """The steady state, in V, A and W. Ripples are peak to peak, and L2 carries the same current as L1."""

    mode: Literal["CCM", "DCM"]
    vout: float
    gain: float
    power: float
    vcs: float
    vca: float
    iin_mean: float
    iout: float
    il1_mean: float
    il1_ripple: float
    il1_peak: float
    il3_mean: float
    il3_ripple: float
    il3_peak: float
    switch_mean_current: float
    switch_peak_current: float
    switch_voltage: float
    diode_mean_current: float
    diode_peak_current: float
    diode_voltage: float
    diode_interval: float  # the share of a period in which the diodes conduct
    boundary_load_ohm: float  # the lightest load that stays continuous at this duty


def continuous_gain(duty: float) -> float:
    """Return the voltage gain in continuous conduction (CCM): M = Vout / Vin = (1 + 3D) / (1 - D)."""
    return (1 + 3 * duty) / (1 - duty)


def _load_factor_per_ohm(circuit: Circuit) -> float:
    """Return K / R, where K = (R / f) x (1 / 4L1 + 1 / 2L3) is the dimensionless load factor."""
    return (1 / (4 * circuit.l1) + 1 / (2 * circuit.l3)) / circuit.frequency


def analyse(circuit: Circuit) -> OperatingPoint:
    """Return the steady state, by inductor volt-second balance and capacitor charge balance.

    With the duty cycle D and the load factor K, conduction is continuous while K <= (1 + 3D) / (D (1 - D)^2).
    The voltage gain M is then

        CCM: M = (1 + 3D) / (1 - D)
        DCM: M = (1 + sqrt(1 + 16 K D^2)) / 2

    The inductors' ripples are Vin D / (f L1) and 2 Vin D / (f L3).
    """
    vin, duty = circuit.vin, circuit.duty
    boundary_load_ohm = (1 + 3 * duty) / (duty * (1 - duty) ** 2) / _load_factor_per_ohm(circuit)
    continuous = circuit.load_ohm <= boundary_load_ohm
    if continuous:
        gain, diode_interval = continuous_gain(duty), 1 - duty
    else:
        load_factor = circuit.load_ohm * _load_factor_per_ohm(circuit)
        gain = (1 + math.sqrt(1 + 16 * load_factor * duty**2)) / 2
        diode_interval = gain / (load_factor * duty)  # 4D / (M - 1), in a form that holds as M nears 1
    vout = gain * vin
    iout = vout / circuit.load_ohm
    il1_mean = iout * (gain + 1) / 2
    il1_ripple = vin * duty / (circuit.frequency * circuit.l1)
    il3_ripple = 2 * vin * duty / (circuit.frequency * circuit.l3)
    # Each current is a triangle on a level base, which lasts while neither switch nor diode conducts.
    above_mean = 1 - (duty + diode_interval) / 2
    il1_peak, il3_peak = il1_mean + above_mean * il1_ripple, iout + above_mean * il3_ripple
    switch_peak = il1_peak + il3_peak
    return OperatingPoint(
        mode="CCM" if continuous else "DCM",
        vout=vout,
        gain=gain,
        power=vout * iout,
        vcs=vin * 2 * duty / diode_interval,  # (Vo - Vin) / 2
        vca=(vout + vin) / 2,
        iin_mean=gain * iout,
        iout=iout,
        il1_mean=il1_mean,
        il1_ripple=il1_ripple,
        il1_peak=il1_peak,
        il3_mean=iout,
        il3_ripple=il3_ripple,
        il3_peak=il3_peak,
        switch_mean_current=il1_mean - iout,
        switch_peak_current=switch_peak,
        switch_voltage=(vout + 3 * vin) / 4,
        diode_mean_current=iout,
        # At turn-off one diode takes the whole current, until the capacitors have evened out.
        diode_peak_current=switch_peak,
        diode_voltage=(vout + 3 * vin) / 2,
        diode_interval=diode_interval,
        boundary_load_ohm=boundary_load_ohm,
    )
