"""Finds the site-file keys with which to read a meter, and the reason for each that is a guess."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pipelines.ingest.readings.combine import hourly_means
from pipelines.ingest.readings.measure import MEASURE_OF_KIND
from pipelines.ingest.readings.reader import Reader
from pipelines.ingest.readings.series import Readings, read_series
from pipelines.ingest.survey.channels import Channel
from pipelines.ingest.survey.evidence import by_hour, lacks_nights
from pipelines.ingest.survey.meters import UNNAMED, Meter
from pipelines.ingest.survey.roles import KINDS
from pipelines.ingest.survey.sources import Source
from pipelines.ingest.tables.grid import NUMBER
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.numbers import read_numbers
from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE, NONE
from pipelines.ingest.text.units import STANDARD
from pipelines.ingest.times.row_times import SkippedHourError
from pipelines.ingest.times.zones import instants
from pipelines.site.series import SeriesSpec


@dataclass
class SurveyedSeries:
    """A series that the files hold, with its site-file keys and the reason for each key that is a guess."""

    role: str
    meter: Meter
    keys: dict[str, Any]
    guesses: dict[str, str] = field(default_factory=dict)
    rivals: list[Meter] = field(default_factory=list)
    # Where each part is, if one series cannot read them all. They share the other keys, and are added.
    places: list[dict[str, Any]] = field(default_factory=list)
    readings: Readings = field(init=False)

    def guess(self, key: str, value: Any, reason: str) -> None:
        """Set a key that the file does not state, and record the reason."""
        self.keys[key], self.guesses[key] = value, reason


def settle(
    role: str, meter: Meter, beside: list[Meter], reader: Reader, given: Mapping[str, Any]
) -> SurveyedSeries:
    """Find the keys with which to read a meter in a role, and read it.

    `beside` are the other flows in use, which may share its unit. The user's `given` keys override any guess.
    """
    places = _places(meter)
    series = (
        SurveyedSeries(role, meter, {}, places=places)
        if places[1:]
        else SurveyedSeries(role, meter, places[0])
    )
    if meter.source.day_first is not None:
        series.guess("day_first", meter.source.day_first, "the dates could have the day or the month first")
    if meter.first.decimal:
        series.guess("decimal", meter.first.decimal, "1,234 could have decimals or a thousands mark")
    measure = MEASURE_OF_KIND[KINDS[role]]
    if measure == "power":
        _describe_flow(series, [other for other in beside if _share_unit(other, meter)], given)
    elif meter.first.measure in (None, "money"):
        series.guess("unit", _other_unit(meter, measure), "the file states none")
    elif measure == "irradiance" and meter.first.unit and meter.first.measure == "power":
        series.guess("unit", f"{meter.first.unit.text}/m2", "the file leaves out the area")
    _guess_stamp(series)
    if _agrees_with_epoch(meter.source) and reader.timezone != "UTC":
        series.guess("timezone", "UTC", "its times agree with a column of seconds since 1970")
    for key, value in given.items():
        series.keys[key] = value
        series.guesses.pop(key, None)
    for key, (value, reason) in meter.source.clock.items():
        if key not in given:
            series.guess(key, value, reason)
    try:
        parts = [read_series(reader, SeriesSpec(**(place | series.keys)), KINDS[role]) for place in places]
        series.readings = replace(parts[0], parts=[part for each in parts for part in each.parts])
    except SkippedHourError:
        if "timezone" in series.keys:
            raise
        meter.source.clock["timezone"] = _fixed_clock(meter, reader.timezone)
        return settle(role, meter, beside, reader, given)
    return series


def _share_unit(one: Meter, other: Meter) -> bool:
    """Return True if two flows must have one unit: in one table, or as whole numbers in like files."""
    are_whole = all((meter.flow % 1 == 0).all() for meter in (one, other))
    return one.source is other.source or (one.source.is_like(other.source) and are_whole)


def _one_or_all(values: list[str]) -> str | list[str]:
    distinct = list(dict.fromkeys(values))
    return distinct[0] if len(distinct) == 1 else distinct


def _places(meter: Meter) -> list[dict[str, Any]]:
    """Return the keys that locate a meter's channels: one set, or one for each source if names repeat."""
    by_source: dict[Source, list[Channel]] = {}
    for channel in meter.channels:
        by_source.setdefault(channel.source, []).append(channel)
    are_plain = not any(c.where or c.source.sheet or c.key != c.column.name for c in meter.channels)
    if are_plain and len({channel.key for channel in meter.channels}) == len(meter.channels):
        return [_place(meter.channels)]
    return list(map(_place, by_source.values()))


def _place(channels: list[Channel]) -> dict[str, Any]:
    """Return the keys `file`, `sheet`, `column` and `where` for some channels."""
    source = channels[0].source
    keys: dict[str, Any] = {"file": _one_or_all([file for each in channels for file in each.source.files])}
    keys |= {"sheet": source.sheet} if source.sheet else {}
    keys |= {} if source.table.by_day else {"column": _one_or_all([channel.key for channel in channels])}
    where = {name: _one_or_all([c.where[name] for c in channels]) for name in channels[0].where}
    return keys | ({"where": where} if where else {})


def _describe_flow(series: SurveyedSeries, beside: list[Meter], given: Mapping[str, Any]) -> None:
    """Guess `cumulative`, `unit`, `scale` and `absent` for a power or an energy."""
    meter, flow = series.meter, series.meter.flow
    is_total = given.get("cumulative", meter.is_total)
    if is_total:
        daily = meter.first.evidence.restarts_daily
        series.guess("cumulative", True, f"the values only rise{' through each day' * daily}")
    if meter.first.unit is None:
        unit = _flow_unit(meter, beside, is_total)
        series.guess("unit", unit, "the file states none; it might be W, kW, or Wh or kWh in each interval")
    if series.role == "net":
        night = by_hour(flow)[[22, 23, 0, 1, 2, 3, 4]]
        if np.isfinite(night).any() and np.nanmean(night) < 0:
            series.guess("scale", -1, "it is below zero at night, when the site buys")
    elif series.role == "battery":
        if np.nansum(by_hour(flow)[9:15]) > 0:
            series.guess("scale", -1, "it is above zero around noon, when a battery charges")
    elif flow.sum() < 0 and flow.max() <= 0.05 * -flow.min():
        series.guess("scale", -1, "the file gives it as negative")
    if len(flow) and not is_total and not meter.source.times.is_held:
        rows = len(np.unique(meter.source.times.moment.wall))
        if series.role in ("solar", "sold") and meter.step <= 2 * HOUR and lacks_nights(flow):
            series.guess("absent", "zero", "it has no readings at night")
        elif series.role in ("sold", "bought") and len(flow) < 0.9 * rows and (flow != 0).all():
            series.guess("absent", "zero", "it has readings only where there was some")


def _is_energy(meter: Meter) -> bool:
    """Guess whether a flow with no unit is energy for each interval, and not power.

    It is, unless it is named as a power or is logged more often than meters bill.
    """
    if meter.is_total or meter.step >= DAY / 2:
        return True
    is_sampled = meter.source.times.is_held or len(np.unique(meter.flow.index.to_numpy() % MINUTE)) > 5
    name = meter.first.name
    if name.says("rate") or is_sampled or meter.step < 5 * MINUTE or meter.step == HOUR:
        return False
    # Hundreds under no word for an amount are a logger's watts.
    is_silent = not name.says("energy", "load", "bought", "sold", "solar") and meter.step < HOUR
    return not (is_silent and 200 < meter.flow.abs().mean() < 5000 and _is_uneven(meter))


def _is_uneven(meter: Meter) -> bool:
    """Return True if the 99th percentile is over three times the median, as in a household's load."""
    sizes = meter.flow.abs()
    return len(sizes) >= 24 and bool(sizes.quantile(0.99) > 3 * sizes.median())


def _flow_unit(meter: Meter, beside: list[Meter], is_total: bool) -> str:
    """Guess W, kW, Wh or kWh for a flow that states no unit."""
    is_energy = is_total or _is_energy(meter)
    # The load shows a shared unit best. Each sensor has its own.
    alike = [m for m in beside if m.first.unit is None and _is_energy(m) == _is_energy(meter)]
    if meter.first.where and meter.source.times.is_held:
        alike = [other for other in alike if other.first.name.rest == meter.first.name.rest]
    leaders = [each for each in (meter, *alike) if each.role in ("load", "bought", "net", UNNAMED)]
    in_watts = any(_is_in_watts(each) for each in leaders or (meter, *alike) if len(each.flow))
    return f"{'' if in_watts else 'k'}W{'h' * is_energy}"


def _is_in_watts(meter: Meter) -> bool:
    """Return True if kilowatts would make the site too large: over 5 MW, or over 100 kW for a home."""
    sizes = meter.flow.abs().to_numpy() * (HOUR / meter.step if _is_energy(meter) else 1)
    high = float(np.quantile(sizes[sizes > 0], 0.9)) if sizes.any() else 0
    is_whole = meter.step >= DAY / 2 or (meter.step != HOUR and bool((meter.flow % 1 == 0).all()))
    return high > 5000 or (high > 100 and (_is_uneven(meter) or is_whole or meter.source.times.is_held))


def _other_unit(meter: Meter, measure: str) -> str:
    """Guess the unit of a price, an emission factor or a weather variable from its size."""
    unit, typical = meter.first.unit, float(np.quantile(np.abs(meter.first.evidence.value), 0.9))
    money = (unit.currency or "EUR") if unit else "EUR"
    is_cents = unit is not None and unit.factor == 0.01
    return {
        "price": "ct/kWh" if is_cents else f"{money}/{'MWh' if typical > 10 else 'kWh'}",
        "emission": "g/kWh" if typical > 5 else "kg/kWh",
        "temperature": "K" if typical > 200 else "degF" if typical > 50 else "degC",
    }.get(measure, STANDARD[measure])


def _guess_stamp(series: SurveyedSeries) -> None:
    """Guess `stamp: end` where the times show that they end their intervals."""
    source = series.meter.source
    times, moment = source.times, source.times.moment
    if times.is_end or moment.length is not None or moment.period or "cumulative" in series.keys:
        return
    if times.is_held:
        is_sensor = any(column.words & said.SOURCE for column in source.table.columns)
        if is_sensor and hourly_means(series.meter.first.evidence.time).sum() >= 4:
            series.guess("stamp", "end", "a sensor's states on every hour are means of the hour before")
        return
    wall = np.unique(np.concatenate([each.moment.wall for _, each in source.parts]))
    wall = wall[wall != NONE]
    if _closes_days(wall) or _closes_days(series.meter.first.evidence.time):
        series.guess("stamp", "end", "it runs from just after midnight to midnight")
    elif (
        series.role == "irradiance"
        and "utc offset seconds" in source.table.facts
        and "instant" not in series.meter.label
    ):
        series.guess("stamp", "end", "Open-Meteo gives the mean of the hour before")
    elif _ends_in_skipped_hour(wall, times.zone):
        series.guess("stamp", "end", "the clock's skipped hour has one row, the end of the hour before")


def _closes_days(wall: np.ndarray) -> bool:
    """Return True if the times run from one step after midnight to midnight."""
    return bool(len(wall) > 2 and wall[0] % DAY == wall[1] - wall[0] and wall[-1] % DAY == 0)


def _agrees_with_epoch(source: Source) -> bool:
    """Return True if times with no zone equal a column of Unix times, and so are in UTC."""
    moment = source.times.moment
    if source.times.states_zone or (moment.offset is not None and moment.offset[0] != NONE):
        return False
    rows = np.arange(min(len(moment.wall), 20))
    return moment.has_clock and any(
        np.array_equal(read_numbers(column.cells.take(rows))[0] // per_second, moment.wall[rows])
        for column in source.table.columns
        if column.kind == NUMBER and column.words & said.TIME
        for per_second in (1, 1000)
    )


def _ends_in_skipped_hour(wall: np.ndarray, zone: Any) -> bool:
    """Return True if the spring's skipped hour has only the row that ends the interval before it."""
    skipped = np.flatnonzero(instants(wall, zone)[0] == NONE)
    if not len(skipped) or skipped[-1] + 1 == len(wall) or (step := np.median(np.diff(wall))) > HOUR:
        return False
    return bool((wall[skipped + 1] - wall[skipped] == step + HOUR).all())


def _fixed_clock(meter: Meter, zone: str) -> tuple[str, str]:
    """Choose UTC or the site's standard time for a file with no clock changes. Also return the reason."""
    seconds = min(
        int(datetime(2025, month, 15, tzinfo=ZoneInfo(zone)).utcoffset().total_seconds())  # type: ignore[union-attr]
        for month in (1, 7)
    )
    standard = f"{'-' if seconds < 0 else '+'}{abs(seconds) // HOUR:02}:{abs(seconds) % HOUR // MINUTE:02}"
    hours = np.nan_to_num(by_hour(meter.flow))
    if abs(seconds) >= 3 * HOUR:
        # Far from Greenwich, the small hours show which clock it is: little runs in them.
        small_hours = np.arange(1, 5)
        is_utc = hours[(small_hours - seconds // HOUR) % 24].sum() < 0.8 * hours[small_hours].sum()
    else:  # programs write ISO dates and keep UTC, and utilities write local dates and keep local time
        is_utc = bool(re.match(r"\d{4}-", meter.source.times.moment.columns[0].cells[0]))
    if is_utc or not seconds:
        return "UTC", "its clock never changes; give its offset if that is not 0"
    return standard, "its clock never changes, so it is taken for standard time; it might be UTC"
