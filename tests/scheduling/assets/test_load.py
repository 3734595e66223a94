"""Loads that shift and shed, and appliances. Every figure is worked by hand."""

import pytest
from pytest import approx

from tests.scheduling.plants import column, generator, grid, load, planned, unmet


def shifting(power_kw, prices, window="1h", minutes=60, start="2025-01-06", hours=None, **shift):
    house = load(power_kw, shift={"max_kw": 4, "window": window} | shift)
    hours = hours or len(prices) * minutes / 60
    return planned({"house": house, "grid": grid(prices)}, hours, minutes=minutes, start=start)


def test_load_moves_later_and_earlier_and_is_paid_once():
    plan = shifting([6, 0, 6], [1, 0.1, 0.5], max_kw=20, price=0.01)
    assert column(plan, "house.kw") == [0, 12, 0]
    assert plan.cost == approx(12 * 0.1 + 12 * 0.01)


def test_max_kw_bounds_what_enters_a_step_too():
    assert column(shifting([6, 0, 6], [1, 0.1, 0.5]), "house.kw") == [2, 4, 6]


def test_a_kwh_cannot_hop_twice_to_leave_its_window():
    assert column(shifting([4, 0, 0], [1, 0.5, 0.1]), "house.kw") == [0, 4, 0]


def test_a_step_may_pass_on_its_own_load_while_it_takes_in_another():
    assert column(shifting([4, 3, 0], [1, 0.5, 0.1]), "house.kw") == [0, 4, 3]


def test_the_window_is_in_hours_at_any_step():
    plan = shifting([4, 0, 0, 0], [1, 0.9, 0.8, 0.1], window="30min", minutes=15)
    assert column(plan, "house.kw") == [0, 0, 4, 0]


def test_load_does_not_move_across_midnight():
    plan = shifting(4, [0.1] + [1] * 23, start="2025-01-06 23:00", hours=2)
    assert column(plan, "house.kw") == [4, 4]


def test_load_stays_put_where_moving_saves_less_than_it_costs():
    assert column(shifting([4, 4], [0.2, 0.1], price=0.15), "house.kw") == [4, 4]


def test_shifting_rides_out_an_outage():
    house = load(4, shift={"max_kw": 3, "window": "1h", "price": 5})
    plan = planned({"house": house, "grid": grid(1, import_kw=[10, 0])}, 2)
    assert column(plan, "house.kw") == [7, 0]
    assert unmet(plan) == {"house": 1}


def test_shedding_keeps_to_the_lower_of_its_two_limits_and_is_no_shortfall():
    house = load([10, 40, 40], shed={"max_kw": 8, "max_share": 0.5, "price": 0.3})
    plan = planned({"house": house, "grid": grid([1, 1, 0.2])}, 3)
    assert column(plan, "house.kw") == [5, 32, 40]
    assert (plan.status, plan.cost) == ("optimal", approx(37 + 8 + 13 * 0.3))


def test_the_same_kwh_is_not_both_shed_and_shifted():
    house = load([5, 0], shed={"max_kw": 4, "price": 0}, shift={"max_kw": 4, "window": "1h"})
    plan = planned({"house": house, "grid": grid([1, 0.1], sell_price=0.9, export_kw=[10, 0])}, 2)
    assert column(plan, "house.kw") == [0, 1]


def test_a_negative_load_is_exported_or_else_named():
    plan = planned({"house": load(-5), "grid": grid(1, export_kw=3, sell_price=0.1)}, 1)
    assert (plan.cost, unmet(plan)) == (approx(-0.3), {"house": 2})


def washing(prices, minutes=60, start="2025-01-06", hours=None, **keys):
    washer = {"type": "appliance", "power_kw": 2, "run_for": "2h"} | keys
    hours = hours or len(prices) * minutes / 60
    return planned({"washer": washer, "grid": grid(prices)}, hours, minutes=minutes, start=start)


@pytest.mark.parametrize(("unbroken", "kw"), [(True, [0, 0, 0, 2, 2, 0]), (False, [0, 2, 0, 0, 2, 0])])
def test_an_appliance_takes_the_cheapest_hours_in_its_window(unbroken, kw):
    plan = washing([0, 0.1, 0.9, 0.3, 0.2, 0], earliest="01:00", latest="05:00", unbroken=unbroken)
    assert column(plan, "washer.kw") == kw


def test_a_run_may_end_inside_a_step():
    assert column(washing([0.9, 0.1, 0.2], run_for="90min", latest="03:00"), "washer.kw") == [0, 2, 1]


def test_a_window_may_cross_midnight():
    prices = [0.1] + [0.9] * 21 + [0.5, 0.2]
    plan = washing(prices, start="2025-01-06 22:00", hours=4, earliest="22:00", latest="02:00")
    assert column(plan, "washer.kw") == [0, 2, 2, 0]


def test_a_run_that_began_before_the_plan_goes_on_at_once():
    plan = washing([0.9, 0.1, 0.1], earliest="22:00", latest="03:00", initial_for="1h")
    assert column(plan, "washer.kw") == [2, 0, 0]


def test_an_appliance_rests_on_other_days():
    assert washing([1, 1], latest="02:00", days="weekend").cost == 0


def test_an_appliance_that_cannot_run_is_a_shortfall():
    washer = {"type": "appliance", "power_kw": 2, "run_for": "2h", "latest": "03:00"}
    assert unmet(planned({"washer": washer, "small": generator(1, 0.1)}, 3)) == {"washer": 4}
