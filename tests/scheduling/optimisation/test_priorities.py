"""What gives way first, the reserve, emissions, and the reasons that a plan gives."""

import pytest
from pytest import approx

from tests.scheduling.plants import battery, column, generator, grid, load, planned, unmet

CAR = {"type": "ev", "capacity_kwh": 40, "charge_efficiency": 1, "arrive": "00:00", "depart": "01:00"}
CAR |= {"arrival_kwh": 0, "target_kwh": 10}


@pytest.mark.parametrize("price", [1e-6, 1, 1e7])
@pytest.mark.parametrize(
    ("line_kw", "short"),
    [
        (4, {"house": 6, "car": 10, "floored": 10, "ending": 10}),
        (14, {"car": 6, "floored": 10, "ending": 10}),
        (24, {"floored": 6, "ending": 10}),
        (34, {"ending": 6}),
        (40, {}),
    ],
)
def test_load_then_vehicles_then_floors_then_end_levels_in_any_currency(price, line_kw, short):
    assets = {
        "ending": battery(20, final_kwh=10),
        "floored": battery(20, min_kwh=10),
        "car": CAR,
        "house": load(10),
        "grid": grid(price, import_kw=line_kw),
    }
    plan = planned(assets, 1)
    assert (unmet(plan), plan.cost) == (short, approx(price * line_kw))


def test_a_shortfall_gives_its_time_and_energy():
    plan = planned({"house": load([4, 9, 4, 4]), "grid": grid(1, import_kw=5)}, 1, minutes=15)
    assert [(f"{s.time:%H:%M}", s.asset, s.kwh) for s in plan.shortfalls] == [("00:15", "house", approx(1))]


def test_trouble_in_the_look_ahead_is_only_a_warning_and_takes_nothing_from_today():
    plan = planned({"house": load(5), "cells": battery(10, initial_kwh=6)}, 2, reported=1)
    assert plan.status == "optimal"
    assert "house may fall short from 2025-01-06 01:00" in plan.warnings[0]


def test_a_reserve_keeps_a_generator_turning():
    assets = {"house": load(10), "grid": grid(0.1), "diesel": generator(20, 0.5, min_kw=4)}
    assert column(planned(assets, 2, plan={"reserve": {"power_kw": [0, 15]}}), "diesel.kw") == [0, 4]


def test_a_battery_holds_its_reserve_for_as_long_as_asked():
    cells = battery(20, initial_kwh=20, min_kwh=1, final_kwh=0, discharge_efficiency=0.8)
    reserve = {"load_share": 0.1, "hold_for": "2h"}
    plan = planned({"house": load(20), "grid": grid(1), "cells": cells}, 1, plan={"reserve": reserve})
    assert column(plan, "cells.kwh") == [1 + 2 * 2 / 0.8]


def test_a_reserve_behind_a_converter_is_held_to_its_rating_and_load_comes_first():
    assets = {
        "house": load(6),
        "cells": battery(100, bus="dc", initial_kwh=100, final_kwh=0),
        "inverter": {"type": "converter", "rated_kw": 10},
    }
    assert unmet(planned(assets, 1, plan={"reserve": {"power_kw": 7}})) == {"plan.reserve": 3}


TWO_FUELS = {
    "works": load(100),
    "coal": generator(100, 0.1, emission_kg_per_kwh=1),
    "gas": generator(100, 0.2, emission_kg_per_kwh=0.5),
}


@pytest.mark.parametrize(("keys", "cost", "kg"), [
    ({"emission_cap_kg": 80}, 14, 80), ({"carbon_price": 0.19}, 10, 100), ({"carbon_price": 0.21}, 20, 50),
])  # fmt: skip
def test_a_cap_or_a_carbon_price_steers_the_plan(keys, cost, kg):
    plan = planned(TWO_FUELS, 1, plan=keys)
    assert (plan.status, plan.cost, plan.emissions_kg) == ("optimal", approx(cost), approx(kg))


def test_no_load_goes_dark_to_meet_a_cap():
    plan = planned(TWO_FUELS, 1, plan={"emission_cap_kg": 30})
    assert [(s.asset, s.reason) for s in plan.shortfalls] == [
        ("plan.emission_cap_kg", "emits 20 kg more than the cap")
    ]


@pytest.mark.parametrize("minutes", [30, 60])
def test_marginal_prices_costs_and_binding_limits(minutes):
    assets = {
        "house": load(30),
        "lamps": load(4, bus="dc"),
        "rectifier": {"type": "converter", "efficiency": 0.8},
        "grid": grid(0.1, import_kw=20),
        "diesel": generator(50, 0.4, min_kw=5),
    }
    plan = planned(assets, 2, minutes=minutes)
    assert plan.marginal_prices.iloc[0].to_dict() == approx({"ac": 0.4, "dc": 0.5}, abs=1e-4)
    assert plan.summary()["cost_by_asset"] == approx(
        {"house": 0, "lamps": 0, "rectifier": 0, "grid": 4, "diesel": 12}
    )
    assert plan.limits == [
        {"asset": "grid", "limit": "import_kw", "hours": 2, "saving_per_unit": approx(0.6, abs=1e-4)}
    ]
