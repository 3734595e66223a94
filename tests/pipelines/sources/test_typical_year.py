"""Typical years, from pvlib's own files and from synthetic replies that a local server gives."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from pipelines.common.errors import InputError
from pipelines.history import load_data
from pipelines.site import load_site
from pipelines.sources import typical_year
from pipelines.sources.typical_year import fetch_typical_year, read_typical_year
from tests.servers import WebServer

PVLIB = Path(pvlib.__file__).parent / "data"
TIMES = pd.date_range("2001-01-01", periods=8760, freq="h")


def sun(hours):
    """Peaks at noon."""
    return (-800 * np.cos(2 * np.pi * np.asarray(hours) / 24)).clip(0)


def noon_hour_utc(table):
    hours = table.index.hour + 0.5
    return np.angle((table["irradiance"] * np.exp(2j * np.pi * hours / 24)).sum()) * 12 / np.pi % 24


def pvgis_rows():
    """Instants 0.2 h after each stamp, with months of different years."""
    stamps = [f"{2005 + time.month}{time:%m%d:%H%M}" for time in TIMES]
    return pd.DataFrame({"time(UTC)": stamps, "T2m": 11.0, "G(h)": sun(TIMES.hour + 0.2), "WS10m": 4.0})


def pvgis_reply():
    location = {"latitude": 45.0, "longitude": 0.0, "irradiance_time_offset": 0.2}
    return {"inputs": {"location": location}, "outputs": {"tmy_hourly": pvgis_rows().to_dict("records")}}


def pvgis_csv():
    head = "Latitude (decimal degrees): 45.000\nLongitude (decimal degrees): 0.000\nElevation (m): 250.0\n"
    months = "".join(f"{month},{2005 + month}\n" for month in range(1, 13))
    rows = pvgis_rows().to_csv(index=False, lineterminator="\n")
    return f"{head}Irradiance Time Offset (h): 0.2\nmonth,year\n{months}{rows}\nT2m: air temperature\n"


def epw():
    """In a zone three hours east, where the hour 1 ends at 01:00."""
    head = "LOCATION,Somewhere,-,-,Synthetic,0,45.0,0.0,3.0,250\n" + "COMMENTS 1,\n" * 7
    values = zip(TIMES, sun(TIMES.hour + 0.5 - 3), strict=True)
    row = "1999,{0.month},{0.day},{1},60,?,11,5,80,99000,0,0,0,{2}" + ",0" * 7 + ",4" + ",0" * 13 + "\n"
    return head + "".join(row.format(time, time.hour + 1, wm2) for time, wm2 in values)


@pytest.mark.parametrize("text", [epw, pvgis_csv, lambda: json.dumps(pvgis_reply())])
def test_each_format_gives_hourly_means_in_utc(text, tmp_path):
    (tmp_path / "year").write_text(text(), newline="\r\n")
    year = read_typical_year(tmp_path / "year")
    assert (year.place, noon_hour_utc(year.table)) == ((45, 0), approx(12, abs=0.01))
    assert year.table.mean().tolist() == approx([800 / np.pi, 11, 4], rel=0.01)


@pytest.mark.parametrize(
    ("name", "kwh", "celsius"), [("723170TYA.CSV", 1566, 14.4), ("12839.tm2", 1793, 24.3)]
)
def test_the_sun_of_a_real_file_peaks_at_solar_noon(name, kwh, celsius):
    year = read_typical_year(PVLIB / name)
    assert noon_hour_utc(year.table) == approx(12 - year.place[1] / 15, abs=0.15)
    assert (year.table["irradiance"].sum() / 1000, year.table["temperature"].mean()) == approx(
        (kwh, celsius), rel=0.01
    )


def test_a_site_from_a_place_alone(morrow, monkeypatch, tmp_path):
    with WebServer(lambda asked: pvgis_reply()) as server:
        monkeypatch.setattr(typical_year, "PVGIS_URL", server.url)
        done = morrow("init", "site", "--typical-year", "pvgis", "--place", "45N,0E", "--timezone", "UTC")
    assert (done.code, server.asked[0].query) == (0, {"lat": "45.0", "lon": "0.0", "outputformat": "json"})
    site = load_site(tmp_path / "site/site.yaml")
    assert load_data(site).frame["typical_wind_speed"].mean() == approx(4 * 1.17)
    assert "PVGIS" in site.synthetic_notes[0] and site.assets["solar_panels"].invest


def test_nasa_powers_most_usual_months_make_the_year(monkeypatch):
    def answer(asked):
        year = int(asked.query["start"][:4])
        times = pd.date_range(str(year), f"{year}-12-31 23:00", freq="h")
        # Each year is colder or warmer than the next, and those that end in 5 lie in the middle.
        celsius = {5: 0}.get(year % 10, year % 10 - 4.5) + 3 * np.sin(times.day.to_numpy())
        values = {"ALLSKY_SFC_SW_DWN": sun(times.hour + 0.5), "T2M": celsius, "WS10M": 4.0}
        table = pd.DataFrame(values, times.strftime("%Y%m%d%H"))
        table.iloc[5, 2] = -999
        return f'{{"header": {{"fill_value": -999.0}}, "properties": {{"parameter": {table.to_json()}}}}}'

    with WebServer(answer) as server:
        monkeypatch.setattr(typical_year, "NASA_POWER_URL", server.url)
        table = fetch_typical_year("nasa", (45, 0)).table
    assert {asked.query["time-standard"] for asked in server.asked} == {"utc"}
    assert table["temperature"].to_numpy() == approx(3 * np.sin(TIMES.day.to_numpy()), abs=1e-6)
    assert (table["wind_speed"].min(), noon_hour_utc(table)) == approx((4, 12))


@pytest.mark.parametrize(
    ("answer", "reason"),
    [((400, {"message": "Location over the sea"}), "over the sea"), ({}, "not a year of weather")],
)
def test_a_service_that_has_no_year_is_quoted(answer, reason, monkeypatch):
    with WebServer(lambda asked: answer) as server:
        monkeypatch.setattr(typical_year, "PVGIS_URL", server.url)
        with pytest.raises(InputError, match=f"{reason}.*--typical-year nasa"):
            fetch_typical_year("pvgis", (0, 0))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (lambda: "time,kW\n2025-01-01,3\n", "is not a typical year"),
        (str, "is not a typical year"),
        (lambda: epw()[:50_000].rpartition("\n")[0], "Give a whole one"),
    ],
)
def test_a_file_that_is_no_typical_year_is_refused(text, reason, tmp_path):
    (tmp_path / "year").write_text(text())
    with pytest.raises(InputError, match=reason):
        read_typical_year(tmp_path / "year")
