"""The grid and its tariffs. Every figure is worked by hand. 2025-01-06 is a Monday."""

import pytest
from pytest import approx

from tests.scheduling.plants import battery, column, grid, load, planned, unmet


def test_fees_fall_on_imports_alone():
    assets = {
        "house": load(2),
        "roof": {"type": "pv", "power_kw": [0, 9]},
        "grid": grid(0.2, buy_fee=0.1, sell_price=0.05, export_kw=4, emission_kg_per_kwh=0.5),
    }
    plan = planned(assets, 2)
    assert column(plan, "grid.kw") == [2, -4]
    assert (plan.cost, plan.emissions_kg) == (approx(0.6 - 0.2), approx(1))
    assert plan.summary()["curtailed_kwh"] == approx(3)


def test_nothing_is_exported_by_default():
    assert planned({"roof": {"type": "pv", "power_kw": 9}, "grid": grid(1, sell_price=1)}, 1).cost == 0


def test_one_line_never_buys_and_sells_at_once_even_with_no_import_limit():
    assets = {"house": load(1), "grid": grid(0.1, sell_price=0.5, export_kw=10), "cells": battery(4)}
    plan = planned(assets, 2)
    assert (column(plan, "grid.kw"), plan.cost) == ([5, -3], approx(0.5 - 1.5))


def test_a_negative_price_curtails_the_sun():
    assets = {"house": load(4), "roof": {"type": "pv", "power_kw": 9}, "grid": grid(-0.1)}
    assert planned(assets, 1).cost == approx(-0.4)


@pytest.mark.parametrize(("start", "hours"), [("2025-01-06", 24), ("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_daily_fee_is_paid_once_however_long_the_day(start, hours):
    plan = planned({"house": load(1), "grid": grid(1, daily_fee=3)}, hours, start=start, zone="Europe/Oslo")
    assert plan.cost == approx(hours + 3)


NIGHT = {"start": "22:00", "end": "06:00", "value": 0}


@pytest.mark.parametrize(
    ("period", "day", "free_hours"),
    [
        (NIGHT, "2025-01-06", 8),
        (NIGHT | {"days": "weekdays"}, "2025-01-06", 2),  # the early hours belong to Sunday's night
        (NIGHT | {"days": "weekdays"}, "2025-01-11", 6),
        (NIGHT | {"months": [12]}, "2025-01-01", 6),
        (NIGHT | {"season": ["11-15", "03-31"]}, "2025-01-06", 8),
        (NIGHT | {"season": ["11-15", "03-31"]}, "2025-11-14", 0),
        (NIGHT | {"dates": ["2025-01-06"]}, "2025-01-06", 2),
        ({"start": "07:30", "end": "09:15", "value": 0}, "2025-01-06", 1.75),
        ({"days": ["sat", "sun"], "value": 0}, "2025-01-12", 24),
    ],
)
def test_time_of_use_periods(period, day, free_hours):
    assets = {"house": load(1), "grid": grid({"default": 1, "periods": [period]})}
    assert planned(assets, 24, start=day, zone="America/Denver").cost == approx(24 - free_hours)


def test_the_first_listed_period_wins():
    periods = [{"start": "01:00", "end": "02:00", "value": 5}, {"end": "03:00", "value": 2}]
    assert planned({"house": load(1), "grid": grid({"default": 1, "periods": periods})}, 4).cost == approx(10)


@pytest.mark.parametrize(("start", "hours", "cost"), [("2025-03-30", 23, 0), ("2025-10-26", 25, 2)])
def test_a_profile_follows_the_wall_clock(start, hours, cost):
    assets = {"house": load(1), "grid": grid([0, 0, 1] + [0] * 21)}
    assert planned(assets, hours, start=start, zone="Europe/Oslo").cost == approx(cost)


def test_a_battery_is_filled_ahead_of_an_outage():
    assets = {"house": load(5), "grid": grid(1, import_kw=[8, 8, 0, 0]), "cells": battery(20)}
    plan = planned(assets, 4)
    assert (column(plan, "grid.kw"), unmet(plan)) == ([8, 8, 0, 0], {"house": 4})


@pytest.mark.parametrize(("so_far_kw", "peak_kw", "rise_kw"), [(0, 20, 20), (15, 20, 5), (26, 26, 0)])
def test_only_the_rise_of_the_peak_is_paid_and_shaved(so_far_kw, peak_kw, rise_kw):
    line = grid([0.11, 0.1], peak_price=10, peak_so_far_kw=so_far_kw)
    plan = planned({"house": load([10, 30]), "grid": line, "cells": battery(50)}, 2)
    assert column(plan, "grid.kw") == [40 - peak_kw, peak_kw]
    assert plan.cost == approx(0.11 * (40 - peak_kw) + 0.1 * peak_kw + 10 * rise_kw)


def test_a_new_local_month_has_a_new_peak():
    assets = {"house": load(10), "grid": grid(0, peak_price=2, peak_so_far_kw=7)}
    assert planned(assets, 2, start="2025-01-31 23:00", zone="Asia/Tokyo").cost == approx(2 * 3 + 2 * 10)


@pytest.mark.parametrize(("interval", "peak_kw"), [(None, 40), ("30min", 25), ("1h", 15)])
def test_the_peak_is_averaged_over_the_interval_of_the_bill(interval, peak_kw):
    assets = {"house": load([10, 40, 10, 0]), "grid": grid(0, peak_price=1, peak_interval=interval)}
    assert planned(assets, 1, minutes=15).cost == approx(peak_kw)


def test_a_peak_in_the_look_ahead_is_not_billed_today():
    plan = planned({"house": load([10, 30]), "grid": grid(0, peak_price=1)}, 2, reported=1)
    assert plan.cost == approx(10)
