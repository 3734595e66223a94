"""What must hold of the controller on any home with a battery, whatever the forecast was."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from scheduling.control.controller import Controller
from scheduling.core.state import PlantState
from scheduling.plans.verification import check_table
from tests.scheduling.plants import battery, grid, load, planned

HOURS = 12
HOMES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 999),
        "efficiency": st.sampled_from([1, 0.9]),
        "wear_price": st.sampled_from([0, 0.02]),
        "sell_price": st.sampled_from([0, 0, 0.05]),
        "export_kw": st.sampled_from([0, 2, 10]),
        "peak_price": st.sampled_from([0, 0, 3]),
        "initial_kwh": st.sampled_from([0, 3, 6]),
    }
)


def day(seed, kw):
    random = np.random.default_rng(seed)
    sun_kw = random.uniform(-3, 6, HOURS).clip(0)
    return {"demand": kw * random.uniform(0.2, 3, HOURS), "sun": kw * sun_kw}


def run(home, kw=1, money=1, forecast_seed=None):
    """The plan for one random day, and its controller after another. All powers and prices can be scaled."""
    prices = np.random.default_rng(home["seed"]).uniform(0.1, 0.4, HOURS)
    paid = {key: money * home[key] for key in ("sell_price", "peak_price")}
    store = {"charge_kw": 4 * kw, "discharge_kw": 4 * kw, "initial_kwh": kw * home["initial_kwh"]}
    store |= {"charge_efficiency": home["efficiency"], "wear_price": money * home["wear_price"]}
    assets = {
        "house": load("demand"),
        "roof": {"type": "pv", "power_kw": "sun"},
        "battery": battery(6 * kw, **store),
        "grid": grid((money * prices).tolist(), export_kw=kw * home["export_kw"], **paid),
    }
    plan = planned(
        assets, HOURS, series=day(home["seed"] + 1 if forecast_seed is None else forecast_seed, kw)
    )
    controller = Controller.for_plan(plan)
    controller.run(pd.DataFrame(day(home["seed"], kw)))
    return plan, controller


def bill(plan, controller, seed, kw=1):
    inputs = plan.problem.expected
    inputs = type(inputs)(inputs.timeline, pd.DataFrame(day(seed, kw), inputs.timeline.times))
    found = check_table(plan.problem.assets, inputs, PlantState(), controller.table, [], is_plan=False)
    assert found.faults == []
    return sum(cost.sum() for cost in found.cost.values())


@settings(max_examples=25)
@given(HOMES)
def test_no_energy_is_thrown_away(home):
    table = run(home)[1].table
    spilt_kw = table["roof.available_kw"] - table["roof.kw"]
    spilt_kw += (-table["grid.kw"]).clip(lower=0) * (home["sell_price"] == 0)
    is_spilling = spilt_kw > 1e-6
    assert (table["battery.kw"][is_spilling] < 1e-6).all()
    has_room = (table["battery.kwh"] < 6 - 1e-6) & (table["battery.kw"] > -4 + 1e-6)
    assert not (is_spilling & has_room).any()


@settings(max_examples=10)
@given(HOMES)
def test_a_true_forecast_costs_what_the_plan_said(home):
    plan, controller = run(home, forecast_seed=home["seed"])
    assert bill(plan, controller, home["seed"]) == approx(plan.cost, abs=1e-5)


@settings(max_examples=12)
@given(HOMES, st.sampled_from([(1, 1000), (1, 0.01), (1000, 1), (0.1, 1)]))
def test_scaling_all_powers_or_all_prices_scales_the_bill(home, factors):
    kw, money = factors
    expected = kw * money * bill(*run(home), home["seed"])
    assert bill(*run(home, kw, money), home["seed"], kw) == approx(expected, rel=1e-4, abs=1e-6 * kw * money)
