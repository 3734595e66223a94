"""Bills, billing state and what a limit costs. Every figure is worked by hand. 2025-01-06 is a Monday."""

import re

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from scheduling.assets import parse_asset
from scheduling.control.rules import Rule
from scheduling.core.billing_state import BillingState, DemandState, EnergyState
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.tariffs.demand_cost import DemandCost
from tests.scheduling.plants import grid, load, problem, timeline

STEPS = [{"up_to_kw": 2, "fee": 83}, {"up_to_kw": 5, "fee": 147}, {"fee": 252}]
TIERS = [{"up_to_kwh": 10, "price": 0.1}, {"price": 0.3}]


def billed(keys, kw, start="2025-01-06", minutes=60, zone="UTC", state=None):
    inputs = Inputs(timeline(len(kw) * minutes / 60, minutes, start, zone))
    return parse_asset({"type": "grid"} | keys).bill(
        "grid", inputs, state or PlantState(), np.array(kw, float)
    )


def demand(**keys):
    return {"demand_charges": [keys]}


def days(*peaks_kw):
    return [kw for peak_kw in peaks_kw for kw in [0] * 22 + [peak_kw] * 2]


@pytest.mark.parametrize(
    ("keys", "kw", "cost"),
    [
        (demand(tiers=[{"up_to_kw": 4, "price": 10}, {"price": 3}]), [1, 6], 40 + 6),
        (demand(steps=STEPS), [5], 147),
        (demand(steps=STEPS), [5.00001], 147),
        (demand(steps=STEPS), [5.001], 252),
        (demand(steps=STEPS), [0], 83),
        (demand(price=1, mean_of_days=3), days(9, 1, 3, 2.4), 4.8),
        (demand(price=1, mean_of_days=3), days(9, 1), 5),
        (demand(price=1, mean_of_days=3, so_far_kw=[6, 3]), [9], 6 - 4.5),
        (demand(price=4, min_kw=2.5), [2], 10),
        (demand(price=4, min_kw=2.5, when={"months": [7]}), [9], 0),
        (demand(price=1, when={"start": "01:00", "end": "02:00"}), [9, 2, 8], 2),
        (demand(price=1, interval="2h"), [9, 1, 2, 6], 5),
        (demand(price=1) | {"peak_so_far_kw": 7}, [9], 2),
        (demand(price=1, ratchet={"share": 0.5, "months": 2, "earlier_peaks_kw": {"2024-11": 30}}), [9], 15),
        (demand(price=1, ratchet={"share": 0.5, "months": 1, "earlier_peaks_kw": {"2024-11": 30}}), [9], 9),
        (demand(price=2) | {"vat": 0.25, "monthly_fee": 31}, [4] * 24, (8 + 1) * 1.25),
        ({"energy_tiers": {"per": "day", "tiers": TIERS}}, [0.5] * 48, 2 * (1 + 0.6)),
        ({"energy_tiers": {"tiers": TIERS, "so_far_kwh": 8}}, [5], 0.2 + 0.9),
        ({"buy_price": 0.2, "sell_price": 0.1, "sell_fee": 0.02, "vat": 0.5}, [10, -10], 3 - 0.8),
        ({"buy_price": 0.2, "net_metering": {"surplus_price": 0.05}, "vat": 0.5}, [-4, 10], 1.8),
        ({"buy_price": 0.2, "net_metering": {"surplus_price": 0.05}, "vat": 0.5}, [4, -10], -0.3),
        ({"buy_price": [0.1, 0.4], "net_metering": {}}, [10, -2], 0.2),
        ({"buy_price": [0.1, 0.4], "net_metering": {}}, [10, -5], 0),
        ({"net_metering": {}, "energy_tiers": {"tiers": TIERS}}, [20, -8], 1 + 0.6),
    ],
)
def test_a_bill(keys, kw, cost):
    assert billed(keys, kw).cost.sum() == approx(cost)


@pytest.mark.parametrize(
    ("per", "start", "cost"),
    [
        ("month", "2025-01-31 23:00", 2 - 0.5),
        ("year", "2025-01-31 23:00", 0),
        ("year", "2024-12-31 23:00", 1.5),
    ],
)
def test_net_metering_is_settled_as_its_period_ends(per, start, cost):
    keys = {"buy_price": 0.2, "net_metering": {"per": per, "surplus_price": 0.05}}
    assert billed(keys, [-10, 10], start, zone="Asia/Tokyo").cost.sum() == approx(cost)


def test_the_hour_that_autumn_repeats_is_two_intervals():
    kw = [0] * 4 + [8, 8, 2, 2]
    assert billed(demand(price=1, interval="1h"), kw, "2025-10-26", 30, "Europe/Oslo").cost.sum() == approx(8)


@pytest.mark.parametrize(("holidays", "hours"), [("include", 48), ("exclude", 24), ("only", 24)])
def test_a_period_can_leave_out_public_holidays(holidays, hours):
    price = {"default": 0, "periods": [{"value": 1, "holidays": holidays, "country": "GB-SCT"}]}
    bill = billed({"buy_price": price}, [1] * 48, "2025-01-02")  # a holiday in Scotland alone
    assert (bill.cost.sum(), bill.cost[0]) == (approx(hours), holidays != "exclude")


def test_a_state_from_an_earlier_month_leaves_only_its_ratchet():
    keys = demand(price=1, ratchet={"share": 0.5, "months": 3}) | {"energy_tiers": {"tiers": TIERS}}
    old = BillingState(
        demand={"demand_1": DemandState(at="2024-11-20T00:00", highest_days_kw=(30,))},
        energy={"energy_tiers": EnergyState(period="2024-11", kwh=500)},
    )
    assert billed(keys, [4], state=PlantState(billing={"grid": old})).cost.sum() == approx(15 + 0.4)


def test_a_state_with_only_the_months_peak_serves_a_new_charge():
    assert billed(demand(price=1), [9], state=PlantState(peaks_kw={"grid": 7})).cost.sum() == approx(2)


def test_a_limit_costs_later_months_through_the_ratchet():
    ratchet = {"share": 0.5, "months": 2, "earlier_peaks_kw": {"2024-12": 10}}
    line = parse_asset(grid(0, vat=0.5, **demand(price=2, ratchet=ratchet)))
    state = line.billing_state("grid", PlantState(), timeline(1)).demand["demand_1"]
    cost = DemandCost(line.tariff.demand_charges[0], state)
    # December holds January to 5 kW. Past 20 kW, January holds two months above the 10 that they expect.
    assert cost([0, 8, 30]) == approx([15, 24, 90 + 2 * 15])
    assert (cost.free_kw, cost.breakpoints_kw.tolist()) == (5, [5, 20])


def test_the_meter_keeps_the_running_interval_and_takes_a_measured_state():
    charge = demand(price=1, interval="1h", when={"start": "00:00", "end": "01:00"})
    posed = problem({"home": load("demand"), "grid": grid(0, **charge)}, 2, 15, series={"demand": [0] * 8})
    rule = Rule("rule", posed.assets, posed.faced[0], PlantState())
    rule.step({"demand": 8})
    assert rule.metering.meters["grid"].demand["demand_1"].room_kw(5) == approx(2)
    measured = DemandState(interval_kwh=3, highest_days_kw=(4,))
    rule.step({"demand": 0}, PlantState(billing={"grid": BillingState(demand={"demand_1": measured})}))
    assert rule.metering.meters["grid"].demand["demand_1"].room_kw(5) == approx(3)
    for _ in range(2):
        rule.step({"demand": 4})
    state = rule.state.billing["grid"].demand["demand_1"]
    assert (state.today_kw, state.highest_days_kw) == (approx(5), (4,))
    line = rule.metering.meters["grid"]
    assert (line.demand["demand_1"].applies, line.free_import_kw()) == (False, np.inf)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (demand(steps=[STEPS[1], STEPS[0], STEPS[2]]), "out of order: up_to_kw 2 follows 5"),
        (demand(steps=[STEPS[0], {"fee": 5}]), "out of order: fee 5 follows 83"),
        (demand(steps=STEPS[:2]), "the last step has no upper end"),
        ({"energy_tiers": {"tiers": [{"price": 1}, {"price": 2}]}}, "tier 1 has no up_to_kwh"),
        (demand(price=1, steps=STEPS), "not price and steps"),
        (demand(min_kw=1), "give one of price, tiers and steps"),
        (demand(price=1, when=[]), "can never apply"),
        (demand(price=1, when={"months": [7], "season": ["11-01", "03-31"]}), "period 1 can never apply"),
        (demand(price=1, when={"dates": ["2025-01-06"], "days": "weekend"}), "period 1 can never apply"),
        (demand(price=1, when={"holidays": "exclude"}), "holidays needs a country"),
        (demand(price=1, when={"holidays": "only", "country": "XX"}), "no public holidays are known"),
        (demand(price=1, name="vat"), "the name vat is taken"),
        ({"demand_charges": [{"price": 1, "name": "a"}] * 2}, "two demand charges have the name a"),
    ],
)
def test_a_tariff_that_cannot_be_right_is_refused(keys, message):
    with pytest.raises(ValidationError, match=re.escape(message)):
        parse_asset({"type": "grid"} | keys)


@pytest.mark.parametrize(("start", "cost"), [("2025-03-31 23:00", 2 - 0.5), ("2025-12-31 23:00", 0)])
def test_a_year_of_net_metering_can_end_in_any_month(start, cost):
    keys = {"buy_price": 0.2, "net_metering": {"per": "year", "settles_in": 3, "surplus_price": 0.05}}
    assert billed(keys, [-10, 10], start, zone="Asia/Tokyo").cost.sum() == approx(cost)
