"""Reads the sheets of an xlsx workbook as grids of text, at a cost that the file's size bounds.

openpyxl builds a Python object for each XML tag, and a row for each row number that a sheet skips. A few
kilobytes could therefore keep it busy for hours, so each part is charged to a budget before it is parsed.
"""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import IO, Any
from xml.sax.saxutils import quoteattr

import numpy as np
from defusedxml.ElementTree import iterparse
from openpyxl.reader.excel import ExcelReader

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.tables.budget import Budget, require_width
from pipelines.ingest.tables.grid import Grid, split_text
from pipelines.ingest.text.cells import cell_text

_STYLES = "xl/styles.xml"
_MOST_CELL_STYLES, _MOST_NUMBER_FORMATS = 65_490, 10_000  # Excel's own limits are no higher
# The charge for a tag, in proportion to the time that openpyxl takes over it.
_CELL_TAG = re.compile(rb"<(?:\w{1,20}:)?(?:c|v|f|t)[\s/>]")
_ROW_OR_STRING_TAG = re.compile(rb"<(?:\w{1,20}:)?(?:row|si|is)[\s/>]")
_CELL_BYTES, _ROW_OR_STRING_BYTES, _OTHER_BYTES = 130, 250, 1500


def _number_formats_only(styles: bytes) -> bytes:
    """Reduce a style sheet to each cell style's number format, which tells a date from a number."""
    formats: list[str] = []
    cell_styles: list[str] = []
    path: list[str] = []
    for event, element in iterparse(io.BytesIO(styles), ("start", "end")):
        if event == "start":
            path.append(element.tag.rpartition("}")[2])
            continue
        if path[1:] == ["numFmts", "numFmt"] and len(formats) < _MOST_NUMBER_FORMATS:
            code = quoteattr(element.get("formatCode", "")[:255])
            formats.append(f'<numFmt numFmtId="{int(element.get("numFmtId"))}" formatCode={code}/>')
        elif path[1:] == ["cellXfs", "xf"]:
            cell_styles.append(f'<xf numFmtId="{int(element.get("numFmtId", 0))}"/>')
        if path.pop() == "cellXfs" or len(cell_styles) == _MOST_CELL_STYLES:
            break
        element.clear()
    body = f"<numFmts>{''.join(formats)}</numFmts><cellXfs>{''.join(cell_styles)}</cellXfs>"
    return f"<styleSheet>{body}</styleSheet>".encode()


class _MeteredArchive(zipfile.ZipFile):
    """The workbook's zip file, which charges for the tags of each part that openpyxl opens."""

    def __init__(self, file_name: str, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        self._file_name, self._budget, self._times_opened = file_name, Budget(len(data)), Counter[Any]()

    def open(self, name: Any, *_: Any, **__: Any) -> IO[bytes]:
        with super().open(name) as part:
            content = part.read(self.getinfo(name).file_size)
        self._times_opened[name] += 1
        # A sheet is opened for its dimensions, and then for its rows. That counts once.
        if self._times_opened[name] != 2 and "/theme/" not in name:
            tags = content.count(b"<") - content.count(b"</")
            charge = limits.NODE_BYTES * tags
            if name != _STYLES:
                cells, rows = (
                    sum(1 for _ in tag.finditer(content)) for tag in (_CELL_TAG, _ROW_OR_STRING_TAG)
                )
                charge = (
                    _CELL_BYTES * cells + _ROW_OR_STRING_BYTES * rows + _OTHER_BYTES * (tags - cells - rows)
                )
            self._budget.spend(self._file_name, max(charge, len(content)))
        return io.BytesIO(_number_formats_only(content) if name == _STYLES else content)


def _row_text(name: str, row: Sequence[Any], budget: Budget) -> list[str]:
    """Return a row's cells as text. A workbook stores no blank cell, so a lone time is given one."""
    budget.spend(name, 0, len(row))
    if len(row) > limits.COLUMNS:  # a style alone can make a row as wide as the sheet
        row = row[: max((at + 1 for at, value in enumerate(row) if value is not None), default=0)]
        require_width(name, len(row))
    texts = list(map(cell_text, row))
    # A workbook keeps each different text once, and the blanks between two cells not at all.
    budget.spend(name, sum(map(len, texts)), 4 * len(texts))
    return texts + [""] * (len(row) == 1 and isinstance(row[0], datetime))


def _rows(name: str, rows: Iterable[Sequence[Any]], budget: Budget) -> Iterator[list[str]]:
    """Yield a sheet's rows as text. Skipped rows are kept, so that messages give the right row number."""
    for number, row in enumerate(rows, 1):
        if number > limits.SHEET_ROWS:
            raise InputError(
                f"{name}: a row's number is past the limit of {limits.SHEET_ROWS:,}. Save it as CSV."
            )
        if not row:
            budget.spend(name, 0, 4)
        yield _row_text(name, row, budget) if row else []


def read_sheets(name: str, data: bytes) -> Iterator[Grid]:
    """Yield each worksheet as a grid, named `name/title`."""
    budget = Budget(len(data))
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it does not keep
            reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            reader.archive = _MeteredArchive(name, data)
            reader.read()
            for sheet in reader.wb.worksheets:
                sheet.reset_dimensions()  # exporters often state them wrongly
                grid = Grid.of(
                    f"{name}/{sheet.title}", _rows(name, sheet.iter_rows(values_only=True), budget)
                )
                if np.diff(grid.starts).max(initial=0) == 1:  # CSV that was opened into one column
                    grid = split_text(grid.name, "\n".join(_lines(grid)).encode())
                yield grid
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere inside the library
        if isinstance(error.__cause__, InputError):  # openpyxl wraps a ValueError in one of its own
            raise error.__cause__ from None
        raise InputError(f"{name} is a damaged workbook ({error}). Save it again as xlsx or CSV.") from None


def _lines(grid: Grid) -> Iterator[str]:
    """Yield the text of each row of a grid that has one column."""
    cells = iter(grid.cells.text.to_pylist())
    return (next(cells) if width else "" for width in np.diff(grid.starts).tolist())
