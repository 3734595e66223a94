"""What an inverter is told between two calls, and the curves that are published."""

import pytest
from pytest import approx

from scheduling.control.controller import Controller
from scheduling.control.tables import inverter_schedule, peak_values, storage_values
from tests.scheduling.plants import battery, grid, load, planned


def home(prices, demand, **line):
    store = battery(10, charge_kw=5, discharge_kw=5, charge_efficiency=0.8)
    assets = {"house": load("demand"), "battery": store, "grid": grid(prices, **line)}
    return planned(assets, len(prices), series={"demand": demand})


def test_a_day_of_each_mode():
    plan = home([1, 1.9, 9, 2], [1, 1, 20, 0.1])
    table = inverter_schedule(plan)
    assert table["battery.mode"].tolist()[:3] == ["charge", "charge", "follow_load"]
    table = inverter_schedule(home([1, 8, 9], [1, 1, 20], import_kw=30))
    assert table["battery.mode"].tolist() == ["charge", "hold", "follow_load"]
    assert table["battery.power_kw"].iloc[0] == approx(5)
    assert table["battery.floor_kwh"].tolist()[1:] == approx([4, 0])
    assert table["battery.import_limit_kw"].tolist() == [30] * 3


def test_selling_is_a_discharge_at_a_set_power():
    table = inverter_schedule(home([1, 9], [1, 1], sell_price=[0, 8], export_kw=10))
    assert (table["battery.mode"].iloc[1], table["battery.power_kw"].iloc[1]) == ("discharge", approx(4))


def test_the_curve_falls_to_the_refill_price_past_what_the_dear_hour_can_take():
    values = storage_values(home([1, 9, 1], [1, 20, 20])).iloc[0]
    assert values["battery.from_0_percent"] == values["battery.from_30_percent"] == approx(9, rel=1e-3)
    assert values["battery.from_60_percent"] == approx(1, rel=1e-3)


def test_a_limit_above_every_load_costs_its_whole_demand_charge():
    costs = peak_values(home([1, 1], [5, 5], peak_price=7, peak_so_far_kw=20))
    first = costs[costs["time"] == costs["time"].iloc[0]]
    assert len(first) > 1
    assert first["extra_cost"].to_numpy() == approx(7 * (first["import_limit_kw"].to_numpy() - 20), abs=1e-3)


@pytest.mark.parametrize("line", [{}, {"peak_price": 7}])
def test_a_preview_changes_nothing(line):
    plan = home([1, 9, 1], [1, 3, 3], **line)
    previewed, plain = Controller.for_plan(plan), Controller.for_plan(plan)
    for kw in (2, 4, 1):
        previewed.preview({"demand": 50})
        assert (
            previewed.preview({"demand": kw}) == previewed.step({"demand": kw}) == plain.step({"demand": kw})
        )
