"""The analog ensemble and forecasts within the day, on autoregressions whose true quantiles are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from forecasting import Forecaster, ForecastSettings, gappy, score
from forecasting.series_model import SeriesModel
from tests.forecasting.synthetic import at, history, steps, task

NAIVE = ForecastSettings(preset="naive")
UNTIL, NOON = at("2024-03-11"), at("2024-03-13 12:00")


def load_with(persistence):
    """50 kW, plus noise with a deviation of 3 kW, of which `persistence` is left an hour later."""
    times = steps("2024-01-08", "2024-04-08")
    shocks = np.random.default_rng(0).normal(0, 3 * np.sqrt(1 - persistence**2), len(times))
    readings = pd.DataFrame({"load": 50 + signal.lfilter([1], [1, -persistence], shocks)}, times)
    return readings, Forecaster.fit(readings[readings.index < UNTIL], task("load"), NAIVE)


def next_hours(forecaster, readings, start, hours=6):
    return forecaster.predict(readings, pd.date_range(start, periods=hours, freq="h")).quantiles["load"]


@pytest.mark.parametrize("persistence", [0.0, 0.9])
def test_a_surprise_moves_the_next_hours_by_the_sites_own_persistence(persistence):
    readings, forecaster = load_with(persistence)
    surprised = readings.copy()
    surprised.loc[NOON - pd.Timedelta(hours=4) :, "load"] += 6
    moved = (next_hours(forecaster, surprised, NOON) - next_hours(forecaster, readings, NOON))["q0.5"]
    assert moved.iloc[[0, 2, 5]].tolist() == pytest.approx(6 * persistence ** np.array([1, 3, 6]), abs=1)


def test_the_band_of_the_next_hour_is_narrow_and_true_at_any_time_of_day():
    readings, forecaster = load_with(0.9)
    starts = pd.date_range(UNTIL, periods=90, freq="7h")
    quantiles = pd.concat(next_hours(forecaster, readings, start, 1) for start in starts)
    # The shocks have a deviation of 1.31 kW and a 10 to 90% band of 3.35. The load's own band is 7.7.
    assert (quantiles["q0.9"] - quantiles["q0.1"]).mean() == pytest.approx(3.35, rel=0.2)
    assert 0.72 < score(quantiles, readings["load"][starts])["coverage"] < 0.92


def test_a_load_follows_its_input_with_no_training():
    readings = history().assign(load=lambda frame: frame["load"] + 2 * frame["speed"])
    forecaster = Forecaster.fit(readings[readings.index < UNTIL], task("load"), NAIVE)
    usual = next_hours(forecaster, readings, NOON, 12)["q0.5"]
    readings.loc[NOON:, "speed"] += 4
    assert (next_hours(forecaster, readings, NOON, 12)["q0.5"] - usual).mean() == pytest.approx(8, rel=0.25)


def test_a_day_is_replayed_once_unless_its_past_changes(monkeypatch):
    readings, forecaster = load_with(0.9)
    replays, replay = [], SeriesModel.replay
    monkeypatch.setattr(SeriesModel, "replay", lambda *given: replays.append(1) or replay(*given))
    for hours in (0, 3, -12):
        next_hours(forecaster, readings, NOON + pd.Timedelta(hours=hours))
    assert len(replays) == 1
    readings.loc[at("2024-03-12 08:00"), "load"] += 1
    next_hours(forecaster, readings, NOON)
    assert len(replays) == 2


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30))
@settings(max_examples=50)
def test_equal_weights_give_hazens_quantiles_and_a_value_without_weight_is_a_gap(values):
    levels, row, weights = np.array([0.05, 0.5, 0.8]), [*values, 1e9], [1.0] * len(values) + [0.0]
    kept, empty = gappy.weighted_quantiles(np.array([row, row]), np.array([weights, [0] * len(row)]), levels)
    assert kept == pytest.approx(np.quantile(values, levels, method="hazen"), abs=1e-6)
    assert np.isnan(empty).all()
