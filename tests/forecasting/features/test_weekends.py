"""Weekends by country and region."""

import numpy as np
import pytest

from forecasting.features.calendars import Days
from forecasting.settings import ForecastSettings
from forecasting.task import Place


@pytest.mark.parametrize(
    ("country", "region", "year", "weekend"),
    [
        ("MY", "02", 2025, [4, 5]),
        ("MY", "14", 2025, [5, 6]),
        ("AE", None, 2021, [4, 5]),
        ("NO", None, 2025, [5, 6]),
    ],
)
def test_the_weekend_is_that_of_the_region_and_the_year(country, region, year, weekend):
    week = np.datetime64(f"{year}-11-08") + np.arange(7)
    days = Days.of(week, Place(timezone="UTC", country=country, region=region), ForecastSettings())
    assert sorted(days.weekday[days.off]) == weekend
