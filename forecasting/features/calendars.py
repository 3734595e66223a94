"""Seasons, weekends, holidays and bridge days."""

from dataclasses import dataclass, fields
from datetime import date
from functools import cache
from typing import get_args

import numpy as np

from forecasting.errors import ForecastInputError
from forecasting.features.working_week import weekly_rest, worked_holidays
from forecasting.settings import ForecastSettings, Weekday
from forecasting.task import Place

_EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday


@cache
def _public(country: str | None, region: str | None, year: int) -> tuple[list[np.datetime64], list[int]]:
    """Return a year's public holidays, and the weekdays that are the region's weekend at its end."""
    if country is None:
        return [], [5, 6]
    import holidays

    try:
        calendar = holidays.country_holidays(country.upper(), subdiv=region, years=year)
    except NotImplementedError as error:
        raise ForecastInputError(
            f"No holidays are known for location.country {country!r} and region {region!r} ({error}). "
            "Give ISO 3166 codes, such as GB and ENG, or leave them out."
        ) from None
    last_week = (date(year, 12, day) for day in range(25, 32))
    weekend = sorted(day.weekday() for day in last_week if calendar.is_weekend(day))
    return [np.datetime64(day) for day in calendar], weekend


@dataclass(frozen=True)
class Days:
    """Calendar flags of consecutive days, with one element a day."""

    weekday: np.ndarray  # 0 is Monday; a holiday counts as the last day of the weekend
    off: np.ndarray
    holiday: np.ndarray
    bridge: np.ndarray  # a working day shut in by days off, or between Christmas and New Year
    after_off: np.ndarray
    before_off: np.ndarray

    @classmethod
    def of(
        cls, days: np.ndarray, place: Place, settings: ForecastSettings, profiles: np.ndarray | None = None
    ) -> "Days":
        """Describes each of `days`, which are local dates as datetime64[D].

        With `profiles`, a row of readings for each of consecutive days, the days of rest and the holidays
        are those that the site really keeps. `forecast.weekend` and `forecast.closed` hold regardless.
        """
        around = days[:, None] + np.arange(-1, 2)
        years = np.unique(around.astype("datetime64[Y]").astype(int)) + 1970
        public = [_public(place.country, place.region, int(year)) for year in years]
        weekend = public[-1][1]
        if settings.weekend is not None:
            weekend = sorted(get_args(Weekday).index(name) for name in settings.weekend)
        closed = np.array(settings.closed, "datetime64[D]")
        dates = np.r_[np.array([day for listed, _ in public for day in listed], "datetime64[D]"), closed]
        weekday = (around.astype(int) + _EPOCH_WEEKDAY) % 7
        rest, like_holiday = np.isin(weekday, weekend), np.full(len(days), weekend[-1] if weekend else 6)
        if profiles is not None:
            listed = np.isin(days, dates)
            if settings.weekend is None:
                week = weekly_rest(np.where(listed[:, None], np.nan, profiles), weekday[:, 1], weekend)
                rest = np.take_along_axis(week, weekday, 1)
                like_holiday = 6 - week[:, ::-1].argmax(1)
            worked = worked_holidays(profiles.mean(1), listed & ~np.isin(days, closed), rest[:, 1])
            dates = np.setdiff1d(dates, days[worked])
        holiday = np.isin(around, dates)
        off = holiday | rest
        to_new_year = ((days.astype("datetime64[Y]") + 1).astype("datetime64[D]") - days).astype(int)
        christmas = np.isin(days + (to_new_year - 7), dates) & (to_new_year <= 8)
        return cls(
            weekday=np.where(holiday[:, 1], like_holiday, weekday[:, 1]),
            off=off[:, 1],
            holiday=holiday[:, 1],
            bridge=~off[:, 1] & ((off[:, 0] & off[:, 2]) | christmas),
            after_off=off[:, 0],
            before_off=off[:, 2],
        )

    def last(self, count: int) -> "Days":
        """Return the flags of the last `count` days."""
        return Days(*(getattr(self, field.name)[-count:] for field in fields(self)))


def season_numbers(days: np.ndarray, place: Place) -> np.ndarray:
    """Return each day's meteorological season in the site's hemisphere, from 0 for spring."""
    month = days.astype("datetime64[M]").astype(int) % 12
    return ((month - 2) // 3 + (2 if (place.latitude or 0) < 0 else 0)) % 4
