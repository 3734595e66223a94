"""Values that may vary in time: a number, a series' name, a daily profile or time-of-use periods."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from scheduling.core.fields import Clock, Number, Strict
from scheduling.core.timeline import Timeline
from scheduling.core.windows import WEEK, Days, daily_windows, days_field, public_holidays

# Kinds of value that make no sense below zero.
NEVER_NEGATIVE = ("limit", "share", "fuel_supply", "wind_speed", "payment")
_DAY_MINUTES = 1440
Settings = TypeVar("Settings", bound=BaseModel)


class When(Strict):
    """Hours of the day, on some days. Those that cross midnight belong to the day on which they begin."""

    start: Clock = Field(0, description="When it begins, by the wall clock.")
    end: Clock = Field(1440, description="When it ends; not later than `start` means the next day.")
    days: Days = days_field("it begins")
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] | None = Field(
        None, description="The months in which it applies, 1 to 12."
    )
    season: tuple[str, str] | None = Field(
        None, description="Its first and last day each year, as `[11-15, 03-31]`."
    )
    dates: tuple[date, ...] | None = Field(
        None, description="Only these dates, as for holidays or an outage."
    )
    holidays: Literal["include", "exclude", "only"] = Field(
        "include", description="Whether it applies on public holidays too, not on them, or only on them."
    )
    country: str | None = Field(
        None, description="Whose public holidays, such as `NO` or `GB-ENG`. Default: those of `location`."
    )

    @model_validator(mode="after")
    def _known_holidays(self) -> Self:
        if self.holidays != "include":
            if self.country is None:
                raise ValueError("holidays needs a country; give location.country, or country here")
            public_holidays(self.country, 2000)
        return self

    @field_validator("season")
    @classmethod
    def _real_days(cls, season: tuple[str, str] | None) -> tuple[str, str] | None:
        for text in season or ():
            if not re.fullmatch(r"(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])", text):
                raise ValueError(f"{text!r} is not a month and day; write it like 03-31")
        return season

    def applies_on(self, day: pd.Timestamp) -> bool:
        """Return True if the month, season, dates and holidays let the period begin on this day."""
        if self.country and self.holidays != "include":
            is_holiday = day.date() in public_holidays(self.country, day.year)
            if is_holiday != (self.holidays == "only"):
                return False
        if self.season:
            (first, last), today = self.season, f"{day:%m-%d}"
            if not (first <= today <= last if first <= last else today >= first or today <= last):
                return False
        return (self.months is None or day.month in self.months) and (
            self.dates is None or day.date() in self.dates
        )

    def minutes(self, timeline: Timeline) -> np.ndarray:
        """Return, for each minute of the timeline, whether it applies."""
        inside = np.zeros(timeline.elapsed_minutes[-1], bool)
        for window in daily_windows(timeline, self.start, self.end, self.days):
            if self.applies_on(window.day):
                inside[max(round(window.opens * 60), 0) : round(window.closes * 60)] = True
        return inside

    def can_apply(self) -> bool:
        """Return True if there is any day on which it begins."""
        # Within these 28 years, every date falls on every day of the week.
        days = pd.DatetimeIndex(self.dates) if self.dates is not None else pd.date_range("2024", "2052")
        days = days[days.weekday.isin([WEEK.index(day) for day in self.days])]
        days = days if self.months is None else days[days.month.isin(self.months)]
        return (self.start, self.end) != (1440, 0) and any(map(self.applies_on, days))


class Period(When):
    """A time-of-use period. One that crosses midnight belongs to the day on which it begins."""

    value: Number = Field(description="The value during the period.")


class TimeOfUse(Strict):
    """A value by time of day, weekday and season. Where periods overlap, the first listed wins."""

    default: Number = Field(description="The value outside every period.")
    periods: tuple[Period, ...] = Field(max_length=200, description="The periods.")

    def by_minute(self, timeline: Timeline) -> np.ndarray:
        """Return the value in each minute."""
        values = np.full(timeline.elapsed_minutes[-1], self.default)
        for period in reversed(self.periods):
            values[period.minutes(timeline)] = period.value
        return values

    def over(self, timeline: Timeline) -> np.ndarray:
        """Return the mean over each step."""
        minutes = timeline.elapsed_minutes
        return np.asarray(np.add.reduceat(self.by_minute(timeline), minutes[:-1]) / np.diff(minutes))


@dataclass(frozen=True, eq=False)
class HourlyTable:
    """A value for each hour by the wall clock. `values` is indexed by weekday or weekend, month and hour."""

    values: np.ndarray

    def over(self, timeline: Timeline) -> np.ndarray:
        """Return the mean over each step."""
        if not timedelta(hours=1) % timeline.step:
            return self._at(timeline.wall)
        minutes = timeline.elapsed_minutes
        each = pd.date_range(timeline.edges[0], periods=minutes[-1], freq="min").tz_localize(None)
        return np.asarray(np.add.reduceat(self._at(np.asarray(each)), minutes[:-1]) / np.diff(minutes))

    def _at(self, wall: np.ndarray) -> np.ndarray:
        month, hour = (wall.astype(f"datetime64[{unit}]").astype(int) for unit in "Mh")
        is_weekend = ~np.is_busday(wall.astype("datetime64[D]"))
        return np.asarray(self.values[is_weekend.astype(int), month % 12, hour % 24], float)


def _form(value: Any) -> str:
    if isinstance(value, dict | TimeOfUse):
        return "<periods>"
    return "<list>" if isinstance(value, list | tuple) else "<name>" if isinstance(value, str) else "<number>"


def _unquoted(value: Any, info: ValidationInfo) -> Any:
    """Convert a quoted number to a number, unless the validation's context has a series of that name."""
    is_number = isinstance(value, str) and re.fullmatch(r" *[-+]?(?:\d+\.?\d*|\.\d+) *", value)
    return float(value) if is_number and info.context and value not in info.context["series"] else value


Varying = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[str, Tag("<name>")]
    | Annotated[list[Number], Field(min_length=1), Tag("<list>")]
    | Annotated[TimeOfUse, Tag("<periods>")],
    Discriminator(_form),
    BeforeValidator(_unquoted),
]


def varying(kind: str, default: Any, description: str) -> Any:
    """Declare a field that may vary in time. `kind` tells readers and forecasters what its series holds."""
    return Field(default, description=description, json_schema_extra={"kind": kind})


def _kind(field: FieldInfo) -> str:
    """Return the kind of a field that `varying` declared, and an empty text for any other."""
    extra = field.json_schema_extra
    return str(extra.get("kind", "")) if isinstance(extra, dict) else ""


def varying_values(settings: BaseModel, prefix: str = "") -> Iterator[tuple[str, str, Varying]]:
    """Yield the key, kind and value of each varying field that is set in `settings`, at any depth."""
    for key, field in type(settings).model_fields.items():
        value = getattr(settings, key)
        if kind := _kind(field):
            if value is not None:
                yield prefix + key, kind, value
        elif isinstance(value, BaseModel):
            yield from varying_values(value, f"{prefix}{key}.")


def stated_numbers(value: Varying) -> list[float]:
    """Return the numbers that the site file itself gives for a value: none if it names a series."""
    if isinstance(value, TimeOfUse):
        return [value.default, *(period.value for period in value.periods)]
    return [] if isinstance(value, str) else value if isinstance(value, list) else [value]


def profile_places(timeline: Timeline) -> np.ndarray:
    """Return each step's index in a daily profile."""
    return np.asarray(timeline.minute_of_day // (timeline.step // timedelta(minutes=1)))


class DayProfile(list[float]):
    """A shorter list that divides the day evenly, as one value for each step. `stated` is the list as given.

    >>> DayProfile([1, 4], steps_a_day=3)
    [1.0, 2.5, 4.0]
    """

    def __init__(self, stated: list[float], steps_a_day: int) -> None:
        by_step = np.repeat(np.asarray(stated, float), _DAY_MINUTES // len(stated)).reshape(steps_a_day, -1)
        super().__init__(np.where(np.ptp(by_step, axis=1), by_step.mean(axis=1), by_step[:, 0]).tolist())
        self.stated = stated


def with_day_profiles(settings: Settings, step: timedelta, steps_needed: int | None = None) -> Settings:
    """Return `settings` with each shorter list that divides the day evenly spread over the whole day.

    `steps_needed` is how many steps from midnight a span reaches. A list that has a value for each of
    those is left as it was stated, and gives the day's first steps.
    """
    changes: dict[str, Any] = {}
    steps_a_day = timedelta(days=1) // step
    for key, field in type(settings).model_fields.items():
        value = fitted = getattr(settings, key)
        if isinstance(value, BaseModel):
            fitted = with_day_profiles(value, step, steps_needed)
        elif isinstance(value, list) and _kind(field):
            fitted = value.stated if isinstance(value, DayProfile) else value
            if len(fitted) < (steps_needed or steps_a_day) and not _DAY_MINUTES % len(fitted):
                fitted = value if isinstance(value, DayProfile) else DayProfile(fitted, steps_a_day)
        if fitted is not value:
            changes[key] = fitted
    return settings.model_copy(update=changes) if changes else settings
