"""The cells of a file before any header is identified, and the splitting of delimited text into them."""

import csv
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.tables.budget import require_size
from pipelines.ingest.text import stamps
from pipelines.ingest.text.cells import Cells, shape_of
from pipelines.ingest.text.months import first_day
from pipelines.ingest.text.numbers import form_of, is_missing

BLANK, MISSING, NUMBER, DATE, CLOCK, TEXT = range(6)
# In order of preference: a comma or a space is also found inside cells, a tab hardly ever.
_SEPARATORS = ("\t", ";", "؛", "|", "،", ",")
_SPACES = (" {2,}", " +")
_ROWS = pa.large_list(pa.large_string())
_LONGEST_LINE = 100_000
_BATCH = 5_000  # lines at a time
_INNER_QUOTE = '^[^"]*"[^"]*$|"[^"]*"[^"]*"'


@lru_cache(maxsize=8192)
def kind_of(shape: str) -> int:
    """Classify a cell's shape as BLANK, MISSING, NUMBER, DATE, CLOCK (a time of day) or TEXT."""
    if not shape:
        return BLANK
    if "0" not in shape or len(shape) > 90:
        return MISSING if is_missing(shape) else TEXT
    if form_of(shape):
        return NUMBER
    return DATE if stamps.has_date(shape) else CLOCK if stamps.has_clock(shape) else TEXT


@dataclass(frozen=True)
class Grid:
    """Rows of cells, of any lengths. Row `i` is line `i + 1`, and holds `cells[starts[i]:starts[i + 1]]`."""

    name: str
    cells: Cells
    starts: np.ndarray
    separator: str | None = None

    @classmethod
    def of(cls, name: str, rows: Iterable[Sequence[str]], separator: str | None = None) -> "Grid":
        """Build a grid from rows of text."""
        rows = iter(rows)
        batches = (pa.array(batch, _ROWS) for batch in iter(lambda: list(islice(rows, _BATCH)), []))
        return cls.of_batches(name, batches, separator)

    @classmethod
    def of_batches(cls, name: str, batches: Iterable[pa.Array], separator: str | None) -> "Grid":
        """Build a grid from Arrow arrays of rows, which are taken one at a time to save memory."""
        cells, widths, count = [Cells.of([]).text], [np.zeros(1, np.int32)], 0
        for batch in batches:
            require_size(name, count := count + len(batch) + len(batch.values))
            cells.append(Cells.of(batch.values).text)
            widths.append(np.diff(batch.offsets.to_numpy()).astype(np.int32))
        starts = np.cumsum(np.concatenate(widths), dtype=np.int32)
        return cls(name, Cells(pa.concat_arrays(cells)), starts, separator)

    def row(self, index: int) -> list[str]:
        """Return the cells of one row, without trailing blanks."""
        cells: list[str] = self.cells.text[self.starts[index] : self.starts[index + 1]].to_pylist()
        while cells and not cells[-1]:
            cells.pop()
        return cells


def with_months_dated(grid: Grid) -> Grid:
    """If the grid has no dates, replace each month such as 2025-03 with the date of its first day."""
    shapes = grid.cells.shapes[0]
    if DATE in map(kind_of, shapes) or len(grid.cells) > _BATCH or not any(map(first_day, shapes)):
        return grid
    texts, codes = grid.cells.distinct
    return replace(grid, cells=Cells.of([first_day(text) or text for text in texts]).take(codes))


def with_days_carried(grid: Grid) -> Grid:
    """Where a date stands on a row of its own, prefix it to each time of day in the rows below it."""
    kinds = np.array([kind_of(shape) for shape in grid.cells.shapes[0]], np.int8)
    if CLOCK not in kinds or DATE not in kinds:
        return grid
    firsts = grid.starts[:-1][np.diff(grid.starts) > 0]
    is_day, is_clock = (kinds[grid.cells.shapes[1][firsts]] == kind for kind in (DATE, CLOCK))
    days = np.flatnonzero(is_day)
    if not len(days) or is_clock[days[0] :].sum() < 2 * len(days):
        return grid
    rows = np.searchsorted(grid.starts, firsts[days], "right") - 1
    if any(len(cells := grid.row(row)) > 1 or stamps.has_clock(shape_of(cells[0])) for row in rows[:50]):
        return grid
    clocks = days[0] + np.flatnonzero(is_clock[days[0] :])
    text, space = grid.cells.text, pa.scalar(" ", pa.large_string())
    dates = text.take(firsts[days[np.searchsorted(days, clocks) - 1]])
    joined = pc.binary_join_element_wise(dates, text.take(firsts[clocks]), space)
    places = np.arange(len(text))
    places[firsts[clocks]], places[firsts[days]] = len(text) + np.arange(len(clocks)), -1
    return replace(grid, cells=Cells(pa.concat_arrays([text, joined])).take(places))


def split_text(name: str, data: bytes) -> Grid:
    """Split UTF-8 text into cells, at the separator that best gives times and numbers."""
    if len(data) > limits.CELLS:  # a cell takes a byte at least
        require_size(name, data.count(b"\n") + max(data.count(mark) for mark in (b",", b";", b"\t")))
    ends = np.r_[0, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1, len(data)]
    if np.diff(ends).max() > _LONGEST_LINE:
        raise InputError(
            f"{name}: a line is longer than the limit of {_LONGEST_LINE:,} bytes. Is it a table?"
        )
    lines = pa.LargeStringArray.from_buffers(len(ends) - 1, pa.py_buffer(ends), pa.py_buffer(data))
    has_quotes = b'"' in data
    if has_quotes:
        lines = _with_closed_quotes(lines)
    separator = _detect_separator(lines)
    if separator is None:
        # A spreadsheet that did not know the separator saves each line as one cell.
        lines = pc.replace_substring_regex(pc.utf8_rtrim(lines, ";,\t\n"), '^"(.*)"$', r"\1")
        lines = pc.replace_substring(lines, '""', '"')
        separator = _detect_separator(lines)
    if separator is None:
        lines, separator = _spaces_to_tabs(lines), "\t"
    # Between commas, semicolons at the end are padding from a spreadsheet that expected them.
    padding = "\n;" if separator == "," else "\n"
    batches = (
        pc.utf8_rtrim(lines[first : first + _BATCH], padding) for first in range(0, len(lines), _BATCH)
    )
    return Grid.of_batches(name, (_split_batch(batch, separator, has_quotes) for batch in batches), separator)


def _split_batch(lines: pa.Array, separator: str, has_quotes: bool) -> pa.Array:
    """Split lines into cells: with Arrow, or with the csv module where quoting needs it."""
    rows = pc.split_pattern(lines, separator)
    if has_quotes and pc.any(pc.match_substring_regex(rows.values, _INNER_QUOTE)).as_py():
        return pa.array(_split_quoted(lines.to_pylist(), separator), _ROWS)
    return rows


def _split_quoted(lines: list[str], separator: str) -> list[list[str]]:
    """Split lines with the csv module. Each line gives exactly one row, even if a quote is left open."""
    with suppress(csv.Error):
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        if len(rows) == len(lines):
            return rows
    return [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]


def _with_closed_quotes(lines: pa.Array) -> pa.Array:
    """Join the lines of a quoted cell that holds a line break, and drop any quote that is never closed."""
    is_odd = pc.count_substring(lines, '"').to_numpy() % 2 == 1
    if not is_odd.any():
        return lines
    odd = np.flatnonzero(is_odd).tolist()
    changed: dict[int, str] = {}
    for first, last in zip(odd, [*odd[1:], None], strict=True):
        if first in changed:
            continue
        joined = lines[first : last + 1].to_pylist() if last and last - first < 8 else []
        # Two stray quotes must not swallow the rows between them.
        if joined and not any(re.match(r'"?\d+[-./:]\d', line) for line in joined[1:]):
            changed |= dict.fromkeys(range(first, first + len(joined)), "") | {
                first: " ".join(line.rstrip("\n") for line in joined)
            }
        else:
            changed[first] = lines[first].as_py().replace('"', "")
    mask = np.zeros(len(lines), bool)
    mask[list(changed)] = True
    return pc.replace_with_mask(lines, mask, pa.array([changed[row] for row in sorted(changed)], lines.type))


def _sample_lines(lines: pa.Array) -> list[str]:
    """Return up to 60 evenly spaced lines."""
    rows = np.unique(np.linspace(0, len(lines) - 1, 60).astype(int))
    return [line[:1000].rstrip("\n") for line in lines.take(rows).to_pylist()]


def _detect_separator(lines: pa.Array) -> str | None:
    """Detect the separator from a sample of lines. Return None if columns are set out with spaces."""
    sample = _sample_lines(lines)
    scores = {
        mark: _score_as_readings(_split_quoted([line for line in sample if mark in line], mark))
        for mark in _SEPARATORS
    }
    # Decimal commas in a table set out with spaces split it into numbers too, but leave its dates in pieces.
    scores[" "] = max(_score_as_readings(re.split(gap, line.strip()) for line in sample) for gap in _SPACES)
    best = max(scores.values())
    # Where no way of splitting finds dates, the pieces of an unreadable one must not pass for numbers.
    filled = [line for line in sample if line.strip()]
    everywhere = [mark for mark in "\t;|" if filled and all(mark in line for line in filled)]
    if everywhere and 0 < best <= len(filled) and best == scores[" "]:
        return everywhere[0]
    return next((mark for mark in _SEPARATORS if best and scores[mark] >= 0.7 * best), None)


def _score_as_readings(rows: Iterable[list[str]]) -> int:
    """Score how much split rows look like readings: a date, or a time of day, beside numbers."""
    score = 0
    for row in rows:
        kinds = [kind_of(shape_of(cell)) for cell in row[:30]]
        if DATE in kinds and len(kinds) > 1:
            score += 3 if {NUMBER, MISSING, BLANK} & set(kinds) else 2
        elif kinds.count(NUMBER) >= 2 or (
            NUMBER in kinds and (CLOCK in kinds or first_day(row[0].strip('" ')))
        ):
            score += 1
    return score


def _spaces_to_tabs(lines: pa.Array) -> pa.Array:
    """Replace the spaces between columns with tabs."""
    sample = _sample_lines(lines)
    wide, narrow = (_score_as_readings(re.split(gap, line.strip()) for line in sample) for gap in _SPACES)
    lines = pc.replace_substring_regex(pc.utf8_trim(lines, " "), _SPACES[narrow > wide], "\t")
    # A unit belongs to the name before it, and AM or PM to the time.
    return pc.replace_substring_regex(lines, r"\t([\[(]|[AaPp][Mm]\b)", r" \1")
