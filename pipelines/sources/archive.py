"""The archive of one source: every value that it has given, with the time at which that became known.

A source's folder holds `source.json` and a file for each UTC month: `HEADER`, then records of `ROW`.
"""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from pipelines.common.errors import InputError
from pipelines.common.files import publish
from pipelines.common.state import State
from pipelines.ingest.text.stamps import DAY
from pipelines.ingest.text.units import parse_unit
from pipelines.site import Site
from pipelines.site.sources import ForecastSource, SensorSource, SourceSpec
from pipelines.sources.errors import RefusedError, SourceError

HEADER = b"morrow source 1\n"
# Times are Unix seconds. A row that ends at its start is a reading at an instant.
ROW = np.dtype([("start", "<i8"), ("end", "<i8"), ("known", "<i8"), ("value", "<f8")])
LATEST = 7_258_118_400  # the year 2200
LONGEST_ROW = 2 * DAY
_RECORD_FILE = "source.json"
_MONTH_FILES = "????-??.rows"


def rows_of(start: Any, end: Any, known: Any, value: Any) -> np.ndarray:
    """Build rows from their columns, leaving out those with no value or with impossible times."""
    start, end, known, value = np.broadcast_arrays(
        *(np.array(c, float, ndmin=1) for c in (start, end, known, value))
    )
    is_sound = (
        np.isfinite(value) & (start > 0) & (start <= end) & (end < LATEST) & (end - start <= LONGEST_ROW)
    )
    rows = np.empty(int(is_sound.sum()), ROW)
    for name, column in zip(("start", "end", "known", "value"), (start, end, known, value), strict=True):
        rows[name] = column[is_sound]
    return rows


class Record(BaseModel):
    """The content of `source.json`: an archive's unit and its history of requests. Times are Unix seconds."""

    format: Literal[1] = 1
    source: dict[str, Any] = {}
    unit: str | None = None  # of every row, if the service has stated one
    terms: str | None = None  # as the service last stated them
    asked: list[tuple[int, int]] = []  # spans of the past that need not be asked for again
    succeeded: int | None = None
    retry_at: int | None = None  # when a rate limit lifts


@dataclass(frozen=True)
class Archive:
    """The folder of one source. Several processes may read and write it at once."""

    folder: Path
    source: SourceSpec

    @classmethod
    def of(cls, site: Site, state: State, source: SourceSpec) -> "Archive":
        """Locate a source's archive. Series of the same quantity share one, and weather is kept by place."""
        identity = source.identity() | ({"place": site.place} if isinstance(source, ForecastSource) else {})
        digest = sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:12]
        stem = re.sub(r"[^a-z0-9]+", "_", "_".join(map(str, source.identity().values())).lower())[:60]
        return cls(state.folder / "sources" / f"{stem}-{digest}", source)

    def _damaged(self, path: Path) -> InputError:
        return InputError(
            f"{path} is damaged, or from a newer Morrow. Move the folder {self.folder.name} aside, and run "
            "`morrow fetch` again."
        )

    def record(self) -> Record:
        """Read `source.json`, or return an empty record if there is none."""
        path = self.folder / _RECORD_FILE
        try:
            return Record.model_validate_json(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return Record(source=self.source.identity())
        except ValueError:
            raise self._damaged(path) from None

    def _read_month(self, path: Path) -> np.ndarray:
        """Read the rows of one month's file."""
        content = path.read_bytes() if path.exists() else HEADER
        if not content.startswith(HEADER):
            raise self._damaged(path)
        # An append that was cut short leaves part of a record, and a power cut may leave records of zeros.
        rows = np.frombuffer(content, ROW, (len(content) - len(HEADER)) // ROW.itemsize, len(HEADER))
        return rows_of(rows["start"], rows["end"], rows["known"], rows["value"])

    def read(self, since: int = 0) -> np.ndarray:
        """Return the rows that end at or after `since`. Within a month they are in the order stored."""
        first = str(np.datetime64(max(since - LONGEST_ROW, 0), "s").astype("datetime64[M]"))
        paths = [path for path in sorted(self.folder.glob(_MONTH_FILES)) if path.stem >= first]
        rows = np.concatenate([np.empty(0, ROW), *map(self._read_month, paths)])
        return rows[rows["end"] >= since]

    @contextmanager
    def _locked(self) -> Iterator[None]:
        from filelock import FileLock  # slow to import, and only writers need it

        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / ".lock", timeout=60):
            yield

    def update(self, **changes: Any) -> None:
        """Change fields of `source.json`."""
        with self._locked():
            self._write_record(self.record().model_copy(update=changes))

    def _write_record(self, record: Record) -> None:
        publish(self.folder, {_RECORD_FILE: record.model_dump_json(indent=2) + "\n"})

    def _in_own_unit(self, rows: np.ndarray, unit: str | None) -> np.ndarray:
        """Convert rows to the archive's unit, which is the first one that the service stated."""
        record = self.record()
        if (unit and record.unit is None) or not (self.folder / _RECORD_FILE).exists():
            self._write_record(record.model_copy(update={"unit": unit}))
        if unit is None or record.unit in (None, unit):
            return rows
        new, own = parse_unit(unit), parse_unit(record.unit)
        if own and not new and not isinstance(self.source, SensorSource):
            raise SourceError(f"Its reply is in the unknown unit {unit!r}, and was not stored.")
        if not new or not own or (new.measure, new.currency) != (own.measure, own.currency):
            raise RefusedError(
                f"Its unit has changed from {record.unit} to {unit}. Move {self.folder} aside."
            )
        rows = rows.copy()
        rows["value"] = (rows["value"] * new.factor + new.shift - own.shift) / own.factor
        return rows

    def _by_month(self, rows: np.ndarray) -> Iterator[tuple[Path, np.ndarray]]:
        months = rows["start"].astype("datetime64[s]").astype("datetime64[M]")
        for month in np.unique(months):
            yield self.folder / f"{month}.rows", rows[months == month]

    def merge(self, rows: np.ndarray, unit: str | None, now: int) -> int:
        """Store the rows that are new or changed, and return their number. Each month is written atomically.

        Nothing is overwritten. A forecast's rows carry their own issue times. For any other source, a changed
        value is a correction, which is known from `now`.
        """
        count, corrected = 0, None if isinstance(self.source, ForecastSource) else now
        if not len(rows):
            return 0
        with self._locked():
            for path, given in self._by_month(self._in_own_unit(rows, unit)):
                stored = self._read_month(path)
                if len(new := _new_or_changed(stored, given, corrected)):
                    publish(self.folder, {path.name: HEADER + stored.tobytes() + new.tobytes()})
                    count += len(new)
        return count

    def set_aside(self, is_wrong: Callable[[np.ndarray], np.ndarray]) -> tuple[int, Path]:
        """Move the rows that `is_wrong` marks to a subfolder. Return their number and that folder.

        Their time is then a gap, and is requested again. An archive that is left empty forgets its unit.
        """
        aside, count = self.folder / "set-aside", 0
        if not is_wrong(self.read()).any():
            return count, aside
        with self._locked():
            self._write_record(self.record().model_copy(update={"asked": []}))
            for path in self.folder.glob(_MONTH_FILES):
                rows = self._read_month(path)
                if (marked := is_wrong(rows)).any():
                    removed = np.r_[self._read_month(aside / path.name), rows[marked]]
                    publish(aside, {path.name: HEADER + removed.tobytes()})
                    publish(self.folder, {path.name: HEADER + rows[~marked].tobytes()})
                    count += int(marked.sum())
            if not len(self.read()):
                self._write_record(self.record().model_copy(update={"unit": None}))
        return count, aside

    def append(self, rows: np.ndarray, unit: str | None) -> None:
        """Append live rows to their month's file, at a cost that does not grow with the archive."""
        with self._locked():
            for path, given in self._by_month(self._in_own_unit(rows, unit)):
                if not path.exists():
                    publish(self.folder, {path.name: HEADER})
                with path.open("r+b") as file:
                    torn = (file.seek(0, os.SEEK_END) - len(HEADER)) % ROW.itemsize
                    file.seek(-torn, os.SEEK_END)
                    file.write(given.tobytes())


def _new_or_changed(stored: np.ndarray, given: np.ndarray, corrected: int | None) -> np.ndarray:
    """Return the `given` rows that differ from the value already stored for their interval and issue time.

    If `corrected` is a time, a changed value counts as known from then.
    """
    issues: dict[tuple[int, int], list[tuple[int, float]]] = {}
    for start, end, known, value in stored[np.isin(stored["start"], given["start"])].tolist():
        issues.setdefault((start, end), []).append((known, value))
    new = []
    # If a reply gives an interval twice, the later value is used.
    for (start, end, known), value in {row[:3]: row[3] for row in given.tolist()}.items():
        earlier = issues.setdefault((start, end), [])
        if corrected is not None and earlier:
            known = max(corrected, *(time for time, _ in earlier))
        current = max(
            (issue for issue in reversed(earlier) if issue[0] <= known), key=_issue_time, default=None
        )
        if current is None or abs(current[1] - value) > 1e-9 * abs(value):
            new.append((start, end, known, value))
            earlier.append((known, value))
    return np.array(new, ROW)


def _issue_time(issue: tuple[int, float]) -> int:
    return issue[0]
