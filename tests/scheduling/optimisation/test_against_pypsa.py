"""Optimal costs agree with an independent tool on random sites."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from tests.scheduling.plants import generator, grid, load, planned

pytestmark = [
    pytest.mark.skipif(not find_spec("pypsa"), reason="PyPSA is not installed; it is in the dev extra"),
    pytest.mark.filterwarnings("ignore::FutureWarning:pypsa"),
]
HOURS = 12


def random_site(seed):
    """Prices are positive and sales earn less than purchases cost, since PyPSA lets flows run both ways."""
    random = np.random.default_rng(seed)
    draw = random.uniform

    def store(kind, **keys):
        return keys | {
            "type": kind,
            "capacity_kwh": draw(40, 90),
            "min_kwh": draw(0, 10),
            "initial_kwh": draw(10, 40),
            "charge_kw": draw(5, 25),
            "discharge_kw": draw(5, 25),
            "charge_efficiency": draw(0.8, 1),
            "discharge_efficiency": draw(0.8, 1),
            "loss_per_hour": draw(0, 0.02),
            "wear_price": draw(0, 0.03),
        }

    running = {"running_price": draw(0, 1), "start_price": draw(0, 2), "min_kw": draw(5, 12)}
    running |= {key: f"{random.integers(1, 4)}h" for key in ("min_up", "min_down")}
    peak = {"peak_price": draw(0.1, 1), "peak_so_far_kw": draw(0, 10)} if seed % 2 else {}
    assets = {
        "house": load("demand", shed={"max_share": draw(0, 0.3), "price": draw(0.2, 0.6)}),
        "turbine": {"type": "wind", "power_kw": "wind", "rated_kw": draw(40, 70)},
        "roof": {"type": "pv", "bus": "dc", "power_kw": "sun"},
        "cells": store("battery", bus="dc"),
        "inverter": {"type": "converter", "rated_kw": draw(10, 30), "efficiency": draw(0.9, 1)},
        "diesel": generator(draw(20, 40), draw(0.1, 0.25), **running),
        "grid": grid("price", buy_fee=0.03, sell_price=draw(0, 0.05), export_kw=draw(1, 10), **peak),
        "maker": {"type": "electrolyser", "rated_kw": draw(5, 20), "efficiency": 0.7, "green_only": False},
        "tank": store("hydrogen_tank"),
        "cell": {"type": "fuel_cell", "rated_kw": draw(3, 10), "efficiency": draw(0.5, 0.6)},
        "buyer": {"type": "hydrogen_market", "sell_price_per_kg": draw(0.5, 4)},
        "radiators": load("warmth", bus="heat"),
        "chp": generator(draw(3, 8), draw(0.2, 0.4), heat_ratio=draw(1, 2)),
        "boiler": {"type": "boiler", "rated_kw": 40, "price": draw(0.05, 0.15)},
        "pump": {"type": "heat_pump", "rated_kw": draw(5, 15), "cop": draw(2, 4)},
        "buffer": store("heat_store"),
    }
    series = {
        "demand": draw(15, 70, HOURS),
        "warmth": draw(0, 30, HOURS),
        "wind": draw(-60, 90, HOURS).clip(-0.5),
        "sun": draw(-30, 40, HOURS).clip(0),
        "price": draw(0.05, 0.7, HOURS),
    }
    return assets, series


@pytest.mark.parametrize("seed", range(4))
def test_the_least_cost_is_pypsas(seed):
    from benchmarks.pypsa_peer import Plant

    assets, series = random_site(seed)
    theirs = Plant(assets, pd.DataFrame(series)).least_cost()
    assert planned(assets, HOURS, series=series).cost == pytest.approx(theirs, rel=1e-5)
