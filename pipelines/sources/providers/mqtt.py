"""Readings from an MQTT topic. A broker keeps no history, so a fetch gets the present reading alone."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from pipelines.site.sources import Mqtt
from pipelines.sources.archive import rows_of
from pipelines.sources.clients.mqtt import Message, MqttClient
from pipelines.sources.clients.secrets import excerpt
from pipelines.sources.errors import SourceError
from pipelines.sources.provider import Batch, Request, seconds_of

LONGEST_DAYS = 100 * 366
_MOST_BYTES = 2**20
_NO_READING = ("", "unknown", "unavailable", "offline", "none", "null")


def parse_reading(payload: bytes, field: str | None = None) -> tuple[float, float | None]:
    """Return the number in a message, and its `time` in Unix seconds if it gives one.

    A message is a number, or JSON with the number at the dotted path `field`. A word such as `unavailable`
    gives NaN. Anything else raises `SourceError`.

    >>> parse_reading(b"1.5"), parse_reading(b'{"meter": {"w": [7, 8]}, "time": 60}', "meter.w.1")
    ((1.5, None), (8.0, 60.0))
    """
    if len(payload) > _MOST_BYTES:
        raise SourceError(f"The message is larger than the limit of {_MOST_BYTES // 2**20} MB.")
    text, time = payload.decode("utf-8-sig", errors="replace").strip(), None
    value: Any = text.strip('"')
    try:
        if text.startswith(("{", "[")):
            value = json.loads(text)
            time = _time_of(value.get("time")) if isinstance(value, dict) else None
            path = field or "value"
            for key in [path] if path in value else path.split("."):
                value = value[int(key) if isinstance(value, list) else key]
        word = str(value).strip().lower()
        number = (
            math.nan
            if word in _NO_READING
            else float({"on": 1, "true": 1, "off": 0, "false": 0}.get(word, word))
        )
    except (ValueError, LookupError, TypeError, RecursionError):
        raise SourceError(
            f"The message {excerpt(text, 80)} holds no number{f' at {field}' if field else ''}. "
            "If it is JSON, set field to the number's path."
        ) from None
    return number if math.isfinite(number) else math.nan, time


def _time_of(given: Any) -> float | None:
    """Parse Unix seconds or milliseconds, or ISO 8601. A time with no UTC offset is ignored."""
    if type(given) in (int, float) and 0 < given < 1e14:
        return given / (1000 if given > 1e11 else 1)
    with suppress(ValueError):
        if isinstance(given, str) and any(mark in given[10:] for mark in "Z+-"):
            return seconds_of(given)
    return None


def fetch(source: Mqtt, request: Request) -> Iterator[Batch]:
    """Yield the topic's retained message, or else the next one that comes within `timeout`."""
    if not request.start <= request.now <= request.end:
        return
    timeout, messages = source.timeout.total_seconds(), SimpleQueue[Message]()
    client = MqttClient(source.url, source.username_env, source.password_env)
    client.subscribe(source.topic, messages.put)
    with client:
        client.require_connection(timeout)
        try:
            message = messages.get(timeout=timeout)
        except Empty:
            return
    value, time = parse_reading(message.payload, source.field)
    time = min(time or request.now, request.now)
    yield Batch(rows_of(time, time, request.now, value), None)
