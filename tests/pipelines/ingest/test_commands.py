"""`morrow check` and `morrow init --from`."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from pipelines.history import load_data
from pipelines.site import load_site

METER = "time,P [W]\n2024-02-13 00:00,1000\n2024-02-13 01:00,\n2024-02-13 02:00,3000\n"


@pytest.fixture
def site(tmp_path, write_site):
    (tmp_path / "meter.csv").write_text(METER)
    assets = {"works": {"type": "load", "power_kw": "load"}, "grid": {"type": "grid"}}
    return write_site(timezone="Europe/Oslo", series={"load": {"file": "meter.csv"}}, assets=assets)


def test_check_writes_the_series_and_says_how_it_was_read(morrow, site, tmp_path):
    done = morrow("check", site, "--state", tmp_path / "meter.csv" / "no folder")
    assert done.code == 0
    assert all(fact in done.said for fact in ("W, from the header", "Europe/Oslo", "1 filled", "3 steps"))
    lines = (tmp_path / "out" / "series.csv").read_text().splitlines()
    assert lines == ["time,load", *(f"2024-02-13T0{hour}:00:00+01:00,{hour + 1}.0" for hour in range(3))]
    assert '"name":"filled"' in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_check_as_json_with_an_override(morrow, site):
    found = json.loads(morrow("check", site, "--json", "--set", "series.load.unit=kW").stdout)
    assert (found["series"]["load"]["mean"], found["series"]["load"]["filled"]) == (2000, 1)


def test_a_failed_check_leaves_the_earlier_output(morrow, site, tmp_path):
    morrow("check", site)
    before = (tmp_path / "out" / "series.csv").read_text()
    done = morrow("check", site, "--set", "series.load.column=demand")
    assert (done.code, "P [W]" in done.said) == (2, True)
    assert (tmp_path / "out" / "series.csv").read_text() == before


def test_names_from_files_stay_text(morrow, tmp_path, write_site):
    column = "<img src=x onerror=f()> [bold]\x1b[2J</script>"
    (tmp_path / "meter.csv").write_text(METER.replace("P [W]", column))
    done = morrow("check", write_site(series={"=1+1": {"file": "meter.csv"}}))
    assert "[bold]" in done.said and "\x1b" not in done.said
    assert "<img src=x" not in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (tmp_path / "out" / "series.csv").read_text().startswith("time,'=1+1")


def test_check_imports_nothing_heavy(site, tmp_path):
    script = (
        "import sys, atexit; from pipelines.cli.main import main\n"
        "atexit.register(lambda: print('loaded', {'torch', 'lightning', 'mlflow', 'pyomo', 'pvlib', "
        "'openpyxl', 'scipy'} & set(sys.modules)))\nmain()"
    )
    command = [sys.executable, "-c", script, "check", site, "--out", tmp_path / "out"]
    assert "loaded set()" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def started(morrow, tmp_path, files, *flags):
    for name, text in files.items():
        (tmp_path / name).write_text(text, "utf-8")
    done = morrow("init", "site", "--from", *files, *flags)
    assert done.code == 0, done.said
    path = tmp_path / "site" / "site.yaml"
    site = load_site(path, None)
    guessed = {
        line.split(":")[0].strip() for line in path.read_text("utf-8").splitlines() if "# GUESS" in line
    }
    return site, load_data(site).frame, guessed


@pytest.fixture(autouse=True)
def _computer_in_tokyo(monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")


def test_init_from_a_meter_prices_and_weather(morrow, tmp_path):
    times = pd.date_range("2024-10-26", periods=196, freq="15min", tz="Europe/Berlin")
    meter = "Datum;Uhrzeit;Einspeisung (kWh);Bezug (kWh);PV-Erzeugung (kWh)\n"
    meter += "".join(f"{t:%d.%m.%Y;%H:%M};0;{1 + n % 2},5;{int(t.hour == 12)}\n" for n, t in enumerate(times))
    prices = "time,Price (CHF/MWh)\n" + "".join(f"{t.isoformat()},80\n" for t in times[::4])
    weather = "latitude,longitude,elevation,utc_offset_seconds\n47.4,8.5,400,0\n\n"
    weather += "time,temperature_2m (°C),shortwave_radiation (W/m²)\n"
    weather += "2024-10-26T10:00,9,300\n2024-10-26T11:00,9,400\n"
    site, frame, guessed = started(morrow, tmp_path, {"m.csv": meter, "p.csv": prices, "w.csv": weather})
    assert (site.timezone, site.step.seconds, site.currency) == ("Europe/Berlin", 900, "CHF")
    assert (site.location.latitude, site.series["irradiance"].stamp) == (47.4, "end")
    assert frame[["load", "solar", "price"]].max().tolist() == [10 + 4, 4, 0.08]  # bought and made
    assert {name: role.kind for name, role in site.roles.items()} == {
        "load": "load",
        "solar": "pv_power",
        "price": "price",
    }
    assert {"timezone", "known_ahead", "panels"} <= guessed
    assert site.series["bought"].file == "../m.csv"


def test_init_marks_what_the_file_leaves_open(morrow, tmp_path):
    text = "when,value\n03/04/2024 00:00,9000\n03/04/2024 01:00,8000\n"
    site, frame, guessed = started(morrow, tmp_path, {"m.csv": text}, "--timezone", "America/Denver")
    assert (frame["load"].tolist(), frame.index[0].month, site.timezone) == ([9, 8], 3, "America/Denver")
    assert guessed == {"currency", "column", "day_first", "unit", "grid"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"m.csv": "t,Import T1 kWh,Import T2 kWh\n{0},500,90\n{1},502,90\n{2},503,93"}, [2, 4]),
        (
            {
                "m.csv": "t;Register;kWh\n{0};Offtake Night;1\n{0};Injection Night;7\n"
                "{1};Offtake Day;2\n{1};Injection Day;7"
            },
            [1, 2],
        ),
        (
            {"m.csv": "entity_id,state,last_changed\nsensor.house_consumption,900,{0}\nsensor.door,on,{1}"},
            [0.9],
        ),
        ({"m.csv": "Day,00:00-01:00,01:00-02:00\n2024-02-13,1,2"}, [1, 2]),
        ({"jan.csv": "t,kW\n{0},1\n{1},2", "feb.csv": "t,kW\n{1},2\n{2},3"}, [1, 2, 3]),
        ({"pv.csv": "t,kW\n{0},7\n{1},7", "m.csv": "t,kW\n{0},1\n{1},2"}, [1, 2]),
        ({"a [1]: #.csv": 't,"load: #1\u2028x: {{y}}","no\u2028z: 1"\n{0},1,5\n{1},2,5'}, [1, 2]),
    ],
)
def test_init_reads_the_load_of(morrow, tmp_path, files, expected):
    times = [f"2024-02-13 0{hour}:00" for hour in range(3)]
    _, frame, _ = started(morrow, tmp_path, {name: text.format(*times) for name, text in files.items()})
    assert frame["load"].tolist() == expected


def test_init_leaves_out_what_shares_no_day_with_the_load(morrow, tmp_path):
    site, _, _ = started(morrow, tmp_path, {"m.csv": METER, "w.csv": "t,Temp (°C)\n2016-01-01 00:00,4"})
    assert list(site.series) == ["load"]
    assert "no day in common" in site.path.read_text("utf-8")


def test_init_from_an_example(morrow, tmp_path):
    assert morrow("init", "site", "--example", "island").code == 0
    assert morrow("check", "site/site.yaml").code == 0
    (tmp_path / "site" / "site.yaml").write_text("my own")
    assert morrow("init", "site", "--example", "island").code == 2
    assert (tmp_path / "site" / "site.yaml").read_text() == "my own"


def test_init_gives_a_file_in_utc_its_own_zone(morrow, tmp_path):
    times = pd.date_range("2024-03-30", periods=72, freq="h", name="time")
    text = pd.Series(np.arange(72) % 7, times, name="kW").to_csv()
    site, frame, _ = started(morrow, tmp_path, {"m.csv": text}, "--timezone", "Europe/Oslo")
    assert (site.series["load"].timezone, frame["load"].count()) == ("UTC", 72)


def test_init_overwrites_nothing_and_leaves_nothing_on_failure(morrow, site, tmp_path):
    before = site.read_text()
    assert morrow("init", ".", "--from", "meter.csv").code == 2
    assert site.read_text() == before
    (tmp_path / "notes.txt").write_text(yaml.safe_dump({"no": "table"}))
    for arguments in (
        ["--from", "notes.txt"],
        ["--from", "gone.csv"],
        ["--from", "meter.csv", "--timezone", "Mars"],
        [],
    ):
        assert morrow("init", "new", *arguments).code == 2
    assert not (tmp_path / "new").exists()
