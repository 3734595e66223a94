"""Converts a column to numbers in the standard unit, after finding its decimal mark and its unit."""

import re
from dataclasses import dataclass

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes, counted, listed, quoted
from pipelines.ingest.tables.grid import DATE, NUMBER, TEXT
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.cells import fold, words
from pipelines.ingest.text.numbers import (
    evident_decimal_mark,
    first_ambiguous,
    form_of,
    is_placeholder,
    read_numbers,
)
from pipelines.ingest.text.units import RATE_OF, STANDARD, Unit, parse_unit, unit_in
from pipelines.site.series import SeriesSpec

POWER_KINDS = ("load", "heat_load", "pv_power", "wind_power", "limit", "meter")
# What a series must measure, for the use that an asset makes of it.
MEASURE_OF_KIND = dict.fromkeys(POWER_KINDS, "power") | {
    "irradiance": "irradiance",
    "wind_speed": "speed",
    "temperature": "temperature",
    "price": "price",
    "price_per_kg": "price per kg",
    "emission": "emission",
}


class AmbiguousDecimalError(InputError):
    """Numbers such as 1,234 may have either three decimals or a thousands separator."""


@dataclass(frozen=True)
class Measured:
    """Values in the standard unit, with the file's own `unit` and where that was stated.

    They may still be amounts for each interval, such as kWh.
    """

    values: np.ndarray
    unit: Unit | None
    origin: str


def measure(
    table: Table, column: Column, rows: np.ndarray, spec: SeriesSpec, kind: str, notes: Notes
) -> Measured:
    """Convert these rows of a column to the standard unit, for a series of this `kind`."""
    values = _values(table, column, rows, spec.decimal, notes)
    _drop_flagged_zeros(table, rows, values, notes)
    units, codes, origin = _find_units(table, column, rows, spec, kind)
    if origin == "the header" and spec.scale == 1:
        _warn_of_prefixes(table, column, notes)
    in_use = np.flatnonzero(np.bincount(codes[np.isfinite(values)])).tolist() or [int(codes[0])]
    units = [
        _unit_for_kind(unit, kind, table, column, notes) if unit and code in in_use else None
        for code, unit in enumerate(units)
    ]
    used = [units[code] for code in in_use]
    known = [unit for unit in used if unit]
    if len({unit.measure for unit in known}) > 1 or 0 < len(known) < len(used):
        raise InputError(
            f"{table.name}: the rows of {quoted(column.name)} are in different units "
            f"({listed(unit.text if unit else '' for unit in used)}). Choose rows with where, or set unit."
        )
    factors, shifts = np.array([(unit.factor, unit.shift) if unit else (1, 0) for unit in units]).T
    return Measured((values * factors[codes] + shifts[codes]) * spec.scale, used[0], origin)


def stated_unit(
    table: Table, column: Column, row: int, spec: SeriesSpec, kind: str
) -> tuple[Unit | None, str]:
    """Return the unit that the file gives for one row, and where it is stated."""
    units, codes, origin = _find_units(table, column, np.array([row]), spec, kind)
    return units[codes[0]], origin


def _values(table: Table, column: Column, rows: np.ndarray, mark: str | None, notes: Notes) -> np.ndarray:
    """Parse these rows as numbers. Unreadable cells and placeholders such as -999 become NaN."""
    values, is_unreadable = (
        part[rows] for part in read_numbers(column.cells, mark or decimal_mark(table, column, notes))
    )
    if is_unreadable.any():
        row, count = rows[is_unreadable].min(), int(is_unreadable.sum())
        message = f"{table.place(row)}: {quoted(column.cells[row])} in {quoted(column.name)} is not a number"
        if count > np.isfinite(values).sum():
            raise InputError(f"{message}, like most of that column. Set column to one of numbers.")
        notes.warn(f"{message}; {counted(count, 'such cell')} taken as missing.")
    if (is_mark := is_placeholder(values)).any():
        notes.note(f"{values[is_mark][0]:g} taken as a mark for a missing value.")
        values[is_mark] = np.nan
    return values


def _drop_flagged_zeros(table: Table, rows: np.ndarray, values: np.ndarray, notes: Notes) -> None:
    """Replace with NaN, in place, the zeros that a quality column flags as missing."""
    for flags in (other for other in table.columns if other.words & said.QUALITY and other.kind != NUMBER):
        texts, codes = flags.cells.distinct
        if len(texts) > 100:
            continue
        is_gap = np.array([fold(text) in said.NO_READING for text in texts])[codes[rows]] & (values == 0)
        if is_gap.any():
            values[is_gap] = np.nan
            notes.note(f"{counted(int(is_gap.sum()), 'zero')} marked as missing in {quoted(flags.name)}.")


def _warn_of_prefixes(table: Table, column: Column, notes: Notes) -> None:
    """Warn of `(1000 kWh)`, which may be a multiplier, and of mW, which is often a slip for MW."""
    place = f"{table.name}: {quoted(column.name)}"
    if match := re.search(r"[\[(](?:in |[x×*] ?)?(0[.,]0*1|10+) ?[^\W\d]", column.name):
        factor = match[1].replace(",", ".")
        notes.warn(f"{place} is not multiplied by {factor}. If it should be, set scale: {factor}.")
    if re.search(r"(?<![A-Za-z])mWh?(?![A-Za-z])", column.name):
        notes.warn(f"{place} is read as megawatts. If it means milliwatts, set scale: 1e-9.")


def decimal_mark(table: Table, column: Column, notes: Notes) -> str:
    """Return a column's decimal mark, from its own cells, from the other columns or from the separator."""
    example = first_ambiguous(column.cells)
    if example is None or (table.separator is None and "," not in example and not _is_typed_text(column)):
        return "."
    if mark := evident_decimal_mark(column.cells):
        if table.separator is None and mark == "." and "," in example:
            # A workbook's own numbers come with a point, which says nothing of a cell that was typed as text.
            remedy = 'If that is wrong, set decimal: ",".'
            notes.warn(f"{table.name}: the text {quoted(example)} read as thousands. {remedy}")
        return mark
    others = {
        evident_decimal_mark(other.cells.sample(2000)) for other in table.columns if other.kind == NUMBER
    } - {None}
    if len(others) == 1:
        return str(others.pop())
    written, other = (",", ".") if "," in example else (".", ",")
    shapes = column.cells.shapes[0]
    if table.separator == other.replace(".", ";") and (written == "." or "000" not in shapes):
        return written  # the usual pairs: commas with points, semicolons with commas
    if "000" in shapes and not any(re.fullmatch(r"-?0{4,}", shape) for shape in shapes):
        notes.warn(
            f"{table.name}: {quoted(example)} read as thousands, as smaller numbers have no decimals. "
            f'If that is wrong, set decimal: "{written}".'
        )
        return other
    dotted = any("0.00.0" in "".join(c.cells.sample(5).shapes[0]) for c in table.columns if c.kind == DATE)
    if written == "." and not dotted:
        notes.note(f"{quoted(example)} read with a decimal point.")
        return written
    raise AmbiguousDecimalError(
        f"{table.name}: {quoted(example)} in {quoted(column.name)} could have three decimals or a thousands "
        f'mark. Set decimal: "{written}" for the first or decimal: "{other}" for the second.'
    )


def _is_typed_text(column: Column) -> bool:
    """Return True if a workbook's column was stored as text, since its true numbers never have a comma."""
    return any("," in shape for shape in column.cells.shapes[0])


def _find_units(
    table: Table, column: Column, rows: np.ndarray, spec: SeriesSpec, kind: str
) -> tuple[list[Unit | None], np.ndarray, str]:
    """Return the distinct units, each row's index among them, and where they were stated.

    The site file comes first, then the cells, the header, a column of units, the preamble and the rows'
    labels.
    """
    same = np.zeros(len(rows), np.int8)
    if spec.unit is not None:
        return (
            [parse_unit(spec.unit) or unit_in(spec.unit) or Unit(spec.unit, "other")],
            same,
            "the site file",
        )
    shapes, codes = column.cells.shapes
    in_cells = [parse_unit(form.unit) if (form := form_of(shape)) and form.unit else None for shape in shapes]
    if stated := next((unit for unit in in_cells if unit and unit.measure != "money"), None):
        return [unit or stated for unit in in_cells], codes[rows], "the cells"
    in_header = next(filter(None, map(unit_in, (*column.below, column.name))), None)
    if in_header and in_header.measure != "money":
        return [in_header], same, "the header"
    after = table.columns[table.columns.index(column) + 1 :]
    for other in (*after, *table.columns):
        if other.words & said.UNIT and other.kind != NUMBER and _describes(table, other, column):
            texts, codes = other.cells.distinct
            if (
                any(units := [parse_unit(text) or unit_in(text) for text in texts[:100]])
                and len(texts) <= 100
            ):
                return units, codes[rows], f"the column {quoted(other.name)}"
    if stated := _unit_in_preamble(table, column, kind):
        return [stated], same, "the text around the table"
    labels = [other for other in table.columns if other.name in spec.where or other.words & said.SOURCE]
    for other in labels:
        texts, codes = other.cells.distinct
        units = [unit_in(text) for text in texts[:100]]
        if len(texts) <= 100 and all(units[code] for code in np.unique(codes[rows])):
            return units, codes[rows], f"the column {quoted(other.name)}"
    for other in (other for other in table.columns if other.kind == TEXT and not in_header):
        # Such as `Active Import Interval (kWh)` in every row, where no choice of rows names that column.
        if len(rows) and _names_unit(other.cells[rows[0]]):
            texts, codes = other.cells.distinct
            if len(texts) <= 100 and _describes(table, other, column):
                return list(map(unit_in, texts)), codes[rows], f"the column {quoted(other.name)}"
    if kind == "price" and (cents := _cents(column, in_cells)):
        return [cents], same, "the header" if cents not in in_cells else "the cells"
    return [in_header], same, "the header" if in_header else ""


def _names_unit(label: str) -> bool:
    """Return True if a label states the unit of the readings, and not a rating such as `3 kW supply`."""
    unit = unit_in(label)
    return bool(unit and unit.measure in ("energy", "power") and not re.search(r"(?i)\d ?[km]?w", label))


def _cents(column: Column, in_cells: list[Unit | None]) -> Unit | None:
    """Return the unit of a price that is marked only `ct` or `p`: a hundredth of the currency."""
    last = words(column.name)[1:][-1:]
    named = Unit(last[0], "money", 0.01) if last and last[0] in said.CENTS else None
    return next((unit for unit in in_cells if unit and unit.factor == 0.01), named)


def _describes(table: Table, unit_column: Column, column: Column) -> bool:
    """Return True if a column of units applies to `column`, and not to another beside it."""
    return not column.words & {"cost", "kosten", "temperature", "temp"} or (
        table.columns.index(unit_column) == table.columns.index(column) + 1
    )


def _unit_in_preamble(table: Table, column: Column, kind: str) -> Unit | None:
    """Return the unit that a legend, a metadata row or a title gives for a column."""
    lines = [" ".join(row) for row in table.preamble]
    for line in lines:  # a legend, such as `P: PV system power (W)`
        if legend := re.match(rf"(?i){re.escape(column.name)}[: ](.*)", line):
            texts = [legend[1], *re.findall(r"[\[(]([^\[\]()]+)[\])]", legend[1])[::-1]]
            if unit := next(filter(None, map(parse_unit, texts)), None):
                return unit
    keyed = [
        parse_unit(value) or unit_in(value)
        for key, value in table.facts.items()
        if said.UNIT & set(key.split())
    ]
    above = [parse_unit(text) for text in column.above if len(text) > 1]
    # A title such as `Consumption in kWh`, but not a fact such as `Contracted power: 36 kW`.
    titles = [
        unit
        for row, line in zip(table.preamble, lines, strict=True)
        if len(list(filter(None, row))) == 1 and not re.search(r"(?i)\d ?[km]?w", line)
        if line.count("[") < 3  # a legend of several units
        if (unit := unit_in(line)) and unit.measure in ("power", "energy", "price") and len(unit.text) > 1
    ]
    # Among several columns, what is said of the whole file holds only for one that it suits.
    is_alone = table.by_day or sum(other.kind == NUMBER for other in table.columns) == 1
    for units in (keyed, above, titles):
        suited = {
            (unit.measure, unit.factor): unit
            for unit in units
            if unit and (is_alone or RATE_OF.get(unit.measure, unit.measure) == MEASURE_OF_KIND.get(kind))
        }
        if len(suited) == 1:
            return next(iter(suited.values()))
    return None


def _unit_for_kind(unit: Unit, kind: str, table: Table, column: Column, notes: Notes) -> Unit:
    """Return the unit as it is meant for this kind of series, or raise `InputError` if it cannot apply."""
    wanted = MEASURE_OF_KIND.get(kind)
    if wanted is None or wanted in (unit.measure, RATE_OF.get(unit.measure)):
        return unit
    if wanted == "irradiance" and unit.measure in ("power", "energy"):  # weather services leave out the m2
        return Unit(unit.text, "irradiance" if unit.measure == "power" else "irradiation", 1000 * unit.factor)
    if wanted == "temperature" and unit.measure == "direction":
        return Unit(unit.text, wanted)
    if (
        wanted == "power"
        and (real := parse_unit(unit.text.lower().replace("va", "w")))
        and real.measure in STANDARD
    ) and real.measure in ("power", "energy"):
        notes.warn(f"{table.name}: {unit.text} is apparent power, and is taken as {real.text}.")
        return real
    if wanted.startswith("price") and unit.measure == "money":
        return Unit(unit.text, wanted, unit.factor, currency=unit.currency, is_partial=True)
    if wanted == "price" and unit.measure == "energy" and column.words & said.PRICE:
        notes.warn(f"{table.name}: {quoted(column.name)} is taken as the site's currency per {unit.text}.")
        return Unit(f"per {unit.text}", wanted, 1 / unit.factor)
    raise InputError(
        f"{table.name}: {quoted(column.name)} is in {quoted(unit.text)}, but its asset needs {wanted} "
        f"({STANDARD[wanted]}). Set column to another one, or unit to what it really is; scale multiplies it."
    )
