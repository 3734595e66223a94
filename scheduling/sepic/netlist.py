"""The step-up converter as a circuit for ngspice."""

from scheduling.sepic.circuit import Circuit, analyse
from scheduling.sepic.design import Capacitors
from scheduling.sepic.losses import Parasitics

PERIODS = 1000
_STEPS_A_PERIOD = 100


def netlist(circuit: Circuit, capacitors: Capacitors, parts: Parasitics) -> str:
    """Return an ngspice transient run that starts at the computed steady state and prints measurements."""
    point = analyse(circuit)
    period = 1 / circuit.frequency
    on, end = circuit.duty * period, PERIODS * period
    step, edge = period / _STEPS_A_PERIOD, min(on, period - on) / 1000
    # A simulator cannot take ideal parts. These scale with the circuit, and each loses about 0.01%.
    least_ohm = 1e-4 * circuit.vin / point.switch_peak_current
    open_ohm = 1e5 * circuit.load_ohm
    # A damped snubber across each switch holds the nodes that would float while nothing conducts.
    snubber = 1e-4 * point.power * period / point.switch_voltage**2
    snubber_ohm = (min(circuit.l1, circuit.l3) / snubber) ** 0.5
    inductor_ohm, capacitor_ohm = parts.inductor_ohm, max(parts.capacitor_ohm, least_ohm)
    il1, il3 = point.il1_peak - point.il1_ripple, point.il3_peak - point.il3_ripple
    # While the switches are on, L3 moves charge from Ca to Cs, and the load drains Co.
    moved = point.iout * on / capacitors.cs / 2
    drained = point.iout * on / capacitors.co / 2

    def reactive_part(name: str, first: str, second: str, size: float, start: float, ohm: float) -> str:
        if not ohm:
            return f"{name} {first} {second} {size:.9g} ic={start:.9g}"
        return f"{name} {first} {name}r {size:.9g} ic={start:.9g}\nR{name} {name}r {second} {ohm:.6g}"

    def diode(name: str, anode: str, cathode: str) -> str:
        # An exponential diode steep enough to count as ideal often stalls the simulator.
        volts = f"(v({anode},{cathode})-{parts.diode_drop:g})"
        return f"B{name} {anode} {cathode} i={volts}/({volts}>0 ? {3 * least_ohm:.6g} : {open_ohm:.6g})"

    def measure(name: str, how: str, what: str, periods: int) -> str:
        # The window ends within an on-time, away from the switching edges.
        last = end - period + on / 2
        return f".meas tran {name} {how} {what} from={last - periods * period:.9g} to={last:.9g}"

    settled = PERIODS // 2
    lines = [
        f"High step-up SEPIC converter: {circuit.vin:g} V to {point.vout:.6g} V, {point.mode}",
        f"Vin p 0 {circuit.vin:.9g}",
        f"Vgate gate 0 pulse(1 0 {on:.9g} {edge:.6g} {edge:.6g} {period - on - edge:.9g} {period:.9g})",
        reactive_part("L1", "p", "a", circuit.l1, il1, inductor_ohm),
        reactive_part("L2", "b", "0", circuit.l1, il1, inductor_ohm),
        reactive_part("L3", "c", "x", circuit.l3, il3, inductor_ohm),
        reactive_part("Ca", "c", "b", capacitors.cs, point.vca + moved, capacitor_ohm),
        reactive_part("Cs", "x", "a", capacitors.cs, point.vcs - moved, capacitor_ohm),
        reactive_part("Co", "o", "b", capacitors.co, point.vout + drained, capacitor_ohm),
        "S1 a s1 gate 0 switch\nVs1 s1 0 0\nS2 p b gate 0 switch",
        reactive_part("Cn1", "a", "0", snubber, 0, snubber_ohm),
        reactive_part("Cn2", "p", "b", snubber, 0, snubber_ohm),
        "* The diodes Da and Do, as two straight lines",
        diode("Da", "a", "c"),
        diode("Do", "x", "o"),
        f"Rload o b {circuit.load_ohm:.9g}",
        "* Copies of the floating voltages, to measure",
        "Eout out 0 o b 1\nEcs vcs 0 x a 1\nEca vca 0 c b 1",
        f".model switch sw(vt=0.5 ron={max(parts.switch_ohm, least_ohm):.6g} roff={open_ohm:.6g})",
        f".options method=gear reltol=3e-4 abstol={1e-4 * point.iout:.6g} vntol={1e-5 * circuit.vin:.6g}",
        f".tran {step:.6g} {end - (period - on) / 2:.9g} 0 {step:.6g} uic",
        measure("vout_mean", "avg", "v(out)", settled),
        measure("vcs_mean", "avg", "v(vcs)", settled),
        measure("iin_mean", "avg", "par('-i(Vin)')", settled),
        measure("il1_mean", "avg", "i(L1)", settled),
        measure("switch_peak_current", "max", "i(Vs1)", 1),
        measure("switch_voltage", "max", "v(a)", 1),
        *(measure(f"{node}_ripple", "pp", f"v({node})", 1) for node in ("vcs", "vca")),
        measure("vout_ripple", "pp", "v(out)", 1),
        *(measure(f"i{name.lower()}_ripple", "pp", f"i({name})", 1) for name in ("L1", "L3")),
        ".end",
    ]
    return "\n".join(lines) + "\n"
