"""Tells what a file is by its content, and opens it as tables of text."""

import io
import json
import re
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.notes import Notes, listed, quoted
from pipelines.ingest.tables.grid import Grid, require_size, split_text
from pipelines.ingest.tables.table import Column, Table, find_tables
from pipelines.ingest.tables.unpack import is_workbook, too_large, unpack
from pipelines.ingest.text.cells import Cells, fold
from pipelines.ingest.text.decode import NotTextError, decode

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password. Save it as xlsx or CSV",
    b"%PDF": "a PDF. Download the readings as CSV or xlsx",
    b"7z\xbc\xaf": "a 7z archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
}


def open_tables(
    path: Path, name: str, encoding: str | None = None, sheet: str | None = None, expected: Sequence[str] = ()
) -> list[Table]:
    """Every table in a file. `expected` holds names that the site file looks for in it."""
    tables: list[Table] = []
    for member, data in unpack(path, name):
        try:
            tables += _tables(member, data, encoding, expected)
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


def _tables(name: str, data: bytes, encoding: str | None, expected: Sequence[str]) -> list[Table]:
    notes = Notes()
    for magic, advice in _UNREAD.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {advice}.")
    if data.startswith(b"PAR1"):
        return [_parquet(name, data)]
    if is_workbook(data):
        return [table for grid in _sheets(name, data) for table in find_tables(grid, notes)]
    data = decode(name, data, encoding, expected, notes)
    head = data[:2000].lstrip()
    is_xml, is_json = re.match(rb"<(?:[?!]|[\w:]+[^>]*>\s*<)", head), re.match(rb'\{\s*"|\[\s*[\[{]', head)
    if not is_xml and not is_json:
        return find_tables(split_text(name, data), notes)
    if len(data) > limits.MARKUP_BYTES:
        raise too_large(name, "as XML or JSON, it is larger than", limits.MARKUP_BYTES)
    if is_xml:
        from pipelines.ingest.tables.green_button import read_green_button

        tables = read_green_button(name, data.decode())
    else:
        tables = _json(name, data)
    for table in tables:
        table.notes.include(notes)
    return tables


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal shows that the point does not mark thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(int(value)) if value.is_integer() else repr(value))
    if isinstance(value, datetime) and value.year <= 1900:  # the time 24:00
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, datetime | time) else str(value)


def _row_text(row: Sequence[Any]) -> list[str]:
    """A workbook stores no blank cell, so a time without its reading is given one."""
    is_lone_time = len(row) == 1 and isinstance(row[0], datetime)
    return [_cell_text(value) for value in row] + [""] * is_lone_time


def _sheets(name: str, data: bytes) -> Iterator[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it does not keep
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # exporters often state them wrongly
                rows = map(_row_text, sheet.iter_rows(values_only=True))
                grid = Grid.of(f"{name}/{sheet.title}", rows)
                if np.diff(grid.starts).max(initial=0) == 1:  # CSV that was opened into one column
                    lines = ("".join(grid.row(row)) for row in range(len(grid.starts) - 1))
                    grid = split_text(grid.name, "\n".join(lines).encode())
                yield grid
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere inside the library
        raise InputError(f"{name} is a damaged workbook ({error}). Save it again as xlsx or CSV.") from None


def _parquet(name: str, data: bytes) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        require_size(name, file.metadata.num_rows * file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > limits.UNPACKED_BYTES:
            raise too_large(name, "unpacked, it is larger than", limits.UNPACKED_BYTES)
        content = file.read(use_threads=False)
        content.validate(full=True)
        columns = [
            Column(label, Cells.of(_arrow_text(values.combine_chunks())))
            for label, values in zip(content.column_names, content.columns, strict=True)
            if not pa.types.is_nested(values.type)
        ]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from None
    return Table(name, columns, np.arange(1, content.num_rows + 1))


def _arrow_text(values: pa.Array) -> pa.Array:
    if not pa.types.is_timestamp(values.type):
        return values.cast(pa.large_string())
    text = pc.round_temporal(values.cast(pa.timestamp(values.type.unit)), unit="second")
    text = text.cast(pa.timestamp("s")).cast(pa.string())
    return pc.binary_join_element_wise(text, "Z", "") if values.type.tz else text


def _json(name: str, data: bytes) -> list[Table]:
    preamble: list[list[str]] = []
    try:
        found = list(_json_columns(json.loads(data), "", preamble))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is damaged JSON ({error}). Download it again.") from None
    tables = []
    for columns in found:
        cells = [
            Column(key, Cells.of([_cell_text(value) for value in values])) for key, values in columns.items()
        ]
        tables.append(Table(name, cells, np.arange(1, len(cells[0].cells) + 1), preamble=preamble[:500]))
    return tables


def _json_columns(node: Any, key: str, preamble: list[list[str]]) -> Iterator[dict[str, list[Any]]]:
    """Tables kept as a list of records, as lists of one length, or as values keyed by their time."""
    if isinstance(node, list) and node and all(isinstance(item, list) for item in node):
        node = [record for records in node for record in records]
    if isinstance(node, list) and len(node) > 1 and all(isinstance(item, dict) for item in node):
        names = dict.fromkeys(name for record in node[:100] for name in record)
        require_size("The JSON file", len(names) * len(node))
        if names:
            yield {name: [record.get(name) for record in node] for name in names}
    elif isinstance(node, list):
        for item in node[:1]:
            yield from _json_columns(item, key, preamble)
    elif not isinstance(node, dict):
        preamble.append([key, str(node)])
    elif len(node) > 1 and all(
        isinstance(v, list) and not isinstance([*v, {}][0], dict) for v in node.values()
    ):
        if len({len(values) for values in node.values()}) == 1:
            yield node
    elif node and all(
        isinstance(v, dict) and re.match(r"\d{4}-?\d\d", next(iter(v), "")) for v in node.values()
    ):
        times = list(next(iter(node.values())))
        yield {"time": times} | {name: [values.get(at) for at in times] for name, values in node.items()}
    else:
        for name, child in node.items():
            yield from _json_columns(child, key if name in ("unit", "units") else name, preamble)
