"""Reads one series from its files: the stages in their order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pipelines.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.align import disagreement, join
from pipelines.ingest.columns import as_long, find_column, matching, unmatched, value_columns
from pipelines.ingest.dates import OpenOrderError
from pipelines.ingest.formats import open_tables
from pipelines.ingest.intervals import Intervals, spans
from pipelines.ingest.measure import MEASURE_OF_KIND
from pipelines.ingest.points import Points, last_of_each, read_points
from pipelines.ingest.registers import differences
from pipelines.ingest.remarks import Remarks, listed, quoted
from pipelines.ingest.stamps import DAY, HOUR
from pipelines.ingest.table import Column, Table
from pipelines.ingest.times import Times, read_times
from pipelines.ingest.units import RATE_OF, Unit
from pipelines.ingest.unpack import find_files
from pipelines.ingest.zones import shown
from pipelines.site.series import SeriesSpec, as_list

Channels = dict[tuple[int, int], Points]


@dataclass(frozen=True)
class Readings:
    """A series as its files give it: the sum of its `parts`, in the standard unit of its `measure`."""

    parts: list[Intervals]
    measure: str | None
    unit: Unit | None  # as the file has it
    unit_origin: str
    files: list[str]
    columns: list[str]
    timing: str
    is_held: bool
    remarks: Remarks


@dataclass
class Reader:
    """Reads the series of one site. A file is opened once, however many series share it."""

    folder: Path
    timezone: str
    step: timedelta
    expected: Sequence[str] = ()  # names that the site file looks for
    _opened: dict[tuple[Path, str | None, str | None], list[Table]] = field(default_factory=dict)

    def tables(self, spec: SeriesSpec) -> list[Table]:
        """Every table in a series' files."""
        tables = []
        for path in find_files(as_list(spec.file), self.folder):
            key = (path.resolve(), spec.encoding, spec.sheet)
            if key not in self._opened:
                name = (
                    path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
                ).as_posix()
                found = open_tables(path, name, spec.encoding, spec.sheet, self.expected)
                self._opened[key] = [as_long(table) or table for table in found]
            tables += self._opened[key]
        return tables

    def read(self, spec: SeriesSpec, kind: str = "other") -> Readings:
        """The readings of a series that is used as this kind."""
        remarks = Remarks()
        tables = _holding(self.tables(spec), spec, remarks)
        _check_where(tables, spec, remarks)
        read: list[tuple[Times, Channels]] = []
        names: list[str] = []
        for table, times in zip(tables, self._times(tables, spec), strict=True):
            remarks.include(table.remarks)
            remarks.include(times.moment.remarks)
            columns = _columns(table, times, spec)
            names += [column.name for column in columns]
            if channels := read_points(table, times, columns, spec, kind, remarks):
                read.append((times, channels))
        files = list(dict.fromkeys(table.name for table in tables))
        points = [p for _, channels in read for p in channels.values() if np.isfinite(p.value).any()]
        if not points:
            raise InputError(f"{files[0]}: {listed(dict.fromkeys(names))} holds no readings. Check column.")
        zone = ZoneInfo(self.timezone)
        _require_span(points, zone)
        unit, times = _common_unit(points, remarks), read[0][0]
        measure = unit.measure if unit else MEASURE_OF_KIND.get(kind)
        is_register = _is_register(spec, kind, times, points, remarks)
        if is_register or times.is_held or kind == "level":
            parts = _from_instants(read, is_register, zone, remarks)
        else:
            step = int(self.step.total_seconds())
            parts = [join([_from_rows(*each, step) for each in read], zone, remarks)]
        parts = [part.take(np.flatnonzero(np.isfinite(part.value))) for part in parts]
        if not all(map(len, parts)):
            raise InputError(
                f"{files[0]}: too few readings; a register needs two, and a sum needs every part."
            )
        if measure and kind != "level" and (is_register or not times.is_held):
            measure = RATE_OF.get(measure, measure)
        stamp = "running total" if is_register else "held until the next" if times.is_held else None
        timing = f"{times.zone_origin}; {stamp or ('stamped at the end' if times.is_end else 'stamped at the start')}"
        names = list(dict.fromkeys(names))
        return Readings(
            parts,
            measure,
            unit,
            points[0].unit_origin,
            files,
            names,
            timing,
            times.is_held and not is_register,
            remarks,
        )

    def _times(self, tables: list[Table], spec: SeriesSpec) -> list[Times]:
        """The times of each table. Where one leaves day and month open, the others may settle it."""
        shown_orders = set()
        for table in tables:
            if table.problem:
                raise InputError(table.problem)
        found: dict[Table, Times] = {}
        for table in tables:
            try:
                found[table] = read_times(table, spec, self.timezone, spec.day_first)
                shown_orders.add(found[table].moment.day_first)
            except OpenOrderError:
                continue
        shown_orders.discard(None)
        order = shown_orders.pop() if len(shown_orders) == 1 else None
        return [found.get(table) or read_times(table, spec, self.timezone, order) for table in tables]


def _holding(tables: list[Table], spec: SeriesSpec, remarks: Remarks) -> list[Table]:
    """The tables that hold the series. A file's other tables are summaries, or facts about the meter."""
    names = [*as_list(spec.column), *spec.where]
    largest = max(tables, key=lambda table: len(table.lines))
    fitting = [table for table in tables if all(matching(table, name) for name in names)]
    if not fitting:
        return [largest]  # which will say what it lacks
    main = max(fitting, key=lambda table: len(table.lines))
    by_file: dict[str, list[Table]] = {}
    for table in fitting:
        by_file.setdefault(table.name, []).append(table)
    chosen = []
    for own in by_file.values():
        most = max(own, key=lambda table: len(table.lines))
        if (
            not names
            and len({table.columns[-1].name for table in own if len(table.lines) == len(most.lines)}) > 1
        ):
            raise InputError(
                f"{most.name} holds several series. Set column to one of: {listed(t.columns[-1].name for t in own)}."
            )
        chosen += [t for t in own if _names(t) == _names(most) or (names and len(t.lines) > 1)]
    for name in dict.fromkeys(table.name for table in tables if table.name not in by_file):
        if any(len(table.lines) > 1 for table in tables if table.name == name):
            remarks.warn(f"{name} was left out: unlike {main.name}, it lacks {listed(names)}.")
    return chosen


def _names(table: Table) -> set[str]:
    return {column.name for column in table.columns}


def _check_where(tables: list[Table], spec: SeriesSpec, remarks: Remarks) -> None:
    for name, values in spec.where.items():
        absent, held = unmatched(tables, name, as_list(values))
        message = (
            f"{tables[0].name}: no row has {listed(absent)} in {quoted(name)}. It holds {listed(held, 30)}."
        )
        if len(absent) == len(as_list(values)):
            raise InputError(f"{message} Correct where.")
        if absent:
            remarks.warn(message)


def _columns(table: Table, times: Times, spec: SeriesSpec) -> list[Column]:
    if spec.column:
        columns = [find_column(table, name) for name in as_list(spec.column)]
        if len(set(columns)) < len(columns):
            raise InputError(f"{table.name}: column names one column twice. List each once.")
        return columns
    columns = table.columns[-1:] if table.by_day else value_columns(table, times.columns)
    columns = [
        column for column in columns if not any(column in matching(table, name) for name in spec.where)
    ]
    if len(columns) != 1:
        raise InputError(
            f"{table.name} has {len(columns) or 'no'} columns of numbers. Set column to one of: "
            f"{listed(column.name for column in columns or table.columns)}."
        )
    return columns


def _require_span(points: list[Points], zone: tzinfo) -> None:
    first, last = min(points, key=lambda p: p.time[0]), max(points, key=lambda p: p.time[-1])
    if last.time[-1] - first.time[0] > limits.SPAN_YEARS * 366 * DAY:
        raise InputError(
            f"{first.source} starts at {shown(first.time[0], zone)} and {last.source} ends at "
            f"{shown(last.time[-1], zone)}: a span past the limit of {limits.SPAN_YEARS} years. "
            "Look for a mistyped date, or export a shorter span."
        )


def _common_unit(points: list[Points], remarks: Remarks) -> Unit | None:
    by_measure = {RATE_OF.get(p.unit.measure, p.unit.measure) if p.unit else None: p for p in points}
    if len(by_measure) > 1:
        described = [
            f"{p.source} has {quoted(p.unit.text) if p.unit else 'no unit'}" for p in by_measure.values()
        ]
        raise InputError(
            f"The parts of the series do not match: {' and '.join(described)}. Set unit, or column."
        )
    if len({p.unit.currency for p in points if p.unit and p.unit.currency}) > 1:
        remarks.warn("The files state different currencies, and none is converted.")
    return points[0].unit


def _is_register(spec: SeriesSpec, kind: str, times: Times, points: list[Points], remarks: Remarks) -> bool:
    longest = max(points, key=lambda p: len(p.value))
    unit, values = longest.unit, longest.value[np.isfinite(longest.value)]
    is_amount = unit is not None and unit.measure in RATE_OF
    if spec.cumulative and unit and not is_amount and unit.measure != "other":
        raise InputError(
            f"{longest.source}: a running total cannot be in {quoted(unit.text)}. Set unit, such as kWh, "
            "or leave out cumulative."
        )
    if spec.cumulative is not None or kind == "level":
        return bool(spec.cumulative)
    if times.is_held and is_amount:
        remarks.note("A sensor's state in a unit of energy is read as a running total.")
        return True
    if (is_amount or unit is None) and looks_cumulative(values):
        remarks.warn(
            f"{longest.source}: the values only rise, like a meter's running total. If so, set cumulative: true."
        )
    return False


def looks_cumulative(values: np.ndarray) -> bool:
    """Whether readings rise as a register does."""
    steps = np.diff(values)
    if len(steps) < 2 or (steps > 0).mean() < 0.2 or (steps < 0).mean() > 0.01:
        return False
    return bool(len(steps) >= 24 or values[0] > 20 * steps.max())


def _from_rows(times: Times, channels: Channels, lone_step: int) -> tuple[str, Intervals]:
    """The sum of a table's channels, where each row stands for an interval."""
    every = list(channels.values())
    time = every[0].time if len(every) == 1 else np.unique(np.concatenate([points.time for points in every]))
    places = [slice(None) if len(every) == 1 else np.searchsorted(time, points.time) for points in every]
    stated = None if every[0].length is None else np.zeros(len(time), np.int64)
    for points, at in zip(every, places, strict=True):
        if stated is not None:
            stated[at] = points.length
    lone_step = times.moment.period or (lone_step if times.moment.has_clock or len(time) == 1 else DAY)
    start, end = spans(time, stated, times.is_end, times.zone, lone_step)
    total, present = np.zeros(len(time)), np.zeros(len(time), np.int16)
    for points, at in zip(every, places, strict=True):
        is_amount = points.unit is not None and points.unit.measure in RATE_OF
        total[at] += np.nan_to_num(points.value) * (HOUR / (end - start)[at] if is_amount else 1)
        present[at] += np.isfinite(points.value)
    # Day and night registers take turns, while two meters are both needed: fewer than is usual is a gap.
    tally = np.bincount(present, minlength=2)[1:]
    usual = len(tally) - np.argmax(tally[::-1])
    return every[0].source, Intervals(start, end, total, end).take(np.flatnonzero(present >= usual))


def _from_instants(
    read: list[tuple[Times, Channels]], is_register: bool, zone: tzinfo, remarks: Remarks
) -> list[Intervals]:
    """Each channel by itself, where a row tells the state at an instant: of a register, or of a sensor."""
    parts = []
    for key in dict.fromkeys(key for _, channels in read for key in channels):
        every = [channels[key] for _, channels in read if key in channels]
        # With both ends of an interval given, a register's reading is that at the end.
        time = np.concatenate(
            [p.time + (p.length if is_register and p.length is not None else 0) for p in every]
        )
        value = np.concatenate([points.value for points in every])
        source = np.repeat(np.arange(len(every)), [len(points.time) for points in every])
        kept, overruled = last_of_each(time, value)
        if len(overruled):
            winner = kept[np.searchsorted(time[kept], time[overruled[0]])]
            names = (every[source[row]].source for row in (overruled[0], winner))
            remarks.warn(disagreement(*names, time[overruled], zone))
        time, value = time[kept], value[kept]
        if is_register:
            parts.append(differences(time, value, zone, remarks))
        else:
            parts.append(Intervals(time, np.r_[time[1:], time[-1] + 1], value, time))
    return parts
