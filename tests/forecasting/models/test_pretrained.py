"""The pretrained base model. Only the last test runs its real weights."""

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, ForecastSettings, score
from forecasting.features.table import Table
from forecasting.models import devices
from forecasting.models.pretrained import cache, model, weights
from forecasting.models.pretrained.contexts import context
from tests.forecasting.synthetic import at, history, steps, task

HISTORY = history()
PAST, TOMORROW = HISTORY[: at("2024-03-11 23:00")], steps("2024-03-12", "2024-03-15")


def untrained(folder, readings=PAST, name="load", **keys):
    settings = ForecastSettings(networks=0, trees=0, weights=folder and str(folder), **keys)
    return Forecaster.fit(readings, task(name), settings)


def table_of(readings, name, step="1h"):
    grid = Table.of(readings, name, task(name, step=step), ForecastSettings(), 0, 1).grid
    first, last = grid.slots(readings.index[[0, -1]])
    return Table.of(readings, name, task(name, step=step), ForecastSettings(), first, last + 1)


def test_it_joins_the_ensemble_and_its_narrow_band_is_calibrated(pretrained):
    forecaster = untrained(pretrained.folder)
    forecast = forecaster.predict(HISTORY, TOMORROW)
    assert forecast.weights["load"]["chronos"] > 0.4
    assert forecast.pretrained == forecaster.pretrained == f"{pretrained.folder}, sha256 b3cc0475bb78a502"
    # Noise of deviation 1 has a 10 to 90% band of 2.56, and the stand-in says 0.77.
    assert 2.3 < (forecast.quantiles["load"]["q0.9"] - forecast.quantiles["load"]["q0.1"]).mean() < 3.3


def test_a_forecast_is_made_once_and_kept_for_other_processes(pretrained):
    forecaster = untrained(pretrained.folder)
    first = forecaster.predict(HISTORY, TOMORROW).quantiles["load"]
    pretrained.restart()
    assert forecaster.predict(HISTORY, TOMORROW).quantiles["load"].equals(first) and not pretrained.shown
    forecaster.predict(HISTORY, steps("2024-03-13", "2024-03-14"))
    assert len(pretrained.shown) == 1  # yesterday's forecast served today's replay
    pretrained.restart()
    (cache.cache_folder() / cache.FILE).write_bytes(b"damaged" * 999)
    assert forecaster.predict(HISTORY, TOMORROW).quantiles["load"].equals(first) and pretrained.shown


def test_other_weights_do_not_get_the_kept_forecasts(pretrained):
    untrained(pretrained.folder)
    pretrained.restart()
    (pretrained.folder / "model.safetensors").write_text("other synthetic weights")
    untrained(pretrained.folder)
    assert pretrained.shown


def test_it_is_shown_every_input_and_the_days_off_however_little_they_correlate():
    noise = HISTORY.assign(load=np.random.default_rng(0).normal(10, 1, len(HISTORY)))
    shown = context(table_of(noise, "load"), 63 * 24, np.array([64 * 24]), 72)
    assert (
        shown[1, -49] == pytest.approx(HISTORY["speed"].iloc[64 * 24 - 1]) and np.isnan(shown[1, -48:]).all()
    )
    assert len(shown) == 3 and shown[2, -240::24].tolist() == [0, 0, 0, 0, 0, 1, 1, 0, 0, 0]


def test_it_is_shown_nothing_of_the_future_and_in_format_2_only_the_covariates_that_matter():
    origin, reach = 63 * 24, np.array([64 * 24])
    wind, load = (context(table_of(HISTORY, name), origin, reach, 72, True) for name in ("wind", "load"))
    assert wind.shape == load.shape == (2, 56 * 24 + 72)
    assert np.isnan(wind[0, -72:]).all() and wind[0, -73] == pytest.approx(HISTORY["wind"].iloc[origin - 1])
    assert wind[1, -49] == pytest.approx(HISTORY["speed"].iloc[origin + 23]) and np.isnan(wind[1, -48:]).all()
    assert load[1, -240::24].tolist() == [0, 0, 0, 0, 0, 1, 1, 0, 0, 0]  # the days off, and not the wind


def test_fine_steps_are_pooled_to_quarter_hours():
    readings = history(end="2024-01-18", step="5min")
    shown = context(table_of(readings, "load", "5min"), 10 * 288, np.array([0]), 96)
    assert shown.shape[1] == (14 + 1) * 96
    assert shown[0, -97] == pytest.approx(readings["load"].iloc[-3:].mean())


def test_readings_months_old_still_give_the_right_weekday(pretrained):
    forecast = untrained(pretrained.folder).predict(PAST, steps("2024-05-17", "2024-05-19"))
    assert forecast.members["load"]["chronos"][[12, 36], 5] == pytest.approx([30, 10], abs=1.5)


@pytest.mark.parametrize(
    ("folder", "said"),
    [(None, "not been downloaded"), ("nowhere", "forecast.weights"), ("weights", "broken")],
)
def test_without_weights_that_run_the_others_forecast_and_it_is_said_once(pretrained, tmp_path, folder, said):
    pretrained.error = RuntimeError("broken")
    forecast = untrained(folder and tmp_path / folder).predict(HISTORY, TOMORROW)
    switched_off = untrained(pretrained.folder, pretrained=False).predict(HISTORY, TOMORROW)
    assert len(forecast.warnings) == 1 and said in forecast.warnings[0] and forecast.pretrained is None
    assert forecast.quantiles["load"].equals(switched_off.quantiles["load"]) and not switched_off.warnings


@pytest.mark.parametrize(("gpu", "tried"), [("cuda", ["cuda", "cpu"]), (None, ["cpu"])])
def test_a_gpu_that_fails_or_is_absent_gives_way_to_the_cpu(monkeypatch, caplog, gpu, tried):
    def work(device):
        seen.append(device)
        return {"cpu": "done"}[device]

    seen = []
    monkeypatch.setattr(devices, "_gpu", lambda: gpu)
    assert devices.on_device("gpu", work) == "done" and seen == tried and "CPU is used" in caplog.text
    assert devices.on_device("cpu", work) == "done" and seen == [*tried, "cpu"]


def test_the_real_weights_forecast_a_new_site_from_nine_days(monkeypatch, tmp_path):
    monkeypatch.delenv("MORROW_NO_PRETRAINED")
    monkeypatch.setenv("MORROW_CACHE", str(tmp_path))
    model._shared.cache_clear()
    try:
        weights.download(print)
    except weights.WeightsError as error:
        pytest.skip(str(error))
    readings = HISTORY[at("2024-03-03") :]
    forecaster = untrained(None, readings[: at("2024-03-11 23:00")], device="cpu")
    forecast = forecaster.predict(readings, TOMORROW)
    model._shared.cache_clear()
    assert forecast.pretrained.startswith("amazon/chronos-2@") and not forecaster.fallbacks
    alone = pd.DataFrame(forecast.members["load"]["chronos"], TOMORROW, forecast.quantiles["load"].columns)
    # Noise of deviation 1 has a mean absolute value of 0.80, and a flat forecast is 7.5 out.
    assert score(alone, readings["load"][TOMORROW])["mae"] < 1.3
    assert 0.65 < score(forecast.quantiles["load"], readings["load"][TOMORROW])["coverage"] < 0.95
