"""Finding the table in a file, its columns and its rows; and joining files."""

import pytest

from pipelines.common.errors import InputError

ONE, TWO, THREE = (f"2024-02-13 0{hour}:00" for hour in range(3))


@pytest.mark.parametrize(
    "text",
    [
        f"time|Load\n{ONE}|1.5\n{TWO}|2\n{THREE}|3",
        f"time\tLoad\n{ONE}\t1,5\n{TWO}\t2\n{THREE}\t3\n",
        f"time،Load\n{ONE}،1.5\n{TWO}،2\n{THREE}،3\n",
        f"time Load\n{ONE} 1.5\n{TWO} 2\n{THREE} 3",
        f"Date Time Load (kW)\n{ONE} 1,5\n{TWO} 2,0\n{THREE} 3,0",
        f"Read at             Load\n----------------   -----\n{ONE}     1.5\n{TWO}       2\n{THREE}       3",
        f"sep=;\ntime;Load\n{ONE};1,5\n{TWO};2\n{THREE};3",
        f" TIME , LOAD \n {ONE} , 1.5\n{TWO},2 \n{THREE},  3",
        f'"time", "Load"\n"{ONE}", "1,5"\n"{TWO}", "2"\n"{THREE}", "3"',
        f'"time,Load"\n"{ONE},1.5"\n"{TWO},2"\n"{THREE},3"',
        f"time,Load;;\n{ONE},1.5;;\n{TWO},2;;\n{THREE},3;;",
        f",time,Load\n0,{ONE},1.5\n1,{TWO},2\n2,{THREE},3",
        f",Load\n{ONE},1.5\n{TWO},2\n{THREE},3",
        f",,,\n,time,Load,\n,{ONE},1.5,\n,,,\n,{TWO},2,\n,{THREE},3,\n,,,",
        f"time,Load\n{ONE},1.5,\n{TWO},2,checked\n{THREE},3,",
        f"Report, hall 2\nFrom,2024-02-01\nTo,2024-02-29\nMeter,123456\n\n"
        f"time,Load\n{ONE},1.5\n{TWO},2\n{THREE},3",
        f"From;To;Load\n01.02.2024;29.02.2024;6,5\n\ntime;Load\n{ONE};1,5\n{TWO};2\n{THREE};3",
        f"time,Load\n\n{ONE},1.5\n{TWO},2\n{THREE},3\nTotal,6.5\nMax,3\n\nMade on 2024-03-01 by the portal",
        f"time,Load\n{ONE},1.5\n{TWO},2\n{THREE},3\n,6.5",
        f"time,Load\nTotal,6.5\n{ONE},1.5\n{TWO},2\n{THREE},3",
        f"time,Load\n{ONE},1.5\n{TWO},2\n{THREE},3\nExported,2024-03-01 09:30",
        f"time,Load\n{ONE},1.5\n{TWO},2\n{THREE},3\n\nPeak,{THREE},3",
        f"time,Load\n{ONE},1.5\n# a comment\n{TWO},2\n{THREE},3",
        "Day;Time;Load\n13.02.2024;00:00;1,5\n13.02.2024;01:00;2\n13.02.2024;02:00;3\n13.02.2024;Summe;6,5",
        f"time,Load\n{ONE},1.5\n{TWO},2\ntime,Load\n{THREE},3",
        f"time,Load,Other\n{ONE},1.5,9\n{TWO},2,9\ntime,Other,Load\n{THREE},9,3",
        f'time,Load,Note\n{ONE},1.5,"two\nlines"\n{TWO},2,5" pipe\n{THREE},3,',
        f"time,Load,Load factor,Peak load\n{ONE},1.5,9,9\n{TWO},2,9,9\n{THREE},3,9,9",
        f",Load,Solar\ntime,Power,Power\n,kW,W\n{ONE},1.5,9\n{TWO},2,9\n{THREE},3,9",
        f'"TOA5","Hall","CR1000"\n"TIMESTAMP","RECORD","Load"\n"TS","RN","kW"\n"","","Avg"\n'
        f'"{ONE}",0,1.5\n"{TWO}",1,2\n"{THREE}",2,3',
    ],
)
def test_the_table_is_found(read, text):
    found = read(text, column="load")
    assert (found.first, found.values, found.warned) == (ONE, [1.5, 2, 3], "")


def test_a_file_without_a_header(read):
    assert read(f"{ONE},1\n{TWO},2").values == [1, 2]
    assert read(f"{ONE},1,5\n{TWO},2,6", column=3).values == [5, 6]


def test_a_column_named_by_a_meter_number(read):
    assert read(f"time,4711,4712\n{ONE},1,5\n{TWO},2,6", column=4712).values == [5, 6]


@pytest.mark.parametrize(
    ("header", "keys", "said"),
    [
        ("Import,Export", {"column": "demand"}, r"meter\.csv has no column 'demand'.*'Import', 'Export'"),
        ("Import,Export", {}, "Set column to one of: 'Import', 'Export'"),
        ("Load A,Load B", {"column": "load"}, "fits several columns: 'Load A', 'Load B'"),
        ("Load (kW),Load (kWh)", {"column": "load"}, "fits several"),
        ("Load,Load", {"column": "Load"}, "fits several"),
        ("Download,Other", {"column": "load"}, "no column"),
    ],
)
def test_a_column_is_never_guessed(read, header, keys, said):
    with pytest.raises(InputError, match=said):
        read(f"time,{header}\n{ONE},1,5\n{TWO},2,6", **keys)


LONG = f"time;Meter;kW\n{ONE};007;1\n{ONE};008;10\n{TWO};007;2\n{TWO};008;20\n{THREE};007;3\n{THREE};008;30"


def test_where_chooses_and_sums_rows(read):
    assert read(LONG, where={"meter": 7}).values == [1, 2, 3]
    assert read(LONG, where={"Meter": ["007", "008"]}).values == [11, 22, 33]
    assert read(LONG.replace(f"{TWO};008;20\n", ""), where={"Meter": [7, 8]}).values == [11, 22, 33]


def test_mixed_series_ask_for_where(read):
    with pytest.raises(InputError, match=r"'Meter': '007', '008'.*where"):
        read(LONG, column="kW")
    with pytest.raises(InputError, match=r"no row has '9'.*'007', '008'"):
        read(LONG, where={"Meter": 9})
    with pytest.raises(InputError, match="where"):
        read(f"time,Flow,kW\n{ONE},in,1\n{ONE},out,0", column="kW")


def test_repeated_rows_count_once_and_a_correction_is_told(read):
    found = read(f"t,kWh\n{ONE},1\n{TWO},2\n{ONE},1\n{TWO},2")
    assert (found.values, found.warned) == ([1, 2], "")
    found = read(f"t,kWh\n{ONE},1\n{TWO},2\n{TWO},5\n{THREE},3")
    assert found.values == [1, 5, 3]
    assert "disagree" in found.warned


def test_files_that_overlap_count_once(read):
    early = f"t,kWh\n{ONE},1\n{TWO},2"
    found = read({"a.csv": early, "b.csv": f"t;Wh\n{TWO};2000\n{THREE};3000"})
    assert (found.values, found.warned) == ([1, 2, 3], "")
    found = read({"a.csv": early, "b.csv": f"t,kWh\n{TWO},7\n{THREE},3"})
    assert found.values == [1, 7, 3]
    assert f"a.csv and b.csv overlap and disagree: 1 value, the first at {TWO}" in found.warned
    found = read({"a.csv": early, "b.csv": f"t,kWh\n{TWO},\n{THREE},3"})
    assert (found.values, found.warned) == ([1, 2, 3], "")


def test_files_with_different_steps_overlap(read):
    fine = f"t,kWh\n{TWO},0.5\n2024-02-13 01:30,1.5\n{THREE},2\n2024-02-13 02:30,1"
    found = read({"a.csv": f"t,kWh\n{ONE},1\n{TWO},2", "b.csv": fine}, step="30min")
    assert (found.values, found.warned) == ([1, 1, 1, 3, 4, 2], "")


def test_a_register_runs_on_from_file_to_file(read):
    files = {"1.csv": f"t,kWh\n{ONE},10\n{TWO},11", "2.csv": f"t,kWh\n{THREE},14", "3.csv": "t,kWh\n"}
    found = read(files, cumulative=True, file="?.csv")
    assert found.values == [1, 3]
    assert "3.csv" in found.warned


def test_one_file_of_several_lacking_the_column_is_refused(read):
    with pytest.raises(InputError, match=r"b\.csv has no column"):
        read({"a.csv": f"t,load\n{ONE},1", "b.csv": f"t,demand\n{TWO},1"}, column="load")


@pytest.mark.parametrize(
    ("labels", "keys"),
    [
        ([f"{hour:02}:00" for hour in range(24)], {}),
        ([f"{hour}:00" for hour in range(1, 25)], {}),
        ([f"{hour % 24:02}:00" for hour in range(1, 25)], {"stamp": "end"}),
        ([f"{hour % 12 or 12}:00 {'AP'[hour // 12]}M" for hour in range(24)], {}),
        ([f"{hour:02}-{hour + 1:02}" for hour in range(24)], {}),
        ([f"kWh {hour:02}:00" for hour in range(24)], {}),
        (range(24), {}),
        (range(1, 25), {}),
        (range(1, 25), {"stamp": "end"}),
        ([f"HE{hour:02}" for hour in range(1, 25)], {}),
        ([f"Hour {hour}" for hour in range(1, 25)], {}),
    ],
)
def test_one_row_a_day(read, labels, keys):
    lines = [["Meter", "Date", *labels, "Total"]]
    lines += [[4711, f"2024-02-1{4 - day}", *range(24 - 24 * day, 48 - 24 * day), 999] for day in (0, 1)]
    found = read("\n".join(",".join(map(str, line)) for line in lines), **keys)
    assert (found.first, found.values) == (ONE, list(range(48)))


def test_one_row_a_day_with_a_25th_hour(read):
    days = {"2024-10-26": 24, "2024-10-27": 25, "2024-10-28": 24}
    lines = [f"{day}," + ",".join(map(str, range(1, hours + 1))) for day, hours in days.items()]
    found = read(
        "Date," + ",".join(f"H{h}" for h in range(1, 26)) + "\n" + "\n".join(lines), zone="Europe/Rome"
    )
    assert found.values == [*range(1, 25), *range(1, 26), *range(1, 25)]


def test_one_column_a_day(read):
    text = "Time;13.02.2024;14.02.2024\n00:00;1;5\n06:00;2;6\n12:00;3;7\n18:00;4;8\nTotal;10;26"
    found = read(text, step="6h", unit="kW")
    assert (found.first, found.values) == (ONE, [1, 2, 3, 4, 5, 6, 7, 8])
