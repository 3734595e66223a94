"""The exact method against brute force, and the heuristics against the exact method."""

import itertools
import signal

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from scheduling.sizing.exact import search as exact
from scheduling.sizing.heuristics.simulation import Simulator, cyclic_stored_kwh
from scheduling.sizing.heuristics.swarms import ALGORITHMS
from scheduling.sizing.sizer import size
from tests.scheduling.sizing.studies import CABIN, load, sized, study, unit

STEPS, HOURS, MOST = 8, 3, 4


def hamlet(seed):
    random = np.random.default_rng(seed)
    series = {
        "demand": random.uniform(1, 5, STEPS),
        "sun": random.uniform(0, 4, STEPS) * [0, 0, 1, 1, 1, 1, 0, 0],
        "wind": random.uniform(-1, 2, STEPS).clip(0),
    }
    battery = {"capacity_kwh": 6, "min_kwh": 1, "charge_kw": 2, "discharge_kw": 1.5, "loss_per_hour": 0}
    assets = {
        "homes": load("demand"),
        "diesel": {"type": "generator", "rated_kw": 2.5, "price": 0.3},
        "panel": unit("pv", 700, MOST, power_kw="sun"),
        "turbine": unit("wind", 1100, MOST, power_kw="wind"),
        "battery": unit("battery", 300, MOST, **battery, charge_efficiency=0.9, discharge_efficiency=0.8),
    }
    return assets, series


def cost_of(series, panels, turbines, batteries, max_lpsp):
    """The hamlet's annual cost, from equations that share nothing with the product's."""
    one, none = np.eye(STEPS), np.zeros((STEPS, STEPS))
    # Columns: renewable output, diesel, unserved, charge, discharge and level.
    balance = np.hstack([one, one, one, -one, one, none])
    storing = np.hstack([none, none, none, -0.9 * HOURS * one, HOURS / 0.8 * one, one - np.roll(one, 1, 0)])
    offered = panels * series["sun"] + turbines * series["wind"]
    upper = [offered, 2.5, series["demand"], 2 * batteries, 1.5 * batteries, 6 * batteries]
    lower = np.repeat([0, 0, 0, 0, 0, batteries], STEPS)
    solved = linprog(
        np.repeat([0, 0.3 * HOURS * 365, 0, 0, 0, 0], STEPS),
        [np.repeat([0, 0, 1, 0, 0, 0], STEPS)],
        [max_lpsp * series["demand"].sum()],
        np.vstack([balance, storing]),
        np.append(series["demand"], np.zeros(STEPS)),
        np.transpose([lower, np.concatenate([np.broadcast_to(most, STEPS) for most in upper])]),
    )
    return solved.fun + 700 * panels + 1100 * turbines + 300 * batteries if solved.success else np.inf


@pytest.mark.parametrize(("seed", "max_lpsp"), [(0, 0), (1, 0.05), (2, 0), (3, 0.2)])
def test_both_exact_searches_equal_brute_force(seed, max_lpsp, monkeypatch):
    assets, series = hamlet(seed)
    costs = {
        counts: cost_of(series, *counts, max_lpsp) for counts in itertools.product(range(MOST + 1), repeat=3)
    }
    best = min(costs, key=costs.get)
    for most_direct_steps in (STEPS, 0):
        monkeypatch.setattr(exact, "MOST_DIRECT_STEPS", most_direct_steps)
        design = sized(assets, minutes=60 * HOURS, series=series, max_lpsp=max_lpsp).design
        assert (tuple(design.counts), design.annual_cost, design.gap) == (
            best,
            approx(costs[best]),
            approx(0, abs=1e-6),
        )


def test_no_heuristic_beats_the_exact_optimum_and_all_come_near():
    assets, series = hamlet(0)
    result = sized(
        assets, minutes=60 * HOURS, series=series, compare=list(ALGORITHMS), runs=3, rounds=8, members=15
    )
    optimum, figures = result.design.annual_cost, result.heuristic_figures()
    assert list(figures) == list(ALGORITHMS)
    for trial, design in result.trials:
        row = figures[trial.method]
        assert optimum - 1e-6 <= design.annual_cost <= row["best"] + 1e-6 <= 1.05 * optimum
        assert row["above_exact"] == approx(design.annual_cost / optimum - 1)
        assert (row["mean"], row["spread"]) == approx(
            (trial.curves[:, -1].mean(), trial.curves[:, -1].std() / row["mean"])
        )
        assert not (np.diff(trial.curves) > 0).any()


@pytest.mark.parametrize("method", ALGORITHMS)
def test_a_heuristic_finds_one_design_in_a_million(method):
    assets = {
        name: keys | {"invest": keys["invest"] | {"max_units": 999}} for name, keys in list(CABIN.items())[1:]
    }
    result = sized(CABIN | assets, method=method, runs=2, rounds=50 if method == "harmony" else 40)
    assert result.design is not result.exact
    assert result.design.units == {"panel": 5, "battery": 5}


def test_the_seed_decides_the_runs():
    def curves(seed):
        return sized(CABIN, method="kho_gwo", runs=3, rounds=3, members=5, seed=seed).trials[0][0].curves

    np.testing.assert_array_equal(curves(1), curves(1))
    assert not np.array_equal(curves(1), curves(2), equal_nan=True)


def test_the_rules_run_a_population_as_a_plain_loop_runs_each_design():
    assets, series = hamlet(5)
    designs = np.array(list(itertools.product([0, 1, 4], repeat=3)))
    costs, amounts = Simulator(study(assets, minutes=60 * HOURS, series=series))(designs)
    for (panels, turbines, batteries), cost, amount in zip(designs, costs, amounts, strict=True):
        level = batteries
        for _ in range(300):  # until the day ends as it began
            burnt = unserved = 0
            for spare in panels * series["sun"] + turbines * series["wind"] - series["demand"]:
                level = min(level + 0.9 * HOURS * min(max(spare, 0), 2 * batteries), 6 * batteries)
                given = min(max(-spare, 0), 1.5 * batteries, (level - batteries) * 0.8 / HOURS)
                level, lacking = level - given * HOURS / 0.8, max(-spare, 0) - given
                burnt, unserved = burnt + min(lacking, 2.5), unserved + max(lacking - 2.5, 0)
        owning = 700 * panels + 1100 * turbines + 300 * batteries
        assert (cost, amount[0]) == approx(
            (owning + 0.3 * burnt * HOURS * 365, unserved * HOURS * 365), abs=1e-6
        )


def test_a_leaky_store_ends_where_it_began():
    levels = cyclic_stored_kwh(np.array([[3.0], [-1.0]]), np.array([0.5, 0.5]), np.zeros(1), np.full(1, 100))
    assert levels[:, 0] == approx([10 / 3, 2 / 3])


def test_an_interrupt_keeps_the_best_design_so_far(monkeypatch):
    monkeypatch.setattr(exact, "MOST_DIRECT_STEPS", 0)
    heard, handler = [], signal.getsignal(signal.SIGINT)

    def interrupt(news):
        if not heard:
            signal.raise_signal(signal.SIGINT)
        heard.append(news)

    result = size(study(CABIN, compare=["gwo"]), progress=interrupt)
    assert "design 1; the best" in heard[0] and heard[1].startswith("Stopping")
    assert result.design.fits and not result.trials
    assert result.design.annual_cost * (1 - result.design.gap) <= 1025 < result.design.annual_cost
    assert "interrupted" in result.degraded[0]
    assert signal.getsignal(signal.SIGINT) is handler
