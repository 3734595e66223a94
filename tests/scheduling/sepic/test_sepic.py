import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from scheduling.sepic.circuit import Circuit, analyse
from scheduling.sepic.design import Capacitors, design_capacitors, design_circuit
from scheduling.sepic.losses import Parasitics, estimate_losses
from scheduling.sepic.netlist import netlist

REFERENCE = Circuit(vin=40, duty=0.6, load_ohm=560, frequency=50e3, l1=400e-6, l3=800e-6)
circuits = st.builds(
    Circuit,
    vin=st.floats(1, 1000),
    duty=st.floats(0.01, 0.99),
    load_ohm=st.floats(1, 1e5),
    frequency=st.floats(1e3, 1e6),
    l1=st.floats(1e-6, 1e-2),
    l3=st.floats(1e-6, 1e-2),
)


@pytest.mark.parametrize(
    ("duty", "ohm", "l3", "mode", "volts", "amps"),
    [  # simulated in ngspice: output, Cs and switch voltages; mean L1 and peak switch currents
        (0.6, 560, 800e-6, "CCM", (279.74, 119.95, 100.1), (1.999, 3.687)),
        (0.4, 300, 800e-6, "CCM", (146.54, 53.30, 66.7), (1.140, 2.422)),
        (0.6, 4000, 800e-6, "DCM", (500.42, 230.31, 155.1), (0.846, 2.392)),
        (0.6, 4000, 400e-6, "DCM", (608.71, 284.50, 182.1), (1.235, 3.592)),
    ],
)
def test_operating_points_match_simulated_ones(duty, ohm, l3, mode, volts, amps):
    point = analyse(replace(REFERENCE, duty=duty, load_ohm=ohm, l3=l3))
    assert point.mode == mode
    assert (point.vout, point.vcs, point.switch_voltage) == approx(volts, rel=0.005)
    assert (point.il1_mean, point.switch_peak_current) == approx(amps, rel=0.03)


@given(circuits)
def test_nothing_jumps_at_the_boundary_between_modes(circuit):
    boundary = analyse(circuit).boundary_load_ohm
    heavy, light = (analyse(replace(circuit, load_ohm=boundary * side)) for side in (1 - 1e-8, 1 + 1e-8))
    assert (heavy.mode, light.mode) == ("CCM", "DCM")
    assert vars(light) | {"mode": 0} == approx(vars(heavy) | {"mode": 0}, rel=1e-6)


@given(circuits)
def test_the_switches_and_diodes_carry_the_input_power(circuit):
    point = analyse(circuit)
    # The source feeds L1 and S2.
    assert circuit.vin * (point.il1_mean + point.switch_mean_current) == approx(point.power)
    assert point.vcs + point.vca == approx(point.vout)
    assert circuit.duty + point.diode_interval <= 1 + 1e-12


def test_a_design_worked_by_hand():
    circuit = design_circuit(vin=40, vout=280, power=140, frequency=50e3, current_ripple=0.6)
    # 2 A in L1 and 0.5 A in L3, so 1.2 A and 0.3 A of ripple; then a tenth more.
    assert vars(circuit) == approx(vars(replace(REFERENCE, l1=440e-6, l3=3520e-6)))


def test_losses_worked_by_hand():
    smooth = replace(REFERENCE, l1=10, l3=10)  # so 2 A in L1 and L2, 0.5 A in L3, 2.5 A in each switch
    losses = estimate_losses(smooth, Parasitics(0.1, 0.2, 0.4, 0.7))
    assert (losses.switches, losses.inductors, losses.diodes) == approx((0.75, 1.65, 0.7))
    assert losses.capacitors == approx(0.4 * 3 * (0.6 * 0.5**2 + 0.4 * 0.75**2))
    assert losses.efficiency == approx(140 / 143.55)


@pytest.fixture
def simulate(tmp_path):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")

    def run(*arguments):
        (tmp_path / "a.cir").write_text(netlist(*arguments))
        done = subprocess.run(
            ["ngspice", "-b", "a.cir"], cwd=tmp_path, capture_output=True, text=True, timeout=120
        )
        return {name: float(value) for name, value in re.findall(r"^(\w+) *= *(\S+) ", done.stdout, re.M)}

    return run


@pytest.mark.parametrize(
    ("vin", "vout", "power", "frequency", "amps", "volts"),
    [(40, 400, 1000, 50e3, 0.3, 0.01), (48, 60, 500, 100e3, 1.5, 0.002)],
)
def test_a_design_meets_its_limits_in_ngspice(simulate, vin, vout, power, frequency, amps, volts):
    circuit = design_circuit(vin, vout, power, frequency, amps)
    found = simulate(circuit, design_capacitors(circuit, volts), Parasitics())
    assert found["vout_mean"] == approx(vout, rel=0.005)
    assert 0.25 * volts * vout < found["vout_ripple"] <= volts * vout
    assert found["vcs_ripple"] <= volts * found["vcs_mean"]
    assert found["vca_ripple"] <= volts * (vout + vin) / 2
    assert 0.8 * amps < found["il1_ripple"] / found["il1_mean"] <= amps
    assert 0.8 * amps < found["il3_ripple"] / (power / vout) <= amps


def test_efficiency_in_discontinuous_conduction_matches_ngspice(simulate):
    circuit, parts = replace(REFERENCE, load_ohm=4000), Parasitics(0.2, 0.3, 0.1, 0.8)
    found = simulate(circuit, Capacitors(5e-6, 0.2e-6), parts)
    lost = 1 - found["vout_mean"] ** 2 / 4000 / (40 * found["iin_mean"])
    assert 1 - estimate_losses(circuit, parts).efficiency == approx(lost, rel=0.1)
