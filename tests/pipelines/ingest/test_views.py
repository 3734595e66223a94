"""The views that workflows use: none of them sees the future."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.common.errors import InputError
from pipelines.history import load_data
from pipelines.ingest.tables import formats
from pipelines.site import load_site
from scheduling.core.timeline import Timeline

START = pd.Timestamp("2024-06-03", tz="UTC")


def at(hours):
    return START + timedelta(hours=hours)


def hours(first, stop):
    return Timeline.between(at(first), at(stop), timedelta(hours=1), "UTC")


def test_a_view_holds_the_steps_that_have_ended(read):
    data = read([1, 2, 3, 4]).data
    assert data.view(at(2))["x"].tolist() == [1, 2]
    assert data.view(at(2.9))["x"].tolist() == [1, 2]
    assert data.view(at(-5)).empty
    assert str(data.view(at(2)).index.dtype) == "datetime64[ns, UTC]"


def test_known_ahead_counts_local_days_from_the_plans_start(read):
    times = pd.date_range("2024-10-26", periods=96, freq="h", tz="Europe/Oslo", name="time")
    data = read(pd.Series(range(96), times).to_csv(), "price", "Europe/Oslo", known_ahead="1d").data
    assert len(data.view(times[14], times[24])) == 24 + 25


def test_a_reading_that_spans_the_issue_time_is_not_known_yet(read):
    assert read([10, 11, None, 19], cumulative=True).data.view(at(2))["x"].tolist() == [1]
    assert read("day,kWh\n2024-06-03,24\n2024-06-04,48").data.view(at(30))["x"].tolist() == [1] * 24


@settings(max_examples=25)
@given(st.integers(60, 280), st.sampled_from((0.0, 21.5, 1e5, np.nan)), st.integers(1, 20))
def test_later_readings_change_neither_a_view_nor_what_was_metered(read, cut, fault, lead):
    past = np.round(np.random.default_rng(cut).normal(20, 2, 300), 2)
    past[cut - lead : cut] = fault  # a fault that is under way, whose end would tell what it is
    other = past.copy()
    other[cut:] = fault
    one, two = read(past).data, read(other).data
    pd.testing.assert_frame_equal(one.view(at(cut)), two.view(at(cut)))
    pd.testing.assert_frame_equal(
        one.metered(hours(24, 300))[0][: cut - 24], two.metered(hours(24, 300))[0][: cut - 24]
    )
    assert one.digest(at(cut)) == two.digest(at(cut))
    assert one.digest() != two.digest()


def test_metered_fills_from_the_last_value_and_then_from_the_day_before(read):
    frame, notes = read([*range(30), *[None] * 6, 99], "price").data.metered(hours(29, 39))
    assert frame["x"].tolist() == [29, 29, 29, 29, 9, 10, 11, 99, 99, 99]
    assert notes == ["x: 8 steps with no reading, filled from earlier ones; the first at 2024-06-04 06:00."]


def test_metered_sets_impossible_generation_to_zero_and_keeps_the_rest(read):
    frame, notes = read([5, -1, -560, *[7] * 30], "turbine").data.metered(hours(0, 33))
    assert frame["x"].tolist() == [5, -1, 0, *[7] * 30]
    assert "1 step with an impossible reading" in notes[0]


def test_metered_fills_a_dropout_but_not_a_nightly_stop(read):
    steady = 20.0 + np.arange(240) % 24
    dropout, stops = (
        np.where(np.arange(240) // 10 == 20, 0, steady),
        np.where(np.arange(240) % 24 < 6, 0, steady),
    )
    assert read(dropout).data.metered(hours(200, 206))[0]["x"].tolist() == [27, 27, 27, 31, 32, 33]
    assert read(stops).data.metered(hours(0, 240))[0]["x"].tolist() == stops.tolist()


def test_metered_refuses_a_start_before_the_readings(read):
    with pytest.raises(InputError, match="no reading by"):
        read([1, 2]).data.metered(hours(-1, 2))


def test_a_level_keeps_its_last_reading_and_its_unit(read):
    site = {
        "assets": {"store": {"type": "battery", "capacity_kwh": 50}},
        "nightly": {"levels": {"store": "x"}},
    }
    text = "t,SoC (kWh)\n2024-06-03 00:00,10\n2024-06-03 00:30,12\n2024-06-03 01:00,15\n2024-06-03 01:30,11"
    found = read(text, None, site=site)
    assert (found.values, found.report.unit) == ([12, 11], "kWh")
    assert found.data.last_reading("x", at(1.2)) == (at(1), 15)
    assert found.data.last_reading("x", at(-1)) is None


def test_a_tolerant_load_lists_what_failed_and_a_shared_file_is_opened_once(
    tmp_path, write_site, monkeypatch
):
    (tmp_path / "m.csv").write_text("t,a,b\n2024-06-03 00:00,1,2\n")
    series = {name: {"file": "m.csv", "column": name} for name in "abc"} | {"d": {"file": "gone.csv"}}
    opened, unpack = [], formats.unpack
    monkeypatch.setattr(formats, "unpack", lambda *arguments: opened.append(arguments) or unpack(*arguments))
    data = load_data(load_site(write_site(series=series), None), tolerant=True)
    assert data.frame.iloc[0].tolist() == pytest.approx([1, 2, np.nan, np.nan], nan_ok=True)
    assert list(data.failures) == ["c", "d"]
    assert len(opened) == 1


def test_a_site_without_files(write_site):
    data = load_data(load_site(write_site(), None))
    assert data.frame.empty and data.view(START).empty and not data.warnings
    assert data.metered(hours(0, 3))[0].shape == (3, 0)


def test_a_new_fault_does_not_hide_behind_old_ones(read):
    wind_kw = np.round(np.random.default_rng(0).normal(10, 2, 300), 2)
    wind_kw[[24, 48, 72, 96]] = 201, 202, 203, 204
    data = read(wind_kw.tolist(), "turbine").data
    assert "4 steps removed (impossible): 202 at 2024-06-05 00:00, 203 at" in data.warnings[0]
    assert "204 at 2024-06-07 00:00 and earlier." in data.warnings[0]
    assert "1 step removed (impossible): 201 at 2024-06-04 00:00." in data.warnings_before(at(48))[0]
    assert data.warnings_before(at(24)) == data.warnings[1:]


@pytest.mark.parametrize(("hour", "known"), [(0, 24), (12.9, 24), (13, 48), (23, 48), (24, 48), (37, 72)])
def test_the_next_day_is_known_from_its_publication_and_not_before(read, hour, known):
    data = read(range(96), "price", published="13:00").data
    assert len(data.view(at(hour), at(24 * (hour // 24 + 1)))) == known
