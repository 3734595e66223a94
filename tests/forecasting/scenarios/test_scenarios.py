"""Distributions, the copula, the stopping rule and the reduction, against SciPy and values worked by hand."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal, stats

from forecasting import Forecast, Place, Target, Task
from forecasting.models.distributions import seasonal_forecast
from forecasting.models.ensemble import Ensemble, Learning
from forecasting.quantiles import LEVELS, upper_slope
from forecasting.scenarios.copula import Copula
from forecasting.scenarios.marginals import Beta, FromQuantiles, Normal, Weibull
from forecasting.scenarios.reduction import fast_forward
from forecasting.scenarios.scoring import path_scores
from forecasting.settings import ScenarioSettings

TIMES = pd.date_range("2024-07-01", periods=24, freq="h", tz="UTC")
MANY = ScenarioSettings(tolerance=1e-9, max_paths=4000)
ONES = np.ones(24)


def fitted(history, times=TIMES, **kinds):
    targets = {name: Target(kind=kind) for name, kind in kinds.items()}
    return seasonal_forecast(history, Task(step=timedelta(hours=1), targets=targets, place=Place()), times)


def years(count):
    return pd.date_range(end=TIMES[0], periods=count * 8766, freq="h")[:-1]


def load_forecast(deviation, copula=None):
    marginals = {"load": Normal(100 * ONES, deviation * ONES)}
    return Forecast(TIMES, {"load": Target()}, marginals, copula or Copula())


@pytest.mark.parametrize(("shape", "scale"), [(0.8, 3), (2, 8), (5, 1)])
def test_weibull_from_moments(shape, scale):
    truth = stats.weibull_min(shape, scale=scale)
    marginal = Weibull.from_moments(np.array([truth.mean()]), np.array([truth.std()]))
    assert (marginal.shape[0], marginal.scale[0]) == pytest.approx((shape, scale), rel=1e-4)
    assert marginal.quantiles()[0] == pytest.approx(truth.ppf(LEVELS), rel=1e-3)


def test_beta_from_moments():
    truth = stats.beta(2, 5, scale=900)
    marginal = Beta.from_moments(np.array([truth.mean()]), np.array([truth.std()]), np.array([900.0]))
    assert (marginal.alpha[0], marginal.beta[0]) == pytest.approx((2, 5))
    assert marginal.quantiles()[0] == pytest.approx(truth.ppf(LEVELS))
    assert marginal.expected()[0] == pytest.approx(900 * 2 / 7, rel=1e-3)


def test_fits_by_season_and_hour_recover_known_parameters():
    times, random = years(8), np.random.default_rng(0)
    scale = np.where(times.month.isin([5, 6, 7, 8]), 5, 10) + 2 * (times.hour >= 12)
    sun = 1100 * random.beta(2, 1.5, len(times)) * (times.hour >= 6)
    history = pd.DataFrame({"wind": scale * random.weibull(2.2, len(times)), "sun": sun}, times)
    summer = fitted(history, wind="wind_speed", sun="irradiance")
    wind, sun = summer.margins["wind"].inner, summer.margins["sun"].inner
    assert wind.shape.mean() == pytest.approx(2.2, rel=0.03)
    assert (wind.scale[:12].mean(), wind.scale[12:].mean()) == pytest.approx((5, 7), rel=0.03)
    found = [values[6:].mean() for values in (sun.alpha, sun.beta, sun.ceiling)]
    assert found == pytest.approx([2, 1.5, 1100], rel=0.05)
    assert (summer.quantiles["sun"].iloc[:6] == 0).all(axis=None)
    winter = fitted(history, TIMES + pd.Timedelta(days=184), wind="wind_speed").margins["wind"].inner
    assert winter.scale[:12].mean() == pytest.approx(10, rel=0.03)


def test_loads_are_fitted_apart_for_days_off():
    times = years(1)
    history = pd.DataFrame({"load": np.where(times.weekday < 5, 50.0, 20.0)}, times)
    friday_on = fitted(history, pd.date_range("2024-07-05", periods=48, freq="h", tz="UTC"), load="load")
    assert friday_on.expected["load"].iloc[[0, 24]].tolist() == pytest.approx([50, 20])


def test_paths_keep_the_historys_marginals_and_correlation():
    times, random = years(2), np.random.default_rng(0)
    shocks = random.multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], len(times))
    scores = signal.lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], shocks, axis=0)
    speed = stats.weibull_min(2, scale=8).ppf(stats.norm.cdf(scores[:, 0]))
    history = pd.DataFrame({"wind": speed, "load": 100 + 10 * scores[:, 1]}, times)
    paths = fitted(history, wind="wind_speed", load="load").paths(MANY, seed=0)
    wind, load = paths[..., 0], paths[..., 1]
    assert stats.kstest(wind.ravel(), stats.weibull_min(2, scale=8).cdf).statistic < 0.04
    assert stats.kstest(load.ravel(), stats.norm(100, 10).cdf).statistic < 0.04
    assert np.corrcoef(wind[:, 5], load[:, 5])[0, 1] == pytest.approx(-0.6, abs=0.06)
    for lag in (1, 4, 12):
        assert np.corrcoef(load[:, 5], load[:, 5 + lag])[0, 1] == pytest.approx(0.8**lag, abs=0.08)


def test_paths_from_quantiles_have_those_quantiles():
    skewed = np.tile(stats.lognorm(0.5).ppf(LEVELS), (24, 1))
    forecast = Forecast(TIMES, {"load": Target()}, {"load": FromQuantiles(skewed)})
    assert np.quantile(forecast.paths(MANY, seed=0), LEVELS) == pytest.approx(skewed[0], rel=0.03)
    assert forecast.expected["load"].iloc[0] == pytest.approx(np.exp(0.125), rel=0.02)


def test_thirteen_levels_have_the_normals_probabilities():
    paths = load_forecast(10).paths(MANY.model_copy(update={"load_levels": 13}), seed=0)
    levels, counts = np.unique(paths, return_counts=True)
    assert levels.tolist() == list(range(70, 135, 5))
    assert (counts / paths.size)[[6, 8]] == pytest.approx([0.197, 0.121], abs=0.01)


def test_sampling_stops_by_the_standard_error_of_the_mean():
    # With white noise, a path's mean has a deviation of 49 / sqrt(24) = 10, a tenth of the mean.
    forecast = load_forecast(49, Copula(shares={"load": [1, 0, 0, 0, 0]}, correlation=[[1]]))
    counts = [len(forecast.paths(ScenarioSettings(tolerance=share), 0)) for share in (0.02, 0.0047, 0.001)]
    assert counts == [100, 500, 1000]  # 25, 453 and 10,000 are needed; drawn in hundreds, up to 1000


def test_the_seed_fixes_the_scenarios():
    one, again, other = (load_forecast(10).scenarios(3, seed=seed)[0].frame for seed in (1, 1, 2))
    assert one.equals(again) and not one.equals(other)


def test_fast_forward_by_hand():
    # 2 is the median; adding 11 then saves 25, more than any other point would.
    points = np.array([[0.0], [1], [1.5], [2], [10], [11], [12]])
    kept, probabilities = fast_forward(points, 2)
    assert points[kept, 0].tolist() == [2, 11]
    assert probabilities == pytest.approx([4 / 7, 3 / 7])


@given(
    arrays(float, st.tuples(st.integers(1, 30), st.just(3)), elements=st.integers(-2, 2)), st.integers(1, 40)
)
@settings(max_examples=50)
def test_reduced_probabilities_are_positive_and_sum_to_one(points, count):
    kept, probabilities = fast_forward(points, count)
    assert len(kept) == min(count, len(np.unique(points, axis=0)))
    assert (probabilities > 0).all() and probabilities.sum() == pytest.approx(1)


def test_volatile_paths_have_each_steps_distribution_whatever_the_seed():
    forecast = load_forecast(10, Copula(shares={"load": [1, 0, 0, 0, 0]}, correlation=[[1]], volatility=0.3))
    one, other = (forecast.paths(ScenarioSettings(max_paths=400), seed, least=400)[..., 0] for seed in (1, 2))
    exact = stats.norm(100, 10).ppf((np.arange(400) + 0.5) / 400)
    assert np.sort(one[:, 7]) == pytest.approx(exact) and np.sort(other[:, 19]) == pytest.approx(exact)
    # White noise, and yet a path that is far out in the morning is far out in the evening too.
    morning, evening = np.abs(one - 100).reshape(400, 2, 12).mean(-1).T
    assert np.corrcoef(morning, evening)[0, 1] > 0.3 and abs(np.corrcoef(one[:, 0], one[:, 1])[0, 1]) < 0.15


def test_the_copula_follows_the_errors_of_the_steps_with_wide_bands():
    random, is_wide = np.random.default_rng(0), np.abs(np.arange(24) - 12) < 5
    scores = np.where(is_wide, random.normal(size=(60, 1)), random.normal(size=(60, 24)))
    widths = np.tile(np.where(is_wide, 20.0, 1.0), (60, 1))
    copula = Copula.fit_to_errors({"load": dict(enumerate(scores))}, {"load": dict(enumerate(widths))}, 1)
    drawn = copula.draw(["load"], np.arange(24.0), 1000, random)[..., 0]
    assert np.corrcoef(drawn[:, 10], drawn[:, 13])[0, 1] > 0.8  # unweighted, it is about 0.3


def test_the_upper_tail_is_as_heavy_as_the_readings_show():
    truth, count = stats.lognorm(1), 20_000
    members = np.tile(truth.ppf(LEVELS), (count, 1, 1))
    ensemble = Ensemble.learn(
        members, truth.rvs(count, random_state=0), np.arange(count) / 500, ONES[:1], Learning(10, 30)
    )
    knots = members[:1, 0]
    marginal = FromQuantiles(knots, ensemble.tail * upper_slope(knots))
    assert marginal.quantiles() == pytest.approx(knots)
    assert marginal.values(stats.norm.ppf([0.99]))[0, 0] == pytest.approx(truth.ppf(0.99), rel=0.1)


def test_the_variogram_score_by_hand():
    # The pairs are (0, 1), (1, 2) and (0, 2). The readings differ by 4, 0 and 4, and the paths by 1, 1 and 0.
    scores = path_scores(np.array([[0.0, 1, 0], [5, 4, 5]]), np.array([0.0, 4, 4]), hours=1)
    assert scores["variogram_score"] == pytest.approx(((2 - 1) ** 2 + (0 - 1) ** 2 + (2 - 0) ** 2) / 3)
