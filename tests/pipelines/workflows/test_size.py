import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx

from pipelines.planning.sizing_year import sizing_year
from pipelines.site import load_site
from pipelines.workflows.size import size_site, sizing_run
from scheduling.optimisation.compromise import fuzzy_compromise
from scheduling.sizing.costs import annual_unit_cost, present_worth
from tests.scheduling.sizing.studies import CABIN, load, unit

CONFIGS = Path(__file__).parents[3] / "configs"
GRID = {"type": "grid", "buy_price": 0.2}


def design(folder):
    return json.loads((folder / "design.json").read_text("utf-8"))


def write_meter(path, kw, start="2025-01-01", step="6h"):
    times = pd.date_range(start, periods=len(kw), freq=step)
    pd.DataFrame({"time": times, "load [kW]": kw}).to_csv(path, index=False)


def test_the_sized_site_is_planned_and_backtested_from_another_folder(
    morrow, write_site, tmp_path, monkeypatch
):
    (tmp_path / "my [data]").mkdir()
    write_meter(tmp_path / "my [data]/meter.csv", np.tile([2, 1.9, 2.1, 2], 30))
    assets = CABIN | {"cabin": load("load"), "grid": GRID | {"buy_price": 0.3}}
    assets["spare"] = unit("generator", 9000, rated_kw=5, min_kw=1, initial_kw=2, price=1)
    site = write_site(
        step="6h", series={"load": {"file": "*.csv"}}, assets=assets, forecast={"preset": "naive"}
    )
    done = morrow("size", shutil.move(site, "my [data]"), "--out", "sized")
    assert done.code == 0
    assert "cover 30 of 365 days" in done.said
    assert design(tmp_path / "sized")["units"] == {"panel": 5, "battery": 5, "spare": 0}

    (tmp_path / "far/away").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "far")
    site = shutil.move(tmp_path / "sized/site.yaml", "away")
    assert morrow("train", site, "--until", "2025-01-25").code == 0
    assert morrow("schedule", site, "--start", "2025-01-25").code == 0
    assert pd.read_csv("out/schedule.csv")["panel.available_kw"].tolist() == approx([0, 4.5, 4.5, 0])
    assert morrow("backtest", site, "--start", "2025-01-27", "--end", "2025-01-29").code == 0
    assert 20 < pd.read_csv("out/realised.csv")["battery.kwh"].max() <= 25


def test_the_outputs_of_a_design(morrow, write_site, tmp_path):
    assets = CABIN | {"<b>twin": CABIN["panel"], "grid": GRID | {"buy_price": 0.04, "emission_kg_per_kwh": 1}}
    site = write_site(step="6h", assets=assets)  # in which the twin is a YAML alias
    extras = ("sizing.points=3", "sizing.compare=[gwo]", "sizing.rounds=5")
    done = morrow("size", site, "--json", *(word for extra in extras for word in ("--set", extra)))
    found, out = design(tmp_path / "out"), tmp_path / "out"
    assert (done.code, json.loads(done.stdout)) == (0, found)
    assert found["annual_cost"] == approx(
        sum(found["costs"]["owning"].values()) + found["costs"]["running"]["grid"]
    )
    assert pd.read_csv(out / "pareto.csv").query("chosen")["cost"].tolist() == approx([found["annual_cost"]])
    assert set(pd.read_csv(out / "convergence.csv")["run"]) == set(range(1, 11))
    assert "<b>twin" not in (out / "report.html").read_text("utf-8")
    built = load_site(out / "site.yaml", None).assets
    assert {name: built[name].units for name in found["units"]} == found["units"]

    assert morrow("size", site).code == 0
    written = {path.name for path in out.iterdir()}
    assert written == {"design.json", "site.yaml", "year.csv", "report.html", "cash_flow.csv", "study.xlsx"}


def test_a_missed_limit_is_exit_3_with_the_best_design(morrow, write_site, tmp_path):
    done = morrow("size", write_site(step="6h", assets=CABIN), "--set", "assets.battery.invest.max_units=3")
    assert done.code == 3
    assert "assets.battery.invest.max_units from 3 to 5" in done.said
    found = design(tmp_path / "out")
    assert (found["status"], found["units"], found["lpsp"]) == (
        "shortfall",
        {"panel": 4, "battery": 3},
        approx(9 / 48),
    )


def test_khalafians_sweep_of_uncertainty(morrow, write_site, tmp_path):
    site = write_site(step="6h", assets=CABIN)
    assert morrow("size", site, "--sweep", "sizing.uncertainty=0,0.2", "--jobs", 1).code == 0
    table = pd.read_csv(tmp_path / "out/sweep.csv")
    assert table["annual_cost"].tolist() == approx([1025, 7 * 55 + 6 * 150])
    assert design(tmp_path / "out" / table["folder"][1])["units"] == {"panel": 7, "battery": 6}


def test_the_run_for_mlflow_holds_the_design(write_site):
    run = sizing_run(size_site(load_site(write_site(step="6h", assets=CABIN), None)))
    assert (run.kind, run.metrics["annual_cost"], run.metrics["units"]) == (
        "size",
        1025,
        {"panel": 5, "battery": 5},
    )


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--out", "."], "would replace"),
        (["--set", "assets.panel.invest=null"], "nothing to size"),
        (["--set", "assets.panel.invest.min_units=60"], "min_units is above max_units"),
        (["--set", "sizing.start=2030-01-01"], "Give a day from 2025-01-01 to 2025-01-10"),
        (["--set", "sizing.interest_rate=10"], "sizing.interest_rate"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(morrow, write_site, tmp_path, flags, remedy):
    write_meter(tmp_path / "meter.csv", np.tile([1, 2, 3, 2], 10))
    assets = {"home": load("load"), "grid": GRID, "panel": CABIN["panel"]}
    site = write_site(step="6h", series={"load": {"file": "meter.csv"}}, assets=assets)
    before = site.read_text()
    done = morrow("size", site, *flags)
    assert (done.code, site.read_text()) == (2, before)
    assert remedy in done.said
    assert not list(tmp_path.rglob("design.json"))


@pytest.mark.parametrize(
    ("price", "days"),
    [
        (0.2, 1),
        ({"default": 0.2, "periods": [{"days": "weekend", "value": 0.1}]}, 7),
        ({"default": 0.2, "periods": [{"months": [1], "value": 0.1}]}, 365),
    ],
)
def test_a_site_without_readings_is_sized_on_the_span_that_repeats(write_site, price, days):
    site = write_site(step="6h", assets=CABIN | {"grid": GRID | {"buy_price": price}})
    assert len(sizing_year(load_site(site, None)).inputs.timeline) == 4 * days


def test_the_last_whole_year_of_readings_is_used(write_site, tmp_path):
    write_meter(tmp_path / "meter.csv", np.tile([1, 2, 3, 2], 400)[:-1], "2023-01-01")
    site = write_site(
        step="6h", series={"load": {"file": "meter.csv"}}, assets=CABIN | {"cabin": load("load")}
    )
    edges = sizing_year(load_site(site, None)).inputs.timeline.edges
    assert (str(edges[0].date()), str(edges[-1].date())) == ("2023-02-04", "2024-02-04")


def test_a_grid_of_uncertain_capacity_gives_the_lpsp_of_its_distribution(write_site):
    # A load of 10 kW on a line of 10 +- 2 kW lacks 2 / sqrt(2 pi) = 0.798 kW on average.
    line = {"line": {"distribution": {"mean": 10, "deviation": 2}}}
    assets = {"home": load(10), "grid": {"type": "grid", "import_kw": "line"}}
    assets["turbine"] = unit("wind", 100, power_kw=1)
    site = write_site(step="6h", series=line, assets=assets, sizing={"max_lpsp": 0.09, "draws": 20})
    found = size_site(load_site(site, None)).summary()
    assert found["units"] == {"turbine": 0}
    assert (found["lpsp"], found["monte_carlo"]["lpsp_mean"]) == approx((0.0798, 0.0798), rel=0.03)
    assert found["monte_carlo"]["lpsp_deviation"] > 0


def test_the_examples_hold_their_papers_figures():
    car_park, weak_grid = (load_site(CONFIGS / f"{name}.yaml", None) for name in ("car-park", "weak-grid"))
    costs = {"panels": 95.08, "turbines": 447.54, "batteries": 53.23, "converter": 112.02, "diesel": 73.57}
    found = {name: annual_unit_cost(car_park.assets[name].invest, car_park.sizing) for name in costs}
    assert found == approx(costs, abs=0.005)
    assert present_worth(weak_grid.sizing) == approx(12.646, abs=0.001)
    year = sizing_year(weak_grid).inputs.series
    assert (len(year), year["load"].sum()) == (8760, approx(45_624, rel=0.001))
    assert 0.035 < (year["load"] - year["grid_capacity"]).clip(0).sum() / year["load"].sum() < 0.037


def test_khalafians_front_gives_its_compromise():
    costs = [26905.5, 27010.3, 27135.5, 27259.5, 27340.1, 27423.4, 27511.9, 27778.2, 28441.3, 30149.2]
    kgs = [5621.3, 4854.5, 4088.4, 3321.1, 2555.7, 2044.5, 1533.4, 1022.1, 511.3, 0]
    assert fuzzy_compromise(np.transpose([costs, kgs])) == (7, approx(0.731, abs=0.0005))


@pytest.mark.parametrize("example", ["hydrogen-island", "car-park"])
def test_the_examples_of_one_day_are_solved_and_then_planned(morrow, tmp_path, example):
    assert morrow("size", CONFIGS / f"{example}.yaml").code == 0
    found = design(tmp_path / "out")
    assert (found["status"], found["lpsp"]) == ("optimal", 0)
    assert "invest" not in str(yaml.safe_load((tmp_path / "out/site.yaml").read_text("utf-8")))
    assert morrow("schedule", "out/site.yaml", "--start", "2025-01-06", "--out", "plan").code == 0
