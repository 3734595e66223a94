"""The baselines, against days worked out by hand."""

import pytest
from pytest import approx

from scheduling.simulation.baselines import simulate_foresight, simulate_rule
from scheduling.simulation.fallback import rule_plan
from tests.scheduling.plants import battery, generator, grid, load, problem

HYDROGEN = {
    "electrolyser": {"type": "electrolyser", "rated_kw": 10, "efficiency": 0.6},
    "tank": {"type": "hydrogen_tank", "capacity_kwh": 100, "initial_kwh": 0},
    "cell": {"type": "fuel_cell", "rated_kw": 10, "efficiency": 0.5},
}


def realised(rule, assets, hours, **more):
    day = problem(assets, hours, **more)
    return simulate_rule(rule, day.assets, day.scenarios[0])


def windy_then_calm():
    wind = {"type": "wind", "power_kw": [35, 0, 0, 0]}
    return {"house": load([5, 6, 6, 6]), "wind": wind, "battery": battery(10), "grid": grid(2)} | HYDROGEN


def test_with_no_storage_every_deficit_is_bought():
    result = realised("no_storage", windy_then_calm(), 4)
    assert result.figures["cost"] == approx(2 * 18)
    assert result.figures["curtailed_kwh"] == approx(30)


def test_the_rule_fills_and_drains_the_battery_before_the_tank():
    table = realised("rule", windy_then_calm(), 4).table
    assert table["battery.kwh"].tolist() == approx([10, 4, 0, 0])
    assert table["tank.kwh"].tolist() == approx([6, 6, 2, 0])
    assert table["grid.kw"].tolist() == approx([0, 0, 0, 5])


def test_the_peak_rule_keeps_half_the_battery_for_the_peak_and_refills_it_from_below():
    assets = {
        "house": load([12, 14, 7, 20]),
        "battery": battery(10, initial_kwh=10),
        "grid": grid(1, peak_price=100, peak_so_far_kw=10),
    }
    result = realised("peak_rule", assets, 4)
    assert result.table["battery.kwh"].tolist() == approx([5, 1, 4, 0])
    assert result.table["grid.kw"].tolist() == approx([7, 10, 10, 16])
    assert result.cost.tolist() == approx([7, 10, 10, 16 + 600])


def test_each_month_pays_its_own_peak():
    assets = {"house": load("demand"), "grid": grid(0, peak_price=10)}
    result = realised("rule", assets, 4, start="2025-01-31 22:00", series={"demand": [5, 3, 2, 4]})
    assert result.cost.tolist() == approx([50, 0, 20, 20])


def test_the_cheapest_generator_that_covers_the_deficit_runs():
    assets = {
        "house": load([20, 90, 130, 200]),
        "small": generator(50, 0.3, running_price=2),
        "big": generator(100, 0.2, running_price=10),
    }
    result = realised("rule", assets, 4)
    assert result.table["small.kw"].tolist() == approx([20, 0, 30, 50])
    assert result.table["big.kw"].tolist() == approx([0, 90, 100, 100])
    assert result.figures["unserved_kwh"] == approx(50)


@pytest.mark.parametrize("rule", ["no_storage", "rule", "peak_rule"])
def test_vehicles_charge_on_arrival_the_boiler_heats_and_nothing_shifts(rule):
    car = {"type": "ev", "capacity_kwh": 50, "charge_kw": 7, "charge_efficiency": 1, "arrival_kwh": 10}
    assets = {
        "house": load(1, shift={"max_kw": 1, "window": "3h"}),
        "car": car | {"arrive": "01:00", "depart": "05:00", "target_kwh": 20},
        "radiators": load(4, bus="heat"),
        "boiler": {"type": "boiler", "rated_kw": 10, "price": 0.05},
        "grid": grid([1, 9, 9, 1, 1]),
    }
    table = realised(rule, assets, 5).table
    assert table["grid.kw"].tolist() == approx([1, 8, 4, 1, 1])
    assert table["boiler.kw"].tolist() == approx([4] * 5)


def test_foresight_may_end_with_empty_stores():
    day = problem({"house": load(5), "battery": battery(10, initial_kwh=4), "grid": grid([1, 3, 2])}, 3)
    result, _ = simulate_foresight(day.assets, day.scenarios[0], day.settings)
    assert result.figures["cost"] == approx(11)
    assert result.figures["end_levels_kwh"] == approx({"battery": 0})


def test_the_plan_of_last_resort_is_the_rule():
    plan = rule_plan(problem(windy_then_calm(), 4), "No solver.")
    assert (plan.status, plan.warnings, plan.cost) == ("fallback", ["No solver."], approx(10))


def test_a_converter_never_runs_both_ways_to_use_up_a_surplus():
    assets = {
        "house": load(2),
        "diesel": generator(30, 0.3, min_kw=12, min_up="2h", initial_kw=12, initial_for="0h"),
        "lights": load(1, bus="dc"),
        "converter": {"type": "converter", "efficiency": 0.5},
    }
    result = realised("rule", assets, 1)
    assert result.table["diesel.kw"].tolist() == [0]
    assert {item.asset for item in result.shortfalls} >= {"diesel"}


def test_a_restart_after_a_trip_is_made_and_reported():
    diesel = generator(30, 0.3, min_kw=12, min_up="4h", units=2)
    result = realised("rule", {"house": load([15, 0, 15]), "diesel": diesel}, 3)
    assert result.table["diesel.kw"].tolist() == approx([15, 0, 15])
    assert [item.time.hour for item in result.shortfalls] == [1, 2]
