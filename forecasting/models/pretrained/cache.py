"""Keeps the pretrained model's forecasts, each under a digest of all that it was made from.

Every forecast replays the last weeks, so without this a night would make them all again. Nothing depends on
the file: one that is missing, damaged or read-only costs time and no more.
"""

import logging
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from forecasting.quantiles import LEVELS

log = logging.getLogger(__name__)

FILE = "forecasts-1.sqlite"
_MOST_KEPT = 10_000  # three days of quarter-hours take 13 kB


def cache_folder() -> Path:
    """Return the folder that MORROW_CACHE names, or else `morrow` in the user's cache folder."""
    named = os.environ.get("MORROW_CACHE")
    return Path(named or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "morrow")  # noqa: PTH111


class ForecastCache:
    """Quantiles by key, in memory and in a file that processes may share. The oldest are dropped."""

    def __init__(self) -> None:
        self._held: dict[str, np.ndarray] = {}

    def get(self, keys: list[str]) -> dict[str, np.ndarray]:
        """Return the cached quantiles of those keys that have any."""
        cached = {key: self._held[key] for key in keys if key in self._held}
        if missing := [key for key in keys if key not in cached]:
            with suppress(sqlite3.Error, OSError, zlib.error), _opened() as file:
                for key in missing:
                    for (blob,) in file.execute("SELECT quantiles FROM forecasts WHERE key = ?", (key,)):
                        cached[key] = np.frombuffer(zlib.decompress(blob), "<f4").reshape(-1, len(LEVELS))
        self._hold(cached)
        return cached

    def put(self, made: dict[str, np.ndarray]) -> None:
        """Add these quantiles to the cache."""
        self._hold(made)
        # Compressed for the checksum that comes with it.
        rows = [(key, zlib.compress(quantiles.astype("<f4").tobytes())) for key, quantiles in made.items()]
        with suppress(sqlite3.Error, OSError), _opened() as file:
            file.executemany("INSERT OR REPLACE INTO forecasts VALUES (?, ?)", rows)
            file.execute(
                "DELETE FROM forecasts WHERE rowid <= (SELECT max(rowid) FROM forecasts) - ?", (_MOST_KEPT,)
            )

    def _hold(self, forecasts: dict[str, np.ndarray]) -> None:
        self._held |= forecasts
        for key in list(self._held)[: -_MOST_KEPT // 4]:
            del self._held[key]


@contextmanager
def _opened() -> Iterator[sqlite3.Connection]:
    path = cache_folder() / FILE
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=2)) as file, file:
            file.execute("CREATE TABLE IF NOT EXISTS forecasts (key TEXT PRIMARY KEY, quantiles BLOB)")
            yield file
    except (sqlite3.Error, OSError) as error:
        log.info("Forecasts cannot be kept in %s: %s", path, error)
        if type(error) is sqlite3.DatabaseError:  # damaged, and not merely locked or read-only
            path.unlink(missing_ok=True)
        raise
