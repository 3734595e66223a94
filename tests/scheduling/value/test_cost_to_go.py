"""The dynamic program against closed forms and a plain search, and its file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import ndtri

from scheduling.control.tables import inverter_schedule
from scheduling.core.inputs import SamplePaths
from scheduling.optimisation.planner import make_plan
from scheduling.physics.storage import StoragePhysics
from scheduling.plans.cost_to_go import from_bytes, to_bytes
from scheduling.value.bellman import Bellman
from scheduling.value.equivalent import EquivalentStorage
from scheduling.value.lattice import Lattice
from scheduling.value.limits import interpolate
from scheduling.value.supply import SupplyCurve
from tests.scheduling.control.test_controller import follow
from tests.scheduling.plants import battery, grid, load, planned, problem

SAMPLE = Path(__file__).parents[2] / "samples" / "cost-to-go-1" / "cost_to_go.safetensors"


def newsvendor(dear_price):
    """Energy costs 1 now. The next hour's load is normal, 20 kW give or take 4, and no more is needed."""
    assets = {"house": load("demand"), "battery": battery(40), "grid": grid([1, dear_price, 1e-6])}
    day = problem(assets, 3, series={"demand": [0, 20, 0]})
    drawn = np.random.default_rng(0).normal([0, 20, 0], [0, 4, 0], (4000, 3))
    paths = SamplePaths(day.expected.timeline, day.expected.series, drawn={"demand": drawn})
    return follow(make_plan(replace(day, paths=paths)), demand=[0.01]).table["battery.kwh"].iloc[0]


@pytest.mark.parametrize(("dear_price", "score"), [(1.05, -1.67), (2, 0), (21, 1.67)])
def test_the_battery_is_charged_to_the_newsvendors_quantile(dear_price, score):
    # The last kWh pays if the chance of needing it is 1 / dear_price.
    assert newsvendor(dear_price) == approx(20 + 4 * score, abs=1.25)


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([1, 0.8]), st.sampled_from([0, 0.05]))
def test_one_step_of_the_bellman_equation_is_the_least_of_all_actions(seed, efficiency, wear):
    random = np.random.default_rng(seed)
    points, net_kw, hours = np.linspace(0, 8, 9), random.uniform(-6, 6), 0.5
    later = -np.append(0, np.cumsum(np.sort(random.uniform(0, 0.6, 8))[::-1]))
    store = EquivalentStorage({}, StoragePhysics(efficiency, efficiency), 5, 4, wear)
    bellman = Bellman(store, EquivalentStorage({}, StoragePhysics()), points, np.zeros(1))
    zero, edges_kw = np.zeros(1), [np.array([[0.0]]), np.array([[3.0]])]
    curve = SupplyCurve([0.05, 0.2, 0.9], edges_kw, zero, zero, edges_kw[1])
    found = bellman.least_cost(later.reshape(1, 1, 1, -1), np.array([net_kw]), curve, hours).ravel()

    kw = np.linspace(-4, 5, 9001)  # charging
    after_kwh = points[:, None] + hours * np.where(kw > 0, kw * efficiency, kw / efficiency)
    bought_kw = net_kw + kw
    cost = 0.05 * bought_kw + 0.15 * bought_kw.clip(0) + 0.7 * (bought_kw - 3).clip(0) - wear * kw.clip(max=0)
    totals = np.where(
        (after_kwh >= 0) & (after_kwh <= 8), hours * cost + np.interp(after_kwh, points, later), np.inf
    )
    assert found == approx(totals.min(1), abs=1e-3)


def test_past_days_give_no_outcome_above_the_highest_of_them():
    paths_kw = np.tile(np.linspace(-1, 1, 41) ** 3, (4, 1))  # each path keeps its error, and none passes 1
    assert Lattice.fit(paths_kw, np.ones(4), (np.zeros(4), np.full(4, 9))).net_kw.max() > 1.05
    assert Lattice.fit(paths_kw, np.ones(4)).net_kw.max((1, 2)) == approx(1)


def before_a_hard_day():
    """Today's load is 5 kW, with an hour of 8 that the battery can cover. Tomorrow's is to be 50."""
    assets = {
        "house": load("demand"),
        "battery": battery(10, initial_kwh=10),
        "grid": grid(0.2, peak_price=12),
    }
    assets["battery"] |= {"wear_price": 0.01}
    return make_plan(
        replace(problem(assets, 48, series={"demand": [5] * 22 + [8, 5] + [50] * 24}), reported=24)
    )


def test_a_peak_that_only_the_forecast_promises_is_not_set_early():
    # Shaving a kWh costs 0.01 in wear, and saves 12 if the forecast is wrong. Tomorrow needs a full battery,
    # so the last two hours share their 13 kWh evenly.
    table = follow(before_a_hard_day(), demand=[5.01] * 22 + [8, 5]).table
    assert table["grid.kw"].iloc[:22].max() < 5.1 and table["grid.kw"].max() == approx(6.5, abs=0.3)
    assert table["grid.kw"].max() < 6.5


def test_an_inverter_left_to_itself_defends_no_peak_that_is_sure_to_be_passed():
    assert inverter_schedule(before_a_hard_day())["battery.import_limit_kw"].min() > 40


def small_plan():
    assets = {
        "house": load("demand"),
        "battery": battery(4),
        "grid": grid([1, 5], peak_price=1, peak_so_far_kw=9),
    }
    return planned(assets, 2, series={"demand": [1, 8]})


@pytest.mark.parametrize("content", [lambda: to_bytes(small_plan().cost_to_go), SAMPLE.read_bytes])
def test_a_stored_table_gives_the_dear_hours_price(content):
    (table,) = from_bytes(content())
    assert (table.grid, table.batteries) == ("grid", ("battery",))
    assert table.battery_values(table.under(0, 0, 11), 0) == approx(5, rel=1e-3)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[:-9], "damaged"),
        (lambda content: b"", "damaged"),
        (lambda content: content.replace(b'format\\": 1', b'format\\": 7'), "format 7, from a newer release"),
    ],
)
def test_any_other_file_is_refused(damage, message):
    with pytest.raises(ValueError, match=message):
        from_bytes(damage(SAMPLE.read_bytes()))


def lasting_paths(memory_hours, noise=0.0, count=4000):
    """Quarter-hours of two days: an autoregression with a variance of 1, and white noise."""
    random, kept = np.random.default_rng(0), np.exp(-0.25 / memory_hours)
    paths = random.standard_normal((192, count))
    for step in range(1, 192):
        paths[step] = kept * paths[step - 1] + np.sqrt(1 - kept**2) * paths[step]
    return paths + noise * random.standard_normal(paths.shape)


@pytest.mark.parametrize(("memory_hours", "noise"), [(2, 0.3), (12, 0.7)])
def test_the_lattices_errors_last_as_long_as_the_paths_do(memory_hours, noise):
    lattice = Lattice.fit(lasting_paths(memory_hours, noise, 1000), np.full(192, 0.25))
    assert lattice.transitions.sum(2) == approx(1)
    after_four_hours = np.linalg.matrix_power(lattice.transitions[9], 16) @ lattice.errors_kw[25]
    slope = np.polyfit(lattice.errors_kw[25], after_four_hours, 1)[0]
    assert slope == approx(np.exp(-4 / memory_hours), abs=0.03)


def test_other_sample_paths_give_nearly_the_same_peak():
    assets = {"house": load("demand"), "battery": battery(40), "grid": grid(0.2, peak_price=12)}
    demand = np.array([10.0] * 8 + [50] * 8 + [10] * 8)
    day, peaks_kw = problem(assets, 24, series={"demand": demand}), []
    for paths in np.split(lasting_paths(6, count=1200)[::8], 3, axis=1):
        scores = ndtri((paths.argsort(1).argsort(1) + 0.5) / 400)  # stratified, as a forecast's are
        drawn = {"demand": demand * (1 + 0.1 * scores.T)}
        plan = make_plan(
            replace(day, paths=SamplePaths(day.expected.timeline, day.expected.series, drawn=drawn))
        )
        peaks_kw.append(follow(plan, demand=1.1 * demand).table["grid.kw"].max())
    # Foresight gives 55 - 40 / 8 = 50 kW, and no battery 55.
    assert min(peaks_kw) >= 50 and max(peaks_kw) < 52.5 and np.ptp(peaks_kw) < 0.75


def test_limits_between_the_tabled_ones_follow_the_curve_and_never_overshoot():
    limits_kw, wanted_kw = np.arange(6.0), np.linspace(1, 4, 31)
    assert interpolate(np.exp(limits_kw / 2)[:, None, None], limits_kw, wanted_kw).ravel() == approx(
        np.exp(wanted_kw / 2), rel=0.006
    )
    kinked = np.maximum(limits_kw - 2, 0)[:, None, None]
    assert interpolate(kinked, limits_kw, np.linspace(0, 2, 9)).ravel() == approx(0)
