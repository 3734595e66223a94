"""Tables in HTML, or in Excel's XML of 2003. Portals often serve either under the name of a workbook."""

import re
from collections.abc import Iterator
from html.parser import HTMLParser

from pipelines.ingest.tables.budget import Budget, require_width
from pipelines.ingest.tables.grid import Grid

_CHUNK_CHARACTERS = 2**20  # characters at a time


def has_markup_table(data: bytes) -> bool:
    """Return True if XML or HTML holds a table of cells, and no Green Button readings."""
    return b"IntervalReading" not in data and bool(re.search(rb"(?i)<(?:ss:)?table[\s>]", data))


def markup_grid(name: str, text: str) -> Grid:
    """Return the rows of all tables as one grid. Only HTML's own entities are expanded.

    >>> markup_grid("a.xls", "<table><tr><td colspan=2>Day<td>kWh</table>").row(0)
    ['Day', '', 'kWh']
    """
    return Grid.of(name, _RowParser(name, Budget(len(text))).of(text))


class _RowParser(HTMLParser):
    """Collects the text of table cells row by row, and pads merged cells with blanks."""

    def __init__(self, name: str, budget: Budget) -> None:
        super().__init__()
        self.name, self.budget = name, budget
        self.rows: list[list[str]] = [[]]
        self.cell: list[str] | None = None  # the pieces of the open cell's text
        self.spanned = 0  # the columns to its right that it covers

    def of(self, text: str) -> Iterator[list[str]]:
        for first in range(0, len(text), _CHUNK_CHARACTERS):
            self.feed(text[first : first + _CHUNK_CHARACTERS])
            yield from filter(None, self.rows[:-1])
            del self.rows[:-1]
        self._close_cell()
        yield from filter(None, self.rows)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.removeprefix("ss:")
        if tag in ("tr", "row"):
            self._close_cell()
            self.rows.append([])
        elif tag in ("td", "th", "cell"):
            self._close_cell()
            sizes = {k.removeprefix("ss:"): int(v[:9]) for k, v in attrs if v and v.isdecimal()}
            self._pad(sizes.get("index", 0) - 1 - len(self.rows[-1]))
            self.cell, self.spanned = [], sizes.get("mergeacross", sizes.get("colspan", 1) - 1)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag.removeprefix("ss:") in ("td", "th", "cell", "tr", "row", "table"):
            self._close_cell()

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.cell.append(data)

    def _close_cell(self) -> None:
        if self.cell is not None:
            self.rows[-1].append(" ".join("".join(self.cell).split()))
            self.cell = None
            self._pad(self.spanned)

    def _pad(self, blanks: int) -> None:
        require_width(self.name, len(self.rows[-1]) + max(blanks, 0))
        self.budget.spend(self.name, 0, max(blanks, 0))
        self.rows[-1] += [""] * blanks
