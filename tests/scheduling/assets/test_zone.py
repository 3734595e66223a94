"""Thermal zones, circuits and heat pumps. Every figure is worked by hand or in closed form."""

from math import exp

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from scheduling.control.controller import Controller
from scheduling.core.state import PlantState
from scheduling.physics.zone import fit_zone
from tests.scheduling.plants import column, generator, grid, load, planned, unmet

# Its time constant is 10 hours, and holding it at 20 °C in frost takes 4 kW.
ROOM = {"type": "zone", "bus": "ac", "loss_kw_per_c": 0.2, "capacity_kwh_per_c": 2, "outdoor_c": 0}
ROOM |= {"min_c": 20, "max_c": 23, "initial_c": 20}
PUMP = {"type": "heat_pump", "rated_kw": 12, "cop": 3}


@pytest.mark.parametrize("minutes", [15, 60])
def test_its_temperature_follows_the_closed_form(minutes):
    room = ROOM | {"heating_kw": 2, "gains_kw": 0.3, "irradiance_wm2": 100, "solar_aperture_m2": 2}
    plan = planned({"room": room, "grid": grid(1)}, 4, minutes=minutes)
    hours = np.arange(1, 1 + 240 // minutes) * minutes / 60
    assert column(plan, "room.temperature_c") == list(12.5 + 7.5 * np.exp(-hours / 10))
    assert {item.reason for item in plan.shortfalls} == {"below min_c"}


def test_it_preheats_before_a_dear_hour_and_stays_in_its_band():
    plan = planned({"room": ROOM, "grid": grid([0.1, 0.1, 1])}, 3)
    assert column(plan, "room.temperature_c") == [20, 20 * exp(0.1), 20]
    assert column(plan, "room.kw") == [4, 4 + 4 * exp(0.1), 0]
    assert planned({"room": ROOM, "grid": grid([0.1, 1, 1])}, 3).schedule[
        "room.temperature_c"
    ].max() == approx(23)


def test_it_is_warm_as_a_warmer_period_begins():
    room = ROOM | {"min_c": {"default": 10, "periods": [{"start": "02:00", "value": 20}]}}
    assert column(planned({"room": room, "grid": grid(1)}, 3), "room.temperature_c") == [
        20 * exp(-0.1),
        20,
        20,
    ]


def test_the_sun_may_overheat_an_uncooled_zone_but_its_heating_may_not():
    plan = planned({"room": ROOM | {"outdoor_c": [60, 0]}, "grid": grid(-1)}, 2)
    assert (plan.status, column(plan, "room.temperature_c")) == ("optimal", [60 - 40 * exp(-0.1), 23])
    assert plan.schedule["room.kw"].iloc[0] == 0


def test_a_heat_pump_cools_less_well_in_the_heat():
    # The lift from 7 °C is 28 K at the rated 35 °C, and 35 K at 42 °C.
    chiller = PUMP | {"circuit": "cold", "cop": 5, "temperature_c": 42}
    room = ROOM | {"bus": "cold", "outdoor_c": 43, "initial_c": 23}
    plan = planned({"room": room, "chiller": chiller, "grid": grid(1)}, 1)
    assert (column(plan, "room.kw"), plan.cost) == ([4], approx(1))


def test_one_zone_is_heated_and_cooled_by_one_reversible_pump():
    room = ROOM | {"bus": "heat", "cold_bus": "cold", "outdoor_c": [0, 30], "max_c": 20}
    pump = PUMP | {"cop": 4, "other_circuits": [{"circuit": "cold", "cop": 2}]}
    plan = planned({"room": room, "pump": pump, "grid": grid(-1)}, 2)
    assert (column(plan, "room.cooling_kw"), column(plan, "pump.electric_kw")) == ([0, 2], [1, 1])


def test_circuits_are_apart_but_for_an_exchanger():
    assets = {"taps": load(2, bus="heat.water"), "floor": load(5, bus="heat.floor"), "grid": grid(0.03)}
    assets |= {"pump": PUMP | {"circuit": "heat.floor", "rated_kw": 3}}
    assets |= {"boiler": {"type": "boiler", "bus": "heat.water", "price": 0.1}}
    assert unmet(planned(assets, 1)) == {"floor": 2}
    valve = {"type": "heat_exchanger", "bus": "heat.water", "circuit": "heat.floor"}
    assert planned(assets | {"valve": valve}, 1).cost == approx(0.03 + 0.4)


def test_a_heat_pumps_circuits_share_its_compressor():
    pump = PUMP | {"other_circuits": [{"circuit": "heat.water", "cop": 2}]}
    assets = {"rooms": load(9, bus="heat"), "taps": load(3, bus="heat.water"), "pump": pump, "grid": grid(1)}
    assert unmet(planned(assets, 1)) == {"taps": 1}


def test_only_a_by_product_is_vented():
    assets = {"rooms": load(3, bus="heat"), "pump": PUMP, "grid": grid(-0.05)}
    plan = planned(assets, 1)
    assert (column(plan, "pump.kw"), column(plan, "heat.vented_kw")) == ([3], [0])
    idle_chp = generator(5, 9, heat_ratio=2)
    assert column(planned(assets | {"chp": idle_chp}, 1), "heat.vented_kw") == [0]


def test_the_controller_keeps_the_band_in_other_weather_and_from_a_measured_temperature():
    plan = planned({"room": ROOM | {"outdoor_c": "air"}, "grid": grid([0.1, 1])}, 2, series={"air": [0, 0]})
    controller = Controller.for_plan(plan)
    controller.run(pd.DataFrame({"air": [-10]}))
    assert controller.state.asset_states["room"]["temperature_c"] == approx(20 * exp(0.1))
    row = controller.step({"air": -10}, PlantState(asset_states={"room": {"temperature_c": 20}}))
    assert (row["room.kw"], row["room.temperature_c"], controller.shortfalls) == (approx(6), approx(20), [])


def test_the_reserve_covers_heat_pumps_and_appliances():
    kiln = {"type": "appliance", "power_kw": 4, "run_for": "1h", "latest": "01:00"}
    assets = {"rooms": load(12, bus="heat"), "pump": PUMP, "kiln": kiln, "diesel": generator(10, 0.1)}
    assert unmet(planned(assets, 1, plan={"reserve": {"load_share": 0.5}})) == {"plan.reserve": 2}


@pytest.mark.parametrize(("step_hours", "noise_c", "within"), [(1, 0, 1e-3), (0.25, 0.2, 0.05)])
def test_fitting_recovers_known_keys_through_noise_and_gaps(step_hours, noise_c, within):
    random, hours = np.random.default_rng(1), np.arange(24 * 8)
    outdoor_c = 4 * np.sin(hours / 3.82) + np.repeat(random.uniform(-8, 8, 8), 24)
    heat_kw, sun = np.repeat(random.uniform(0, 8, 48), 4), (600 * np.sin(hours / 3.82 - 1)).clip(0)
    celsius, means = 20.0, []
    for outdoor, kw in zip(outdoor_c, heat_kw + 0.5 + 4 * sun / 1000, strict=True):
        times = np.arange(0, 1.01, step_hours)
        run = solve_ivp(
            lambda _, y, o=outdoor, q=kw: [(q - 0.25 * (y[0] - o)) / 6, y[0]],
            (0, 1),
            [celsius, 0],
            t_eval=times,
            rtol=1e-7,
        )
        celsius, means = run.y[0, -1], [*means, *np.diff(run.y[1]) / step_hours]
    indoor_c = np.array(means) + noise_c * random.standard_normal(len(means))
    outdoor_c, heat_kw, sun = (
        np.repeat(values, round(1 / step_hours)) for values in (outdoor_c, heat_kw, sun)
    )
    indoor_c[30:40], heat_kw[90:95] = np.nan, np.nan
    found = fit_zone(indoor_c, outdoor_c, heat_kw, step_hours, sun)
    assert (found.loss_kw_per_c, found.capacity_kwh_per_c, found.solar_aperture_m2) == approx(
        (0.25, 6, 4), rel=within
    )
    assert (found.gains_kw, found.rmse_c) == approx((0.5, noise_c), abs=2 * within)


def test_a_fit_is_refused_where_the_heat_never_changes():
    with pytest.raises(ValueError, match="never changes"):
        fit_zone(np.full(48, 20.0), np.zeros(48), np.full(48, 4.0), 1)


def test_it_is_not_preheated_past_a_lower_limit_that_is_to_come():
    plan = planned({"room": ROOM | {"min_c": 15, "max_c": [23, 23, 19]}, "grid": grid([-1, 1, 1])}, 3)
    assert column(plan, "room.temperature_c") == [19 * exp(0.1), 19, 19 * exp(-0.1)]
