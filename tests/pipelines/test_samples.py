"""Files that the first release wrote still open. Models and nightly state have tests of their own."""

import json
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from pytest import approx

import pipelines
import scheduling
from pipelines.common.state import State
from pipelines.tracking import Run, record
from scheduling.assets import ASSET_TYPES
from tests.pipelines.processes import ROOT

SAMPLES = ROOT / "tests/samples"


def test_a_site_file_with_every_type_of_asset_is_planned():
    site = pipelines.load_site(SAMPLES / "site-1/site.yaml")
    assert len({asset.type for asset in site.assets.values()} & set(ASSET_TYPES)) == 16
    result = pipelines.schedule(site, "2025-01-06")
    assert (result.summary["status"], result.summary["steps"]) == ("optimal", 24)


def test_a_plant_state_carries_what_has_been_billed():
    state = scheduling.PlantState.model_validate_json((SAMPLES / "plant-state-billing-1.json").read_bytes())
    grid = {
        "type": "grid",
        "demand_charges": [{"price": 1, "mean_of_days": 2, "ratchet": {"share": 0.5, "months": 1}}],
        "energy_tiers": {"tiers": [{"up_to_kwh": 500, "price": 0}, {"price": 0.1}]},
    }
    times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
    assets = {"house": {"type": "load", "power_kw": 20}, "grid": grid}
    plan = scheduling.optimise(assets, pd.DataFrame(index=times), start=state)
    # Billed demand rises from the ratchet's 12 kW to (20 + 10) / 2, and 30 kWh fall in the dear tier.
    assert plan.cost == approx(3 + 3)


def test_a_plant_state_is_started_from():
    state = scheduling.PlantState.model_validate_json((SAMPLES / "plant-state-1.json").read_bytes())
    assets = {
        "house": {"type": "load", "power_kw": 20},
        "battery": {"type": "battery", "capacity_kwh": 20, "charge_kw": 0, "discharge_kw": 0},
        "diesel": {"type": "generator", "rated_kw": 10, "min_kw": 3, "min_up": "2h", "price": 5},
        "grid": {"type": "grid", "buy_price": 1, "peak_price": 100},
    }
    times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
    plan = scheduling.optimise(assets, pd.DataFrame(index=times), start=state)
    assert plan.schedule["battery.kwh"].tolist() == approx([17.5, 17.5])
    # The diesel owes one more hour, and the month's peak of 30 kW is already paid for.
    assert plan.cost == approx(3 * 5 + 17 + 20)


def test_a_store_of_an_older_mlflow_is_upgraded_read_and_added_to(morrow, tmp_path):
    site = pipelines.load_site(shutil.copy(SAMPLES / "site-1/site.yaml", tmp_path))
    state = State.of(site.path)
    shutil.copytree(SAMPLES / "mlflow-1/artifacts", state.root / "artifacts")
    with closing(sqlite3.connect(state.root / "mlflow.db")) as database:
        database.executescript((SAMPLES / "mlflow-1/mlflow.sql").read_text("utf-8"))
    before = (state.root / "mlflow.db").read_bytes()
    assert record(site, state, Run("schedule", "second", metrics={"cost": 1}))
    done = morrow("compare", site.path, "--json")
    costs = {run["name"]: run["metrics"]["cost"] for run in json.loads(done.stdout)["schedule"]["runs"]}
    assert costs == approx({"first": 279.6, "second": 1}, abs=0.05)
    assert "battery.kwh" in (tmp_path / "out/report.html").read_text("utf-8")
    [kept] = state.root.glob("mlflow.db.*.old")
    assert kept.read_bytes() == before


@pytest.mark.parametrize("noon_kw", [10, 9])
def test_a_published_plan_is_followed(noon_kw):
    """108 kWh over 24 hours is a flat import of 4.5 kW, with the battery covering the two hours at noon."""
    site = pipelines.load_site(SAMPLES / "plan-1/site.yaml")
    controller = pipelines.load_controller(site, SAMPLES / "plan-1")
    loads = [noon_kw if hour in (11, 12) else 4 for hour in range(24)]
    for load in loads:
        controller.step({"load": load})
    table = controller.table
    assert (table["grid.kw"] + table["battery.kw"]).tolist() == approx(loads)
    assert table["battery.kwh"].tolist() == approx((10 - table["battery.kw"].cumsum()).tolist(), abs=1e-6)
    assert table["grid.kw"].max() == approx(4.5, abs=1e-3)
