"""Joins a series' files and the archives of its sources into one series. No service is called."""

from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.ingest.notes import Notes, quoted
from pipelines.ingest.readings.measure import MEASURE_OF_KIND
from pipelines.ingest.readings.reader import Reader
from pipelines.ingest.readings.registers import differences, looks_cumulative
from pipelines.ingest.readings.series import Readings, read_series
from pipelines.ingest.text.stamps import HOUR, MINUTE
from pipelines.ingest.text.units import RATE_OF, STANDARD, Unit, parse_unit
from pipelines.ingest.times.intervals import Intervals
from pipelines.site import Site
from pipelines.site.series import SeriesSpec
from pipelines.site.sources import ForecastSource, OpenMeteo, SensorSource, SourceSpec
from pipelines.sources.archive import ROW, Archive
from pipelines.sources.files import end_of
from pipelines.sources.issues import IssuedIntervals
from pipelines.sources.spans import covered_by, gaps

# Shorter rows were made from live readings. A service's own statistics take precedence over them.
_SHORTEST_STATISTIC = 5 * MINUTE
STATISTICS_DELAY = 2 * HOUR  # after this long, a sensor's statistics are taken to be final


class NotFetchedError(InputError):
    """A series has only sources, and none of them has given anything yet."""


def unit_of(spec: SeriesSpec, source: SourceSpec, stated: str | None = None) -> Unit | None:
    """Return the unit of a source's values: the one that it `stated`, else its `unit`, else the series'."""
    text = stated or (source.unit if isinstance(source, SensorSource) else None) or spec.unit
    return (parse_unit(text) or Unit(text, "other")) if text else None


def is_running_total(spec: SeriesSpec, unit: Unit | None, kind: str) -> bool:
    """Return True if a sensor's instantaneous readings are those of a meter's register."""
    return kind != "level" and (unit.measure in RATE_OF if unit else bool(spec.cumulative))


def hold_seconds(site: Site, source: SensorSource) -> int:
    """Return how long a live reading is valid if no other follows: `hold`, and at least one step."""
    return int(max(source.hold, site.step) / timedelta(seconds=1))


def read_sources(site: Site, state: State, name: str, kind: str, reader: Reader, tolerant: bool) -> Readings:
    """Read a series from its files and archives. `kind` is the use that an asset makes of it.

    Files come first, and sources continue from their end, each filling the gaps of those before it. If
    `tolerant`, an unreadable file gives only a warning, provided that a source has values.
    """
    spec, notes = site.series[name], Notes()
    try:
        from_files, failure = read_series(reader, spec, kind) if spec.file is not None else None, None
    except InputError as error:
        if not (tolerant and spec.sources):
            raise
        from_files, failure = None, error
        notes.warn(str(error))
    if from_files and not spec.sources:
        return from_files
    notes = from_files.notes if from_files else notes
    fetched, since = [], end_of(from_files) if from_files else 0
    measure = from_files.measure if from_files else None
    for source in spec.sources:
        if warning := _plane_warning(site, name, source):
            notes.warn(warning)
        rows, unit = _standard_rows(site, spec, Archive.of(site, state, source), kind, since, notes)
        if len(rows):
            measure = _common_measure(source, unit, kind, measure)
            fetched.append((source, rows, unit))
    if from_files and not fetched:
        notes.note(f"No values later than its files have been fetched from {spec.sources[0]}.")
        return from_files
    if not fetched:
        raise failure or NotFetchedError(
            f"nothing has been fetched from {' or '.join(map(str, spec.sources))}, or too little to read. "
            f"Run `morrow fetch {site.path}` first, with the same --state."
        )
    if from_files and spec.known_ahead is None and isinstance(fetched[0][0], ForecastSource):
        notes.note("Plans do not use its future values. If its files hold forecasts too, set known_ahead.")
    by_source = [rows for _, rows, _ in fetched]
    if spec.absent == "zero" and kind != "level" and isinstance(fetched[0][0], SensorSource):
        by_source.append(_zeros(np.concatenate(by_source), Archive.of(site, state, fetched[0][0])))
    parts = _joined(from_files, by_source, kind, isinstance(fetched[0][0], ForecastSource))
    origins = [source.title for source, _, _ in fetched]
    names = [str(source).removeprefix(f"{source.title} ") for source, _, _ in fetched]
    if from_files:
        return replace(
            from_files,
            parts=parts,
            measure=measure,
            files=from_files.files + origins,
            columns=from_files.columns + names,
        )
    is_rising = (
        measure == "power" and kind != "level" and not fetched[0][2] and looks_cumulative(parts[0].value)
    )
    if is_rising:
        notes.warn("The values only rise, as a meter's total does. If so, set unit: kWh.")
    return Readings(
        parts=parts,
        measure=measure,
        unit=fetched[0][2],
        unit_origin="its source",
        files=origins,
        columns=names,
        timing="as its source gives them",
        is_held=kind == "level",
        seems_cumulative=is_rising,
        notes=notes,
    )


def _plane_warning(site: Site, name: str, source: SourceSpec) -> str | None:
    """Warn unless tilted irradiance is transposed exactly once: by the service, or by the panels."""
    if not isinstance(source, OpenMeteo) or not source.is_tilted_variable:
        return None
    reader = site.assets.get(site.roles[name].asset) if name in site.roles else None
    is_transposed_again = getattr(reader, "tilt", None) is not None
    if source.tilt is None and not is_transposed_again:
        return f"{source} is that on a horizontal plane. Give the source the panels' tilt and azimuth."
    if source.tilt and is_transposed_again:
        return f"{source} is already that on the panels. Remove tilt and azimuth from the panels' own keys."
    return None


def _centred(rows: np.ndarray) -> np.ndarray:
    """Move rows of instantaneous values half a row earlier, so that each is centred on its time stamp.

    The mean over an hour is then (v(t) + v(t + 1 h)) / 2, the trapezoidal rule. An edge with no neighbouring
    row stays where it is, so the rows cover the same time as before.
    """
    centred, half = rows.copy(), (rows["end"] - rows["start"]) // 2
    centred["start"] -= half * np.isin(rows["start"], rows["end"])
    centred["end"] -= half * np.isin(rows["end"], rows["start"])
    return centred


def _common_measure(source: SourceSpec, unit: Unit | None, kind: str, so_far: str | None) -> str | None:
    """Return the quantity that a source measures. Raise `InputError` if the series needs another."""
    wanted = MEASURE_OF_KIND.get(kind) or so_far
    if unit is None:
        return wanted
    own = unit.measure if kind == "level" else RATE_OF.get(unit.measure, unit.measure)
    if wanted not in (None, own):
        raise InputError(
            f"{source} is in {quoted(unit.text)}, but the series needs {wanted} "
            f"({STANDARD.get(wanted or '', wanted)}). Choose another source."
        )
    return own


def _standard_rows(
    site: Site, spec: SeriesSpec, archive: Archive, kind: str, since: int, notes: Notes
) -> tuple[np.ndarray, Unit | None]:
    """Return a source's rows from `since` on, as rates in the standard unit, and its own unit.

    Rows are ordered so that, where they overlap, the later takes precedence.
    """
    source, record = archive.source, archive.record()
    rows, unit = archive.read(since - HOUR), unit_of(spec, source, record.unit)
    if isinstance(source, ForecastSource) and source.is_instantaneous:
        rows = _centred(rows)
    if record.terms:
        notes.note(f"{source.title} states these terms: {record.terms}.")
    if unit and unit.currency:  # each source is judged by itself, since a file or a fallback may differ
        is_foreign = len(site.currency) == 3 and unit.currency != site.currency.upper()
        if is_foreign and source.scale == spec.scale == 1:
            notes.warn(
                f"{source} is in {unit.currency} and the site in {site.currency}. "
                "Give the exchange rate as that source's scale."
            )
        unit = replace(unit, currency=None)
    if unit:
        rows["value"] = rows["value"] * unit.factor + unit.shift
    elif len(rows) and MEASURE_OF_KIND.get(kind) in STANDARD and not spec.cumulative:
        notes.warn(f"{source} states no unit, so {STANDARD[MEASURE_OF_KIND[kind]]} is assumed. Set unit.")
    if kind == "level":  # a mean stands for the reading at its end, where there is no other
        rows = rows[np.argsort(rows["start"] == rows["end"], kind="stable")]
        rows["start"] = rows["end"]
        rows = rows[rows["start"] >= since]
    else:
        instants, rows = rows[rows["start"] == rows["end"]], rows[rows["start"] < rows["end"]]
        length = rows["end"] - rows["start"]
        if unit and unit.measure in RATE_OF:
            rows["value"] *= HOUR / length
        rows = rows[np.lexsort((rows["known"], -length, length >= _SHORTEST_STATISTIC))]
        if len(instants) and isinstance(source, SensorSource):
            instants = _last_of_each(instants)
            if is_running_total(spec, unit, kind):
                spans = differences(instants["start"], instants["value"], ZoneInfo(site.timezone), notes)
            else:
                time = instants["start"]
                end = np.minimum(np.r_[time[1:], time[-1] + 1], time + hold_seconds(site, source))
                spans = Intervals(time, end, instants["value"], instants["known"])
            rows = np.r_[_as_rows(spans.where_known()), rows]
        rows = rows[rows["end"] > since]
        rows["start"] = np.maximum(rows["start"], since)
    rows["value"] *= source.scale * spec.scale
    return rows, unit


def _zeros(rows: np.ndarray, archive: Archive) -> np.ndarray:
    """Return rows of 0 for the requested time, after the first reading, in which the source had nothing."""
    record, covered = archive.record(), covered_by(rows)
    answered = record.succeeded or 0
    asked = [
        (start, answered if 0 < answered - end <= STATISTICS_DELAY else end) for start, end in record.asked
    ]
    silent = [gap for start, end in asked for gap in gaps((max(start, covered[0][0]), end), covered)]
    return np.array([(start, end, start, 0) for start, end in silent], ROW)


def _as_rows(part: Intervals) -> np.ndarray:
    rows = np.empty(len(part), ROW)
    rows["start"], rows["end"], rows["known"], rows["value"] = part.start, part.end, part.known, part.value
    return rows


def _last_of_each(instants: np.ndarray) -> np.ndarray:
    """Keep the last of the rows that share a start, in order of time."""
    return instants[::-1][np.unique(instants["start"][::-1], return_index=True)[1]]


def _joined(
    from_files: Readings | None, by_source: list[np.ndarray], kind: str, is_forecast: bool
) -> list[Intervals]:
    """Append the sources' rows to the files' parts. If there are several, the first gets the whole sum."""
    rows = np.concatenate(by_source[::-1])
    if kind == "level":
        rows = _last_of_each(rows)
        rows["end"] = np.r_[rows["start"][1:], rows["start"][-1] + 1]
    elif is_forecast:  # a newer forecast is better than an older one, whoever made it
        rows = rows[np.argsort(rows["known"], kind="stable")]
    fetched = IssuedIntervals.of(rows, is_forecast)
    if from_files is None:
        return [fetched]
    parts: list[Intervals] = []
    for part in from_files.parts:
        own = _as_rows(part)[part.start < end_of(from_files)]
        own["end"] = np.minimum(own["end"], end_of(from_files))
        whole = np.r_[own, _as_rows(fetched.scaled(0) if parts else fetched)]
        columns = whole["start"], whole["end"], whole["value"], whole["known"]
        own["known"] = 0  # how far ahead a file may be read is for the site file to say
        parts.append(
            Intervals(*columns) if parts else IssuedIntervals(*columns, np.r_[own, rows], is_forecast)
        )
    return parts
