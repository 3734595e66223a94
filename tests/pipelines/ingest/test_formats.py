"""Encodings, archives, workbooks, and the downloads of well-known services, as made-up samples."""

import gzip
import io
import json
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from pipelines.common.errors import InputError
from pipelines.ingest import limits

PLAIN = "time,kW\n2024-02-13 00:00,1.5\n2024-02-13 01:00,2\n"


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", "Zähler"),
        ("utf-16", "Zähler"),
        ("utf-16-le", "Zähler"),
        ("utf-16-be", "Zähler"),
        ("utf-32", "Zähler"),
        ("cp1252", "Zähler Œ"),
        ("cp1250", "Zużycie łącznie"),
        ("cp1251", "Мощность"),
        ("cp1256", "مصرف برق"),
        ("cp932", "使用量"),
        ("mac_roman", "Zähler"),
    ],
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, name, line_end):
    text = f"time;other;{name}\n2024-02-13 00:00;9;1,5\n2024-02-13 01:00;9;2\n".replace("\n", line_end)
    found = read(text.encode(encoding), column=name)
    assert (found.values, found.report.columns, found.warned) == ([1.5, 2], [name], "")


def test_a_persian_name_is_found_in_the_arabic_code_page(read):
    assert read(PLAIN.replace("kW", "انرژي").encode("cp1256"), column="انرژی").values == [1.5, 2]


def test_archives(read):
    assert read({"meter.csv.gz": gzip.compress(PLAIN.encode("utf-16"))}).values == [1.5, 2]
    later = "time,kW\n2024-02-13 02:00,3\n"
    members = {
        "a/1.csv": PLAIN,
        "a/2.csv.gz": gzip.compress(later.encode()),
        "README.txt": "Your data, enclosed.",
    }
    members |= {"__MACOSX/._1.csv": b"\0\5\26\7", "logo.bin": bytes(range(256)) * 9}
    assert read({"export.zip": zipped(members)}).values == [1.5, 2, 3]
    assert read({"export.zip": zipped(members)}, sheet="a/2*").values == [3]


@pytest.mark.parametrize(
    "rows",
    [
        [
            ["Title"],
            [],
            ["time", "kW"],
            [datetime(2024, 2, 13, 23), 1.204],
            [datetime(2024, 2, 14), 987],
            ["Sum", 9],
        ],
        [["Day", "Time", "kW"], [date(2024, 2, 13), time(23), 1.204], [date(2024, 2, 14), time(0), 987]],
        [["Day", "Until", "kW"], [date(2024, 2, 13), timedelta(1), 1.204], [date(2024, 2, 14), time(1), 987]],
        [["time", "kW"], ["13.02.2024 23:00", "1,204"], ["14.02.2024 00:00", "987,0"]],
        [["time", "kW"], [45335 + 23 / 24, 1.204], [45336, 987]],
        [["time;kW"], ["2024-02-13 23:00;1,204"], ["2024-02-14 00:00;987,0"]],
    ],
)
def test_workbooks(read, rows):
    found = read({"meter.xlsx": workbook(About=[["Customer", "A farm"]], Data=rows)}, column="kW")
    assert (found.first, found.values, found.warned) == ("2024-02-13 23:00", [1.204, 987], "")


def test_text_with_a_comma_among_a_workbooks_numbers_is_queried(read):
    rows = [["time", "kW"], *([datetime(2024, 2, 13, h), kw] for h, kw in enumerate([1.25, "1,500", 1.75]))]
    assert 'decimal: ","' in read({"meter.xlsx": workbook(Data=rows)}).warned
    assert read({"meter.xlsx": workbook(Data=rows)}, decimal=",").values == [1.25, 1.5, 1.75]


def test_sheets_are_joined_or_chosen(read):
    sheets = {f"m{hour}": [["time", "kW"], [datetime(2024, 2, 13, hour), hour]] for hour in (1, 2)}
    assert read({"meter.xlsx": workbook(**sheets)}).values == [1, 2]
    assert read({"meter.xlsx": workbook(**sheets)}, sheet="M2").values == [2]
    with pytest.raises(InputError, match="one of: 'm1', 'm2'"):
        read({"meter.xlsx": workbook(**sheets)}, sheet="m3")


def test_a_sheet_of_daily_sums_does_not_replace_the_readings(read):
    hours = [["Date", "kWh"], *([datetime(2024, 2, 13) + timedelta(hours=h), h] for h in range(48))]
    days = [["Date", "kWh"], [datetime(2024, 2, 13), 276], [datetime(2024, 2, 14), 852]]
    assert read({"meter.xlsx": workbook(Hours=hours, Days=days)}).values == list(range(48))


@pytest.mark.parametrize(("zone", "first"), [("Asia/Tokyo", "2024-02-12 15:00"), (None, "2024-02-12 23:00")])
def test_parquet(read, zone, first):
    times = pd.date_range("2024-02-13", periods=3, freq="h", tz=zone)
    found = read(
        {"meter.parquet": pd.DataFrame({"W": [1204.0, None, 1.204]}, times).to_parquet()}, zone="Europe/Oslo"
    )
    assert (found.first, found.values) == (first, pytest.approx([1.204, 0.602602, 0.001204]))


def green_button(*flows, prologue=""):
    """Types come first and blocks last, in the opposite order, so that only the links tie them."""
    entries, blocks = "", ""
    for flow, power, values in flows:
        readings = "".join(
            f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>1800</e:duration>"
            f"<e:start>{1707782400 + 1800 * at}</e:start></e:timePeriod>"
            f"<e:value>{value}</e:value></e:IntervalReading>"
            for at, value in enumerate(values)
        )
        entries += f"""<entry><link rel="self" href="/Type/{flow}"/><content><e:ReadingType>
            <e:flowDirection>{flow}</e:flowDirection><e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier>
            <e:uom>72</e:uom></e:ReadingType></content></entry>
            <entry><link rel="self" href="/Reading/{flow}"/><link rel="related" href="/Type/{flow}"/>
            <content><e:MeterReading/></content></entry>"""
        link = f'<link rel="self" href="/Reading/{flow}/IntervalBlock/1"/>'
        blocks = (
            f"<entry>{link}<content><e:IntervalBlock>{readings}</e:IntervalBlock></content></entry>{blocks}"
        )
    namespaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return {"usage.xml": f'<?xml version="1.0"?>{prologue}<feed {namespaces}>{entries}{blocks}</feed>'}


def test_green_button(read):
    found = read(green_button((1, 0, [500, 700, 100, 100])), zone="America/Denver")
    assert (found.first, found.values) == ("2024-02-13 00:00", pytest.approx([1.2, 0.2]))
    assert read(green_button((1, 0, [500, 700])), column="value").values == pytest.approx([1.2])
    both = green_button((1, -3, [500_000, 700_000]), (19, 3, [2, 3]))
    assert read(both, column="delivered").values == pytest.approx([1.2])
    assert read(both, column="received").values == pytest.approx([5])
    for keys in ({}, {"column": "value"}):
        with pytest.raises(InputError, match="several series"):
            read(both, **keys)


@pytest.mark.parametrize("entity", ['"500"', 'SYSTEM "number.txt"'])
def test_xml_entities_are_not_expanded(read, tmp_path, entity):
    (tmp_path / "number.txt").write_text("500")
    with pytest.raises(InputError, match="entities"):
        read(green_button((1, 0, ["&n;"]), prologue=f"<!DOCTYPE feed [<!ENTITY n {entity}>]>"))


HOME_ASSISTANT = """
    entity_id,state,last_changed
    sensor.house,1000,2024-02-13T00:00:00.000Z
    sensor.house,3000,2024-02-13T00:45:00.120Z
    sensor.house,unavailable,2024-02-13T03:00:00.000Z
    sensor.house,500,2024-02-13T08:00:00.000Z
    sensor.house,1500,2024-02-13T08:12:00.000Z
    sensor.meter,100.0,2024-02-13T00:00:00.000Z
    sensor.meter,unknown,2024-02-13T00:20:00.000Z
    sensor.meter,103.0,2024-02-13T01:30:00.000Z
    sensor.meter,103.5,2024-02-13T02:00:00.000Z
"""


def test_home_assistant_states_hold_until_they_change(read):
    found = read(HOME_ASSISTANT, where={"entity_id": "sensor.house"}, unit="W")
    assert found.values == pytest.approx([1.5, 3, 3, *[float("nan")] * 5, 1.3], nan_ok=True)
    assert read(HOME_ASSISTANT, where={"entity_id": "sensor.meter"}, unit="kWh").values == pytest.approx(
        [2, 1.5]
    )
    assert read(HOME_ASSISTANT, column="sensor.meter", unit="kWh").values == pytest.approx([2, 1.5])
    with pytest.raises(InputError, match=r"'sensor\.house', 'sensor\.meter'.*where"):
        read(HOME_ASSISTANT, unit="W")


def test_an_irregular_log_is_averaged_over_time(read):
    text = (
        "time,kW\n2024-02-13 00:00:00,1\n2024-02-13 00:06:00,11\n2024-02-13 00:33:00,1\n2024-02-13 00:47:00,1"
    )
    assert read(text + "\n2024-02-13 01:00:00,").values == pytest.approx([5.5])


PVGIS = """
    Latitude (decimal degrees):\t45.000
    Longitude (decimal degrees):\t8.000
    Radiation database:\tPVGIS-SARAH3


    Nominal power of the PV system (c-Si) (kWp):\t1.0
    time,P,G(i),H_sun,T2m,WS10m,Int
    20200601:1010,600.5,750.0,60.1,21.5,1.5,0.0
    20200601:1110,700.0,880.0,66.0,22.5,2.5,0.0

    P: PV system power (W)
    G(i): Global irradiance on the inclined plane (plane of the array) (W/m2)
    T2m: 2-m air temperature (degree Celsius)

    PVGIS (c) European Union
"""


def test_pvgis_is_in_utc_with_its_units_in_the_footer(read):
    found = read(PVGIS, "pv", zone="Europe/Rome", column="P")
    assert (found.first, found.values, found.warned) == ("2020-06-01 10:00", pytest.approx([0.6005, 0.7]), "")
    assert read(PVGIS, "sun", column="G(i)").values == [750, 880]
    assert read(PVGIS, None, column="t2m").report.unit == "degC"


NASA = """
    -BEGIN HEADER-
    NASA/POWER Source Native Resolution Hourly Data
    Dates (month/day/year): 06/01/2023 through 06/01/2023 in {standard}
    Location: Latitude  39.7   Longitude -105.2
    Parameter(s):
    ALLSKY_SFC_SW_DWN     All Sky Surface Shortwave Downward Irradiance ({unit})
    T2M                   Temperature at 2 Meters (C)
    -END HEADER-
    YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M
    2023,6,1,10,1.8,20.5
    2023,6,1,11,-999,21.5
    2023,6,1,12,3.6,-999.0
"""


def test_nasa_power(read):
    found = read(
        NASA.format(standard="LST", unit="MJ/hr"), "sun", "America/Denver", column="ALLSKY_SFC_SW_DWN"
    )
    assert (found.first, found.values) == ("2023-06-01 17:00", pytest.approx([500, 750, 1000]))
    found = read(NASA.format(standard="UTC", unit="Wh/m^2"), None, "America/Denver", column="T2M")
    assert (found.first, found.values) == ("2023-06-01 10:00", [20.5, 21.5])
    assert "timezone" in read(NASA.format(standard="", unit="W/m^2"), None, column="T2M").warned


def test_open_meteo_with_several_tables(read):
    text = """
        latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
        52.5,13.4,38.0,7200,Europe/Berlin,GMT+2

        time,temperature_2m (°F)
        2025-05-16T01:15,99

        time,temperature_2m (°F),rain (mm)
        2025-05-16T00:00,50,0
        2025-05-16T01:00,68,0

        time,temperature_2m_max (°F)
        2025-05-16,99
        2025-05-17,99
        2025-05-18,99
    """
    found = read(text, None, column="temperature_2m")
    assert (found.first, found.values) == ("2025-05-15 22:00", pytest.approx([10, 20]))


@pytest.mark.parametrize(
    "document",
    [
        {
            "utc_offset_seconds": 3600,
            "hourly_units": {"time": "iso8601", "wind": "km/h"},
            "hourly": {"time": ["2024-02-13T01:00", "2024-02-13T02:00"], "wind": [18, 36.0]},
        },
        {
            "header": {"time_standard": "UTC"},
            "properties": {"parameter": {"WIND": {"2024021300": 5, "2024021301": 10}}},
            "parameters": {"WIND": {"units": "m/s"}},
        },
        {
            "outputs": {
                "hourly": [{"time": "20240213:0010", "wind": 5}, {"time": "20240213:0110", "wind": 10}]
            }
        },
    ],
)
def test_json_downloads(read, document):
    found = read({"weather.json": json.dumps(document)}, None, "Asia/Tokyo", column="wind")
    assert (found.first, found.values) == ("2024-02-13 00:00", pytest.approx([5, 10]))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "no rows"),
        (b"time,kW\n", "no rows"),
        (bytes(range(256)) * 9, "not text"),
        (b"\xd0\xcf\x11\xe0 old", "xlsx"),
        (b"<!DOCTYPE html><html><body>Please log in</body></html>", "HTML"),
        (gzip.compress(PLAIN.encode())[:-9], "damaged"),
        (zipped({"a.csv": PLAIN})[:-30], "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b'{"a": [1, 2', "damaged"),
        (b"[" * 100_000, "damaged"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(PLAIN.encode())))), "nest"),
        (b"t,kW\n1950-01-01 00:00,1\n2024-01-01 00:00,1", "limit of 50 years"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_by_name(read, content, said):
    with pytest.raises(InputError, match=rf"meter\.csv.*{said}"):
        read(content)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("FILE_BYTES", PLAIN.encode()),
        ("UNPACKED_BYTES", gzip.compress(PLAIN.encode())),
        ("UNPACKED_BYTES", zipped({"a.csv": PLAIN[:30], "b.csv": PLAIN[:30]})),
        ("MARKUP_BYTES", workbook()),
        ("CELLS", PLAIN.encode() * 20),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(read, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 40)
    with pytest.raises(InputError, match="limit"):
        read(content)


def test_an_archive_that_swells_too_much_is_refused(read):
    with pytest.raises(InputError, match="limit of 64 MB"):
        read(gzip.compress(b"0" * limits.MB) * 100)


def test_a_missing_file_names_the_key(read):
    with pytest.raises(InputError, match=r"Series x: data/\*\.csv: no such file.*key file"):
        read(PLAIN, file="data/*.csv")
