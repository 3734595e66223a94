"""Versions of a model: candidates, promotion, rollback, and the alias in MLflow's registry."""

import json
import shutil
import socket
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

import pipelines
from pipelines.forecasts import load_model, model_folder, save_model
from pipelines.forecasts.versions import ModelVersions
from pipelines.site import load_site
from pipelines.tracking import Run, record
from pipelines.tracking.store import consult
from tests.pipelines.operations.farm import Farm
from tests.pipelines.processes import ROOT

FLAT = ["--set", "forecast={preset: plugins, plugins: [flat]}"]


@pytest.fixture
def farm(tmp_path, monkeypatch):
    from forecasting import BaseForecaster
    from forecasting.models import plugins

    monkeypatch.setattr(plugins, "CLASSES", {})

    class Flat(BaseForecaster):
        """A poor model, which misses the daily shape."""

        name = "flat"

        def predict(self, parameters, history, target, times):
            return [7 + 6 * self.levels] * len(times)

    farm = Farm(tmp_path)
    farm.evening("2025-03-14")
    return farm


@pytest.fixture
def command(farm, morrow):
    """Runs a command on the farm, and gives its JSON."""

    def run(name, *flags):
        done = morrow(name, farm.site, *flags, "--json")
        assert done.code == 0, done.said
        return json.loads(done.stdout)

    return run


def registry(farm):
    """The registered model's name, its versions, and the one that has the alias."""

    def read(client):
        [model] = client.search_registered_models()
        versions = sorted(int(each.version) for each in client.search_model_versions())
        return model.name, versions, int(model.aliases["in-use"])

    return consult(farm.state, read)


def move_alias(farm, number):
    name = registry(farm)[0]
    consult(farm.state, lambda client: client.set_registered_model_alias(name, "in-use", str(number)))


def test_candidates_promotion_and_rollback_need_no_mlflow(farm, command, morrow):
    def forecast(*flags):
        made = command("forecast", "--start", "2025-03-14", *flags)
        return made["model_version"], list(made["weights"]["load"]) == ["flat"]

    assert "has no trained model" in morrow("models", farm.site).said
    command("train", "--until", "2025-03-10")
    candidate = command("train", "--until", "2025-03-10", "--candidate", *FLAT)
    assert (candidate["version"], candidate["in_use"], candidate["verdict"]["best"]) == (
        2,
        False,
        "Version 1",
    )
    assert (forecast(), forecast("--model", 2)) == ((1, False), (2, True))
    command("train", "--until", "2025-03-12")
    assert command("models", "--promote", 2)["in_use"] == 2 and forecast() == (2, True)
    assert [command("models", "--rollback")["in_use"] for _ in range(2)] == [3, 1]
    for flags, said in (
        (["--rollback"], "no earlier version"),
        (["--promote", "4"], "Give one of 1, 2, 3"),
        (["--promote", "../2"], "no such model version"),
        (["--promote", "2", "--rollback"], "Give one of them"),
        (["--promote", "2", "--set", "step=2h"], "changed its step"),
    ):
        done = morrow("models", farm.site, *flags)
        assert done.code == 2 and said in done.said
    assert "1 (in use)" in morrow("models", farm.site).said and not (farm.state.root / "mlflow.db").exists()


@pytest.mark.parametrize("until", ["2025-03-05", "2025-03-10", "2025-03-14"])
def test_train_says_when_it_replaces_a_better_model(command, until):
    command("train", "--until", "2025-03-10")
    worse = command("train", "--until", until, *FLAT)
    assert worse["in_use"] and "scores better on the same days" in worse["warnings"][0]
    assert command("train", "--until", "2025-03-10")["warnings"] == []


def test_a_version_is_tested_on_past_days_and_never_on_its_own(command):
    command("train", "--until", "2025-03-10", "--candidate", *FLAT)
    for start, end, is_refitted in (("2025-03-10", "2025-03-11", False), ("2025-03-09", "2025-03-10", True)):
        scored = command("evaluate", "--start", start, "--end", end, "--model", 1)
        assert scored["series"]["load"]["weight_by_member"] == {"flat": 1}
        assert any("trained again" in text for text in scored["warnings"]) == is_refitted
    assert "trained again" in " ".join(
        command("backtest", "--start", start, "--end", end, "--model", 1)["warnings"]
    )
    command("schedule", "--start", "2025-03-14", "--model", "latest")
    assert pd.read_csv("out/schedule.csv")["house.kw"].std() == approx(0, abs=0.5)


def test_the_alias_is_true_in_both_directions(farm, state, command, monkeypatch):
    command("train", "--until", "2025-03-09", "--no-track")
    command("train", "--until", "2025-03-10", "--candidate", *FLAT)
    assert registry(farm)[1:] == ([1, 2], 1)
    move_alias(farm, 2)
    made = command("forecast", "--start", "2025-03-14", "--no-track")
    assert made["model_version"] == 2 and "was moved to version 2" in made["warnings"][0]
    pipelines.train(load_site(farm.site), "2025-03-11")
    assert registry(farm)[1:] == ([1, 2, 3], 3)
    assert command("models", "--rollback")["in_use"] == registry(farm)[2] == 2

    (farm.state.folder / "models/1/model.safetensors").write_text("damaged")
    move_alias(farm, 1)
    listed = command("models")
    assert listed["in_use"] == registry(farm)[2] == 2 and "moved back" in listed["warnings"][0]

    with socket.socket() as dead, monkeypatch.context() as patch:
        dead.bind(("127.0.0.1", 0))
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{dead.getsockname()[1]}")
        assert "settled later" in command("models", "--promote", 3)["warnings"][0]
    assert command("models")["in_use"] == registry(farm)[2] == 3


def test_a_replay_that_shares_a_store_does_not_change_the_sites_model(farm, state, command, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{state.root / 'mlflow.db'}")
    command("train", "--until", "2025-03-10", "--state", "own/state")
    command("train", "--until", "2025-03-10", "--state", "replay/state", *FLAT)
    assert [each["preset"] for each in command("models", "--state", "own/state")["versions"]] == ["naive"]
    move_alias(farm, 2)  # by hand, as when a model is trained on one machine and used on another
    listed = command("models", "--state", "own/state")
    assert (listed["in_use"], listed["versions"][1]["preset"]) == (2, "plugins")


def test_the_versions_of_an_earlier_release_are_taken_from_its_registry(farm, state, command, tmp_path):
    """Such a release kept one model, with its run's id, and registered each with no tag."""
    site = load_site(farm.site)
    for until in ("2025-03-09", "2025-03-10"):
        command("train", "--until", until, "--no-track", "--state", "scratch")
        [path] = tmp_path.glob("scratch/sites/*/model")
        model = load_model(path, site)
        save_model(model, model_folder(state))
        run_id = record(site, state, Run("train", model_folder=model_folder(state)))
        save_model(replace(model, run_id=run_id), model_folder(state))
    name = registry(farm)[0]
    consult(state, lambda client: client.delete_registered_model_tag(name, "morrow_in_use"))
    move_alias(farm, 1)
    listed = command("models")
    assert listed["in_use"] == 1 and [each["until"][:10] for each in listed["versions"]] == [
        "2025-03-09",
        until,
    ]
    assert command("models", "--rollback")["in_use"] == registry(farm)[2] == 2


def test_a_logged_model_is_described_and_runs_where_morrow_is_not_installed(farm, state, command):
    import mlflow.pyfunc

    run_id = command("train", "--until", "2025-03-10")["run_id"]
    run = consult(state, lambda client: client.get_run(run_id))
    [dataset] = run.inputs.dataset_inputs
    assert dataset.dataset.name == "farm before 2025-03-10"
    [folder] = state.root.glob(f"artifacts/*/{run_id}/artifacts/model")
    logged = mlflow.pyfunc.load_model(str(folder))
    assert logged.metadata.signature.inputs.input_names() == ["time", "load", "price"]
    requirements = (folder / "requirements.txt").read_text()
    assert "pandas==" in requirements and "morrow" not in requirements and "+" not in requirements

    command("forecast", "--start", "2025-03-10", "--no-track")
    own = pd.read_csv("out/forecasts.csv")["q0.9"][:24].tolist()
    assert logged.predict(farm.history.loc[:"2025-03-09"])["q0.9"].tolist() == approx(own)
    assert len(logged.predict(logged.input_example)) == 24
    script = (
        "import sys; from pathlib import Path\n"
        "sys.path = [p for p in sys.path if not Path(p, 'pipelines/__init__.py').exists()]\n"
        f"sys.path.append({str(folder / 'code')!r}); import morrow_model, pandas, pipelines\n"
        f"model = morrow_model._load_pyfunc({str(folder / 'data/forecaster')!r})\n"
        "print(len(model.predict(pandas.read_csv('load.csv'))), pipelines.__file__)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.startswith("24 ") and "morrow.zip" in done.stdout, done.stderr


def test_only_the_nightly_runs_old_versions_are_deleted(farm):
    site = load_site(farm.site)
    pipelines.train(site, "2025-02-10")
    versions = ModelVersions(site, farm.state)
    model = versions.load(versions.find(1))
    added = [versions.add(model, made_by="nightly") for _ in range(7)]
    versions.promote(added[1])
    versions.remove_old_retrainings()
    assert [version.number for version in versions.all()] == [1, 3, 5, 6, 7, 8]


def test_the_first_stored_format_of_versions_is_still_read(farm):
    shutil.copytree(ROOT / "tests/samples/models-1", farm.state.folder / "models")
    versions = ModelVersions(load_site(farm.site), farm.state)
    assert [(each.number, each.name) for each in versions.all()] == [(1, "first")]
    assert versions.history().promoted == [1] and versions.history().aliases["local"].registry_version == 1
