"""When the import limit is raised, and what keeps it."""

from dataclasses import replace

import pytest
from pytest import approx

from scheduling.optimisation.planner import make_plan
from tests.scheduling.control.test_controller import follow
from tests.scheduling.plants import battery, generator, grid, load, planned, problem
from tests.scheduling.value.test_peak import past

MILD_DAY = [5] * 12 + [15] + [5] * 11
BUSY_DAY = [5] * 12 + [40] + [5] * 11


def after_busy_weeks(demand=MILD_DAY, price=1, **store):
    """Each past day had 40 kW for an hour, which the battery can only cut to 30."""
    store = battery(10, **{"initial_kwh": 10, "wear_price": 0.1} | store)
    assets = {"house": load("demand"), "battery": store, "grid": grid(price, peak_price=50)}
    day = problem(assets, 24, series={"demand": demand})
    return make_plan(replace(day, history=past(demand=BUSY_DAY)))


def off_plan(demand):
    return [demand[0] - 0.01, *demand[1:]]


def test_the_likely_peak_is_what_the_past_days_needed():
    assert 29.9 < after_busy_weeks().setpoints["grid.likely_peak_kw"].iloc[0] < 33


@pytest.mark.parametrize(("wear_price", "peak_kw"), [(0.1, 5.5), (2, 15)])
def test_a_mild_day_is_shaved_only_if_a_mild_month_would_repay_it(wear_price, peak_kw):
    # A kW costs 50, and the month has a chance of 2% to stay mild, so shaving a kW is worth 1.
    table = follow(after_busy_weeks(wear_price=wear_price), demand=off_plan(MILD_DAY)).table
    assert table["grid.kw"].max() == approx(peak_kw, abs=0.5)


def backed(demand, hours=4, **assets):
    """A plan for 10 kW, which is the month's peak, simulated against `demand`. A kW more costs 50."""
    line = grid(0.1, peak_price=50, peak_so_far_kw=10)
    plan = planned({"house": load("demand"), "grid": line} | assets, hours, series={"demand": [10] * hours})
    return follow(plan, demand=demand).table


@pytest.mark.parametrize(
    "backup",
    [
        {"diesel": generator(50, 0.5)},
        {"diesel": generator(50, 0.5, min_kw=5, start_price=2)},
        {"house": load("demand", shed={"max_kw": 20, "price": 1})},
    ],
)
def test_a_backup_that_the_plan_left_idle_guards_the_peak(backup):
    assert backed([9, 20, 20, 10], **backup)["grid.kw"].tolist() == approx([9, 10, 10, 10])


def test_a_backup_that_costs_more_than_the_peak_stays_idle():
    table = backed([20] * 4, diesel=generator(50, 60))
    assert table["grid.kw"].to_numpy() == approx(20, abs=0.01)


@pytest.mark.parametrize("more", [{}, {"min_kw": 1, "start_price": 1}])
def test_a_small_generator_runs_early_so_that_the_battery_lasts(more):
    # The last hour needs the battery. Spent on the first three, it would leave a peak of 16 kW.
    line = grid(0.1, peak_price=50, peak_so_far_kw=10)
    store, diesel = battery(12, initial_kwh=12), generator(3, 0.5, **more)
    assets = {"house": load("demand"), "grid": line, "battery": store, "diesel": diesel}
    plan = planned(assets, 4, series={"demand": [10, 10, 10, 22]}, may_drain=True)
    table = follow(plan, demand=[13, 13, 13, 22]).table
    assert table["diesel.kw"].iloc[:3].to_numpy() == approx(3, abs=0.01)
    assert table["grid.kw"].max() == approx(10, abs=0.01)


def test_no_fuel_is_burnt_for_a_lack_that_is_only_feared():
    line, store = grid(0.1, peak_price=50, peak_so_far_kw=10), battery(12, initial_kwh=12)
    assets = {"house": load("demand"), "grid": line, "battery": store, "diesel": generator(50, 0.5)}
    plan = planned(assets, 4, series={"demand": [10] * 4})
    table = follow(plan, demand=[12, 10, 10, 10]).table
    assert table["grid.kw"].to_numpy() == approx(10)
    assert table["diesel.kw"].to_numpy() == approx(0)


def test_no_fuel_is_burnt_to_stay_under_a_peak_that_will_come_anyway():
    assets = {"house": load("demand"), "diesel": generator(10, 0.5), "grid": grid(0.1, peak_price=50)}
    plan = planned(assets, 3, series={"demand": [5, 25, 40]})
    assert follow(plan, demand=[8, 25, 28]).table["diesel.kw"].tolist()[:2] == approx([0, 0], abs=0.01)


def test_at_flat_prices_the_battery_does_not_cycle_under_the_peak():
    plan = after_busy_weeks([5] * 24, charge_efficiency=0.9, wear_price=0)
    assert follow(plan, demand=[5.01] + [5] * 23).table["battery.kw"].to_numpy() == approx(0, abs=1e-6)


def test_what_the_plan_buys_cheap_is_not_held_back():
    prices = [0.1] + [9] * 23
    plan = after_busy_weeks([5] * 24, prices, initial_kwh=0)
    assert follow(plan, demand=[4] + [5] * 23).table["battery.kwh"].iloc[0] == approx(10)


def test_set_points_with_a_plain_cap_and_reserve_are_followed():
    plan = after_busy_weeks(initial_kwh=0)
    columns = {"grid.import_cap_kw": 12, "battery.reserve_kwh": 10, "grid.reserve_price": 5}
    plan = replace(plan, setpoints=plan.setpoints[["battery.worth_per_kwh"]].assign(**columns), cost_to_go=())
    assert follow(plan, demand=[4, 5, 15]).table["grid.kw"].tolist() == approx([12, 7, 12])


def test_a_peak_so_far_between_two_tabled_limits_is_not_defended_for_nothing():
    # The first hour sets a peak of 12 kW. Shaving the second to it would cost 2 a kW, and save 1.
    table = follow(after_busy_weeks(wear_price=2), demand=[12, 16, *MILD_DAY[2:]]).table
    assert table["battery.kw"].iloc[:2].tolist() == approx([0, 0], abs=1e-6)
