"""The green rule and the parts of a step, in the plan, under the controller and the rules, and in sizing."""

import numpy as np
import pytest
from pytest import approx

from scheduling.control.controller import Controller
from scheduling.control.rules import Rule
from scheduling.core.errors import PlanInputError
from scheduling.core.state import PlantState
from scheduling.plans.verification import check_table
from scheduling.sizing.exact import search
from scheduling.sizing.heuristics.simulation import Simulator
from tests.scheduling.plants import battery, column, generator, grid, load, planned, problem, unmet
from tests.scheduling.sizing.studies import sized, study, unit

STACK = {"type": "electrolyser", "rated_kw": 10, "efficiency": 0.6666}  # 50 kWh a kg
HYDROGEN = {"stack": STACK, "buyer": {"type": "hydrogen_market", "sell_price_per_kg": 10}}
DIESEL = {"diesel": generator(50, 0.05)}
HEATING = {"rooms": load(18, bus="heat"), "pump": {"type": "heat_pump", "rated_kw": 30, "cop": 3}}
KILN = {"type": "appliance", "power_kw": 10, "run_for": "30min", "latest": "01:00"}
CAR = {"type": "ev", "capacity_kwh": 50, "charge_kw": 11, "charge_efficiency": 1, "arrival_kwh": 0}
CAR |= {"arrive": "00:30", "depart": "01:00", "target_kwh": 5}
OUTAGE = {"default": 80, "periods": [{"start": "00:15", "end": "01:00", "value": 0}]}


def sun(power_kw=10, **more):
    return {"roof": {"type": "pv", "power_kw": power_kw} | more}


def inverter(**keys):
    return {"inverter": {"type": "converter"} | keys}


def each_way(assets, hours=1):
    """What the plan, the controller off its plan, and the rule do. Each has passed the check."""
    plan, day = planned(assets, hours), problem(assets, hours)
    controller = Controller.for_plan(plan)
    controller.on_plan, tables = False, [plan.schedule]
    for policy in (controller, Rule("rule", day.assets, day.scenarios[0], PlantState())):
        policy.run(day.scenarios[0])
        found = check_table(
            day.assets, day.scenarios[0], PlantState(), policy.table, policy.shortfalls, is_plan=False
        )
        assert found.faults == []
        tables.append(policy.table)
    return tables


@pytest.mark.parametrize(
    ("others", "kw"),
    [
        (sun() | HEATING, 4),
        (sun() | {"kiln": KILN | {"power_kw": 7, "run_for": "1h"}}, 3),
        (sun() | {"car": CAR | {"arrive": "00:00"}}, 5),
        (sun(bus="dc") | inverter(rated_kw=4), 4),
        (sun(bus="dc") | inverter(efficiency=0.8), 8),
        (sun() | inverter(efficiency=0.5) | {"lamps": load(2, bus="dc")}, 6),
        (sun(bus="dc") | inverter(rated_kw=4) | HEATING | {"stack": STACK | {"bus": "dc"}}, 6),
        (sun() | HEATING | {"stack": STACK | {"min_kw": 5}}, 0),
        (sun() | HEATING | {"stack": STACK | {"min_kw": 3}}, 4),
    ],
)
def test_only_what_reaches_it_is_green(others, kw):
    assert [table["stack.kw"].iloc[0] for table in each_way(HYDROGEN | DIESEL | others)] == approx([kw] * 3)


def test_the_check_finds_diesel_behind_a_heat_pump():
    assets = HYDROGEN | DIESEL | sun() | HEATING
    grey = planned(assets | {"stack": STACK | {"green_only": False}}, 1)
    day = problem(assets, 1)
    (fault,) = check_table(day.assets, day.scenarios[0], PlantState(), grey.schedule).faults
    assert fault.startswith("stack: takes more than the green surplus") and fault.endswith("by 6")


def test_the_sun_is_not_curtailed_to_make_hydrogen_of_paid_imports():
    assert column(planned(HYDROGEN | sun() | {"grid": grid(-0.01)}, 1), "roof.kw") == [10]


@pytest.mark.parametrize(
    ("matching", "export_kw", "kw"), [("step", 99, 0), ("hour", 99, 10), ("month", 4, 4)]
)
def test_only_surplus_that_was_exported_in_the_period_may_be_bought_back(matching, export_kw, kw):
    assets = HYDROGEN | sun([0, 0, 30, 0]) | {"grid": grid(0.01, export_kw=export_kw)}
    plan = planned(assets | {"stack": STACK | {"green_matching": matching}}, 2, minutes=30)
    assert column(plan, "stack.kw") == [0, 0, 10, kw]


def test_credit_lapses_as_the_month_ends():
    assets = (
        HYDROGEN
        | sun("sun")
        | {"grid": grid(0.01, export_kw=99), "stack": STACK | {"green_matching": "month"}}
    )
    plan = planned(assets, 3, start="2025-01-31 22:00", series={"sun": [50, 0, 0]})
    assert column(plan, "stack.kw") == [10, 10, 0]


@pytest.mark.parametrize("most_direct_steps", [99, 0])
def test_sizing_makes_no_green_hydrogen_of_diesel(most_direct_steps, monkeypatch):
    monkeypatch.setattr(search, "MOST_DIRECT_STEPS", most_direct_steps)
    assets = HYDROGEN | DIESEL | sun([0, 10, 10, 0]) | HEATING
    assets["stack"] = unit("electrolyser", 100, rated_kw=1, efficiency=0.6666)
    assert sized(assets).design.units == {"stack": 4}
    costs = Simulator(study(assets))(np.array([[4], [5]]))[0]
    assert costs[1] - costs[0] == approx(100)


@pytest.mark.parametrize(
    ("others", "served_kw"),
    [({}, 2.5), (sun(4), 5.5), ({"cells": battery(99, initial_kwh=99, discharge_kw=8)}, 8.5), (DIESEL, 10)],
)
def test_an_outage_inside_a_step_must_be_bridged_at_full_power(others, served_kw):
    tables = each_way({"house": load(10), "grid": grid(0.01, import_kw=OUTAGE)} | others)
    assert [table["house.kw"].iloc[0] for table in tables] == approx([served_kw] * 3)
    assert tables[0]["grid.kw"].iloc[0] <= 2.5 + 1e-6


def test_exports_stop_for_their_part_of_a_step():
    tables = each_way(sun() | {"house": load(2), "grid": grid(1, sell_price=0.5, export_kw=OUTAGE)})
    assert [table["grid.kw"].iloc[0] for table in tables] == approx([-2] * 3)


def test_a_car_that_is_there_for_half_a_step_gets_half_of_what_the_line_spares():
    tables = each_way({"house": load(1), "car": CAR, "grid": grid(1, import_kw=4)})
    assert [table["car.kw"].iloc[0] for table in tables] == approx([-1.5] * 3)


@pytest.mark.parametrize("unbroken", [True, False])
@pytest.mark.parametrize(
    ("others", "kw"), [({}, 0), ({"cells": battery(9, initial_kwh=9, discharge_kw=4)}, 5)]
)
def test_an_appliance_runs_at_its_power_or_not_at_all(unbroken, others, kw):
    tables = each_way({"kiln": KILN | {"unbroken": unbroken}, "grid": grid(1, import_kw=6)} | others)
    assert [table["kiln.kw"].iloc[0] for table in tables] == approx([kw] * 3)


@pytest.mark.parametrize("unbroken", [True, False])
def test_sizing_builds_for_an_appliances_power_and_not_its_mean(unbroken):
    kiln = KILN | {"unbroken": unbroken, "run_for": "3h", "latest": "12:00"}
    assert sized({"kiln": kiln, "set": unit("generator", 10, rated_kw=1, price=0.1)}).design.units == {
        "set": 10
    }


def test_sizing_builds_for_an_outage_inside_a_step():
    assets = {
        "house": load(10),
        "grid": grid(0.01, import_kw=OUTAGE),
        "set": unit("generator", 10, rated_kw=1, price=1),
    }
    assert sized(assets).design.units == {"set": 10}


def test_sizing_meets_a_zones_band_and_a_delivery():
    room = {
        "type": "zone",
        "loss_kw_per_c": 0.2,
        "capacity_kwh_per_c": 2,
        "outdoor_c": 0,
        "min_c": 20,
        "max_c": 22,
    }
    assets = {
        "room": room,
        "pump": unit("heat_pump", 10, rated_kw=1),
        "contract": {"type": "hydrogen_delivery", "kg": 2.4, "price_per_kg": 9},
        "stack": unit("electrolyser", 10, rated_kw=1, efficiency=0.6666, green_only=False, min_kw=0.2),
        "grid": grid(0.3),
    }
    design = sized(assets).design
    assert design.units == {"pump": 4, "stack": 5}
    assert design.annual_cost == approx(90 + 8760 * (0.3 * (5 + 4 / 3) - 0.9))
    assert Simulator(study(assets))(design.counts[None])[0] == approx([design.annual_cost])


def test_shedding_for_half_a_step_sheds_half_of_the_load():
    shed = {"max_kw": {"default": 0, "periods": [{"start": "00:30", "value": 50}]}}
    assert column(planned({"house": load(10, shed=shed), "grid": grid(1)}, 1), "house.shed_kw") == [5]


def test_an_unfinished_run_is_a_shortfall_in_every_scenario():
    assets = {"kiln": KILN | {"run_for": "1h"}, "grid": grid("price", import_kw=4)}
    scenarios = [(0.5, {"price": [1]}), (0.5, {"price": [2]})]
    assert unmet(planned(assets, 1, scenarios=scenarios, plan={"method": "stochastic"})) == {"kiln": 10}


def test_a_model_that_the_solver_does_not_take_whole_is_refused():
    with pytest.raises(PlanInputError, match="far out of scale"):
        planned({"house": load(5), "grid": grid(1), "cells": battery(5, discharge_efficiency=1e-16)}, 1)


def test_sizing_matches_by_the_month_on_a_span_that_never_ends_one():
    assets = HYDROGEN | sun([0, 8, 8, 0]) | {"grid": grid(0.01, export_kw=99)}
    assets["stack"] = unit("electrolyser", 100, rated_kw=1, efficiency=0.6666, green_matching="month")
    assert sized(assets).design.units == {"stack": 4}


@pytest.mark.parametrize(
    ("run_for", "export", "cost"),
    [
        ("2h", {}, 2 * 4 * 0.5),
        ("90min", {}, 1.5 * 4 * 0.5),
        ("2h", {"sell_price": 0.1, "export_kw": 10}, 2 * 4 * 0.5 - 4 * 0.1),
    ],
)
def test_an_appliance_is_not_averaged_against_the_sun(run_for, export, cost):
    window = {"run_for": run_for, "earliest": "00:15", "latest": "04:00", "unbroken": False}
    assets = {
        "mill": {"type": "appliance", "power_kw": 8} | window,
        "roof": {"type": "pv", "power_kw": [0, 4, 4, 4]},
        "grid": grid([5, 0.5, 0.5, 0.5], **export),
    }
    assert planned(assets, 4).cost == approx(cost)
