"""Scores and the ensemble, against values worked by hand."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from forecasting import score
from forecasting.features.grid import Grid
from forecasting.models.ensemble import FORMAT_2_LEARNING, Ensemble, Learning
from forecasting.quantiles import COLUMNS, LEVELS
from forecasting.scores import naive_forecasts, share_below
from tests.forecasting.synthetic import ZONE, steps

FLAT = pd.DataFrame(10.0, range(3), COLUMNS)
NORMAL = stats.norm.ppf(LEVELS)


def test_scores_by_hand():
    found = score(FLAT, pd.Series([10, 16, np.nan]), naive=pd.Series([14, 24, 0]))
    wanted = {"pinball": 1.5, "coverage": 0.5, "mae": 3, "rmse": 18**0.5, "mape": 0.1875}
    assert found == pytest.approx(wanted | {"naive_mae": 6, "skill": 0.5, "steps": 2})


def test_pinball_weighs_each_side_by_its_level():
    one_high = FLAT.assign(**{"q0.95": 30.0})
    assert score(one_high, pd.Series([10.0] * 3))["pinball"] == pytest.approx(20 * 0.05 / 11)


def test_what_is_not_defined_is_nan():
    assert np.isnan(score(FLAT, pd.Series([0.0, 5, 5]))["mape"])
    assert np.isnan(score(FLAT, pd.Series([np.nan] * 3))["pinball"])
    assert np.isnan(score(FLAT, pd.Series([1.0] * 3), pd.Series([1.0] * 3))["skill"])


def test_the_share_below_leaves_out_steps_with_no_band():
    quantiles = pd.DataFrame([100 * LEVELS, 100 * LEVELS, 0 * LEVELS], columns=COLUMNS)
    assert share_below(quantiles, pd.Series([15, 65, 0]))[["q0.1", "q0.5", "q0.9"]].tolist() == [0, 0.5, 1]


def test_naive_forecasts_go_by_the_wall_clock_and_across_gaps():
    times = steps("2024-10-15", "2024-10-29")
    readings = pd.Series(100.0 * times.day + times.hour, times).drop(
        times[(times.day == 26) & (times.hour == 5)]
    )
    found = naive_forecasts(readings, steps("2024-10-27", "2024-10-28"), Grid(timedelta(hours=1), ZONE))
    assert found.iloc[-1].tolist() == [2623, 2023]  # the 25th hour sees nothing of its own day
    assert found["naive_daily"].at_time("05:00").tolist() == [2505]


@pytest.mark.parametrize("learning", [None, FORMAT_2_LEARNING, Learning(prior_pull=10, half_life=30)])
def test_the_ensemble_moves_to_the_base_model_that_has_been_right(learning):
    actual = np.random.default_rng(0).normal(size=240)
    base_forecasts = np.tile([NORMAL + 8, NORMAL], (240, 1, 1))
    ensemble = Ensemble.learn(base_forecasts, actual, np.arange(240) / 24, np.array([0.98, 0.02]), learning)
    assert ensemble.weights[1] > 0.9


@pytest.mark.parametrize("learning", [None, FORMAT_2_LEARNING, Learning(prior_pull=10, half_life=30)])
def test_calibration_widens_a_band_that_has_been_too_narrow(learning):
    actual = np.random.default_rng(0).normal(0, 2, 42 * 96)
    base_forecasts = np.tile(NORMAL, (len(actual), 1, 1))
    ensemble = Ensemble.learn(base_forecasts, actual, np.arange(len(actual)) / 96, np.ones(1), learning)
    assert ensemble.apply(base_forecasts[0])[[1, 9]] == pytest.approx([-2.56, 2.56], rel=0.08)
