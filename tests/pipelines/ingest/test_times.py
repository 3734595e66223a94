"""Times in every spelling, zones, clock changes and steps."""

import pytest

from pipelines.common.errors import InputError


@pytest.mark.parametrize(
    ("one", "two"),
    [
        ("2024-02-13T13:00:00Z", "2024-02-13T14:00:00Z"),
        ("2024-02-13t13:00:00.000z", "2024-02-13t14:00:00.000z"),
        ("2024-02-13 14:00:00+01:00", "2024-02-13 15:00:00+01:00"),
        ("2024-02-13 08:00-05:00", "2024-02-13 09:00-05:00"),
        ("2024-02-13 08:00:00 -0500", "2024-02-13 09:00:00 -0500"),
        ("2024-02-13 16:30+0330", "2024-02-13 17:30+0330"),
        ("2024-02-13 14:00:00+01", "2024-02-13 15:00:00+01"),
        ("2024-02-13 14:00 CET", "2024-02-13 15:00 CET"),
        ("2024-02-13 14:00 (CET)", "2024-02-13 15:00 (CET)"),
        ("2024-02-13 14:00:00 +0100 CET", "2024-02-13 15:00:00 +0100 CET"),
        ("2024-02-13T14:00+01:00[Europe/Oslo]", "2024-02-13T15:00+01:00[Europe/Oslo]"),
        ("2024-02-13 13:00:00 UTC", "2024-02-13 14:00:00 UTC"),
        ("2024/2/13 13:00", "2024/2/13 14:00"),
        ("2024.02.13. 13:00", "2024.02.13. 14:00"),
        ("2024年2月13日 13:00", "2024年2月13日 14:00"),
        ("2024-02-13 13", "2024-02-13 14"),
        ("2024-02-13T13", "2024-02-13T14"),
        ("2024-02-13_13-00-00", "2024-02-13_14-00-00"),
        ("13.2.2024 13.00", "13.2.2024 14.00"),
        ("13.02.24 13:00", "13.02.24 14:00"),
        ("13.02.2024, 13:00 Uhr", "13.02.2024, 14:00 Uhr"),
        ("13/02/2024 13h00", "13/02/2024 14h00"),
        ("13/02/2024  13:00", "13/02/2024  14:00"),
        ("13-02-2024 13:00", "13-02-2024 14:00"),
        ("2/13/24 1:00 pm", "2/13/24 2:00 pm"),
        ("2/13/2024 1:00:00\u202fPM", "2/13/2024 2:00:00\u202fPM"),
        ("13/02/2024 1:00 p. m.", "13/02/2024 2:00 p. m."),
        ("02/13/2024 1PM", "02/13/2024 2PM"),
        ("13-Feb-24 13:00", "13-FEB-24 14:00"),
        ("13FEB2024:13:00:00", "13FEB2024:14:00:00"),
        ("Feb 13, 2024 1:00 PM", "February 13th, 2024 at 2:00 PM"),
        ("Tue, 13 Feb 2024 13:00:00 GMT", "Tue, 13 Feb 2024 14:00:00 GMT"),
        ("Tue Feb 13 13:00:00 2024", "Tue Feb 13 14:00:00 UTC 2024"),
        ("Tue Feb 13 2024 14:00:00 GMT+0100 (Central European Time)", "Tue Feb 13 2024 15:00:00 GMT+0100"),
        ("Di. 13. Februar 2024 13:00", "13 févr. 2024 14:00"),
        ("13:00 13/02/2024", "14:00 13/02/2024"),
        ("20240213T130000Z", "20240213T140000Z"),
        ("20240213 1300", "20240213 1400"),
        ("202402131300", "202402131400"),
        ("2024021313", "2024021314"),
        ("1707829200", "1707832800"),
        ("1707829200000", "1707832800000"),
        ("1707829200.0", "1707832800.0"),
        ("45335.541667", "45335.583333"),
        ("45335,54167", "45335,58333"),
        ("۱۴۰۲/۱۱/۲۴ ۱۳:۰۰", "۱۴۰۲/۱۱/۲۴ ۱۴:۰۰"),
        ("۲۴ بهمن ۱۴۰۲ ۱۳:۰۰", "۲۴ بهمن ۱۴۰۲ ۱۴:۰۰"),
        ("٢٠٢٤-٠٢-١٣ ١٣:٠٠", "٢٠٢٤-٠٢-١٣ ١٤:٠٠"),
        ("2024-02-13 13:00-14:00", "2024-02-13 14:00-15:00"),
        ("13.02.2024 13:00 - 14:00", "13.02.2024 14:00 - 15:00"),
        ("13/02/2024 13:00:00 – 13/02/2024 14:00:00", "13/02/2024 14:00:00 – 13/02/2024 15:00:00"),
        ("2024-02-13T13:00Z/2024-02-13T14:00Z", "2024-02-13T14:00Z/2024-02-13T15:00Z"),
        ("2024-02-13 12:59:59.998", "2024-02-13 14:00:03"),
    ],
)
def test_spellings_of_one_time(read, one, two):
    found = read(f"time;kWh\n{one};1\n{two};2\n")
    assert (found.first, found.values, found.warned) == ("2024-02-13 13:00", [1, 2], "")


@pytest.mark.parametrize(
    ("header", "one", "two"),
    [
        ("Date;Time", "2024-02-13;13:00", "2024-02-13;14:00"),
        ("Time;Date", "1:00 PM;2/13/2024", "2:00 PM;2/13/2024"),
        ("Date;Time", "2024-02-13 00:00:00;13:00:00", "2024-02-13 00:00:00;14:00:00"),
        ("Date;Time", "2024-02-13;13:00", ";14:00"),
        ("Date;Time", "20240213;1300", "20240213;1400"),
        ("Date;Time", "20240213;13:00", "20240213;14:00"),
        ("Date;Time", "45335;0.541666667", "45335;0.583333333"),
        ("Date;Time", "13.02.2024;13.00", "13.02.2024;14.00"),
        ("Date;Time", "13.02.2024;1899-12-30 13:00:00", "13.02.2024;1899-12-30 14:00:00"),
        ("Date;Hours", "13-02-2024;13\u00a0-\u00a014", "13-02-2024;14 - 15"),
        ("Date;Hour", "2024-02-13;13", "2024-02-13;14"),
        ("Date;Hour Ending", "2024-02-13;14", "2024-02-13;15"),
        ("Date;HE", "2024-02-13;14", "2024-02-13;15"),
        ("Date;Hour Ending", "2024-02-13;14:00", "2024-02-13;15:00"),
        ("Datum;von;bis", "13.02.2024;13:00;14:00", "13.02.2024;14:00;15:00"),
        ("DATE;START TIME;END TIME", "2024-02-13;13:00;13:59", "2024-02-13;14:00;14:59"),
        ("End;Start", "2024-02-13 14:00;2024-02-13 13:00", "2024-02-13 15:00;2024-02-13 14:00"),
        ("Interval End", "2024-02-13 14:00", "2024-02-13 15:00"),
        ("Year;Month;Day;Hour;Minute", "2024;2;13;13;0", "2024;2;13;14;0"),
        ("Jahr;Monat;Tag;Stunde", "2024;Feb;13;13", "2024;Feb;13;14"),
        ("Year;Month;Day;Time", "2024;2;13;13:00", "2024;2;13;14:00"),
        ("YEAR;DOY;HR", "2024;44;13", "2024;44;14"),
        ("HourDK;HourUTC", "2024-02-13 14:00;2024-02-13 13:00", "2024-02-13 15:00;2024-02-13 14:00"),
        ("Time;Time Zone", "2024-02-13 08:00;EST", "2024-02-13 09:00;EST"),
        ("Time;UTC offset", "2024-02-13 14:00;+01:00", "2024-02-13 15:00;+01:00"),
        ("Time (UTC+2)", "2024-02-13 15:00", "2024-02-13 16:00"),
        ("تاریخ;ساعت", "۱۴۰۲/۱۱/۲۴;۱۳", "۱۴۰۲/۱۱/۲۴;۱۴"),
        (
            "Début;Fin;Horodate",
            "01/02/2024;29/02/2024;2024-02-13 13:00",
            "01/02/2024;29/02/2024;2024-02-13 14:00",
        ),
    ],
)
def test_times_in_several_columns(read, header, one, two):
    found = read(f"{header};kWh\n{one};1\n{two};2\n")
    assert (found.first, found.values, found.warned) == ("2024-02-13 13:00", [1, 2], "")


def rows(day, clocks, header="time,kW"):
    return header + "".join(f"\n{day} {clock},{at + 1}" for at, clock in enumerate(clocks.split()))


def test_twelve_o_clock_is_midnight_and_noon(read):
    text = "t,kW\n1/13/2024 12:00 AM,1\n1/13/2024 6:00 AM,2\n1/13/2024 12:00 PM,3\n1/13/2024 6:00 PM,4"
    found = read(text, step="6h")
    assert (found.first, found.values) == ("2024-01-13 00:00", [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("day", "clocks", "keys", "first"),
    [
        ("2024-10-27", "01:00 02:00 02:00 03:00", {}, "2024-10-26 23:00"),
        ("2024-03-31", "00:00 01:00 03:00 04:00", {}, "2024-03-30 23:00"),
        ("2024-10-27", "02:00 02:00 03:00 04:00", {"stamp": "end"}, "2024-10-26 23:00"),
        ("2024-10-27", "02:00 03:00 03:00 04:00", {"stamp": "end"}, "2024-10-26 23:00"),
        ("2024-03-31", "01:00 03:00 04:00 05:00", {"stamp": "end"}, "2024-03-30 23:00"),
        ("2024-03-31", "01:00 02:00 04:00 05:00", {"stamp": "end"}, "2024-03-30 23:00"),
        ("2024-03-31", "00:00 01:00 02:00 03:00", {"timezone": "+01:00"}, "2024-03-30 23:00"),
        ("2024-10-27", "01:00-02:00 02:00-02:00 02:00-03:00 03:00-04:00", {}, "2024-10-26 23:00"),
        ("2024-03-31", "00:00-01:00 01:00-03:00 03:00-04:00 04:00-05:00", {}, "2024-03-30 23:00"),
    ],
)
def test_clock_changes(read, day, clocks, keys, first):
    found = read(rows(day, clocks, "time,kWh"), zone="Europe/Berlin", **keys)
    assert (found.first, found.values, found.warned) == (first, [1, 2, 3, 4], "")


def test_repeated_hour_newest_first_or_sorted_by_a_spreadsheet(read):
    clocks = "03:00 02:30 02:00 02:30 02:00 01:30"
    assert read(rows("2024-10-27", clocks), zone="Europe/Berlin", step="30min").values == [6, 5, 4, 3, 2, 1]
    clocks = "01:30 02:00 02:00 02:30 02:30 03:00"
    assert read(rows("2024-10-27", clocks), zone="Europe/Berlin", step="30min").values == [1, 2, 4, 3, 5, 6]


def test_a_reading_in_the_skipped_hour_asks_for_the_zone(read):
    with pytest.raises(InputError, match=r"line 3.*02:00.*timezone"):
        read(rows("2024-03-31", "01:00 02:00 03:00"), zone="Europe/Berlin")


def test_a_missing_repeat_of_the_autumn_hour_is_queried(read):
    found = read(rows("2024-10-27", "00:00 01:00 02:00 03:00 04:00"), zone="Europe/Berlin")
    assert found.values == [1, 2, 3, 3.5, 4, 5]
    assert "set timezone" in found.warned


def test_a_zone_as_windows_names_it_has_summer_time(read):
    text = "Time zone;(UTC+01:00) Amsterdam, Berlin\ntime;kW\n2024-06-13 12:00;1"
    assert read(text, zone="Europe/Berlin").first == "2024-06-13 10:00"


def test_an_empty_row_for_the_skipped_hour_is_dropped(read):
    found = read("t,kW\n2024-03-31 01:00,1\n2024-03-31 02:00,\n2024-03-31 03:00,2", zone="Europe/Berlin")
    assert (found.values, found.warned) == ([1, 2], "")


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2024-10-27", range(1, 26)),
        ("2024-03-31", range(1, 24)),
        ("2024-03-31", [1, 2, *range(4, 25)]),
        ("2024-10-27", [1, 2, "3A", "3B", *range(4, 25)]),
    ],
)
def test_hours_counted_from_one_on_days_of_change(read, day, hours):
    text = "Date;Hour;kW\n" + "".join(f"{day};{hour};{at + 1}\n" for at, hour in enumerate(hours))
    found = read(text, zone="Europe/Madrid")
    assert found.values == list(range(1, len(hours) + 1))
    assert f"{found.data.frame.index[0]:%F %H}" == f"{day} 00"


def test_settlement_periods_are_half_hours(read):
    text = "Settlement Date,Settlement Period,kWh\n2024-06-13,1,1\n2024-06-13,2,2\n"
    found = read(text, zone="Europe/London")
    assert (found.first, found.values) == ("2024-06-12 23:00", [3])


def test_hour_24_without_hour_0_means_end_stamps(read):
    found = read("Date,Time,kW\n2024-02-13,23:00,1\n2024-02-13,24:00,2\n2024-02-14,01:00,3")
    assert (found.first, found.values) == ("2024-02-13 22:00", [1, 2, 3])


def test_midnight_under_the_old_date_ends_that_day(read):
    lines = ["13.02.2024;22:00;1", "13.02.2024;23:00;2", "13.02.2024;00:00;3", "14.02.2024;01:00;4"]
    for ordered in (lines, lines[::-1]):
        found = read("\n".join(["Datum;Zeit;kW", *ordered]))
        assert (found.first, found.values) == ("2024-02-13 21:00", [1, 2, 3, 4])


def test_a_preamble_can_say_that_times_end_their_intervals(read):
    text = "Times mark the end of each interval\n" + rows("2024-02-13", "01:00 02:00")
    assert read(text).first == "2024-02-13 00:00"


def test_the_series_zone_wins_over_the_files_but_not_over_offsets(read):
    assert read(rows("2024-06-13", "12:00", "time (UTC),kW"), zone="Asia/Tokyo").first == "2024-06-13 12:00"
    assert (
        read(rows("2024-06-13", "12:00", "time (UTC),kW"), timezone="Europe/Oslo").first == "2024-06-13 10:00"
    )
    assert read(rows("2024-06-13", "12:00Z"), timezone="Europe/Oslo").first == "2024-06-13 12:00"
    assert read(rows("2024-06-13", "12:00", "MTU (CET),kW")).first == "2024-06-13 10:00"
    assert read("Time zone: Europe/London\n" + rows("2024-06-13", "12:00")).first == "2024-06-13 11:00"


def test_the_zone_of_a_print_date_is_not_the_readings(read):
    text = "Created date 2024-07-01 09:12 UTC\n" + rows("2024-06-13", "12:00")
    assert read(text, zone="Europe/Oslo").first == "2024-06-13 10:00"


@pytest.mark.parametrize("date", ["03/04/2024", "03-04-2024", "3/4/24"])
def test_day_and_month_are_never_guessed(read, date):
    with pytest.raises(InputError, match=r"meter\.csv, line 2.*day_first"):
        read(rows(date, "00:00 01:00"))
    assert read(rows(date, "00:00 01:00"), day_first=True).first == "2024-04-03 00:00"
    assert read(rows(date, "00:00 01:00"), day_first=False).first == "2024-03-04 00:00"


def test_what_settles_day_and_month(read):
    assert read("t,kW\n03/04/2024 23:00,1\n04/04/2024 00:00,2").first == "2024-04-03 23:00"
    assert read("t,kW\n03/04/2024 23:00,1\n03/05/2024 00:00,2").first == "2024-03-04 23:00"
    assert read(rows("03/04/2024", "00:00", "Date (mm/dd/yyyy),kW")).first == "2024-03-04 00:00"
    assert read(rows("03.04.2024", "00:00")).first == "2024-04-03 00:00"
    assert (
        read({"a.csv": rows("03/04/2024", "00:00"), "b.csv": rows("13/04/2024", "00:00")}).first[:10]
        == "2024-04-03"
    )
    assert read("t,kW\n24-02-13 23:00,1\n24-02-14 00:00,2").first == "2024-02-13 23:00"


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (rows("13/04/2024", "00:00"), {"day_first": False}, "day_first: true"),
        ("t,kW\n13/04/2024 00:00,1\n04/14/2024 00:00,2", {}, "others the month"),
        ("t,kW\n2024-12-04 23:00,1\n13/04/2024 00:00,2", {}, "swapped day and month"),
        ("t,kWh\n01/01/2024,1\n01/02/2024,2\n01/03/2024,2", {}, "day_first"),
        ("t,kW\n" + "".join(f"2024-02-13,{n}\n" for n in range(24)), {}, "time_column"),
        ("t,kW\n00:00,1\n01:00,2", {}, "need a date"),
        ("n,kW\n1,1\n2,2", {}, "no column of times"),
        (rows("2024-02-13", "00:00"), {"timezone": "Mars/Olympus"}, "Mars/Olympus"),
    ],
)
def test_times_that_cannot_be_trusted_are_refused(read, text, keys, said):
    with pytest.raises(InputError, match=said):
        read(text, **keys)


@pytest.mark.parametrize(
    ("clocks", "keys", "expected"),
    [
        ("00:00 01:00 02:00 02:15 02:30 02:45", {}, [1, 2, 3 + 4 + 5 + 6]),
        ("00:00 00:15 00:30 00:45 01:00 02:00 03:00", {}, [10, 5, 6, 7]),
        ("00:00 00:15 00:30 00:45 01:00 02:00", {}, [10, 5, 6]),
        ("00:00 01:00 02:00 02:30 03:00 03:30", {}, [1, 2, 7, 11]),
        ("01:00 02:00 02:15 02:30 02:45 03:00", {"stamp": "end"}, [1, 2, 18]),
        ("00:15 00:30 00:45 01:00 02:00 03:00", {"stamp": "end"}, [10, 5, 6]),
        ("00:00 01:00 03:00 04:00", {}, [1, 2, 2.5, 3, 4]),
        ("00:00 01:00 02:00 04:00 06:00 07:00 08:00", {}, [1, 2, 3, 3.5, 4, 4.5, 5, 6, 7]),
        ("00:00 00:15 00:45 01:00 01:15 01:30 01:45", {}, [8, 22]),
        ("00:00 02:00 04:00", {}, [0.5, 0.5, 1, 1, 1.5, 1.5]),
    ],
)
def test_a_step_that_changes_is_told_from_a_gap(read, clocks, keys, expected):
    assert read(rows("2024-02-13", clocks, "time,kWh"), **keys).values == pytest.approx(expected)


def test_a_days_energy_spreads_over_its_true_length(read):
    found = read("day,kWh\n2024-03-30,48\n2024-03-31,23\n2024-04-01,72", zone="Europe/Berlin")
    assert found.values == pytest.approx([2] * 24 + [1] * 23 + [3] * 24)


def test_hours_that_straddle_the_sites_steps_keep_their_energy(read):
    found = read(rows("2024-02-13", "00:00Z 01:00Z 02:00Z"), zone="Asia/Kolkata", step="30min")
    assert (found.first, found.values) == ("2024-02-13 00:00", [1, 1, 2, 2, 3, 3])
    assert read(rows("2024-02-13", "00:00Z 01:00Z 02:00Z"), zone="Asia/Kolkata").values == [1, 1.5, 2.5, 3]


def test_a_mistyped_year_costs_its_row_alone(read):
    text = rows("2024-02-13", "00:00 01:00 02:00 03:00 04:00 05:00").replace("2024-02-13 02", "2004-02-13 02")
    found = read(text)
    assert found.values == [1, 2, 3, 4, 5, 6]
    assert "line 4" in found.warned


def test_rows_in_any_order(read):
    assert read(rows("2024-02-13", "02:00 00:00 03:00 01:00")).values == [2, 4, 1, 3]


@pytest.mark.parametrize(
    ("dates", "keys"),
    [
        ("2024-01-01 2024-02-01 2024-03-01", {}),
        ("2024-02-01T00:00 2024-03-01T00:00 2024-04-01T00:00", {"stamp": "end"}),
        ("2024-01-31 2024-02-29 2024-03-31", {"stamp": "end"}),
        ("2024-01-31 2024-02-29 2024-03-31", {}),
    ],
)
def test_monthly_totals_last_their_own_month(read, dates, keys):
    # March loses an hour to summer time.
    lines = [f"{date},{kwh}" for date, kwh in zip(dates.split(), (744, 2 * 696, 3 * 743), strict=True)]
    found = read("\n".join(["date,kWh", *lines]), zone="Europe/Berlin", **keys)
    assert found.first == "2023-12-31 23:00"
    assert found.values == pytest.approx([1] * 744 + [2] * 696 + [3] * 743)


def test_a_missing_month_is_a_gap(read):
    found = read("date,kWh\n2023-01-15,744\n2023-02-15,672\n2023-04-15,720\n2023-05-15,744")
    assert found.data.raw["x"].dropna().tolist() == pytest.approx([1] * (744 + 672 + 720 + 744))
