"""The site file's value types that assets and settings share, such as durations and efficiencies."""

import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, WithJsonSchema

_MINUTES = {"s": 1 / 60, "sec": 1 / 60, "second": 1 / 60, "m": 1, "min": 1, "minute": 1}
_MINUTES |= {"h": 60, "hr": 60, "hour": 60, "d": 1440, "day": 1440, "w": 10080, "week": 10080}
_PART = r"(\d+(?:\.\d+)?)\s*([a-z]+)\s*"
_CENTURY_MINUTES = 100 * 366 * 1440


class Strict(BaseModel):
    """Settings that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def parse_duration(value: Any) -> timedelta:
    """Parse a duration such as `15min`, `15 min`, `1h30min`, `2 hours` or `3d`."""
    if isinstance(value, timedelta):
        return value
    text = str(value).strip().lower()
    if text == "0":
        return timedelta(0)
    if len(text) < 40 and re.fullmatch(f"(?:{_PART})+", text):
        parts = [(float(n), unit.removesuffix("s") or "s") for n, unit in re.findall(_PART, text)]
        if "ms" not in text and all(unit in _MINUTES for _, unit in parts):
            minutes = sum(n * _MINUTES[unit] for n, unit in parts)
            if minutes <= _CENTURY_MINUTES:
                return timedelta(minutes=minutes)
    raise ValueError(f"{value!r} is not a duration; write a number with its unit, such as 15min, 2h or 3d")


def format_duration(span: timedelta) -> str:
    """Return the shortest text that `parse_duration` reads as this duration."""
    seconds = span.total_seconds()
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds and seconds % size == 0:
            return f"{int(seconds // size)}{unit}"
    return f"{seconds:.10g}s" if seconds else "0h"


def in_hours(span: timedelta) -> float:
    """Return a duration as a number of hours."""
    return span.total_seconds() / 3600


def parse_clock(value: Any) -> int:
    """Parse a wall-clock time such as `07:30` into minutes since midnight."""
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::00)?", str(value).strip())
    if not match or (minutes := 60 * int(match[1]) + int(match[2])) > 1440:
        raise ValueError(f"{value!r} is not a time of day; write it like 07:30, from 00:00 to 24:00")
    return minutes


def format_clock(minutes: int) -> str:
    """Format minutes since midnight as `07:30`."""
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


Duration = Annotated[
    timedelta,
    BeforeValidator(parse_duration),
    PlainSerializer(format_duration),
    WithJsonSchema({"type": "string", "title": "duration", "examples": ["15min", "2h", "3d"]}),
]
Clock = Annotated[
    int,
    BeforeValidator(parse_clock),
    PlainSerializer(format_clock),
    WithJsonSchema({"type": "string", "title": "time of day", "examples": ["07:30"]}),
]
# HiGHS loses precision, and then fails, on figures much larger than this.
LARGEST = 1e12
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_refuse_boolean)]
Amount = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(_refuse_boolean)]
Positive = Annotated[float, Field(gt=0, le=LARGEST), BeforeValidator(_refuse_boolean)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_refuse_boolean)]
Efficiency = Annotated[float, Field(gt=0, le=1), BeforeValidator(_refuse_boolean)]
