"""Finds tables in JSON: nested records, lists of rows, parallel lists, and values keyed by time."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.tables.budget import Budget, require_size, require_width
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.cells import Cells, cell_text, words

Record = dict[str, Any]
# A table's path in the file, its columns, and the units that the objects around it state, the nearest last.
_JsonTable = tuple[str, dict[str, list[Any]], list[list[str]]]
_NAMES_OF_COLUMNS = ("columns", "fields", "header", "headers", "labels")
_DATE = re.compile(r"\d{4}-?\d\d|\d{10}")
_LONGEST_NAME = 200
_MOST_FACTS = 500


def read_json(name: str, data: bytes) -> list[Table]:
    """Return every table in the file. A nested value's column is named by its path, as in `power.grid`."""
    finder = _TableFinder(name, Budget(len(data)))
    tables = []
    try:
        for path, columns, units in finder.tables(_parsed(data), "", []):
            require_width(name, len(columns))
            cells = [finder.column(key, values, path) for key, values in columns.items()]
            tables.append((Table(name, cells, np.arange(1, len(cells[0].cells) + 1)), units))
            if len(tables) > limits.TABLES:
                raise InputError(f"{name}: more than the limit of {limits.TABLES:,} tables in one file.")
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is damaged JSON ({error}). Download it again.") from None
    only_unit = [["unit", text] for text in finder.units if len(finder.units) == 1]
    for table, units in tables:
        table.preamble = (units[-1:] or only_unit) + finder.facts
        if tables[1:] and (path := table.columns[0].group):
            table.name = f"{name}/{path}"  # so that `sheet` can choose it
    return [table for table, _ in tables]


def _parsed(data: bytes) -> Any:
    """Parse one JSON document, or JSON Lines as a list of documents."""
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return json.loads(b"[" + b",".join(line for line in data.splitlines() if line.strip()) + b"]")


def _with_named_rows(node: Record) -> Record:
    """Turn rows that stand beside a list of column names into records with those names."""
    names: list[Any] = next((node[key] for key in _NAMES_OF_COLUMNS if isinstance(node.get(key), list)), [])
    if not names or not all(isinstance(name, str) for name in names):
        return node
    names = [name[:_LONGEST_NAME] for name in names]
    return node | {
        key: [dict(zip(names, row, strict=True)) for row in rows]
        for key, rows in node.items()
        if isinstance(rows, list) and rows and all(isinstance(r, list) and len(r) == len(names) for r in rows)
    }


def _is_scalar(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _is_unit(key: str) -> bool:
    """Return True if a key gives the unit of the readings, as `unit` does and `timeUnit` does not."""
    own = set(words(key))
    return bool(own & said.UNIT) and not own & (said.TIME | said.DURATION | said.PERIOD)


def _is_series(node: Any) -> bool:
    """Return True if a list holds timed readings, and not the parts of one reading, such as its phases."""
    if not isinstance(node, list) or not node or _is_scalar(node[0]):
        return False
    first = node[0].values() if isinstance(node[0], dict) else node[0]
    return any(_DATE.match(str(value)) or _is_series(value) for value in first if not isinstance(value, dict))


class _TableFinder:
    """Walks a JSON document, and collects its tables and the scalar metadata around them."""

    def __init__(self, name: str, budget: Budget) -> None:
        self.name, self.budget = name, budget
        self.facts: list[list[str]] = []
        self.units: set[str] = set()  # stated anywhere in the file

    def column(self, key: str, values: list[Any], path: str) -> Column:
        texts = [cell_text(value) if _is_scalar(value) else "" for value in values]
        self.budget.spend(self.name, sum(map(len, texts)))
        return Column(key, Cells.of(texts), group=path)

    def tables(self, node: Any, key: str, units: list[list[str]], path: str = "") -> Iterator[_JsonTable]:
        """Yield the tables in `node`, which stands under `key`. Its ancestors state the `units`."""
        if _is_scalar(node):
            self._add_fact(key, node)
        elif isinstance(node, list):
            if key == "coordinates" and len(node) > 1 and _is_scalar(node[0]):  # a GeoJSON point
                self._add_fact("longitude", node[0])
                self._add_fact("latitude", node[1])
            elif (len(node) == 1 and not _is_series(node)) or (
                len(node) == 1 and isinstance(node[0], dict) and any(map(_is_series, node[0].values()))
            ):
                yield from self.tables(node[0], key, units, path)
            elif columns := self._columns(self._records(node, {})):
                yield path, columns, units
        elif node and all(map(_DATE.match, node)):
            rows = [
                {"time": at} | (row if isinstance(row, dict) else {key or "value": row})
                for at, row in node.items()
            ]
            if columns := self._columns(self._records(rows, {})):
                yield path, columns, units
        else:
            yield from self._in_object(_with_named_rows(node), key, units, path)

    def _in_object(self, node: Record, key: str, units: list[list[str]], path: str) -> Iterator[_JsonTable]:
        """Yield an object's parallel lists and its values keyed by time, and then its children's tables."""
        units = units + [
            ["unit", text] for name, text in node.items() if isinstance(text, str) and _is_unit(name)
        ]
        self.units.update(text for _, text in units)
        lists = {name: v for name, v in node.items() if isinstance(v, list) and v and _is_scalar(v[0])}
        timed = {
            name: v for name, v in node.items() if isinstance(v, dict) and _DATE.match(next(iter(v), ""))
        }
        timed = {name: v for name, v in timed.items() if _is_scalar(next(iter(v.values())))}
        if len(lists) < 2 or len(set(map(len, lists.values()))) > 1:
            lists = {}
        if lists:
            yield path, lists, units
        if timed:
            times = list(next(iter(timed.values())))
            self._spend_cells(len(times), len(timed))
            yield path, {"time": times} | {name: list(map(v.get, times)) for name, v in timed.items()}, units
        for name, child in node.items():
            if name not in lists and name not in timed:
                # A unit is stated under the name of what it measures, as a legend does.
                own = key if _is_unit(name) and _is_scalar(child) else name
                yield from self.tables(child, own, units, f"{path}.{name}".lstrip(".")[-_LONGEST_NAME:])

    def _add_fact(self, key: str, value: Any) -> None:
        if len(self.facts) < _MOST_FACTS:
            self.facts.append([key[:_LONGEST_NAME], str(value)[:_LONGEST_NAME]])

    def _spend_cells(self, rows: int, columns: int) -> None:
        require_width(self.name, columns)
        require_size(self.name, rows * columns)
        self.budget.spend(self.name, 0, rows * columns)

    def _columns(self, records: Iterator[Record]) -> dict[str, list[Any]]:
        rows, names = [], {}
        for record in records:
            rows.append(record)
            names.update(record)
        self._spend_cells(len(rows), len(names))
        return {name: [row.get(name) for row in rows] for name in names}

    def _records(self, items: list[Any], shared: Record) -> Iterator[Record]:
        """Yield flat records. One that holds a list of readings adds its own values to each as labels."""
        for item in items:
            if isinstance(item, list) and item and not _is_scalar(item[0]):
                yield from self._records(item, shared)
            elif not _is_scalar(item):
                named = item if isinstance(item, dict) else {f"column {n}": v for n, v in enumerate(item, 1)}
                record: Record = {}
                inner = list(self._flatten(named, "", record))
                self.budget.spend(self.name, 0, 4 * len(shared))
                require_width(self.name, len(record) + len(shared))
                if not inner:
                    yield shared | record
                # Its own times span the readings, and would be taken for theirs.
                labels = {k: v for k, v in record.items() if not _DATE.match(str(v))} if inner else {}
                for path, readings in inner:
                    yield from self._records(
                        readings, shared | labels | ({"list": path} if inner[1:] else {})
                    )

    def _flatten(self, node: Record, path: str, record: Record) -> Iterator[tuple[str, list[Any]]]:
        """Put nested scalar values into `record` under dotted names, and yield the lists of readings."""
        for key, value in node.items():
            name = f"{path}{key}"[-_LONGEST_NAME:]
            if _is_scalar(value):
                record[name] = value
            elif _is_series(value):
                yield name, value
            else:
                parts = value if isinstance(value, dict) else {str(n): v for n, v in enumerate(value, 1)}
                yield from self._flatten(parts, f"{name}.", record)
