"""Chooses a table's time column and its time zone, and converts each row's time to UTC."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes, counted, listed, quoted
from pipelines.ingest.tables.columns import find_column
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.stamps import DAY, HOUR, NONE
from pipelines.ingest.text.units import unit_in
from pipelines.ingest.times import qualifiers, zones
from pipelines.ingest.times.intervals import runs
from pipelines.ingest.times.moments import Moment, MomentFinder
from pipelines.site.series import SeriesSpec, as_list

_ENDING = re.compile(
    r"(?i)(?:interval|period|hour)[- ]ending"
    r"|(?:times?|stamps?)\b[\w ]{0,25}\bend of (?:the |each )?(?:interval|period)"
)


class SkippedHourError(InputError):
    """The file has readings at a time that the zone's clock skips."""


@dataclass(frozen=True)
class Times:
    """A table's wall-clock times, with their zone and their meaning."""

    moment: Moment
    columns: list[Column]  # all the time columns, used or not
    zone: tzinfo
    zone_origin: str
    is_end: bool  # whether the times end their intervals
    is_held: bool  # whether a row is written only when the value changes

    @property
    def states_zone(self) -> bool:
        """Whether the zone is the one that the file names."""
        return self.zone_origin.endswith("from the file")


def read_times(table: Table, spec: SeriesSpec, site_zone: str, day_first: bool | None) -> Times:
    """Return the times of a table. The result is cached for other series with the same settings."""
    key = (str(spec.time_column), day_first, spec.timezone, spec.stamp, spec.cumulative)
    if key not in table.known:
        table.known[key] = _read_times(table, spec, site_zone, day_first)
    times: Times = table.known[key]
    return times


def _read_times(table: Table, spec: SeriesSpec, site_zone: str, day_first: bool | None) -> Times:
    named = [find_column(table, name, "time_column") for name in as_list(spec.time_column)]
    abbreviations = zones.abbreviations(site_zone)
    moments = MomentFinder(table, named or table.columns, abbreviations, day_first).moments()
    if not moments:
        raise InputError(
            f"{table.name}: no column of times among {listed(c.name for c in named or table.columns)}. "
            "Name it with time_column; times need a date with its year."
        )
    timing = [moment for moment in moments if not moment.words & said.CLERICAL] or moments
    starts = [moment for moment in timing if not _says_end(moment)]
    # Of two columns for one time, the one that leaves no doubt about the zone is better; but a second
    # clock in another zone cannot share the first one's date.
    dates = [moment.columns[0] for moment in starts]
    own_date = [m for at, m in enumerate(starts) if m.columns[0] not in dates[:at] or m.words & said.START]
    moment = max(own_date or timing, key=lambda m: (bool(m.words & said.START), _is_absolute(m)))
    used = [column for m in moments for column in m.columns] + qualifiers.take_halves(table, moment)
    if starts and moment.length is None:
        moment.length = _lengths(moment, [other for other in timing if other not in starts])
    _move_late_midnights(moment)
    if not _is_absolute(moment):
        used += qualifiers.take_offsets(table, moment, abbreviations)
    zone, origin = _choose_zone(table, moment, spec, site_zone)
    is_end = _is_end(table, moment, spec.stamp, bool(starts))
    if moment.length is None and not is_end and not spec.cumulative:
        used += qualifiers.take_durations(table, moment)
    if moment.length is not None and not moment.has_clock:
        moment.length = _with_last_day(moment)
    is_held = bool(moment.words & said.CHANGED) and moment.has_clock
    return Times(moment, used, zone, origin, is_end, is_held)


def _with_last_day(moment: Moment) -> np.ndarray:
    """Lengthen date ranges by their last day, as for 1 to 31 January, unless the next begins on that day."""
    assert moment.length is not None
    ends = moment.wall + moment.length
    meets, follows = (np.isin(ends + days * DAY, moment.wall)[moment.length > 0].sum() for days in (0, 1))
    after = (ends + DAY).astype("datetime64[s]")
    closes_months = not meets and (after == after.astype("datetime64[M]")).all()
    return np.asarray(moment.length + DAY * (moment.length > 0) * bool(follows > meets or closes_months))


def _are_bills(table: Table, moment: Moment) -> bool:
    """Return True if the dates are those of bills or meter readings, which end their periods.

    Such dates are about a month or more apart, and are either named so or fall on varying days of the month.
    """
    if moment.has_clock or moment.words & said.START or len(moment.wall) > 5000:
        return False
    days = np.unique(moment.wall[moment.wall != NONE] // DAY).astype("datetime64[D]")
    if len(days) < 2 or np.median(np.diff(days).astype(int)) < 25:
        return False
    into_month = days - days.astype("datetime64[M]")
    are_last_days = (days + 1 == (days + 1).astype("datetime64[M]")).all()
    units = (unit_in(text) for column in table.columns for text in (column.name, column.cells[0]))
    wander = (into_month != into_month[0]).any() and any(unit and unit.measure == "energy" for unit in units)
    return not are_last_days and bool(moment.words & said.BILL or wander)


def _says_end(moment: Moment) -> bool:
    """Return True if the column's name says that its times end their intervals."""
    last = moment.columns[-1].words
    return bool(last & said.END and not last & said.START) and moment.length is None and not moment.period


def _header_zone(moment: Moment) -> tzinfo | None:
    return zones.zone_in(" ".join(text for column in moment.columns for text in (column.name, *column.below)))


def _has_offsets(moment: Moment) -> bool:
    return moment.offset is not None and bool((moment.offset != NONE)[moment.wall != NONE].all())


def _is_absolute(moment: Moment) -> bool:
    """Return True if the times need no time zone: they have offsets, or are in UTC."""
    return _has_offsets(moment) or _header_zone(moment) == UTC


def _lengths(start: Moment, ends: list[Moment]) -> np.ndarray | None:
    """Return each row's duration in seconds, from the first usable column of end times."""
    for end in sorted(ends, key=lambda end: _is_absolute(end) != _is_absolute(start)):
        lengths = end.wall - start.wall
        if start.offset is not None and end.offset is not None and _has_offsets(start) and _has_offsets(end):
            lengths = lengths - end.offset + start.offset
        elif end.columns[0] is start.columns[0]:  # under one date, the day's last interval ends at 00:00
            lengths %= DAY
        lengths = np.where((end.wall == NONE) | (lengths < 0), 0, lengths)
        if lengths.any():
            return lengths
    return None


def _move_late_midnights(moment: Moment) -> None:
    """Move a 00:00 that follows 23:45 under the same date to the next day, since it means 24:00."""
    midnights = np.flatnonzero(moment.wall % DAY == 0)
    if not len(midnights) or not moment.has_clock:
        return
    first, counts = runs(moment.wall)
    wall = moment.wall[first]
    order = slice(None, None, -1 if np.sign(np.diff(wall)).sum() < 0 else 1)
    wall = wall[order]
    since, until = np.diff(wall, prepend=wall[0]), np.diff(wall, append=wall[-1] + DAY)
    is_late = (wall % DAY == 0) & (since > -DAY) & (since <= -18 * HOUR) & (until >= DAY)
    if is_late.any():
        moment.wall = np.repeat((wall + DAY * is_late)[order], counts)
        moment.closes_days = True


def _is_pvgis(moment: Moment) -> bool:
    """Return True for PVGIS times such as 20200101:0010, which are UTC. The minute is a satellite's pass."""
    return "00000000:0000" in moment.columns[0].cells.sample().shapes[0]


def _choose_zone(table: Table, moment: Moment, spec: SeriesSpec, site_zone: str) -> tuple[tzinfo, str]:
    """Return the time zone, and where it came from.

    Offsets in the cells come first, then the series' `timezone`, then what the file states, then the site's
    zone.
    """
    if _is_pvgis(moment):
        moment.wall = np.where(moment.wall == NONE, NONE, moment.wall // HOUR * HOUR)
        moment.notes.note("PVGIS readings stand for the hour that they fall in.")
    given = zones.parse_zone(spec.timezone) if spec.timezone else None
    if spec.timezone and given is None:
        raise InputError(
            f"timezone {quoted(spec.timezone)} is not known. Write it like UTC, Europe/Oslo or +01:00."
        )
    if _has_offsets(moment):
        return ZoneInfo(site_zone), "offsets in the file"
    if given:
        return given, f"{given}, from the series' timezone"
    names = [c for c in table.columns if c.words & {"timezone", "tz"} and len(c.cells.distinct[0]) == 1]
    stated = (
        zones.region_in(moment.columns[-1].cells[0])
        or _header_zone(moment)
        or (zones.parse_zone(names[0].cells[0]) if names else None)
        or zones.zone_of_column(moment.columns[0].name, table.preamble)
        or zones.stated_zone(table.facts, [" ".join(row) for row in table.preamble])
        or (UTC if _is_pvgis(moment) else None)
    )
    if not stated and any("NASA/POWER" in row[0] for row in table.preamble):
        moment.notes.warn(
            f"{table.name} does not say whether it is in UTC or in solar time, as NASA POWER is by default. "
            "The site's zone is used; set timezone."
        )
    return (
        (stated, f"{stated}, from the file") if stated else (ZoneInfo(site_zone), f"{site_zone}, the site's")
    )


def _is_end(table: Table, moment: Moment, stamp: str | None, has_start: bool) -> bool:
    """Return True if the times mark the ends of their intervals."""
    if moment.length is not None or moment.period:
        return False
    if stamp:
        return stamp == "end"
    preamble = " ".join(cell for row in table.preamble for cell in row)
    if not has_start or _ENDING.search(preamble):
        return True
    if _are_bills(table, moment):
        moment.notes.note(f"{table.name}: each date is read as a bill's, which closes its period.")
        return True
    if moment.closes_days:
        moment.notes.note(f"{table.name} has 24:00 and no 00:00, so its times end their intervals.")
        return True
    return False


def instants(
    table: Table, times: Times, rows: np.ndarray, channels: np.ndarray, values: np.ndarray, notes: Notes
) -> np.ndarray:
    """Return the Unix second of each of these rows, which run from old to new, or NONE if it has none."""
    moment = times.moment
    wall = moment.wall[rows]
    offset = moment.offset[rows] if moment.offset is not None else np.full(len(rows), NONE)
    utc = wall - offset
    local = np.flatnonzero(offset == NONE)
    if not len(local):
        return utc
    wall, channels = wall[local], channels[local]
    utc[local] = zones.localise(wall, times.zone, channels, times.is_end)
    if moment.period and moment.days is not None:
        utc[local] = _correct_numbered_periods(
            wall, utc[local], moment.days[rows][local], moment.period, times.zone
        )
    elif times.is_end:
        utc[local] = _correct_end_stamps(wall, utc[local], times.zone, channels)
    elif not moment.has_clock:  # a day begins even where its midnight is skipped
        utc[local] = np.where(utc[local] == NONE, zones.instants(wall + HOUR, times.zone)[0], utc[local])
    skipped = np.flatnonzero((utc == NONE) & np.isfinite(values))
    if len(skipped):
        _report_skipped(table, times, rows[skipped], values[skipped], wall, notes)
    elif not moment.period:
        _warn_of_unrepeated_hour(table, times, utc[utc != NONE], notes)
    return utc


def _warn_of_unrepeated_hour(table: Table, times: Times, utc: np.ndarray, notes: Notes) -> None:
    """Warn if the autumn's repeated hour is absent, since the file may then keep standard time all year."""
    steps = np.diff(utc)
    usual = np.median(steps[:1000][steps[:1000] > 0]) if (steps[:1000] > 0).any() else DAY
    after = utc[1:][steps == usual + HOUR]
    if usual <= HOUR and len(after):
        clock_steps = zones.to_wall(after, times.zone) - zones.to_wall(after - int(usual) - HOUR, times.zone)
        if len(lost := after[clock_steps == usual]):
            notes.warn(
                f"{table.name} does not repeat the hour before {zones.shown(lost[0], times.zone)}, as the "
                f"clock in {times.zone} does. If the file keeps one offset all year, set timezone."
            )


def _count_irregularities(utc: np.ndarray, channels: np.ndarray) -> int:
    """Count the times that do not exist, and the spacings that differ from the median."""
    ordered = utc[np.lexsort((utc, channels))]
    return int((utc == NONE).sum() + (np.diff(ordered) != np.median(np.diff(ordered))).sum())


def _correct_end_stamps(wall: np.ndarray, utc: np.ndarray, zone: tzinfo, channels: np.ndarray) -> np.ndarray:
    """Correct end stamps written by the clock that ran at the interval's start, such as 02:00 in spring."""
    steps = np.diff(np.unique(wall))
    if not len(steps) or (np.ptp(wall - utc) == 0):
        return utc
    step = int(np.median(steps))
    starts = zones.localise(wall - step, zone, channels)
    other = np.where(starts == NONE, NONE, starts + step)
    return (
        other
        if step <= HOUR and _count_irregularities(other, channels) < _count_irregularities(utc, channels)
        else utc
    )


def _correct_numbered_periods(
    wall: np.ndarray, utc: np.ndarray, days: np.ndarray, period: int, zone: tzinfo
) -> np.ndarray:
    """Correct period numbers that run straight through a day of 23 or 25 hours, as in electricity markets."""
    first, following = (zones.instants(day * DAY, zone)[0] for day in (days, days + 1))
    changes = (following - first != DAY) & (first != NONE) & (following != NONE)
    for day in np.unique(days[changes]):
        rows = np.flatnonzero(days == day)
        clock = wall[rows] - day * DAY
        repeats_a_number = len(np.unique(utc[rows])) > len(np.unique(clock))
        if clock.max() + period != DAY and not repeats_a_number:
            utc[rows] = first[rows] + clock
    return utc


def _report_skipped(
    table: Table, times: Times, rows: np.ndarray, values: np.ndarray, wall: np.ndarray, notes: Notes
) -> None:
    """Refuse, or warn of, readings in the hour that the clock skips in spring."""
    text = " ".join(column.cells[rows[0]] for column in times.moment.columns)
    message = (
        f"{table.place(rows[0])}: {quoted(text)} does not exist in {times.zone}, where the clock skips it"
    )
    early, late = zones.instants(wall, times.zone)
    repeated = wall[early != late]
    # Some exports pad the skipped hour. A file that also repeats the autumn hour is in local time for sure.
    if values.any() and len(np.unique(repeated)) == len(repeated):
        raise SkippedHourError(
            f"{message}. If the file keeps one offset all year, say which, such as timezone: UTC or "
            'timezone: "+01:00".'
        )
    notes.warn(
        f"{message}; {counted(len(rows), 'such row')} left out. If it is not in local time, set timezone."
    )
