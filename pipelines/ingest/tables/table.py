"""A table of text cells, as every file format is read: named columns, and the metadata around them."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pipelines.ingest.notes import Notes
from pipelines.ingest.tables.grid import (
    BLANK,
    NUMBER,
    TEXT,
    kind_of,
)
from pipelines.ingest.text.cells import Cells, words

BLOCK = "block"


@dataclass(eq=False)
class Column:
    """A named column of text cells.

    `above` and `below` are its cells in the header rows above and below its name, such as a device or a unit.
    """

    name: str
    cells: Cells
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    group: str = ""  # a title that stands over several columns, or the path to a list in JSON

    @cached_property
    def kind(self) -> int:
        """The most common kind among its filled cells: NUMBER, DATE, CLOCK or TEXT; or BLANK."""
        for cells in (self.cells.sample(), self.cells):
            counts = np.bincount(cells.per_shape(kind_of, np.int8), minlength=TEXT + 1)
            if counts[NUMBER:].any():
                return NUMBER + int(np.argmax(counts[NUMBER:]))
        return BLANK

    @cached_property
    def words(self) -> set[str]:
        """The folded words of its name."""
        return set(words(self.name))


@dataclass(eq=False)
class Table:
    """Columns of text, with the preamble and footer that stand around them in the file."""

    name: str
    columns: list[Column]
    lines: np.ndarray  # of the file, for each row
    separator: str | None = None
    preamble: list[list[str]] = field(default_factory=list)  # the rows above the table, and its footer
    notes: Notes = field(default_factory=Notes)
    problem: str | None = None  # an error, which is raised only if a series uses this table
    by_day: bool = False  # whether the file has one row a day; the last column then holds the readings
    known: dict[Any, Any] = field(default_factory=dict)  # a cache of parsed times, for series that share it

    def place(self, row: Any) -> str:
        """Return the file name and line number of a row, for a message."""
        return f"{self.name}, line {self.lines[row]}"

    @cached_property
    def facts(self) -> dict[str, str]:
        """Metadata from the preamble. A value stands beside its key, after a colon, or in the row below."""
        facts: dict[str, str] = {}
        for row, below in zip(self.preamble, [*self.preamble[1:], []], strict=False):
            pairs = [re.split("[:=]", cell, maxsplit=1) for cell in row if re.search("[:=].", cell)]
            if len(row) > 2 and len(below) > 2:
                pairs += map(list, zip(row, below, strict=False))
            elif len(row) > 1:
                pairs.append(row[:2])
            for key, value in pairs:
                facts.setdefault(" ".join(words(key)), value.strip())
        return facts
