"""Groups the tables of a user's files into histories, and guesses the site's time zone from their times."""

import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes
from pipelines.ingest.readings.reader import NoRowsError, Reader
from pipelines.ingest.tables.columns import value_columns
from pipelines.ingest.tables.formats import first_rows
from pipelines.ingest.tables.table import BLOCK, Table
from pipelines.ingest.text.cells import fold
from pipelines.ingest.text.numbers import read_numbers
from pipelines.ingest.text.stamps import DAY, HOUR, NONE
from pipelines.ingest.times import zones
from pipelines.ingest.times.dates import AmbiguousDateError
from pipelines.ingest.times.row_times import Times, read_times
from pipelines.site.series import SeriesSpec

_ZONES = (
    "UTC Europe/Berlin Europe/London Europe/Helsinki America/New_York America/Chicago America/Denver "
    "America/Los_Angeles Australia/Sydney Australia/Adelaide Pacific/Auckland Asia/Tehran Asia/Kolkata "
    "Asia/Dubai Europe/Istanbul Asia/Shanghai Asia/Tokyo America/Sao_Paulo Africa/Johannesburg"
)
_MONTH_FIRST = re.compile(
    "US/|Pacific/Honolulu|Asia/Manila|America/(?!Argentina|Sao_|Santiago|Bogota|Lima|Mexico)"
)


@dataclass(eq=False)
class Source:
    """Tables with the same columns that are parts of one history, the largest first."""

    files: list[str]
    parts: list[tuple[Table, Times]]
    day_first: bool | None  # set only where it is a guess
    sheet: str | None = None  # set only where the columns do not tell it from others in its file
    clock: dict[str, tuple[Any, str]] = field(default_factory=dict)  # guesses that all its series share

    @property
    def table(self) -> Table:
        """The largest table."""
        return self.parts[0][0]

    @property
    def times(self) -> Times:
        """The times of the largest table."""
        return self.parts[0][1]

    @property
    def name(self) -> str:
        """The first file, without its folder."""
        return PurePosixPath(self.files[0]).name

    def is_like(self, other: "Source") -> bool:
        """Return True if both come from one device or portal: from the same files, or with one header."""
        return self.files == other.files or _heading(self.table) == _heading(other.table)

    @property
    def stem(self) -> str:
        """The name of the file, or of its sheet or member, without the extension."""
        return PurePosixPath(self.table.name.partition(self.name)[2] if self.sheet else self.name).stem

    @property
    def place(self) -> str:
        """The file's name, with the sheet if that is needed."""
        return f"{self.name}/{self.sheet}" if self.sheet else self.name


@dataclass(frozen=True)
class Unread:
    """A file with no usable table: its largest table or its first rows, and the reason."""

    table: Table
    reason: str


def open_sources(reader: Reader, files: list[str]) -> tuple[list[Source], list[Unread]]:
    """Return the histories in the files, and the files that have no usable table."""
    groups: dict[tuple[str, ...], list[Source]] = {}
    unread = []
    for file in files:
        try:
            tables = sorted(reader.files(SeriesSpec(file=file), Notes())[0], key=lambda t: -len(t.lines))
        except NoRowsError as error:
            unread.append(Unread(first_rows(Path(file), Path(file).name), str(error)))
            continue
        errors, usable = [], 0
        for table in tables:
            # Beside a table of readings, one of a row or two holds facts about the meter.
            if usable and len(table.lines) <= min(2, len(tables[0].lines) - 1):
                break
            try:
                _join(groups.setdefault(_heading(table), []), _source(file, table, reader.timezone))
                usable += 1
            except InputError as error:
                errors.append(str(error))
        if not usable:
            unread.append(Unread(tables[0], errors[0]))
    return [source for group in groups.values() for source in group], unread


def _heading(table: Table) -> tuple[str, ...]:
    return tuple(fold(column.name) for column in table.columns if column.name != BLOCK)


def _source(file: str, table: Table, zone: str) -> Source:
    if table.problem:
        raise InputError(table.problem)
    try:
        source = Source([file], [(table, read_times(table, SeriesSpec(), zone, None))], None)
    except AmbiguousDateError:
        both = {first: read_times(table, SeriesSpec(), zone, first) for first in (True, False)}
        day_first = _likely_order(table, both, zone)
        source = Source([file], [(table, both[day_first])], day_first)
    if (source.times.moment.wall == NONE).mean() > 0.5:
        raise InputError(f"{table.name}: most of its times do not exist. Export them as 2024-03-31 14:00.")
    return source


def _likely_order(table: Table, both: dict[bool, Times], zone: str) -> bool:
    """Guess `day_first` for ambiguous dates: by which order is more regular, or else by the time zone."""
    days = {first: np.unique(times.moment.wall // DAY) for first, times in both.items()}
    if len(days[True]) > 12:  # the first days of January in several years are rather months
        return min(days, key=lambda first: np.diff(days[first]).max())
    if np.ptp(days[True]) != np.ptp(days[False]):
        close = min(days, key=lambda first: np.ptp(days[first]))
        dates = days[not close].astype("datetime64[D]")
        may_be_months = not both[close].moment.has_clock and (dates == dates.astype("datetime64[M]")).all()
        if not may_be_months or len(dates) == 12 or zone == "UTC":
            return close != bool(may_be_months and len(dates) == 12)
    if zone == "UTC":
        return not any(re.search(r"(?i)\d ?[ap]m", column.cells[0]) for column in table.columns)
    return not _MONTH_FIRST.match(zone)


def _join(group: list[Source], new: Source) -> None:
    """Add a table to the history that it continues, or start a new one.

    Tables with the same columns stay apart if their values disagree, or if only one of them is daily.
    """
    for source in group:
        if _is_daily(source.times) == _is_daily(new.times) and not any(
            _disagree(part, new.parts[0]) for part in source.parts
        ):
            source.files = list(dict.fromkeys(source.files + new.files))
            source.parts = sorted(source.parts + new.parts, key=lambda part: -len(part[0].lines))
            if new.day_first is None:
                source.day_first = None
            return
    for source in (source for source in group if source.files == new.files):
        for each in (source, new):
            each.sheet = each.table.name.partition(f"{each.name}/")[2] or None
    group.append(new)


def _is_daily(times: Times) -> bool:
    wall = np.unique(times.moment.wall[:2000])
    return len(wall) > 2 and bool(np.median(np.diff(wall)) >= DAY - HOUR)


def _disagree(one: tuple[Table, Times], other: tuple[Table, Times]) -> bool:
    """Return True if two tables cover mostly the same times, with mostly different values."""
    walls = [times.moment.wall for _, times in (one, other)]
    if walls[0].max() < walls[1].min() or walls[1].max() < walls[0].min():
        return False
    shared, *rows = np.intersect1d(walls[0], walls[1], return_indices=True)
    if len(shared) <= min(len(np.unique(wall)) for wall in walls) / 2:
        return False
    for column in value_columns(one[0], one[1].columns):
        at = one[0].columns.index(column)
        values = [
            read_numbers(table.columns[at].cells.take(own[:5000]))[0]
            for (table, _), own in zip((one, other), rows, strict=True)
            if at < len(table.columns)
        ]
        differ = np.abs(values[0] - values[-1]) > 0.02 * np.abs(values[0])
        if differ.sum() > ((values[0] != 0) | (values[-1] != 0)).sum() / 2:
            return True
    return False


def _zone_faults(source: Source, zone: str) -> int:
    """Count a file's times that conflict with a zone's offsets and clock changes."""
    moment = source.times.moment
    rows = np.flatnonzero(moment.wall != NONE)
    if moment.offset is not None and (moment.offset[rows] != NONE).all():
        rows = rows[:: len(rows) // 2000 + 1]
        wall, offset = moment.wall[rows], moment.offset[rows]
        return int((zones.to_wall(wall - offset, ZoneInfo(zone)) != wall).sum()) if offset.any() else 0
    if source.times.states_zone or not moment.has_clock or moment.period:
        return 0
    wall, counts = np.unique(moment.wall[rows], return_counts=True)
    early, late = zones.instants(wall, ZoneInfo(zone))
    is_repeated = counts > np.median(counts)
    at_odds = (early == NONE) | (is_repeated != (early != late))
    steps = np.diff(early[early != NONE])
    return int(at_odds.sum() + (steps == np.median(steps) + HOUR).sum() if len(steps) else 0)


def guess_zone(sources: list[Source], preferred: str) -> str:
    """Return the zone that a file names, or else the one that best fits their offsets and clock changes."""
    stated = [str(source.times.zone) for source in sources if source.times.states_zone]
    stated += [source.table.facts.get("timezone", "") for source in sources]
    named = [zone for zone in stated if "/" in zone and zones.parse_zone(zone)]
    offsets = [f"Etc/GMT{hours:+}" for hours in range(-14, 13)]
    if preferred == "UTC":  # a computer with no zone of its own says less than a file with a fixed offset
        fixed = (re.fullmatch(r"UTC([+-]\d\d):00", zone) for zone in stated)
        named += [f"Etc/GMT{-int(match[1]):+}" for match in fixed if match and -12 <= int(match[1]) <= 14]
    candidates = [*named, preferred, *_ZONES.split(), *offsets]
    best, fewest = preferred, None
    for zone in dict.fromkeys(candidates):
        # A file that fits UTC can be given that zone by itself, so it has half a say.
        faults = sum(min(_zone_faults(s, zone), np.inf if _zone_faults(s, "UTC") else 0.5) for s in sources)
        if fewest is None or faults < fewest:
            best, fewest = zone, faults
        if not faults:
            break
    return best
