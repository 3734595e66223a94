"""Selects columns by name and rows by `where`, and reshapes wide tables to one reading a row."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.notes import listed, quoted
from pipelines.ingest.tables.budget import Budget
from pipelines.ingest.tables.grid import BLANK, CLOCK, DATE, NUMBER, kind_of
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.cells import Cells, fold, plain, shape_of, words
from pipelines.ingest.text.stamps import read_stamps
from pipelines.ingest.text.units import parse_unit, unit_in
from pipelines.site.series import as_list

NO_FIT = 9
_CLOCK = r"\d\d?(?::\d\d(?::\d\d)?(?: ?[AaPp][Mm])?| ?[AaPp][Mm]\b)"
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


def without_unit(name: str) -> str:
    """Remove a unit in brackets from a name."""
    return re.sub(r"\s*[\[(][^\[\]()]*[\])]", lambda m: "" if parse_unit(m[0]) else m[0], name)


def matching(table: Table, name: str) -> tuple[list[Column], int]:
    """Return the columns that match a name best, and the rank of the match.

    The rank is 0 for the whole name, 1 to 3 for ever looser partial matches, 4 for a column's number, and
    `NO_FIT` for none.
    """
    folded, wanted = fold(name), f" {' '.join(words(name))} "

    def spelled(*texts: str) -> str:
        return f" {' '.join(words(' '.join(texts)))} " if wanted.strip() else ""

    tests: list[tuple[int, Callable[[Column], bool]]] = [
        (0, lambda c: c.name == name.strip()),
        (0, lambda c: fold(c.name) == folded),
        (0, lambda c: fold(without_unit(c.name)) == folded),
        (0, lambda c: wanted in (spelled(c.name), spelled(without_unit(c.name)))),
        (1, lambda c: wanted == spelled(re.split(r"[\[(]", c.name)[0])),
        (2, lambda c: wanted in spelled(c.name)),
        (3, lambda c: wanted in spelled(*c.above, c.name, *c.below)),
    ]
    number = re.fullmatch(r"(#?)([1-9]\d{0,3})", name.strip())
    if number and int(number[2]) <= len(table.columns):  # a name comes before a place, unless written #4
        at_place = (4 * (not number[1]), lambda c: c is table.columns[int(number[2]) - 1])
        tests.insert(1 if number[1] else len(tests), at_place)
    for looseness, fits in tests:
        if columns := [column for column in table.columns if fits(column)]:
            return columns, looseness
    return [], NO_FIT


def find_column(table: Table, name: str, key: str = "column") -> Column:
    """Return the one column that a name matches. An error names `key`, the site-file key that gave it."""
    columns, _ = matching(table, name)
    if key == "column" and len(columns) > 1:
        columns = [column for column in columns if column.kind in (NUMBER, BLANK)] or columns
    if not columns:
        names = listed(column.name for column in table.columns)
        raise InputError(f"{table.name} has no column {quoted(name)}. Set {key} to one of: {names}.")
    if any(not other.cells.text.equals(columns[0].cells.text) for other in columns[1:]):
        raise InputError(
            f"{table.name}: {quoted(name)} fits several columns: {listed(c.name for c in columns)}. "
            f'Give {key} the whole name, or its place, such as "#{table.columns.index(columns[-1]) + 1}".'
        )
    return columns[0]


def value_columns(table: Table, of_time: list[Column]) -> list[Column]:
    """Return the numeric columns that may hold readings: all but times and identifiers."""
    numeric = [column for column in table.columns if column.kind == NUMBER and column not in of_time]

    def is_label(column: Column) -> bool:
        """Return True for a meter's number, or for the row numbers that pandas writes."""
        named = column.words & {
            "id",
            "nr",
            "no",
            "number",
            "ean",
            "mpan",
            "mprn",
            "nmi",
            "prm",
            "serial",
            "index",
            "unnamed",
        }
        return bool(named and not unit_in(column.name)) or (
            column is table.columns[0] and column.name == "column 1"
        )

    return [column for column in numeric if not is_label(column)] or numeric


def select_rows(table: Table, where: dict[str, str | list[str]]) -> np.ndarray:
    """Number each row by the combination of `where` values that it holds, or -1 if it is not selected."""
    channels = np.zeros(len(table.lines), np.int64)
    for name, values in where.items():
        wanted = as_list(values)
        texts, codes = find_column(table, name, "where").cells.distinct
        places = {_label(value): at for at, value in enumerate(wanted)}
        value_indices = np.array([places.get(_label(text), -1) for text in texts], np.int64)[codes]
        channels = np.where((channels < 0) | (value_indices < 0), -1, channels * len(wanted) + value_indices)
    return channels


def _label(text: str) -> str:
    """Normalise a label for comparison, without the leading zeros that a spreadsheet may have dropped."""
    return re.sub(r"^0+(?=\d+$)", "", fold(text))


def unmatched(tables: list[Table], name: str, wanted: list[str]) -> tuple[list[str], list[str]]:
    """Return the `wanted` values that no row has in the column `name`, and the values that rows do have."""
    held = dict.fromkeys(
        text for table in tables for text in find_column(table, name, "where").cells.distinct[0]
    )
    labels = set(map(_label, held))
    return [value for value in wanted if _label(value) not in labels], list(held)


def _slot(name: str) -> str | None:
    """Return the time of day or the period number in a column's name, as in `00:30` or `HH 12`."""
    text = plain(without_unit(name))
    if kind_of(shape_of(text)) == CLOCK:
        return text
    if match := re.search(rf"{_CLOCK}(?: ?(?:-|to|bis) ?{_CLOCK})?", text):
        return match[0] if len(text) - len(match[0]) < 25 and not re.search(r"\d{4}", text) else None
    match = re.fullmatch(r"(?i)(?:[^\W\d]{1,12}[ .]?){0,2}(\d{1,3}[abx*]?)h?", text)
    return match[1] if match and not name.startswith("column ") else None


def as_long(table: Table, budget: Budget) -> Table | None:
    """Reshape a table with a row for each day and a column for each time, to one reading a row.

    Return None if the table is not of that form.
    """
    slots = {c: slot for c in table.columns if c.kind in (NUMBER, BLANK) and (slot := _slot(c.name))}
    clocks = {column: slot for column, slot in slots.items() if not re.fullmatch(r"\d+\D?", slot)}
    is_whole_day = any(abs(len(slots) - count) <= count / 12 for count in _PERIODS_A_DAY)
    slots = clocks if len(clocks) > 1 else slots if is_whole_day else {}
    others = [c for c in table.columns if c not in slots and not (c.words & said.TOTALS and c.kind == NUMBER)]
    if not slots or any(map(has_hours, others)):
        return None
    labels = list(slots.values())
    if clocks and re.fullmatch(r"(?i)0?0:00(?::00)?|12(?::00){0,2} ?am", labels[-1]):
        labels[-1] = "24:00"
    values = Cells(pa.concat_arrays([column.cells.text for column in slots]))
    days, count = len(table.lines), len(slots)
    budget.spend(table.name, limits.NODE_BYTES * days * count)
    repeated = sum(column.cells.text.nbytes for column in others)
    Budget(values.text.nbytes // 8).spend(table.name, repeated * count)
    rows, places = np.divmod(np.arange(days * count), count)
    # Blanks stand for the hours that only a day of clock change has.
    filled = values.per_shape(bool)[places * days + rows]
    rows, places = rows[filled], places[filled]
    first = next(iter(slots))
    unit = unit_in(first.name) if clocks else None
    heading = "time" if clocks else "hour" if count < 30 else "period"
    columns = [replace(column, cells=column.cells.take(rows)) for column in others]
    columns.append(Column(heading, Cells.of(labels).take(places)))
    below = (unit.text,) if unit else first.below
    columns.append(Column("value", values.take(places * days + rows), first.above, below))
    long = replace(table, columns=columns, lines=table.lines[rows], known={}, by_day=True)
    long.notes.note(f"One row a day, with {count} readings across it.")
    return long


def side_by_side(table: Table) -> list[Table]:
    """Split a table in which each signal has its own time column into one table for each signal."""
    filled = [column for column in table.columns if column.kind != BLANK or column.name[:7] != "column "]
    kinds = [column.kind for column in filled]
    width = kinds.index(DATE, 1) if kinds[:1] == [DATE] and DATE in kinds[1:] else 0
    if NUMBER not in kinds[:width] or len(kinds) % width or set(kinds[::width]) != {DATE}:
        return [table]
    blocks = [filled[first : first + width] for first in range(0, len(kinds), width)]
    dates = [block[0] for block in blocks]
    names = [column.name for column in table.columns if column.kind == NUMBER]
    other_meanings = said.END | said.CLERICAL | {"utc", "gmt", "local"}
    if (
        (len(set(names)) < len(names) and _share_times(dates[0], dates[1]))
        or any(date.words & other_meanings for date in dates)
        or all(date.cells.text.equals(dates[0].cells.text) for date in dates)
    ):
        return [table]
    tables = []
    for block in blocks:
        rows = np.flatnonzero(block[0].cells.per_shape(bool))
        columns = [replace(column, cells=column.cells.take(rows)) for column in block]
        tables.append(replace(table, columns=columns, lines=table.lines[rows], known={}))
    return tables


def _share_times(one: Column, other: Column) -> bool:
    return bool((set(one.cells.distinct[0]) - {""}).intersection(other.cells.distinct[0]))


def has_hours(column: Column) -> bool:
    """Return True if a column holds times of day other than midnight."""
    if column.kind != DATE:
        return column.kind == CLOCK
    return bool((read_stamps(column.cells.sample(30), {})[0].clock > 0).any())
