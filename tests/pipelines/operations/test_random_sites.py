"""The operator on any mix of assets, under readings that jump inside steps."""

import tempfile
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import pipelines
from pipelines.history import load_data
from pipelines.operations.realtime.planning import plan_live
from pipelines.operations.simulation import follow_nightly_plans, follow_operator
from pipelines.planning.past_readings import fine_readings, measured_inputs
from scheduling.core.fields import in_hours
from scheduling.simulation.baselines import bill_plant
from scheduling.simulation.plant import SimulatedPlant
from tests.scheduling.plants import random_assets, random_series

START, MINUTES, HOURS = pd.Timestamp("2025-01-06", tz="UTC"), 20, 4
UNITS = {"demand": "kW", "warmth": "kW", "wind": "kW", "sun": "W/m2", "air": "degC"}


def random_site(folder, assets, seed):
    """Its file has three days of history and then the day from `START`, with a reading every `MINUTES`."""
    times = pd.date_range(
        START - pd.Timedelta(days=3), periods=4 * 1440 // MINUTES, freq=f"{MINUTES}min", name="time"
    )
    pd.DataFrame(random_series(np.random.default_rng(seed), len(times)), times).to_csv(folder / "history.csv")
    series = {
        name: {"file": "history.csv", "column": name, "unit": unit, "clean": False}
        for name, unit in UNITS.items()
    }
    if "grid" in assets:
        assets = assets | {"grid": assets["grid"] | {"buy_price": [0.1, 0.4, -0.05] * 8}}
    keys = {
        "name": "random",
        "timezone": "UTC",
        "series": series,
        "assets": assets,
        "serve": {"stale_after": "1h"},
    }
    keys |= {"forecast": {"source": "distributions"}, "plan": {"horizon": "1d", "gap": 0.2}}
    (folder / "site.yaml").write_text(yaml.safe_dump(keys))
    return pipelines.load_site(folder / "site.yaml")


def jumping_readings(seed):
    times = pd.date_range(START, periods=HOURS * 60 // MINUTES, freq=f"{MINUTES}min", name="time")
    readings = pd.DataFrame(random_series(np.random.default_rng(seed + 1), len(times)), times)[list(UNITS)]
    return readings.assign(demand=readings["demand"].clip(0), wind=readings["wind"].clip(0))


def set_points(site, readings):
    operator = pipelines.open_operator(site, START)
    return [operator.update(time, dict(row)) for time, row in readings.iterrows()]


def broken_ratings(asset, point):
    kw, on = point["power_kw"], point.get("on")
    if asset.type == "battery":
        return not -asset.total(asset.charge_kw) - 1e-3 <= kw <= asset.total(asset.discharge_kw) + 1e-3
    if asset.type == "ev":
        return (
            not -asset.count * (asset.charge_kw or np.inf) - 1e-3
            <= kw
            <= asset.count * (asset.discharge_kw or np.inf) + 1e-3
        )
    if asset.type == "appliance":
        return kw not in (0, asset.power_kw)
    rated_kw = getattr(asset, "rated_kw", None) or np.inf
    if asset.type == "generator" and on is not None:
        return not on * asset.min_kw - 1e-3 <= kw <= on * rated_kw + 1e-3
    return abs(kw) > asset.units * rated_kw + 1e-3 if asset.units else kw != 0


@settings(max_examples=6)
@given(random_assets(), st.integers(0, 1000))
def test_no_set_point_breaks_a_rating_or_a_rest_and_none_knows_a_later_reading(assets, seed):
    with tempfile.TemporaryDirectory() as folder:
        site, readings = random_site(Path(folder), assets, seed), jumping_readings(seed)
        points = set_points(site, readings)
        changed = readings.iloc[:8].copy()
        changed.iloc[7] *= 0.5
        assert set_points(site, changed)[:7] == points[:7]
    assert all(point["mode"] != "own" for each in points for point in each.values())
    assert [
        (name, each[name])
        for each in points
        for name in each
        if broken_ratings(site.assets[name], each[name])
    ] == []
    if "diesel" in points[0] and (diesel := site.assets["diesel"]).units == 1 and diesel.switches:
        spells = [(on, len(list(group))) for on, group in groupby(each["diesel"]["on"] for each in points)]
        assert all(count * MINUTES >= 60 * in_hours(diesel.min_down) for on, count in spells[1:-1] if not on)


@settings(max_examples=6)
@given(
    random_assets(),
    st.integers(0, 1000),
    st.sampled_from([0, 0, 1]),
    st.sampled_from([True, True, False]),
)
def test_a_plant_that_follows_them_passes_the_independent_check(
    assets, seed, delay_minutes, follows_operator
):
    """`bill_plant` refuses a run that breaks a rating, a run time, a rest or a balance in any interval."""
    with tempfile.TemporaryDirectory() as folder:
        site = random_site(Path(folder), assets, seed)
        data = load_data(site)
    measured = measured_inputs(site, data, START, START + pd.Timedelta(days=1))[0].part(0, HOURS)
    plant = SimulatedPlant(site.assets, fine_readings(site, data, measured)[0], 60 * delay_minutes)

    def make_plan(request):
        return plan_live(site, data, None, request)[0]

    if follows_operator:
        follow_operator(site, plant, make_plan)
    else:
        follow_nightly_plans(site, plant, measured, make_plan)
    assert len(plant.record()[1]) >= HOURS * 60 // MINUTES
    assert len(bill_plant(plant, measured, is_exact=False).table) == HOURS
