"""The document, the workbook and real control of `morrow size`."""

import html
import io
import json
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from pipelines.site import load_site
from pipelines.workflows.size import size_site, sizing_run
from pipelines.workflows.size_control import sampled_spans
from tests.scheduling.sizing.studies import LOSSLESS, load, study, unit

NAME = '=HYPERLINK("x")<b>'
PANEL = {"max_units": 3, "price": 900, "life_years": 2.5, "upkeep": 9, "fade_per_year": 0.1}
PANEL |= {"fixed_price": 50, "grant_share": 0.2, "scrap_share": 0.1}
ASSETS = {
    "shop": load(2),
    NAME: {"type": "pv", "power_kw": [0, 1, 1, 0], "invest": PANEL},
    "diesel": {"type": "generator", "rated_kw": 1, "fuel": {"per_kwh": 0.25, "price": 1, "emission_kg": 3}},
    "grid": {"type": "grid", "buy_price": [0.2, 0.2, 0.2, 0.3], "monthly_fee": 10, "peak_price": 1},
    "battery": unit("battery", 2000, capacity_kwh=4, **LOSSLESS),
}
ASSETS["battery"]["invest"]["min_units"] = 1
FINANCE = {"fuel_escalation": 0.01, "tax_rate": 0.25, "loan": {"share": 0.5, "rate": 0.06, "years": 8}}
SIZING = {"interest_rate": 0.05, "inflation_rate": 0.02, "project_years": 6, "finance": FINANCE}


@pytest.fixture
def files(write_site):
    site = write_site(name=NAME, step="6h", currency="EUR", assets=ASSETS, sizing=SIZING)
    return sizing_run(size_site(load_site(site))).files


def rows_of(report):
    """Each table row's cells, by its first."""
    rows = [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in re.findall(r"<tr>(.+?)</tr>", report)]
    return {html.unescape(row[0]): row[1:] for row in rows if row}


def test_the_document_leads_with_the_recommendation_and_has_the_first_year_by_hand(files):
    report = files["report.html"].partition("</main>")[0]
    titles = re.findall("<h2>(.*?)</h2>", report)
    assert (titles[0], titles[-1]) == ("Recommendation", "Assumptions")
    assert {"The electricity bill", "Cash flow", "Outages", "Alternatives", "Sensitivity"} < set(titles)
    assert "<b>" not in report and "/tmp" not in report
    rows = rows_of(report)
    # The panels serve the day's 24 kWh, and fill the battery's 4.
    assert (rows["Monthly fee"], rows[f"Supplied by {NAME}"]) == (["120", "120", "0"], ["0", "10,220"])
    # The diesel undercuts the grid for six hours a day.
    assert (rows["diesel: fuel, L"], rows["diesel: run hours"]) == (["548"] * 2, ["2,190"] * 2)


def test_users_text_stays_text_in_the_workbook(files):
    book = openpyxl.load_workbook(io.BytesIO(files["study.xlsx"]))
    cells = [cell for sheet in book for row in sheet for cell in row if NAME in str(cell.value)]
    assert len(cells) >= 3 and {cell.data_type for cell in cells} == {"s"}
    assert book["Cash flow"]["B9"].data_type == "f"


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_the_workbooks_formulas_give_morrows_cash_flow_and_follow_a_changed_rate(files, tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(files["study.xlsx"]))  # saving it drops the stored results
    book.save(tmp_path / "same.xlsx")
    book["Rates"]["B3"] = 0
    book.save(tmp_path / "undiscounted.xlsx")
    own = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [
        "soffice",
        own,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        "new",
        "same.xlsx",
        "undiscounted.xlsx",
    ]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    stored, same, changed = (
        pd.read_excel(file, header=None)
        for file in (
            io.BytesIO(files["study.xlsx"]),
            tmp_path / "new/same.xlsx",
            tmp_path / "new/undiscounted.xlsx",
        )
    )
    design, net = json.loads(files["design.json"]), pd.read_csv(io.StringIO(files["cash_flow.csv"]))["net"]
    assert same[7:].to_numpy(float) == approx(stored[7:].to_numpy(float), abs=1e-6)
    assert same[1][7:].tolist() == approx(net.tolist(), abs=1e-5)
    assert same[1][2:5].tolist() == approx(
        [design[key] for key in ("npv", "irr", "discounted_payback_years")]
    )
    assert changed[1][2] == approx(net.sum())


def test_the_sized_site_keeps_the_reserve_for_its_outage(morrow, write_site, tmp_path):
    assets = {
        "clinic": load([1, 2, 1, 1]),
        "grid": ASSETS["grid"],
        "battery": unit("battery", 900, capacity_kwh=6, **LOSSLESS),
    }
    assert (
        morrow("size", write_site(step="6h", assets=assets, sizing={"outage": {"duration": "6h"}})).code == 0
    )
    battery = load_site(tmp_path / "out/site.yaml").assets["battery"]
    assert (battery.units, battery.min_kwh) == (2, approx([3, 6, 3, 3]))
    assert pd.read_csv(tmp_path / "out/outages.csv").iloc[0].tolist() == [6, 1]


@pytest.mark.parametrize(("months", "firsts"), [(1, ["07"]), (3, ["03", "07", "11"]), (12, ["01"])])
def test_whole_months_are_sampled_evenly(months, firsts):
    timeline = study({}, days=365, start="2025-01-01").inputs.timeline
    spans = sampled_spans(timeline, months)
    assert [f"{timeline.times[span.start]:%m}" for span in spans] == firsts
    assert sum(len(set(timeline.months[span])) for span in spans) == months


def test_real_control_from_the_first_day_of_the_data_wins_less_than_foresight(morrow, write_site, tmp_path):
    kw = np.tile([2.0, 3, 3, 2], 28)
    kw[np.random.default_rng(0).choice(len(kw), 4)] = 9  # peaks that nothing foretells
    times = pd.date_range("2025-02-01", periods=len(kw), freq="6h")
    pd.DataFrame({"time": times, "kW": kw}).to_csv(tmp_path / "meter.csv", index=False)
    assets = {
        "shop": load("load"),
        "grid": {"type": "grid", "buy_price": [0.1, 0.3, 0.3, 0.1], "peak_price": 10},
    }
    assets["battery"] = unit("battery", 100, 1, capacity_kwh=30, **LOSSLESS)
    series = {"load": {"file": "meter.csv", "clean": False}}
    site = write_site(
        step="6h", series=series, assets=assets, sizing={"control_months": 1}, serve={"replan": "1d"}
    )
    assert morrow("size", site).code == 0
    design = json.loads((tmp_path / "out/design.json").read_text())
    control = design["real_control"]
    assert (control["units"], control["spans"]) == ({"battery": 1}, ["February 2025"])
    assert 0 < control["npv"] < design["npv"]
    assert pd.read_csv(tmp_path / "out/cash_flow_real_control.csv")["net"].sum() == approx(control["npv"])
    assert "Real control" in (tmp_path / "out/report.html").read_text("utf-8")


def test_real_control_needs_a_month_of_readings(morrow, write_site):
    done = morrow("size", write_site(step="6h", assets=ASSETS, sizing={"control_months": 1}))
    assert (done.code, "whole calendar month" in done.said) == (2, True)
