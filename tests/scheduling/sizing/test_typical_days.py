import numpy as np
from pytest import approx

from tests.scheduling.sizing.studies import LOSSLESS, load, sized, unit

SEASONAL = {
    "hut": load(1),
    "panel": unit("pv", 50, power_kw="sun"),
    "stack": unit("electrolyser", 70, rated_kw=1, efficiency=0.5),
    "tank": unit("hydrogen_tank", 10, 500, capacity_kwh=100),
    "cell": unit("fuel_cell", 90, rated_kw=1, efficiency=0.5),
}


def test_hydrogen_crosses_from_one_season_to_the_other():
    # Twenty dark days take 960 kWh of hydrogen, which take 4 kW through twenty bright ones.
    result = sized(SEASONAL, days=40, series={"sun": np.repeat([1.0, 0.0], 80)}, typical_days=2)
    assert result.on_typical_days and not result.warnings
    assert result.design.units == {"panel": 5, "stack": 4, "tank": 10, "cell": 1}
    assert len(result.design.table) == 160
    assert np.ptp(result.design.table["tank.kwh"]) == approx(960)


def test_the_cost_is_that_of_the_whole_span():
    demand = np.repeat([1.0, 1, 1, 1, 6], 4)
    assets = {
        "home": load("demand"),
        "grid": {"type": "grid", "buy_price": 0.1},
        "turbine": unit("wind", 500, power_kw=1),
    }
    design = sized(assets, days=5, series={"demand": demand}, typical_days=1).design
    assert (design.units, design.annual_cost) == ({"turbine": 1}, approx(500 + 876))


def test_units_are_added_where_the_typical_days_hid_a_dark_one():
    sun = np.concatenate([[0, 1, 1, 0]] * 9 + [[0, 0, 0, 0]])
    assets = {
        "hut": load(1),
        "panel": unit("pv", 50, power_kw="sun"),
        "battery": unit("battery", 100, capacity_kwh=12, **LOSSLESS),
    }
    result = sized(assets, days=10, series={"sun": sun}, typical_days=1)
    assert (result.design.units, result.design.lpsp) == ({"panel": 3, "battery": 3}, 0)
    assert "panel 2, battery 1" in result.warnings[0]


def test_a_day_of_23_hours_is_no_trouble():
    assets = {"home": load(1), "grid": {"type": "grid", "buy_price": 0.1, "peak_price": 5}}
    assets["turbine"] = unit("wind", 500, power_kw=0.6)
    span = {"days": 4, "minutes": 60, "start": "2025-03-29", "zone": "Europe/Oslo"}
    design = sized(assets, typical_days=2, **span).design
    assert (design.units, design.annual_cost) == ({"turbine": 1}, approx(500 + 0.4 * (876 + 60)))
