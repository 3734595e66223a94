"""Looks at files that no site file describes yet, and guesses which series they hold."""

import re
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes
from pipelines.ingest.readings.measure import MEASURE_OF_KIND, stated_unit
from pipelines.ingest.readings.reader import Reader
from pipelines.ingest.readings.series import Readings, read_series
from pipelines.ingest.tables.columns import value_columns
from pipelines.ingest.tables.grid import TEXT
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.cells import fold, words
from pipelines.ingest.text.stamps import DAY, HOUR, NONE
from pipelines.ingest.text.units import RATE_OF, STANDARD, Unit
from pipelines.ingest.times import zones
from pipelines.ingest.times.dates import OpenOrderError
from pipelines.ingest.times.row_times import Times, read_times
from pipelines.site.series import SeriesSpec

# Beginnings of words that name each kind, the most telling kind first. "" is for what is not wanted.
_NAMES = {
    "": "export inject einspeis teruglever received feed cost kosten react blind direction dir dew clear "
    "diffuse direct apparent voltage current soc humid",
    "price": "price pric preis prix prijs pris precio prezzo spot tariff rate قیمت",
    "emission": "carbon co2 emission",
    "irradiance": "irrad irad ghi glbl global shortwave allsky radiation strahlung تابش",
    "temperature": "temp t2m دما",
    "wind_speed": "windspeed speed ws10 ws50 windgeschw",
    "pv_power": "pv solar photovolt erzeugung production generation yield opwek خورشید",
    "wind_power": "wind turbine",
    "heat_load": "heat gas wärme warmte chaleur",
    "load": "load consum consom demand usage import offtake afname delivered verbrauch verbruik bezug last "
    "forbruk förbruk kulutus soutir مصرف بار",
}
_TARIFF = re.compile(r"\b(?:t ?\d|ht|nt|hp|hc|day|night|dag|nacht|peak|off|normal|low|high|tariff? ?\d)\b")
_ZONES = (
    "UTC Europe/Berlin Europe/London Europe/Helsinki America/New_York America/Chicago America/Denver "
    "America/Los_Angeles Australia/Sydney Australia/Adelaide Pacific/Auckland Asia/Tehran Asia/Kolkata "
    "Asia/Dubai Europe/Istanbul Asia/Shanghai Asia/Tokyo America/Sao_Paulo Africa/Johannesburg"
)


@dataclass
class Found:
    """A series that a file may hold: its keys for the site file, and the reason for each that is a guess."""

    kind: str
    label: str
    is_named: bool  # whether its name, and not only its unit, tells its kind
    keys: dict[str, Any]
    guesses: dict[str, str] = field(default_factory=dict)

    def guess(self, key: str, value: Any, reason: str) -> None:
        """Sets a key that the file does not settle."""
        self.keys[key], self.guesses[key] = value, reason


@dataclass
class Source:
    """Files with the same columns, and the largest table in them."""

    files: list[str]
    table: Table
    times: Times
    day_first: bool | None  # set only where it is a guess


def open_sources(reader: Reader, files: list[str]) -> list[Source]:
    """The files, grouped by their columns."""
    sources: dict[tuple[str, ...], Source] = {}
    for file in files:
        tables = reader.files(SeriesSpec(file=file), Notes())[0]
        table = max(tables, key=lambda table: len(table.lines))
        if table.problem:
            raise InputError(table.problem)
        key, day_first = tuple(fold(column.name) for column in table.columns), None
        try:
            times = read_times(table, SeriesSpec(), reader.timezone, None)
        except OpenOrderError:
            has_halves = any(re.search("(?i)[ap]m", column.cells[0]) for column in table.columns)
            day_first = not (has_halves or reader.timezone.startswith(("America/", "US/")))
            times = read_times(table, SeriesSpec(), reader.timezone, day_first)
        source = Source([file], table, times, day_first)
        # Files that share their columns and their days are different meters, not parts of one history.
        while key in sources and _same_days(sources[key], source):
            key += ("",)
        if key not in sources:
            sources[key] = source
            continue
        sources[key].files.append(file)
        if day_first is None:
            sources[key].day_first = None
    return list(sources.values())


def _same_days(one: Source, other: Source) -> bool:
    days = [set((source.times.moment.wall // DAY).tolist()) for source in (one, other)]
    kinds = [_kind(source.files[0].rpartition("/")[2], None) for source in (one, other)]
    return len(days[0] & days[1]) > 0.9 * len(days[0] | days[1]) and kinds[0] != kinds[1]


def zone_faults(source: Source, zone: str) -> int:
    """How many of a file's times are at odds with a zone's offsets and clock changes."""
    moment = source.times.moment
    rows = np.flatnonzero(moment.wall != NONE)
    if not len(rows):
        return 0
    if moment.offset is not None and (moment.offset[rows] != NONE).all():
        rows = rows[:: len(rows) // 2000 + 1]
        wall, offset = moment.wall[rows], moment.offset[rows]
        return int((zones.to_wall(wall - offset, ZoneInfo(zone)) != wall).sum()) if offset.any() else 0
    if source.times.states_zone or not moment.has_clock or moment.period:
        return 0
    wall, counts = np.unique(moment.wall[rows], return_counts=True)
    early, late = zones.instants(wall, ZoneInfo(zone))
    is_repeated = counts > np.median(counts)
    at_odds = (early == NONE) | (is_repeated != (early != late))
    steps = np.diff(early[early != NONE])
    return int(at_odds.sum() + (steps == np.median(steps) + HOUR).sum() if len(steps) else 0)


def guess_zone(sources: list[Source], preferred: str) -> str:
    """The zone that the files' offsets and clock changes fit best, or that one of them names."""
    stated = [str(source.times.zone) for source in sources if source.times.states_zone]
    stated += [source.table.facts.get("timezone", "") for source in sources]
    named = [zone for zone in stated if "/" in zone and zones.parse_zone(zone)]
    offsets = [f"Etc/GMT{hours:+}" for hours in range(-14, 13)]
    candidates = [*named, preferred, *_ZONES.split(), *offsets]
    best, fewest = preferred, None
    for zone in dict.fromkeys(candidates):
        # A file that fits UTC can be given that zone by itself, so it has half a say.
        faults = sum(min(zone_faults(s, zone), 0.5 if not zone_faults(s, "UTC") else np.inf) for s in sources)
        if fewest is None or faults < fewest:
            best, fewest = zone, faults
        if not faults:
            break
    return best


def _kind(label: str, unit: Unit | None) -> tuple[str | None, bool]:
    """The kind of series that a name and a unit suggest, and whether the name did."""
    measure = RATE_OF.get(unit.measure, unit.measure) if unit else None
    own = [*words(label), *fold(label).replace("_", " ").split()]
    named = [
        kind
        for kind, stems in _NAMES.items()
        if any(word.startswith(stem) for stem in fold(stems).split() for word in own)
    ]
    if "wind_power" in named and "pv_power" in named and not {"pv", "solar"} & set(own):
        named.remove("pv_power")
    if set(own) == {"wind"} and measure is None:
        return "wind_speed", True
    for kind in named:
        fits = measure in (None, MEASURE_OF_KIND.get(kind)) or (kind, measure) in (
            ("price", "money"),
            ("irradiance", "power"),
        )
        if not kind or fits:
            return kind or None, True
    by_measure = {"power": "load", "speed": "wind_speed", None: "load"}
    return by_measure.get(measure) or (measure if measure in MEASURE_OF_KIND else None), False


def _labels(source: Source) -> Column | None:
    """The column that tells a long table's series apart."""
    wall = source.times.moment.wall[:20_000]
    for column in source.table.columns:
        if column.kind == TEXT and column not in source.times.columns and not column.words & said.UNIT:
            texts, codes = column.cells.distinct
            tells_apart = len(np.unique(wall * len(texts) + codes[:20_000])) > 1.4 * len(np.unique(wall))
            if len(texts) <= 100 and (tells_apart or column.words & said.SOURCE):
                return column
    return None


def candidates(source: Source, zone: str) -> list[Found]:
    """What each column of numbers, or each series of a long table, may be. Tariff registers are summed."""
    table, labels = source.table, _labels(source)
    columns = table.columns[-1:] if table.by_day else value_columns(table, source.times.columns)
    found: dict[str, Found] = {}
    for column in columns:
        for value in filter(None, labels.cells.distinct[0]) if labels else [None]:
            label = f"{value} ({column.name})" if value and len(columns) > 1 else value or column.name
            same = _TARIFF.sub("", " ".join(words(label)))
            if same in found and _TARIFF.search(" ".join(words(label))):
                keys, key = (
                    (found[same].keys["where"], labels.name) if labels else (found[same].keys, "column")
                )
                keys[key] = [
                    *([keys[key]] if isinstance(keys[key], str) else keys[key]),
                    value or column.name,
                ]
                continue
            keys = {"file": source.files[0] if len(source.files) == 1 else source.files}
            keys |= {} if table.by_day else {"column": column.name}
            keys |= {"where": {labels.name: value}} if labels else {}
            legend = next(
                (" ".join(row) for row in table.preamble if row[0].startswith(f"{column.name}:")), ""
            )
            unit = stated_unit(table, column, SeriesSpec(**keys))
            kind, is_named = _kind(f"{label} {legend.replace('direct', '')}", unit)
            if not is_named and len(columns) == 1 and not labels:
                kind, is_named = _kind(source.files[0].rpartition("/")[2], unit)
            found[same] = series = Found(kind or "", label, is_named, keys)
            _guess_times(series, source, zone)
    if any(series.kind in ("irradiance", "wind_speed") for series in found.values()):
        for series in found.values():  # among weather, a column that names no load is none
            series.kind = series.kind if series.is_named or series.kind != "load" else ""
    return list(found.values())


def _guess_times(series: Found, source: Source, zone: str) -> None:
    moment = source.times.moment
    if source.day_first is not None:
        series.guess("day_first", source.day_first, "the dates could have the day or the month first")
    is_local = moment.offset is None or (moment.offset == NONE).any()
    if is_local and zone_faults(source, zone) > zone_faults(source, "UTC"):
        series.guess("timezone", "UTC", "its clock never changes; give its offset if that is not 0")
    wall = np.unique(moment.wall[moment.wall != NONE])
    if source.times.is_end or source.times.is_held or moment.length is not None or moment.period:
        return
    if len(wall) > 2 and wall[0] % DAY == wall[1] - wall[0] and wall[-1] % DAY == 0:
        series.guess("stamp", "end", "it runs from just after midnight to midnight")
    elif (
        series.kind == "irradiance"
        and "utc offset seconds" in source.table.facts
        and "instant" not in series.label
    ):
        series.guess("stamp", "end", "Open-Meteo gives the mean of the hour before")


def settle(series: Found, reader: Reader) -> Readings:
    """Reads a series, and guesses from its values what its header leaves out."""
    # As a price, a column that names only its currency might be refused.
    readings = read_series(reader, SeriesSpec(**series.keys), series.kind.replace("price", "other"))
    values, measure = readings.parts[0].value, MEASURE_OF_KIND[series.kind]
    typical = float(np.quantile(np.abs(values), 0.9))
    if measure == "power" and readings.seems_cumulative:
        series.guess("cumulative", True, "the values only rise")
        series.keys.pop("stamp", None)
    if readings.unit is None or readings.unit.measure == "money":
        money = (readings.unit.currency or "EUR") if readings.unit else "EUR"
        is_watts = typical > (100 if readings.is_held else 5000)
        unit = {
            "power": "kWh" if "cumulative" in series.keys else "W" if is_watts else "kW",
            "price": f"{money}/{'MWh' if typical > 10 else 'kWh'}",
            "emission": "g/kWh" if typical > 5 else "kg/kWh",
            "temperature": "K" if typical > 200 else "degF" if typical > 50 else "degC",
        }.get(measure, STANDARD[measure])
        others = "; it might be W, MW, or kWh in each interval" if unit == "kW" else ""
        series.guess("unit", unit, f"the file states none{others}")
    return read_series(reader, SeriesSpec(**series.keys), series.kind)
