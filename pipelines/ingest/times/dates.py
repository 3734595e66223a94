"""Converts date fields to calendar days. An order of day and month that is in doubt is an error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes
from pipelines.ingest.text.stamps import DAY, DOTTED, HOUR, KNOWN, MINUTE, NONE, SLASHED, Stamps

_FIRST_YEAR, _LAST_YEAR = 1940, 2150
_SOLAR_YEARS = (1340, 1440)
_SPREADSHEET_EPOCH_DAYS = 25569


class AmbiguousDateError(InputError):
    """The dates are equally valid with the day first and with the month first."""


@dataclass(frozen=True)
class Days:
    """Each row's date in days since 1970, or NONE.

    `day_first` is the order that was used, or None if it makes no difference.
    """

    numbers: np.ndarray
    day_first: bool | None = None


def day_numbers(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Convert dates to days since 1970, or NONE if they do not exist. Years near 1400 are Solar Hijri."""
    year, month, day = (np.asarray(part, np.int64) for part in (year, month, day))
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    solar = (year >= _SOLAR_YEARS[0]) & (year < _SOLAR_YEARS[1])
    if solar.any():
        first = np.where(solar, _solar_month(year, month), first)
        following = np.where(solar, _solar_month(year + month // 12, month % 12 + 1), following)
    known_year = solar | ((year >= _FIRST_YEAR) & (year <= _LAST_YEAR))
    valid = known_year & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(valid, first + day - 1, NONE)


def _solar_month(year: np.ndarray, month: np.ndarray) -> np.ndarray:
    """Return the first day of a Solar Hijri month, in days since 1970.

    It uses the arithmetic calendar, with eight leap years in 33. The year 1403 began on 20 March 2024.
    """
    leap_days = (8 * year + 21) // 33 - (8 * 1403 + 21) // 33
    return np.asarray(19802 + 365 * (year - 1403) + leap_days + 30 * (month - 1) + np.minimum(month - 1, 6))


def read_days(stamps: Stamps, day_first: bool | None, place: str, notes: Notes) -> Days:
    """Return the date of each row. `place` gives the file and an example cell, for messages."""
    key = ((stamps.order.astype(np.int64) * 10_000 + stamps.year) * 100 + stamps.month) * 100 + stamps.day
    codes, dates = pd.factorize(key)
    order, year, month, day = dates // 10**8, dates // 10**4 % 10**4, dates // 100 % 100, dates % 100
    is_ambiguous = order > KNOWN
    as_written = np.where(order > 0, day_numbers(year, month, day), NONE)
    if not is_ambiguous.any():
        return Days(as_written[codes])
    readings = {True: as_written, False: np.where(is_ambiguous, day_numbers(year, day, month), as_written)}
    # Where a day holds many rows, days that follow one another are evidence. Single rows might be monthly.
    within_days = len(codes) > len(dates) or bool((stamps.clock > 0).any())
    if day_first is None and within_days and (year[is_ambiguous] < 100).all():
        year_first = np.where(is_ambiguous, day_numbers(day, month, year), as_written)
        if _are_consecutive(year_first) and not any(map(_are_consecutive, readings.values())):
            notes.note("Dates read as year, month, day, the only order in which they follow one another.")
            return Days(year_first[codes])
    only = {
        first: int(((readings[first] != NONE) & (readings[not first] == NONE)).sum()) for first in readings
    }
    if day_first is None:
        day_first = _infer_day_first(readings, only, order, within_days, place, notes)
    elif only[not day_first] > only[day_first]:
        raise InputError(
            f"{place}: the dates have the {'month' if day_first else 'day'} first. "
            f"Set day_first: {str(not day_first).lower()}, or leave it out."
        )
    if day_first is not None:
        _refuse_swaps(readings[day_first], order, day_numbers(year, day, month), place)
    return Days(readings[day_first is not False][codes], day_first)


def _are_consecutive(days: np.ndarray) -> bool:
    """Return True if the days are all valid and consecutive."""
    ordered = np.unique(days)
    return bool(len(ordered) > 1 and ordered[0] != NONE and np.diff(ordered).max() == 1)


def _infer_day_first(
    readings: dict[bool, np.ndarray],
    only: dict[bool, int],
    order: np.ndarray,
    within_days: bool,
    place: str,
    notes: Notes,
) -> bool | None:
    """Infer whether the day comes first, or raise `AmbiguousDateError`. Return None if both agree.

    `readings` holds the dates read with the day first (True) and with the month first (False). `only` counts
    the dates that are valid in that order alone.
    """
    if only[True] or only[False]:
        if 5 * min(only.values()) > max(only.values()):
            raise InputError(
                f"{place}: some dates have the day first and others the month, as a spreadsheet can leave "
                "them. Export the file again; day_first cannot settle it."
            )
        return only[True] > only[False]
    if (readings[True] == readings[False]).all():
        return None
    unbroken = [first for first, days in readings.items() if _are_consecutive(days[days != NONE])]
    if within_days and len(unbroken) == 1:
        first = "day" if unbroken[0] else "month"
        notes.note(f"Dates read with the {first} first, the only order in which they follow one another.")
        return unbroken[0]
    if (order == DOTTED).any() and not (order == SLASHED).any():
        notes.note("Dates with dots read with the day first.")
        return True
    raise AmbiguousDateError(
        f"{place}: the dates could have the day or the month first. "
        "Set day_first: true (03/04 is 3 April) or day_first: false (March 4) on the series."
    )


def _refuse_swaps(days: np.ndarray, order: np.ndarray, swapped: np.ndarray, place: str) -> None:
    """Refuse a file in which a spreadsheet swapped day and month wherever the day is 12 or less."""
    converted = order == KNOWN
    if (
        converted.any()
        and not _are_consecutive(days)
        and _are_consecutive(np.where(converted, swapped, days))
    ):
        raise InputError(
            f"{place}: a spreadsheet seems to have swapped day and month in the first 12 days of each month. "
            "Use the file as it was downloaded."
        )


def from_number(values: np.ndarray, day_first: bool | None = None) -> tuple[np.ndarray, str] | None:
    """Convert numeric times to seconds since 1970, with NaN if unreadable, and name their format.

    The formats are digits such as 202403311400, spreadsheet serial days, and Unix time in s, ms, us or ns.
    """
    known = values[np.isfinite(values)]
    if not len(known):
        return None
    size = float(np.median(known))
    for digits, clock_digits in ((8, 0), (10, 2), (12, 4), (14, 6)):
        if 13 * 10 ** (digits - 2) <= size < 22 * 10 ** (digits - 2):
            seconds = _from_digits(values, clock_digits)
            # Ten digits are also epoch seconds: of 2014 if read as a Solar Hijri date.
            if np.isfinite(seconds).sum() >= 0.9 * len(known) and (digits != 10 or size > 19.8e8):
                return seconds, "digits" if clock_digits else "date digits"
    for clock_digits in (0, 4, 6):
        if (turned := _year_last(values, clock_digits, day_first)) is not None:
            return turned, "digits" if clock_digits else "date digits"
    if 25_000 < size < 80_000:
        seconds = (values - _SPREADSHEET_EPOCH_DAYS) * DAY
        # A spreadsheet often shows too few decimals to give the second.
        minutes = np.round(seconds / MINUTE) * MINUTE
        seconds = minutes if np.nanmax(np.abs(seconds - minutes)) <= 5 else np.round(seconds)
        return _within_years(seconds), "spreadsheet days"
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < size / per_second < 4.2e9:
            return _within_years(np.round(values / per_second)), "epoch"
    return None


def _year_last(values: np.ndarray, clock_digits: int, day_first: bool | None) -> np.ndarray | None:
    """Read times written as ddmmyyyy, or as mmddyyyy if more are valid so. A leading zero may be missing."""
    date, clock = np.divmod(values, 10**clock_digits)
    first, second, year = date // 10**6, date // 10**4 % 100, date % 10**4
    enough = 0.9 * np.isfinite(values).sum()
    if ((year >= 1990) & (year < 2100) & (first >= 1) & (first <= 31)).sum() < enough:
        return None
    orders = [(second, first)] * (day_first is not False) + [(first, second)] * (not day_first)
    readings = (
        _from_digits((year * 10**4 + month * 100 + day) * 10**clock_digits + clock, clock_digits)
        for month, day in orders
    )
    best = max(readings, key=lambda seconds: int(np.isfinite(seconds).sum()))
    return best if np.isfinite(best).sum() >= enough else None


def _within_years(seconds: np.ndarray) -> np.ndarray:
    years = 1970 + seconds / (365.25 * DAY)
    return np.where((years >= _FIRST_YEAR) & (years <= _LAST_YEAR), seconds, np.nan)


def _from_digits(values: np.ndarray, clock_digits: int) -> np.ndarray:
    """Convert yyyymmdd, followed by `clock_digits` digits of hhmmss, to seconds since 1970."""
    whole = np.where((values > 0) & (values < 1e14), values, 0).astype(np.int64)
    date, clock = np.divmod(whole, 10**clock_digits)
    clock = clock * 10 ** (6 - clock_digits)
    days = day_numbers(date // 10_000, date // 100 % 100, date % 100)
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    valid = (days != NONE) & (date > 10**7) & (hour <= 24) & (minute < 60) & (second < 60)
    return np.where(valid, days * DAY + hour * HOUR + minute * MINUTE + second, np.nan)
