"""Formats results as CSV and JSON, and writes files atomically, so that none is seen half written."""

import io
import json
import logging
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError

log = logging.getLogger(__name__)

DECIMALS = 9  # of the numbers in a table that is handed out
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def _escape_formula(value: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def csv_text(frame: pd.DataFrame) -> str:
    """Format a table as CSV. A time index becomes the `time` column, and text cannot run as a formula."""
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time").reset_index()
    columns = {}
    for name, column in frame.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = pd.Series([time.isoformat() for time in column], index=frame.index)
        elif pd.api.types.is_bool_dtype(column):
            column = column.map({True: "true", False: "false"})
        elif pd.api.types.is_float_dtype(column):
            column = column.round(DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
        elif not pd.api.types.is_numeric_dtype(column):
            column = column.map(_escape_formula)
        columns[_escape_formula(name)] = column
    return str(pd.DataFrame(columns).to_csv(index=False, lineterminator="\n"))


def csv_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """Format each table as CSV, keyed by the file name `<name>.csv`."""
    return {f"{name}.csv": csv_text(table) for name, table in tables.items()}


def table_of(text: str, timezone: str) -> pd.DataFrame:
    """Parse what `csv_text` wrote. A `time` column becomes the index, in `timezone`."""

    def as_given(cell: str) -> str:
        return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell

    names = dict.fromkeys(("series", "scenario"), as_given)
    table = pd.read_csv(io.StringIO(text), converters=names).rename(columns=as_given)
    if "time" in table:
        times = pd.DatetimeIndex(pd.to_datetime(table.pop("time"), utc=True))
        table.index = times.tz_convert(timezone).as_unit("ns")
    return table


def plain(value: Any) -> Any:
    """Convert a value to JSON's types, recursively. NaN and infinity become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value + 0.0 if np.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value


def json_text(value: Any) -> str:
    """Format a value as indented JSON."""
    return json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n"


def require_writable(folder: Path, flag: str) -> None:
    """Raise `InputError` if a folder cannot be written. The message names `flag`, which moves it."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Give {flag} DIR another place.")
    # The mode is read too, since root may write where the owner meant nobody to.
    if not os.access(nearest, os.W_OK) or not nearest.stat().st_mode & 0o222:
        raise InputError(f"Cannot write {folder}: {nearest} is read-only. Give {flag} DIR a writable place.")


def publish(folder: Path, files: Mapping[str, str | bytes], outdated: Iterable[str] = ()) -> None:
    """Write files into a folder: all under temporary names first, and then rename them.

    `outdated` names files of an earlier run that would not match these, and are removed.
    """
    folder.mkdir(parents=True, exist_ok=True)
    staged = {folder / name: folder / f".{name}.{uuid.uuid4().hex}.tmp" for name in files}
    try:
        for temporary, content in zip(staged.values(), files.values(), strict=True):
            with temporary.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for target, temporary in staged.items():
            temporary.replace(target)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)
    log.debug("wrote %s in %s", ", ".join(files), folder)
    for name in set(outdated) - set(files):
        (folder / name).unlink(missing_ok=True)
