"""Sizes the converter's components from its voltages, power and allowed ripple, in SI units."""

import math
from dataclasses import dataclass

from scheduling.core.errors import PlanInputError
from scheduling.sepic.circuit import Circuit, OperatingPoint, analyse, require_positive

# Common practice for a boost stage. Each is peak to peak, as a share of the part's own mean.
CURRENT_RIPPLE, VOLTAGE_RIPPLE = 0.3, 0.01
# The formulas take capacitor voltages as steady, which holds less well the more they ripple.
LARGEST_VOLTAGE_RIPPLE = 0.05
PART_MARGIN = 1.1  # on inductors and capacitors, so that ripples fall inside their limits, not on them
RATING_MARGIN = 1.5  # on switches and diodes, for the ringing that ideal parts do not have


@dataclass(frozen=True)
class Capacitors:
    """The capacitances of Cs and Co, in F. Ca equals Cs."""

    cs: float
    co: float


@dataclass(frozen=True)
class Ratings:
    """The voltage (V) and peak current (A) for which each switch and diode should be rated."""

    switch_voltage: float
    switch_current: float
    diode_voltage: float
    diode_current: float


def ratings(point: OperatingPoint) -> Ratings:
    """Return the semiconductors' stresses at an operating point, times `RATING_MARGIN`."""
    stresses = (
        point.switch_voltage,
        point.switch_peak_current,
        point.diode_voltage,
        point.diode_peak_current,
    )
    return Ratings(*(RATING_MARGIN * stress for stress in stresses))


def design_circuit(
    vin: float, vout: float, power: float, frequency: float, current_ripple: float = CURRENT_RIPPLE
) -> Circuit:
    """Choose the duty cycle and the inductors that give `vout` at `power` in continuous conduction.

        D = (Vout - Vin) / (Vout + 3 Vin),   L1 = Vin D / (f r I_L1),   L3 = 2 Vin D / (f r Iout)

    r is `current_ripple`, peak to peak as a share of the mean. Both inductances are then raised by
    `PART_MARGIN`.
    """
    require_positive(vin=vin, vout=vout, power=power, frequency=frequency)
    if vout <= vin:
        raise PlanInputError(f"vout is {vout:g} V. This converter only steps up: it must be above {vin:g} V.")
    if not 0 < current_ripple < 2:
        raise PlanInputError(
            f"current_ripple is {current_ripple:g}. It is a share of the mean current, and must lie between "
            "0 and 2, where conduction stops being continuous."
        )
    duty = (vout - vin) / (vout + 3 * vin)
    iout = power / vout
    il1_mean = iout * (vout / vin + 1) / 2
    volt_seconds = PART_MARGIN * vin * duty / frequency
    l1, l3 = volt_seconds / current_ripple / il1_mean, 2 * volt_seconds / current_ripple / iout
    return Circuit(vin, duty, vout / iout, frequency, l1, l3)


def design_capacitors(circuit: Circuit, voltage_ripple: float = VOLTAGE_RIPPLE) -> Capacitors:
    """Choose capacitors whose ripple is within the share r, `voltage_ripple`, of their own voltage.

    Each is C = Q / (r V), times `PART_MARGIN`, where Q is the charge that it gives up in one period.
    """
    if not 0 < voltage_ripple <= LARGEST_VOLTAGE_RIPPLE:
        raise PlanInputError(
            f"voltage_ripple is {voltage_ripple:g}. It is a share of the voltage, and must be above 0 and "
            f"at most {LARGEST_VOLTAGE_RIPPLE:g}."
        )
    point = analyse(circuit)
    # Co feeds the load alone while the diodes block, and also takes up their current's own ripple.
    swing = (point.il1_ripple + point.il3_ripple) / 2
    co_amps = point.iout * (1 - point.diode_interval) + swing * point.diode_interval / 8
    per_volt = PART_MARGIN / (circuit.frequency * voltage_ripple)
    # Cs and Ca ring with the inductors. That must stay ten times slower than the switching.
    slow = 2 * (10 / (2 * math.pi * circuit.frequency)) ** 2 / min(circuit.l1, circuit.l3)
    return Capacitors(cs=max(per_volt * point.iout / point.vcs, slow), co=per_volt * co_amps / point.vout)
