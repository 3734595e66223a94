"""Every duration is in hours, so the step changes nothing that it need not."""

import numpy as np
import pytest
from pytest import approx

from tests.scheduling.plants import battery, generator, grid, load, planned, random_series

# With no ramps, on/off decisions, green rule or self-discharge, which finer steps can time better.
PLANT = {
    "house": load(
        "demand", shift={"max_kw": 5, "window": "2h", "price": 0.01}, shed={"max_share": 0.1, "price": 0.35}
    ),
    "turbine": {"type": "wind", "power_kw": "wind"},
    "roof": {"type": "pv", "bus": "dc", "irradiance_wm2": "sun", "rated_kw": 30},
    "cells": battery(40, bus="dc", charge_kw=9, discharge_kw=7, charge_efficiency=0.9, wear_price=0.01),
    "inverter": {"type": "converter", "rated_kw": 15, "efficiency": 0.95},
    "biogas": generator(
        9, 0, fuel={"per_kwh": 0.5, "price": 0.2, "supply_per_hour": 3, "supply_per_day": 30}
    ),
    "chp": generator(6, 0.3, heat_ratio=1.5),
    "radiators": load("warmth", bus="heat"),
    "pump": {"type": "heat_pump", "rated_kw": 25, "temperature_c": "air"},
    "maker": {"type": "electrolyser", "rated_kw": 10, "efficiency": 0.6, "green_only": False},
    "buyer": {"type": "hydrogen_market", "sell_price_per_kg": 5, "max_kg_per_hour": 0.1},
    "cars": {
        "type": "ev",
        "count": 2,
        "capacity_kwh": 40,
        "charge_kw": 7,
        "arrive": "18:00",
        "depart": "07:00",
    },
    "grid": grid("price", sell_price=0.02, export_kw=5, peak_price=0.5, daily_fee=1, emission_kg_per_kwh=0.3),
}


@pytest.mark.parametrize(("start", "hours"), [("2025-01-06", 24), ("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_of_hourly_inputs_costs_the_same_at_15_30_and_60_minutes(start, hours):
    hourly = random_series(np.random.default_rng(hours), hours)
    hourly["price"] = np.abs(hourly["price"]) + 0.05
    costs = []
    for minutes in (60, 30, 15):
        series = {name: np.repeat(values, 60 // minutes) for name, values in hourly.items()}
        costs.append(
            planned(PLANT, hours, minutes=minutes, start=start, zone="Europe/Oslo", series=series).cost
        )
    assert costs[1:] == approx([costs[0]] * 2, rel=1e-6)


@pytest.mark.parametrize(("start", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_step_that_a_clock_change_cuts_has_its_true_length(start, hours):
    plan = planned({"house": load(1), "grid": grid(1)}, hours, minutes=360, start=start, zone="Europe/Oslo")
    assert (len(plan.schedule), plan.cost) == (4, approx(hours))
