"""Nights in a row: fallbacks, scores and retraining."""

import errno
import shutil
import socket
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from forecasting.forecaster import Forecaster
from pipelines.operations import night, retraining
from pipelines.operations.plan_log import PlanLog
from pipelines.operations.status import Status
from pipelines.site import load_site
from pipelines.tracking.history import past_runs
from pipelines.tracking.store import consult
from tests.pipelines.operations.farm import ZONE, Farm, opening_kwh

SAMPLES = Path(__file__).parents[2] / "samples/nightly"


def test_thirty_nights_across_a_clock_change_with_faults(farm, morrow):
    reasons = {3: "stale", 6: "price has no value", 9: "damaged", 13: "price has no readings", 16: "rule"}
    reasons |= {19: "price has no value", 22: "load has no readings", 25: "record of the plan"}
    missed, days = {11, 20, 27, 28}, [date(2025, 3, 10) + timedelta(n) for n in range(35)]
    for n, day in enumerate(days[:-1]):
        if n in missed:
            continue
        command = farm.evening(day, meter_lag="2D" if n == 3 else "0h", has_prices=n not in (6, 19))
        if n == 9:
            farm.model.write_bytes(farm.model.read_bytes()[:-20])
        if n == 13:
            (farm.folder / "price.csv").unlink()
        if n == 16:
            command += ["--set", "plan.time_limit=0.000001s"]
        if n == 22:
            (farm.folder / "load.csv").write_bytes(b"\0" * 100)
        if n == 25:
            (farm.state.folder / f"nights/{day}.json").write_text("{")
        done = morrow(*command)
        assert done.code == farm.status["exit_code"] == (3 if n in reasons else 0), (n, done.said)
        table, summary = farm.plan()
        assert table.index[0].startswith(str(days[n + 1]))
        assert len(table) == (23 if days[n + 1] == date(2025, 3, 30) else 24)
        assert (summary["status"] == "fallback") == (n in reasons)
        for told in (done.said, " ".join(farm.status["reasons"]), " ".join(summary["warnings"])):
            assert reasons.get(n, "") in told, n
        # No missing load or price became zero.
        assert 220 < table["house.kw"].sum() < 260 and summary["cost"] > 50, n
    tables = [farm.plan(day)[0] for day in days[1:]]
    closing = [5] + [table["battery.kwh"].iloc[-1] for table in tables[:-1]]
    assert [opening_kwh(table) for table in tables] == approx(closing, abs=1e-6)
    assert max(closing[1:]) > 0.1
    assert len(list((farm.out / ".plans").iterdir())) == len(tables)


def test_missing_weather_is_stated_and_never_becomes_zero(farm, morrow):
    sun = pd.Series(200.0, farm.history.loc[:"2025-03-10"].index, name="sun (W/m2)")
    sun.where(sun.index.hour.isin(range(10, 15)), 0).to_csv(farm.folder / "sun.csv")
    panels = ["--set", "assets.panels={type: pv, irradiance_wm2: sun, rated_kw: 10}"]
    done = morrow(
        *farm.evening("2025-03-10"), "--set", "series.sun={file: sun.csv, known_ahead: 3d}", *panels
    )
    assert done.code == 3 and "sun has no value" in done.said
    assert pd.read_csv(farm.out / "schedule.csv")["panels.kw"].sum() == approx(5 * 2)


def test_later_readings_change_nothing_in_a_replay(running_farm, morrow, tmp_path):
    other = Farm(tmp_path / "other")
    other.history.loc["2025-03-10 22:00":, "load"] *= 3
    other.history.loc["2025-03-12":, "price"] *= 3
    other.evening("2025-04-20")
    assert morrow("nightly", other.site, "--now", "2025-03-10T22:00", "--out", other.out).code == 0
    assert other.plan()[0].equals(running_farm.plan()[0])


def test_yesterday_is_scored_once_its_readings_are_in(running_farm, morrow):
    farm = running_farm
    median = pd.read_csv(farm.out / "forecasts.csv")["q0.5"].to_numpy()
    planned, came = farm.plan()[0], farm.history.loc["2025-03-11"]
    morrow(*farm.evening("2025-03-12", meter_lag="30h"))
    assert farm.status["scored"] is None
    morrow(*farm.evening("2025-03-12"))
    scored = farm.status["scored"]
    assert scored["day"] == "2025-03-11"
    assert scored["forecast"]["load"]["mae"] == approx(abs(median - came["load"]).mean())
    assert scored["planned_cost"] == approx(planned["grid.kw"].to_numpy() @ came["price"])
    followed = (came["load"] - planned["battery.kw"].to_numpy()) @ came["price"]
    assert scored["lived_cost"] == approx(followed, rel=0.02)


@pytest.mark.parametrize(("skew", "verdict"), [(1, "replaces it"), (3, "is not used")])
def test_a_new_model_must_win_its_trial(farm, morrow, monkeypatch, skew, verdict):
    morrow(*farm.evening("2025-03-01"))
    old, fit, predict = farm.model.read_bytes(), retraining.fit_model, Forecaster.predict

    def fit_and_note(site, data, until):
        assert until == pd.Timestamp("2025-03-10", tz=ZONE)  # five whole days are left unseen
        fit_and_note.model = fit(site, data, until)
        return fit_and_note.model

    def skewed(self, history, *more):
        """The old model reads every load as double, and the new one as `skew` times."""
        is_new = hasattr(fit_and_note, "model") and self is fit_and_note.model.forecaster
        return predict(self, history * (skew if is_new else 2), *more)

    monkeypatch.setattr(retraining, "fit_model", fit_and_note)
    monkeypatch.setattr(Forecaster, "predict", skewed)
    morrow(*farm.evening("2025-03-14"))
    assert farm.status["training"] is None
    morrow(*farm.evening("2025-03-15"))
    assert "14 days old" in farm.status["training"] and verdict in farm.status["training"]
    assert (farm.model.read_bytes() == old) == (skew == 3)
    morrow(*farm.evening("2025-03-16"))
    assert farm.status["training"] is None


def test_drift_brings_training_forward(running_farm, morrow):
    running_farm.history.loc["2025-03-11":, "load"] *= 1.6
    morrow(*running_farm.evening("2025-03-13"))
    assert running_farm.status["training"] is None
    morrow(*running_farm.evening("2025-03-14"))
    assert "load has drifted" in running_farm.status["training"]


def test_a_training_that_fails_leaves_a_plan(farm, morrow, monkeypatch):
    def fail(*_):
        farm.plan()  # it is there already, in case training kills the process
        raise MemoryError("no room")

    monkeypatch.setattr(night, "try_new_model", fail)
    done = morrow(*farm.evening("2025-03-10"))
    assert done.code == 3 and "no room" in done.said and "no trained model" in done.said


def test_a_full_state_disk_still_gives_the_plant_its_plan(running_farm, morrow, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("pipelines.operations.plan_log.publish", full)
    done = morrow(*running_farm.evening("2025-03-11"))
    assert done.code == 3 and "No space" in done.said
    assert running_farm.plan()[1]["start"].startswith("2025-03-12")


def test_a_broken_site_file_keeps_the_last_plan_and_tells_the_monitor(running_farm, morrow):
    command = running_farm.evening("2025-03-11")
    assert morrow(*command, "--set", "assets.battery.capcity_kwh=3").code == 2
    status = running_farm.status
    assert (status["outcome"], status["planned_until"]) == ("failed", "2025-03-12T00:00:00+01:00")
    assert "capcity_kwh" in status["reasons"][0]
    assert running_farm.plan()[1]["start"].startswith("2025-03-11")


def test_with_nothing_to_go_on_the_missing_file_is_named(farm, morrow):
    command = farm.evening("2025-03-10")
    (farm.folder / "price.csv").unlink()
    done = morrow(*command)
    assert done.code == 2 and "price.csv" in done.said
    assert not (farm.out / "schedule.csv").exists()


def test_another_site_may_not_publish_over_this_one(running_farm, morrow, tmp_path):
    before = running_farm.status
    command = Farm(tmp_path / "other").evening("2025-03-10")
    done = morrow(*command, "--set", "name=other", "--out", running_farm.out)
    assert done.code == 2 and "--out" in done.said
    assert running_farm.status == before


@pytest.mark.parametrize("has_links", [True, False])
def test_a_copied_folder_or_one_without_links_takes_the_next_plan(
    running_farm, morrow, monkeypatch, has_links
):
    farm = running_farm
    farm.out = shutil.copytree(farm.out, farm.folder / "copy")
    if not has_links:
        monkeypatch.setattr("pipelines.outputs.publishing._has_links", lambda folder: False)
    assert morrow(*farm.evening("2025-03-11")).code == 0
    assert farm.plan()[0].equals(farm.plan("2025-03-12")[0])
    assert farm.plan("2025-03-11")


def test_tracking_catches_up_and_the_model_in_use_forecasts(farm, morrow, monkeypatch):
    monkeypatch.delenv("MORROW_NO_TRACK")
    with socket.socket() as dead, monkeypatch.context() as patch:
        dead.bind(("127.0.0.1", 0))
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{dead.getsockname()[1]}")
        done = morrow(*farm.evening("2025-03-10"))
    assert (done.code, farm.status["tracking"]) == (0, "failed") and "MLflow" in done.said
    for _ in range(2):
        assert morrow(*farm.evening("2025-03-12")).code == 0
    runs = {run.name: run for run in past_runs(load_site(farm.site), farm.state)}
    assert len(list(past_runs(load_site(farm.site), farm.state))) == len(runs) == 4
    first, training = runs["nightly 2025-03-11"], runs["train 2025-03-10"]
    assert first.metrics["lived_cost"] == farm.status["scored"]["lived_cost"]
    assert first.tags["training_run"] == training.id

    compared, saving = morrow("compare", farm.site, "--kind", "nightly").said, farm.status["saving"]["amount"]
    assert "Realised cost" in compared and compared.startswith(
        f"Nightly: On the scored days, Morrow saved {saving:.2f}"
    )
    assert first.metrics["running_saving"] == saving

    import mlflow

    name = f"farm-{farm.state.key}"
    address = consult(farm.state, lambda c: c.get_model_version_by_alias(name, "in-use").source)
    assert training.id in address
    assert not list(farm.state.root.rglob("*.pkl"))
    tracked = mlflow.pyfunc.load_model(address)
    morrow("forecast", farm.site, "--start", "2025-03-12", "--out", "forecast", "--no-track")
    found = tracked.predict(farm.history.loc[:"2025-03-11", ["load"]].reset_index())
    assert found["time"].iloc[0] == pd.Timestamp("2025-03-12", tz=ZONE)
    assert found["q0.9"].tolist() == approx(pd.read_csv("forecast/forecasts.csv")["q0.9"][:24].tolist())
    with pytest.raises(ValueError, match="offset"):
        tracked.predict(farm.history.reset_index(drop=True))


def test_the_first_stored_formats_are_still_read(farm, morrow):
    shutil.copytree(SAMPLES, farm.state.folder)
    assert Status.read(SAMPLES).outcome == "ok"
    [stored] = PlanLog(farm.state, date(2025, 3, 12)).nights
    command = farm.evening("2025-03-11")
    (farm.folder / "price.csv").unlink()
    assert "kept from an earlier night" in morrow(*command).said
    assert opening_kwh(farm.plan()[0]) == approx(stored.schedule["battery.kwh"][-1])
    assert retraining.LastTrial.model_validate_json((SAMPLES / "trial.json").read_bytes()).tried.day == 10
