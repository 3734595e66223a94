"""Reads one series from its files, by running the stages of this package in order."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.notes import Notes, listed, quoted
from pipelines.ingest.readings.align import join
from pipelines.ingest.readings.combine import from_instants, from_rows, means_at_their_end, zero_where_absent
from pipelines.ingest.readings.export import exports_while_zero
from pipelines.ingest.readings.measure import MEASURE_OF_KIND
from pipelines.ingest.readings.points import Points, read_points
from pipelines.ingest.readings.reader import Reader
from pipelines.ingest.readings.registers import looks_cumulative
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text.stamps import DAY, HOUR, NONE
from pipelines.ingest.text.units import RATE_OF, STANDARD, Unit
from pipelines.ingest.times.intervals import Intervals
from pipelines.ingest.times.row_times import Times
from pipelines.ingest.times.zones import instants, shown
from pipelines.site.series import SeriesSpec

_HIGHEST_PRICE_PER_KWH = 5


@dataclass(frozen=True)
class Readings:
    """A series before it is resampled: the sum of its `parts`, in the standard unit of its `measure`."""

    parts: list[Intervals]
    measure: str | None
    unit: Unit | None  # as the file has it
    unit_origin: str
    files: list[str]
    columns: list[str]
    timing: str
    is_held: bool  # whether each reading stands until the next
    seems_cumulative: bool  # whether it looks like a running total, but was not read as one
    notes: Notes
    has_real_zeros: bool = False  # whether the file shows that the meter worked while it read 0


def read_series(reader: Reader, spec: SeriesSpec, kind: str = "other") -> Readings:
    """Read a series from its files. `kind` is the use that an asset makes of it, such as load or price."""
    first, *others = (_read(reader, each, kind) for each in reader.across_files(reader.resolved(spec)))
    for other in others:
        if other.measure != first.measure or (other.unit is None) != (first.unit is None):
            raise InputError(
                f"{listed(first.columns)} and {listed(other.columns)} differ in their units. Set unit."
            )
        first.notes.include(other.notes)
        first = replace(
            first,
            parts=first.parts + other.parts,
            files=list(dict.fromkeys(first.files + other.files)),
            columns=first.columns + other.columns,
        )
    return first


def _read(reader: Reader, spec: SeriesSpec, kind: str) -> Readings:
    """Read the columns that one set of tables has in common."""
    notes, zone = Notes(), ZoneInfo(reader.timezone)
    sources, read = reader.sources(spec, notes), []
    for table, times, columns in sources:
        notes.include(table.notes)
        notes.include(times.moment.notes)
        if channels := read_points(table, times, columns, spec, kind, notes):
            read.append((times, channels))
    files = list(dict.fromkeys(table.name for table, _, _ in sources))
    names = list(dict.fromkeys(column.name for _, _, columns in sources for column in columns))
    points = [p for _, channels in read for p in channels.values() if np.isfinite(p.value).any()]
    if not points:
        raise InputError(f"{files[0]}: {listed(names)} holds no readings. Check column and where.")
    _require_span(points, zone)
    if spec.stamp is None:
        _warn_of_hour_before(sources, notes)
    unit, times = _common_unit(points, notes), read[0][0]
    is_register = _is_register(spec, kind, times, points[0], notes)
    is_held = kind == "level" or (times.is_held and not (unit and unit.measure in RATE_OF))
    if is_register or is_held:
        parts = from_instants(read, is_register, zone, notes)
        if is_held and not is_register and kind != "level":
            parts = [means_at_their_end(part, spec.stamp, files[0], notes) for part in parts]
    else:
        step = _usual_step(points) or int(reader.step.total_seconds())
        parts = [join([from_rows(*each, step, notes) for each in read], zone, notes)]
    parts = [part.where_known() for part in parts]
    if not all(map(len, parts)):
        raise InputError(f"{files[0]}: too few readings; a register needs two, and a sum needs every part.")
    if spec.absent == "zero":
        first, last = _span([times for _, times, _ in sources])
        step = 0 if is_register or is_held else int(np.median(parts[0].end - parts[0].start))
        span = (first - step, last) if times.is_end else (first, last + step)
        parts = [zero_where_absent(part, *span) for part in parts]
    measure = unit.measure if unit else MEASURE_OF_KIND.get(kind)
    may_be_register = (
        spec.cumulative is None and not is_register and measure in (*RATE_OF, None if unit else measure)
    )
    seems_cumulative = may_be_register and kind != "level" and looks_cumulative(points[0].value)
    if seems_cumulative:
        notes.warn(f"{files[0]}: the values only rise, as a meter's total does. If so, set cumulative: true.")
    if unit and unit.is_partial and kind == "price":
        # Markets write EUR and mean EUR/MWh. Only the size of the numbers tells.
        message = f"{files[0]}: {listed(names)} is in {unit.text}, with no unit of energy"
        if np.median(np.abs(parts[0].value)) > _HIGHEST_PRICE_PER_KWH:
            raise InputError(f"{message}. Set unit: {unit.text}/MWh or unit: {unit.text}/kWh.")
        notes.warn(f"{message}; per kWh is assumed. If it is per MWh, set unit.")
    if unit is None and measure in STANDARD:
        # Over an hour, kW and kWh are the same number.
        could_be_energy = measure == "power" and np.median(parts[0].end - parts[0].start) != HOUR
        if (could_be_energy and not is_register) or re.search(
            r"[\[(](?![A-Za-z][a-z]{3,})[^()]{2,8}[\])]", names[0]
        ):
            assumed = "kWh" if is_register else STANDARD[measure]
            notes.warn(
                f"{files[0]}: {listed(names)} states no known unit, so {assumed} is assumed. Set unit."
            )
    return Readings(
        parts=parts,
        measure=measure if kind == "level" else RATE_OF.get(measure or "", measure),
        unit=unit,
        unit_origin=points[0].unit_origin,
        files=files,
        columns=names,
        timing=f"{times.zone_origin}; {_stamping(times, is_register, is_held and times.is_held)}",
        is_held=is_held and not is_register,
        seems_cumulative=seems_cumulative,
        notes=notes,
        has_real_zeros=kind == "load"
        and spec.zeros is None
        and any((part.value == 0).any() for part in parts)
        and any(exports_while_zero(*source, spec) for source in sources),
    )


def _span(every: list[Times]) -> tuple[int, int]:
    """Return the first and the last instant in the tables, whichever series their rows belong to."""
    ends = []
    for times in every:
        moment = times.moment
        rows = np.flatnonzero(moment.wall != NONE)
        for row in rows[[moment.wall[rows].argmin(), moment.wall[rows].argmax()]] if len(rows) else ():
            offset = NONE if moment.offset is None else moment.offset[row]
            local = instants(moment.wall[[row]], times.zone)[0][0]
            ends.append(int(local if offset == NONE else moment.wall[row] - offset))
    known = [at for at in ends if at != NONE]
    return min(known, default=2**62), max(known, default=0)


def _usual_step(points: list[Points]) -> int | None:
    """Return the median step over all files, in seconds, for use with a file that has a single row."""
    spacings = np.diff(np.unique(np.concatenate([p.time[:1000] for p in points])))
    return int(np.quantile(spacings, 0.5, method="lower")) if len(spacings) else None


def _warn_of_hour_before(sources: list[tuple[Table, Times, list[Column]]], notes: Notes) -> None:
    """Warn that Open-Meteo's radiation is the mean of the hour before its time stamp."""
    for table, _, columns in sources:
        words = columns[0].words
        if (
            "utc offset seconds" in table.facts
            and words & {"radiation", "irradiance"}
            and "instant" not in words
        ):
            notes.warn(
                f"{table.name}: Open-Meteo's radiation is the mean of the hour before each time, and is read "
                "as that of the hour after. Set stamp: end."
            )


def _stamping(times: Times, is_register: bool, is_held: bool) -> str:
    """Describe how the time stamps are read, for the report."""
    if is_register or is_held:
        return "a running total" if is_register else "each value holds until the next"
    return f"stamped at the {'end' if times.is_end else 'start'}"


def _require_span(points: list[Points], zone: tzinfo) -> None:
    first, last = min(points, key=lambda p: p.time[0]), max(points, key=lambda p: p.time[-1])
    if last.time[-1] - first.time[0] > limits.SPAN_YEARS * 366 * DAY:
        raise InputError(
            f"{first.source} starts at {shown(first.time[0], zone)} and {last.source} ends at "
            f"{shown(last.time[-1], zone)}: a span past the limit of {limits.SPAN_YEARS} years. "
            "Look for a mistyped date, or export a shorter span."
        )


def _common_unit(points: list[Points], notes: Notes) -> Unit | None:
    """Return the first channel's unit, after checking that all channels measure the same quantity."""
    by_measure = {RATE_OF.get(p.unit.measure, p.unit.measure) if p.unit else None: p for p in points}
    if len(by_measure) > 1:
        described = [
            f"{p.source} has {quoted(p.unit.text) if p.unit else 'no unit'}" for p in by_measure.values()
        ]
        raise InputError(
            f"The parts of the series do not match: {' and '.join(described)}. Set unit, or column."
        )
    if len({p.unit.currency for p in points if p.unit and p.unit.currency}) > 1:
        notes.warn("The files state different currencies, and none is converted.")
    return points[0].unit


def _is_register(spec: SeriesSpec, kind: str, times: Times, points: Points, notes: Notes) -> bool:
    """Return True if the readings are a running total: by `cumulative`, or as a sensor's state in kWh."""
    unit = points.unit
    is_amount = unit is not None and unit.measure in RATE_OF
    if spec.cumulative and unit and not is_amount and unit.measure != "other":
        raise InputError(
            f"{points.source}: a running total cannot be in {quoted(unit.text)}. Set unit, such as kWh, "
            "or leave out cumulative."
        )
    if not (times.is_held and is_amount) or kind == "level" or spec.cumulative is not None:
        return bool(spec.cumulative)
    changes = np.diff(points.value[np.isfinite(points.value)])
    if (changes < 0).sum() > max(2, (changes > 0).sum() / 2):
        return False  # it goes up and down, as amounts do
    notes.note("A sensor's state in a unit of energy is read as a running total.")
    return True
