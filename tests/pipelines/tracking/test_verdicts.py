"""Which run is best, and whether that is more than noise."""

import json
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pipelines.reports.savings import finding
from pipelines.results.verdict import Cost, cost_verdict, loss_verdict, mean_interval
from pipelines.tracking import Run, record
from pipelines.tracking.store import consult
from pipelines.workflows.sweeps import run_sweep
from pipelines.workflows.verdicts import Entry, verdict_of


@pytest.mark.parametrize(("days", "correlation"), [(7, 0), (28, 0), (28, 0.5), (90, 0.5)])
def test_the_interval_holds_the_true_mean_about_95_times_in_100(days, correlation):
    """Treating correlated days as independent would give about 75."""
    noise = np.random.default_rng(days).normal(size=(days + 20, 150))
    for day in range(1, len(noise)):
        noise[day] += correlation * noise[day - 1]
    held = [low < 0 < high for low, high in map(mean_interval, noise[20:].T)]
    assert 0.88 <= np.mean(held) <= 0.995


def test_a_steady_gain_is_more_than_noise_and_a_lucky_day_is_not():
    usual = pd.Series(10 + np.arange(14.0) % 3)
    lucky = usual - 14 * (usual.index == 3)
    for daily, is_significant in ((usual - 1, True), (lucky, False)):
        verdict = cost_verdict(
            {"a": Cost(usual.sum(), 0, usual), "b": Cost(daily.sum(), 0, daily)}, "bill", "EUR"
        )
        assert (verdict.best, verdict.difference, verdict.is_significant) == ("b", approx(14), is_significant)
        assert "14.00 EUR less than that of a" in verdict.text
    short = cost_verdict({"a": Cost(2, 0, usual[:2]), "b": Cost(1, 0, usual[:2])}, "bill", "")
    assert short.is_significant is None and "2 days are too few" in short.text


@settings(max_examples=50)
@given(st.lists(st.tuples(st.floats(-1e6, 1e6), st.sampled_from([0, 0.1, 100])), min_size=2, max_size=5))
def test_a_run_that_left_load_unserved_is_never_best(runs):
    costs = {str(place): Cost(*run) for place, run in enumerate(runs)}
    best, served = cost_verdict(costs, "bill", "").best, [total for total, kwh in runs if not kwh]
    assert costs[best] == Cost(min(served)) if served else best is None


def test_forecasts_are_judged_on_common_days_and_each_series_counts_alike():
    a = pd.DataFrame({"load": [100.0, 100, 1], "wind": [1.0, 1, 0]}, ["d1", "d2", "d3"])
    b = pd.DataFrame({"load": [110.0, 110], "wind": [0.5, 0.5]}, ["d1", "d2"])
    verdict = loss_verdict({"a": a, "b": b}, {"load": "kW"})
    relative_a, relative_b = 100 / 105 + 1 / 0.75, 110 / 105 + 0.5 / 0.75
    assert (verdict.best, verdict.unit, verdict.days) == ("b", "%", 2)
    assert verdict.difference == approx(100 * (1 - relative_b / relative_a))
    alone = loss_verdict({"a": a[["load"]], "b": b}, {"load": "kW"})
    assert (alone.best, alone.difference, alone.unit) == ("a", approx(10), "kW")
    assert loss_verdict({"a": a[2:], "b": b}, {}).best is None


def test_storage_is_credited_and_other_days_are_left_out(site):
    def entry(bill, stored, end="01-07"):
        return Entry({"cost.morrow": bill, "end_storage_value.morrow": stored}, {}, ("01-06", end), "", "1h")

    entries = {"short": entry(1, 0, "01-06"), "drained": entry(10, 0), "full": entry(12, 5)}
    verdict = verdict_of(site, "backtest", entries)
    assert (verdict.best, verdict.difference) == ("full", 3) and verdict.text.endswith("currency: short.")


def day_of(site):
    """A stand-in for a backtest, which at a price of 1 sheds load."""
    price = site.document["assets"]["grid"]["buy_price"]
    time.sleep(0.05)
    metrics = {"cost": {"morrow": 240 * price}, "unserved_kwh": {"morrow": 100 * (price == 1)}}
    metrics["forecast"] = {"load": {"pinball": 0.5}}
    running = "".join(f"2025-01-{day:02}T00:00+00:00,{30 * price * day}\n" for day in range(1, 9))
    return Run("backtest", metrics=metrics, files={"running_cost.csv": f"time,morrow\n{running}"})


def test_a_sweep_and_compare_begin_with_the_same_verdict(site, state, morrow, capsys):
    flags = ["assets.grid.buy_price=1,2,3"]
    result = run_sweep("backtest", day_of, site.path, flags, out=site.folder / "swept", jobs=1)
    assert result.verdict.text.startswith(
        "assets.grid.buy_price=2 is best: its bill is 480.00, which is 240.00"
    )
    assert result.verdict.is_significant and result.verdict.days == 8
    assert result.warnings == [
        "assets.grid.buy_price=1 left 100.00 kWh unserved, which its bill does not show."
    ]
    assert result.rows()[1][1:3] == ["Bill", "Unserved load, kWh"]
    assert "1 (load unserved)" in (result.out / "report.html").read_text("utf-8")

    done = morrow("compare", site.path)
    assert done.stdout.startswith(f"Backtest: {result.verdict.text}") and result.warnings[0] in done.said
    assert (
        json.loads(morrow("compare", site.path, "--json").stdout)["backtest"]["verdict"]["difference"] == 240
    )
    runs = consult(
        state, lambda client: client.search_runs([e.experiment_id for e in client.search_experiments()])
    )
    assert sorted(run.info.end_time - run.info.start_time >= 150 for run in runs)[-1]
    assert all(run.info.end_time - run.info.start_time >= 49 for run in runs)


def test_a_backtest_that_left_load_unserved_says_so_first():
    summary = {"better_rule": "rule", "saving": None}
    sides = {"cost": (36, 87), "end_storage_value": (0, 0), "unserved_kwh": (100, 0)}
    summary |= {key: {"morrow": own, "rule": rule} for key, (own, rule) in sides.items()}
    is_warning, text = finding(summary, "USD")
    assert is_warning and text.startswith("Morrow left 100.0 kWh of load unserved")


def test_a_sizing_shows_its_units_beside_its_cost(site, state, morrow):
    for name, cost, units in (("small", 900, 1), ("large", 800, 3)):
        record(
            site, state, Run("size", name, metrics={"annual_cost": cost, "gap": 0, "units": {"pv": units}})
        )
    said = morrow("compare", site.path).said
    assert said.startswith("Size: large is best") and "Units of pv: 3" in said
