"""The pretrained model in the commands: new sites, downloads, and models from before it."""

import json
import shutil
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import huggingface_hub.constants
import pytest

from forecasting.models.pretrained import weights
from pipelines.forecasts import load_model
from pipelines.site import load_site
from tests.forecasting.synthetic import at
from tests.pipelines.forecasts.test_outlooks import SAMPLE, TINY, look, train

UNTRAINED = {"networks": 0, "trees": 0}


@pytest.fixture
def hub(pretrained, monkeypatch):
    """A model hub on loopback. The list holds its requests, and a `None` in it makes it refuse them."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            asked.append(self.path)
            self.send_response(403 if None in asked else 200)
            self.send_header("X-Repo-Commit", "ab" * 20)
            self.send_header("ETag", self.path.rpartition(".")[2])
            self.send_header("Content-Length", "2000000")
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            self.wfile.write(b" " * 2_000_000)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        template = url + "/{repo_id}/resolve/{revision}/{filename}"
        for key, value in {
            "ENDPOINT": url,
            "HUGGINGFACE_CO_URL_TEMPLATE": template,
            "HF_HUB_OFFLINE": False,
        }.items():
            monkeypatch.setattr(huggingface_hub.constants, key, value)
        yield asked
        server.shutdown()


def test_a_week_of_readings_is_forecast_and_planned_with_no_training(
    pretrained, metered_site, readings, morrow
):
    path = metered_site(readings[at("2024-03-05") :], forecast={"weights": "weights"})
    done = morrow("forecast", path, "--start", "2024-03-12", "--json")
    summary = json.loads(done.stdout)
    assert done.code == 0 and "has only 7.0 days of readings" in done.said
    assert "sha256" in summary["pretrained"] and summary["weights"]["load"]["chronos"] > 0
    assert morrow("schedule", path, "--start", "2024-03-12").code == 0
    assert morrow("forecast", path, "--start", "2024-03-08").code == 3


def test_train_downloads_once_and_states_the_size_and_nightly_never_asks(hub, metered_site, morrow):
    path = metered_site(forecast=UNTRAINED)
    night = morrow("nightly", path, "--now", "2024-03-11T22:00")
    assert night.code == 0 and night.said.count("pretrained model is left out") == 1 and not hub
    done = morrow("train", path, "--json")
    assert "2 MB" in done.said and json.loads(done.stdout)["pretrained"].startswith("amazon/chronos-2@abab")
    hub.clear()
    assert morrow("fetch", path).code == 0 and not hub


def test_a_hub_that_refuses_costs_only_the_pretrained_model(hub, metered_site, morrow):
    hub.append(None)
    done = morrow("train", metered_site(forecast=UNTRAINED))
    assert done.code == 0 and done.said.count("could not be downloaded") == 1
    hub.clear()
    done = morrow("train", metered_site(forecast=UNTRAINED | {"pretrained": False}))
    assert done.code == 0 and "pretrained" not in done.said and not hub


def test_a_model_of_format_1_does_not_take_up_the_pretrained_model(pretrained, metered_site):
    path = metered_site(forecast={"weights": "weights"})
    seen = look(path, load_model(SAMPLE, load_site(path)))
    assert not pretrained.shown and seen.forecast.pretrained is None and not seen.warnings


def test_without_openmp_the_trees_are_left_out_and_the_remedy_is_named(metered_site, monkeypatch, tmp_path):
    shutil.copytree(SAMPLE, tmp_path / "model")
    (tmp_path / "lightgbm.py").write_text("raise OSError('libgomp.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lightgbm", raising=False)
    path = metered_site(forecast=TINY | {"networks": 0})
    for model in (load_model(tmp_path / "model", load_site(path)), train(path)):
        seen = look(path, model)
        assert "trees" not in seen.forecast.weights["load"] and not seen.degraded
        assert len(seen.warnings) == 1 and "apt install libgomp1" in seen.warnings[0]


def test_a_model_forecasts_with_the_recipe_and_weights_that_it_was_scored_with(
    pretrained, metered_site, morrow
):
    path = metered_site(forecast=UNTRAINED | {"weights": "weights"})

    def forecast(*flags):
        done = morrow("forecast", path, "--start", "2024-03-12", "--json", *flags)
        return "chronos" in json.loads(done.stdout)["weights"]["load"], done.said

    morrow("train", path, "--until", "2024-03-11", "--set", "forecast.preset=naive")
    has_chronos, said = forecast()
    assert not has_chronos and "left out" not in said
    morrow("train", path, "--until", "2024-03-11")
    assert forecast("--set", "forecast.preset=naive")[0]
    assert not forecast("--set", "forecast.pretrained=false")[0]
    (pretrained.folder / "model.safetensors").write_text("other synthetic weights")
    has_chronos, said = forecast()
    assert not has_chronos and "scored with other weights" in said


def test_the_pinned_revision_is_the_one_that_is_asked_for(hub, metered_site, morrow):
    morrow("fetch", metered_site(forecast=UNTRAINED))
    assert hub and all(f"/resolve/{weights.REVISION}/" in path for path in hub)
