"""Parses time stamps into date, time of day and UTC offset. Times are in whole seconds."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipelines.ingest.text.cells import Cells
from pipelines.ingest.text.months import month_number, month_numbers

MINUTE, HOUR, DAY = 60, 3600, 86400
# Marks a missing time, or a missing field of one, in an array of integers.
NONE = -(2**31)
# The order of a date's three numbers. With slashes or dots, either the day or the month may come first.
KNOWN, SLASHED, DOTTED = 1, 2, 3

_WORD = r"[^\W\d_]"
_WEEKDAY = rf"(?:{_WORD}[^\W\d_]{{1,11}}\.?,? )?"
_DATES = (
    r"(?P<year>0000)(?:[-/._年] ?| )(?P<month>00?)(?:[-/._月] ?| )(?P<day>00?)[.日]?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)[-/.] ?(?P<year>0000|00)\.?",
    rf"(?P<day>00?)(?:st|nd|rd|th|er|\.)?(?: de |[-/ ])?(?P<name>{_WORD}{{2,14}})\.?,?"
    r"(?: de |[-/ ])?(?P<year>0000|00)",
    rf"(?P<name>{_WORD}{{3,14}})\.?[-/ ](?P<day>00?)(?:st|nd|rd|th)?(?:, ?|[-/ ])(?P<year>0000|00)",
    rf"(?P<year>0000)\.?(?: m\.)?[-/ ](?P<name>{_WORD}{{3,14}})\.?[-/ ](?P<day>00?)(?:\.| d\.)?",
)
_AM_OR_PM = r"(?P<half>[ap]\.? ?m\.?|ق\.?ظ\.?|ب\.?ظ\.?|ص|م)"
_SECONDS = r"(?P<seconds>00?)(?:[.,:](?P<fraction>0)0*|\.$)?"
# Markets write the two passes of the repeated hour as 2A:00 and 2B:00.
_CLOCK = (
    rf"(?P<hour>00?)(?:(?:[ab]?:|h)(?P<minute>00?)(?::{_SECONDS})?|h|(?= ?[ap]\.?m))"
    rf"(?: ?{_AM_OR_PM}| ?uhr| ?h)?"
)
# After a date, digits can only be a time, so looser spellings are safe.
_LOOSE_CLOCK = rf"(?P<hour>00?)(?:[.-]?(?P<minute>00)(?:[.-]?{_SECONDS})?)?(?: ?{_AM_OR_PM})?"
_ZONE = (
    r"(?: ?\(?(?P<zone>z|ut|utc|gmt|[a-z]{1,3}[sde]t|mes?z|msk)?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?\)?"
    r"(?: ?\[[\w/+-]+\]| [a-z]+/[a-z_/-]+| \([a-z ]+\)| [a-z]{3,4})??)"
)
_JOIN = r"(?:t|_|:|,? ?(?:at|um|à|klo|kl\.?|-)? ?)"
_RANGE = re.compile(r" ?(?:-|~|/|->) ?| (?:to|bis|à|a|tot|til|تا) ", re.IGNORECASE)


@lru_cache(maxsize=1)
def _patterns() -> list[re.Pattern[str]]:
    """Compile the regular expressions of all supported date and time formats, which match shapes."""
    compact = r"(?P<year>0000)(?P<month>00)(?P<day>00)"
    forms = [rf"{_WEEKDAY}{date}(?:(?!0){_JOIN}{_CLOCK}{_ZONE})?" for date in _DATES]
    forms += [rf"{date}(?!0){_JOIN}{_LOOSE_CLOCK}{_ZONE}" for date in (*_DATES[:3], compact)]
    forms += [rf"{compact}(?!0){_JOIN}{_CLOCK}{_ZONE}", rf"{_CLOCK}{_ZONE}"]
    forms += [rf"{_CLOCK},? (?:- )?{date}" for date in _DATES[:2]]
    forms += [
        rf"{_WEEKDAY}(?P<name>[a-z]{{3}})  ?(?P<day>00?) {_CLOCK}{_ZONE} (?P<year>0000)"
    ]  # as C prints it
    return [re.compile(form, re.IGNORECASE) for form in forms]


def _match_stamp(shape: str, first: int, stop: int) -> re.Match[str] | None:
    """Match one date or time against `shape[first:stop]`."""
    for pattern in _patterns():
        if matched := pattern.fullmatch(shape, first, stop):
            name = matched.groupdict().get("name")
            if name is None or month_number(name):
                return matched
    return None


@lru_cache(maxsize=8192)
def match(shape: str) -> tuple[re.Match[str], ...]:
    """Match a shape as a time stamp. Return one match, two for the ends of a range, or none."""
    if len(shape) > 90 or "0" not in shape or re.fullmatch(r"[-+]?0*[.,]?0*", shape):
        return ()
    if hours := re.fullmatch(r"(?P<hour>00?)( ?- ?)00?", shape):
        last = re.compile("(?P<hour>00?)").fullmatch(shape, hours.end(2))
        return (hours, last) if last else ()
    whole = _match_stamp(shape, 0, len(shape))
    if whole and whole.groupdict().get("year") and not (whole.groupdict().get("sign") and " - " in shape):
        return (whole,)
    for dash in _RANGE.finditer(shape):
        start, end = _match_stamp(shape, 0, dash.start()), _match_stamp(shape, dash.end(), len(shape))
        if start and end and bool(start.groupdict().get("hour")) == bool(end.groupdict().get("hour")):
            return (start, end)
    return (whole,) if whole else ()


def has_date(shape: str) -> bool:
    """Return True if the shape contains a date."""
    return any(matched.groupdict().get("year") for matched in match(shape)[:1])


def has_clock(shape: str) -> bool:
    """Return True if the shape contains a time of day."""
    return any(matched.groupdict().get("hour") for matched in match(shape)[:1])


@dataclass
class Stamps:
    """The fields of each row's time stamp.

    `month` and `day` are as written. `order` is `KNOWN` where the format fixes which is which, `SLASHED` or
    `DOTTED` where they may have to be swapped, and 0 where there is no date.
    """

    order: np.ndarray
    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    clock: np.ndarray  # seconds after midnight
    offset: np.ndarray  # seconds east of UTC

    @classmethod
    def blank(cls, size: int) -> "Stamps":
        """Return `size` rows with neither date nor time."""
        date = (np.zeros(size, np.int16) for _ in range(3))
        return cls(np.zeros(size, np.int8), *date, *(np.full(size, NONE, np.int32) for _ in range(2)))


def read_stamps(cells: Cells, abbreviations: dict[str, int]) -> tuple[Stamps, Stamps | None]:
    """Parse each cell's time stamp and, where cells hold ranges, their ends.

    `abbreviations` maps names such as CET to seconds east of UTC.
    """
    ends = [Stamps.blank(len(cells))]
    names = {matched.groupdict().get("name") for shape in cells.shapes[0] for matched in match(shape)}
    months = month_numbers([name for name in names if name])
    for shape, rows, digits in cells.by_shape():
        for side, matched in enumerate(match(shape)):
            if side == len(ends):
                ends.append(Stamps.blank(len(cells)))
            text = {key: value for key, value in matched.groupdict().items() if value}
            parts = {key: digits(*matched.span(key)) for key, value in text.items() if value[0] == "0"}
            if "name" in text:
                parts["month"] = np.full(len(rows), months[text["name"]])
            _fill_date(ends[side], rows, text, parts)
            _fill_clock(ends[side], rows, text, parts, abbreviations)
    return (ends[0], ends[1]) if len(ends) == 2 else _range_or_offset(ends[0])


def _fill_date(stamps: Stamps, rows: np.ndarray, text: dict[str, str], parts: dict[str, np.ndarray]) -> None:
    """Store the date fields of the rows that share one shape."""
    if "year" not in parts:
        return
    stamps.year[rows] = parts["year"]
    if "first" in parts:
        stamps.order[rows] = DOTTED if text["mark"] == "." else SLASHED
        stamps.day[rows], stamps.month[rows] = parts["first"], parts["second"]
    elif "name" not in text and np.isin(parts["month"], (19, 20)).all():  # ddmmyyyy, with no marks
        stamps.order[rows], stamps.year[rows] = DOTTED, parts["month"] * 100 + parts["day"]
        stamps.day[rows], stamps.month[rows] = np.divmod(parts["year"], 100)
    else:
        stamps.order[rows] = KNOWN
        stamps.day[rows] = parts["day"]
        stamps.month[rows] = parts["month"]


def _fill_clock(
    stamps: Stamps,
    rows: np.ndarray,
    text: dict[str, str],
    parts: dict[str, np.ndarray],
    abbreviations: dict[str, int],
) -> None:
    """Store the time of day and the UTC offset of the rows that share one shape."""
    if "hour" not in parts:
        return
    hour, minute, seconds = parts["hour"], parts.get("minute", 0), parts.get("seconds", 0)
    if "half" in text:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (text["half"][0] in "pPبم"))
    clock = hour * HOUR + minute * MINUTE + seconds + (parts.get("fraction", 0) >= 5)
    valid = (minute < 60) & (seconds <= 60) & (clock <= DAY + HOUR)
    stamps.clock[rows] = np.where(valid, clock, NONE)
    stamps.order[rows[~valid]] = 0
    if "sign" in text:
        size = parts["zone_hour"] * HOUR + parts.get("zone_minute", 0) * MINUTE
        stamps.offset[rows] = size if text["sign"] == "+" else -size
    elif "zone" in text:
        stamps.offset[rows] = abbreviations.get(text["zone"].upper(), NONE)


def _range_or_offset(stamps: Stamps) -> tuple[Stamps, Stamps | None]:
    """Read `01:00-02:00` after a date as a range, not a UTC offset, if its second part varies by row."""
    rows = np.flatnonzero((stamps.offset != NONE) & (stamps.offset <= 0))[:500]
    clocks, ends = stamps.clock[rows], -stamps.offset[rows]
    lengths = (ends - clocks) % DAY
    # A zone has at most two offsets.
    if len(np.unique(ends)) < (2 if len(np.unique(lengths)) == 1 else 3):
        return stamps, None
    end = Stamps.blank(len(stamps.clock))
    end.clock = np.where(stamps.offset == NONE, NONE, -stamps.offset)
    stamps.offset = end.offset
    return stamps, end
