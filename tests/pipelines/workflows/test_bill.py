"""`morrow bill`, and the billing state that plans read from a meter."""

import json
import re

import pandas as pd
import pytest
from pytest import approx

import pipelines
from pipelines.examples.catalogue import EXAMPLES, write_example
from pipelines.history import load_data
from pipelines.planning.past_readings import measured_inputs
from scheduling.simulation.baselines import simulate_foresight
from tests.scheduling.tariffs.records import energy, saved

HOME = {"type": "load", "power_kw": "load"}
SERIES = {"load": {"file": "meter.csv", "column": "kw", "unit": "kW"}}
RATCHET = {"price": 2, "ratchet": {"share": 0.8, "months": 11}}
TIERS = {"tiers": [{"up_to_kwh": 5000, "price": 0.1}, {"price": 0.3}]}


@pytest.fixture
def site(tmp_path, write_site):
    """Its file reads 10 kW through January and February, but for 50 kW in one hour of 20 January."""
    kw = pd.Series(10.0, pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h", tz="UTC", name="time"))
    kw["2025-01-20 08:00"] = 50
    kw.rename("kw").to_csv(tmp_path / "meter.csv")

    def write(tariff, assets=None, **more):
        grid = {"grid": {"type": "grid"} | tariff}
        return write_site(series=SERIES, assets=(assets or {"home": HOME}) | grid, **more)

    return write


def summary(path, start, end):
    return pipelines.bill(pipelines.load_site(path), start, end).summary


def test_the_bill_is_given_by_month_and_line(site, morrow, tmp_path):
    path = site({"buy_price": 0.1, "monthly_fee": 5, "vat": 0.2, "demand_charges": [RATCHET]})
    done = morrow("bill", path, "--start", "2025-01-01", "--end", "2025-03-01")
    found = json.loads((tmp_path / "out/summary.json").read_text())
    assert done.code == 0 and "the ratchet has no history" in done.said
    assert found["cost_by_month"] == approx({"2025-01": 1.2 * (748 + 105), "2025-02": 1.2 * (672 + 85)})
    assert found["cost_by_charge"] == approx({"energy": 1420, "demand_1": 180, "monthly_fee": 10, "vat": 322})
    assert found["cost"] == approx(1932)
    lines = pd.read_csv(tmp_path / "out/bill.csv").set_index(["month", "charge"])
    assert lines.loc["2025-02", "demand_1"].tolist() == ["grid", 40, "kW", 80]
    assert "Mon 20 08:00" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_bill_of_many_lines_keeps_its_amounts_whole_in_a_terminal(site, morrow):
    fees = dict.fromkeys(("buy_price", "buy_fee", "daily_fee", "monthly_fee", "peak_price", "vat"), 1)
    done = morrow("bill", site(fees), "--start", "2025-02-01", "--end", "2025-03-01")
    assert "Fees per kWh │ 6,720.00" in done.said and "2025-02 │ 26,958.00" in done.said


def test_earlier_readings_count_so_that_spans_add_up(site):
    path = site({"demand_charges": [RATCHET], "energy_tiers": TIERS, "peak_so_far_kw": 99})
    edges = ["2025-01-01", "2025-01-25", "2025-02-01", "2025-03-01"]
    costs = [summary(path, *edges[i : i + 2])["cost"] for i in range(3)]
    assert costs == approx([100 + 500 + 800 * 0.3, 1680 * 0.3, 80 + 500 + 1720 * 0.3])


def test_a_meter_is_priced_in_place_of_the_loads_and_gives_a_plan_its_state(site):
    path = site(
        {"demand_charges": [RATCHET], "energy_tiers": TIERS},
        {"home": {"type": "load", "power_kw": 1}},
        nightly={"meters": {"grid": "load"}},
    )
    found = summary(path, "2025-02-01", "2025-02-02")
    assert (found["cost"], found["priced"]) == (approx(80 + 24), {"grid": "its meter, load"})
    plan = pipelines.schedule(pipelines.load_site(path), "2025-02-25").summary
    assert (plan["cost"], [w for w in plan["warnings"] if "ratchet" in w]) == (approx(24 * 0.3), [])


def test_a_surplus_that_may_not_be_exported_earns_nothing(site):
    path = site({"sell_price": 1, "export_kw": 2}, {"home": HOME, "roof": {"type": "pv", "power_kw": 15}})
    found = summary(path, "2025-02-01", "2025-02-02")
    assert found["cost"] == approx(-48) and "72.0 kWh of surplus" in found["warnings"][0]


def test_a_record_is_found_beside_the_site_file_and_holidays_follow_its_location(site, tmp_path):
    saved(tmp_path, energy([{"rate": 1}]))
    price = {"default": 0, "periods": [{"value": 1, "holidays": "only"}]}
    place = {"latitude": 56, "longitude": -3, "country": "GB", "region": "SCT"}
    path = site({"urdb": "rate.json", "buy_price": price}, location=place)
    assert summary(path, "2025-01-02", "2025-01-04")["cost"] == approx(480 + 240)


def test_a_sweep_compares_tariffs(site, morrow):
    span = ["--start", "2025-02-01", "--end", "2025-03-01", "--json", "--jobs", "1"]
    done = morrow("bill", site({}), *span, "--sweep", "assets.grid.demand_charges=[{price: 1}],[{price: 3}]")
    assert [run["cost"] for run in json.loads(done.stdout)["runs"]] == approx([10, 30])


@pytest.mark.parametrize(
    ("start", "more", "message"),
    [
        ("2025-02-02", [], "--end must come after --start"),
        ("2025-01-01T12:00", [], "A bill covers whole days"),
        ("2024-12-01", [], "2025-01-01"),
        ("2025-01-01", ["--set", "assets.grid=null"], "there is no grid to bill"),
        ("2025-01-01", ["--set", "assets.spare={type: grid}"], "Give their meters"),
        ("2025-01-01", ["--set", "assets.grid.urdb=lost.json"], "lost.json: there is no such file"),
        ("2025-01-01", ["--set", "assets.grid.demand_charges=[{price: 1, interval: 90min}]"], "0.interval"),
    ],
)
def test_what_cannot_be_billed_is_refused(site, morrow, start, more, message):
    done = morrow("bill", site({}), "--start", start, "--end", "2025-02-01", *more)
    assert done.code == 2 and message in done.said


def test_check_names_what_plays_no_part(site, morrow):
    done = morrow("check", site({"net_metering": {}, "sell_price": 0.1, "demand_charges": [RATCHET]}))
    for words in ("it can never apply", "the selling price plays no part", "the ratchet has no history"):
        assert words in done.said


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.startswith("tariff-")])
def test_an_example_tariff_is_planned_for_no_more_than_its_bill(name, tmp_path):
    example = pipelines.load_site(write_example(name, tmp_path))
    plan, bill = (
        pipelines.schedule(example, "2025-07-01", hours=24),
        pipelines.bill(example, "2025-07-01", "2025-07-02"),
    )
    assert plan.summary["cost"] < bill.summary["cost"] and not plan.summary["warnings"]


def test_trondheims_bill_is_the_papers(shared):
    assert summary(shared / "sites/trondheim.yaml", "2022-01-01", "2023-01-01")["cost"] == approx(
        25051.7, abs=0.05
    )


def test_trondheims_perfect_foresight_is_the_papers(shared):
    site = pipelines.load_site(shared / "sites/trondheim.yaml")
    year = (site.instant(day, "") for day in ("2022-01-01", "2023-01-01"))
    measured, _ = measured_inputs(site, load_data(site), *year)
    realised, _ = simulate_foresight(site.assets, measured, site.plan)
    assert realised.figures["cost"] == approx(21203.5, rel=0.005)


def report_text(folder):
    page = (folder / "out/report.html").read_text("utf-8").partition("<script>")[0]
    return " ".join(re.sub("<[^>]*>", " ", page).split())


@pytest.mark.parametrize(
    ("selling", "earned"), [({"sell_price": 0.05}, "0.050"), ({"net_metering": {"per": "month"}}, "0.360")]
)
def test_the_price_of_an_imported_kwh_leaves_out_what_exports_earn(site, morrow, tmp_path, selling, earned):
    assets = {"home": HOME, "roof": {"type": "pv", "power_kw": [0, 30, 0, 0]}}
    path = site({"buy_price": 0.3, "vat": 0.2, "export_kw": 50} | selling, assets)
    morrow("bill", path, "--start", "2025-02-01", "--end", "2025-03-01")
    assert re.findall(r"Per kWh \w+ ([\d.]+)", report_text(tmp_path)) == ["0.360", earned]


def test_each_price_band_and_tier_is_a_line_with_its_rate(site, morrow, tmp_path):
    price = {
        "default": 0.1,
        "periods": [{"days": "weekdays", "start": "08:00", "end": "20:00", "value": 0.3}],
    }
    path = site({"buy_price": price, "energy_tiers": TIERS, "peak_price": 2, "monthly_fee": 5, "vat": 0.2})
    morrow("bill", path, "--start", "2025-02-01", "--end", "2025-03-01")
    text = report_text(tmp_path)
    for line in (
        "Energy, Mon–Fri 08:00–20:00 2,400.00 kWh 0.3000 720.00",
        "Energy, Mon–Fri 20:00–08:00; Sat–Sun 4,320.00 kWh 0.1000 432.00",
        "Energy tiers, tier 1 5,000.00 kWh 0.1000 500.00",
        "Energy tiers, tier 2 1,720.00 kWh 0.3000 516.00",
        "Peak 10.00 kW 2.0000 20.00",
        "Monthly fee 1.00 months 5.0000 5.00",
        "VAT 2,193.00 20.0% 438.60",
    ):
        assert line in text
    items = pd.read_csv(tmp_path / "out/bill_items.csv")
    assert (items["quantity"] * items["rate"]).tolist() == approx(items["cost"].tolist())
    assert items["cost"].sum() == approx(1.2 * 2193)


@pytest.mark.parametrize("more", [{}, {"nightly": {"meters": {"grid": "load"}}}])
def test_a_month_with_a_gap_is_said_to_be_estimated_and_by_how_much(site, morrow, tmp_path, more):
    path = site({"buy_price": 0.1}, **more)
    lines = (tmp_path / "meter.csv").read_text().splitlines()
    (tmp_path / "meter.csv").write_text("\n".join(x for x in lines if not "2025-02-10" <= x < "2025-02-17"))
    done = morrow("bill", path, "--start", "2025-02-01", "--end", "2025-03-01")
    words = "2025-02 is estimated for 168 h, or 25.0% of its time, for want of readings of load. That "
    words += "covers 1,680.0 kWh"
    assert words in done.said and words in report_text(tmp_path)
    assert "2025-02 (25.0% estimated)" in report_text(tmp_path)
    estimated = summary(path, "2025-01-01", "2025-03-01")["estimated"]
    assert (list(estimated), estimated["2025-02"]["cost"]) == (["2025-02"], approx(168, rel=0.01))
