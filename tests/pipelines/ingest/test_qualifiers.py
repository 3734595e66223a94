"""Other columns, and words around a name, that change what a time or a number means."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pipelines.common.errors import InputError


def table(header, *rows):
    return "\n".join([header, *rows]) + "\n"


def two_hours(name, one, two):
    return table(f"time,{name}", f"2024-02-14 00:00,{one}", f"2024-02-14 01:00,{two}")


@pytest.mark.parametrize(
    ("header", "one", "two"),
    [
        ("Date,Time,AM/PM", "2024-02-14,12:00,PM", "2024-02-14,1:00,PM"),
        ("time,utc_offset", "2024-02-14 07:00,-5", "2024-02-14 08:00,-5"),
        ("time,tz offset", "2024-02-14 15:30,210", "2024-02-14 16:30,210"),
        ("time,timezone", "2024-02-14 13:00,+0100", "2024-02-14 14:00,+0100"),
        ("time,zone", "2024-02-14 12:00,2", "2024-02-14 13:00,2"),
        ("time (UTC),timezone", "2024-02-14 12:00,+01:00", "2024-02-14 13:00,+01:00"),
        ("Updated,Time", "2024-06-15 09:00,2024-02-14 12:00", "2024-06-15 09:01,2024-02-14 13:00"),
        ("time", "2024-02-14T13:00[Europe/Oslo]", "2024-02-14T14:00[Europe/Oslo]"),
        ("time", "2024-02-14 13:00 Europe/Oslo", "2024-02-14 14:00 Europe/Oslo"),
        ("time", "14-FEB-24 12.00.00.000000 PM", "14-FEB-24 01.00.00.000000 PM"),
        ("YYYYMMDD,time", "20240214,120000", "20240214,130000"),
        ("date,minute", "2024-02-14,720", "2024-02-14,780"),
    ],
)
def test_these_are_noon_and_one_in_utc(read, header, one, two):
    found = read(table(f"{header},kW", f"{one},1", f"{two},2"), column="kW")
    assert (found.first, found.values) == ("2024-02-14 12:00", [1, 2])


def test_a_legend_gives_each_column_its_zone(read):
    text = table(
        "# Units: time in UTC, local_time in Europe/London, output in kW",
        "time,local_time,output",
        "2024-06-14 10:00,2024-06-14 11:00,1",
        "2024-06-14 11:00,2024-06-14 12:00,2",
    )
    assert read(text, zone="Europe/London", column="output").first == "2024-06-14 10:00"


def test_a_clock_in_utc_does_not_borrow_the_local_date(read):
    text = table("Date,Time (local),Time (UTC),kW", "2024-02-14,00:00,23:00,1", "2024-02-14,01:00,00:00,2")
    found = read(text, zone="Europe/Oslo")
    assert (found.first, found.values) == ("2024-02-13 23:00", [1, 2])


@pytest.mark.parametrize(("long", "short"), [("PT1H", "PT30M"), ("3600", "1800"), ("60", "30")])
def test_a_stated_duration_tells_a_longer_step_from_a_missing_row(read, long, short):
    rows = [f"2024-02-14 00:00,{long},4", f"2024-02-14 01:00,{short},1", f"2024-02-14 01:30,{short},2"]
    assert read(table("time,Duration,kWh", *rows)).values == [4, 3]


def test_without_one_a_lone_longer_spacing_at_the_edge_is_queried(read):
    rows = [f"2024-02-14 {clock},1" for clock in ("00:00", "01:00", "01:30", "02:00")]
    assert "step changes" in read(table("time,kWh", *rows)).warned


def test_the_repeated_hour_as_2a_and_2b(read):
    rows = [f"27.10.2024;{hour}:00;{kw}" for kw, hour in enumerate(["01", "2A", "2B", "03"], 1)]
    assert read(table("Datum;Zeit;kW", *rows), zone="Europe/Berlin").values == [1, 2, 3, 4]


def test_files_that_part_between_the_passes_of_the_repeated_hour(read):
    files = {
        "a.csv": table("time,kW", "2024-10-27 01:00,1", "2024-10-27 02:00,2"),
        "b.csv": table("time,kW", "2024-10-27 02:00,3", "2024-10-27 03:00,4"),
    }
    assert read(files, zone="Europe/Berlin").values == [1, 2, 3, 4]


def test_hours_ending_from_the_first_of_the_night_that_repeats_one(read):
    rows = [f"2024-11-03,0{hour}:00,{kw}" for kw, hour in enumerate([1, 2, 2, 3], 1)]
    found = read(table("Date,Hour Ending,kW", *rows), zone="America/Chicago")
    assert (found.first, found.values) == ("2024-11-03 05:00", [1, 2, 3, 4])


def test_a_file_of_one_row_has_the_step_of_the_others(read):
    rows = [f"2024-02-14 00:{minute:02},1" for minute in (0, 15, 30, 45)]
    assert read({"a.csv": table("time,kWh", *rows[:3]), "b.csv": table("time,kWh", rows[3])}).values == [4]


def test_a_lone_date_lasts_its_day(read):
    assert read(table("Date,kWh", "2024-02-14,24"), step="6h").values == [1, 1, 1, 1]


def test_signals_side_by_side_keep_their_own_times(read):
    text = table(
        "time,Hall,time,Office",
        "2024-02-14 00:00,1,2024-02-14 05:00,7",
        "2024-02-14 01:00,2,2024-02-14 06:00,8",
        "2024-02-14 02:00,3,,",
    )
    found = read(text, column="Office")
    assert (found.first, found.values, found.warned) == ("2024-02-14 05:00", [7, 8], "")


def test_a_total_under_the_days_date_is_no_reading(read):
    text = table("time,kWh,note", "2024-02-14 00:00,1,", "2024-02-14 01:00,2,", "2024-02-14,3,Total")
    assert read(text).values == [1, 2]


def test_a_zero_that_the_file_calls_missing_is_a_gap(read):
    cells = ["1,OK", "0,Missing", "3,OK", "0,OK"]
    rows = [f"2024-02-14 0{hour}:00,{cell}" for hour, cell in enumerate(cells)]
    assert read(table("time,kWh,Quality", *rows)).values == [1, 2, 3, 0]


@pytest.mark.parametrize("lost", ["########", "#VALUE!"])
def test_a_time_that_a_spreadsheet_lost_is_reported(read, lost):
    assert "line 3" in read(table("time,kW", "2024-02-14 00:00,1", f"{lost},2", "2024-02-14 02:00,3")).warned


def test_a_workbooks_blank_reading_is_a_plain_gap(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    times = pd.date_range("2024-02-14", periods=3, freq="h").to_pydatetime()
    for row in (["time", "kW"], [times[0], 1], [times[1]], [times[2], 3]):
        book.active.append(row)
    book.save(file)
    found = read({"meter.xlsx": file.getvalue()})
    assert (found.values, found.warned) == ([1, 2, 3], "")


def test_unreadable_dates_are_blamed_and_not_the_column(read):
    with pytest.raises(InputError, match="time"):
        read(table("When;kWh", "14 Smarch 2024 00:00;1", "14 Smarch 2024 01:00;2"), column="kWh")


@pytest.mark.parametrize(
    ("name", "use", "expected"),
    [
        ("ActivePowerW", "load", 0.036),
        ("energywh", "load", 0.036),
        ("Turbine 2 MW output kW", "turbine", 36),
        ("需要(万kW)", "load", 360_000),
        ("WindSpeedKMH", None, 10),
        ("windspeedmph", None, 16.09344),
        ("TempF", None, 20 / 9),
        ("Cena (Kč/MWh)", "price", 0.036),
        ("Preis [â‚¬/MWh]", "price", 0.036),
        ("Preis [?/MWh]", "price", 0.036),
        ("price_cents", "price", 0.36),
        ("Unit rate (p)", "price", 0.36),
    ],
)
def test_units_in_names(read, name, use, expected):
    assert read(two_hours(name, 36, 0), use=use).values[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("Energy (1000 kWh)", "scale: 1000"), ("Power (0.1 kW)", "scale: 0.1"), ("Power (mW)", "milliwatts")],
)
def test_a_prefix_that_may_mean_two_things_is_queried(read, name, remedy):
    assert remedy in read(two_hours(name, 1, 2)).warned


def test_open_meteos_radiation_asks_for_its_stamp(read):
    text = table("latitude,longitude,utc_offset_seconds", "52.5,13.4,0", "")
    text += table("time,shortwave_radiation (W/m²)", "2024-06-14T11:00,500", "2024-06-14T12:00,600")
    assert "stamp: end" in read(text, use="sun").warned
    assert read(text, use="sun", stamp="end").warned == ""


def test_a_typical_year_is_pointed_out(read):
    days = pd.date_range("2019-01-01", "2019-12-31")
    rows = [f"{2005 + day.month}-{day:%m-%d},{np.sin(day.day):.2f}" for day in days]
    assert "typical meteorological year" in read(table("date,degC", *rows), use=None, step="6h").warned


def test_a_young_register_that_resets_counts_from_zero(read):
    assert read([1000, 1001, 3, 7], cumulative=True, unit="kWh").values == [1, 3, 4]


@pytest.mark.parametrize(
    ("clock", "first"),
    [("Eastern Time", "16:00"), ("Pacific Prevailing Time", "19:00"), ("Central European Time", "10:00")],
)
def test_a_header_that_spells_out_its_clock(read, clock, first):
    found = read(f"Start ({clock}),kW\n2024-06-03 12:00,1\n2024-06-03 13:00,2\n")
    assert found.first == f"2024-06-03 {first}"
