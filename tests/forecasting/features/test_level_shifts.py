"""Level shifts, on synthetic offices at 30 kW in working hours and 10 kW outside them."""

import numpy as np
import pytest

from forecasting import Forecaster, ForecastSettings
from forecasting.features.grid import Grid
from forecasting.features.level_shifts import restated
from forecasting.features.table import Table
from tests.forecasting.synthetic import at, history, steps, task

LOAD = task("load")
NAIVE = ForecastSettings(preset="naive")
TUESDAY = at("2024-03-05 10:00")


def changed(change, first=TUESDAY, stop=None):
    readings = history()
    chosen = (readings.index >= first) & (readings.index < (stop or readings.index[-1]))
    readings.loc[chosen, "load"] = change(readings.loc[chosen, "load"])
    return readings


def median(readings, day, following):
    forecaster = Forecaster.fit(history(end="2024-03-04"), LOAD, NAIVE)
    return forecaster.predict(readings, steps(day, following)).quantiles["load"]["q0.5"]


def is_restated(readings, day):
    grid = Grid(LOAD.step, LOAD.place.timezone)
    first, origin = grid.slots(readings.index[[0, readings.index.get_loc(at(day))]])
    table = Table.of(readings, "load", LOAD, NAIVE, first, origin + 24)
    return next(restated(table, np.array([origin - table.first]))) is not table


@pytest.mark.parametrize(
    ("change", "night", "noon"), [(lambda kw: kw + 100, 110, 130), (lambda kw: 4 * kw, 40, 120)]
)
def test_the_next_day_and_the_next_weekends_are_at_the_new_level(change, night, noon):
    readings = changed(change)
    wednesday = median(readings, "2024-03-06", "2024-03-07")
    assert wednesday.iloc[[3, 12]].tolist() == pytest.approx([night, noon], rel=0.1)
    for saturday, sunday in (("2024-03-09", "2024-03-10"), ("2024-03-16", "2024-03-17")):
        assert median(readings, saturday, sunday).mean() == pytest.approx(night, rel=0.05)


def test_a_level_that_comes_back_is_followed_back():
    readings = changed(lambda kw: kw + 100, stop=at("2024-03-12 06:00"))
    thursday = median(readings, "2024-03-14", "2024-03-15")
    assert thursday.iloc[[3, 12]].tolist() == pytest.approx([10, 30], abs=2.5)


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        (changed(lambda kw: kw + 100), True),
        (history(), False),
        (changed(lambda kw: kw + 100, stop=at("2024-03-05 18:00")), False),  # over by midnight
        (changed(lambda kw: kw + 100, at("2024-03-05 21:00")), False),  # too brief to tell
        (changed(lambda kw: kw + 18, at("2024-03-05 17:00")), False),  # overtime
        (changed(lambda kw: kw.clip(upper=11), at("2024-03-04")), False),  # closed, with the nights as ever
        (changed(lambda kw: kw + 100, at("2024-03-06")), False),  # yet to come
    ],
)
def test_what_counts_as_a_level_shift(readings, expected):
    assert is_restated(readings, "2024-03-06") == expected
