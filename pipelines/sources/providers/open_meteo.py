"""Weather forecasts from Open-Meteo: its newest run for the future, and its previous runs for the past."""

import math
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE
from pipelines.site.sources import OpenMeteo
from pipelines.sources.archive import rows_of
from pipelines.sources.clients.http import Reply
from pipelines.sources.clients.secrets import excerpt, token
from pipelines.sources.errors import RefusedError, SourceError
from pipelines.sources.provider import Batch, Request, seconds_of, utc

LONGEST_DAYS = 92
RUN_DELAY = 6 * HOUR  # the longest from the start of a global model's run until it can be fetched
_FORECAST_DAYS, _PREVIOUS_DAYS = 16, 7
_MODEL_PREFIXES = (
    "best_match|ecmwf|gfs|ncep|icon|dwd|meteofrance|arpege|arome|metno|gem|cmc|jma|kma|ukmo|knmi|dmi|bom|cma"
    "|meteoswiss|italia_meteo|geosphere"
)
_COLUMN = re.compile(
    rf"(?P<variable>.+?)(?:_previous_day(?P<days>\d))?(?:_(?P<model>(?:{_MODEL_PREFIXES})\w*))?"
)


def _split_column_name(column: str, model: str | None) -> tuple[str, int, str | None]:
    """Split a column's name into its variable, the age of its model run in days, and its model."""
    match = _COLUMN.fullmatch(column.removesuffix(f"_{model}") if model else column)
    return (match["variable"], int(match["days"] or 0), match["model"] or model) if match else ("", 0, None)


def fetch(source: OpenMeteo, request: Request) -> Iterator[Batch]:
    """Yield the newest forecast for the future, and earlier model runs for the past.

    The newest run's values for past hours are nearly measurements, and would flatter a backtest.
    """
    _, named_age, _ = _split_column_name(source.variable, source.model)
    # A replay sets the clock back, but the service does not go back with it.
    present = max(request.now, int(time.time())) - HOUR
    if request.end > present:
        end = min(request.end, (present // DAY + _FORECAST_DAYS) * DAY - HOUR)
        if end > request.start:
            yield from _request_runs(
                source, replace(request, start=max(request.start, present), end=end), [named_age]
            )
    if request.start < present:
        oldest = min(max(math.ceil((request.ahead + RUN_DELAY) / DAY), 2), _PREVIOUS_DAYS)
        ages = [named_age] if named_age else list(range(oldest + 1))
        yield from _request_runs(source, replace(request, end=min(request.end, present)), ages)


def _rate_limit_pause(now: int, reply: Reply) -> float:
    """Seconds to wait after an HTTP 429. It has no Retry-After, but its reason names the quota."""
    reason = reply.reason().lower()
    return MINUTE if "minute" in reason else max(DAY - now % DAY, HOUR) if "daily" in reason else HOUR


def _request_runs(source: OpenMeteo, request: Request, ages: list[int]) -> Iterator[Batch]:
    """Request the span, and yield a batch for each age of model run, in days."""
    if request.place is None:
        raise RefusedError(
            "The weather needs a place. Give the site a location, with latitude and longitude."
        )
    variable, _, model = _split_column_name(source.variable, source.model)
    shift = HOUR if source.is_of_hour_before else 0
    query = {
        "latitude": request.place[0],
        "longitude": request.place[1],
        "hourly": ",".join(f"{variable}_previous_day{age}" if age else variable for age in ages),
        "start_date": f"{utc(request.start):%Y-%m-%d}",
        "end_date": f"{utc(request.end - 1 + shift):%Y-%m-%d}",
        "timezone": "GMT",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
    }
    query |= {"models": model} if model else {}
    if source.tilt is not None and source.azimuth is not None:
        query |= {"tilt": source.tilt, "azimuth": source.azimuth - 180}  # its azimuth is 0 to the south
    query |= {"apikey": token(source.token_env)} if source.token_env else {}
    host = f"{'customer-' * bool(source.token_env)}{'previous-runs-' * any(ages)}api.open-meteo.com"
    url = f"{source.url or f'https://{host}'}/v1/forecast"
    timeout, pause = source.timeout.total_seconds(), partial(_rate_limit_pause, request.now)
    fields = request.http.request(url, query, timeout=timeout, rate_limit_pause=pause).json()
    fields = fields[0] if isinstance(fields, list) else fields
    if fields.get("error"):
        raise RefusedError(f"The service answered: {excerpt(fields.get('reason'))}. Check the source's keys.")
    columns = _columns(fields["hourly"], variable, model, ages)
    if not columns:
        raise SourceError(f"The reply has no {source.variable}, but {excerpt(', '.join(fields['hourly']))}.")
    offset = fields.get("utc_offset_seconds") or 0  # one offset holds throughout, whatever the clocks do
    stamps = np.array([seconds_of(t) - offset if isinstance(t, str) else t for t in fields["hourly"]["time"]])
    start, issued = stamps - shift, np.zeros(len(stamps), bool)
    for age, name in sorted(columns.items(), reverse=True):
        values = np.array(fields["hourly"][name], float).reshape(stamps.shape)
        if age:
            known = np.minimum(stamps - age * DAY + RUN_DELAY, max(request.now, int(time.time())))
            issued |= np.isfinite(values)
        elif len(columns) > 1:  # it stands in where no earlier run is kept, and is known only afterwards
            known, values = start + HOUR, np.where(issued, np.nan, values)
        else:
            known = np.minimum(start + HOUR, request.now)
        unit = (fields.get("hourly_units") or {}).get(name)
        rows = rows_of(start, start + HOUR, known, values)
        yield Batch(rows, excerpt(unit) if unit and unit != "undefined" else None)


def _columns(hourly: dict[str, Any], variable: str, model: str | None, ages: list[int]) -> dict[int, str]:
    """Map each age of run to its column. Of several models, the first that has any value is used."""
    by_model: dict[str | None, dict[int, str]] = {}
    for name in hourly:
        own_variable, age, own_model = _split_column_name(name, model)
        if own_variable == variable and age in ages and model in (None, own_model):
            by_model.setdefault(own_model, {})[age] = name

    def is_empty(columns: dict[int, str]) -> bool:
        return all(value is None for name in columns.values() for value in hourly[name])

    return min(by_model.values(), key=is_empty, default={})
