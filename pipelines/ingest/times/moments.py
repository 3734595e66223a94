"""Finds the columns that tell the time, and joins them into wall-clock times."""

import re
from dataclasses import dataclass, field

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes, quoted
from pipelines.ingest.tables.grid import CLOCK, DATE, NUMBER, TEXT
from pipelines.ingest.tables.table import Column, Table
from pipelines.ingest.text import vocabulary as said
from pipelines.ingest.text.months import month_number
from pipelines.ingest.text.numbers import read_numbers, shown_mark
from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE, NONE, Stamps, has_clock, match, read_stamps
from pipelines.ingest.text.units import unit_in
from pipelines.ingest.times.dates import day_numbers, from_number, read_days

_FILLER = {"of", "the", "local", "utc", "gmt", "no", "nr", "number", "id", "index", "delivery", "settlement"}
_FILLER |= {"trading", "lst", "cet", "est", "day", "time"} | said.START | said.END


@dataclass(eq=False)
class Moment:
    """One time for each row, from one or more columns. `wall` is NONE where it cannot be read."""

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
        """Whether any time of day is written, be it only midnight."""
        return any(c.kind != DATE or c.cells.sample().per_shape(has_clock).any() for c in self.columns)


def _named(column: Column, names: frozenset[str]) -> bool:
    """Whether a column's name is one of these, and not just near one, like `Sunshine hours`."""
    own = column.words - (_FILLER - names)
    return bool(own) and own <= names


def _is_dayless(column: Column) -> bool:
    """A time of day that a spreadsheet or a database has put on its first date."""
    return column.kind == DATE and all(
        re.search("1899|1900|1970", text) for text in column.cells.sample(9).distinct[0]
    )


def _numbers(column: Column) -> np.ndarray:
    return read_numbers(column.cells, shown_mark(column.cells) or ".")[0]


def _whole(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < 1e12, np.round(values), NONE).astype(np.int64)


def _sum(days: np.ndarray, clock: np.ndarray) -> np.ndarray:
    return np.where((days == NONE) | (clock == NONE), NONE, days * DAY + clock)


def _closes_days(clock: np.ndarray) -> bool:
    return bool((clock == DAY).any() and not (clock == 0).any())


@dataclass
class MomentFinder:
    """Reads the moments of one table."""

    table: Table
    columns: list[Column]
    abbreviations: dict[str, int]
    day_first: bool | None

    def moments(self) -> list[Moment]:
        """Every moment that the columns give, in their order."""
        clocks = [column for column in self.columns if column.kind == CLOCK or _is_dayless(column)]
        dated = [column for column in self.columns if column.kind == DATE and column not in clocks]
        if aside := self._aside(dated, clocks):
            clocks, dated = ([column for column in own if column not in aside] for own in (clocks, dated))
        # Dates that never change, beside ones that do, give the span of the export.
        changing = [column for column in dated if len(column.cells.sample().distinct[0]) > 1]
        timed = [column for column in changing if column.cells.sample().per_shape(has_clock).any()]
        dated = [column for column in dated if not timed or column in changing]
        found = [self._from_text(column) for column in dated] or self._from_parts() or self._from_numbers()
        moments: list[Moment] = []
        days = [moment for moment in found if not moment.has_clock]
        for at, clock in enumerate(clocks if days else []):
            moments.append(self._with_clock(days[min(at, len(days) - 1)], clock))
        moments += [moment for moment in found if moment.has_clock]
        if days and not moments:
            return [self._with_number(days[0]) or days[0], *days[1:]]
        return moments

    @staticmethod
    def _aside(dated: list[Column], clocks: list[Column]) -> list[Column]:
        """Beside the date of a day's amount, the time of its peak or of its revision is not the row's."""
        aside = [c for c in (*dated, *clocks) if c.words & (said.CLERICAL | said.OF_THE_DAY)]
        days = [column for column in dated if column not in aside]
        if not aside or not days:  # the date may be a number, such as 20250114
            return [column for column in clocks if column.words & said.OF_THE_DAY]
        return [c for c in aside if len(c.cells.distinct[0]) <= 2 * len(days[0].cells.distinct[0])]

    def _from_text(self, column: Column) -> Moment:
        notes = Notes()
        start, end = read_stamps(column.cells, self.abbreviations)
        row = int(np.argmax(start.order > 0))
        place = f"{self.table.place(row)} ({quoted(column.cells[row])})"
        for shape in column.cells.shapes[0][:100]:
            zone = next((found.groupdict().get("zone") for found in match(shape)), None)
            if zone and zone.upper() not in (*self.abbreviations, "DST"):
                notes.warn(f"{self.table.name}: the zone {quoted(zone)} is not known. Set timezone.")
        days = read_days(start, self._stated_order(column), place, notes)
        # A spreadsheet drops 00:00, and gives a plain date that time.
        clock = np.maximum(start.clock, 0)
        moment = Moment([column], _sum(days.numbers, clock), start.offset, notes=notes)
        moment.has_clock, moment.day_first = bool(clock.any()), days.day_first
        moment.closes_days = _closes_days(clock[start.order > 0])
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
        if self.day_first is not None:
            return self.day_first
        text = " ".join((column.name, *column.below)).lower()
        if re.search(r"\b(?:dd?|tt|jj|gg|day)[-/.](?:mm?|month)\b", text):
            return True
        return False if re.search(r"(?<![-/.\w])(?:mm?|month)[-/.](?:dd?|day)\b", text) else None

    def _part(self, names: frozenset[str]) -> Column | None:
        return next((c for c in self.columns if c.kind in (NUMBER, TEXT) and _named(c, names)), None)

    def _counting(self, names: frozenset[str]) -> Column | None:
        named = (c for c in self.columns if c.kind == NUMBER and c.words & names and not unit_in(c.name))
        return next((c for c in named if all(s.isdigit() and len(s) < 4 for s in c.cells.shapes[0])), None)

    def _from_parts(self) -> list[Moment]:
        year, month, day, of_year = map(self._part, (said.YEAR, said.MONTH, said.DAY, said.DAY_OF_YEAR))
        if year and month and (day or not (of_year or self._part(said.HOUR))):
            months = month.cells.per_shape(lambda shape: month_number(shape) or NONE, np.int64)
            months = np.where(months == NONE, _whole(_numbers(month)), months).clip(0, 13)
            columns = [year, month, day] if day else [year, month]
            dates = _whole(_numbers(day)) if day else np.ones_like(months)
            days = day_numbers(_whole(_numbers(year)).clip(100, 9999), months, dates)
        elif year and of_year:
            years, count = _whole(_numbers(year)).clip(100, 9999), _whole(_numbers(of_year))
            first = day_numbers(years, np.ones_like(years), np.ones_like(years))
            columns = [year, of_year]
            days = np.where((first == NONE) | (count < 1) | (count > 366), NONE, first + count - 1)
        else:
            return []
        return [Moment(columns, _sum(days, np.zeros_like(days)), has_clock=False)]

    def _from_numbers(self) -> list[Moment]:
        numeric = [column for column in self.columns if column.kind == NUMBER]
        named = [c for c in numeric if c.words & (said.TIME | said.END | said.CHANGED | said.DAY)]
        moments = []
        for column in named or numeric[:1]:
            unit = unit_in(column.name)
            if (unit and unit.measure in ("energy", "power")) or not (
                found := from_number(_numbers(column), self.day_first)
            ):
                continue
            wall, kind = _whole(found[0]), found[1]
            turns = np.sign(np.diff(wall))
            if not named and min((turns > 0).sum(), (turns < 0).sum()) > len(wall) / 10:
                continue  # it goes up and down, as readings do and times do not
            moment = Moment([column], wall, np.zeros(len(wall), np.int32) if kind == "epoch" else None)
            moment.has_clock = kind == "epoch" or bool((wall[wall != NONE] % DAY).any())
            moment.notes.note(f"Times in {quoted(column.name)} read as {kind}.")
            moments.append(moment)
        return moments

    def _with_clock(self, day: Moment, column: Column) -> Moment:
        start, end = read_stamps(column.cells, self.abbreviations)
        days = np.where(day.wall == NONE, NONE, day.wall // DAY)
        moment = Moment([*day.columns, column], _sum(days, start.clock), start.offset, notes=day.notes)
        moment.day_first, moment.length = day.day_first, _length(start, end) if end else None
        moment.closes_days = _closes_days(start.clock)
        return moment

    def _with_number(self, day: Moment) -> Moment | None:
        """A date with the hour, or the period of the day, as a number."""
        free = MomentFinder(self.table, [c for c in self.columns if c not in day.columns], {}, None)
        hour, minute, period, time = map(free._part, (said.HOUR, said.MINUTE, said.PERIOD, said.TIME))
        if not (hour or period or time or minute) and len(np.unique(day.wall)) <= len(day.wall) / 3:
            # Where dates repeat, a longer name will do, such as `Usage Hour`.
            hour, period = (free._counting(names) for names in (said.HOUR, said.PERIOD))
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
        clock = _whole(np.where((clock >= 0) & (clock <= DAY + HOUR), clock, np.nan))
        moment.days = np.where(day.wall == NONE, NONE, day.wall // DAY)
        moment.wall, moment.closes_days = _sum(moment.days, clock), _closes_days(clock)
        return moment

    @staticmethod
    def _fraction_unit(column: Column, known: np.ndarray) -> int:
        """A spreadsheet keeps a time as a fraction of the day."""
        return DAY if known.max() <= 1 and not column.words & {"hour", "hours", "hr"} else HOUR

    def _period_length(self, column: Column, known: np.ndarray) -> int:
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
    """Hours such as `H3`, `3A` and `3B`, or `2*`, which markets use for the repeated one."""
    if column.cells.per_shape(lambda shape: bool(re.fullmatch(r"[0.,]*", shape))).all():
        return []
    texts, codes = column.cells.distinct
    found = [re.fullmatch(r"(?i)(?:he?)? ?(\d\d?) ?[abx*]?", text) for text in texts[:500]]
    return [(float(hour[1]), codes == at) for at, hour in enumerate(found) if hour]


def _length(start: Stamps, end: Stamps) -> np.ndarray:
    """Seconds from start to end on the clock; 0 where that is not known."""
    return np.where((start.clock == NONE) | (end.clock == NONE), 0, (end.clock - start.clock) % DAY)
