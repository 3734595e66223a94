"""Finds the tables in a grid: their headers, their rows of readings, and the text around them."""

import re
from itertools import zip_longest

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.notes import Notes, counted, quoted
from pipelines.ingest.tables.blocks import block_labels
from pipelines.ingest.tables.budget import Budget, require_width
from pipelines.ingest.tables.grid import (
    BLANK,
    CLOCK,
    DATE,
    MISSING,
    NUMBER,
    TEXT,
    Grid,
    kind_of,
    with_days_carried,
    with_months_dated,
)
from pipelines.ingest.tables.table import BLOCK, Column, Table
from pipelines.ingest.text.cells import fold, shape_of, words
from pipelines.ingest.text.stamps import has_clock, has_date
from pipelines.ingest.text.units import parse_unit
from pipelines.ingest.text.vocabulary import TIME, TOTALS

_HEADER_ROWS = 4
_PREAMBLE_ROWS = 300
# Any words but a comment; or what a spreadsheet leaves of a time, such as #### or #VALUE!, before a number.
_LOST_READING = re.compile(r"(?!#).*\w|(?:#{3,}|#[A-Z/0]+[!?]?) -?\d")


class _Layout:
    """Classifies the rows of a grid. `is_data` marks the rows of readings, and `is_total` those of totals."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.kinds = grid.cells.per_shape(kind_of, np.int8)
        self.widths = np.diff(grid.starts)
        dates, numbers, clocks = (self.count(self.kinds == kind) for kind in (DATE, NUMBER, CLOCK))
        self.filled = self.count(self.kinds != BLANK)
        # The row of dates, if time runs across the page instead of down it.
        across = int(np.argmax(dates)) if len(dates) else 0
        is_across = len(dates) > across + 1 and (dates > 0).sum() <= 3 and not dates[across + 1]
        self.across = (
            across
            if is_across
            and dates[across] >= max(2, self.filled[across] - _HEADER_ROWS)
            and numbers[across + 1] >= dates[across]
            else None
        )
        undated = (dates == 0) & (clocks == 0) & (numbers > 1)
        if ((dates > 0) & (self.filled > 1)).sum() >= max(undated.sum() / 2, 1):
            # Some reports give the date only on a day's first row.
            continued = (clocks > 0) & (clocks < 3) & (numbers > 0) & (np.cumsum(dates) > 0)
            self.is_data = ((dates > 0) & (self.widths > 1)) | continued
        else:
            self.is_data = self._rows_with_numeric_times(numbers)
        self.is_total = self.count(grid.cells.per_shape(_is_total)) > 0
        self._drop_summaries(dates + clocks)

    def _drop_summaries(self, timed: np.ndarray) -> None:
        """Unmark totals and footers, which may hold a date but have a word in place of the time."""
        rows = np.flatnonzero(self.is_data)
        firsts = self.kinds[self.grid.starts[rows]]
        is_word = (firsts == TEXT) & ~self.grid.cells.per_shape(lambda shape: "0" in shape)[
            self.grid.starts[rows]
        ]
        if (firsts == DATE).sum() > len(rows) / 3:
            self.is_data[rows[is_word]] = False
        if (ordinary := self.is_data & ~self.is_total).any() and (self.is_data & self.is_total).any():
            timed = timed + self.count(self.grid.cells.per_shape(lambda s: has_date(s) and has_clock(s)))
            self.is_data &= ~self.is_total | (timed >= np.median(timed[ordinary]))

    def count(self, flags: np.ndarray) -> np.ndarray:
        """Count the flagged cells in each row."""
        if not flags.any():
            return np.zeros(len(self.widths), np.int16)
        # `reduceat` gives an empty row the cell after it.
        counts = np.add.reduceat(np.r_[flags, False].view(np.int8), self.grid.starts[:-1], dtype=np.int16)
        return np.asarray(counts * (self.widths > 0))

    def places(self, rows: np.ndarray, column: int) -> np.ndarray:
        """Return the index in `grid.cells` of one column in each of these rows, or -1 in a short row."""
        return np.where(column < self.widths[rows], self.grid.starts[rows] + column, -1)

    def _rows_with_numeric_times(self, numbers: np.ndarray) -> np.ndarray:
        """Mark the rows of readings in a file whose times are numbers, by its first numeric column."""
        rows = np.arange(len(numbers))
        for column in range(min(self.widths.max(initial=0), 10)):
            places = self.places(rows, column)
            is_number = (places >= 0) & (self.kinds[places] == NUMBER) & (self.widths > 1)
            if is_number.sum() > (numbers > 1).sum() / 2:
                return is_number
        return np.zeros(len(numbers), bool)

    def time_columns(self, row: int) -> list[int]:
        """Return the columns in which a row has a date or a time of day."""
        kinds = self.kinds[self.grid.starts[row] : self.grid.starts[row + 1]]
        return np.flatnonzero((kinds == DATE) | (kinds == CLOCK)).tolist()


def _is_total(text: str) -> bool:
    return 0 < len(text) < 40 and text[0].isalpha() and bool(TOTALS & set(words(text)[:1]))


def _is_unit_row(row: list[str]) -> bool:
    """Return True if a header row gives units or formats, and not names."""
    cells = [cell for cell in row if cell]
    details = [
        parse_unit(c) or re.fullmatch(r"(?i)[\[(].*[\])]|[dmyhsjt:./ -]{5,}|avg|smp|tot", c) for c in cells
    ]
    is_named = bool(row[0]) and not details[0] and bool(TIME & set(words(row[0])) - {"ts", "utc"})
    return any(details) and not is_named and 2 * sum(map(bool, details)) >= len(cells)


def _header_rows(layout: _Layout, first: int, floor: int) -> list[int]:
    """Return the header rows that stand above row `first`, looking no higher than row `floor`."""
    rows: list[int] = []
    for row in range(first - 1, max(floor, first - 20) - 1, -1):
        cells = layout.grid.row(row)
        fits = len(cells) > 1 and any(re.search(r"[^-=+_ ]", cell) for cell in cells)
        if fits and not rows:
            kinds = [kind_of(shape_of(cell)) for cell in cells]
            fits = DATE not in kinds and not (_is_total(next(filter(None, cells))) and NUMBER in kinds)
            fits = fits and not re.match(r"\d+[-./]\d|\d{6}", cells[0])  # a damaged reading
        if rows and (not fits or len(cells) > layout.widths[first] or len(rows) == _HEADER_ROWS):
            break
        if fits:
            rows.insert(0, row)
    return rows


def find_tables(grid: Grid, notes: Notes) -> list[Table]:
    """Return every table in the grid. A repeated header, as on each page, does not start a new one."""
    grid = with_days_carried(with_months_dated(grid))
    layout = _Layout(grid)
    if layout.across is not None:
        rows = [grid.row(row) for row in range(layout.across, min(len(layout.widths), limits.COLUMNS))]
        rows = [row for row in rows if len(row) > 1]
        grid = Grid.of(grid.name, zip_longest(*rows, fillvalue=""), grid.separator)
        layout = _Layout(grid)
    data = np.flatnonzero(layout.is_data)
    if not len(data):
        return []
    require_width(grid.name, layout.widths[data].max())
    headers = {0: _header_rows(layout, data[0], 0)}
    repeated: list[int] = []
    names = _column_names(grid, headers[0])
    others = np.cumsum(~layout.is_data & (layout.filled > 1))
    for at in np.flatnonzero(np.diff(others[data])) + 1:
        header = _header_rows(layout, data[at], data[at - 1] + 1)
        new = _column_names(grid, header)
        if new == names:
            repeated += header
        elif new and _is_new_table(layout, data[at - 1], data[at], names, new):
            headers[int(at)], names = header, new
            if len(headers) > limits.TABLES:
                raise InputError(f"{grid.name}: more than the limit of {limits.TABLES:,} tables in one file.")
    is_spare = ~layout.is_data & (layout.filled > 0)
    is_spare[[row for header in (repeated, *headers.values()) for row in header]] = False
    tables = []
    for (first, header), stop in zip(headers.items(), [*list(headers)[1:], len(data)], strict=True):
        table = _build_table(layout, header, data[first:stop], is_spare)
        table.notes.include(notes)
        tables.append(table)
    return tables


def _column_names(grid: Grid, header: list[int]) -> list[str]:
    """Return the column names: the last header row that does not give units or formats."""
    rows = [grid.row(row) for row in header]
    return next((row for row in reversed(rows) if not _is_unit_row(row)), rows[-1] if rows else [])


def _is_new_table(layout: _Layout, before: int, after: int, names: list[str], new: list[str]) -> bool:
    """Return True if the text between two rows of readings is the header of another table."""
    if not names or {fold(name) for name in names if name} & set(map(fold, new)):
        return True
    shapes = [(layout.widths[row], layout.time_columns(row)) for row in (before, after)]
    has_number = NUMBER in [kind_of(shape_of(cell)) for cell in new]
    return shapes[0] != shapes[1] or (not has_number and bool(TIME & set(words(" ".join(new)))))


def _build_table(layout: _Layout, header: list[int], rows: np.ndarray, is_spare: np.ndarray) -> Table:
    """Build a table from its header rows and its rows of readings. `is_spare` marks all other filled rows."""
    grid = layout.grid
    labels, names = [grid.row(row) for row in header], _column_names(grid, header)
    main = max((at for at, row in enumerate(labels) if row == names), default=0)
    width = int(np.median(layout.widths[rows]) + 0.5)
    if len(names) == width - 1 and layout.time_columns(rows[0]) == [0, 1] and len(grid.row(rows[0])) == width:
        names = [names[0], *names]  # split at spaces, one name stands over the date and the time
    require_width(grid.name, len(names))
    # Short rows under a wide header are filled with blanks.
    Budget(grid.cells.text.nbytes).spend(grid.name, 0, len(names) * len(rows))
    columns, groups = [], _spread_titles(labels[main - 1] if main else [], len(names) or width)
    for at in range(len(names) or width):
        above, below = (
            tuple(row[at] for row in part if at < len(row) and row[at])
            for part in (labels[:main], labels[main + 1 :])
        )
        name = " ".join(names[at].split()) if names else ""
        if name and names.count(names[at]) > 1 and kind_of(shape_of(name)) == TEXT:
            name = " ".join((*above, name, *below))
        name = name or (above[-1] if above else f"column {at + 1}")
        columns.append(Column(name, grid.cells.take(layout.places(rows, at)), above, below, groups[at]))
    before = np.flatnonzero(layout.filled[: rows[0]])[-_PREAMBLE_ROWS:]
    after = rows[-1] + np.flatnonzero(is_spare[rows[-1] :])[:_PREAMBLE_ROWS]
    own = set(header[main:])
    preamble = [grid.row(row) for row in (*before, *after) if row not in own]
    table = Table(grid.name, columns, rows + 1, grid.separator, preamble)
    _check_widths(layout, table, rows)
    _label_blocks(layout, table, is_spare)
    _report_skipped(layout, table, is_spare, (header[-1] if header else rows[0]), rows[-1])
    return table


def _spread_titles(titles: list[str], width: int) -> list[str]:
    """Spread the titles of merged header cells over the columns that they span."""
    places = [at for at, title in enumerate(titles) if title]
    if len(places) < 2 or np.diff(places).max() < 2:
        return [""] * width
    return [next((titles[at] for at in reversed(places) if at <= column), "") for column in range(width)]


def _label_blocks(layout: _Layout, table: Table, is_spare: np.ndarray) -> None:
    """Add the column `block` if the rows repeat the same times, and do not report block titles as lost."""
    rows, lone = table.lines - 1, np.flatnonzero(is_spare & (layout.filled == 1))
    if not len(rows):
        return
    lone = lone[lone < rows[-1]][-limits.TABLES :]
    above = dict(zip(np.searchsorted(rows, lone).tolist(), lone.tolist(), strict=True))  # the nearest wins
    titles = {at: "".join(layout.grid.row(row)) for at, row in above.items()}
    times = [table.columns[at].cells for at in layout.time_columns(rows[0]) if at < len(table.columns)]
    if (labels := block_labels(times, rows, titles)) is not None:
        table.columns.append(Column(BLOCK, labels))
        for first, stop in zip(rows[:-1][np.diff(rows) > 1], rows[1:][np.diff(rows) > 1], strict=True):
            is_spare[first:stop] &= (
                labels[np.searchsorted(rows, first)] == labels[np.searchsorted(rows, stop)]
            )


def _report_skipped(layout: _Layout, table: Table, is_spare: np.ndarray, first: int, last: int) -> None:
    """Report the rows within a table that were left out: totals, and rows with no readable time."""
    is_near = np.zeros(len(is_spare), bool)
    is_near[first : last + 2] = True
    if totals := int((is_spare & is_near & layout.is_total).sum()):
        table.notes.note(f"{table.name}: {counted(totals, 'row')} of totals left out.")
    skipped = np.flatnonzero(is_spare & is_near & ~layout.is_total)
    if len(skipped) < 1000:  # rules and comments were never readings
        texts = (" ".join(layout.grid.row(row)) for row in skipped.tolist())
        skipped = skipped[[bool(_LOST_READING.match(text)) for text in texts]]
    # Text under the table is a footer, unless it begins as a reading does.
    if len(skipped) and skipped[-1] > last and not re.match(r"\S?\d", layout.grid.row(skipped[-1])[0]):
        skipped = skipped[:-1]
    if len(skipped):
        example = quoted(" ".join(layout.grid.row(skipped[0])))
        message = f"{table.name}: {counted(len(skipped), 'row')} with no readable time"
        table.notes.warn(f"{message} left out, the first on line {skipped[0] + 1}: {example}.")
        if len(skipped) > max(3, len(table.lines)):
            table.problem = f"{message}, such as line {skipped[0] + 1}: {example}. Export it again."


def _check_widths(layout: _Layout, table: Table, rows: np.ndarray) -> None:
    """Drop rows with more values than the header has names, since they were split in the wrong places."""
    width = len(table.columns)
    long = np.flatnonzero(layout.widths[rows] > width)
    is_value = np.r_[0, np.cumsum(layout.kinds > MISSING, dtype=np.int32)] if len(long) else np.zeros(1)
    long = long[
        is_value[layout.grid.starts[rows[long] + 1]] > is_value[layout.grid.starts[rows[long]] + width]
    ]
    if not len(long):
        return
    extra = layout.grid.row(rows[long[0]])[width:]
    if all(kind_of(shape_of(cell)) in (TEXT, BLANK) and not re.search(r"\d", cell) for cell in extra):
        return  # a comment typed beside the table
    message = f"{table.place(long[0])}: {counted(len(long), 'row')} with more cells than the header has names"
    if len(long) > max(1, len(rows) / 20):
        table.problem = (
            f"{message}. If commas are both the separator and part of the numbers, export it with semicolons "
            "or quotes; else give every column a name."
        )
        return
    table.notes.warn(f"{message} left out.")
    keep = np.delete(np.arange(len(rows)), long)
    table.lines = table.lines[keep]
    for column in table.columns:
        column.cells = column.cells.take(keep)
