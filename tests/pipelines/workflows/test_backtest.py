"""`morrow backtest` on a small synthetic farm."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pipelines.forecasts import outlook
from pipelines.history import load_data
from pipelines.operations.realtime.replanning import planning_times
from pipelines.reports.backtest import backtest_report
from pipelines.site import load_site
from pipelines.workflows import backtest
from scheduling.core.errors import NoPlanError
from scheduling.core.state import PlantState
from scheduling.plans.verification import check_table
from scheduling.simulation.baselines import simulate_foresight, simulate_rule

ZONE = "Europe/Oslo"
# Across a clock change and the turn of a month.
SPAN = ["--start", "2025-03-30", "--end", "2025-04-02"]


def history():
    times = pd.date_range("2025-03-10", "2025-04-06", freq="h", tz=ZONE, name="time")
    noise, angle = np.random.default_rng(1).normal(size=(3, len(times))), times.hour * np.pi / 12
    columns = {
        "load": 12 - 5 * np.cos(angle) + noise[0],
        "wind": (6 + 8 * np.sin(np.arange(len(times)) / 9) + noise[1]).clip(0),
        "price": 0.3 + 0.15 * np.sin(angle) + 0.01 * noise[2],
    }
    return pd.DataFrame(columns, times).round(3)


@pytest.fixture
def farm(write_site, tmp_path):
    def write(readings=None):
        (history() if readings is None else readings).to_csv(tmp_path / "farm.csv")
        series = {name: {"file": "farm.csv", "column": name} for name in ("load", "wind", "price")}
        series["price"]["known_ahead"] = "1d"
        assets = {
            "house": {"type": "load", "power_kw": "load", "shift": {"max_kw": 1, "window": "2h"}},
            "turbine": {"type": "wind", "power_kw": "wind", "rated_kw": 30},
            "battery": {"type": "battery", "capacity_kwh": 40, "initial_kwh": 10},
            "grid": {"type": "grid", "buy_price": "price", "peak_price": 0.5},
        }
        keys = {"forecast": {"preset": "naive"}, "plan": {"horizon": "2d"}}
        return write_site(timezone=ZONE, series=series, assets=assets, **keys)

    return write


def outputs(folder):
    table = pd.read_csv(folder / "realised.csv", index_col="time")
    table.index = pd.to_datetime(table.index, utc=True).tz_convert(ZONE)
    return table, json.loads((folder / "summary.json").read_text())


def bill(import_kw):
    return (
        import_kw @ history()["price"][import_kw.index]
        + 0.5 * import_kw.groupby(import_kw.index.month).max().sum()
    )


@pytest.mark.parametrize("more", [[], ["--replan", "12h", "--retrain", "2d"], ["--set", "plan.lead=10h"]])
def test_the_days_are_simulated_on_the_meters_and_billed(morrow, farm, tmp_path, more):
    path = farm()
    assert morrow("backtest", path, *SPAN, "--out", "out", *more).code == 0
    table, summary = outputs(tmp_path / "out")
    metered = history().loc[table.index]
    assert len(table) == 71
    assert table["house.kw"].sum() == approx(metered["load"].sum())
    assert table["turbine.available_kw"].tolist() == approx(metered["wind"].tolist())
    drawn_kwh = np.where(table["battery.kw"] > 0, table["battery.kw"] / 0.95, table["battery.kw"] * 0.95)
    assert table["battery.kwh"].tolist() == approx((10 - drawn_kwh.cumsum()).tolist(), abs=1e-4)

    cost = summary["cost"]
    assert cost["morrow"] == approx(bill(table["grid.kw"]))
    assert cost["no_storage"] == approx(bill((metered["load"] - metered["wind"]).clip(0)))
    assert cost["perfect_foresight"] < cost["morrow"] < cost["no_storage"]
    assert set(summary["end_levels_kwh"]) == {
        "morrow",
        "rule",
        "peak_rule",
        "no_storage",
        "perfect_foresight",
    }

    site = load_site(path)
    measured, _ = backtest.measured_inputs(
        site, load_data(site), table.index[0], site.instant(SPAN[3], "end")
    )
    assert check_table(site.assets, measured, PlantState(), table, is_plan=False).faults == []


@pytest.mark.parametrize("last", ["2025-03-30 13:00", "2025-03-30 23:00"])
def test_nothing_that_comes_after_a_step_changes_it(morrow, farm, tmp_path, last):
    last, span = pd.Timestamp(last, tz=ZONE), [*SPAN[:3], "2025-04-01"]
    morrow("backtest", farm(), *span, "--out", "first")
    changed = history()
    changed.loc[changed.index > last, ["load", "wind"]] *= 1.5
    changed.loc[changed.index.date > last.date(), "price"] += 1
    morrow("backtest", farm(changed), *span, "--out", "second")
    first, second = (outputs(tmp_path / name)[0] for name in ("first", "second"))
    pd.testing.assert_frame_equal(first[:last], second[:last], check_exact=True, check_dtype=False)
    assert not first.equals(second)


def test_a_gap_is_filled_simulated_and_reported(morrow, farm, tmp_path):
    readings = history()
    readings.loc["2025-03-30 06:00":"2025-03-30 20:00", "load"] = np.nan
    assert morrow("backtest", farm(readings), *SPAN[:3], "2025-03-31", "--out", "out").code == 0
    table, summary = outputs(tmp_path / "out")
    assert len(table) == 23 and table["house.kw"].min() > 3
    assert any("load" in warning and "filled" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("error", [NoPlanError("No time."), RuntimeError("The solver broke.")])
def test_a_day_without_a_plan_is_run_by_the_rule_and_exits_3(morrow, farm, tmp_path, monkeypatch, error):
    def out_of_time(day):
        raise error

    monkeypatch.setattr("pipelines.operations.cycle.plan_day", out_of_time)
    assert morrow("backtest", farm(), *SPAN[:3], "2025-03-31", "--out", "out").code == 3
    summary = outputs(tmp_path / "out")[1]
    assert summary["fallback_days"] == ["2025-03-30"]
    assert sum(str(error) in warning for warning in summary["warnings"]) == 1


@pytest.mark.parametrize(
    ("published", "more", "expected"),
    [
        ("13:00", [], ["29 13:00", "30 13:00"]),
        ("12:45", [], ["29 13:00", "30 13:00"]),
        ("02:00", [], ["29 02:00", "30 03:00"]),  # the clocks skip 02:00 on the 30th
        ("23:30", [], []),
        ("13:10", ["step=15min"], ["29 13:15", "30 13:15"]),
        ("13:10", ["step=15min", "assets.grid.peak_interval=1h"], ["29 14:00", "30 14:00"]),
        ("13:00", ["plan.lead=2h"], ["29 15:00", "30 15:00"]),
        ("13:00", ["assets.grid.buy_price=0.3"], []),  # no asset reads the series
    ],
)
def test_a_plan_is_made_as_soon_as_prices_are_published(farm, published, more, expected):
    site = load_site(farm(), [f"series.price.published='{published}'", *more])
    timeline = site.timeline(site.instant("2025-03-29", "start"), site.instant("2025-03-31", "end"))
    ticks = planning_times(site, timeline)
    assert [f"{tick.start:%d %H:%M}" for tick in ticks] == sorted(["29 00:00", "30 00:00", *expected])
    assert [tick.until for tick in ticks] == [*(tick.start for tick in ticks[1:]), timeline.edges[-1]]


def test_forecasts_handed_in_give_the_same_bill_with_no_training(farm):
    site, kept = load_site(farm(), ["series.price.published='13:00'", "plan.scenarios=3"]), {}
    span = site.instant("2025-03-28", "start"), site.instant("2025-03-29", "end")

    def cached(site, data, model, timeline, issued, *more):
        if model is not None:
            kept[issued.hour] = outlook(site, data, model, timeline, issued, *more)
        return kept[issued.hour]

    first = backtest.backtest_site(site, *span, forecast=cached)
    again = backtest.backtest_site(site, *span, forecast=cached, train=lambda *_: None)
    pd.testing.assert_frame_equal(first.realised, again.realised)
    true_prices = history()["price"]["2025-03-29"].tolist()
    assert kept[13].expected["price"]["2025-03-29"].tolist() == approx(true_prices)
    assert kept[0].expected["price"]["2025-03-29"].tolist() != approx(true_prices)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--start", "2025-03-30", "--end", "2025-03-30"], "--end must come after --start"),
        (["--start", "2025-03-30T06:00", "--end", "2025-04-01"], "whole days"),
        (["--start", "2025-03-30", "--end", "2025-05-01"], "2025-04-06"),
        ([*SPAN, "--replan", "90min"], "multiple of 1h"),
        ([*SPAN, "--retrain", "soon"], "--retrain"),
    ],
)
def test_a_wrong_span_is_refused(morrow, farm, arguments, remedy):
    finished = morrow("backtest", farm(), *arguments)
    assert finished.code == 2 and remedy in finished.said


def test_ryes_baselines_match_bills_worked_out_elsewhere(shared):
    site = load_site(shared / "sites/rye.yaml")
    span = [site.instant(day, "day") for day in ("2020-10-01", "2021-02-01")]
    measured, _ = backtest.measured_inputs(site, load_data(site), *span)
    realised = [simulate_rule(name, site.assets, measured) for name in ("no_storage", "rule", "peak_rule")]
    realised.append(simulate_foresight(site.assets, measured, site.plan)[0])
    assert [x.figures["cost"] for x in realised] == approx([22886, 19675, 16511, 11342], rel=0.001)


def test_faults_after_the_span_are_not_its_warnings(morrow, farm, tmp_path):
    readings = history()
    readings.loc[["2025-03-20 04:00", "2025-04-04 04:00"], "wind"] = -500
    morrow("backtest", farm(readings), *SPAN[:3], "2025-03-31", "--out", "out")
    assert [w for w in outputs(tmp_path / "out")[1]["warnings"] if "removed" in w] == [
        "wind: 1 step removed (impossible): -500 at 2025-03-20 04:00. To keep them, set clean: false."
    ]


def test_only_days_that_lost_money_are_among_the_worst(farm):
    site = load_site(farm())
    result = backtest.backtest_site(site, site.instant(SPAN[1], "start"), site.instant(SPAN[3], "end"))

    def report(extra_by_day):
        rival = result.policies["rule"]
        extra = rival.cost.index.day.map(extra_by_day).to_numpy()
        policies = dict.fromkeys(result.policies, rival) | {"morrow": replace(rival, cost=rival.cost + extra)}
        return backtest_report(site, replace(result, policies=policies))

    assert re.findall(r"[A-Z]\w\w 2025-\d\d-\d\d", report({30: 0, 31: 1, 1: -1})) == ["Mon 2025-03-31"]
    assert "On no day did Morrow pay more" in report({30: 0, 31: 0, 1: -1})


def test_the_share_counts_what_is_left_in_storage(morrow, farm, tmp_path):
    result = morrow("backtest", farm(), *SPAN, "--out", "out")
    table, summary = outputs(tmp_path / "out")
    per_kwh = 0.95 * history()["price"][table.index].mean()
    net = {
        name: x - per_kwh * summary["end_levels_kwh"][name]["battery"] for name, x in summary["cost"].items()
    }
    rule = min(net[name] for name in ("no_storage", "rule", "peak_rule"))
    share = (rule - net["morrow"]) / (rule - net["perfect_foresight"])
    assert summary["share_of_possible_saving"] == approx(share)
    assert f"{share:.1%} of the possible saving" in " ".join(result.stdout.split())


def test_a_loss_to_a_rule_is_said_first_and_peak_shaving_only_where_it_can_pay(farm):
    site = load_site(farm(), ["assets.grid.peak_price=0", "assets.house.shift=null"])
    result = backtest.backtest_site(site, site.instant("2025-04-01", "a"), site.instant("2025-04-02", "b"))
    won = result.policies | {"rule": result.policies["morrow"], "morrow": result.policies["no_storage"]}
    page = backtest_report(site, replace(result, policies=won))
    assert page.index("would have been cheaper than Morrow") < page.index("Perfect foresight")
    assert "shaving" not in page

    assert "peak_rule" not in page


@pytest.fixture
def home(write_site, tmp_path):
    """A load of 1 kW, read each quarter of an hour. On 20 March alone it is 3 kW from 19:00 to 20:00."""
    times = pd.date_range("2025-03-10", "2025-03-22", freq="15min", tz="UTC", name="time")
    load = pd.Series(1.0, times, name="load")
    load["2025-03-20 19:00":"2025-03-20 19:45"] = 3
    load.to_csv(tmp_path / "home.csv")
    efficiencies = {"charge_efficiency": 1, "discharge_efficiency": 1}
    price = {"default": 0.5, "periods": [{"start": "00:00", "end": "01:00", "value": 0.1}]}
    assets = {
        "house": {"type": "load", "power_kw": "load"},
        "battery": {"type": "battery", "capacity_kwh": 30, "initial_kwh": 0, "charge_kw": 6} | efficiencies,
        "grid": {"type": "grid", "buy_price": price},
    }
    series = {"load": {"file": "home.csv", "column": "load"}}
    return write_site(timezone="UTC", series=series, assets=assets, forecast={"preset": "naive"})


@pytest.mark.parametrize(
    ("more", "cheap_kwh"), [([], 6), (["--delay", "10min"], 5), (["--follow", "plan"], 6)]
)
def test_a_late_set_point_misses_part_of_the_cheap_hour(morrow, home, tmp_path, more, cheap_kwh):
    span = ["--start", "2025-03-20", "--end", "2025-03-21"]
    assert morrow("backtest", home, *span, "--out", "out", *more).code == 0
    table, summary = outputs(tmp_path / "out")
    assert table["battery.kwh"].iloc[0] == approx(cheap_kwh)
    assert summary["follow"] == ("plan" if "plan" in more else "operator")
    assert summary["resolution"] == "15min"
    assert not any("too coarse" in warning for warning in summary["warnings"])
    if "--delay" not in more:  # 7 kWh are bought at 0.1, and the other 19 of the day's 26 at 0.5
        assert summary["cost"]["morrow"] == approx(0.7 + 9.5)


def test_readings_of_one_a_step_are_said_to_be_coarse(morrow, farm, tmp_path):
    assert morrow("backtest", farm(), *SPAN[:3], "2025-03-31", "--out", "out").code == 0
    assert any("too coarse" in warning for warning in outputs(tmp_path / "out")[1]["warnings"])


def test_the_first_day_of_the_readings_runs_in_the_own_mode(morrow, home, tmp_path):
    morrow("backtest", home, "--start", "2025-03-10", "--end", "2025-03-12", "--out", "out")
    table, summary = outputs(tmp_path / "out")
    assert table["battery.kwh"].iloc[[0, 24]].tolist() == approx([0, 6])
    assert any("own mode on the first day" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("more", "remedy"),
    [(["--delay", "2h"], "at most the step"), (["--follow", "plan", "--replan", "6h"], "Leave it out")],
)
def test_options_that_cannot_be_followed_are_refused(morrow, home, more, remedy):
    result = morrow("backtest", home, "--start", "2025-03-20", "--end", "2025-03-21", *more)
    assert result.code == 2
    assert remedy in result.said
