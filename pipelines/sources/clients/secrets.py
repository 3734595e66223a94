"""Reads secrets from the environment, and masks them in any text from a service or a library."""

import logging
import os
import re
from urllib.parse import quote, quote_plus

from pipelines.sources.errors import RefusedError

_SEEN: set[str] = set()


def optional_secret(variable: str) -> str | None:
    """Return an environment variable's value, if it has one, and register it with `redacted`."""
    value = os.environ.get(variable, "").strip()
    if value:
        _SEEN.update((value, quote(value, safe=""), quote_plus(value)))
    return value or None


def token(variable: str) -> str:
    """Return the token in an environment variable. Raise `RefusedError` if it is unset or malformed."""
    value = optional_secret(variable)
    if value is None:
        raise RefusedError(f"The environment variable {variable} is not set. Put the token in it.")
    if not re.fullmatch(r"[!-~]+", value):
        raise RefusedError(f"The token in {variable} holds a space or a stray character. Copy it again.")
    return value


def redacted(text: str) -> str:
    """Replace every secret that this process has read with ***."""
    for value in sorted(_SEEN, key=len, reverse=True):
        # A password as short as a word is struck out only where it stands alone.
        text = re.sub(
            re.escape(value) if len(value) > 7 else rf"(?<!\w){re.escape(value)}(?!\w)", "***", text
        )
    return text


def excerpt(text: object, most: int = 200) -> str:
    """Shorten a service's text to one line of `most` characters for a message, with secrets masked."""
    line = " ".join(redacted(str(text)[:100_000]).split()).rstrip(".")
    return line if len(line) <= most else line[: most - 1] + "…"


def redact_log(record: logging.LogRecord) -> bool:
    """Mask secrets in a log record. It is a filter for libraries that log addresses."""
    record.msg, record.args, record.exc_info = redacted(record.getMessage()), None, None
    return True
