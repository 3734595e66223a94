"""Builds problems from site-file keys, and draws random plants."""

from datetime import timedelta

import pandas as pd
import pytest
from hypothesis import strategies as st

from scheduling.assets import parse_asset
from scheduling.core.inputs import Inputs
from scheduling.core.settings import PlanSettings
from scheduling.core.timeline import Timeline
from scheduling.optimisation.planner import make_plan
from scheduling.plans.problem import Problem


def timeline(hours, minutes=60, start="2025-01-06", zone="UTC"):
    first = pd.Timestamp(start, tz=zone)
    return Timeline.between(first, first + timedelta(hours=hours), timedelta(minutes=minutes), zone)


def problem(
    assets, hours, minutes=60, start="2025-01-06", zone="UTC", series=None, scenarios=None, plan=None, **more
):
    """`scenarios` is a list of (probability, series)."""
    steps = timeline(hours, minutes, start, zone)
    inputs = [
        Inputs(steps, pd.DataFrame(values, steps.times), name=f"s{index}", probability=probability)
        for index, (probability, values) in enumerate(scenarios or [(1, series or {})])
    ]
    parsed = {name: parse_asset(keys) for name, keys in assets.items()}
    return Problem(parsed, inputs, PlanSettings(**{"gap": 0} | (plan or {})), **more)


def planned(assets, hours, **more):
    return make_plan(problem(assets, hours, **more))


def column(plan, name):
    """A column of the schedule, to compare with a list."""
    return pytest.approx(plan.schedule[name].tolist(), abs=1e-4)


def unmet(plan):
    """The kWh that each asset falls short by, to compare with a dictionary."""
    names = {item.asset for item in plan.shortfalls}
    totals = {name: sum(item.kwh for item in plan.shortfalls if item.asset == name) for name in names}
    return pytest.approx(totals, abs=1e-4)


def load(power_kw, **more):
    return {"type": "load", "power_kw": power_kw} | more


def grid(buy_price, **more):
    return {"type": "grid", "buy_price": buy_price} | more


def battery(capacity_kwh, **more):
    """Lossless and empty, unless told otherwise."""
    ideal = {"initial_kwh": 0, "charge_efficiency": 1, "discharge_efficiency": 1}
    return {"type": "battery", "capacity_kwh": capacity_kwh} | ideal | more


def generator(rated_kw, price, **more):
    return {"type": "generator", "rated_kw": rated_kw, "price": price} | more


def random_series(random, size):
    return {
        "demand": random.uniform(-3, 40, size).round(1),
        "warmth": random.uniform(0, 20, size).round(1),
        "sun": random.uniform(-200, 1000, size).clip(0).round(),
        "wind": random.uniform(-20, 50, size).clip(-1).round(1),
        "price": random.uniform(-0.1, 0.5, size).round(3),
        "air": random.uniform(-15, 25, size).round(),
    }


@st.composite
def random_assets(draw):
    """Any mix of every kind of asset, reading the series of `random_series`, which may well fall short."""

    def one(*choices):
        return draw(st.sampled_from(choices))

    def store(**keys):
        return keys | {
            "capacity_kwh": 40,
            "min_kwh": one(0, 8) if keys["type"] == "ev" else one(0, 8, during(2, "03:00", "05:10", 25)),
            "initial_kwh": one(0, 5, 20, 40),
            "final_kwh": one(None, None, 30),
            "charge_kw": one(None, 6, 25),
            "discharge_kw": one(None, 6, 25),
            "charge_efficiency": one(1, 0.9),
            "discharge_efficiency": one(1, 0.8),
            "loss_per_hour": one(0, 0.02),
            "wear_price": one(0, 0.03),
        }

    def during(default, start, end, value):
        return {"default": default, "periods": [{"start": start, "end": end, "value": value}]}

    def stack(**keys):
        keys["part_load"] = one([], [], [[0.3, 0.7], [0.6, 0.66]], [[0.5, 0.4]])
        if not draw(st.booleans()):
            return keys
        return keys | {
            "min_kw": 3,
            "units": one(1, 2),
            "standby_kw": one(0, 0.5),
            "start_price": one(0, 0.4),
            "start_time": one("0h", "20min", "70min"),
            "initial_units": one(0, 1),
        }

    def clock():
        return one("00:00", "01:30", "03:00", "05:10", "22:00")

    fuel = {"per_kwh": 0.3, "idle_per_rated_kw": one(0, 0.05), "price": 1, "emission_kg": 2.6}
    fuel |= {"supply_per_hour": one(None, 5), "supply_per_day": one(None, 20)}
    fixed = {
        "house": load(
            "demand",
            shift=one(None, {"max_kw": 5, "window": one("1h", "150min"), "price": one(0, 0.01)}),
            shed=one(None, {"max_kw": 4, "price": 0.3}, {"max_share": 0.5, "price": 2}),
        ),
        "wind": {"type": "wind", "power_kw": "wind", "units": one(1, 2)},
    }
    mixes = [
        {
            "grid": grid(
                "price",
                import_kw=one(None, 15, during(40, "01:15", "02:40", one(0, 8))),
                export_kw=one(0, 10, during(10, "00:20", "04:10", 0)),
                sell_price=one(0, 0.2),
                daily_fee=one(0, 2),
                peak_price=one(0, 3),
                peak_interval=one(None, "2h"),
                peak_so_far_kw=one(0, 12),
                emission_kg_per_kwh=0.3,
            )
        },
        {"battery": store(type="battery")},
        {
            "diesel": generator(
                30,
                0.25,
                min_kw=one(0, 12),
                running_price=one(0, 1),
                start_price=one(0, 2),
                ramp_kw_per_hour=one(None, 8),
                min_up=one("0h", "150min"),
                min_down=one("0h", "2h"),
                initial_kw=one(0, 5, 30),
                initial_for=one(None, "1h"),
                units=one(1, 2, 3),
                initial_units=one(None, 1),
                service=one([], [], [{"start": "02:10", "end": "04:00", "units": one(None, 1)}]),
                emission_kg_per_kwh=0.7,
            )
        },
        {"biogas": {"type": "generator", "rated_kw": 20, "min_kw": one(0, 5), "fuel": fuel}},
        {
            "roof": {
                "type": "pv",
                "bus": "dc",
                "irradiance_wm2": "sun",
                "temperature_c": "air",
                "rated_kw": 30,
            },
            "cells": store(type="battery", bus="dc"),
            "inverter": {"type": "converter", "rated_kw": one(None, 12), "efficiency": one(1, 0.9)},
        },
        {
            "electrolyser": stack(
                type="electrolyser",
                rated_kw=15,
                efficiency=0.6,
                green_only=one(True, False),
                green_matching=one("step", "step", "month"),
                compression_kwh_per_kg=one(0, 3),
            ),
            "trailer": {
                "type": "hydrogen_delivery",
                "kg": one(0, 0.5, 4),
                "per": one("day", "week"),
                "due": one("24:00", "04:00"),
                "due_on": one("sun", "mon"),
                "price_per_kg": one(0, 7),
                "max_kg_per_hour": one(None, 0.3),
                "initial_kg": one(None, 0),
            },
            "tank": store(type="hydrogen_tank"),
            "fuel_cell": stack(type="fuel_cell", rated_kw=10, efficiency=0.5),
            "buyer": {
                "type": "hydrogen_market",
                "sell_price_per_kg": one(0, 6),
                "buy_price_per_kg": one(None, 9),
            },
        },
        {
            "radiators": load("warmth", bus="heat"),
            "chp": generator(10, 0.2, heat_ratio=1.5, min_kw=one(0, 4)),
            "boiler": {"type": "boiler", "rated_kw": one(3, 30), "price": 0.06},
            "pump": {"type": "heat_pump", "rated_kw": 9, "temperature_c": "air"},
            "buffer": store(type="heat_store"),
        },
        {
            "rooms": {
                "type": "zone",
                "loss_kw_per_c": 0.3,
                "capacity_kwh_per_c": one(0.5, 6),
                "outdoor_c": "air",
                "min_c": one(19, during(16, "03:30", "22:00", 20)),
                "max_c": 23,
                "gains_kw": one(0, 2),
                "irradiance_wm2": "sun",
                "solar_aperture_m2": one(1, 8),
                "initial_c": one(None, 15, 25),
            }
            | one(
                {"bus": "heat.floor"},
                {"bus": "ac", "heating_kw": 7},
                {"bus": "cold", "cooling_kw": 4},
                {"bus": "heat.floor", "cold_bus": "cold"},
            ),
            "tap": load(1, bus="heat.water"),
            "engine": generator(3, 0.3, heat_ratio=2, heat_bus="heat.water", units=one(0, 1)),
            "valve": {
                "type": "heat_exchanger",
                "bus": "heat.water",
                "circuit": "heat.floor",
                "rated_kw": one(None, 2),
            },
            "reversible": {
                "type": "heat_pump",
                "rated_kw": 10,
                "circuit": "heat.floor",
                "supply_c": 35,
                "temperature_c": "air",
                "other_circuits": [
                    {"circuit": "heat.water", "cop": 2, "supply_c": 55},
                    {"circuit": "cold", "cop": 4},
                ],
            },
        },
        {
            "cars": store(type="ev", count=one(1, 3), arrive=clock(), depart=clock(), arrival_kwh=10)
            | {"target_kwh": 35, "min_charge_kw": one(0, 4)}
        },
        {
            "washer": {
                "type": "appliance",
                "power_kw": 6,
                "run_for": one("1h", "80min"),
                "earliest": clock(),
                "latest": clock(),
                "unbroken": one(True, False),
            }
        },
    ]
    return fixed | {name: keys for mix in mixes if one(False, False, True) for name, keys in mix.items()}
