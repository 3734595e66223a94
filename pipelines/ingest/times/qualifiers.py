"""Reads the columns that qualify a time: AM or PM, an offset from UTC, and a duration.

Each public function updates the `Moment` in place, and returns the columns that it used.
"""

import numpy as np
import pandas as pd

from pipelines.ingest.tables.grid import NUMBER, TEXT
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.cells import fold
from pipelines.ingest.text.numbers import read_numbers
from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE, NONE
from pipelines.ingest.times import zones
from pipelines.ingest.times.moments import Moment

_MOST_DISTINCT = 50
_ZONE_WORDS = {"timezone", "tz", "zeitzone"}


def take_halves(table: Table, moment: Moment) -> list[Column]:
    """Convert a twelve-hour clock whose AM and PM stand in a column of their own."""
    for column in table.columns:
        if column.kind != TEXT or not {_am_or_pm(t) for t in column.cells.sample().distinct[0]} <= {
            "am",
            "pm",
        }:
            continue
        texts, codes = column.cells.distinct
        is_afternoon = np.array([_am_or_pm(text) == "pm" for text in texts])[codes]
        clock = moment.wall % DAY
        if (clock[moment.wall != NONE] < 13 * HOUR).all():
            moved = moment.wall - clock + clock % (12 * HOUR) + 12 * HOUR * is_afternoon
            moment.wall = np.where(moment.wall == NONE, NONE, moved)
            return [column]
    return []


def _am_or_pm(text: str) -> str:
    return fold(text).replace(".", "").replace(" ", "")


def take_offsets(table: Table, moment: Moment, abbreviations: dict[str, int]) -> list[Column]:
    """Read each row's UTC offset from a column of values such as `EDT`, `+01:00` or `-5`."""
    for column in table.columns:
        if column in moment.columns or not column.words & {*_ZONE_WORDS, "zone", "offset"}:
            continue
        texts, codes = column.cells.distinct
        if len(texts) > _MOST_DISTINCT:
            continue
        if column.kind == NUMBER:
            offsets = _numbered_offsets(column)
        else:
            offsets = np.array([zones.offset_of(text, abbreviations) for text in texts])[codes]
        if (offsets != NONE).any():
            moment.offset = offsets
            return [column]
    return []


def _numbered_offsets(column: Column) -> np.ndarray:
    """Convert numeric UTC offsets to seconds. The name must say so, since a "zone" may be a room."""
    values = read_numbers(column.cells)[0]
    is_named = column.words & {*_ZONE_WORDS, "utc", "gmt"} or {"time", "zone"} <= column.words
    size = np.nanmax(np.abs(values), initial=0)
    if column.cells.per_shape(lambda shape: shape in ("+0000", "-0000")).all():
        seconds = np.sign(values) * (np.abs(values) // 100 * HOUR + np.abs(values) % 100 * MINUTE)
    else:
        seconds = values * (HOUR if size <= 14 else MINUTE if size <= 14 * 60 else 1)
    is_offset = (seconds % (15 * MINUTE) == 0) & (np.abs(seconds) <= 14 * HOUR) & bool(is_named)
    return np.where(is_offset, seconds, NONE).astype(np.int64)


def take_durations(table: Table, moment: Moment) -> list[Column]:
    """Read each row's duration from values such as `PT15M` or `900`, if they agree with the spacing."""
    for column in table.columns:
        if not column.words & said.DURATION or len(column.cells.distinct[0]) > _MOST_DISTINCT:
            continue
        if column.kind == NUMBER:
            choices = [read_numbers(column.cells)[0] * unit for unit in (1, MINUTE, HOUR)]
        else:
            texts, codes = column.cells.distinct
            choices = [np.array([_seconds(text) for text in texts])[codes]]
        spacings = np.abs(np.diff(moment.wall))
        for lengths in choices:
            agrees = (spacings == lengths[:-1]) | (spacings == lengths[1:])
            if agrees[spacings > 0].sum() > (spacings > 0).sum() / 2:
                moment.length = np.nan_to_num(lengths).clip(0, 366 * DAY).astype(np.int64)
                return [column]
    return []


def _seconds(text: str) -> float:
    try:
        return float(pd.Timedelta(text).total_seconds())
    except (ValueError, OverflowError):
        return np.nan
