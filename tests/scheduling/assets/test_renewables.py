"""Wind and PV. Every figure is worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from scheduling.optimisation.planner import make_plan
from scheduling.physics.solar import tilted_irradiance_wm2
from tests.scheduling.plants import column, grid, load, planned, problem

TURBINE = {"type": "wind", "rated_kw": 80, "cut_in_ms": 2, "rated_ms": 10, "cut_out_ms": 20}


def available(source, hours, **more):
    return column(planned({"source": source, "grid": grid(1)}, hours, **more), "source.available_kw")


@pytest.mark.parametrize(
    ("curve", "kw"),
    [
        ("cubic", [0, 10, 80, 80, 0]),
        ("linear", [0, 30, 80, 80, 0]),
        ([[2, 0], [6, 20], [10, 70], [25, 70]], [0, 15, 70, 70, 0]),
    ],
)
def test_power_curves(curve, kw):
    assert available(TURBINE | {"curve": curve, "speed_ms": [1.9, 5, 10, 19, 21]}, 5) == kw


def test_the_worst_wind_may_be_calm_or_storm():
    turbine = TURBINE | {"curve": "linear", "speed_ms": [5, 14, 17]}
    assert available(turbine, 3, plan={"method": "robust", "uncertainty": 0.2}) == [20, 80, 0]


def test_a_standby_draw_cannot_be_curtailed_and_leaves_the_load_alone():
    plan = planned({"house": load(3), "turbine": {"type": "wind", "power_kw": -0.5}, "grid": grid(2)}, 1)
    assert (column(plan, "turbine.kw"), column(plan, "house.kw"), plan.cost) == ([-0.5], [3], approx(7))
    assert plan.summary()["curtailed_kwh"] == 0


def test_panels_follow_the_sun_up_to_their_rating():
    assert available({"type": "pv", "rated_kw": 10, "irradiance_wm2": [-3, 500, 1200]}, 3) == [0, 5, 10]


def test_hot_cells_give_less():
    # At 800 W/m2 in air of 20 °C the cells are at 45 °C, and lose 20 x 0.4%.
    assert available({"type": "pv", "rated_kw": 10, "irradiance_wm2": 800, "temperature_c": 20}, 1) == [7.36]


def test_in_winter_panels_that_face_the_sun_beat_flat_ones_and_those_that_face_away():
    def noon_kw(tilt, azimuth):
        roof = {"type": "pv", "rated_kw": 10, "irradiance_wm2": 250, "tilt": tilt, "azimuth": azimuth}
        noon = problem({"roof": roof, "grid": grid(1)}, 1, start="2025-01-06 12:00")
        noon = replace(noon, scenarios=[replace(noon.scenarios[0], place=(50, 0))])
        return make_plan(noon).schedule["roof.available_kw"].iloc[0]

    assert noon_kw(0, 180) == approx(2.5, rel=0.01)
    assert noon_kw(45, 0) < 1.5 < 4 < noon_kw(45, 180)


@pytest.mark.parametrize("azimuth", [90, 180, 270])
@pytest.mark.parametrize("day", ["2025-03-20", "2025-12-21"])
def test_tilted_panels_give_the_same_energy_in_long_steps_as_minute_by_minute(azimuth, day):
    edges, place = pd.date_range(day, periods=289, freq="5min", tz="UTC"), (48, 5)
    sun = pvlib.location.Location(*place).get_clearsky(edges[:-1] + pd.Timedelta("150s"), "simplified_solis")
    fine = tilted_irradiance_wm2(sun["ghi"].to_numpy(), edges, place, 40, azimuth)
    means = sun["ghi"].to_numpy().reshape(6, -1).mean(1)
    coarse = tilted_irradiance_wm2(np.array([means, 0 * means]), edges[::48], place, 40, azimuth)
    assert coarse.mean(1).tolist() == pytest.approx([fine.mean(), 0], rel=0.02)
