"""Secrets come from the environment, and are struck out of any text that a service or a library gives."""

import logging
import os
import re
from urllib.parse import quote, quote_plus

from pipelines.sources.errors import RefusedError

_SEEN: set[str] = set()


def optional_secret(variable: str) -> str | None:
    """What an environment variable holds, if anything. From now on, `redacted` strikes it out."""
    value = os.environ.get(variable, "").strip()
    if value:
        _SEEN.update((value, quote(value, safe=""), quote_plus(value)))
    return value or None


def token(variable: str) -> str:
    """The token in an environment variable. Raises `RefusedError` if there is none that can be sent."""
    value = optional_secret(variable)
    if value is None:
        raise RefusedError(f"The environment variable {variable} is not set. Put the token in it.")
    if not re.fullmatch(r"[!-~]+", value):
        raise RefusedError(f"The token in {variable} holds a space or a stray character. Copy it again.")
    return value


def redacted(text: str) -> str:
    """`text` without any secret that this process has read."""
    for value in sorted(_SEEN, key=len, reverse=True):
        # A password as short as a word is struck out only where it stands alone.
        text = re.sub(
            re.escape(value) if len(value) > 7 else rf"(?<!\w){re.escape(value)}(?!\w)", "***", text
        )
    return text


def excerpt(text: object, most: int = 200) -> str:
    """A service's own words, fit for a message: on one line, short, and with no secret."""
    line = " ".join(redacted(str(text)[:100_000]).split()).rstrip(".")
    return line if len(line) <= most else line[: most - 1] + "…"


def redact_log(record: logging.LogRecord) -> bool:
    """A filter for the log of a library that quotes addresses."""
    record.msg, record.args, record.exc_info = redacted(record.getMessage()), None, None
    return True
