"""What a backtest says of its result, on sites whose bills can be worked out by hand."""

import json
import re

import pandas as pd
import pytest
from pytest import approx

from pipelines.results.backtest import Backtest
from scheduling.simulation.baselines import Realised, simulate_rule
from scheduling.simulation.settlement import stored_value
from tests.scheduling.plants import battery, generator, grid, load, problem, timeline

CAR = {"type": "ev", "capacity_kwh": 60, "charge_kw": 10, "charge_efficiency": 1, "arrive": "18:00"}
CAR |= {"depart": "07:00", "arrival_kwh": 20, "target_kwh": 40, "initial_kwh": 40}
ROOM = {"type": "zone", "loss_kw_per_c": 0.1, "capacity_kwh_per_c": 5, "min_c": 20, "max_c": 24}
PUMP = {"type": "heat_pump", "rated_kw": 9, "cop": 3}
WASHER = {"type": "appliance", "power_kw": 2, "run_for": "1h", "earliest": "00:00", "latest": "02:00"}
ELECTROLYSER = {"type": "electrolyser", "rated_kw": 9, "efficiency": 0.5, "green_only": False}


@pytest.fixture
def backtest(morrow, write_site, written):
    def run(assets, start, end, *more):
        done = morrow(
            "backtest", write_site(assets=assets, currency="EUR"), "--start", start, "--end", end, *more
        )
        page = written("report.html").partition("<script>")[0]
        return (
            done,
            written("summary.json"),
            " ".join(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", page).split()),
        )

    return run


@pytest.mark.parametrize(
    ("assets", "columns", "values"),
    [
        ({"x": battery(10, min_kwh=1, discharge_efficiency=0.5)}, {"kwh": [1, 5]}, [0, 0.6]),
        ({"x": CAR | {"depart": "02:00"}}, {"kwh": [50, 50]}, [6, 0]),  # up to its target, until it leaves
        ({"x": {"type": "heat_store", "capacity_kwh": 9}, "pump": PUMP}, {"kwh": [3, 6]}, [0.3, 0.6]),
        ({"x": ROOM | {"outdoor_c": 0}, "pump": PUMP}, {"temperature_c": [20, 22]}, [0, 1]),
        (
            {"x": ROOM | {"outdoor_c": 35, "bus": "cold"}, "pump": PUMP | {"circuit": "cold"}},
            {"temperature_c": [24, 21]},
            [0, 1.5],
        ),
        (
            {
                "x": ROOM | {"outdoor_c": 0},
                "pump": PUMP,
                "gas": {"type": "boiler", "rated_kw": 5, "price": 0.04},
            },
            {"temperature_c": [20, 22]},
            [0, 0.4],
        ),
        ({"x": WASHER}, {"kw": [2, 0]}, [0.6, 0]),
        (
            {"x": {"type": "hydrogen_delivery", "kg": 1, "due": "02:00"}, "stack": ELECTROLYSER},
            {"delivered_kg": [0.5, 1]},
            [0.5 * 33.33 * 0.6, 0],
        ),
    ],
)
def test_every_kind_of_store_is_settled(assets, columns, values):
    day = problem(assets | {"grid": grid([0.2, 0.4])}, 2)
    table = pd.DataFrame(columns, day.expected.timeline.times, dtype=float).add_prefix("x.")
    assert stored_value(day.assets, day.expected, table).tolist() == approx(values)


def test_charging_that_is_put_off_past_the_end_is_no_saving(backtest):
    prices = [0.1] * 12 + [0.3] * 12
    done, summary, page = backtest({"car": CAR, "grid": grid(prices)}, "2025-01-06", "2025-01-07")
    # The rule buys 20 kWh at 0.3 on arrival. Morrow has yet to buy them, which counts at the mean of 0.2.
    assert (summary["cost"]["morrow"], summary["cost"]["no_storage"]) == approx((0, 6))
    assert summary["end_levels_kwh"]["morrow"] == approx({"car": 20})
    assert summary["saving"] == approx(2)
    for text in (" ".join(done.stdout.split()), page):
        assert "Morrow saved 2.00 EUR against leaving storage idle" in text
        assert "too short to judge by" in text and "live control, which made 1 plan" in text
    assert "car 20.0 kWh" in page and "no_storage" not in page


def test_the_months_add_up_to_the_headline_and_a_busy_day_is_plotted(backtest):
    peak = {
        "default": 1,
        "periods": [{"dates": ["2025-02-01"], "start": "18:00", "end": "19:00", "value": 9}],
    }
    assets = {"works": load(peak), "cells": battery(4, initial_kwh=4), "grid": grid(0.1, peak_price=10)}
    _, summary, page = backtest(assets, "2025-01-31", "2025-02-02", "--follow", "plan")
    saving = f"{summary['saving']:.2f}"
    assert sum(summary["saving_by_month"].values()) == approx(summary["saving"])
    assert f"Morrow saved {saving} EUR" in page and saving in re.search(r"Total ([-\d. ]+)", page)[1]
    assert summary["partial_demand_months"] == {"2025-01": 1, "2025-02": 1}
    assert "1 day of 2025-01 and 1 day of 2025-02, but each bill holds a whole month" in page
    assert "What Morrow did on Saturday 1 February" in page and "each night&#x27;s plan alone" in page


def test_unserved_load_is_said_first_and_is_never_a_saving(backtest):
    assets = {"village": load([5] * 23 + [25]), "diesel": generator(20, 0.3)}
    done, summary, page = backtest(assets, "2025-01-06", "2025-01-07")
    assert (done.code, summary["saving"], summary["saving_interval"]) == (3, None, None)
    assert done.said.partition("Warning: ")[2].startswith("Morrow left 5.00 kWh of load unserved")
    assert page.index("Morrow left 5.00 kWh of load unserved") < page.index("Morrow&#x27;s bill")
    assert not re.search("sav(ed|ing)", page + done.said, re.I)


def test_the_interval_is_of_the_whole_span_and_spreads_the_demand_charge():
    def summary(daily_savings, demand_saving):
        steps = timeline(24 * len(daily_savings), 360)
        day = problem({"house": load(0), "grid": grid(1)}, 6, 360)
        figures = simulate_rule("rule", day.assets, day.expected).figures
        none, demand = (pd.Series(0.0, steps.times) for _ in range(2))
        demand.iloc[0] = demand_saving
        cost = demand + pd.Series(daily_savings).repeat(4).to_numpy() / 4
        rule = Realised(pd.DataFrame(), [], cost, figures | {"cost": cost.sum()}, demand, none)
        policies = {"morrow": Realised(pd.DataFrame(), [], none, figures, none, none)}
        policies |= dict.fromkeys(("no_storage", "rule", "peak_rule"), rule)
        return json.loads(json.dumps(Backtest(steps, policies, None, [], [], "", {}).summary(), default=str))

    assert summary([2.0] * 6, 0)["saving_interval"] is None
    assert summary([2.0] * 10, 500)["saving_interval"] == approx([520, 520])
    low, high = summary([9, -7, 4, 6, -8, 3, -5, -6, 8, 1], 0)["saving_interval"]
    assert low < 0 and (low + high) / 2 == approx(5)


def test_a_backtest_can_start_on_the_datas_first_day(morrow, write_site, written, tmp_path):
    times = pd.date_range("2025-01-06", periods=48, freq="h", tz="UTC", name="time")
    pd.Series(1.0 + times.hour % 2, times, name="kw").to_csv(tmp_path / "meter.csv")
    path = write_site(
        series={"kw": {"file": "meter.csv", "unit": "kW"}},
        assets={"house": load("kw"), "grid": grid(0.1)},
        forecast={"preset": "naive"},
    )
    done = morrow("backtest", path, "--start", "2025-01-06", "--end", "2025-01-08")
    assert (done.code, written("summary.json")["cost"]["morrow"]) == (0, approx(7.2))
    assert "no readings before --start" in done.said and "outside the data" not in done.said
    early = morrow("backtest", path, "--start", "2025-01-05", "--end", "2025-01-08")
    assert early.code == 2 and "2025-01-05" in early.said


@pytest.mark.parametrize("follow", ["operator", "plan"])
def test_live_control_keeps_a_batterys_taper_limit_and_standby(backtest, written, follow):
    cells = battery(10, charge_kw=4, taper={"above": 0.6, "to": 0}, standby_kw=0.1)
    cells["charge_limit_kw"] = {"default": 9, "periods": [{"start": "03:00", "end": "06:00", "value": 0}]}
    assets = {"house": load(1), "cells": cells, "grid": grid([0.1, 0.05] + [0.5] * 6)}
    done, _, _ = backtest(assets, "2025-01-06", "2025-01-07", "--follow", follow)
    table = written("realised.csv")
    # It fills as far as its taper allows before the cheapest hours, in which it may not charge.
    assert (done.code, table["cells.kwh"][:6].tolist()) == (0, approx([4, 7, 8.5, 8.5, 8.5, 8.5], abs=0.01))
    assert (table["grid.kw"] + table["cells.kw"]).tolist() == approx([1.1] * 24)
