"""Vehicles. Every figure is worked by hand."""

import pytest
from pytest import approx

from tests.scheduling.plants import column, grid, load, planned, unmet


def parked(prices, hours=None, house=0, start="2025-01-06", **keys):
    car = {
        "type": "ev",
        "capacity_kwh": 40,
        "charge_kw": 5,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
    }
    car |= {"arrive": "00:00", "depart": "03:00", "arrival_kwh": 10, "target_kwh": 18} | keys
    return planned(
        {"house": load(house), "car": car, "grid": grid(prices)}, hours or len(prices), start=start
    )


def test_a_fleet_charges_in_the_cheapest_hours_of_its_stay():
    plan = parked([0.3, 0.1, 0.2, 0], count=3)
    assert column(plan, "car.kw") == [0, -15, -9, 0]
    assert plan.schedule["car.kwh"].iloc[2] == approx(54)


def test_a_stay_may_begin_and_end_inside_steps():
    plan = parked([0.1, 0.3, 0.2], arrive="00:30", depart="02:12")
    assert column(plan, "car.kw") == [-2.5, -4.5, -1]


def test_it_feeds_back_only_if_allowed_and_only_down_to_its_floor():
    keys = {"house": [9, 0, 0], "target_kwh": 10, "min_kwh": 7}
    assert column(parked([1, 0.1, 0.2], **keys), "car.kw") == [0, 0, 0]
    assert column(parked([1, 0.1, 0.2], discharge_kw=5, **keys), "car.kw") == [3, -3, 0]


def test_one_that_is_plugged_in_at_the_start_has_charged_evenly_since_arrival():
    keys = {"arrive": "18:00", "depart": "02:00"}
    assert parked([1, 1], **keys).cost == approx(8 * 2 / 8)
    assert parked([1, 1], initial_kwh=11, **keys).cost == approx(7)


def test_a_stay_that_outlasts_the_plan_keeps_its_target_in_reach():
    plan = parked([0.2, 0.1], target_kwh=22, depart="03:00")
    assert column(plan, "car.kw") == [-2, -5]


def test_an_overnight_stay_waits_for_the_cheap_hours_after_midnight():
    plan = parked([0.1, 0.2] + [1] * 22, 4, start="2025-01-06 22:00", arrive="22:00", depart="02:00")
    assert column(plan, "car.kw") == [0, 0, -5, -3]


def test_every_day_brings_a_new_stay_but_only_on_its_days():
    assert parked(1, 72, start="2025-01-09", days="weekdays").cost == approx(16)


def test_an_unreachable_target_is_named_as_the_vehicle_leaves():
    plan = parked([1, 1, 1, 1], target_kwh=30, count=2)
    assert (unmet(plan), plan.shortfalls[0].time.hour) == ({"car": 10}, 2)


def test_fewer_points_than_vehicles_limit_the_power():
    assert column(parked([0.1, 0.2, 0.3], count=3, units=2), "car.kw") == [-10, -10, -4]


def test_a_negative_price_fills_it_no_further_than_full():
    assert parked([-1, -1, -1], capacity_kwh=20, charge_efficiency=0.8, discharge_kw=5).cost == approx(-12.5)


@pytest.mark.parametrize(("count", "target_kwh", "kw"), [(1, 22, [0, 4]), (1, 27, [4, 4]), (2, 23, [0, 8])])
def test_each_vehicle_takes_nothing_or_at_least_its_least_power(count, target_kwh, kw):
    car = {"type": "ev", "count": count, "capacity_kwh": 50, "charge_kw": 5, "min_charge_kw": 4}
    car |= {"arrive": "00:00", "depart": "02:00", "arrival_kwh": 20, "target_kwh": target_kwh}
    plan = planned({"car": car | {"charge_efficiency": 1}, "grid": grid([0.2, 0.1])}, 2)
    assert plan.schedule["grid.kw"].tolist() == pytest.approx(kw)
