"""Clock changes, flat series, thin histories and gaps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting import Forecaster, ForecastInputError, ForecastSettings, Place
from forecasting.features.calendars import Days, season_numbers
from forecasting.models.distributions import seasonal_forecast
from tests.forecasting.synthetic import PLACE, ZONE, history, steps, task

NAIVE = ForecastSettings(preset="naive")


@pytest.mark.parametrize(
    ("start", "day", "end", "hours"),
    [("2024-03-01", "2024-03-31", "2024-04-01", 23), ("2024-10-01", "2024-10-27", "2024-10-28", 25)],
)
@pytest.mark.parametrize("step", ["15min", "1h"])
def test_days_of_23_and_25_hours_follow_the_wall_clock(start, day, end, hours, step):
    past, times = steps(start, day, step), steps(day, end, step)
    readings = pd.DataFrame({"load": past.hour + 1.0}, past)
    forecast = Forecaster.fit(readings, task("load", step=step), NAIVE).predict(readings, times)
    assert len(times) * pd.Timedelta(step) == pd.Timedelta(hours=hours)
    assert forecast.expected["load"].tolist() == pytest.approx(list(times.hour + 1))
    assert forecast.scenarios(2)[0].frame.index.equals(times)


@pytest.mark.parametrize("value", [0.0, 7.5])
@pytest.mark.parametrize("name", ["load", "wind"])
def test_a_constant_series_is_forecast_as_itself(value, name):
    readings = pd.DataFrame({name: value}, steps("2024-01-01", "2024-03-01"))
    forecaster, times = Forecaster.fit(readings, task(name)), steps("2024-03-01", "2024-03-04")
    assert "throughout" in forecaster.notes[name] and not forecaster.fallbacks
    assert forecaster.predict(readings, times).quantiles[name].to_numpy() == pytest.approx(value)
    (only,) = forecaster.predict(readings, times).scenarios(5)
    assert only.probability == 1 and only.frame[name].to_numpy() == pytest.approx(value)
    assert seasonal_forecast(readings, task(name), times).expected[name].to_numpy() == pytest.approx(
        value, abs=1e-3
    )


def test_two_weeks_fall_back_on_earlier_days_and_say_so():
    readings = history(end="2024-01-22")
    forecaster = Forecaster.fit(readings, task("load"))
    assert forecaster.fallbacks == ["load"] and "only 14.0 days" in forecaster.notes["load"]
    median = forecaster.predict(readings, steps("2024-01-22", "2024-01-23")).quantiles["load"]["q0.5"]
    assert median.iloc[12] > 24 and median.iloc[3] == pytest.approx(10, abs=1.5)


def test_pv_is_zero_at_night_without_coordinates():
    readings = history(end="2024-02-01")
    forecaster = Forecaster.fit(readings, task("pv", place=Place(timezone=ZONE)), NAIVE)
    pv = forecaster.predict(readings, steps("2024-02-01", "2024-02-02")).quantiles["pv"]
    assert (pv.iloc[[0, 8, 16, 23]] == 0).all(axis=None) and pv["q0.5"].iloc[12] > 5


def test_a_turbines_standby_draw_is_forecast():
    readings = pd.DataFrame({"wind": -0.4}, steps("2024-01-01", "2024-01-10"))
    forecast = Forecaster.fit(readings, task("wind"), NAIVE).predict(
        readings, steps("2024-01-10", "2024-01-11")
    )
    assert forecast.expected["wind"].to_numpy() == pytest.approx(-0.4)


@given(
    hours=st.integers(1, 500),
    kept=st.floats(0.02, 1),
    stale=st.integers(0, 900),
    size=st.sampled_from([1e-6, 1, 1e9]),
    seed=st.integers(0, 99),
)
@settings(max_examples=10)
def test_any_history_gives_finite_ordered_quantiles(hours, kept, stale, size, seed):
    random, times = np.random.default_rng(seed), steps("2024-03-15", "2024-06-01")
    values = size * random.exponential(size=hours)
    values[1:][random.random(hours - 1) > kept] = np.nan
    readings, ahead = pd.DataFrame({"load": values}, times[:hours]), times[hours + stale :][:30]
    learned = Forecaster.fit(readings, task("load"), NAIVE).predict(readings, ahead)
    for forecast in (learned, seasonal_forecast(readings, task("load"), ahead)):
        quantiles = forecast.quantiles["load"].to_numpy()
        assert np.isfinite(quantiles).all() and (quantiles >= 0).all() and (np.diff(quantiles) >= 0).all()
        assert sum(scenario.probability for scenario in forecast.scenarios(3)) == pytest.approx(1)


def test_no_readings_and_naive_times_are_refused():
    readings = history(end="2024-01-10")
    with pytest.raises(ForecastInputError, match="load has no readings"):
        Forecaster.fit(readings.assign(load=np.nan), task("load"))
    with pytest.raises(ForecastInputError, match="timezone-aware"):
        Forecaster.fit(readings.tz_localize(None), task("load"))


def test_holidays_and_bridge_days():
    # Ascension is Thursday 9 May 2024.
    days = Days.of(np.arange("2024-05-08", "2024-05-14", dtype="datetime64[D]"), PLACE, NAIVE)
    assert days.off.tolist() == [False, True, False, True, True, False]
    assert days.bridge.tolist() == [False, False, True, False, False, False]
    assert days.weekday.tolist() == [2, 6, 4, 5, 6, 0]
    year_end = Days.of(np.array(["2024-12-20", "2024-12-30"], "datetime64[D]"), PLACE, NAIVE)
    assert year_end.bridge.tolist() == [False, True]


def test_a_site_may_name_its_own_days_off():
    own = ForecastSettings(weekend=["fri"], closed=["2024-05-14"])
    days = Days.of(np.arange("2024-05-10", "2024-05-15", dtype="datetime64[D]"), Place(), own)
    assert days.off.tolist() == [True, False, False, False, True]


def test_an_unknown_country_is_named():
    with pytest.raises(ForecastInputError, match="country 'XX'"):
        Days.of(np.array(["2024-01-01"], "datetime64[D]"), Place(country="XX"), NAIVE)


def test_seasons_turn_over_south_of_the_equator():
    days = np.array(["2024-03-01", "2024-07-01", "2024-11-30", "2024-12-01"], "datetime64[D]")
    assert season_numbers(days, PLACE).tolist() == [0, 1, 2, 3]
    assert season_numbers(days, Place(latitude=-34)).tolist() == [2, 3, 0, 1]
