"""The independent check rejects a plan that was tampered with: one test for each thing that it checks."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from scheduling.assets import ASSET_TYPES, parse_asset
from scheduling.core.errors import NoPlanError
from scheduling.core.settings import PlanSettings
from scheduling.core.state import PlantState
from scheduling.optimisation import reading
from scheduling.plans.verification import check_plan, check_table
from tests.scheduling.plants import battery, generator, grid, load, planned, problem

SHIFTY = load([5, 1, 5], shift={"max_kw": 3, "window": "1h"})
CELLS = battery(10, initial_kwh=5, charge_kw=4, discharge_kw=4)
CAR = {"type": "ev", "capacity_kwh": 20, "charge_kw": 5, "charge_efficiency": 1, "discharge_efficiency": 1}
CAR |= {"arrive": "00:00", "depart": "02:00", "arrival_kwh": 4, "target_kwh": 10}
WASHER = {"type": "appliance", "power_kw": 2, "run_for": "2h", "latest": "03:00"}
MAKER = {"type": "electrolyser", "rated_kw": 10, "efficiency": 0.5, "green_only": False}
STACK, RUNNING = MAKER | {"min_kw": 3}, {"kw": 4, "hydrogen_kw": 2, "on": 1}
IDLE = {"kw": 0, "hydrogen_kw": 0, "green_credit_kwh": 0}
PUMP = {"type": "heat_pump", "rated_kw": 9, "other_circuits": [{"circuit": "cold", "cop": 2}]}
EXCHANGER = {"type": "heat_exchanger", "circuit": "heat.floor", "rated_kw": 2}
ROOM = {
    "type": "zone",
    "loss_kw_per_c": 0.5,
    "capacity_kwh_per_c": 0.01,
    "outdoor_c": 0,
    "min_c": 19,
    "max_c": 21,
}
CONTRACT = {"type": "hydrogen_delivery", "kg": 3, "due": "03:00", "initial_kg": 0}


def shifted(kw, moved_in, moved_out):
    return {"kw": kw, "shifted_in_kw": moved_in, "shifted_out_kw": moved_out}


def burning(**fuel):
    return generator(9, 0, fuel={"per_kwh": 0.5} | fuel)


# The fault, the asset, three hours of its columns that are sound, and the changes that spoil them.
STILL = shifted([5, 1, 5], 0, 0)
RESTING = {"kw": 0, "kwh": 5}
CHARGING = {"kw": [-5, -1, 0], "kwh": [9, 10, 0]}
TAMPERED = [
    ("is not served what it demands", load(5), {"kw": 5}, {"kw": [5, 4, 5]}),
    ("missing or has a gap", load(5), {"kw": 5}, {"kw": [5, np.nan, 5]}),
    ("shifts more than max_kw", SHIFTY, STILL, shifted([1, 5, 5], [0, 4, 0], [4, 0, 0])),
    ("not there", SHIFTY, STILL, shifted([2, 1, 8], [0, 3, 3], [3, 3, 0])),
    ("not served in time", SHIFTY, STILL, shifted([2, 1, 8], [0, 0, 3], [3, 0, 0])),
    ("from out of reach", SHIFTY, STILL, shifted([5, 3, 5], [0, 2, 0], 0)),
    ("sheds more than it may", load(5, shed={"max_kw": 2}), {"kw": 3, "shed_kw": 2}, {"kw": 2, "shed_kw": 3}),
    (
        "gives up more than it demands",
        SHIFTY | {"shed": {"max_kw": 4}},
        STILL | {"shed_kw": 0},
        shifted([-2, 4, 5], [0, 3, 0], [3, 0, 0]) | {"shed_kw": [4, 0, 0]},
    ),
    ("not available", {"type": "pv", "power_kw": 3}, {"kw": 3, "available_kw": 3}, {"kw": 4}),
    ("not available", {"type": "wind", "power_kw": -1}, {"kw": -1, "available_kw": -1}, {"kw": 0}),
    (
        "misstates the available",
        {"type": "pv", "power_kw": 3},
        {"kw": 1, "available_kw": 3},
        {"available_kw": 1},
    ),
    ("above charge_kw", CELLS, RESTING, {"kw": [-5, 0, 0], "kwh": 10}),
    ("above discharge_kw", CELLS, RESTING, {"kw": [5, 0, 0], "kwh": 0}),
    ("does not follow its flows", CELLS, RESTING, {"kwh": [5, 6, 6]}),
    ("does not follow its flows", CELLS | {"type": "heat_store"}, RESTING, {"kwh": 4}),
    ("outside its capacity", CELLS | {"type": "hydrogen_tank"}, RESTING, {"kw": -2, "kwh": [7, 9, 11]}),
    ("outside its capacity", CELLS, RESTING, {"kw": 2, "kwh": [3, 1, -1]}),
    ("below min_kwh", CELLS | {"min_kwh": 3}, RESTING, {"kw": 1, "kwh": [4, 3, 2]}),
    ("below final_kwh", CELLS | {"final_kwh": 5}, RESTING, {"kw": [0, 0, 1], "kwh": [5, 5, 4]}),
    ("charges above charge_kw, or while away", CAR, CHARGING, {"kw": [-5, -1, -1]}),
    (
        "discharges above discharge_kw",
        CAR | {"target_kwh": 0},
        CHARGING,
        {"kw": [-5, 1, 0], "kwh": [9, 8, 0]},
    ),
    ("below target_kwh", CAR, CHARGING, {"kw": [-5, 0, 0], "kwh": [9, 9, 0]}),
    ("outside its rating", {"type": "boiler", "rated_kw": 9}, {"kw": 9}, {"kw": 10}),
    ("a part of a unit", generator(9, 0, min_kw=4), {"kw": 4, "on": 1}, {"on": 0.5}),
    ("min_kw to rated_kw", generator(9, 0, min_kw=4), {"kw": 4, "on": 1}, {"kw": 3}),
    ("min_kw to rated_kw", generator(9, 0, min_kw=4), {"kw": 4, "on": 1}, {"on": 0}),
    ("before min_up", generator(9, 0, min_up="2h"), {"kw": 0, "on": [1, 1, 0]}, {"on": [1, 0, 0]}),
    (
        "before min_up",
        generator(9, 0, min_up="2h", initial_kw=1, initial_for="1h"),
        {"kw": 0, "on": [1, 0, 0]},
        {"on": 0},
    ),
    ("before min_down", generator(9, 0, min_down="2h"), {"kw": 0, "on": [1, 0, 0]}, {"on": [1, 0, 1]}),
    ("ramps up too fast", generator(9, 0, ramp_kw_per_hour=3), {"kw": [3, 6, 3]}, {"kw": [3, 7, 5]}),
    ("ramps down too fast", generator(9, 0, ramp_kw_per_hour=3), {"kw": [3, 6, 3]}, {"kw": [3, 6, 2]}),
    ("misstates its fuel", burning(), {"kw": 4, "fuel": 2}, {"fuel": 1}),
    ("more fuel than it is supplied", burning(supply_per_hour=2), {"kw": 4, "fuel": 2}, {"kw": 6, "fuel": 3}),
    ("a day's fuel", burning(supply_per_day=6), {"kw": 4, "fuel": 2}, {"kw": 6, "fuel": 3}),
    ("misstates its heat", generator(9, 0, heat_ratio=2), {"kw": 4, "heat_kw": 8}, {"heat_kw": 9}),
    ("above import_kw", grid(1, import_kw=[5, 0, 5]), {"kw": [5, 0, 5]}, {"kw": 5}),
    ("above export_kw", grid(1, export_kw=2), {"kw": -2}, {"kw": -3}),
    ("outside its rating", MAKER, {"kw": 10, "hydrogen_kw": 5}, {"kw": 12, "hydrogen_kw": 6}),
    (
        "renewable output",
        MAKER | {"green_only": True},
        {"kw": 0, "hydrogen_kw": 0},
        {"kw": 2, "hydrogen_kw": 1},
    ),
    ("does not match", {"type": "fuel_cell", "efficiency": 0.5}, {"kw": 2, "hydrogen_kw": 4}, {"kw": 3}),
    ("does not match", {"type": "heat_pump", "rated_kw": 9}, {"kw": 6, "electric_kw": 2}, {"kw": 7}),
    ("does not match", {"type": "converter", "efficiency": 0.8}, {"kw": 4, "far_kw": -5}, {"kw": 3}),
    (
        "outside its rating",
        {"type": "converter", "rated_kw": 4},
        {"kw": -4, "far_kw": 4},
        {"kw": -5, "far_kw": 5},
    ),
    ("buys more than it may", {"type": "hydrogen_market", "sell_price_per_kg": 5}, {"kw": -9}, {"kw": 1}),
    (
        "sells more than it may",
        {"type": "hydrogen_market", "sell_price_per_kg": 5, "max_kg_per_hour": 1},
        {"kw": -33},
        {"kw": -34},
    ),
    ("outside its window", WASHER | {"latest": "02:00"}, {"kw": [2, 2, 0]}, {"kw": [2, 2, 1]}),
    ("less than run_for", WASHER, {"kw": [2, 2, 0]}, {"kw": [2, 0, 0]}),
    ("more than run_for", WASHER, {"kw": [2, 2, 0]}, {"kw": 2}),
    ("breaks off", WASHER, {"kw": [2, 2, 0]}, {"kw": [2, 0, 2]}),
    (
        "ramps up too fast",
        generator(9, 0, units=3, min_kw=2, ramp_kw_per_hour=2),
        {"kw": 2, "on": 1},
        {"kw": [2, 5, 3]},
    ),
    ("off for service", generator(9, 0, service=[{"start": "02:30"}]), {"kw": [3, 3, 0]}, {"kw": 3}),
    ("below min_kwh", CELLS | {"min_kwh": [0, 0, 5]}, RESTING, {"kw": [0, 1, -1], "kwh": [5, 4, 5]}),
    (
        "below min_charge_kw",
        CAR | {"min_charge_kw": 2},
        {"kw": [-4, -2, 0], "kwh": [8, 10, 0], "on": [1, 1, 0]},
        CHARGING,
    ),
    ("min_kw to rated_kw", STACK, RUNNING, {"kw": 2, "hydrogen_kw": 1}),
    ("does not match", STACK | {"part_load": [[0.4, 0.6]]}, RUNNING | {"hydrogen_kw": 2.4}, RUNNING),
    (
        "standby power",
        STACK | {"standby_kw": 1},
        RUNNING | {"standby_kw": 0},
        {"on": 0, "kw": 0, "hydrogen_kw": 0},
    ),
    ("without a start", STACK | {"start_price": 1}, RUNNING | {"starts": [1, 0, 0]}, {"starts": 0}),
    (
        "without a start",
        STACK | {"start_time": "1h"},
        {
            "kw": [0, 4, 4],
            "hydrogen_kw": [0, 2, 2],
            "on": [0, 1, 1],
            "starts": [1, 0, 0],
            "starting": [1, 0, 0],
        },
        RUNNING,
    ),
    (
        "compressor",
        STACK | {"compression_kwh_per_kg": 3.333},
        RUNNING | {"compressor_kw": 0.2},
        {"compressor_kw": 0},
    ),
    ("yet to come", MAKER | {"green_only": True, "green_matching": "month"}, IDLE, {"green_credit_kwh": -1}),
    (
        "compressor",
        PUMP,
        {"kw": 5, "cold_kw": 2, "electric_kw": 2},
        {"kw": 10, "cold_kw": 4, "electric_kw": 4},
    ),
    ("outside its rating", EXCHANGER, {"kw": 2, "taken_kw": 2}, {"kw": 3, "taken_kw": 3}),
    ("does not follow its heat", ROOM, {"kw": 10, "temperature_c": 20}, {"kw": 9}),
    ("below min_c", ROOM, {"kw": 10, "temperature_c": 20}, {"kw": 9, "temperature_c": 18}),
    ("above max_c", ROOM, {"kw": 10, "temperature_c": 20}, {"kw": 12, "temperature_c": 24}),
    ("misses its deadline", CONTRACT, {"kw": 33.33, "delivered_kg": [1, 2, 3]}, {"kw": 0, "delivered_kg": 0}),
    (
        "more than is due",
        CONTRACT,
        {"kw": 33.33, "delivered_kg": [1, 2, 3]},
        {"kw": 66.66, "delivered_kg": [2, 4, 6]},
    ),
]


def faults_of(assets, columns, **more):
    inputs = problem({}, 3).scenarios[0]
    parsed = {name: parse_asset(keys) for name, keys in assets.items()}
    return check_table(
        parsed, inputs, PlantState(), pd.DataFrame(columns, inputs.timeline.times), **more
    ).faults


@pytest.mark.parametrize(("fault", "asset", "sound", "changes"), TAMPERED, ids=[case[0] for case in TAMPERED])
def test_an_assets_own_rules(fault, asset, sound, changes):
    def own_faults(columns):
        found = faults_of({"it": asset}, {f"it.{key}": values for key, values in columns.items()})
        return [text for text in found if text.startswith("it:")]

    assert own_faults(sound) == []
    assert any(fault in text for text in own_faults(sound | changes))


def test_every_kind_of_asset_is_tampered_with():
    assert {asset["type"] for _, asset, _, _ in TAMPERED} == set(ASSET_TYPES)


@pytest.mark.parametrize(
    ("bus", "given_kw", "faults"),
    [
        ("ac", 5, []),
        ("ac", 4, ["takes more than it is given"]),
        ("ac", 6, ["is given more than it takes"]),
        ("heat", 4, ["takes more than it is given"]),
        ("heat", 6, ["vents heat that is no by-product"]),
    ],
)
def test_each_bus_balances_and_a_boilers_heat_is_not_vented(bus, given_kw, faults):
    assets = {"house": load(5, bus=bus), "source": generator(9, 0, bus=bus)}
    found = faults_of(assets, {"house.kw": 5, "source.kw": [5, given_kw, 5]})
    assert found == [f"bus {bus}: {fault} at 2025-01-06T01:00:00+00:00, by 1" for fault in faults]


FUTURES = [(0.25, {"demand": [4, 9]}), (0.75, {"demand": [8, 3]})]
PLANT = {
    "house": load("demand"),
    "diesel": generator(10, 0.1, start_price=0.1, emission_kg_per_kwh=1),
    "grid": grid(1),
}


@pytest.fixture(scope="module")
def plan():
    return planned(PLANT, 2, scenarios=FUTURES, plan={"method": "stochastic"})


def with_course(plan, **changes):
    return replace(plan, dispatches=[plan.dispatches[0], replace(plan.dispatches[1], **changes)])


def with_settings(plan, **keys):
    return replace(plan, problem=replace(plan.problem, settings=PlanSettings(**keys)))


def only_fault(plan):
    (fault,) = check_plan(plan)
    return fault


def test_cost(plan):
    costs = plan.dispatches[1].cost_by_asset | {"diesel": 1.1}  # the start is left out
    assert "s1: diesel: its cost is stated as 1.1, but comes to 1.2" in only_fault(
        with_course(plan, cost_by_asset=costs)
    )


def test_emissions(plan):
    assert "emissions are stated as 3, but come to 11" in only_fault(with_course(plan, emissions_kg=3))


def test_times(plan):
    assert "times" in check_plan(with_course(plan, table=plan.dispatches[1].table.shift(freq="1h")))[0]


def test_the_schedule_is_the_weighted_mean(plan):
    plain_mean = (plan.dispatches[0].table + plan.dispatches[1].table) / 2
    assert "weighted mean" in only_fault(replace(plan, schedule=plain_mean))


def test_commitment_is_shared_by_all_scenarios(plan):
    table = plan.dispatches[1].table.assign(**{"diesel.on": 0.0, "diesel.kw": 0.0, "grid.kw": [8.0, 3.0]})
    own_way = with_course(
        plan, table=table, cost_by_asset={"house": 0, "diesel": 0, "grid": 11}, emissions_kg=0
    )
    mean = 0.25 * plan.dispatches[0].table + 0.75 * table
    assert "diesel.on differs between scenarios" in only_fault(replace(own_way, schedule=mean))


def test_the_cap(plan):
    assert check_plan(with_settings(plan, emission_cap_kg=11.5)) == []
    assert "above the cap" in only_fault(with_settings(plan, emission_cap_kg=11.4))


def test_the_reserve(plan):
    assert check_plan(with_settings(plan, reserve={"power_kw": 1})) == []
    assert "s0: plan.reserve: is not held" in only_fault(with_settings(plan, reserve={"power_kw": 2}))


def test_a_shortfall_cannot_be_hidden():
    plan = planned({"house": load(5), "grid": grid(1, import_kw=3)}, 1)
    assert "is not served" in only_fault(
        replace(plan, dispatches=[replace(plan.dispatches[0], shortfalls=[])])
    )


def test_a_plan_that_fails_is_never_returned(monkeypatch):
    read = reading.read_dispatch
    monkeypatch.setattr(reading, "read_dispatch", lambda *given: replace(read(*given), emissions_kg=7))
    with pytest.raises(NoPlanError, match="failed its independent check"):
        planned({"house": load(5), "grid": grid(1)}, 1)


def test_the_check_loads_neither_the_model_nor_pyomo():
    script = (
        "import sys, scheduling.plans.verification; "
        "sys.exit(any(m in sys.modules for m in ('pyomo', 'scheduling.optimisation')))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
