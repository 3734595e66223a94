"""Electrolysers and fuel cells by their data sheets, and deliveries. Every figure is worked by hand."""

from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

from scheduling.control.rules import Rule
from scheduling.core.state import PlantState
from scheduling.optimisation.planner import make_plan
from tests.scheduling.plants import column, grid, load, planned, problem, unmet

STACK = {"type": "electrolyser", "rated_kw": 100, "efficiency": 0.6}
BUYER = {"type": "hydrogen_market", "sell_price_per_kg": 33.33}  # 1 a kWh
CONTRACT = {"type": "hydrogen_delivery", "kg": 3, "due": "03:00", "initial_kg": 0}


def on_sun(sun_kw, stack, **more):
    assets = {"roof": {"type": "pv", "power_kw": sun_kw}, "stack": STACK | stack, "buyer": BUYER}
    return planned(assets | more, len(sun_kw))


def test_a_part_load_curve_gives_the_hydrogen_between_its_rows():
    plan = on_sun([10, 20, 35, 75, 150], {"min_kw": 20, "part_load": [[0.2, 0.5], [0.5, 0.7]]})
    assert column(plan, "stack.hydrogen_kw") == [0, 10, 22.5, 47.5, 60]


def test_a_curve_is_followed_where_wasting_power_would_pay():
    stack = STACK | {"green_only": False, "part_load": [[0.5, 0.8]]}
    plan = planned({"grid": grid(-1), "stack": stack, "trucks": load(20, bus="hydrogen")}, 1)
    assert column(plan, "stack.kw") == [25]


def test_a_fuel_cell_has_a_least_load_and_a_curve():
    cell = {"type": "fuel_cell", "rated_kw": 10, "efficiency": 0.4, "min_kw": 5, "part_load": [[0.5, 0.5]]}
    seller = {"type": "hydrogen_market", "buy_price_per_kg": 1}
    plan = planned({"house": load([4, 5, 8]), "cell": cell, "seller": seller, "grid": grid(1)}, 3)
    assert column(plan, "cell.hydrogen_kw") == [0, 10, 19]


@pytest.mark.parametrize(("start_price", "standing_by", "cost"), [(3, [0, 1, 0], 3 + 2), (1, [0, 0, 0], 2)])
def test_it_stands_by_only_where_that_is_cheaper_than_a_start(start_price, standing_by, cost):
    plan = on_sun([50, 0, 50], {"min_kw": 10, "standby_kw": 2, "start_price": start_price}, grid=grid(1))
    assert (column(plan, "stack.standing_by"), plan.cost) == (standing_by, approx(cost - 60))


def test_with_a_free_start_it_always_stands_by():
    assert column(on_sun([50, 0], {"min_kw": 10, "standby_kw": 2}, grid=grid(1)), "grid.kw") == [0, 2]


@pytest.mark.parametrize(("start_time", "kw"), [("15min", [75, 100, 100]), ("90min", [0, 0, 100])])
def test_a_start_takes_its_time(start_time, kw):
    assert column(on_sun([200] * 3, {"min_kw": 10, "start_time": start_time}), "stack.kw") == kw


def test_a_long_start_carries_from_one_plan_to_the_next_and_through_a_rule():
    stack = STACK | {"min_kw": 10, "start_time": "2h"}
    assets = {"roof": {"type": "pv", "power_kw": 200}, "stack": stack, "buyer": BUYER}
    state = planned(assets, 3).state_after(1)
    later = replace(problem(assets, 2, start="2025-01-06 01:00"), start=state)
    assert column(make_plan(later), "stack.kw") == [0, 100]
    rule = Rule("rule", later.assets, later.scenarios[0], PlantState())
    rule.run(later.scenarios[0])
    assert rule.state.asset_states == {"stack": {"ready": 1}}


def test_compression_comes_out_of_the_same_surplus():
    plan = on_sun([53], {"compression_kwh_per_kg": 3.333})
    assert (column(plan, "stack.kw"), column(plan, "stack.compressor_kw")) == ([50], [3])


def test_integers_come_only_with_the_keys_that_need_them():
    plain = on_sun([50], {"part_load": [[0.5, 0.7]], "compression_kwh_per_kg": 2})
    assert (plain.solver["integers"], on_sun([50], {"min_kw": 10}).solver["integers"]) == (0, 1)


def test_a_delivery_is_made_in_the_cheapest_hours_before_its_deadline():
    stack = STACK | {"green_only": False, "efficiency": 0.6666}  # 50 kWh a kg
    assets = {"grid": grid([0.3, 0.1, 0.2, 0]), "stack": stack, "contract": CONTRACT | {"price_per_kg": 8}}
    plan = planned(assets, 3)
    assert (column(plan, "contract.delivered_kg"), plan.cost) == ([0, 2, 3], approx(20 - 24))
    short = planned(assets | {"contract": CONTRACT | {"max_kg_per_hour": 0.5}}, 3)
    assert unmet(short) == {"contract": 1.5 * 33.33}


def test_a_weekly_delivery_keeps_its_count_from_plan_to_plan():
    contract = {"type": "hydrogen_delivery", "kg": 14, "per": "week", "due_on": "wed"}
    assets = {"seller": {"type": "hydrogen_market", "buy_price_per_kg": 1}, "contract": contract}
    tuesday = planned(assets, 24, minutes=360, start="2025-01-07")  # five days of seven have passed
    assert (tuesday.cost, tuesday.state_after().asset_states["contract"]) == (
        approx(2),
        approx({"delivered_kg": 12}),
    )
    behind = PlantState(asset_states={"contract": {"delivered_kg": 9}})
    assert make_plan(replace(problem(assets, 24, 360, "2025-01-08"), start=behind)).cost == approx(5)


def test_each_kilogram_bears_what_was_bought_for_it_and_the_export_that_it_forgoes():
    stack = {"green_only": False, "efficiency": 0.6666, "min_kw": 10, "start_price": 2}
    line = grid(0.2, sell_price=0.1, export_kw=99, emission_kg_per_kwh=0.5)
    summary = on_sun([60], stack, grid=line).summary()
    assert summary["hydrogen_cost_per_kg"] == approx((40 * 0.2 + 60 * 0.1 + 2) / 2)
    assert summary["hydrogen_emissions_kg_per_kg"] == approx(40 * 0.5 / 2)


def test_a_weekly_delivery_carries_on_past_the_horizon_where_history_values_that():
    assets = {
        "roof": {"type": "pv", "power_kw": "sun"},
        "stack": STACK | {"min_kw": 10, "green_matching": "month"},
        "tank": {"type": "hydrogen_tank", "capacity_kwh": 99, "initial_kwh": 0},
        "contract": {"type": "hydrogen_delivery", "kg": 100, "per": "week"},
    }
    history = pd.DataFrame({"sun": 0.0}, pd.date_range("2024-12-23", periods=56, freq="6h", tz="UTC"))
    plan = planned(assets, 24, minutes=360, series={"sun": [100] * 4}, history=history)
    assert column(plan, "stack.kw") == [100] * 4  # dark weeks are to come
