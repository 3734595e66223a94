"""NEM12, the Australian market's format for interval readings, as a table with a row for each reading.

A 200 record opens a channel, each 300 record is a day of it, and 400 records give the quality of its parts.
"""

import csv
import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from pipelines.common.errors import InputError
from pipelines.ingest.tables.budget import Budget, require_size
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text.cells import Cells

# By the first letter of a channel's suffix. The market names flows from its own side; these are the site's.
_FLOWS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}
_MINUTES_A_DAY = 1440
_LONGEST_LABEL = 40


@dataclass
class _Day:
    """One 300 record: a channel's readings for one day."""

    line: int
    labels: tuple[str, ...]  # meter point, channel, flow and unit
    midnight: np.datetime64
    values: list[str]


def is_nem12(data: bytes) -> bool:
    """Return True if text begins as NEM12 does, with or without its header record."""
    return bool(re.match(rb'\s*(?:"?100"?,"?NEM12|"?200"?,.*\n"?300"?,"?\d{8})', data[:2000]))


def read_nem12(name: str, data: bytes) -> Table:
    """Read every channel into one table. Days start at midnight in market time, which is always UTC+10."""
    require_size(name, 7 * data.count(b","))
    days = _days(name, data.decode())
    if not days:
        raise InputError(f"{name} is NEM12 with no readings. Download it again, for a span that has some.")
    counts = np.array([len(day.values) for day in days])
    rows = np.repeat(np.arange(len(days)), counts)
    Budget(len(data)).spend(name, sum(len("".join(day.labels)) * len(day.values) for day in days))
    step = (_MINUTES_A_DAY * 60 // counts)[rows].astype("timedelta64[s]")
    places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    starts = np.array([day.midnight for day in days])[rows] + places * step
    columns = [
        Column(heading, Cells.of([day.labels[at] for day in days]).take(rows))
        for at, heading in enumerate(("NMI", "channel", "flow", "unit"))
    ]
    columns += [Column("start", Cells.of(pa.array(starts))), Column("end", Cells.of(pa.array(starts + step)))]
    columns.append(Column("value", Cells.of([value for day in days for value in day.values])))
    lines = np.array([day.line for day in days])[rows]
    return Table(name, columns, lines, ",", [["time zone", "+10:00"]])


def _days(name: str, text: str) -> list[_Day]:
    """Parse the records. Intervals whose quality flag is N (null) are left blank."""
    days: list[_Day] = []
    labels: tuple[str, ...] = ()
    count = 0
    for number, line in enumerate(text.splitlines(), 1):
        try:
            kind, *fields = (field.strip() for field in next(csv.reader([line])) or [""])
            if kind == "200":
                point, channel, unit = (fields[at][:_LONGEST_LABEL] for at in (0, 3, 6))
                labels = (point, channel, _FLOWS.get(channel[:1].upper(), "other"), unit)
                count, rest = divmod(_MINUTES_A_DAY, int(fields[7]))
                if rest or count < 1:
                    raise ValueError("its intervals do not divide a day")
            elif kind == "300":
                days.append(_day(number, labels, fields, count))
            elif kind == "400" and fields[2].startswith("N"):
                lost = range(count)[int(fields[0]) - 1 : int(fields[1])]
                days[-1].values[lost.start : lost.stop] = [""] * len(lost)
        except (ValueError, IndexError, ZeroDivisionError, csv.Error) as error:
            reason = error if isinstance(error, ValueError) else "a field is missing or wrong"
            raise InputError(
                f"{name}, line {number}: the NEM12 record is damaged ({reason}). Download the file again."
            ) from None
    return days


def _day(line: int, labels: tuple[str, ...], fields: list[str], count: int) -> _Day:
    if not labels:
        raise ValueError("no 200 record comes before it")
    values, quality = fields[1 : count + 1], "".join(fields[count + 1 : count + 2])
    if len(values) < count or re.match(r"[\d.]", quality) or any(value[:1].isalpha() for value in values):
        raise ValueError(f"its channel has {count} readings a day, and it has not")
    midnight = np.datetime64(date.fromisoformat(fields[0]), "s")
    return _Day(line, labels, midnight, [""] * count if quality.startswith("N") else values)
