"""The operating reserve, the emission cap and final_kwh, on days that go otherwise than planned."""

from pytest import approx

from tests.scheduling.control.test_controller import follow
from tests.scheduling.plants import battery, generator, grid, load, planned


def short(controller):
    return [(item.asset, item.reason, approx(item.kwh)) for item in controller.shortfalls]


def test_a_battery_keeps_the_energy_of_the_reserve():
    assets = {"house": load("demand"), "battery": battery(10, initial_kwh=10), "grid": grid([9, 9, 1])}
    plan = planned(
        assets, 3, series={"demand": [1, 1, 1]}, plan={"reserve": {"power_kw": 4, "hold_for": "1h"}}
    )
    controller = follow(plan, demand=[5, 5, 1])
    assert controller.table["battery.kwh"].tolist()[:2] == approx([5, 4])
    assert short(controller) == []


def test_a_second_unit_starts_for_the_reserve_and_what_two_cannot_hold_is_listed():
    assets = {"house": load("demand"), "diesel": generator(10, 1, units=2, running_price=1)}
    plan = planned(assets, 3, series={"demand": [5, 5, 5]}, plan={"reserve": {"power_kw": 4}})
    controller = follow(plan, demand=[4, 8, 18])
    assert controller.table["diesel.on"].tolist() == [1, 2, 2]
    assert short(controller) == [("plan.reserve", "reserve not held", 2)]


def capped(clean_kw):
    """Coal costs 1 and emits 1 kg a kWh. The cap of 10 kg is just enough for the forecast."""
    dirty, clean = grid(1, emission_kg_per_kwh=1), generator(clean_kw, 3)
    assets = {"house": load("demand"), "grid": dirty, "biogas": clean}
    return follow(planned(assets, 2, series={"demand": [5, 5]}, plan={"emission_cap_kg": 10}), demand=[8, 8])


def test_more_load_is_met_cleanly_under_an_emission_cap():
    controller = capped(clean_kw=10)
    assert controller.table["grid.kw"].sum() <= 10 + 1e-6
    assert short(controller) == []


def test_an_emission_cap_that_cannot_be_kept_is_listed():
    assert short(capped(clean_kw=1)) == [("plan.emission_cap_kg", "emits 4 kg more than the cap", 0)]


def ending(**line):
    store = battery(10, initial_kwh=10, final_kwh=8, charge_kw=2)
    assets = {"house": load("demand"), "battery": store, "grid": grid([9, 9, 1], **line)}
    return follow(planned(assets, 3, series={"demand": [1, 1, 1]}), demand=[6, 6, 6])


def test_a_battery_gives_no_more_than_it_can_put_back_by_the_end():
    controller = ending()
    assert controller.table["battery.kwh"].tolist()[1:] == approx([6.15, 8.15], abs=0.15)  # a grid cell
    assert short(controller) == []


def test_load_goes_before_final_kwh_and_the_shortfall_is_listed():
    controller = ending(import_kw=4)
    assert (left_kwh := controller.table["battery.kwh"].iloc[-1]) <= 4
    assert short(controller) == [("battery", "below final_kwh", 8 - left_kwh)]
