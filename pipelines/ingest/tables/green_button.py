"""Green Button (ESPI) XML as a table. Entities are refused, not expanded."""

from collections import defaultdict
from typing import Any

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from pipelines.common.errors import InputError
from pipelines.ingest.tables.table import Column, Table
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
_REGISTERS = ("1", "3", "9")  # bulk quantity, cumulative and summation, as against interval data


def read_green_button(name: str, text: str) -> list[Table]:
    """A table for each kind of reading, whose column of values is named by the way that the energy flows."""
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
    readings: dict[Any, list[Any]] = defaultdict(list)
    latest = next(root.iter("ReadingType"), None)
    for entry in entries:
        latest = next(entry.iter("ReadingType"), latest)
        owner = _link(entry, "up") or _link(entry, "self").rpartition("/")[0]
        readings[kind_of_block.get(owner, latest)] += entry.iter("IntervalReading")
    tables = [_table(name, kind, rows) for kind, rows in readings.items() if rows]
    if not tables:
        raise InputError(f"{name} is XML or HTML with no Green Button readings. Download the data as CSV.")
    return tables


def _links(entry: Any, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("link") if link.get("rel") == relation]


def _link(entry: Any, relation: str) -> str:
    return next(iter(_links(entry, relation)), "")


def _table(name: str, kind: Any, readings: list[Any]) -> Table:
    def stated(key: str, default: str) -> str:
        return str((kind.findtext(key) or default) if kind is not None else default).strip()

    def numbers(path: str, default: str = "nan") -> np.ndarray:
        return np.array([(reading.findtext(path) or "").strip() or default for reading in readings], float)

    try:
        starts = numbers("timePeriod/start")
        ends = starts + numbers("timePeriod/duration", stated("intervalLength", "nan"))
        values = numbers("value") * 10.0 ** int(stated("powerOfTenMultiplier", "0"))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name} has a damaged reading ({error}). Download it again.") from None
    code, flow = stated("uom", "72"), stated("flowDirection", "1")
    what = "value" if code == "72" else f"value in {_UNITS.get(code, f'unit {code}')}"
    label = f"{_FLOWS.get(flow, f'flow {flow}')} {what}"
    columns = [
        Column("start", Cells.of([f"{start:.0f}" for start in starts])),
        Column("end", Cells.of([f"{end:.0f}" for end in ends])),
        Column(label, Cells.of([f"{value:.15e}" for value in values]), below=(_UNITS.get(code, ""),)),
    ]
    table = Table(name, columns, np.arange(1, len(readings) + 1))
    if code not in _UNITS:
        table.notes.warn(f"{name}: its unit, code {code}, is not known. Set unit.")
    if stated("accumulationBehaviour", "4") in _REGISTERS and (np.diff(values) >= 0).all():
        table.notes.warn(f"{name} says that it holds a running total. If it does, set cumulative: true.")
    return table
