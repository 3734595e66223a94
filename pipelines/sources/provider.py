"""The interface between fetching and the code for each service, and helpers for that code."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd

from pipelines.ingest.text.stamps import HOUR
from pipelines.site.source_types import SOURCE_TYPES
from pipelines.site.sources import MARKET_TIMEZONE, DayAheadSource, SourceSpec
from pipelines.sources.archive import rows_of
from pipelines.sources.clients.http import Http


@dataclass(frozen=True)
class Request:
    """A span to fetch, in Unix seconds, and what a provider may need to know of the site."""

    start: int
    end: int
    now: int
    http: Http
    step: int = HOUR  # the site's, in seconds
    ahead: int = 0  # how many seconds ahead the site reads forecasts
    place: tuple[float, float] | None = None
    unit: str | None = None  # of a sensor's values, as the site file gives it
    is_level: bool = False  # whether it is a state of charge
    wants_present: bool = False  # whether a sensor's newest state is wanted, besides its history
    folder: Path = Path()  # the site file's, which a source's paths start from


@dataclass(frozen=True)
class Batch:
    """Rows for the archive, in the `unit` that the service stated. An energy is the total over its row."""

    rows: np.ndarray
    unit: str | None
    terms: str | None = None
    warning: str | None = None


class Provider(Protocol):
    """The code that fetches one type of source: a module in `providers/`, or a plug-in's class."""

    LONGEST_DAYS: int  # of one request; a longer span is asked for in parts

    def fetch(self, source: Any, request: Request) -> Iterator[Batch]:
        """Yield the service's values for the span, if it has any. Raise `SourceError` if it fails."""


def provider_of(source: SourceSpec) -> Provider:
    """Return the provider of this type of source."""
    if source.type not in SOURCE_TYPES:
        return cast(Provider, type(source))
    return cast(Provider, import_module(f"pipelines.sources.providers.{source.type}"))


def utc(seconds: float) -> datetime:
    """Convert Unix seconds to a datetime in UTC."""
    return datetime.fromtimestamp(seconds, UTC)


def seconds_of(text: str) -> int:
    """Convert an ISO 8601 time to Unix seconds. A time with no offset is UTC.

    >>> seconds_of("1970-01-01T01:00Z")
    3600
    """
    time = datetime.fromisoformat(text.strip())
    return int((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())


def publication(source: DayAheadSource, start: Any, now: int) -> np.ndarray:
    """Return when the prices of steps that begin at `start` were published: the day before, or by `now`."""
    times = pd.to_datetime(np.array(start, np.int64, ndmin=1), unit="s", utc=True).tz_convert(MARKET_TIMEZONE)
    eves = times.tz_localize(None).normalize() + pd.Timedelta(hours=source.market_hour - 24)
    return np.minimum(eves.tz_localize(MARKET_TIMEZONE).as_unit("s").asi8, now)


def price_rows(source: DayAheadSource, start: Any, end: Any, price: Any, now: int) -> np.ndarray:
    """Build archive rows of day-ahead prices, each known from its publication and not from its fetch."""
    return rows_of(start, end, publication(source, start, now), price)
