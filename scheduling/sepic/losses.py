"""The step-up converter's conduction losses, estimated from the currents of the ideal circuit."""

from collections.abc import Callable
from dataclasses import dataclass

from scheduling.core.errors import PlanInputError
from scheduling.sepic.circuit import LARGEST, Circuit, analyse

LEFT_OUT = (
    "The estimate counts conduction only. It leaves out switching, gate drive, diode recovery, core loss, "
    "skin effect and heating, so a real converter does worse."
)


@dataclass(frozen=True)
class Parasitics:
    """The resistance of each switch, inductor and capacitor (ohm), and each diode's forward drop (V)."""

    switch_ohm: float = 0.0
    inductor_ohm: float = 0.0
    capacitor_ohm: float = 0.0
    diode_drop: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value <= LARGEST:
                raise PlanInputError(f"{name} is {value:g}. It must be from 0 to {LARGEST:g}, in SI units.")


@dataclass(frozen=True)
class Losses:
    """The loss in W in all the components of each kind, and the efficiency: output over input power."""

    switches: float
    inductors: float
    capacitors: float
    diodes: float
    total: float
    efficiency: float


def estimate_losses(circuit: Circuit, parts: Parasitics) -> Losses:
    """Estimate the conduction losses: R x I_rms^2 in each resistance, and V_f x I_mean in each diode.

    The currents are those of the ideal circuit, so the estimate holds only while the losses are small.
    """
    point = analyse(circuit)
    peak = (point.il1_peak, point.il3_peak)
    base = (point.il1_peak - point.il1_ripple, point.il3_peak - point.il3_ripple)
    on, off = circuit.duty, point.diode_interval
    idle = 1 - on - off

    def mean_square(current: Callable[[float, float], float]) -> float:
        """Return the mean square of a current that ramps linearly, as a function of those in L1 and L3."""
        low, high = current(*base), current(*peak)
        return (low**2 + low * high + high**2) / 3

    l1 = (on + off) * mean_square(lambda i1, _: i1) + idle * base[0] ** 2
    l3 = (on + off) * mean_square(lambda _, i3: i3) + idle * base[1] ** 2
    # The two diodes are taken to share their current evenly.
    cs = (
        on * mean_square(lambda _, i3: i3)
        + off * mean_square(lambda i1, i3: (i1 - i3) / 2)
        + idle * base[1] ** 2
    )
    co = (1 - off) * point.iout**2 + off * mean_square(lambda i1, i3: (i1 + i3) / 2 - point.iout)
    losses_w = (
        parts.switch_ohm * 2 * on * mean_square(lambda i1, i3: i1 + i3),
        parts.inductor_ohm * (2 * l1 + l3),
        parts.capacitor_ohm * (2 * cs + co),
        parts.diode_drop * 2 * point.diode_mean_current,
    )
    return Losses(*losses_w, total=sum(losses_w), efficiency=point.power / (point.power + sum(losses_w)))
