"""A known series, written in random dialects and read back; and the same files with damaged bytes."""

import csv
import gzip
import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.common.errors import InputError

PERSIAN = str.maketrans("0123456789", "۰۱۲۳۴۵۶۷۸۹")
TIME_FORMATS = (
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S%z",
    "%d.%m.%Y|%H:%M",
    "%d/%m/%y %H:%M:%S",
    "%m/%d/%Y %I:%M %p",
    "%b %d, %Y|%I:%M %p",
    "%d-%b-%Y %H:%M",
    "%Y|%m|%d|%H|%M",
    "%Y%m%d%H%M",
    "epoch",
    "serial",
)
HEADERS = {1: ["Time"], 2: ["Date", "Time"], 5: ["Year", "Month", "Day", "Hour", "Minute"]}
# Each span holds a 13th or later, which shows the order of day and month. Four hold a clock change.
SPANS = (
    ("UTC", "2024-02-28 12:00"),
    ("Europe/Berlin", "2024-03-30 12:00"),
    ("Europe/Berlin", "2024-10-26 12:00"),
    ("Europe/London", "2023-10-28 12:00"),
    ("America/Denver", "2021-03-13 12:00"),
    ("Asia/Tehran", "2023-12-31 12:00"),
)


@dataclass(frozen=True)
class Dialect:
    span: tuple[str, str]
    minutes: int
    time_format: str
    separator: str
    marks: tuple[str, str]
    unit: str
    is_register: bool
    stamp: str
    encoding: str
    line_end: str
    quote_all: bool
    has_clutter: bool
    newest_first: bool
    is_persian: bool
    is_packed: bool
    seed: int

    def truth(self):
        """30 hours of power in kW, and the edges of its intervals."""
        zone, start = self.span
        count = 30 * 60 // self.minutes
        edges = pd.date_range(start, periods=count + 1, freq=f"{self.minutes}min", tz=zone)
        return edges, np.random.default_rng(self.seed).integers(4000, 9000, count) * 0.24

    def time_cells(self, time):
        if self.time_format == "epoch":
            return [str(int(time.timestamp()))]
        if self.time_format == "serial":
            days = (time.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
            return [f"{days:.6f}".replace(".", self.marks[0])]
        return time.strftime(self.time_format).split("|")

    def write(self):
        edges, power = self.truth()
        values = (
            power
            * {"W": 1e3, "k": 1, "M": 1e-3}[self.unit[0]]
            * (self.minutes / 60 if "h" in self.unit else 1)
        )
        times = edges[1:] if self.stamp == "end" else edges[:-1]
        if self.keys["cumulative"]:
            times, values = edges, np.cumsum(np.r_[123_456, values])
        marks = str.maketrans(dict(zip(".,", self.marks, strict=True)))
        rows = [
            [*self.time_cells(t), f"{v:,.6f}".translate(marks)] for t, v in zip(times, values, strict=True)
        ]
        rows = rows[::-1] if self.newest_first else rows
        rows.insert(0, [*HEADERS[len(rows[0]) - 1], f" Zähler [{self.unit}]"])
        if self.has_clutter:
            rows = [
                ["Hall 2"],
                ["Meter", "4711"],
                [],
                *rows[:9],
                ["", ""],
                *rows[9:],
                ["Total", "99"],
                ["End"],
            ]
        quoting = csv.QUOTE_ALL if self.quote_all else csv.QUOTE_MINIMAL
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator, lineterminator=self.line_end, quoting=quoting).writerows(
            rows
        )
        digits = PERSIAN if self.is_persian and self.encoding != "cp1252" else {}
        data = text.getvalue().translate(digits).encode(self.encoding)
        return gzip.compress(data, mtime=0) if self.is_packed else data

    @property
    def keys(self):
        is_register = self.is_register and "h" in self.unit
        return {"zone": self.span[0], "column": "ZÄHLER", "stamp": self.stamp, "cumulative": is_register}


dialects = st.builds(
    Dialect,
    span=st.sampled_from(SPANS),
    minutes=st.sampled_from((15, 30, 60)),
    time_format=st.sampled_from(TIME_FORMATS),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(((".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0"))),
    unit=st.sampled_from(("W", "kW", "MW", "Wh", "kWh", "MWh")),
    stamp=st.sampled_from(("start", "end")),
    encoding=st.sampled_from(("utf-8", "utf-8-sig", "utf-16", "cp1252")),
    line_end=st.sampled_from(("\n", "\r\n", "\r")),
    seed=st.integers(0, 99),
)


def hourly(dialect):
    edges, power = dialect.truth()
    return pd.Series(power.reshape(30, -1).mean(axis=1), edges[:-1][:: 60 // dialect.minutes])


@settings(max_examples=120)
@given(dialects)
def test_any_dialect_gives_the_same_series(read, dialect):
    found, expected = read(dialect.write(), **dialect.keys), hourly(dialect)
    assert found.data.frame.index.tolist() == expected.index.tolist()
    assert found.values == pytest.approx(expected.tolist(), rel=1e-6)
    assert found.warned == ""


def damaged(data, edits):
    for place, length, insert in edits:
        at = int(place * len(data))
        data = data[:at] + insert + data[at + length :]
    return data


edits = st.lists(
    st.tuples(
        st.integers(0, 999).map(lambda n: n * 0.618 % 1),
        st.sampled_from((0, 1, 3, 40, 10**6)),
        st.binary(max_size=4) | st.sampled_from((b'"', b"\n", b";", b",", b"\0", b"9" * 30, b"e999", b"-")),
    ),
    min_size=1,
    max_size=4,
)


@settings(max_examples=120)
@given(dialects, edits)
def test_damaged_bytes_are_refused_or_read_but_never_crash(read, dialect, edits):
    try:
        found = read(damaged(dialect.write(), edits), **dialect.keys)
    except InputError as error:
        assert "meter.csv" in str(error)
    else:
        assert np.isfinite(found.report.mean)


@settings(max_examples=80)
@given(dialects, st.integers(0, 999), st.sampled_from((b"\0", b"\xff", b"\x07", b"\x81\x9d")))
def test_a_byte_that_is_no_text_never_changes_a_value_in_silence(read, dialect, place, junk):
    try:
        found = read(damaged(dialect.write(), [(place * 0.618 % 1, len(junk), junk)]), **dialect.keys)
    except InputError:
        return
    assert found.warned or found.values == pytest.approx(hourly(dialect).tolist(), rel=1e-6)


@given(st.lists(st.integers(0, 999), min_size=3, max_size=60), st.sampled_from((5, 20, 45, 90, 180)))
@settings(max_examples=40)
def test_resampling_conserves_energy(read, energies, minutes):
    energies = energies * 12  # so that they end on a whole hour
    times = pd.date_range("2024-03-30", periods=len(energies), freq=f"{minutes}min", tz="UTC", name="time")
    found = read(
        pd.Series(energies, times, name="kWh").to_csv(), zone="Europe/Oslo", step="30min", clean=False
    )
    assert sum(found.values) / 2 == pytest.approx(sum(energies))
