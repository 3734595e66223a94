"""Shapes of utilities' and inverters' exports that were misread or refused. Every file here is synthetic."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipelines.common.errors import InputError
from pipelines.site import load_site

HOURS = [f"2025-01-14 0{hour}:00" for hour in range(6, 10)]


def rows(header, *lines):
    return "\n".join([header, *(f"{time},{line}" for time, line in zip(HOURS, lines, strict=False))])


def nem12(suffix, day, quality="A"):
    return f"200,QB01,E1B1,1,{suffix},N1,M1,kWh,30,\n300,20250617,{','.join(map(str, day))},{quality},,,\n"


def test_nem12_is_in_market_time_with_a_channel_for_each_flow(read):
    text = "100,NEM12,202506200300,A,B\n" + nem12("E1", [0.5] * 24 + [1] * 24, "V") + "400,25,36,N,,\n"
    text += nem12("B1", [2] * 48) + "900\n"
    found = read(text, zone="Australia/Brisbane", step="6h", where={"flow": "import"})
    np.testing.assert_array_equal(found.values, [1, 1, 1.5, 2])  # the null readings are a gap, and filled
    assert found.first == "2025-06-16 14:00"
    with pytest.raises(InputError, match="several series"):
        read(text)
    with pytest.raises(InputError, match=r"line 2: .* 48 readings a day"):
        read(nem12("E1", [1] * 96))


@pytest.mark.parametrize(
    ("document", "keys"),
    [
        ({"e": {"timeUnit": "HOUR", "unit": "Wh", "values": [{"date": t, "v": 1500} for t in HOURS]}}, {}),
        ([{"at": t, "power": {"pv": {"w": 9}, "house": {"w": 1500}}} for t in HOURS], {"column": "house"}),
        ({"kind": {"unit": "W"}, "data": [[t, 1500] for t in HOURS]}, {}),
        ({"columns": ["at", "W", "V"], "values": [[t, 1500, 230] for t in HOURS]}, {"column": "W"}),
        ({key: [{"at": t, "kW": kw} for t in HOURS] for key, kw in (("a", 1.5), ("b", 9))}, {"sheet": "a"}),
        ({"unit": "W", "data": dict.fromkeys(HOURS, 1500)}, {}),
        ([{"day": "2025-01-14", "rows": [{"at": t, "kWh": 1.5} for t in HOURS]}], {}),
    ],
)
def test_json(read, document, keys):
    assert read({"a.json": json.dumps(document)}, **keys).values == [1.5] * 4


@pytest.mark.parametrize(
    "text",
    [
        "".join(f'{{"at": "{HOURS[n]}", "kW": {n + 1}}}\n' for n in range(3)),
        "<html><table><tr><th>Time<th>kW"
        + "".join(f"<tr><td>{HOURS[n]}<td><b>{n + 1}</b>" for n in range(3)),
        '<?xml version="1.0"?><Table><Row><Cell>Time</Cell><Cell ss:Index="3">kW</Cell></Row>'
        + "".join(
            f'<Row><Cell ss:MergeAcross="1">{HOURS[n]}</Cell><Cell>{n + 1}</Cell></Row>' for n in range(3)
        ),
        "Time;kW\n14/01/2025;\n06:00;1\n07:00;2\n08:00;3\n",
        "Usage Date,Usage Hour,kWatts\n2025-01-14,6,1\n2025-01-14,7,2\n2025-01-14,8,3\n",
        "Time,kW\n" + "".join(f"{HOURS[n]}:00.,{n + 1}\n" for n in range(3)),
    ],
    ids=[
        "JSON lines",
        "HTML",
        "Excel's XML",
        "a date above its hours",
        "a long name for hours",
        "a last dot",
    ],
)
def test_layouts(read, text):
    found = read(text)
    assert (found.first, found.values, found.warned) == ("2025-01-14 06:00", [1, 2, 3], "")


@pytest.mark.parametrize(
    "text",
    [
        "Date,Peak time,kWh\n20250114,12:35,24\n20250115,11:10,48",
        "Date,Revision date,kWh\n2025-01-14,2025-01-15 07:12,24\n2025-01-15,2025-01-16 07:40,48",
    ],
)
def test_a_days_amount_is_not_timed_by_its_peak_or_its_revision(read, text):
    found = read(text)
    assert (found.first, found.values) == ("2025-01-14 00:00", [1] * 24 + [2] * 24)


def test_a_days_sum_among_its_hours_is_left_out(read):
    hours = [f"2025-01-14 {hour:02}:00,2025-01-14 {hour + 1:02}:00,1" for hour in range(24)]
    found = read("\n".join(["From,To,kWh", hours[0], "2025-01-14 00:00,2025-01-15 00:00,24", *hours[1:]]))
    assert found.values == [1] * 24


def test_json_in_solar_time(read):
    document = {
        "geometry": {"coordinates": [-105.0, 39.7, 1600]},
        "parameter": {"SW": {"2024060110": 700.0, "2024060111": 800.0}},
        "header": {"time_standard": "LST"},
    }
    assert read({"a.json": json.dumps(document)}, "sun", "America/Denver").first == "2024-06-01 17:00"


def test_columns_by_number_each_at_its_own_step(read):
    times = pd.date_range("2025-01-14", periods=8, freq="30min")
    text = "Start,Usage kWh,Usage kWh\n" + "".join(f"{t},{'-' if t.minute else 3},1\n" for t in times)
    assert (read(text, column="#2").values, read(text, column=3).values) == ([3] * 4, [2] * 4)


def test_a_column_list_sums_across_files(read):
    files = {"a.csv": rows("Time,L1 (Wh)", 400, 600), "b.csv": rows("Time,L2 (kW)", 0.1, 1.4)}
    assert read(files, column=["L1", "L2"]).values == pytest.approx([0.5, 2])


def test_blocks_are_chosen_by_their_titles(read):
    text = f"Phase A\n{rows('Time,kWh', 1, 2, 3)}\n\nPhase B\n{rows('Time,kWh', 10, 20, 30)}\n"
    found = read(text, where={"block": ["Phase A", "Phase B"]})
    assert (found.values, found.warned) == ([11, 22, 33], "")
    with pytest.raises(InputError, match="told apart by 'block'"):
        read(text)


def test_blocks_side_by_side_may_continue_one_another(read):
    text = f"Time,kW,,Time,kW\n{HOURS[0]},1,,{HOURS[2]},3\n{HOURS[1]},2,,{HOURS[3]},4\n"
    assert read(text).values == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "day",
    ["03102025", "03102025 00:00", "3 października 2025", "3. lokakuuta 2025", "2025. okt. 3.", "3 Οκτ 2025"],
)
def test_dates(read, day):
    assert read(f"Date;kWh\n{day};24\n").first == "2025-10-03 00:00"


def test_a_months_name_is_read_in_the_language_of_its_column(read):
    assert read("Date;kWh\n31 listopada 2025;24\n1 studenoga 2025;24\n").first == "2025-10-31 00:00"
    assert read("Date;kWh\n30 listopada 2025;24\n1 grudnia 2025;24\n").first == "2025-11-30 00:00"


def green_button(*streams):
    entries = ""
    for at, (meter, accumulation, values) in enumerate(streams):
        readings = "".join(f"<IntervalReading><value>{value}</value></IntervalReading>" for value in values)
        entries += (
            f'<entry><link rel="self" href="ReadingType/{at}"/><ReadingType><intervalLength>3600'
            f"</intervalLength><accumulationBehaviour>{accumulation}</accumulationBehaviour></ReadingType>"
            f'</entry><entry><link rel="up" href="UsagePoint/{meter}/MeterReading/{at}/IntervalBlock"/>'
            f"<IntervalBlock><interval><start>1736834400</start></interval>{readings}</IntervalBlock></entry>"
        )
    return {"a.xml": f"<feed>{entries}</feed>"}


def test_green_button_with_no_time_periods_and_a_register(read):
    found = read(green_button((1, 1, [90000, 91000, 93000, 93500]), (1, 4, [1000, 2000, 500])))
    assert (found.values, found.first, found.warned) == ([1, 2, 0.5], "2025-01-14 06:00", "")


def test_green_button_with_several_meters(read):
    files = green_button((1, 4, [1000, 2000, 500]), (2, 4, [100, 300, 200]))
    assert read(files, where={"meter id": 2}).values == pytest.approx([0.1, 0.3, 0.2])
    with pytest.raises(InputError, match="told apart by 'meter id'"):
        read(files)


def test_green_button_with_two_readings_of_one_kind(read):
    files = green_button((1, 4, [1000, 2000, 500]), (1, 4, [100, 300, 200]))
    assert read(files, where={"block": "block 2"}).values == pytest.approx([0.1, 0.3, 0.2])
    with pytest.raises(InputError, match="told apart by 'block'"):
        read(files)


def test_green_button_with_its_unit_in_the_block(read):
    facts = "<start>1736834400</start><unitOfMeasure>kWH</unitOfMeasure><secondsPerInterval>1800"
    readings = "<IntervalReading><value>0.5</value></IntervalReading>" * 4
    text = (
        f"<e><IntervalBlock><interval>{facts}</secondsPerInterval></interval>{readings}</IntervalBlock></e>"
    )
    assert read(text).values == [1, 1]


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_at_any_level(read, level):
    assert read({"a.bz2": bz2.compress(rows("Time,kW", 1, 2).encode(), level)}).values == [1, 2]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (rows("Time,Active energy Wh (C)", 1000, 2000), {}),
        (rows("Time,Value,Type", "1000,Import (Wh)", "2000,Import (Wh)"), {}),
        (f"{rows('Time,Volume,Unit', '1,kWh', '2,kWh')}\n{HOURS[0]},0.1,m3", {"where": {"Unit": "kWh"}}),
        (rows("Updated,Energy (kWh)", 1, 2), {"cumulative": False}),
    ],
)
def test_units(read, text, keys):
    assert read(text, **keys).values == [1, 2]


def test_daily_amounts_under_updated_are_no_running_total(read):
    assert read("Updated,kWh\n2025-05-13,24\n2025-05-14,48\n").values == [1] * 24 + [2] * 24


def test_hourly_means_end_at_their_time_and_later_states_begin_at_theirs(read):
    text = rows("last_changed,state", 1, 2, 3) + "\n2025-01-14 08:00:01,5\n2025-01-14 08:59:59,5"
    found = read(text, unit="kW", stamp="end")
    assert (found.first, found.values) == ("2025-01-14 05:00", [1, 2, 3, 5])


def test_a_register_that_rests_is_no_gap(read):
    times = ["17 12", "17 18", "18 00", "20 00", "20 06"]
    totals = [500, 506, 518, 518.0001, 536.0001]
    text = "last_changed,kWh\n" + "".join(f"2025-01-{t}:00,{v}\n" for t, v in zip(times, totals, strict=True))
    assert read(text, step="6h").values == pytest.approx([1, 2, *[0] * 8, 3], abs=1e-4)


def test_a_register_that_rests_for_hours_is_not_stuck(read):
    times = pd.date_range("2025-06-01", periods=300, freq="h", name="last_changed")
    is_resting = (times.hour > 8) & (times.hour < 18)
    amounts = np.where(is_resting, 0, np.random.default_rng(0).uniform(0.5, 1.5, 300))
    amounts[times.hour == 8] = np.arange(1, 14) / 1000
    totals = pd.Series(amounts.cumsum() - amounts, times, name="kWh")
    assert sum(read(totals[~is_resting].to_csv()).values) == pytest.approx(totals[~is_resting].iloc[-1])


def test_a_meter_that_is_read_by_hand_has_no_gaps(read):
    text = "Date,kWh\n2025-01-01,0\n2025-01-04,72\n2025-01-07,144\n2025-01-27,624\n2025-01-30,696"
    assert read(text, cumulative=True, step="6h").values == [1] * 4 * 29


def test_zeros_are_real_only_if_the_meter_exports_meanwhile(read):
    times = pd.date_range("2025-01-18", periods=60, freq="h", name="Time")
    is_zero = np.isin(np.arange(60), (35, 36))
    bought = (1 + np.arange(60) * 7 % 10 / 10) * ~is_zero
    for sold, is_kept in ((1.5 * is_zero, True), (0, False)):
        text = pd.DataFrame({"Import kWh": bought, "Export kWh": sold}, times).to_csv()
        assert (read(text, column="Import").values[35] == 0) == is_kept


def test_absent_readings_may_count_as_zero(read):
    text = rows("Time,kW", 1, "", "", 4) + "\n2025-01-14 10:00,5\n2025-01-14 11:00,"
    assert read(text, absent="zero").values == [1, 0, 0, 4, 5, 0]


@pytest.mark.parametrize(
    ("text", "first", "days"),
    [
        ("Bill date,kWh\n2025-01-15,744\n2025-02-15,744\n2025-03-15,672", "2024-12-15", 90),
        ("Date,kWh\n2025-01-14,720\n2025-02-12,696\n2025-03-15,744", "2024-12-15", 90),
        ("From,To,kWh\n2025-01-01,2025-01-31,744\n2025-02-01,2025-02-28,672", "2025-01-01", 59),
        ("Period,kWh\n01.01.2025 - 31.01.2025,744\n01.02.2025 - 28.02.2025,672", "2025-01-01", 59),
        ("Month,kWh\n2025-01,744\n2025-02,672", "2025-01-01", 59),
        ("Year,Month,kWh\n2025,January,744\n2025,February,672", "2025-01-01", 59),
        ("Monat;kWh\nJanuar 2025;744\nFebruar 2025;672", "2025-01-01", 59),
    ],
)
def test_months_and_bills_have_their_own_lengths(read, text, first, days):
    found = read(text, step="6h")
    assert (found.first[:10], found.values) == (first, pytest.approx([1] * 4 * days))


def test_the_last_month_keeps_to_the_clock(read):
    text = "From,To,kWh\n2025-02-01,2025-03-01,672\n2025-03-01,2025-04-01,743"
    assert read(text, zone="Europe/Oslo").values == pytest.approx([1] * (672 + 743))


@pytest.mark.parametrize(
    ("values", "warning"),
    [([3, 3, 3], "throughout"), ([1e7, 2e7], "no building"), ([1e-4, 2e-4], "no building")],
)
def test_a_constant_or_absurd_load_is_queried(read, values, warning):
    assert warning in read(values).warned


def test_a_number_in_quotes_is_a_number_unless_a_series_is_called_so(write_site):
    assets = {"grid": {"type": "grid", "buy_price": "0.25", "sell_price": "2024"}}
    grid = load_site(write_site(series={"2024": {}}, assets=assets)).assets["grid"]
    assert (grid.buy_price, grid.sell_price) == (0.25, "2024")


def _parquet(columns, **options):
    data = io.BytesIO()
    pq.write_table(pa.table(columns), data, compression="zstd", store_schema=False, **options)
    return data.getvalue()


def _workbook(text, count, more_cells=0):
    import openpyxl

    book, data, swollen = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for _ in range(count):
        book.active.append(["x"])
    book.save(data)
    with zipfile.ZipFile(data) as source, zipfile.ZipFile(swollen, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            content = source.read(name)
            content = content.replace(b'"inlineStr"><is><t>x</t></is>', b'"s"><v>0</v>')
            content = content.replace(b"</row>", b"<c/>" * more_cells + b"</row>", 1)
            strings = (
                b'<Override PartName="/s.xml" ContentType="application/vnd.openxmlformats-officedocument.'
            )
            if name == "[Content_Types].xml":
                strings += b'spreadsheetml.sharedStrings+xml"/><Override'
                content = content.replace(b"<Override", strings, 1)
            target.writestr(name, content)
        space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
        target.writestr("s.xml", f'<sst xmlns="{space}"><si><t>{text}</t></si></sst>')
    return swollen.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_small_files_that_swell_are_refused_under_a_cap_on_memory(tmp_path):
    long, wide = "x" * 2_000_000, [f"c{n}" for n in range(5001)]
    repeated = pa.DictionaryArray.from_arrays(np.zeros(2000, np.int32), [long])
    day = ",".join(f"{minute // 60}:{minute % 60:02}" for minute in range(1440))
    files = {
        "dictionary.parquet": _parquet({"a": repeated}),
        "constant.parquet": _parquet({"a": pa.nulls(20_000_000, pa.int8())}),
        "wide.parquet": _parquet({name: [1] for name in wide}, write_statistics=False),
        "shared.xlsx": _workbook(long, 2000),
        "label.json": json.dumps([{"name": long, "rows": [{"at": HOURS[0]}] * 2000}] * 2).encode(),
        "wide.json": json.dumps([dict.fromkeys(wide, 1)] * 2).encode(),
        "row.xlsx": _workbook("x", 1, 5_000_000),
        "lists.json.gz": gzip.compress(b"[" + b"[]," * 10_000_000 + b"[]]"),
        "tags.xml.gz": gzip.compress(b"<feed>" + b"<a/>" * 8_000_000 + b"</feed>"),
        "commas.csv.gz": gzip.compress((b"," * 4000 + b"\n") * 10_000),
        "zeros.bz2": bz2.compress(bytes(2**20)) * 600,
        "zeros.xz": lzma.compress(bytes(2**20), preset=0) * 600,
        "spans.html": b"<html><table>" + b"<tr><td colspan=4000>" * 50_000,
        "nem12.csv.gz": gzip.compress(nem12("E1", [1] * 48).encode() * 200_000),
        "ragged.csv": (",".join(wide[:5000]) + f"\n{HOURS[0]},1" * 50_000).encode(),
        "days.csv": (f"Date,{day},Name" + f"\n2025-01-14{',1' * 1440},{long[:90_000]}" * 20).encode(),
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    script = """
import resource, sys, pathlib, openpyxl, pyarrow.parquet
from pipelines.common.errors import InputError
from pipelines.ingest.readings.reader import Notes, Reader, SeriesSpec
pyarrow.set_memory_pool(pyarrow.system_memory_pool())
room = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + 500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (room, room))
for name in sys.argv[2:]:
    try:
        Reader(pathlib.Path(sys.argv[1]), "UTC", None).files(SeriesSpec(file=name), Notes())
    except InputError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path, *files], capture_output=True, text=True)
    refusals = done.stdout.splitlines()
    assert [line.partition(":")[0] for line in refusals if "the limit of" in line] == list(files), done
