"""Detects a file's format from its content, and opens it as tables of text."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.notes import Notes, listed, quoted
from pipelines.ingest.tables.budget import Budget, require_content
from pipelines.ingest.tables.grid import Grid, split_text
from pipelines.ingest.tables.json_tables import read_json
from pipelines.ingest.tables.layout import find_tables
from pipelines.ingest.tables.markup_tables import has_markup_table, markup_grid
from pipelines.ingest.tables.nem12 import is_nem12, read_nem12
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.tables.unpack import is_workbook, unpack
from pipelines.ingest.text.cells import Cells, fold
from pipelines.ingest.text.decode import NotTextError, decode

_ROWS_SHOWN = 50
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password. Save it as xlsx or CSV",
    b"%PDF": "a PDF. Download the readings as CSV or xlsx",
    b"SQLite format 3": "an SQLite database. Export the table of readings as CSV",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
}


def open_tables(
    path: Path, name: str, encoding: str | None = None, sheet: str | None = None, expected: Sequence[str] = ()
) -> list[Table]:
    """Return every table in a file, or those of one `sheet`.

    `name` stands for the file in messages. `expected` lists the column names that the site file looks for,
    which help to detect the encoding.
    """
    tables: list[Table] = []
    members = list(unpack(path, name))
    budget = Budget(path.stat().st_size)
    for member, data in members:
        if not is_workbook(data) and not data.startswith(b"PAR1"):  # these two charge for their own content
            budget.spend_on_parsing(member, data, data.count(b"," if is_nem12(data) else b"\n"))
    while members:
        member, data = members.pop(0)
        try:
            tables += _read_tables(member, data, encoding, expected)
        except NotTextError:
            # An archive may hold anything beside its tables.
            if member == name or member.lower().endswith((".csv", ".txt", ".tsv", ".xml", ".json", ".gz")):
                raise
    if sheet is None:
        return tables
    parts = {table: table.name.removeprefix(name).lstrip("/") for table in tables}
    chosen = [
        table
        for table, part in parts.items()
        if fold(part) == fold(sheet) or fnmatch(fold(part), fold(sheet))
    ]
    if not chosen:
        raise InputError(
            f"{name} has no sheet {quoted(sheet)} with readings. Set sheet to one of: "
            f"{listed(dict.fromkeys(parts.values()))}."
        )
    return chosen


def first_rows(path: Path, name: str) -> Table:
    """Return the first rows of a file in which no readings were found, to show to the user."""
    rows: list[list[str]] = []
    with suppress(InputError, StopIteration):
        member, data = next(unpack(path, name))
        if is_workbook(data):
            grid = next(_sheets(member, data))
            rows = [grid.row(row) for row in range(min(len(grid.starts) - 1, _ROWS_SHOWN))]
        else:
            text = decode(member, data[: limits.MB // 16], None, (), Notes()).decode()
            lines = text.split("\n")[:_ROWS_SHOWN]
            rows = list(csv.reader(lines, delimiter=max("\t;,|", key=lambda m: sum(m in x for x in lines))))
    width = max(map(len, rows), default=0)
    header, *body = [row for row in rows if len(row) == width] or [[]]
    columns = [Column(title[:100], Cells.of([row[at] for row in body])) for at, title in enumerate(header)]
    return Table(name, columns, np.arange(len(body)))


def _read_tables(name: str, data: bytes, encoding: str | None, expected: Sequence[str]) -> list[Table]:
    """Read the tables of one unpacked file with the reader of its format."""
    notes = Notes()
    for magic, advice in _UNSUPPORTED_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {advice}.")
    if data.startswith(b"PAR1"):
        from pipelines.ingest.tables.parquet import read_parquet

        return [read_parquet(name, data)]
    if is_workbook(data):
        return [table for grid in _sheets(name, data) for table in find_tables(grid, notes)]
    data = decode(name, data, encoding, expected, notes)
    head = data[:2000].lstrip()
    is_xml, is_json = re.match(rb"<(?:[?!]|[\w:]+[^>]*>\s*<)", head), re.match(rb'\{\s*"|\[\s*[\[{]', head)
    if is_nem12(data):
        return [read_nem12(name, data)]
    if not is_xml and not is_json:
        return find_tables(split_text(name, data), notes)
    require_content(name, data, bool(is_json))
    if is_xml and has_markup_table(data):
        return find_tables(markup_grid(name, data.decode()), notes)
    if is_xml:
        from pipelines.ingest.tables.green_button import read_green_button

        tables = read_green_button(name, data.decode())
    else:
        tables = read_json(name, data)
    for table in tables:
        table.notes.include(notes)
    return tables


def _sheets(name: str, data: bytes) -> Iterator[Grid]:
    from pipelines.ingest.tables.workbook import read_sheets  # openpyxl is slow to import

    return read_sheets(name, data)
