"""`morrow tune`: its search, its resumption and its records."""

import json
from itertools import pairwise

import pytest
from pytest import approx

from forecasting import Forecaster, ForecastSettings
from forecasting.tuning import Fold, folds
from pipelines.site import load_site
from pipelines.tracking.history import past_runs
from pipelines.workflows.tune import Search
from tests.forecasting.synthetic import at, history, task
from tests.pipelines.operations.farm import Farm
from tests.pipelines.processes import ROOT

TINY = {"networks": 1, "hidden_units": 4, "max_epochs": 2, "windows": 64, "trees": 0, "pretrained": False}


@pytest.fixture
def farm(tmp_path):
    farm = Farm(tmp_path)
    farm.evening("2025-03-14")
    return farm


def test_a_trial_scores_what_training_with_its_keys_would():
    past, keys = (
        history()[: at("2024-02-20 23:00")],
        {"hidden_units": 6, "prior_pull": 0.5, "weight_half_life": 4.0},
    )
    fold = Fold(past, task("load"), "load", ForecastSettings(**TINY))
    trained = Forecaster.fit(past, task("load"), ForecastSettings(**TINY | keys))
    assert fold.losses(keys) == approx(trained.daily_losses["load"], rel=1e-3)
    assert fold.losses({}) != approx(trained.daily_losses["load"], rel=1e-3)


def test_a_lone_series_gets_earlier_folds_that_do_not_overlap():
    ends = [
        fold.history.index[-1] for fold in folds(history(end="2024-06-30"), task("load"), ForecastSettings())
    ]
    assert len(ends) == 3 and all((later - earlier).days >= 42 for later, earlier in pairwise(ends))


def test_a_search_prunes_resumes_nests_its_trials_and_ends_with_a_candidate(farm, state, morrow, monkeypatch):
    scored = []

    def bowl(fold, keys):
        """A loss whose least value is at a pull of 1."""
        scored.append(fold.history.index[-1])
        return {"a day": 1 + abs(keys["prior_pull"] - 1)}

    def tune(*flags):
        done = morrow("tune", farm.site, "--until", "2025-03-10", "--json", *flags)
        assert done.code == 0, done.said
        return json.loads(done.stdout)

    monkeypatch.setattr(Fold, "losses", bowl)
    monkeypatch.setattr("pipelines.workflows.tune.folds", lambda *given: 3 * folds(*given))
    stopped = tune("--trials", 9, "--budget", "0.001s")
    assert len(stopped["trials"]) == 1 and "The time ran out after 1 of 9" in stopped["warnings"][0]
    whole = tune("--trials", 9)
    trials, best = whole["trials"], whole["best"]
    assert (whole["resumed"], len(trials), trials[0]["relative_loss"], whole["in_use"]) == (1, 9, 1, False)
    assert best["relative_loss"] == approx(
        (1 + abs(best["keys"]["prior_pull"] - 1)) / trials[0]["prior_pull"]
    )
    assert best["relative_loss"] == min(trial["relative_loss"] for trial in trials) < 1
    assert any(trial["pruned"] for trial in trials) and len(scored) < 27 and max(scored) < at("2025-03-10")
    scored.clear()
    assert tune("--trials", 9)["version"] == whole["version"] and not scored

    runs = list(past_runs(load_site(farm.site), state))
    [parent] = [run for run in runs if run.kind == "tune"]
    assert [run.tags["mlflow.parentRunId"] for run in runs if run.kind == "trial"] == [parent.id] * 9
    assert parent.metrics["relative_loss"] == best["relative_loss"]

    # The tuned keys outlast retraining, while the site file's own stay as they were.
    morrow("models", farm.site, "--promote", whole["version"])
    morrow(*farm.evening("2025-03-25"), "--no-track")
    newest = max(farm.state.folder.glob("models/*/model.safetensors"))
    assert (
        newest.parent.name == "3"
        and Forecaster.load(newest).settings.prior_pull == best["keys"]["prior_pull"]
    )


def test_a_trial_that_starts_well_is_pruned_when_it_falls_behind(farm, morrow, monkeypatch):
    losses = iter([1.0] * 9 + [0.9, 2.0])
    monkeypatch.setattr(Fold, "losses", lambda fold, keys: {"a day": next(losses)})
    monkeypatch.setattr("pipelines.workflows.tune.folds", lambda *given: 3 * folds(*given))
    last = json.loads(morrow("tune", farm.site, "--trials", 4, "--json").stdout)["trials"][-1]
    assert last["pruned"] and last["relative_loss"] == approx(1.45)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--trials", 0], "from 1 to"),
        (["--budget", "soon"], "--budget"),
        (["--set", "forecast.source=distributions"], "no model to tune"),
        (["--until", "2020-01-01"], "outside the data"),
    ],
)
def test_bad_input_is_refused(farm, morrow, flags, said):
    done = morrow("tune", farm.site, *flags)
    assert done.code == 2 and said in done.said


def test_the_first_stored_format_of_a_search_is_still_read():
    search = Search.model_validate_json((ROOT / "tests/samples/search-1.json").read_bytes())
    assert [trial.number for trial in search.trials] == [1, 2] and search.candidate
