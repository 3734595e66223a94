"""The stored format, and live readings."""

import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pipelines.common.errors import InputError
from pipelines.history import load_data
from pipelines.site import load_site
from pipelines.sources.archive import HEADER, ROW, Archive, rows_of
from pipelines.sources.issues import AsIssued, IssuedIntervals
from pipelines.sources.live import Recorder
from pipelines.sources.spans import gaps, in_requests, union
from tests.pipelines.processes import ROOT
from tests.pipelines.sources.replies import HOUR, seconds

METER = {"type": "mqtt", "topic": "meter", "url": "mqtt://127.0.0.1:1"}
START = seconds("2025-03-31T23:00")
SPANS = st.lists(st.tuples(st.integers(1, 23), st.integers(1, 8)), min_size=1, max_size=6)


def recorder_of(site):
    return Recorder(site.site, site.state, "x", site.site.series["x"].sources[0])


def test_the_first_format_opens(tmp_path):
    site = load_site(shutil.copytree(ROOT / "tests/samples/sources-1", tmp_path / "site") / "site.yaml")
    (site.folder / "state").rename(site.folder / ".morrow")
    data = load_data(site)
    assert data.raw.iloc[0].to_dict() == approx({"price": 0.1, "air": 7, "meter": 1.5})
    assert data.view(site.instant("2025-03-01T06:00", "time"))["air"].dropna().tolist() == [5]


def test_live_readings_are_weighted_by_time_and_kept_a_row_a_minute(site_with):
    site = site_with(METER | {"unit": "W"})
    recorder = recorder_of(site)
    for tick in range(2 * HOUR):  # across the turn of a month
        if tick % 60 < 15 or tick % 60 == 15:
            assert recorder.add(START + tick, 4000 if tick % 60 < 15 else 0)
    assert not recorder.add(START, 1e9)
    recorder.flush(START + 5 * HOUR)  # the last reading stands for an hour
    assert list(site.values()) == approx([1, 1, 0])
    assert sum(path.stat().st_size - len(HEADER) for path in site.state.folder.rglob("*.rows")) == 180 * 32
    assert recorder.standard(2500) == 2.5


def test_a_running_total_goes_on_through_a_restart_an_outage_and_a_change_of_unit(site_with):
    site = site_with({"type": "home_assistant", "entity": "sensor.meter", "url": "http://127.0.0.1:1"})
    for hour, (value, unit) in enumerate([(100, "kWh"), (102, "kWh"), (np.nan, None), (108_000, "Wh")]):
        recorder = recorder_of(site)
        recorder.add(START + hour * HOUR, value, unit)
        recorder.flush(START + hour * HOUR)
    assert list(site.values()) == approx([2, 3, 3])


def test_an_append_that_was_cut_short_loses_only_itself_and_damage_is_named(site_with):
    site = site_with(METER)
    archive = Archive.of(site.site, site.state, site.site.series["x"].sources[0])
    archive.append(rows_of(START, START + 60, START + 60, 1), None)
    [month] = archive.folder.glob("*.rows")
    month.write_bytes(month.read_bytes() + bytes(ROW.itemsize) + b"torn")
    assert archive.read()["value"].tolist() == [1]
    archive.append(rows_of(START + 60, START + 120, START + 120, 2), None)
    assert archive.read()["value"].tolist() == [1, 2]
    month.write_bytes(b"morrow source 2\n")
    with pytest.raises(InputError, match=r"2025-03\.rows is damaged, or from a newer"):
        site.values()
    assert "is damaged" in site.fetch("2025-03-31T23:30").failures[0]


@settings(max_examples=40)
@given(SPANS, st.integers(0, 6))
def test_a_view_is_what_painting_the_known_rows_in_order_gives(spans, now):
    rows = [(start, start + length, index, float(index)) for index, (start, length) in enumerate(spans)]
    painted = np.full(32, np.nan)
    for start, end, _, value in rows[: now + 1]:
        painted[start:end] = value
    expected = [
        np.nanmean(step) if np.isfinite(step).sum() >= 2 else np.nan for step in painted.reshape(8, 4)
    ]
    issued = AsIssued(IssuedIntervals.of(np.array(rows, ROW), False), np.arange(0, 33, 4), np.zeros(8), False)
    assert issued.at(now) == approx(expected, nan_ok=True)


@settings(max_examples=40)
@given(SPANS, st.integers(1, 9))
def test_requests_cover_every_gap_and_none_is_too_long(spans, longest):
    def instants(spans):
        return {second for start, end in spans for second in range(start, end)}

    held = [(start, start + length) for start, length in spans]
    missing = gaps((3, 28), held)
    assert instants(missing) == set(range(3, 28)) - instants(union(held))
    requests = in_requests(missing, longest)
    assert instants(requests) >= instants(missing) and all(0 < b - a <= longest for a, b in requests)
