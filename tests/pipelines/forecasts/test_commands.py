"""`train`, `forecast` and `evaluate`, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.forecasting.synthetic import at

LEVELS = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
QUANTILES = [f"q{level}" for level in LEVELS]
TINY = {"preset": "quick", "windows": 64, "max_epochs": 2, "trees": 3}
WEEK = ("--start", "2024-03-27", "--end", "2024-04-03")


@pytest.fixture
def recorded(monkeypatch):
    """The runs that would have gone to MLflow."""
    runs = []
    monkeypatch.delenv("MORROW_NO_TRACK")
    for module in ("workflows.train", "workflows.forecast", "tracking"):
        monkeypatch.setattr(f"pipelines.{module}.record", lambda site, state, run: runs.append(run) or "id7")
    return runs


def test_train_then_forecast(morrow, metered_site, recorded):
    path = metered_site(forecast=TINY, plan={"scenarios": 7})
    trained = morrow("train", path, "--until", "2024-03-11", "--json", "--name", "first")
    assert trained.code == 0 and json.loads(trained.stdout)["run_id"] == "id7"
    assert morrow("forecast", path, "--start", "2024-03-30").code == 0

    quantiles, scenarios = pd.read_csv("out/forecasts.csv"), pd.read_csv("out/scenarios.csv")
    assert list(quantiles) == ["time", "series", *QUANTILES]
    assert quantiles["series"].value_counts().to_dict() == {"load": 71, "wind": 71}
    assert quantiles["time"].iloc[[0, -1]].tolist() == [
        "2024-03-30T00:00:00+01:00",
        "2024-04-01T23:00:00+02:00",
    ]
    assert list(scenarios) == ["scenario", "probability", "time", "load", "wind", "speed", "price"]
    assert len(scenarios) == 7 * 71 and scenarios.notna().all(axis=None)
    assert scenarios.groupby("scenario")["probability"].first().sum() == pytest.approx(1, abs=1e-12)
    assert "Scenarios" in Path("out/report.html").read_text("utf-8")

    training, forecast = recorded
    assert (training.kind, training.name, training.params["recipe"]["max_epochs"]) == ("train", "first", 2)
    assert len(training.curves["load.train_loss"]) == len(training.curves["load.validation_loss"]) == 2
    assert 0 < training.metrics["load.pinball"] < training.metrics["load.mae"] < 2
    assert training.tags["data_digest"] and (training.model_folder / "model.safetensors").is_file()
    assert forecast.tags["training_run"] == "id7"


def test_a_model_without_networks_forecasts_without_torch(morrow, metered_site):
    path = metered_site(forecast={"preset": "naive"})
    morrow("train", path, "--until", "2024-03-11")
    script = "import sys; sys.modules['torch'] = None; from pipelines.cli.main import main; main()"
    done = subprocess.run([sys.executable, "-c", script, "forecast", path, "--start", "2024-03-12"])
    assert done.returncode == 0


def test_evaluate_scores_what_it_writes(morrow, metered_site, readings, recorded):
    readings.loc[at("2024-04-01 06:00") : at("2024-04-01 15:00"), "load"] = np.nan
    done = morrow("evaluate", metered_site(), *WEEK, "--json")
    summary = json.loads(Path("out/summary.json").read_text())
    assert done.code == 0 and json.loads(done.stdout) == summary

    rows = pd.read_csv("out/forecasts.csv").query("series == 'load'")
    actual = readings["load"].reindex(pd.to_datetime(rows["time"], utc=True)).to_numpy()
    miss = actual[:, None] - rows[QUANTILES].to_numpy()
    load = summary["series"]["load"]
    assert len(rows) == 167 and load["steps"] == 157
    assert load["pinball"] == pytest.approx(np.nanmean(miss * (LEVELS - (miss < 0) * 1.0)), rel=1e-3)
    assert load["mae"] == pytest.approx(np.nanmean(np.abs(miss[:, 5])), rel=1e-3)
    assert load["naive"] == "naive_weekly" and load["skill"] > 0
    assert [lead["lead_hour"] for lead in load["by_lead"]] == list(range(24))
    (run,) = recorded
    assert run.metrics["load.pinball"] == load["pinball"] and len(run.curves["wind.mae_by_lead"]) == 24
    assert "Calibration" in run.files["report.html"]


def test_evaluate_sweeps(morrow, metered_site):
    sweep = ("--sweep", "forecast.source=model,distributions", "--jobs", 1)
    done = morrow(
        "evaluate", metered_site(), "--start", "2024-03-12", "--end", "2024-03-14", *sweep, "--json"
    )
    one, other = json.loads(done.stdout)["runs"]
    assert done.code == 0 and 0 < one["load.pinball"] != other["load.pinball"] > 0


def test_a_thin_history_is_a_stated_fallback(morrow, metered_site):
    path = metered_site(forecast={})
    for command in (("train", path, "--until"), ("forecast", path, "--start")):
        done = morrow(*command, "2024-01-18")
        assert done.code == 3 and "load has only 10.0 days" in done.said
    assert Path("out/forecasts.csv").is_file()


def test_a_site_with_no_meter_is_forecast_from_its_inventory(morrow, write_site):
    inventory = {"appliances": {"servers": {"rated_kw": 10}}}
    path = write_site(
        series={"load": {"inventory": inventory}}, assets={"a": {"type": "load", "power_kw": "load"}}
    )
    assert "Nothing to train" in morrow("train", path).said
    assert morrow("forecast", path, "--start", "2031-01-01").code == 0
    first = pd.read_csv("out/forecasts.csv").iloc[0]
    assert [first["q0.5"], first["q0.9"]] == pytest.approx([11, 11 + 1.2816 * 1.1], rel=1e-4)


def test_a_forecast_does_not_wait_for_prices(morrow, metered_site, readings):
    readings.loc[: at("2024-04-01"), "price"] = np.nan
    path = metered_site(forecast={"source": "distributions"})
    assert morrow("forecast", path, "--start", "2024-03-12").code == 0


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (("forecast", "--start", "2024-03-12"), "morrow train"),
        (("train", "--until", "2023-01-01"), "runs from 2024-01-08"),
        (("train", "--until", "soon"), "--until"),
        (("train", "--set", "forecast.preset=best"), "paper_a"),
        (("evaluate", "--start", "2024-03-12", "--end", "2024-03-12"), "must be after"),
        (("evaluate", "--start", "2024-03-12T06:00", "--end", "2024-03-14"), "not a midnight"),
        (("evaluate", "--start", "2024-01-08", "--end", "2024-03-14"), "outside the data"),
        (("evaluate", "--start", "2024-03-12", "--end", "2025-01-01"), "to 2024-04-07"),
    ],
)
def test_bad_input_names_the_remedy(morrow, metered_site, arguments, remedy):
    done = morrow(arguments[0], metered_site(), *arguments[1:])
    assert done.code == 2 and remedy in done.said
    assert not Path("out").exists()


def test_a_damaged_model_names_the_remedy(morrow, metered_site):
    path = metered_site()
    folder = json.loads(morrow("train", path, "--json").stdout)["model"]
    Path(folder, "model.safetensors").write_text("half a file")
    done = morrow("forecast", path, "--start", "2024-04-08")
    assert done.code == 2 and "damaged" in done.said and "morrow train" in done.said


def test_a_real_factory_is_forecast_better_than_by_repeating_last_week(morrow, shared):
    window = ("--start", "2018-06-04", "--end", "2018-06-18", "--set", "forecast.preset=quick")
    done = morrow("evaluate", shared / "sites" / "metalworks.yaml", *window, "--json")
    load = json.loads(done.stdout)["series"]["load"]
    assert load["skill"] > 0.1 and 0.7 < load["coverage"] < 0.9
