"""Finds a table's date and time columns, and joins them into wall-clock times."""

import re
from dataclasses import dataclass, field

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes, quoted
from pipelines.ingest.tables.grid import CLOCK, DATE, NUMBER, TEXT
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.months import month_number
from pipelines.ingest.text.numbers import evident_decimal_mark, read_numbers
from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE, NONE, Stamps, has_clock, match, read_stamps
from pipelines.ingest.text.units import unit_in
from pipelines.ingest.times.dates import day_numbers, from_number, read_days

_FILLER = {"of", "the", "local", "utc", "gmt", "no", "nr", "number", "id", "index", "delivery", "settlement"}
_FILLER |= {"trading", "lst", "cet", "est", "day", "time"} | said.START | said.END


@dataclass(eq=False)
class Moment:
    """One wall-clock time for each row, read from one or more columns.

    `wall` is in seconds since 1970, and is NONE where it cannot be read. `offset` is in seconds east of UTC,
    and `length` in seconds. A table may have several moments, such as a start and an end.
    """

    columns: list[Column]
    wall: np.ndarray
    offset: np.ndarray | None = None
    length: np.ndarray | None = None  # where the cells hold ranges
    has_clock: bool = True
    day_first: bool | None = None
    period: int | None = None  # its seconds, where the rows number the periods of the day from 1
    days: np.ndarray | None = None  # and then the day of each
    closes_days: bool = False  # whether there is 24:00 and no 00:00
    notes: Notes = field(default_factory=Notes)

    @property
    def words(self) -> set[str]:
        """The words of its columns' names."""
        return set().union(*(column.words for column in self.columns))

    @property
    def shows_clock(self) -> bool:
        """Whether the file writes a time of day, even if that is always midnight."""
        return any(c.kind != DATE or c.cells.sample().per_shape(has_clock).any() for c in self.columns)


def _has_name(column: Column, names: frozenset[str]) -> bool:
    """Return True if a column's name is made of these words alone, so `Sunshine hours` is not an hour."""
    own = column.words - (_FILLER - names)
    return bool(own) and own <= names


def _is_dayless(column: Column) -> bool:
    """Return True for times of day that a spreadsheet or a database has dated 1899, 1900 or 1970."""
    return column.kind == DATE and all(
        re.search("1899|1900|1970", text) for text in column.cells.sample(9).distinct[0]
    )


def _numbers(column: Column) -> np.ndarray:
    return read_numbers(column.cells, evident_decimal_mark(column.cells) or ".")[0]


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < 1e12, np.round(values), NONE).astype(np.int64)


def _wall_seconds(days: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Combine days since 1970 and seconds after midnight into wall-clock seconds."""
    return np.where((days == NONE) | (clock == NONE), NONE, days * DAY + clock)


def _ends_days_at_24(clock: np.ndarray) -> bool:
    """Return True if the times include 24:00 and never 00:00, so that they mark the ends of intervals."""
    return bool((clock == DAY).any() and not (clock == 0).any())


@dataclass
class MomentFinder:
    """Finds and parses the time columns of one table."""

    table: Table
    columns: list[Column]
    abbreviations: dict[str, int]
    day_first: bool | None

    def moments(self) -> list[Moment]:
        """Return every time that the columns give, from left to right."""
        clocks = [column for column in self.columns if column.kind == CLOCK or _is_dayless(column)]
        dated = [column for column in self.columns if column.kind == DATE and column not in clocks]
        if aside := self._unrelated_columns(dated, clocks):
            clocks, dated = ([column for column in own if column not in aside] for own in (clocks, dated))
        # Dates that never change, beside ones that do, give the span of the export.
        changing = [column for column in dated if len(column.cells.sample().distinct[0]) > 1]
        timed = [column for column in changing if column.cells.sample().per_shape(has_clock).any()]
        dated = [column for column in dated if not timed or column in changing]
        candidates = (
            [self._from_text(column) for column in dated] or self._from_parts() or self._from_numbers()
        )
        moments: list[Moment] = []
        days = [moment for moment in candidates if not moment.has_clock]
        for at, clock in enumerate(clocks if days else []):
            moments.append(self._with_clock(days[min(at, len(days) - 1)], clock))
        moments += [moment for moment in candidates if moment.has_clock]
        if days and not moments:
            return [self._with_number(days[0]) or days[0], *days[1:]]
        return moments

    @staticmethod
    def _unrelated_columns(dated: list[Column], clocks: list[Column]) -> list[Column]:
        """Return the time columns that do not date the row, such as the time of a day's peak."""
        aside = [c for c in (*dated, *clocks) if c.words & (said.CLERICAL | said.OF_THE_DAY)]
        days = [column for column in dated if column not in aside]
        if not aside or not days:  # the date may be a number, such as 20250114
            return [column for column in clocks if column.words & said.OF_THE_DAY]
        return [c for c in aside if len(c.cells.distinct[0]) <= 2 * len(days[0].cells.distinct[0])]

    def _from_text(self, column: Column) -> Moment:
        """Parse a column of written dates, with or without a time of day."""
        notes = Notes()
        start, end = read_stamps(column.cells, self.abbreviations)
        row = int(np.argmax(start.order > 0))
        place = f"{self.table.place(row)} ({quoted(column.cells[row])})"
        for shape in column.cells.shapes[0][:100]:
            zone = next((matched.groupdict().get("zone") for matched in match(shape)), None)
            if zone and zone.upper() not in (*self.abbreviations, "DST"):
                notes.warn(f"{self.table.name}: the zone {quoted(zone)} is not known. Set timezone.")
        days = read_days(start, self._stated_order(column), place, notes)
        # A spreadsheet drops 00:00, and gives a plain date that time.
        clock = np.maximum(start.clock, 0)
        moment = Moment([column], _wall_seconds(days.numbers, clock), start.offset, notes=notes)
        moment.has_clock, moment.day_first = bool(clock.any()), days.day_first
        moment.closes_days = _ends_days_at_24(clock[start.order > 0])
        if end is not None and (end.clock != NONE).any():
            moment.length = _length(start, end)
        elif end is not None and end.order.any():  # a range of dates
            last = read_days(end, days.day_first, place, notes).numbers
            moment.length = np.where((last == NONE) | (last < days.numbers), 0, last - days.numbers) * DAY
        if not moment.has_clock:  # a date that is given once stands for the rows below it
            is_given = column.cells.per_shape(bool)
            moment.wall = moment.wall[np.maximum.accumulate(np.where(is_given, np.arange(len(clock)), 0))]
        return moment

    def _stated_order(self, column: Column) -> bool | None:
        """Return `day_first` from the site file, or else from a format such as dd/mm in the header."""
        if self.day_first is not None:
            return self.day_first
        text = " ".join((column.name, *column.below)).lower()
        if re.search(r"\b(?:dd?|tt|jj|gg|day)[-/.](?:mm?|month)\b", text):
            return True
        return False if re.search(r"(?<![-/.\w])(?:mm?|month)[-/.](?:dd?|day)\b", text) else None

    def _column_named(self, names: frozenset[str]) -> Column | None:
        """Return the first column that has one of these names."""
        return next((c for c in self.columns if c.kind in (NUMBER, TEXT) and _has_name(c, names)), None)

    def _counter_named(self, names: frozenset[str]) -> Column | None:
        """Return the first column of small whole numbers whose name contains one of these words."""
        named = (c for c in self.columns if c.kind == NUMBER and c.words & names and not unit_in(c.name))
        return next((c for c in named if all(s.isdigit() and len(s) < 4 for s in c.cells.shapes[0])), None)

    def _from_parts(self) -> list[Moment]:
        """Join separate columns of year, month and day, or of year and day of the year."""
        year, month, day, of_year = map(
            self._column_named, (said.YEAR, said.MONTH, said.DAY, said.DAY_OF_YEAR)
        )
        if year and month and (day or not (of_year or self._column_named(said.HOUR))):
            months = month.cells.per_shape(lambda shape: month_number(shape) or NONE, np.int64)
            months = np.where(months == NONE, _rounded(_numbers(month)), months).clip(0, 13)
            columns = [year, month, day] if day else [year, month]
            dates = _rounded(_numbers(day)) if day else np.ones_like(months)
            days = day_numbers(_rounded(_numbers(year)).clip(100, 9999), months, dates)
        elif year and of_year:
            years, count = _rounded(_numbers(year)).clip(100, 9999), _rounded(_numbers(of_year))
            first = day_numbers(years, np.ones_like(years), np.ones_like(years))
            columns = [year, of_year]
            days = np.where((first == NONE) | (count < 1) | (count > 366), NONE, first + count - 1)
        else:
            return []
        return [Moment(columns, _wall_seconds(days, np.zeros_like(days)), has_clock=False)]

    def _from_numbers(self) -> list[Moment]:
        """Parse columns that hold a time as one number, such as Unix seconds."""
        numeric = [column for column in self.columns if column.kind == NUMBER]
        named = [c for c in numeric if c.words & (said.TIME | said.END | said.CHANGED | said.DAY)]
        moments = []
        for column in named or numeric[:1]:
            unit = unit_in(column.name)
            if (unit and unit.measure in ("energy", "power")) or not (
                converted := from_number(_numbers(column), self.day_first)
            ):
                continue
            wall, kind = _rounded(converted[0]), converted[1]
            turns = np.sign(np.diff(wall))
            if not named and min((turns > 0).sum(), (turns < 0).sum()) > len(wall) / 10:
                continue  # it goes up and down, as readings do and times do not
            moment = Moment([column], wall, np.zeros(len(wall), np.int32) if kind == "epoch" else None)
            moment.has_clock = kind == "epoch" or bool((wall[wall != NONE] % DAY).any())
            moment.notes.note(f"Times in {quoted(column.name)} read as {kind}.")
            moments.append(moment)
        return moments

    def _with_clock(self, day: Moment, column: Column) -> Moment:
        """Join a date with a column of times of day."""
        start, end = read_stamps(column.cells, self.abbreviations)
        days = np.where(day.wall == NONE, NONE, day.wall // DAY)
        moment = Moment(
            [*day.columns, column], _wall_seconds(days, start.clock), start.offset, notes=day.notes
        )
        moment.day_first, moment.length = day.day_first, _length(start, end) if end else None
        moment.closes_days = _ends_days_at_24(start.clock)
        return moment

    def _with_number(self, day: Moment) -> Moment | None:
        """Join a date with a numeric hour, minute or period of the day, if the table has one."""
        free = MomentFinder(self.table, [c for c in self.columns if c not in day.columns], {}, None)
        hour, minute, period, time = map(free._column_named, (said.HOUR, said.MINUTE, said.PERIOD, said.TIME))
        if not (hour or period or time or minute) and len(np.unique(day.wall)) <= len(day.wall) / 3:
            # Where dates repeat, a longer name will do, such as `Usage Hour`.
            hour, period = (free._counter_named(names) for names in (said.HOUR, said.PERIOD))
        column = hour or period or time or minute
        if column is None:
            return None
        values = _numbers(column)
        for number, rows in _marked_hours(column):
            values[rows] = number
        known = values[np.isfinite(values)]
        if not len(known):
            return None
        moment = Moment([*day.columns, column], day.wall, day_first=day.day_first, notes=day.notes)
        four_digits = column.cells.per_shape(lambda shape: shape == "0000").any()
        if column is minute:
            clock = values * MINUTE
        elif minute:
            moment.columns.append(minute)
            clock = values * HOUR + _numbers(minute) * MINUTE
        elif hour and period:  # quarters within the hour
            moment.columns.append(period)
            parts = _numbers(period)
            first_hour = 1 if known.min() > 0 and (known.max() >= 24 or column.words & said.END) else 0
            moment.period = int(HOUR / np.clip(np.nanmax(parts, initial=0), 1, 60))
            clock = (values - first_hour) * HOUR + (parts - 1) * moment.period
        elif column is time and known.max() >= 10_000:
            clock = values // 10_000 * HOUR + values // 100 % 100 * MINUTE + values % 100
        elif column is not period and (known.max() >= 100 or four_digits):
            clock = np.where(values % 100 < 60, values // 100 * HOUR + values % 100 * MINUTE, np.nan)
        elif (known % 1).any():
            clock = values * self._fraction_unit(column, known)
            if column.cells.per_shape(lambda shape: bool(re.fullmatch("00?[.,]00", shape))).all():
                minutes = np.round(values % 1 * 100)
                clock = (
                    values // 1 * HOUR + minutes * MINUTE if np.nanmax(minutes) in (30, 45, 55, 59) else clock
                )
            clock = np.round(clock / MINUTE) * MINUTE
        else:
            length = HOUR if column is not period else self._period_length(column, known)
            is_whole_day = known.max() >= 24 or len(np.unique(known)) == 23
            from_one = known.min() >= 1 and (column is period or is_whole_day or column.words & said.END)
            clock = (values - bool(from_one)) * length
            moment.period = length if from_one else None
            if from_one:
                moment.notes.note(f"{quoted(column.name)} counts from 1: number 1 begins at midnight.")
        clock = _rounded(np.where((clock >= 0) & (clock <= DAY + HOUR), clock, np.nan))
        moment.days = np.where(day.wall == NONE, NONE, day.wall // DAY)
        moment.wall, moment.closes_days = _wall_seconds(moment.days, clock), _ends_days_at_24(clock)
        return moment

    @staticmethod
    def _fraction_unit(column: Column, known: np.ndarray) -> int:
        """Return the seconds in one unit of a fractional time: a day in a spreadsheet, else an hour."""
        return DAY if known.max() <= 1 and not column.words & {"hour", "hours", "hr"} else HOUR

    def _period_length(self, column: Column, known: np.ndarray) -> int:
        """Infer the seconds in a numbered period, from the highest number or the column's name."""
        for minutes in (60, 30, 15, 10, 5):
            if abs(known.max() - (known.min() > 0) + 1 - 1440 / minutes) <= 60 / minutes:
                return minutes * MINUTE
        if column.words & {"settlement", "sp"}:
            return 30 * MINUTE
        if column.words & {"quarter", "viertelstunde", "isp", "ptu"}:
            return 15 * MINUTE
        raise InputError(
            f"{self.table.name}: {quoted(column.name)} counts periods, and no day is whole, so their length "
            "is not known. Export at least one whole day."
        )


def _marked_hours(column: Column) -> list[tuple[float, np.ndarray]]:
    """Parse market hours such as `H3`, `3A`, `3B` and `2*`. Return each hour with a mask of its rows."""
    if column.cells.per_shape(lambda shape: bool(re.fullmatch(r"[0.,]*", shape))).all():
        return []
    texts, codes = column.cells.distinct
    matches = [re.fullmatch(r"(?i)(?:he?)? ?(\d\d?) ?[abx*]?", text) for text in texts[:500]]
    return [(float(hour[1]), codes == at) for at, hour in enumerate(matches) if hour]


def _length(start: Stamps, end: Stamps) -> np.ndarray:
    """Return the wall-clock seconds from start to end, or 0 where either is missing."""
    return np.where((start.clock == NONE) | (end.clock == NONE), 0, (end.clock - start.clock) % DAY)
