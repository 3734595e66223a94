"""A load from bills, a series from another year, and the warnings and marks that go with them."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pipelines.history import load_data
from pipelines.site import load_site

MONTHS = pd.date_range("2024-01-01", periods=12, freq="MS")
KWH, PEAKS = 30_000 + 500 * np.arange(12), 150 - 3 * np.arange(12)
ROWS = list(zip(MONTHS, KWH, PEAKS, strict=True))
LAST = pd.offsets.MonthEnd()
BILLS = {
    "first days": "Month,kWh,kW\n" + "".join(f"{m:%m/%d/%Y},{e},{p}\n" for m, e, p in ROWS),
    "months": "month,kWh,peak kW\n" + "".join(f"{m:%Y-%m},{e},{p}\n" for m, e, p in ROWS),
    "last days, newest first": "Date;Usage;Max demand;Demand charge\n"
    + "".join(f"{m + LAST:%d.%m.%Y};{e};{p};99\n" for m, e, p in ROWS[::-1]),
    "periods": "From,To,Energy (MWh),Demand (kW),Cost\n"
    + "".join(f"{m:%Y-%m-%d},{m + LAST:%Y-%m-%d},{e / 1000},{p},1\n" for m, e, p in ROWS),
    "bill dates": "Bill date,kWh,kVA\n"
    + "".join(f"{m + pd.DateOffset(months=1):%Y-%m-%d},{e},{p}\n" for m, e, p in ROWS),
}
INIT = ("init", "site", "--bills", "bills.csv", "--building", "shop", "--timezone", "Europe/Berlin")


@pytest.mark.parametrize("layout", BILLS)
def test_every_bill_gets_its_energy_and_its_peak(morrow, tmp_path, layout):
    (tmp_path / "bills.csv").write_text(BILLS[layout])
    assert morrow(*INIT).code == 0
    kw = pd.read_csv(tmp_path / "site/synthetic_load.csv", index_col="time")["load [kW]"]
    by_month = kw.groupby(kw.index.str[:7])
    assert (by_month.sum() / 4).to_dict() == approx(dict(zip(MONTHS.strftime("%Y-%m"), KWH, strict=True)))
    assert by_month.max().to_numpy() == approx(PEAKS)
    # A shop is busy on Saturday morning, and shut at night and on Sunday.
    saturday, night, sunday = (kw[f"2024-06-{when}:00:00+02:00"] for when in ("08T11", "08T03", "09T11"))
    assert saturday > 3 * max(night, sunday)


def test_the_bills_demand_charges_come_back_and_the_report_says_synthetic(morrow, tmp_path):
    (tmp_path / "bills.csv").write_text(BILLS["months"])
    morrow(*INIT)
    done = morrow("bill", "site/site.yaml", "--start", "2024-01-01", "--end", "2025-01-01", "--json")
    assert json.loads(done.stdout)["cost"] == approx(0.25 * KWH.sum() + 10 * PEAKS.sum())
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert 0 < report.index("Synthetic data (load): the BDEW") < report.index('class="figures"')


@pytest.mark.parametrize(
    ("change", "flags", "remedy"),
    [
        (("2024-03,31000,144\n", ""), (), "line 4: a bill is missing"),
        (("2024-03", "2024-02"), (), "two bills overlap"),
        ((",144", ",14"), (), "line 4: a peak of 14 kW does not fit 31,000 kWh"),
        (("31000", ""), (), "line 4: this bill has no energy"),
        (("peak kW", "night kWh"), (), "--use load=COLUMN"),
        (("", ""), ("--building", "castle"), "one of: home"),
        (("", ""), ("--typical-year", "pvgis"), "Add --place"),
    ],
)
def test_bad_bills_are_refused_and_nothing_is_written(morrow, tmp_path, change, flags, remedy):
    (tmp_path / "bills.csv").write_text(BILLS["months"].replace(*change))
    done = morrow(*INIT, *flags)
    assert (done.code, remedy in done.said, list(tmp_path.glob("site/*"))) == (2, True, [])


@pytest.mark.parametrize(
    ("every", "assets", "warning"),
    [
        ("MS", {"grid": {"type": "grid", "peak_price": 9}}, "demand charges come out too low.*--bills"),
        ("h", {"grid": {"type": "grid", "peak_price": 9}}, "demand charges come out too low"),
        ("D", {"grid": {"type": "grid"}, "roof": {"type": "pv", "power_kw": 1}}, "own use of wind and PV"),
        ("h", {"grid": {"type": "grid"}, "roof": {"type": "pv", "power_kw": 1}}, None),
    ],
)
def test_readings_too_coarse_for_the_tariff_or_for_pv_get_a_warning(
    write_site, tmp_path, every, assets, warning
):
    times = pd.date_range("2024-01-01", periods=12, freq=every)
    pd.DataFrame({"time": times, "kW": 5 + np.arange(12)}).to_csv(tmp_path / "meter.csv", index=False)
    assets = assets | {"shop": {"type": "load", "power_kw": "load"}}
    site = load_site(write_site(step="15min", series={"load": {"file": "meter.csv"}}, assets=assets))
    warnings = pd.Series(load_data(site).warnings, dtype=str)
    assert warnings.str.contains(warning or "spread flat").any() == bool(warning)


def test_another_year_is_laid_on_the_loads_weekday_by_weekday(write_site, tmp_path):
    def write(name, year, values):
        times = pd.date_range(str(year), str(year + 1), freq="h", tz="Europe/Berlin", inclusive="left")
        pd.DataFrame({"time": times, "value": values(times)}).to_csv(tmp_path / f"{name}.csv", index=False)
        return {"file": f"{name}.csv", "clean": False} | ({} if name == "load" else {"lay_on": "load"})

    series = {
        "price": write("price", 2019, lambda t: 100 * (10 * t.dayofyear + t.weekday) + t.hour),
        "sun": write("sun", 2021, lambda t: t.tz_convert("UTC").hour),
        "load": write("load", 2024, lambda t: 1 + t.hour),
    }
    assets = {"shop": {"type": "load", "power_kw": "load"}, "grid": {"type": "grid", "buy_price": "price"}}
    assets["roof"] = {"type": "pv", "power_kw": "sun"}
    frame = load_data(
        load_site(write_site(timezone="Europe/Berlin", series=series, assets=assets))
    ).frame.loc["2024"]
    assert (len(frame), frame.isna().sum().sum()) == (8784, 0)
    by_day, price = frame[frame.index.hour > 3], frame["price"][frame.index.hour > 3].astype(int)
    assert (price % 100 == by_day.index.hour).all() and (price // 100 % 10 == by_day.index.weekday).all()
    assert np.abs((price // 1000 - by_day.index.dayofyear + 180) % 365 - 180).max() <= 6
    assert (frame["sun"] == frame.index.tz_convert("UTC").hour).all()  # the sun keeps no summer time
