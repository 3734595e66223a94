"""Calendar days from the parts of dates. Whether the day or the month comes first is never guessed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes
from pipelines.ingest.text.stamps import DAY, DOTTED, HOUR, KNOWN, MINUTE, NONE, SLASHED, Stamps

_FIRST_YEAR, _LAST_YEAR = 1940, 2150
_SOLAR_YEARS = (1340, 1440)
_SPREADSHEET_EPOCH_DAYS = 25569


class OpenOrderError(InputError):
    """The dates read as well with the day first as with the month first."""


@dataclass(frozen=True)
class Days:
    """Days since 1970, or NONE. `day_first` is what the dates themselves showed, if anything."""

    numbers: np.ndarray
    day_first: bool | None = None


def day_numbers(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970, or NONE for a date that does not exist. Years near 1400 are Solar Hijri."""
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
    """The first day of a Solar Hijri month: eight leap years in 33, and 1403 began on 20 March 2024."""
    leap_days = (8 * year + 21) // 33 - (8 * 1403 + 21) // 33
    return np.asarray(19802 + 365 * (year - 1403) + leap_days + 30 * (month - 1) + np.minimum(month - 1, 6))


def read_days(stamps: Stamps, day_first: bool | None, place: str, notes: Notes) -> Days:
    """The day of each row. `place` names the file and an example for messages."""
    key = ((stamps.order.astype(np.int64) * 10_000 + stamps.year) * 100 + stamps.month) * 100 + stamps.day
    codes, dates = pd.factorize(key)
    order, year, month, day = dates // 10**8, dates // 10**4 % 10**4, dates // 100 % 100, dates % 100
    is_open = order > KNOWN
    as_written = np.where(order > 0, day_numbers(year, month, day), NONE)
    if not is_open.any():
        return Days(as_written[codes])
    readings = {True: as_written, False: np.where(is_open, day_numbers(year, day, month), as_written)}
    # Where a day holds many rows, days that follow one another are evidence. Single rows might be monthly.
    within_days = len(codes) > len(dates) or bool((stamps.clock > 0).any())
    if day_first is None and within_days and (year[is_open] < 100).all():
        year_first = np.where(is_open, day_numbers(day, month, year), as_written)
        if _unbroken(year_first) and not any(map(_unbroken, readings.values())):
            notes.note("Dates read as year, month, day: only so do they follow one another.")
            return Days(year_first[codes])
    only = {
        first: int(((readings[first] != NONE) & (readings[not first] == NONE)).sum()) for first in readings
    }
    if day_first is None:
        day_first = _shown_order(readings, only, order, within_days, place, notes)
    elif only[not day_first] > only[day_first]:
        raise InputError(
            f"{place}: the dates have the {'month' if day_first else 'day'} first. "
            f"Set day_first: {str(not day_first).lower()}, or leave it out."
        )
    if day_first is not None:
        _refuse_swaps(readings[day_first], order, day_numbers(year, day, month), place)
    return Days(readings[day_first is not False][codes], day_first)


def _unbroken(days: np.ndarray) -> bool:
    ordered = np.unique(days)
    return bool(len(ordered) > 1 and ordered[0] != NONE and np.diff(ordered).max() == 1)


def _shown_order(
    readings: dict[bool, np.ndarray],
    only: dict[bool, int],
    order: np.ndarray,
    within_days: bool,
    place: str,
    notes: Notes,
) -> bool | None:
    if only[True] or only[False]:
        if 5 * min(only.values()) > max(only.values()):
            raise InputError(
                f"{place}: some dates have the day first and others the month, as a spreadsheet can leave "
                "them. Export the file again; day_first cannot settle it."
            )
        return only[True] > only[False]
    if (readings[True] == readings[False]).all():
        return None
    unbroken = [first for first, days in readings.items() if _unbroken(days[days != NONE])]
    if within_days and len(unbroken) == 1:
        first = "day" if unbroken[0] else "month"
        notes.note(f"Dates read with the {first} first: only so do they follow one another.")
        return unbroken[0]
    if (order == DOTTED).any() and not (order == SLASHED).any():
        notes.note("Dates with dots read with the day first.")
        return True
    raise OpenOrderError(
        f"{place}: the dates could have the day or the month first. "
        "Set day_first: true (03/04 is 3 April) or day_first: false (March 4) on the series."
    )


def _refuse_swaps(days: np.ndarray, order: np.ndarray, swapped: np.ndarray, place: str) -> None:
    """A spreadsheet in another locale converts the dates that it can, wrongly, and leaves the rest."""
    converted = order == KNOWN
    if converted.any() and not _unbroken(days) and _unbroken(np.where(converted, swapped, days)):
        raise InputError(
            f"{place}: a spreadsheet seems to have swapped day and month in the first 12 days of each month. "
            "Use the file as it was downloaded."
        )


def from_number(values: np.ndarray, day_first: bool | None = None) -> tuple[np.ndarray, str] | None:
    """Seconds since 1970 (NaN if unreadable) from times kept as numbers, and which kind they were."""
    known = values[np.isfinite(values)]
    if not len(known):
        return None
    size = float(np.median(known))
    for digits, clock_digits in ((8, 0), (10, 2), (12, 4), (14, 6)):
        if 13 * 10 ** (digits - 2) <= size < 22 * 10 ** (digits - 2):
            seconds = _compact(values, clock_digits)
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
    """Times written ddmmyyyy or, if more of them exist so, mmddyyyy. A number has no leading zero."""
    date, clock = np.divmod(values, 10**clock_digits)
    first, second, year = date // 10**6, date // 10**4 % 100, date % 10**4
    enough = 0.9 * np.isfinite(values).sum()
    if ((year >= 1990) & (year < 2100) & (first >= 1) & (first <= 31)).sum() < enough:
        return None
    orders = [(second, first)] * (day_first is not False) + [(first, second)] * (not day_first)
    readings = (
        _compact((year * 10**4 + month * 100 + day) * 10**clock_digits + clock, clock_digits)
        for month, day in orders
    )
    best = max(readings, key=lambda seconds: int(np.isfinite(seconds).sum()))
    return best if np.isfinite(best).sum() >= enough else None


def _within_years(seconds: np.ndarray) -> np.ndarray:
    years = 1970 + seconds / (365.25 * DAY)
    return np.where((years >= _FIRST_YEAR) & (years <= _LAST_YEAR), seconds, np.nan)


def _compact(values: np.ndarray, clock_digits: int) -> np.ndarray:
    whole = np.where((values > 0) & (values < 1e14), values, 0).astype(np.int64)
    date, clock = np.divmod(whole, 10**clock_digits)
    clock = clock * 10 ** (6 - clock_digits)
    days = day_numbers(date // 10_000, date // 100 % 100, date % 100)
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    valid = (days != NONE) & (date > 10**7) & (hour <= 24) & (minute < 60) & (second < 60)
    return np.where(valid, days * DAY + hour * HOUR + minute * MINUTE + second, np.nan)
