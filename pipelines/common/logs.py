"""Sends a command's log to standard error or to a file, with secrets masked."""

import logging
import os
import re
import sys
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pipelines.common.errors import InputError
from pipelines.common.terminal import printable, warn

_PACKAGES = ("pipelines", "scheduling", "forecasting")
_SECRET_NAME = r"token|secret|passw(?:or)?d|api_?key|access_key"
_SHORTEST_SECRET = 6  # a shorter value is more likely a switch, and would blot out parts of words and times
_BEFORE_A_SECRET = re.compile(
    rf"(://)[^/\s]*(?=@)|([?&][\w-]*(?:{_SECRET_NAME})=|\bBearer )[^&\s'\"]+", re.IGNORECASE
)


def without_secrets(text: str) -> str:
    """Mask the log-ins and tokens in addresses, and the values of secret environment variables.

    >>> without_secrets("https://me:hush@example.org/api?securityToken=abc&zone=NO3")
    'https://***@example.org/api?securityToken=***&zone=NO3'
    """
    secrets = (value for name, value in os.environ.items() if re.search(_SECRET_NAME, name, re.IGNORECASE))
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return _BEFORE_A_SECRET.sub(r"\1\2***", text)


@dataclass(frozen=True)
class LogSettings:
    """The log's destinations. `verbose` means standard error, and `debug` adds steps and tracebacks."""

    verbose: bool = False
    file: Path | None = None
    debug: bool = False


class _Handler(logging.Handler):
    def __init__(self, settings: LogSettings) -> None:
        super().__init__()
        self.settings, self._has_failed = settings, False

    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="seconds")
        # Further lines are indented, so that users' text cannot pass for an entry.
        message = printable(without_secrets(self.format(record))).replace("\n", "\n    ")
        line = f"{time} {record.levelname} {message}\n"
        if self.settings.verbose:
            sys.stderr.write(line)
        if self.settings.file:
            self._append(self.settings.file, line)

    def _append(self, path: Path, line: str) -> None:
        """Open the file for each line, so that it can be rotated, and shared by several processes."""
        try:
            with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
                file.write(line)
        except OSError as error:
            if not self._has_failed:
                warn(f"The log cannot be written: {error}. The work goes on without it.")
            self._has_failed = True


def _handlers(package: str) -> list[_Handler]:
    return [handler for handler in logging.getLogger(package).handlers if isinstance(handler, _Handler)]


def log_settings() -> LogSettings:
    """Return the settings in force, to pass to a worker process."""
    return next((handler.settings for handler in _handlers(_PACKAGES[0])), LogSettings())


def start_logging(settings: LogSettings) -> None:
    """Start logging Morrow's own packages. Other libraries are left out, since they may log secrets."""
    if settings.file:
        try:
            settings.file.parent.mkdir(parents=True, exist_ok=True)
            settings.file.open("a").close()
        except OSError as error:
            raise InputError(
                f"--log {settings.file}: {error.strerror}. Give a file that can be written."
            ) from None
    if settings.verbose or settings.file:
        handler = _Handler(settings)
        for logger in map(logging.getLogger, _PACKAGES):
            logger.addHandler(handler)
            logger.setLevel(logging.DEBUG if settings.debug else logging.INFO)


def stop_logging() -> None:
    """Remove the handlers that `start_logging` added."""
    for package in _PACKAGES:
        for handler in _handlers(package):
            logging.getLogger(package).removeHandler(handler)
            logging.getLogger(package).setLevel(logging.NOTSET)
