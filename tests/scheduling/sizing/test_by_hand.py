"""Designs worked out by hand, on a day of four 6-hour steps unless told otherwise."""

import pytest
from pytest import approx

from scheduling.core.errors import PlanInputError
from scheduling.sizing.exact import search as exact
from tests.scheduling.sizing.studies import CABIN, LOSSLESS, load, sized, unit

SUN = unit("pv", 50, power_kw=[0, 1, 1, 0])
GRID = {"type": "grid", "buy_price": 0.1}
CARS = {"count": 4, "capacity_kwh": 40, "charge_kw": 3, "arrive": "18:00", "depart": "06:00", **LOSSLESS}
CARS |= {"arrival_kwh": 6, "target_kwh": 30}
CASES = {
    # The first pump saves 2 x 8760 x 0.05 = 876 a year, and a second only half of that.
    "heat pump": (
        {
            "rooms": load(3, bus="heat"),
            "grid": GRID | {"buy_price": 0.15},
            "boiler": {"type": "boiler", "price": 0.1},
            "pump": unit("heat_pump", 500, rated_kw=2, cop=3),
        },
        {"pump": 1},
        500 + 876 + 876,
    ),
    # Two boilers make 12 of the evening's 36 kWh at the time, and the rest ahead.
    "heat store": (
        {
            "baths": load([0, 0, 0, 6], bus="heat"),
            "boiler": unit("boiler", 300, rated_kw=1, price=0.1),
            "tank": unit("heat_store", 20, capacity_kwh=3),
        },
        {"boiler": 2, "tank": 8},
        760 + 36 * 36.5,
    ),
    # Two engines give all the power and all the heat, for 0.12 against 0.1 + 1.5 x 0.05.
    "CHP": (
        {
            "works": load(4),
            "ovens": load(6, bus="heat"),
            "grid": GRID,
            "boiler": {"type": "boiler", "price": 0.05},
            "chp": unit("generator", 400, rated_kw=2, price=0.12, heat_ratio=1.5),
        },
        {"chp": 2},
        800 + 4 * 0.12 * 8760,
    ),
    # The night's 12 kWh take 24 of hydrogen, and those take 2.5 kW through the day.
    "hydrogen": (
        {
            "hut": load(1),
            "panel": SUN,
            "stack": unit("electrolyser", 70, rated_kw=1, efficiency=0.8),
            "tank": unit("hydrogen_tank", 10, capacity_kwh=10),
            "cell": unit("fuel_cell", 90, rated_kw=0.4, efficiency=0.5),
        },
        {"panel": 4, "stack": 3, "tank": 3, "cell": 3},
        200 + 210 + 30 + 270,
    ),
    # Each stack makes 0.24 kg a day, but green power runs out at three.
    "hydrogen for sale": (
        {
            "panels": {"type": "pv", "power_kw": [0, 3, 3, 0]},
            "grid": GRID | {"buy_price": 0.01},
            "stack": unit("electrolyser", 100, rated_kw=1, efficiency=0.6666),
            "buyer": {"type": "hydrogen_market", "sell_price_per_kg": 5},
        },
        {"stack": 3},
        3 * (100 - 0.24 * 5 * 365),
    ),
    "converter": (
        {
            "pump": load([0, 9, 9, 0]),
            "panel": SUN | {"bus": "dc"},
            "inverter": unit("converter", 30, rated_kw=2, efficiency=0.9),
        },
        {"panel": 10, "inverter": 5},
        650,
    ),
    # 96 kWh in 12 hours is 8 kW.
    "charging points": ({"grid": GRID, "cars": unit("ev", 60, 4, **CARS)}, {"cars": 3}, 180 + 96 * 36.5),
    # The same 96 kWh come from the sun, through a battery.
    "vehicles as a load": (
        {
            "cars": {"type": "ev", **CARS},
            "panel": SUN,
            "battery": unit("battery", 9, capacity_kwh=10, **LOSSLESS),
        },
        {"panel": 8, "battery": 10},
        490,
    ),
    "a first level that does not recur": (
        {
            "grid": GRID,
            "cars": unit("ev", 60, 4, **CARS | {"arrive": "00:00", "depart": "12:00"}, initial_kwh=40),
        },
        {"cars": 3},
        180 + 96 * 36.5,
    ),
    # It runs once a night, though each night is cut in two by the day's ends.
    "an appliance past midnight": (
        {
            "kiln": {
                "type": "appliance",
                "power_kw": 2,
                "run_for": "6h",
                "earliest": "18:00",
                "latest": "06:00",
            },
            "set": unit("generator", 100, rated_kw=1, price=0.1),
        },
        {"set": 2},
        200 + 12 * 36.5,
    ),
    # The night's set must run for 18 hours, though 12 would do.
    "a run time past midnight": (
        {
            "lamps": load([2, 0, 0, 2]),
            "set": unit("generator", 100, rated_kw=2, running_price=1, min_up="18h"),
        },
        {"set": 1},
        100 + 18 * 365,
    ),
    # The large set cannot run as low as the night's load.
    "minimum load": (
        {
            "village": load([1, 10, 10, 1]),
            "large": unit("generator", 100, rated_kw=10, min_kw=4, price=0.2),
            "small": unit("generator", 60, rated_kw=2, min_kw=0.5, price=0.5),
        },
        {"large": 1, "small": 1},
        160 + (120 * 0.2 + 12 * 0.5) * 365,
    ),
    # Each battery takes 2 kW off twelve monthly peaks, and the eighth the last 1 kW above the mean.
    "peak charge": (
        {
            "works": load([10, 10, 30, 10]),
            "grid": GRID | {"peak_price": 10},
            "battery": unit("battery", 100, capacity_kwh=12, **LOSSLESS),
        },
        {"battery": 8},
        800 + 15 * 120 + 360 * 36.5,
    ),
    # A kW sold earns 219 a year, up to the line's limit.
    "export": (
        {"grid": GRID | {"sell_price": 0.05, "export_kw": 7}, "panel": SUN},
        {"panel": 7},
        7 * (50 - 219),
    ),
    # All of the night's load moves into the day.
    "shifting": (
        {"farm": load(1, shift={"max_kw": 1, "window": "6h", "price": 0.01}), "panel": SUN},
        {"panel": 2},
        100 + 12 * 3.65,
    ),
    # 24 kWh come out of 30 stored, and those out of 37.5 from the sun.
    "losses": (
        CABIN
        | {
            "battery": CABIN["battery"]
            | {"charge_efficiency": 0.8, "discharge_efficiency": 0.8, "min_kwh": 1}
        },
        {"panel": 6, "battery": 8},
        330 + 1200,
    ),
}


@pytest.fixture(params=["as one program", "by cutting planes"])
def _either_search(request, monkeypatch):
    if request.param == "by cutting planes":
        monkeypatch.setattr(exact, "MOST_DIRECT_STEPS", 0)


@pytest.mark.usefixtures("_either_search")
@pytest.mark.parametrize("case", CASES)
def test_a_design_by_hand(case):
    assets, units, cost = CASES[case]
    result = sized(assets)
    assert (result.design.units, result.degraded) == (units, [])
    assert (result.design.annual_cost, result.design.lpsp) == approx((cost, 0))


@pytest.mark.parametrize(("minutes", "days"), [(360, 1), (60, 1), (15, 1), (15, 3), (360, 60)])
def test_neither_the_step_nor_the_span_changes_the_answer(minutes, days):
    sun = [kw for kw in CABIN["panel"]["power_kw"] for _ in range(360 // minutes)]
    assets = CABIN | {"panel": CABIN["panel"] | {"power_kw": sun}}
    design = sized(assets, minutes=minutes, days=days, max_lpsp=0.1).design
    assert design.units == {"panel": 4, "battery": 4}
    assert (design.annual_cost, design.lpsp, design.gap) == approx((820, 0.1, 0), abs=1e-6)


def test_vehicles_may_be_there_as_the_span_begins_and_away_as_it_ends():
    assets = {"grid": GRID, "cars": unit("ev", 60, 4, **CARS, days="weekdays")}
    design = sized(assets, start="2025-01-11", days=8).design  # from one Saturday through the next
    assert design.units == {"cars": 3}
    assert -design.table["cars.kw"].sum() * 6 == approx(48 + 5 * 96)


def test_a_large_bill_does_not_hide_a_wrong_count(monkeypatch):
    monkeypatch.setattr(exact, "MOST_DIRECT_STEPS", 0)
    assets, units, _ = CASES["peak charge"]
    assert sized(assets | {"grid": assets["grid"] | {"daily_fee": 9000}}, gap=0.01).design.units == units


def test_a_point_for_each_vehicle_is_not_a_bound_to_raise():
    assert not sized({"grid": GRID, "cars": unit("ev", 60, 4, **CARS | {"charge_kw": 2})}).warnings


def test_a_store_gets_nothing_from_its_first_level():
    design = sized(CABIN | {"battery": CABIN["battery"] | {"initial_kwh": 5}}).design
    assert design.units == {"panel": 5, "battery": 5}
    assert design.table["battery.kw"].sum() == approx(0, abs=1e-6)


@pytest.mark.usefixtures("_either_search")
def test_the_lpsp_is_the_least_that_the_design_allows():
    design = sized(CABIN, max_lpsp=0.15).design
    assert (design.units, design.lpsp) == ({"panel": 4, "battery": 4}, approx(0.1))


def test_a_robust_design_has_more_load_and_less_sun():
    # 57.6 kWh a day from panels that give 8.64 each, and 28.8 kWh at night.
    assert sized(CABIN, worse=0.2).design.units == {"panel": 7, "battery": 6}


@pytest.mark.usefixtures("_either_search")
def test_too_few_units_give_the_best_there_is_and_the_bound_to_raise():
    result = sized(CABIN | {"panel": unit("pv", 55, 2, power_kw=[0, 0.9, 0.9, 0])})
    assert (result.design.units, result.design.lpsp) == ({"panel": 2, "battery": 0}, approx(0.55))
    assert result.raise_max_units == {"panel": 5}
    assert "assets.panel.invest.max_units from 2 to 5" in result.degraded[-1]


@pytest.mark.usefixtures("_either_search")
def test_no_bound_is_blamed_where_none_would_help():
    result = sized({"cabin": load(2), "panel": SUN})
    assert (result.design.units, result.design.lpsp) == ({"panel": 2}, approx(0.5))
    assert "No higher max_units would help" in result.degraded[-1]


def test_too_few_charging_points_are_named():
    result = sized({"grid": GRID, "cars": unit("ev", 60, 2, **CARS)})
    assert result.raise_max_units == {"cars": 3}
    assert "8,760 kWh a year: cars" in result.degraded[0]


DIRTY = CABIN | {"grid": GRID | {"buy_price": 0.04, "emission_kg_per_kwh": 1}}


@pytest.mark.usefixtures("_either_search")
def test_a_cap_on_emissions_is_kept():
    # 14 kWh a day may be bought, so 10 are stored, and 34 come from the sun.
    design = sized(DIRTY, max_emissions_kg=14 * 365).design
    assert design.units == {"panel": 4, "battery": 2}
    assert design.annual_cost == approx(520 + 14 * 0.04 * 365)


@pytest.mark.parametrize("front", ["epsilon", "weighted"])
def test_the_front_runs_from_cheapest_to_cleanest_and_the_compromise_is_built(front):
    result = sized(DIRTY, points=5, front=front)
    costs, kgs = zip(*((point.annual_cost, point.emissions_kg) for point in result.front), strict=True)
    assert (costs[0], kgs[0], costs[-1], kgs[-1]) == approx((110 + 26.4 * 14.6, 26.4 * 365, 1025, 0))
    assert list(costs) == sorted(set(costs)) and list(kgs) == sorted(set(kgs), reverse=True)
    scores = [
        min((costs[-1] - c) / (costs[-1] - costs[0]), 1 - kg / kgs[0])
        for c, kg in zip(costs, kgs, strict=True)
    ]
    assert result.design is result.front[scores.index(max(scores))]
    assert 0 < result.compromise_score == approx(max(scores))


def test_cases_leave_assets_out():
    cases = sized(DIRTY, cases={"grid only": ["panel", "battery"]}).cases
    assert cases["grid only"].annual_cost == approx(48 * 0.04 * 365)


@pytest.mark.parametrize(
    ("assets", "settings", "remedy"),
    [
        ({"home": load(1), "grid": GRID}, {}, "Give an asset invest"),
        ({"home": load(1), "set": unit("generator", 5)}, {}, "assets.set: .* Give rated_kw"),
        (CABIN, {"cases": {"a": ["pannel"]}}, "sizing.cases.a: 'pannel' is not one of panel, battery"),
    ],
)
def test_a_study_that_makes_no_sense_is_refused(assets, settings, remedy):
    with pytest.raises(PlanInputError, match=remedy):
        sized(assets, **settings)
