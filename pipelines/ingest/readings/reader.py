"""Opens a series' files, and chooses the tables and columns that hold it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes, listed, quoted
from pipelines.ingest.tables.budget import Budget
from pipelines.ingest.tables.columns import (
    NO_FIT,
    as_long,
    find_column,
    has_hours,
    matching,
    side_by_side,
    unmatched,
    value_columns,
    without_unit,
)
from pipelines.ingest.tables.formats import open_tables
from pipelines.ingest.tables.grid import CLOCK, DATE, NUMBER, TEXT
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.tables.unpack import find_files
from pipelines.ingest.text.cells import fold, words
from pipelines.ingest.times.dates import AmbiguousDateError
from pipelines.ingest.times.row_times import Times, read_times
from pipelines.site.series import SeriesSpec, as_list


class NoRowsError(InputError):
    """A file has no row with a time and a number."""


@dataclass
class Reader:
    """Opens and caches a site's files, so that each is parsed once however many series use it."""

    folder: Path
    timezone: str
    step: timedelta
    expected: Sequence[str] = ()  # names that the site file looks for
    opened: dict[tuple[Path, str | None, str | None], list[Table]] = field(default_factory=dict)

    def files(self, spec: SeriesSpec, notes: Notes) -> list[list[Table]]:
        """Return the tables of each of a series' files, leaving out files that have none."""
        tables_by_file = {}
        for path in find_files(as_list(spec.file), self.folder):
            tables_by_file[self._name(path)] = self._open(path, spec)
        for name in (name for name, tables in tables_by_file.items() if not tables):
            if not any(tables_by_file.values()):
                raise NoRowsError(
                    f"{name} holds no rows with a time and a number. Export it again; times need a date with "
                    "its year, such as 2024-03-31 14:00 or 31.03.2024 14:00."
                )
            notes.warn(f"{name} holds no rows with a time and a number, and was left out.")
        return [tables for tables in tables_by_file.values() if tables]

    def _name(self, path: Path) -> str:
        return (path.relative_to(self.folder) if path.is_relative_to(self.folder) else path).as_posix()

    def _open(self, path: Path, spec: SeriesSpec) -> list[Table]:
        key = (path.resolve(), spec.encoding, spec.sheet)
        if key not in self.opened:
            tables = open_tables(path, self._name(path), spec.encoding, spec.sheet, self.expected)
            budget = Budget(path.stat().st_size)
            self.opened[key] = [as_long(t, budget) or t for table in tables for t in side_by_side(table)]
        return self.opened[key]

    def resolved(self, spec: SeriesSpec) -> SeriesSpec:
        """If `column` names a sensor among the rows of a long table, return `spec` with that as a `where`."""
        tables, names = self.files(spec, Notes())[0], as_list(spec.column)
        if not names or any(_names_present(table, names) for table in tables):
            return spec
        for column in (column for table in tables for column in table.columns if column.kind == TEXT):
            if set(map(fold, names)) <= set(map(fold, column.cells.distinct[0][:1000])):
                return spec.model_copy(update={"column": None, "where": spec.where | {column.name: names}})
        return spec

    def across_files(self, spec: SeriesSpec) -> list[SeriesSpec]:
        """If no table has all the listed columns, split `spec` into one for each column and its files."""
        names = as_list(spec.column)
        if len(names) < 2:
            return [spec]
        paths = find_files(as_list(spec.file), self.folder)
        has = {
            path: [set(_names_present(table, names)) for table in self._open(path, spec)] for path in paths
        }
        if any(set(names) in present for present in has.values()):
            return [spec]
        files = {
            n: [str(p.absolute()) for p in paths if any(n in present for present in has[p])] for n in names
        }
        if not all(files.values()):
            return [spec]  # which will say what is missing
        return [spec.model_copy(update={"column": name, "file": files[name]}) for name in names]

    def sources(self, spec: SeriesSpec, notes: Notes) -> list[tuple[Table, Times, list[Column]]]:
        """Return each table that holds the series, with its times and the columns to sum."""
        tables = [
            table for file in self.files(spec, notes) for table in _tables_with_series(file, spec, notes)
        ]
        for table in tables:
            if table.problem:
                raise InputError(table.problem)
            for name in as_list(spec.column):  # a wrong name is told before any doubt about the times
                find_column(table, name)
        _check_where(tables, spec, notes)
        timed = zip(tables, self._times(tables, spec), strict=True)
        return [(table, times, _columns(table, times, spec)) for table, times in timed]

    def _times(self, tables: list[Table], spec: SeriesSpec) -> list[Times]:
        """Return each table's times. Ambiguous dates take the order of day and month of the other tables."""
        times_by_table: dict[Table, Times] = {}
        for table in tables:
            with suppress(AmbiguousDateError):
                times_by_table[table] = read_times(table, spec, self.timezone, spec.day_first)
        orders = {times.moment.day_first for times in times_by_table.values()} - {None}
        order = orders.pop() if len(orders) == 1 else None
        return [
            times_by_table.get(table) or read_times(table, spec, self.timezone, order) for table in tables
        ]


def _names_present(table: Table, names: list[str]) -> list[str]:
    """Return the `names` that match a column of the table."""
    return [name for name in names if matching(table, name)[0]]


def _tables_with_series(tables: list[Table], spec: SeriesSpec, notes: Notes) -> list[Table]:
    """Return those of a file's tables that hold the series. The others are summaries or metadata."""
    names = [*as_list(spec.column), *spec.where]
    looseness = {table: max((matching(table, name)[1] for name in names), default=0) for table in tables}
    fitting = [table for table in tables if looseness[table] == min(looseness.values())]
    main = max(fitting, key=lambda table: len(table.lines))
    if len(tables) == 1 or looseness[main] == NO_FIT:
        return [main]  # which will say what it lacks
    peers = [table for table in fitting if _time_resolution(table) == _time_resolution(main)]
    chosen = [table for table in peers if _is_alike(table, main)]
    rivals = [t for t in peers if t not in chosen and len(t.lines) > max(1, len(main.lines) / 10)]
    if rivals and looseness[main] == 0 and spec.column:
        chosen = [table for table in peers if table in chosen or table in rivals]
    elif any(column.kind == NUMBER for table in rivals for column in table.columns):
        held = (table.columns[-1].name for table in (main, *rivals))
        raise InputError(f"{main.name} holds several series. Set column to one of: {listed(held)}.")
    for table in tables:
        is_beside = table.name == main.name and table.preamble is main.preamble
        if table not in chosen and len(table.lines) > 2 and not is_beside:
            # Rows that go on in the same form, under a damaged or renamed header, are a loss.
            is_peer = _time_resolution(table) == _time_resolution(main) and len(table.columns) == len(
                main.columns
            )
            tell = notes.warn if is_peer and any(_time_resolution(table)) else notes.note
            tell(f"{table.place(0)}: a table of {len(table.lines):,} rows with other columns was left out.")
    return chosen


def _time_resolution(table: Table) -> list[bool]:
    """Return whether each time column has hours, which tells interval readings from daily or monthly sums."""
    return sorted(has_hours(c) or len(table.lines) == 1 for c in table.columns if c.kind in (DATE, CLOCK))


def _is_alike(table: Table, main: Table) -> bool:
    """Return True if two tables have the same column names, or those of one are among the other's."""
    own, mains = ({" ".join(words(without_unit(c.name))) for c in each.columns} for each in (table, main))
    return own == mains or (len(table.lines) > 1 and (own < mains or mains < own))


def _check_where(tables: list[Table], spec: SeriesSpec, notes: Notes) -> None:
    """Refuse a `where` that selects no row, and warn of each of its values that selects none."""
    for name, values in spec.where.items():
        absent, held = unmatched(tables, name, as_list(values))
        message = (
            f"{tables[0].name}: no row has {listed(absent)} in {quoted(name)}. It holds {listed(held, 30)}."
        )
        if len(absent) == len(as_list(values)):
            raise InputError(f"{message} Correct where.")
        if absent:
            notes.warn(message)


def _columns(table: Table, times: Times, spec: SeriesSpec) -> list[Column]:
    """Return the columns to sum: those that `column` names, or else the only numeric one."""
    if spec.column:
        columns = [find_column(table, name) for name in as_list(spec.column)]
        if len(set(columns)) < len(columns):
            raise InputError(f"{table.name}: column names one column twice. List each once.")
        return columns
    columns = table.columns[-1:] if table.by_day else value_columns(table, times.columns)
    columns = [
        column for column in columns if not any(column in matching(table, name)[0] for name in spec.where)
    ]
    if len(columns) != 1:
        raise InputError(
            f"{table.name} has {len(columns) or 'no'} columns of numbers. Set column to one of: "
            f"{listed(column.name for column in columns or table.columns)}."
        )
    return columns
