"""`init` recovers a known site from its export. Every file here is synthetic."""

import json
import shlex
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.forecasts.tasks import task_of
from pipelines.history import load_data
from pipelines.site import load_site
from pipelines.workflows.init import start_site

ZONE = "Europe/Berlin"
# Time, meter number, bought, sold, made, the two registers; separator, decimal mark and format of times.
LANGUAGES = [
    ("Time", "Meter", "Import", "Export", "Generation", ("off-peak", "peak"), ",", ".", "%Y-%m-%d %H:%M"),
    ("Zeit", "Zähler", "Netzbezug", "Einspeisung", "Erzeugung", ("NT", "HT"), ";", ",", "%d.%m.%Y %H:%M"),
    ("Tijd", "Meter", "Verbruik", "Teruglevering", "Opwek", ("dal", "normaal"), ";", ",", "%d-%m-%Y %H:%M"),
    ("Date", "Compteur", "Soutirage", "Injection", "Production", ("HC", "HP"), ";", ",", "%d/%m/%Y %H:%M"),
    ("Fecha", "Contador", "Consumo", "Excedente", "Generación", ("valle", "punta"), ";", ",", "%d%m%Y %H:%M"),
    ("Czas", "Licznik", "Pobór", "Oddanie", "Produkcja", ("T2", "T1"), "\t", ",", "%Y.%m.%d %H:%M"),
]


def known_site(seed=0, minutes=60, days=3):
    """Mean kW in each step."""
    random = np.random.default_rng(seed)
    times = pd.date_range("2025-06-13", periods=days * 1440 // minutes, freq=f"{minutes}min", name="Time")
    sun = np.sin((times.hour + times.minute / 60 - 6) / 14 * np.pi).to_numpy().clip(0) ** 2
    load, solar = random.uniform(0.4, 1.6, len(times)), 5 * sun * random.uniform(0.7, 1, len(times))
    flows = {"load": load, "solar": solar, "bought": (load - solar).clip(0), "sold": (solar - load).clip(0)}
    return pd.DataFrame(flows, times).round(4)


def recovered(folder, files, **answers):
    for name, content in files.items():
        text = content if isinstance(content, str) else content.to_csv()
        (folder / name).write_text(text, "utf-8")
    site = load_site(start_site(folder / "site", [folder / name for name in files], ZONE, **answers).path)
    return site, load_data(site).frame.tz_localize(None)


def assert_recovers(frame, truth, names):
    for name in names:
        np.testing.assert_allclose(frame[name].reindex(truth.index), truth[name], atol=0.01, err_msg=name)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    language=st.sampled_from(LANGUAGES),
    minutes=st.sampled_from([15, 30, 60]),
    split=st.sampled_from(["none", "registers", "phases"]),
    unit=st.sampled_from(["kWh", "Wh", "kW", "running total"]),
    has_pv=st.booleans(),
    is_long=st.booleans(),
    is_yield_apart=st.booleans(),
)
def test_init_recovers_a_site_from_any_export(
    seed, language, minutes, split, unit, has_pv, is_long, is_yield_apart
):
    time, serial, bought, sold, made, registers, separator, decimal, time_format = language
    truth, random = known_site(seed, minutes), np.random.default_rng(seed)
    is_day = (truth.index.hour >= 7) & (truth.index.hour < 15 + seed % 8)
    phases = random.dirichlet([4, 4, 4], len(truth)).T
    shares = {
        "none": {"": 1},
        "registers": dict(zip(registers, (~is_day, is_day), strict=True)),
        "phases": dict(zip(("L1", "L2", "L3"), phases, strict=True)),
    }[split]
    flows = {bought: truth["bought"], sold: truth["sold"]} if has_pv else {bought: truth["load"]}
    table = pd.DataFrame({f"{a} {b}".strip(): flows[a] * shares[b] for a in flows for b in shares})
    if has_pv:
        table[made] = truth["solar"]
    table *= {"kW": 1, "Wh": 1000 * minutes / 60}.get(unit, minutes / 60)
    if unit == "running total":
        table, truth, unit = (
            table.cumsum() - table + random.integers(0, 9000, table.shape[1]),
            truth[:-1],
            "kWh",
        )
    table = table.rename_axis(time).iloc[:, random.permutation(table.shape[1])]

    def exported(part):
        if is_long:
            part = part.stack().rename_axis([time, "Register"]).to_frame("Volume").assign(Unit=unit)
        else:
            part = part.add_suffix(f" ({unit})")
        part.insert(0, serial, 10_000_042)
        return part.to_csv(sep=separator, decimal=decimal, date_format=time_format, float_format="%.5f")

    parts = [table.drop(columns=made), table[[made]]] if has_pv and is_yield_apart else [table]
    with TemporaryDirectory() as folder:
        _, frame = recovered(Path(folder), {f"{n}.csv": exported(part) for n, part in enumerate(parts)})
    assert_recovers(frame, truth, truth.columns if has_pv else ["load"])


T = known_site()
IS_DAY = (T.index.hour >= 7) & (T.index.hour < 21)
NET = T.bought - T.sold
BY_DAY = T.solar.groupby(T.index.date).cumsum() - T.solar


def table(**columns):
    return pd.DataFrame({name.replace("_", " "): values for name, values in columns.items()}, T.index)


def total(flow):
    return 4000 + flow.cumsum() - flow


def long(label, values, other_label, others):
    return pd.concat(
        [table(Meter=9001, Key=label, kWh=values), table(Meter=9001, Key=other_label, kWh=others)]
    )


@pytest.mark.parametrize(
    ("files", "names"),
    [
        pytest.param([table(Xa=7, Hour=T.index.hour, Row=range(72), Xb=T.load)], "load", id="clocks"),
        pytest.param([table(Xa=T.load * IS_DAY, Xb=T.load * ~IS_DAY)], "load", id="unnamed registers"),
        pytest.param([table(Xa=T.solar, Xb=T.load)], "load solar", id="unnamed PV"),
        pytest.param(
            [table(Xa=T.sold, Xb=T.bought), table(Yield=T.solar)], "load sold", id="unnamed net meter"
        ),
        pytest.param(
            [table(Consumption=T.bought, Production=T.sold), table(PV=T.solar)], "load sold", id="a surplus"
        ),
        pytest.param([table(Consumption=T.load, Export=T.sold, PV=T.solar)], "load solar", id="a true load"),
        pytest.param([table(Grid=T.sold - T.bought, PV=T.solar)], "load", id="one signed column"),
        pytest.param([table(Import=T.bought, Export=-T.sold, PV=T.solar)], "load sold", id="negative sales"),
        pytest.param(
            [table(Import=T.bought, Export=T.sold), table(kW=T.solar)[T.solar > 0].iloc[::-1]],
            "night",
            id="no rows at night",
        ),
        pytest.param([table(Yield_today_kWh=BY_DAY)], "day", id="a counter for each day"),
        pytest.param(
            [table(**{"1.8.0": T.load, "1.8.1": T.load * IS_DAY, "1.8.2": T.load * ~IS_DAY})],
            "load",
            id="a total beside its registers",
        ),
        pytest.param(
            [table(L1_kW=T.load / 4), table(L2_kW=T.load * 0.75)], "load", id="a file for each phase"
        ),
        pytest.param(
            [
                table(
                    Import=T.bought / 2, Export=T.sold / 4, PV=T.solar, Battery_charge=T.sold * 0.75
                ).assign(Battery_discharge=T.bought / 2)
            ],
            "load",
            id="a battery",
        ),
        pytest.param(
            [table(Grid_to_load=T.bought, Solar_to_load=T.solar - T.sold, Solar_to_grid=T.sold)],
            "load solar",
            id="paths",
        ),
        pytest.param(
            [table(kWh=T.bought), table(kWh=T.sold), table(PV=T.solar)], "load", id="a file for each flow"
        ),
        pytest.param([table(Grid=NET / 4, Battery=-0.75 * NET, PV=T.solar)], "load", id="a signed battery"),
        pytest.param(
            [table(Import_kWh=total(T.load), Export_kWh=1234.5)], "load", id="a register that never moves"
        ),
        pytest.param([table(Import=T.load, Gas=T.bought)], "load", id="gas with no unit"),
        pytest.param([table(Usage_kWh=T.load * 11, **{"m3": T.load})], "heat", id="gas in kWh"),
        pytest.param([table(PV_kW=T.solar / 4), table(PV_kW=T.solar * 0.75)], "solar", id="inverters' files"),
        pytest.param([table(kWh=T.load / 4), table(kWh=T.load * 0.75)], "load", id="numbered files"),
        pytest.param([table(Usage=T.bought), table(Usage=T.sold)], "bought sold", id="one header, two flows"),
        pytest.param([long("x", T.bought, "y", -T.sold)], "bought sold", id="a negative kind of row"),
        pytest.param([table(HT=T.solar * IS_DAY, NT=T.load * ~IS_DAY)], "tariffs", id="a sunny tariff"),
        pytest.param([table(Wallbox_L1=T.load / 4, Wallbox_L2=T.load * 0.75)], "load", id="one appliance"),
        pytest.param(
            [table(P1_import_T1=T.load * IS_DAY, P1_import_T2=T.load * ~IS_DAY, P1_import=T.load * 1.1)],
            "whole",
            id="a whole beside numbered parts",
        ),
        pytest.param(
            [",Taken,,Export,\n" + table(R1=T.bought / 2, R2=T.bought / 2, R3=0, R4=T.sold).to_csv()],
            "bought sold",
            id="titles over several columns",
        ),
        pytest.param(
            [table(Load=T.load, Generation=T.load * 3, PV=T.solar, Battery=NET)], "solar load", id="a hybrid"
        ),
        pytest.param(["Gas and Electric Company\n" + table(kWh=T.load).to_csv()], "load", id="a title"),
        pytest.param([table(Load=T.load), "Time,Load\n"], "load", id="an empty file among others"),
        pytest.param([table(Load=T.load), table(Load=T.load).resample("D").sum()], "load", id="daily sums"),
        pytest.param([table(Import=0, Export=T.solar, Xa=T.load)], "solar", id="import that rests"),
        pytest.param([long(1, T.bought, 3, T.sold)], "bought sold", id="numbered channels"),
        pytest.param([long("AB1234", T.solar / 4, "XY987", T.solar * 0.75)], "solar", id="two inverters"),
    ],
)
def test_init_judges_columns_by_their_values(tmp_path, files, names):
    _, frame = recovered(tmp_path, {f"{n}.csv": each for n, each in enumerate(files)})
    truth = {
        "night": T[["load", "solar"]].iloc[7:-5],
        "day": T[["solar"]].iloc[:-1],
        "heat": pd.DataFrame({"heat": T.load * 11}),
        "tariffs": pd.DataFrame({"load": T.solar * IS_DAY + T.load * ~IS_DAY}),
        "whole": T[["load"]] * 1.1,
    }.get(names, T.filter(names.split()))
    assert_recovers(frame, truth.iloc[:-1], truth.columns)
    assert names != "solar" or "load" not in frame
    assert ("heat" in frame) == (names == "heat")


def test_four_numbered_registers_beside_a_gas_meter(tmp_path):
    days = known_site(days=20).resample("D").sum()
    sun = np.linspace(0.1, 1, 20)
    bought, sold = days.bought * (1.2 - sun), days.sold * sun
    flows = {"r1": bought * 0.4, "r2": bought * 0.6, "r3": sold * 0.3, "r4": sold * 0.7}
    rows = [
        pd.DataFrame(flows).apply(total).assign(meter="E00123"),
        total(sold).to_frame("r1").assign(meter="G00456"),
    ]
    _, frame = recovered(
        tmp_path, {"a.csv": pd.concat(rows).rename(columns=lambda n: n.replace("r", "reading", 1))}
    )
    np.testing.assert_allclose(frame[["bought", "sold"]].resample("D").sum().T, [bought[:-1], sold[:-1]])


def test_a_ratio_is_no_unit_and_irradiance_is_by_the_square_metre(tmp_path):
    columns = {"Load [W/MWh]": T.load, "global_rad:W": 200 * T.solar}
    _, frame = recovered(tmp_path, {"a.csv": pd.DataFrame(columns)})
    assert_recovers(frame, T.assign(irradiance=200 * T.solar), ["load", "irradiance"])


@pytest.mark.parametrize(("zone", "days"), [("America/Denver", 90), ("Europe/London", 3)])
def test_months_or_days_of_january_are_told_by_the_sites_custom(tmp_path, zone, days):
    (tmp_path / "a.csv").write_text("Date,kWh\n01/01/2025,500\n02/01/2025,430\n03/01/2025,470")
    frame = load_data(load_site(start_site(tmp_path / "site", [tmp_path / "a.csv"], zone).path)).frame
    assert round(len(frame) / 24) == days


def test_a_damaged_label_does_not_make_the_meters_number_a_load(tmp_path):
    rows = long("Import", T.bought, "Export", T.sold)
    rows.iloc[0, 1] = "<b>Import</b>"
    assert_recovers(recovered(tmp_path, {"a.csv": rows})[1], T.iloc[1:], ["bought", "sold"])


@pytest.mark.parametrize(
    ("text", "kw"),
    [
        ("Date,Power\n2025-01-14,24000\n2025-01-15,12000\n2025-01-16,36000", 1),
        ("Date,kWh\n2025-01-14,23.5\n2025-01-15,24\n2025-01-16,24.5", 1),
        ("Month,Energy kWh,Demand kW\n2025-01,744,9\n2025-02,672,8", 1),
        (
            "Date,kWh\n"
            + "".join(
                f"{d:%m/%d/%Y},{d.days_in_month * 48}\n" for d in pd.date_range("2023", "2025", freq="MS")
            ),
            2,
        ),
        (
            pd.Series([300, 300, 300, 2000] * 12, known_site(minutes=15).index[:48], name="Main").to_csv(),
            0.725,
        ),
    ],
    ids=["a day's watt-hours", "a chance rise", "a month's peak", "two years of months", "a logger's watts"],
)
def test_the_mean_load(tmp_path, text, kw):
    assert recovered(tmp_path, {"a.csv": text})[1]["load"].mean() == pytest.approx(kw, rel=0.01)


@pytest.mark.parametrize(
    "readings",
    [
        table(Epoch=(T.index - pd.Timestamp("1970-01-01 02:00")).total_seconds(), kW=T.load).shift(-2, "h"),
        table(kW=T.load).shift(-1, "h").rename_axis("Time (UTC)"),
    ],
    ids=["beside seconds since 1970", "from the end of the site's first hour"],
)
def test_times_in_utc(tmp_path, readings):
    assert_recovers(recovered(tmp_path, {"a.csv": readings})[1], T, ["load"])


def test_a_daily_yield_is_known_by_its_dull_days(tmp_path):
    days = pd.date_range("2025-01-01", periods=60, name="Date")
    random = np.random.default_rng(0)
    for name, low in (("solar", 0.5), ("load", 12)):
        (tmp_path / name).mkdir()
        site, _ = recovered(
            tmp_path / name, {"a.csv": pd.Series(random.uniform(low, 30, 60), days, name="kWh")}
        )
        assert list(site.series) == [name]


def test_blocks_under_one_header_are_summed_but_pasted_exports_are_not(tmp_path):
    parts = [table(kWh=T.load * share).to_csv() for share in (0.3, 0.7, 1)]
    for name, text in (("meters", parts[0] + parts[1]), ("pasted", parts[2] + parts[2])):
        (tmp_path / name).mkdir()
        assert_recovers(recovered(tmp_path / name, {"a.csv": text})[1], T, ["load"])


def test_labels_in_nested_json_name_the_flows(tmp_path):
    meters = [
        {"type": label, "values": [{"date": str(at), "value": kw * 1000} for at, kw in T[name].items()]}
        for label, name in (("Production", "solar"), ("FeedIn", "sold"), ("Purchased", "bought"))
    ]
    _, frame = recovered(tmp_path, {"a.json": json.dumps({"details": {"unit": "Wh", "meters": meters}})})
    assert_recovers(frame, T, T.columns)


def test_the_grids_flows_beside_a_metered_load_are_not_forecast(tmp_path):
    site, _ = recovered(tmp_path, {"a.csv": table(Load=T.load, Import=T.bought, Export=T.sold, PV=T.solar)})
    assert set(task_of(site).targets) == {"load", "solar"}


def test_with_no_yield_the_plan_still_sees_what_was_sold(tmp_path):
    site, frame = recovered(tmp_path, {"a.csv": table(Import=T.bought, Export=T.sold)})
    assert (site.assets["surplus"].power_kw, frame["load"].tolist()) == ("sold", T.bought.tolist())


def test_a_clock_that_never_changes_is_standard_time_far_from_greenwich(tmp_path):
    times = pd.date_range("2025-03-08", periods=72, freq="h", name="Time")
    (tmp_path / "a.csv").write_text(pd.Series(1 + (times.hour > 6) * 2.0, times, name="kW").to_csv())
    site = load_site(start_site(tmp_path / "site", [tmp_path / "a.csv"], "America/Chicago").path)
    assert site.series["load"].timezone == "-06:00"


OPEN = "Time,Hall,Shed\n2025-01-14 06:00,900,20\n2025-01-14 06:30,700,60\n2025-01-14 07:00,800,40\n"


def test_init_ends_with_what_it_understood(morrow, tmp_path):
    (tmp_path / "a.csv").write_text("Time,Load (kW)\n2025-01-14 06:00,1\n2025-01-14 07:00,3\n")
    said = morrow("init", "site", "--from", "a.csv", "--timezone", "UTC").said
    assert all(text in said for text in ("load is the site's load", "2025-01-14", "1,461 kWh a month"))


def test_answers_on_the_terminal_and_the_flags_for_them_agree(morrow, tmp_path):
    (tmp_path / "a.csv").write_text(OPEN)
    typed, asked = iter(["Mars", "Asia/Tokyo", "1+2", "parsecs", "W"]), []

    def ask(question, default):
        asked.append(question)
        return next(typed)

    started = start_site(tmp_path / "typed", [tmp_path / "a.csv"], ask=ask)
    assert "Shed: 20, 60, 40" in asked[2] and "not known" in asked[4]
    assert load_data(load_site(started.path)).frame["load"].tolist() == pytest.approx([0.92, 0.76, 0.84])
    done = morrow("init", "flags", "--from", "a.csv", *shlex.split(shlex.join(started.flags)))
    assert done.code == 0 and "series.load.unit" not in done.said
    assert load_site(tmp_path / "flags" / "site.yaml").series == load_site(started.path).series


def test_what_init_is_unsure_of_is_said(morrow, tmp_path):
    (tmp_path / "a.csv").write_text(OPEN)
    said = morrow("init", "site", "--from", "a.csv", "--timezone", "UTC").said
    assert all(
        text in said for text in ("2 columns might be", "the file states none", "Not used from a.csv: Shed")
    )


@pytest.mark.parametrize(
    "flags",
    [("--use", "load=Barn"), ("--use", "cows=Hall"), ("--set", "series.solar.unit=W"), ("--set", "step=1h")],
)
def test_a_flag_that_fits_nothing_is_refused(morrow, tmp_path, flags):
    (tmp_path / "a.csv").write_text(OPEN)
    assert morrow("init", "site", "--from", "a.csv", *flags).code == 2
    assert not (tmp_path / "site").exists()


def test_a_file_with_no_readable_times_has_its_columns_listed(morrow, tmp_path):
    (tmp_path / "a.csv").write_text("Day;Solar kWh\n30 May;1,2\n31 May;2,2\n")
    done = morrow("init", "site", "--from", "a.csv")
    assert done.code == 2 and "'Day': '30 May', '31 May'" in done.said
    assert (tmp_path / "site" / "site.yaml").exists()


@pytest.mark.parametrize(("file", "column"), [("a.csv", "Use (m3)"), ("a.csv", "Gas"), ("gas.csv", "Usage")])
def test_the_advice_for_gas_by_volume_works(morrow, tmp_path, file, column):
    (tmp_path / file).write_text(total(T.load).rename(column).to_csv())
    advice = " ".join(morrow("init", "draft", "--from", file).said.split())
    flags = shlex.split(advice[advice.index("--use") : advice.index(", or however")])
    assert morrow("init", "site", "--from", file, *flags).code == 0
    heat = load_data(load_site(tmp_path / "site" / "site.yaml")).frame["heat"]
    np.testing.assert_allclose(heat, 10.5 * T.load[:-1])


def test_giving_up_lists_the_columns_and_leaves_a_draft(morrow, tmp_path):
    (tmp_path / "a.csv").write_text(
        "Time,Meter,Volume (m3)\n2025-01-14 06:00,77,0.5\n2025-01-14 07:00,77,0.7\n"
    )
    done = morrow("init", "site", "--from", "a.csv")
    assert done.code == 2 and "'Volume (m3)': '0.5', '0.7'" in done.said
    keys = ("--set", "series.load.column=Volume", "--set", "series.load.unit=kWh")
    assert morrow("check", "site/site.yaml", *keys).code == 0
