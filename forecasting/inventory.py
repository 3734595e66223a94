"""The load of a site with no meter, from an inventory of appliances (Sepahvand and Mehrabi, 2026)."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from forecasting.fields import SEASONS, Real, Season, Strict, Whole

DAY_MINUTES = 1440


def _minutes(hours: str) -> list[int]:
    """The minutes of the day in `08:00-17:00`. A span that ends before it starts wraps around midnight."""
    match = re.fullmatch(r"(\d{1,2})(?::([0-5]\d))?\s*[-–]\s*(\d{1,2})(?::([0-5]\d))?", hours.strip())
    if match:
        first, last = (60 * int(match[group]) + int(match[group + 1] or 0) for group in (1, 3))
        if first < DAY_MINUTES and last <= DAY_MINUTES and first != last:
            return [minute % DAY_MINUTES for minute in range(first, last + DAY_MINUTES * (last < first))]
    raise ValueError(f"{hours!r} is not a span of the day; write it like 08:00-17:00, or 00:00-24:00")


class Use(Strict):
    """A period of the day in which an appliance runs."""

    hours: str = Field("00:00-24:00", description="Wall-clock span, such as 08:00-17:00 or 22:00-06:00.")
    days: Literal["all", "working", "off"] = Field("all", description="Days off are weekends and holidays.")
    seasons: list[Season] = Field(list(SEASONS), min_length=1, description="The seasons in which it applies.")
    share: Real = Field(1, gt=0, le=1, description="The share of the rated power drawn in this spell.")

    @field_validator("hours")
    @classmethod
    def _readable(cls, hours: str) -> str:
        _minutes(hours)
        return hours


class Appliance(Strict):
    """One kind of appliance, given by its power or by its energy."""

    rated_kw: Real | None = Field(None, ge=0, description="Rated power of one, kW.")
    kwh_per_day: Real | None = Field(None, ge=0, description="Energy of one on each day that it runs, kWh.")
    kwh_per_year: Real | None = Field(
        None, ge=0, description="Energy of one that runs every day, kWh a year."
    )
    count: Whole = Field(1, ge=0, le=10**9, description="How many there are.")
    coincidence: Real | None = Field(
        None, gt=0, le=1, description="The share of `rated_kw` drawn at once. Default: the inventory's."
    )
    use: list[Use] = Field(
        default_factory=lambda: [Use.model_validate({})],
        min_length=1,
        max_length=100,
        description="When it runs; where spells overlap the largest share counts. Default: always.",
    )

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if [self.rated_kw, self.kwh_per_day, self.kwh_per_year].count(None) != 2:
            raise ValueError("give exactly one of rated_kw, kwh_per_day and kwh_per_year")
        idle_days = any(not self._spells(season, off) for season in SEASONS for off in (False, True))
        if self.kwh_per_year is not None and idle_days:
            raise ValueError("kwh_per_year is spread over every day; give kwh_per_day for one that rests")
        return self

    def _spells(self, season: Season, day_off: bool) -> list[Use]:
        days = ("all", "off" if day_off else "working")
        return [use for use in self.use if season in use.seasons and use.days in days]

    def minute_kw(self, season: Season, day_off: bool, coincidence: float) -> list[float]:
        """Return the power in kW in each minute of a day of this season and kind."""
        shares = [0.0] * DAY_MINUTES
        for use in self._spells(season, day_off):
            for minute in _minutes(use.hours):
                shares[minute] = max(shares[minute], use.share)
        if self.rated_kw is not None:
            full_kw = self.rated_kw * (self.coincidence or coincidence)
        else:
            day_kwh = self.kwh_per_day or (self.kwh_per_year or 0) / 365
            full_kw = day_kwh * 60 / (sum(shares) or 1)
        return [self.count * full_kw * share for share in shares]


class Inventory(Strict):
    """A load built from a list of appliances."""

    appliances: dict[str, Appliance] = Field(min_length=1, max_length=1000, description="By name.")
    coincidence: Real = Field(1, gt=0, le=1, description="The share of rated power that is drawn at once.")
    growth: Real = Field(0.1, ge=0, le=10, description="The share added for future growth.")
    deviation: Real = Field(0.1, ge=0, le=1, description="The load's standard deviation, as a share of it.")

    def minute_kw(self, season: Season, day_off: bool) -> list[float]:
        """Return the total load in kW, with growth, in each minute of a day of this season and kind."""
        each = [
            appliance.minute_kw(season, day_off, self.coincidence) for appliance in self.appliances.values()
        ]
        return [(1 + self.growth) * sum(minute) for minute in zip(*each, strict=True)]
