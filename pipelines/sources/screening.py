"""Keeps impossible prices and forecasts out of the archive, where they would outlast the fault.

A stored price is not requested again, and the first stored unit is that of all later rows. So a reply is
screened before any of it is stored. A site's own measurements are not screened, since cleaning judges them.
"""

from dataclasses import replace

import numpy as np

from pipelines.ingest.text.stamps import DAY
from pipelines.ingest.text.units import parse_unit
from pipelines.site.sources import DayAheadSource, SensorSource, SourceSpec
from pipelines.sources.archive import Archive
from pipelines.sources.errors import SourceError
from pipelines.sources.provider import Batch, Request

LARGEST_VALUE = 1e9
# Per kWh. Europe's day-ahead auctions clear between -0.5 and 4 EUR.
_LARGEST_PRICE = {"EUR": 20.0, "GBP": 20.0}
_EARLIEST = 315_532_800  # the year 1980, in Unix seconds
_MARGIN = 7 * DAY  # by which a reply may run past the span that was requested


def _is_impossible(source: SourceSpec, values: np.ndarray, unit_text: str | None) -> np.ndarray:
    """Mark the values that no market or weather can give. Without a unit of price, that is every price."""
    largest = LARGEST_VALUE
    if isinstance(source, DayAheadSource) and unit_text is not None:
        unit = parse_unit(unit_text)
        if unit is None or not unit.measure.startswith("price"):
            return np.ones(len(values), bool)
        largest = _LARGEST_PRICE.get(unit.currency or "", LARGEST_VALUE) / unit.factor
    return np.abs(values) > largest


def screened(source: SourceSpec, batch: Batch, request: Request) -> Batch:
    """Return the batch without rows of impossible dates. Raise `SourceError` if a value is impossible."""
    if isinstance(source, SensorSource):
        return batch
    start = batch.rows["start"]
    rows = batch.rows[(start >= min(_EARLIEST, request.start)) & (start < request.end + _MARGIN)]
    if (is_impossible := _is_impossible(source, rows["value"], batch.unit)).any():
        example = f"{rows['value'][is_impossible][0]:g} {batch.unit or ''}".strip()
        raise SourceError(f"Its reply has the impossible value {example!r}, and was not stored.")
    return replace(batch, rows=rows)


def repair(archive: Archive, new_unit: str | None = None) -> str | None:
    """Remove impossible rows that release 0.2 stored, so that they are fetched again. Return a warning.

    All rows count as impossible if their unit cannot be read and `new_unit`, that of a later reply, can.
    """
    source, unit = archive.source, archive.record().unit
    if isinstance(source, SensorSource):
        return None
    is_replaced = bool(unit and not parse_unit(unit) and new_unit and parse_unit(new_unit))
    count, folder = archive.set_aside(lambda rows: _is_impossible(source, rows["value"], unit) | is_replaced)
    return f"{count:,} impossible values from an earlier reply were moved to {folder}." if count else None
