"""Tells a meter that reads zero because the site is exporting from one that has failed."""

import numpy as np

from pipelines.ingest.tables.columns import select_rows, value_columns
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text.numbers import read_numbers
from pipelines.ingest.times.row_times import Times
from pipelines.site.series import SeriesSpec

_MOST_ROWS = 200_000  # the newest are evidence enough
_MOST_COLUMNS = 30


def exports_while_zero(table: Table, times: Times, columns: list[Column], spec: SeriesSpec) -> bool:
    """Return True if another flow in the table is active mainly while these columns read zero."""
    rows = np.arange(len(table.lines))[-_MOST_ROWS:]
    is_own = select_rows(table, spec.where)[rows] >= 0
    _, at = np.unique(times.moment.wall[rows], return_inverse=True)

    def is_running(column: Column, chosen: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(read_numbers(column.cells.take(rows[chosen]))[0])
        if spec.cumulative:
            values = np.diff(np.bincount(at[chosen], values, at.max() + 1), prepend=0)
            return np.asarray(values != 0)
        return np.asarray(np.bincount(at[chosen], np.abs(values), at.max() + 1) > 0)

    runs = np.logical_or.reduce([is_running(column, is_own) for column in columns])
    if runs.all() or not runs.any():
        return False
    beside = [column for column in value_columns(table, times.columns) if column not in columns]
    others = [(column, is_own) for column in beside[:_MOST_COLUMNS]]
    others += [(column, ~is_own) for column in columns if not is_own.all()]
    flows = [flow for other in others if (flow := is_running(*other))[runs].mean() < 0.5]
    return bool(flows) and bool(np.logical_or.reduce(flows)[~runs].mean() > 0.5)
