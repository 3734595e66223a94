"""Converters, hydrogen and heat pumps. Every figure is worked by hand."""

from pytest import approx

from tests.scheduling.plants import battery, column, generator, grid, load, planned

ELECTROLYSER = {"type": "electrolyser", "rated_kw": 20, "efficiency": 0.6666}  # 50 kWh a kg
BUYER = {"type": "hydrogen_market", "sell_price_per_kg": 10}


def wind(power_kw):
    return {"type": "wind", "power_kw": power_kw}


def test_a_converter_loses_both_ways_and_is_rated_by_its_output():
    inverter = {"type": "converter", "rated_kw": 8, "efficiency": 0.8}
    assets = {
        "house": load([0, 9]),
        "grid": grid([0.1, 1]),
        "cells": battery(50, bus="dc"),
        "inverter": inverter,
    }
    plan = planned(assets, 2)
    assert column(plan, "inverter.kw") == [-10, 6.4]
    assert column(plan, "inverter.far_kw") == [8, -8]


def test_a_converter_does_not_burn_energy_for_a_negative_price():
    inverter = {"type": "converter", "efficiency": 0.8}
    assert planned({"lamps": load(4, bus="dc"), "grid": grid(-1), "inverter": inverter}, 1).cost == approx(-5)


def test_converters_chain_through_further_buses():
    assets = {
        "pump": load(9, bus="barn"),
        "grid": grid(1),
        "rectifier": {"type": "converter", "efficiency": 0.5},
        "cable": {"type": "converter", "efficiency": 0.9, "between": ["dc", "barn"]},
    }
    assert planned(assets, 1).cost == approx(20)


def test_green_hydrogen_takes_only_the_surplus_over_the_load_before_shifting():
    village = load(30, shift={"max_kw": 10, "window": "1h"}, shed={"max_kw": 5, "price": 0})
    assets = {"village": village, "turbine": wind([35, 0]), "diesel": generator(80, 0.01)}
    plan = planned(assets | {"maker": ELECTROLYSER, "buyer": BUYER}, 2)
    assert column(plan, "maker.kw") == [5, 0]
    assert plan.summary()["hydrogen_kg"] == approx(0.1)


def test_two_green_electrolysers_share_one_surplus():
    assets = {
        "turbine": wind(25),
        "grid": grid(0.01),
        "one": ELECTROLYSER,
        "two": ELECTROLYSER,
        "buyer": BUYER,
    }
    assert planned(assets, 1).cost == approx(-5)


def test_without_the_green_rule_it_runs_whenever_power_costs_less_than_hydrogen_earns():
    assets = {"grid": grid([0.19, 0.21]), "maker": ELECTROLYSER | {"green_only": False}, "buyer": BUYER}
    assert column(planned(assets, 2), "maker.kw") == [20, 0]


def test_a_fuel_cell_is_rated_by_its_output_and_may_burn_bought_hydrogen():
    assets = {
        "house": load(30),
        "grid": grid(1),
        "cell": {"type": "fuel_cell", "rated_kw": 10, "efficiency": 0.5},
        "seller": {"type": "hydrogen_market", "buy_price_per_kg": 3.333},
    }
    assert planned(assets, 1).cost == approx(20 + 20 * 0.1)


def test_a_tank_keeps_hydrogen_for_a_hydrogen_load_and_the_rest_is_sold_within_its_limit():
    assets = {
        "turbine": wind([20, 0]),
        "maker": ELECTROLYSER,
        "tank": {"type": "hydrogen_tank", "capacity_kwh": 50, "initial_kwh": 0},
        "trucks": load([0, 3.333], bus="hydrogen"),
        "buyer": BUYER | {"max_kg_per_hour": 0.1},
    }
    plan = planned(assets, 2)
    assert (plan.status, plan.cost) == ("optimal", approx(-2))


def test_a_heat_pump_gives_way_to_the_boiler_in_the_cold():
    # The lift to 45 °C doubles from 7 °C to -31 °C, which halves the COP.
    pump = {"type": "heat_pump", "rated_kw": 12, "cop": 4, "temperature_c": [7, -31, -31]}
    assets = {"radiators": load(16, bus="heat"), "pump": pump, "boiler": {"type": "boiler", "price": 0.08}}
    plan = planned(assets | {"grid": grid([0.2, 0.2, 0.1])}, 3)
    assert column(plan, "pump.kw") == [12, 0, 12]
    assert column(plan, "grid.kw") == [3, 0, 6]
