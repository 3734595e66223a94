"""Reads the flat columns of a Parquet file as a table of text."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.tables.budget import Budget, require_size, require_width
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text.cells import Cells

_BATCH = 65_536  # rows at a time


def read_parquet(name: str, data: bytes) -> Table:
    """Read the table. A value that is stored once counts towards the size limit in each row that uses it."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        layout, budget = file.metadata, Budget(len(data))
        require_width(name, layout.num_columns)
        groups = [layout.row_group(at) for at in range(file.num_row_groups)]
        rows = sum(group.num_rows for group in groups)
        require_size(name, rows * layout.num_columns)
        Budget(len(data)).spend(name, sum(group.total_byte_size for group in groups))
        budget.spend(name, 0, rows * layout.num_columns)
        Budget(len(data)).spend(name, limits.NODE_BYTES * rows)
        flat = {field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)}
        columns = []
        for at, stored in enumerate(map(file.schema.column, range(layout.num_columns))):
            if stored.path in flat:
                budget.spend(name, rows * max(stored.length or 0, 0))
                chunks = [group.column(at) for group in groups]
                columns.append(
                    Column(stored.path, _read_column(name, data, layout, stored.path, chunks, budget))
                )
        if any(len(column.cells) != rows for column in columns):
            raise ValueError("its columns differ in length")
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from None
    return Table(name, columns, np.arange(1, rows + 1))


def _read_column(
    name: str, data: bytes, layout: Any, column: str, chunks: list[Any], budget: Budget
) -> Cells:
    """Read one column as text, in batches, charging each to the budget."""
    # Texts that share their beginnings cannot be read as a dictionary, but none is longer than its chunk.
    sizes = [
        c.total_uncompressed_size for c in chunks if any("DELTA" in e and "BYTE" in e for e in c.encodings)
    ]
    file = pq.ParquetFile(
        pa.BufferReader(data),
        metadata=layout,
        read_dictionary=[] if sizes else [column],
        page_checksum_verification=True,
    )
    rows = int(np.clip(budget.limit // max([*sizes, 1]), 1, _BATCH))
    pieces = [Cells.of([]).text]
    for batch in file.iter_batches(rows, columns=[column], use_threads=False):
        values = batch.column(0)
        values.validate(full=True)
        if pa.types.is_dictionary(values.type):
            texts = _as_text(values.dictionary)
            budget.spend(name, pc.sum(pc.binary_length(texts).take(values.indices)).as_py() or 0)
            pieces.append(texts.take(values.indices))
        else:
            budget.spend(name, values.nbytes if sizes else 0)
            pieces.append(_as_text(values))
    return Cells.of(pa.concat_arrays(pieces))


def _as_text(values: pa.Array) -> pa.Array:
    """Convert Arrow values to text. Time stamps are rounded to seconds, and end in Z if they have a zone."""
    if pa.types.is_timestamp(values.type):
        text = pc.round_temporal(values.cast(pa.timestamp(values.type.unit)), unit="second")
        text = text.cast(pa.timestamp("s")).cast(pa.string())
        values = pc.binary_join_element_wise(text, "Z", "") if values.type.tz else text
    return values.cast(pa.large_string())
