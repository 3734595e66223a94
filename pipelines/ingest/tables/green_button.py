"""Reads Green Button (ESPI) XML as tables. XML entities are refused, and never expanded."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from defusedxml import DefusedXmlException, ElementTree

from pipelines.common.errors import InputError
from pipelines.ingest.tables.table import BLOCK, Column, Table
from pipelines.ingest.text.cells import Cells

_UNITS = {
    "72": "Wh",
    "38": "W",
    "169": "therm",
    "132": "Btu",
    "31": "J",
    "73": "varh",
    "42": "m3",
    "119": "ft3",
}
_FLOWS = {"1": "delivered", "19": "received", "4": "net"}
_GAS = ("7", "8")  # natural gas and propane, among the commodities
_REGISTERS = ("1", "3", "9")  # bulk quantity, cumulative and summation, as against interval data


@dataclass
class _Stream:
    """The readings of one ReadingType from one meter (UsagePoint)."""

    table: Table
    meter: str
    is_register: bool
    seconds: float  # of a usual reading

    @property
    def label(self) -> str:
        return self.table.columns[-1].name


def read_green_button(name: str, text: str) -> list[Table]:
    """Return a table for each type of reading. Its value column is named by the direction of flow."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError(
            f"{name} declares XML entities, which are never expanded. Export it again."
        ) from None
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{name} is not well-formed XML ({error}). Download it again, or as CSV.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    entries = list(root.iter("entry")) or [root]
    kinds = {_link(entry, "self"): kind for entry in entries for kind in entry.iter("ReadingType")}
    # A block links up to a meter reading, which links to its type. Failing that, it follows its type.
    kind_of_block = {
        block: kinds[kind]
        for entry in entries
        if entry.find(".//MeterReading") is not None
        for kind in _links(entry, "related")
        if kind in kinds
        for block in (*_links(entry, "related"), f"{_link(entry, 'self')}/IntervalBlock")
    }
    readings: dict[tuple[Any, str], list[Any]] = defaultdict(list)
    latest = next(root.iter("ReadingType"), None)
    for entry in entries:
        latest = next(entry.iter("ReadingType"), latest)
        owner = _link(entry, "up") or _link(entry, "self").rpartition("/")[0]
        meter = re.search(r"UsagePoint/([^/]{1,60})", owner)
        key = kind_of_block.get(owner, latest), meter[1] if meter else ""
        for block in list(entry.iter("IntervalBlock")) or [entry]:
            readings[key] += [block] * (block.find(".//IntervalReading") is not None)
    tables = _merge_meters([_read_stream(name, *key, blocks) for key, blocks in readings.items() if blocks])
    if not tables:
        raise InputError(f"{name} is XML or HTML with no Green Button readings. Download the data as CSV.")
    return tables


def _links(entry: Any, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("link") if link.get("rel") == relation]


def _link(entry: Any, relation: str) -> str:
    return next(iter(_links(entry, relation)), "")


def _merge_meters(streams: list[_Stream]) -> list[Table]:
    """Merge like readings of several meters into one table, with a `meter id` column to select them by."""
    intervals = {(stream.label, stream.meter): stream for stream in streams if not stream.is_register}
    alike: dict[tuple[str, float], list[_Stream]] = defaultdict(list)
    is_one_meter = len({stream.meter for stream in streams}) == 1
    for stream in streams:
        if stream.is_register and (beside := intervals.get((stream.label, stream.meter))):
            beside.table.notes.note(f"{stream.table.name}: the register beside the intervals is left out.")
        else:
            alike[stream.label, stream.seconds * is_one_meter].append(stream)
    tables = []
    for group in alike.values():
        joined = group[0].table
        meters = [stream.meter for stream in group for _ in stream.table.lines]
        for at, column in enumerate(joined.columns):
            column.cells = Cells(pa.concat_arrays([stream.table.columns[at].cells.text for stream in group]))
        joined.lines = np.arange(1, len(meters) + 1)
        if len(set(meters)) > 1:
            joined.columns.insert(0, Column("meter id", Cells.of(meters)))
        tables.append(_with_blocks(joined))
    return tables


def _with_blocks(table: Table) -> Table:
    """Add the column `block` if one meter's readings of one type repeat the same times."""
    keys = [column.cells.distinct[1] for column in table.columns[:-1]]
    passes = pd.Series(table.lines).groupby(keys).cumcount().to_numpy()
    if (passes > 0).mean() > 0.25:
        labels = Cells.of([f"block {number + 1}" for number in range(passes.max() + 1)])
        table.columns.insert(0, Column(BLOCK, labels.take(passes)))
    return table


def _number(element: Any, path: str, default: float = np.nan) -> float:
    return float(((element.findtext(path) if element is not None else None) or "").strip() or default)


def _read_block(block: Any, length: float) -> np.ndarray:
    """Return the start (Unix s), duration (s) and value of each reading in an IntervalBlock.

    Readings with no `timePeriod` follow one another from the block's start.
    """
    readings = list(block.iter("IntervalReading"))
    if np.isnan(length) or not length:
        length = _number(block, "interval/duration") / len(readings)
    rows, start = [], _number(block, "interval/start")
    for reading in readings:
        start = _number(reading, "timePeriod/start", start)
        rows.append((start, _number(reading, "timePeriod/duration", length), _number(reading, "value")))
        start += rows[-1][1]
    return np.array(rows)


def _read_stream(name: str, kind: Any, meter: str, blocks: list[Any]) -> _Stream:
    """Read the blocks of one reading type and meter, scaled by the type's power of ten."""

    def stated(key: str, default: str) -> str:
        return str((kind.findtext(key) or default) if kind is not None else default).strip()

    try:
        length = _number(kind, "intervalLength", _number(blocks[0], "interval/secondsPerInterval"))
        starts, lengths, values = np.vstack([_read_block(block, length) for block in blocks]).T
        values = values * 10.0 ** int(stated("powerOfTenMultiplier", "0"))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name} has a damaged reading ({error}). Download it again.") from None
    code, flow = stated("uom", "72"), stated("flowDirection", "1")
    # A file with no reading type may spell its unit out in the block.
    unit = (blocks[0].findtext(".//unitOfMeasure") or "").strip()[:20] or _UNITS.get(code, "")
    what = "value" if code == "72" else f"value in {unit or f'unit {code}'}"
    label = f"{_FLOWS.get(flow, f'flow {flow}')} {what}{' of gas' * (stated('commodity', '1') in _GAS)}"
    columns = [
        Column("start", Cells.of([f"{start:.0f}" for start in starts])),
        Column("end", Cells.of([f"{end:.0f}" for end in starts + lengths])),
        Column(label, Cells.of([f"{value:.15e}" for value in values]), below=(unit,)),
    ]
    table = Table(name, columns, np.arange(1, len(values) + 1))
    if not unit:
        table.notes.warn(f"{name}: its unit, code {code}, is not known. Set unit.")
    rises = (np.diff(values[np.argsort(starts, kind="stable")]) >= 0).all()
    is_register = stated("accumulationBehaviour", "4") in _REGISTERS and bool(rises)
    if is_register:
        table.notes.warn(f"{name} says that it holds a running total. If it does, set cumulative: true.")
    return _Stream(table, meter, is_register, float(np.median(np.nan_to_num(lengths))))
