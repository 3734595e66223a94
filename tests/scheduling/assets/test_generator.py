"""Generators, CHP, biogas and boilers. Every figure is worked by hand."""

from dataclasses import replace

import pytest
from pytest import approx

from scheduling.optimisation.planner import make_plan
from tests.scheduling.plants import battery, column, generator, grid, load, planned, problem, unmet


def beside_grid(power_kw, prices, diesel, hours=None, **more):
    return planned(
        {"works": load(power_kw), "grid": grid(prices), "diesel": diesel}, hours or len(power_kw), **more
    )


def test_it_stays_off_below_its_least_output():
    assert column(beside_grid([5, 10, 40], 1, generator(30, 0.1, min_kw=10)), "diesel.kw") == [0, 10, 30]


@pytest.mark.parametrize(("start_price", "on", "cost"), [(1, [1, 0, 1], 8), (3, [1, 1, 1], 11)])
def test_it_idles_through_a_gap_only_where_a_start_costs_more(start_price, on, cost):
    plan = beside_grid([10, 0, 10], 1, generator(30, 0.1, running_price=2, start_price=start_price))
    assert (column(plan, "diesel.on"), plan.cost) == (on, approx(cost))


def test_one_that_is_running_pays_for_no_start():
    assert beside_grid([10], 1, generator(30, 0.1, start_price=5, initial_kw=1)).cost == approx(1)


def test_min_up_is_in_hours_and_rounds_up_to_whole_steps():
    diesel = generator(30, 0.2, min_kw=5, min_up="40min")
    plan = beside_grid(10, [9, 0.1, 0.1, 0.1], diesel, 1, minutes=15)
    assert column(plan, "diesel.kw") == [10, 5, 5, 0]


def test_min_down_keeps_it_off_after_a_stop():
    diesel = generator(30, 0.1, min_kw=5, min_down="2h", initial_kw=10)
    assert column(beside_grid([10, 0, 10, 10], [2, 1, 1, 1], diesel), "diesel.kw") == [10, 0, 0, 10]


def test_a_rest_that_began_before_the_plan_is_served_out():
    diesel = generator(30, 0.1, min_kw=5, min_down="3h", initial_for="1h")
    assert column(beside_grid([10, 10, 10], 1, diesel), "diesel.kw") == [0, 0, 10]


def test_min_up_carries_over_midnight_from_one_plan_to_the_next():
    assets = {
        "works": load(10),
        "grid": grid([0.1] * 23 + [9]),
        "diesel": generator(30, 0.2, min_kw=5, min_up="3h"),
    }
    evening = planned(assets, 2, start="2025-01-06 22:00")
    assert column(evening, "diesel.kw") == [0, 10]
    morning = make_plan(replace(problem(assets, 3, start="2025-01-07"), start=evening.state_after()))
    assert column(morning, "diesel.kw") == [5, 5, 0]


def test_a_run_that_nothing_can_absorb_is_cut_short_and_named():
    diesel = generator(30, 0.1, min_kw=10, min_up="2h", initial_kw=10, initial_for="1h")
    plan = beside_grid([2], 1, diesel)
    assert [(item.asset, "min_up" in item.reason) for item in plan.shortfalls] == [("diesel", True)]


def test_the_ramp_holds_both_ways():
    diesel = generator(100, 0.1, ramp_kw_per_hour=10, initial_kw=20)
    assert column(beside_grid([60, 60, 60, 15], 1, diesel), "diesel.kw") == [30, 35, 25, 15]


def test_a_slow_ramp_still_lets_it_start_to_and_stop_from_its_least_output():
    diesel = generator(100, 0.1, min_kw=30, ramp_kw_per_hour=10)
    assert column(beside_grid([60, 60, 60, 0], 1, diesel), "diesel.kw") == [30, 40, 30, 0]


def test_surplus_of_a_least_output_goes_to_a_battery():
    plan = planned({"works": load(5), "diesel": generator(30, 0.1, min_kw=10), "cells": battery(5)}, 2)
    assert column(plan, "diesel.kw") == [10, 0]


def test_units_start_one_by_one():
    plan = beside_grid([8, 25], 9, generator(10, 0.1, running_price=1, start_price=2, units=3))
    assert (column(plan, "diesel.on"), plan.cost) == ([1, 3], approx(3.3 + 4 + 6))


def test_a_fuel_curve_gives_fuel_cost_and_emissions():
    fuel = {"per_kwh": 0.25, "idle_per_rated_kw": 0.08, "price": 2, "emission_kg": 2.6}
    diesel = {"type": "generator", "rated_kw": 50, "fuel": fuel}
    plan = planned({"works": load([20, 0]), "diesel": diesel}, 1, minutes=30)
    litres = (0.25 * 20 + 0.08 * 50) / 2
    assert plan.summary()["fuel"] == {"diesel": {"amount": approx(litres), "unit": "L"}}
    assert (plan.cost, plan.emissions_kg) == (approx(2 * litres), approx(2.6 * litres))


def test_biogas_is_kept_for_the_dearest_hours():
    engine = generator(50, 0, fuel={"per_kwh": 0.5, "supply_per_hour": 4, "supply_per_day": 10})
    assert column(beside_grid([10] * 4, [0.1, 0.4, 0.2, 0.3], engine), "diesel.kw") == [0, 8, 4, 8]


def test_a_day_of_fuel_comes_again_at_midnight():
    engine = generator(50, 0, fuel={"per_kwh": 0.5, "supply_per_day": 3})
    assert column(beside_grid(10, 1, engine, 2, start="2025-01-06 23:00"), "diesel.kw") == [6, 6]


def test_chp_runs_for_the_worth_of_its_heat_and_vents_the_rest():
    assets = {
        "works": load(10),
        "radiators": load(6, bus="heat"),
        "chp": generator(10, 0.2, heat_ratio=2),
        "boiler": {"type": "boiler", "price": 0.05},
        "grid": grid([0.05, 0.15, 0.3]),
    }
    plan = planned(assets, 3)
    assert column(plan, "chp.kw") == [0, 3, 10]
    assert column(plan, "heat.vented_kw") == [0, 0, 14]


def test_chp_cannot_make_heat_with_nowhere_to_put_its_power():
    assets = {"works": load(2), "radiators": load(10, bus="heat"), "chp": generator(10, 0.2, heat_ratio=2)}
    assert unmet(planned(assets, 1)) == {"radiators": 6}


def test_two_units_cannot_swap_places_to_outrun_the_ramp():
    diesel = generator(30, 0.1, min_kw=12, ramp_kw_per_hour=8, units=2)
    assert column(beside_grid([12, 23], 1, diesel, 1, minutes=30), "diesel.kw") == [12, 16]


def test_idle_units_lend_no_ramp():
    diesel = generator(50, 0.1, units=3, min_kw=10, ramp_kw_per_hour=10, running_price=2)
    plan = beside_grid([10, 40], 1, diesel)
    assert (column(plan, "diesel.on"), plan.cost) == ([1, 3], approx(13))


def test_a_unit_at_its_rating_lends_no_ramp_to_one_that_starts():
    diesel = generator(50, 0.1, units=2, min_kw=10, ramp_kw_per_hour=10, initial_kw=50, initial_units=1)
    assert column(beside_grid([90], 1, diesel), "diesel.kw") == [60]


def test_units_stop_only_from_their_least_output():
    diesel = generator(50, 0.1, units=2, min_kw=10, ramp_kw_per_hour=10, running_price=9, initial_kw=35)
    assert column(beside_grid([50, 50], 1, diesel), "diesel.on") == [2, 1]


@pytest.mark.parametrize("keys", [{}, {"min_kw": 2}])
def test_service_takes_its_units_for_each_step_that_it_touches(keys):
    service = [{"start": "01:30", "end": "03:00", "units": 1}, {"start": "03:00", "end": "04:00"}]
    plan = beside_grid([25] * 5, 1, generator(10, 0.1, units=3, service=service, **keys))
    assert column(plan, "diesel.kw") == [25, 20, 20, 0, 25]


def test_it_ramps_down_ahead_of_its_service():
    diesel = generator(30, 0.1, ramp_kw_per_hour=10, initial_kw=30, service=[{"start": "02:00"}])
    assert column(beside_grid([30] * 3, 1, diesel), "diesel.kw") == [20, 10, 0]


@pytest.mark.parametrize(
    ("supply", "short_kwh"), [({"supply_per_hour": 8}, 14 + 14), ({"supply_per_day": 16}, 0 + 8)]
)
def test_its_reserve_is_what_its_spare_fuel_would_make(supply, short_kwh):
    engine = generator(50, 0, fuel={"per_kwh": 0.5} | supply)
    plan = planned({"farm": load(10), "engine": engine}, 2, plan={"reserve": {"power_kw": 20}})
    assert unmet(plan) == {"plan.reserve": short_kwh}
