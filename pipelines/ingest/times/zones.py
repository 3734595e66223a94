"""Finds the time zone that a file states, and converts between wall-clock times and UTC."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from pipelines.ingest.text.stamps import DAY, HOUR, MINUTE, NONE

_OFFSET_HOURS: dict[str, float] = dict.fromkeys(("Z", "UT", "UTC", "GMT"), 0)
_OFFSET_HOURS |= {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_OFFSET_HOURS |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "IRST": 3.5, "IRDT": 4.5, "JST": 9}
_OFFSET_HOURS |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_OFFSET_HOURS |= {"AKST": -9, "AKDT": -8, "HST": -10, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10}
_OFFSET_HOURS |= {"AEDT": 11, "NZST": 12, "NZDT": 13, "SAST": 2, "KST": 9}
# In a header these name a region's clock, summer time and all.
_REGIONS = {
    "CET|CEST|MEZ|MESZ": "Europe/Brussels",
    "EET|EEST": "Europe/Helsinki",
    "WET|WEST|BST": "Europe/London",
    "EPT|EDT": "America/New_York",
    "CPT|CDT": "America/Chicago",
    "MDT": "America/Denver",
    "PPT|PDT": "America/Los_Angeles",
}
# "Eastern Standard Time" is left out: some mean the region's clock by it, and some its winter offset.
_SPELT_OUT = {
    "central european": "Europe/Brussels",
    "eastern european": "Europe/Helsinki",
    "australian eastern": "Australia/Sydney",
    "australian central": "Australia/Adelaide",
    "eastern": "America/New_York",
    "central": "America/Chicago",
    "mountain": "America/Denver",
    "pacific": "America/Los_Angeles",
}
_REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US)/[\w/+-]+"
_OFFSET = r"([+-]) ?(\d\d?)(?::?(\d\d))?"


def _fixed_offset(seconds: float) -> tzinfo | None:
    return timezone(timedelta(seconds=round(seconds))) if abs(seconds) <= 15 * HOUR else None


@lru_cache(maxsize=16)
def abbreviations(site_zone: str) -> dict[str, int]:
    """Map zone abbreviations to seconds east of UTC. The site's zone settles ones such as IST and CST."""
    known = {name: int(hours * HOUR) for name, hours in _OFFSET_HOURS.items()}
    for month in (1, 7):
        moment = datetime(2024, month, 15, tzinfo=ZoneInfo(site_zone))
        known[str(moment.tzname())] = int((moment.utcoffset() or timedelta()).total_seconds())
    return known


def parse_zone(text: str) -> tzinfo | None:
    """Return the zone that the whole of `text` names: `Europe/Oslo`, `UTC`, `UTC+1`, `+03:30` or `EST`."""
    text = text.strip()
    if match := re.fullmatch(rf"(?:UTC|GMT)? ?{_OFFSET}", text, re.IGNORECASE):
        return _fixed_offset(int(f"{match[1]}1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE))
    for names, region in _REGIONS.items():
        if re.fullmatch(f"(?:[A-Z]{{3}}/)?(?:{names})", text.upper()):
            return ZoneInfo(region)
    if text.upper() in _OFFSET_HOURS:
        return _fixed_offset(_OFFSET_HOURS[text.upper()] * HOUR)
    for spelling in (text, text.title()):
        try:
            return ZoneInfo(spelling)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    return None


def offset_of(text: str, known: dict[str, int]) -> int:
    """Return the seconds east of UTC for a cell such as `EDT` or `UTC+1`, or NONE."""
    if text.upper() in known:
        return known[text.upper()]
    zone = parse_zone(text)
    offset = zone.utcoffset(None) if zone else None
    return NONE if offset is None else int(offset.total_seconds())


def region_in(text: str) -> tzinfo | None:
    """Return the IANA zone that follows a time stamp, as in `2024-02-14T01:00[Europe/Oslo]`."""
    return parse_zone(match[0]) if (match := re.search(_REGION, text)) else None


def zone_in(text: str) -> tzinfo | None:
    """Return the zone that a header or a line of the preamble mentions."""
    regions = "|".join(_REGIONS)
    for pattern in (
        _REGION,
        rf"(?i:(?<![a-z])(?:{regions})(?![a-z]))(?<!West)(?<!west)(?<!Wet)(?<!wet)",
        rf"(?i:UTC|GMT) ?{_OFFSET}",
        r"(?i:(?<![a-z])(?:UTC|GMT)(?![a-z]))|(?<=[a-z])(?:UTC|Utc)",
        rf"\b(?:{'|'.join(name for name in _OFFSET_HOURS if len(name) > 2)})\b",
    ):
        if (match := re.search(pattern, text)) and (zone := parse_zone(match[0])):
            return zone
    match = re.search(rf"\b({'|'.join(_SPELT_OUT)})(?: prevailing)? time\b", text.lower())
    return ZoneInfo(_SPELT_OUT[match[1]]) if match else None


def zone_of_column(name: str, preamble: list[list[str]]) -> tzinfo | None:
    """Return the zone that a legend gives to one column, as in `local_time in Europe/London`."""
    for cell in (cell for row in preamble for cell in row):
        match = re.search(rf"(?:^|[:;,#] ?){re.escape(name)} in ([\w/+:-]+)", cell)
        if match and (zone := parse_zone(match[1])):
            return zone
    return None


def stated_zone(facts: dict[str, str], preamble: list[str]) -> tzinfo | None:
    """Return the zone that a file's metadata or preamble states for its readings."""
    if re.fullmatch(r"-?\d{1,5}(?:\.0*)?", seconds := facts.get("utc offset seconds", "")):
        return _fixed_offset(float(seconds))
    for key, value in facts.items():
        if re.fullmatch("time ?zone|zeitzone|fuseau horaire|tijdzone|tz|time standard", key):
            if re.match(r"\((?:UTC|GMT)[^)]*\) *(?!Coord)\w", value):
                return None  # as Windows names a local clock: by its winter offset and some cities
            hours = re.fullmatch(r"[-+]?\d\d?(?:\.\d+)?", value)
            if zone := _fixed_offset(float(value) * HOUR) if hours else parse_zone(value) or zone_in(value):
                return zone
    text = "\n".join(preamble)
    longitude = re.search(r"(?i)longitude\W*?(-?\d+(?:\.\d+)?)", text)
    if longitude and re.search(r"\bLST\b", text):  # solar time, by bands of 15 degrees
        return _fixed_offset(round(float(longitude[1]) / 15) * HOUR)
    for line in preamble:
        # When a file was made says nothing about the clock of its readings.
        about_times = re.search(r"(?i)\b(?:times?|timestamps?|dates?|zone|timezone|zeit\w*|heures?)\b", line)
        made = re.search(r"(?i)creat|generat|export|download|erstellt|print|\d:\d\d:\d\d", line)
        if about_times and not made and (zone := zone_in(line)):
            return zone
    return None


def _localised(wall: np.ndarray, zone: tzinfo, early: bool) -> np.ndarray:
    """Convert wall-clock seconds to UTC with pandas. `early` picks the first pass of a repeated hour."""
    index = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    local = index.tz_localize(zone, ambiguous=np.full(len(wall), early), nonexistent="NaT")
    return np.where(local.isna(), NONE, local.as_unit("s").asi8)


def instants(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last UTC instant of each wall-clock time.

    The two differ only in the repeated hour of a clock change. Both are NONE in a skipped hour.
    """
    # Zone rules are slow, so they are asked once a day, and for each row only on days of change.
    codes, days = pd.factorize(wall // DAY)
    before, after = days * DAY - 3 * HOUR, days * DAY + DAY + 3 * HOUR
    offset = before - _localised(before, zone, True)
    changing = (offset != after - _localised(after, zone, False))[codes]
    early = wall - offset[codes]
    if not changing.any():
        return early, early
    late = early.copy()
    early[changing], late[changing] = (_localised(wall[changing], zone, first) for first in (True, False))
    return early, late


def to_wall(seconds: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Convert Unix seconds to wall-clock seconds in `zone`."""
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC")
    return np.asarray(index.tz_convert(zone).tz_localize(None).as_unit("s").asi8)


def localise(wall: np.ndarray, zone: tzinfo, channels: np.ndarray, is_end: bool = False) -> np.ndarray:
    """Convert wall-clock times, in the order recorded, to UTC. A time in a skipped hour becomes NONE.

    The order of the rows tells the two passes of a repeated hour apart, for each channel separately.
    """
    early, late = instants(wall, zone)
    repeated = np.flatnonzero(early != late)
    occasions = (wall[repeated] + 6 * HOUR) // DAY * (channels.max(initial=0) + 1) + channels[repeated]
    for occasion in np.unique(occasions):
        rows = repeated[occasions == occasion]
        back = np.diff(wall[rows]) < 0
        if back.any():
            second = np.r_[False, np.cumsum(back) % 2 == 1]
        else:  # one row an hour, or sorted by a spreadsheet so that the passes alternate
            first, stop = (np.searchsorted(wall[rows], wall[rows], side) for side in ("left", "right"))
            second = np.arange(len(rows)) - first >= (stop - first) / 2
            # A file that begins inside the hour, and leaves it without a repeat, began in the second pass.
            if rows[0] == 0 and rows[-1] + 1 < len(wall) and not (second.any() or is_end):
                second[:] = True
        early[rows[second]] = late[rows[second]]
    return early


def shown(seconds: int, zone: tzinfo | str) -> str:
    """Format Unix seconds as a local date and time, for a message."""
    return str(pd.Timestamp(int(seconds), unit="s", tz="UTC").tz_convert(zone).strftime("%Y-%m-%d %H:%M"))
