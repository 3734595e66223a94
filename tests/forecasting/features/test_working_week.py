"""The days of rest and the holidays are those that the readings show."""

import numpy as np
import pytest

from forecasting import Forecaster, ForecastSettings
from forecasting.features.working_week import weekly_rest
from tests.forecasting.synthetic import at, history, steps, task

WEEKDAY = np.arange(70) % 7


def rest_days(resting, days=70, noise=2.0, seed=0):
    profiles = np.where(resting, 10.0, 50.0)[:days, None] + np.random.default_rng(seed).normal(
        0, noise, (days, 6)
    )
    return np.flatnonzero(weekly_rest(profiles, WEEKDAY[:days], [5, 6])[-1]).tolist()


def noons(readings, start, end, **keys):
    past = readings[readings.index < at(start)]
    forecaster = Forecaster.fit(past, task("load"), ForecastSettings(preset="naive", **keys))
    return forecaster.predict(past, steps(start, end)).quantiles["load"]["q0.5"].at_time("12:00").tolist()


@pytest.mark.parametrize("rest", [[2, 3], [6], [4, 5, 6], [0, 3]])
def test_one_week_shows_the_days_of_rest(rest):
    assert rest_days(np.isin(WEEKDAY, rest), days=7) == rest


def test_a_change_is_followed_after_two_weeks_but_one_odd_week_is_not():
    resting = np.where(np.arange(70) < 49, WEEKDAY > 4, np.isin(WEEKDAY, (2, 3)))
    assert rest_days(resting, days=63) == [2, 3]
    assert rest_days((WEEKDAY > 4) | (np.arange(70) == 67)) == [5, 6]


def test_a_shutdown_changes_nothing():
    assert rest_days(np.isin(WEEKDAY, (2, 3)) | (np.arange(70) >= 49)) == [2, 3]


@pytest.mark.parametrize("seed", range(5))
def test_noise_leaves_the_calendar_as_it_is(seed):
    assert rest_days(np.zeros(70, bool), noise=15, seed=seed) == [5, 6]


def test_a_factory_that_rests_on_wednesday_and_thursday_is_forecast_so():
    readings = history().shift(4 * 24).dropna()
    assert noons(readings, "2024-03-12", "2024-03-17") == pytest.approx([30, 10, 10, 30, 30], abs=2)


def test_holidays_that_were_worked_are_expected_to_be_worked():
    readings = history(end="2024-05-09")  # it works through Easter and on 1 May
    assert noons(readings, "2024-05-09", "2024-05-10") == pytest.approx([30], abs=2)
    assert noons(readings, "2024-05-09", "2024-05-10", closed=["2024-05-09"]) == pytest.approx([10], abs=4)
