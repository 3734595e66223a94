"""When the cap is lifted, and what a reserve keeps back."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from scheduling.control.guard import Outlook, PeakShaving, safety_sigmas
from scheduling.control.worth import premium_ladder, with_reserve
from scheduling.formulation.runtime import Band
from scheduling.optimisation.planner import make_plan
from scheduling.value.peak import Buffer
from tests.scheduling.control.test_controller import follow
from tests.scheduling.plants import battery, generator, grid, load, planned, problem, timeline
from tests.scheduling.value.test_peak import past

MILD_DAY = [5] * 12 + [15] + [5] * 11
BUSY_DAY = [5] * 12 + [40] + [5] * 11


def after_busy_weeks(demand=MILD_DAY, price=1, **store):
    """Each past day had 40 kW for an hour, which the battery can only cut to 30."""
    store = battery(10, **{"initial_kwh": 10, "wear_price": 0.1} | store)
    assets = {"house": load("demand"), "battery": store, "grid": grid(price, peak_price=50)}
    day = problem(assets, 24, series={"demand": demand})
    return make_plan(replace(day, history=past(demand=BUSY_DAY)))


def with_setpoints(plan, **columns):
    return replace(plan, setpoints=plan.setpoints.assign(**columns))


def off_plan(demand):
    return [demand[0] - 0.01, *demand[1:]]


def test_a_mild_day_is_shaved_though_the_month_is_likely_to_peak_higher():
    plan = after_busy_weeks()
    assert plan.setpoints["grid.likely_peak_kw"].to_numpy() == approx(30, abs=0.01)
    least_kw = np.mean(MILD_DAY)  # the day's energy, spread evenly; the battery is full
    assert plan.setpoints["grid.least_cap_kw"].to_numpy() == approx(least_kw)
    assert follow(plan, demand=off_plan(MILD_DAY)).table["grid.kw"].max() == approx(least_kw)


def test_the_least_cap_covers_a_day_one_deviation_worse_and_what_the_battery_lacks():
    day = after_busy_weeks(initial_kwh=7).problem
    mean = day.scenarios[0]
    spread = [replace(mean, series=mean.series + kw, probability=0.5) for kw in (-2, 2)]
    setpoints = make_plan(replace(day, spread=spread)).setpoints
    assert setpoints["grid.least_cap_kw"].to_numpy() == approx(np.mean(MILD_DAY) + 2 + 3 / 24)


def cap_kw(sigma_kw=0, likely_peak_kw=0, drawn_kw=(50, 50, 50, 50), **store):
    """For this hour and the next ones, with a full store of 40 kWh."""
    buffer, none = Buffer.of(problem({"battery": battery(40, **store)}, 1).assets), np.zeros(len(drawn_kw))
    guard = PeakShaving(buffer, timeline(len(none)), Outlook(none + drawn_kw, none, none + sigma_kw, none))
    return guard.cap_kw(0, likely_peak_kw, {"battery": 40})


def test_under_the_likely_peak_the_cap_withstands_two_deviations():
    assert cap_kw(sigma_kw=0, likely_peak_kw=100) == approx(50 - 40 / 4, abs=0.01)
    assert cap_kw(sigma_kw=5, likely_peak_kw=100) == approx((50 + 3 * 60 - 40) / 4, abs=0.01)


def test_far_above_the_likely_peak_the_cap_trusts_the_forecast():
    assert cap_kw(sigma_kw=5, likely_peak_kw=20) == approx(40, abs=0.01)
    assert 42 < cap_kw(sigma_kw=5, likely_peak_kw=42) < 46


def test_a_later_lack_of_power_does_not_lift_the_cap_now():
    assert cap_kw(drawn_kw=[20, 90], discharge_kw=10) == approx(10, abs=0.01)


def test_a_lull_after_the_store_is_full_again_does_not_lift_the_cap_now():
    # At 10 kW, the second hour puts back what the first took.
    assert cap_kw(drawn_kw=[20, 0, 90, 90]) == approx(10, abs=0.01)


def backed(demand, hours=4, **assets):
    """A plan for 10 kW, which is the month's peak, lived against `demand`. A kW more costs 50."""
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
    plan = with_setpoints(plan, **{"plan.load_sigma_kw": 5, "grid.likely_peak_kw": 10})
    table = follow(plan, demand=[12, 10, 10, 10]).table
    assert table["grid.kw"].to_numpy() == approx(10)
    assert table["diesel.kw"].to_numpy() == approx(0)


def test_no_fuel_is_burnt_to_stay_under_a_peak_that_will_come_anyway():
    assets = {"house": load("demand"), "diesel": generator(10, 0.5), "grid": grid(0.1, peak_price=50)}
    plan = planned(assets, 3, series={"demand": [5, 25, 40]})
    plan = with_setpoints(plan, **{"grid.least_cap_kw": 5})
    assert follow(plan, demand=[8, 25, 28]).table["diesel.kw"].to_numpy() == approx(0, abs=0.01)


def test_the_margin_leaves_a_cap_an_even_chance():
    assert safety_sigmas(50, 100) == safety_sigmas(100, 100) == approx(2)
    # One deviation above the likely peak, the rest of the month keeps under it 84.13 times in 100.
    assert 0.8413 * NormalDist().cdf(safety_sigmas(108, 100)) == approx(0.5, abs=1e-4)
    assert safety_sigmas(200, 100) == safety_sigmas(1, 0) == approx(0)


def test_at_flat_prices_the_battery_does_not_cycle_under_the_peak():
    plan = after_busy_weeks([5] * 24, charge_efficiency=0.9, wear_price=0)
    assert follow(plan, demand=off_plan([5] * 24)).table["battery.kw"].to_numpy() == approx(0, abs=1e-6)


def reserved(level_kwh, price, demand):
    """Two hours with a reserve of 10 kWh at 0.3 a kWh, and energy that is worth 0.1."""
    store = battery(100, initial_kwh=level_kwh)
    assets = {
        "house": load("demand"),
        "battery": store,
        "grid": grid(price, peak_price=50, peak_so_far_kw=99),
    }
    plan = planned(assets, 2, series={"demand": [1, 1]})
    columns = {"grid.reserve_kwh": 10, "battery.reserve_kwh": 10, "grid.reserve_price": 0.3}
    plan = with_setpoints(plan, **columns, **{"battery.worth_per_kwh": 0.1, "ac.marginal_price": 0.1})
    return follow(plan, demand=demand).table


def test_a_dear_hour_takes_part_of_the_reserve_and_leaves_the_rest():
    # 0.1 + 0.3 * (10 / kWh) ** 2 reaches the price of 1.3 at 5 kWh.
    assert reserved(10, 1.3, [20, 20])["battery.kwh"].tolist() == approx([5, 5])


def test_energy_far_above_the_reserve_is_spent_for_a_small_gain():
    assert reserved(100, 0.11, [20, 20])["battery.kwh"].tolist() == approx([80, 60])


@given(st.floats(0, 100), st.floats(0, 5), st.floats(0, 100), st.floats(0, 3))
def test_prices_never_fall_as_a_store_empties(reserve_kwh, price, level_kwh, most):
    bands = [Band(level_kwh, 0.9, 1.1), Band(0, 1.0, 1.2)]
    levels, bids, offers = np.transpose(with_reserve(bands, *premium_ladder(reserve_kwh, price), most, most))
    assert (np.diff(levels) < 0).all()
    assert levels[-1] == 0
    assert (np.diff(bids) >= 0).all()
    assert (np.diff(offers) >= 0).all()
    assert (bids <= offers).all()


def test_what_the_plan_buys_cheap_is_not_held_back():
    prices = [0.1] + [9] * 23
    plan = after_busy_weeks([5] * 24, prices, initial_kwh=0)
    assert follow(plan, demand=[4] + [5] * 23).table["battery.kwh"].iloc[0] == approx(10)


def test_set_points_with_a_plain_cap_and_reserve_are_followed():
    plan = after_busy_weeks(initial_kwh=0)
    columns = {"grid.import_cap_kw": 12, "battery.reserve_kwh": 10, "grid.reserve_price": 5}
    plan = replace(plan, setpoints=plan.setpoints[["battery.worth_per_kwh"]].assign(**columns))
    assert follow(plan, demand=[4, 5, 15]).table["grid.kw"].tolist() == approx([12, 7, 12])
