"""Stochastic and robust plans."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from scheduling.optimisation.planner import make_plan
from scheduling.plans.plan import conditional_value_at_risk
from tests.scheduling.plants import (
    battery,
    column,
    generator,
    grid,
    load,
    planned,
    problem,
    random_assets,
    random_series,
    unmet,
)

STOCHASTIC = {"method": "stochastic"}
SEEDS = st.integers(0, 10_000)
GAMBLE = {"works": load("demand"), "diesel": generator(60, 0.1, start_price=8), "grid": grid(1)}
QUIET_OR_BUSY = [(0.9, {"demand": [0]}), (0.1, {"demand": [50]})]


@pytest.mark.parametrize(
    ("weight", "on", "cost", "cvar"), [(0, 0, 5, 25), (0.19, 0, 5, 25), (0.2, 1, 8.5, 10.5)]
)
def test_enough_weight_on_risk_buys_the_start(weight, on, cost, cvar):
    # Off scores 5 + 20 w, and on 8.5 + 2 w: they cross at w = 0.194.
    plan = planned(
        GAMBLE, 1, scenarios=QUIET_OR_BUSY, plan=STOCHASTIC | {"risk_weight": weight, "risk_level": 0.8}
    )
    assert (column(plan, "diesel.on"), plan.cost, plan.summary()["cvar"]) == (
        [on],
        approx(cost),
        approx(cvar),
    )


def test_all_weight_on_risk_still_wastes_nothing_in_the_other_scenarios():
    scenarios = [(0.9, {"demand": [10]}), (0.1, {"demand": [50]})]
    plan = planned(GAMBLE, 1, scenarios=scenarios, plan=STOCHASTIC | {"risk_weight": 1})
    assert [dispatch.cost for dispatch in plan.dispatches] == approx([9, 13])


@pytest.mark.parametrize(("level", "cvar"), [(0, 2.9), (0.6, 5), (0.8, 7), (0.95, 10)])
def test_cvar_is_the_mean_of_the_dearest_tail(level, cvar):
    # At 0.6 the tail is 0.1 of 10, 0.2 of 4 and 0.1 of 2.
    costs, chances = np.array([4, 1, 10, 2]), np.array([0.2, 0.3, 0.1, 0.4])
    assert conditional_value_at_risk(costs, chances, level) == approx(cvar)


def test_shifts_are_shared_while_stores_adapt():
    assets = {
        "house": load(4, shift={"max_kw": 2, "window": "1h"}),
        "cells": battery(1),
        "grid": grid("price"),
    }
    plan = planned(
        assets, 2, scenarios=[(0.75, {"price": [1, 3]}), (0.25, {"price": [3, 1]})], plan=STOCHASTIC
    )
    assert [dispatch.table["house.kw"].tolist() for dispatch in plan.dispatches] == [approx([6, 2])] * 2
    assert [dispatch.table["cells.kw"].tolist() for dispatch in plan.dispatches] == [
        approx([-1, 1]),
        approx([0, 0]),
    ]
    assert column(plan, "cells.kw") == [-0.75, 0.75]


def test_a_shortfall_in_one_scenario_gives_its_chance_and_expected_size():
    plan = planned(
        {"works": load("demand"), "grid": grid(1, import_kw=30)}, 1, scenarios=QUIET_OR_BUSY, plan=STOCHASTIC
    )
    assert (plan.summary()["shortfall_chance"], unmet(plan)) == (approx(0.1), {"works": 2})


def test_even_a_rare_shortfall_comes_before_cost():
    assets = {"works": load("demand"), "diesel": generator(60, 0.1, start_price=1000)}
    plan = planned(
        assets, 1, scenarios=[(0.9999, {"demand": [0]}), (0.0001, {"demand": [1]})], plan=STOCHASTIC
    )
    assert (plan.status, column(plan, "diesel.on")) == ("optimal", [1])


@settings(max_examples=12)
@given(random_assets(), SEEDS)
def test_one_scenario_or_two_alike_equal_the_deterministic_plan(assets, seed):
    series = random_series(np.random.default_rng(seed), 5)
    plain = planned(assets, 5, series=series)
    alone = planned(assets, 5, series=series, plan=STOCHASTIC | {"risk_weight": 0.5})
    twins = planned(assets, 5, scenarios=[(0.4, series), (0.6, series)], plan=STOCHASTIC)
    assert alone.schedule.equals(plain.schedule)
    assert twins.cost == approx(plain.cost, rel=1e-4, abs=1e-3)


def test_foresight_costs_no_more_than_the_stochastic_plan_nor_that_more_than_the_mean_commitment():
    assets = {
        "house": load("demand", shift={"max_kw": 4, "window": "2h", "price": 0.01}),
        "wind": {"type": "wind", "power_kw": "wind"},
        "diesel": generator(30, 0.2, min_kw=8, running_price=1, start_price=1, min_up="2h"),
        "cells": battery(10, charge_kw=4),
        "grid": grid(0.9, export_kw=10),
    }
    costs = []
    for seed in range(6):
        random, chances = np.random.default_rng(seed), [0.2, 0.3, 0.5]
        scenarios = [
            (p, {"demand": random.uniform(5, 30, 6), "wind": random.uniform(0, 30, 6)}) for p in chances
        ]
        mean = {key: sum(p * series[key] for p, series in scenarios) for key in ("demand", "wind")}
        for_mean = planned(assets, 6, series=mean).schedule
        first_stage = {
            key: for_mean[key].to_numpy()
            for key in ("diesel.on", "house.shifted_in_kw", "house.shifted_out_kw")
        }
        uncertain = problem(assets, 6, scenarios=scenarios, plan=STOCHASTIC)
        plans = [make_plan(uncertain), make_plan(replace(uncertain, first_stage=first_stage))]
        assert not any(plan.shortfalls for plan in plans)
        costs.append(
            [sum(p * planned(assets, 6, series=s).cost for p, s in scenarios), *(plan.cost for plan in plans)]
        )
    rises = np.diff(costs)
    assert (rises > -1e-5).all()
    assert (rises.max(axis=0) > 0.1).all()  # or the three would not have been told apart


def test_a_robust_plan_takes_each_input_at_its_worse_end():
    car = {"type": "ev", "capacity_kwh": 50, "charge_kw": 10, "charge_efficiency": 1, "arrive": "00:00"}
    assets = {
        "house": load(10),
        "roof": {"type": "pv", "power_kw": 5},
        "car": car | {"depart": "02:00", "arrival_kwh": 10, "target_kwh": 15},
        "grid": grid([1, 2]),
    }
    plan = planned(assets, 2, plan={"method": "robust", "uncertainty": 0.2})
    assert (column(plan, "house.kw"), column(plan, "roof.kw")) == ([12, 12], [4, 4])
    assert column(plan, "car.kw") == [-8, -2]  # from 8 to 18 kWh, at 8 kW


@settings(max_examples=6)
@given(SEEDS)
def test_robust_cost_does_not_fall_as_uncertainty_grows(seed):
    random = np.random.default_rng(seed)
    series = random_series(random, 8) | {
        "price": random.uniform(0.05, 0.5, 8),
        "speed": random.uniform(0, 24, 8),
    }
    assets = {
        "house": load("warmth", shed={"max_share": 0.2, "price": 0.4}),
        "roof": {"type": "pv", "irradiance_wm2": "sun", "temperature_c": "air", "rated_kw": 15},
        "wind": {
            "type": "wind",
            "speed_ms": "speed",
            "rated_kw": 9,
            "cut_in_ms": 3,
            "rated_ms": 12,
            "cut_out_ms": 22,
        },
        "cells": battery(20, charge_efficiency=0.9),
        "diesel": generator(30, 0.25, start_price=1, running_price=0.3),
        "car": {"type": "ev", "capacity_kwh": 30, "charge_kw": 11, "arrive": "01:00", "depart": "07:00"},
        "grid": grid("price", sell_price=0.04, export_kw=5),
    }
    plans = [
        planned(assets, 8, series=series, plan={"method": "robust", "uncertainty": k / 10}) for k in range(5)
    ]
    assert not any(plan.shortfalls for plan in plans)
    assert plans[0].cost == approx(planned(assets, 8, series=series).cost)
    assert (np.diff([plan.cost for plan in plans]) > 0).all()
