"""`morrow schedule` and `morrow pareto`, as a user runs them."""

import json
import os
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.scheduling.plants import battery, generator, grid, load

DAY = ("--start", "2025-01-06")
SIMPLE = {"house": load(2), "grid": grid(0.5)}
FUELS = {
    "works": load(10),
    "coal": generator(10, 0.1, emission_kg_per_kwh=1),
    "wood": generator(10, 0.5),
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_day_is_written_with_local_times_and_its_figures(morrow, write_site, written):
    site = write_site(timezone="Europe/Oslo", currency="NOK", assets=SIMPLE)
    done = morrow("schedule", site, "--start", "2025-10-26", "--json")
    summary, schedule = written("summary.json"), written("schedule.csv")
    assert (done.code, json.loads(done.stdout)) == (
        0,
        {k: v for k, v in summary.items() if k not in ("site", "currency")},
    )
    assert (summary["status"], summary["verified"], summary["steps"], summary["cost"]) == (
        "optimal",
        True,
        25,
        25,
    )
    assert list(schedule) == ["time", "house.kw", "grid.kw"]
    assert schedule["time"][2:4].tolist() == ["2025-10-26T02:00:00+02:00", "2025-10-26T02:00:00+01:00"]


def test_a_day_looks_ahead_and_hours_do_not(morrow, write_site, written):
    dear_tomorrow = {"default": 0.1, "periods": [{"dates": ["2025-01-07"], "value": 1}]}
    site = write_site(assets={"house": load(2), "grid": grid(dear_tomorrow), "cells": battery(10)})
    for flags, kwh in (((), 10), (("--hours", 24), 0)):
        morrow("schedule", site, *DAY, *flags)
        assert written("schedule.csv")["cells.kwh"].iloc[-1] == approx(kwh)


def test_a_start_within_the_day_plans_to_midnight(morrow, write_site, written):
    morrow("schedule", write_site(assets=SIMPLE), "--start", "2025-01-06T18:00")
    assert written("summary.json")["cost"] == approx(6)


@pytest.mark.parametrize("method", ["deterministic", "stochastic", "robust"])
def test_known_inputs_need_no_model_by_any_method(method, morrow, write_site, written):
    assert morrow("schedule", write_site(assets=SIMPLE, plan={"method": method}), *DAY).code == 0
    assert written("summary.json")["cost"] == approx(26.4 if method == "robust" else 24)


def test_a_shortfall_is_exit_3_beside_the_best_plan(morrow, write_site, written):
    done = morrow(
        "schedule",
        write_site(assets={"house": load([2, 7]), "grid": grid(1, import_kw=5)}),
        *DAY,
        "--hours",
        2,
    )
    assert (done.code, "house at 2025-01-06 01:00: 2 kWh" in done.said) == (3, True)
    assert written("schedule.csv")["house.kw"].tolist() == approx([2, 5])
    assert '"y":[0.0,2.0],"name":"unserved"' in written("report.html")


def test_the_report_gives_orders_and_only_the_figures_that_the_plant_can_have(morrow, write_site, written):
    assets = {"<b>works": load([0] + [9] * 2 + [0] * 20 + [9]), "diesel": generator(10, 0.1, min_kw=5)}
    morrow("schedule", write_site(assets=assets), *DAY)
    page = written("report.html").partition("<script>")[0]
    assert "<td>diesel</td><td>run</td><td>01:00–03:00, 23:00–24:00</td><td>27.00 kWh</td>" in page
    assert "Hydrogen made" not in page
    assert "<b>" not in page


def test_the_plot_of_a_store_begins_at_its_first_level(morrow, write_site, written):
    assets = {"house": load(2), "cells": battery(10, initial_kwh=8, final_kwh=0)}
    morrow("schedule", write_site(assets=assets), *DAY, "--hours", 2)
    assert '"y":[80.0,60.0,40.0],"name":"cells (10 kWh)"' in written("report.html")


def test_pareto_writes_the_front_and_the_plan_of_its_compromise(morrow, write_site, written, tmp_path):
    site = write_site(assets=FUELS)
    assert morrow("pareto", site, *DAY, "--hours", 1, "--points", 3).code == 0
    assert written("pareto.csv").to_dict("list") == {
        "cost": approx([1, 3, 5]),
        "emissions_kg": approx([10, 5, 0], abs=1e-6),
        "chosen": [False, True, False],
    }
    assert (written("summary.json")["cost"], written("schedule.csv")["wood.kw"][0]) == (approx(3), approx(5))
    assert "Cost against emissions" in written("report.html")
    morrow("schedule", site, *DAY)
    assert not (tmp_path / "out/pareto.csv").exists()


def write_meter(folder, change_from=None):
    """Five weeks from 2025-01-01. The load changes from `change_from`, and so do unpublished prices."""
    times = pd.date_range("2025-01-01", periods=35 * 24, freq="h", tz="UTC", name="time")
    random, evening = np.random.default_rng(0), np.asarray(times.hour >= 17)
    table = pd.DataFrame(
        {"load": 5 + 4 * evening + random.random(len(times)), "price": 0.2 + random.random(len(times))}, times
    )
    if change_from:
        table.loc[change_from:, "load"] *= 1.7
        table.loc["2025-01-30":, "price"] *= 3
    table.round(3).to_csv(folder / "meter.csv")


METERED = {
    "series": {
        "load": {"file": "meter.csv", "column": "load", "unit": "kW"},
        "price": {"file": "meter.csv", "column": "price", "known_ahead": "1d"},
    },
    "assets": {
        "house": load("load"),
        "cells": battery(100, charge_kw=5),
        "grid": grid("price", peak_price=2),
    },
    "forecast": {"preset": "naive"},
}


@pytest.mark.parametrize(
    ("plan", "issued"),
    [({}, "2025-01-29 00:00"), ({"method": "stochastic", "scenarios": 3, "lead": "6h"}, "2025-01-28 18:00")],
)
def test_data_after_the_issue_time_changes_no_plan(plan, issued, morrow, write_site, written, tmp_path):
    site = write_site(**METERED, plan=plan)

    def planned(change_from):
        write_meter(tmp_path, change_from)
        assert morrow("train", site, "--until", "2025-01-25").code == 0
        assert morrow("schedule", site, "--start", "2025-01-29").code == 0
        return pd.concat([written("schedule.csv"), written("setpoints.csv")], axis=1)

    before = planned(None)
    assert planned(issued).equals(before)
    assert not planned("2025-01-27").equals(before)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--start", "2025-01-29"], ["no trained model", "morrow train"]),
        (["--start", "2025-01-29", "--set", "series.load.file=gone.csv"], ["gone.csv"]),
        (["--start", "2025-01-29", "--set", "assets.grid.imprt_kw=5"], ["imprt_kw", "import_kw"]),
        (["--start", "2025-01-29", "--set", "assets.house.bus=dc"], ["site.yaml", "house", "nothing feeds"]),
        (["--start", "2026-06-01", "--set", "series.load.known_ahead=1d"], ["2026-06-01", "2025-02-0"]),
        (["--start", "2024-06-01", "--set", "series.load.known_ahead=1d"], ["2024-06-01", "2025-01-01"]),
        (["--start", "29.01.2025"], ["--start", "2025-01-06"]),
        (["--start", "2025-01-29T00:20"], ["inside a step", "2025-01-29T00:00"]),
        (["--start", "2025-01-29", "--hours", "1.5"], ["--hours 1.5", "whole steps"]),
        (["--start", "2025-01-29", "--hours", "0"], ["--hours 0", "more than 0"]),
        (["--start", "2025-01-29", "--scenarios", "gone.csv"], ["gone.csv", "Check the path"]),
    ],
)
def test_bad_input_is_exit_2_with_its_remedy_and_loses_nothing(flags, words, morrow, write_site, tmp_path):
    morrow("schedule", write_site(assets=SIMPLE), *DAY)
    earlier = contents(tmp_path / "out")
    write_meter(tmp_path)
    done = morrow("schedule", write_site(**METERED), *flags)
    assert (done.code, [word for word in words if word not in done.said]) == (2, []), done.said
    assert contents(tmp_path / "out") == earlier


@pytest.mark.parametrize("files_written", [0, 3])
def test_a_full_disk_leaves_the_earlier_output_whole(
    files_written, morrow, write_site, tmp_path, monkeypatch
):
    site = write_site(assets=SIMPLE)
    morrow("schedule", site, *DAY)
    earlier, room = contents(tmp_path / "out"), iter(range(files_written))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    done = morrow("schedule", site, "--start", "2025-01-07")
    assert (done.code, "No space left" in done.said, contents(tmp_path / "out")) == (1, True, earlier)


def test_running_out_of_time_with_no_plan_writes_nothing(morrow, write_site, tmp_path):
    site = write_site(assets=FUELS | {"coal": generator(10, 0.1, min_kw=3, min_up="3h"), "cells": battery(9)})
    done = morrow("schedule", site, *DAY, "--set", "plan.time_limit=0.000001s")
    assert (done.code, "plan.time_limit" in done.said, (tmp_path / "out").exists()) == (1, True, False)


def test_the_report_begins_with_the_day_in_words(morrow, write_site, written):
    assets = {"house": load([0, 4]), "cells": battery(10), "grid": grid([0.1, 1])}
    done = morrow("schedule", write_site(assets=assets, currency="EUR"), *DAY, "--hours", 2)
    words = (
        "The plan meets every need and is expected to cost 0.40 EUR. Nothing is wrong. Its electricity comes "
        "from grid (4.0 kWh). In storage, cells takes 4.0 kWh and gives 4.0."
    )
    assert f'<p class="lead">{words}</p>' in written("report.html") and words in done.said
    morrow(
        "schedule", write_site(assets={"house": load([1, 7]), "diesel": generator(5, 1)}), *DAY, "--hours", 2
    )
    lead = '<p class="lead bad">The plan falls short: house by 2.00 kWh, first on Monday at 01:00.'
    assert lead in written("report.html")


def test_orders_cover_batteries_and_hydrogen_and_move_load_one_way(morrow, write_site, written):
    assets = {
        "house": load([0, 4, 4], shift={"max_kw": 4, "window": "1h"}),
        "roof": {"type": "pv", "power_kw": [9, 0, 0]},
        "cells": battery(1),
        "stack": {"type": "electrolyser", "rated_kw": 4, "efficiency": 0.5},
        "tank": {"type": "hydrogen_tank", "capacity_kwh": 9, "initial_kwh": 0},
        "cell": {"type": "fuel_cell", "rated_kw": 4, "efficiency": 0.5},
        "grid": grid([1, 5, 9]),
    }
    morrow("schedule", write_site(assets=assets), *DAY, "--hours", 3)
    orders = re.findall(r"<td>(\w+)</td><td>([\w ]+)</td><td>([\d:–]+)</td>", written("report.html"))
    assert [order[:2] for order in orders[2:]] == [
        ("cells", "charge"),
        ("cells", "discharge"),
        ("stack", "run"),
        ("cell", "run"),
    ]
    moves = written("schedule.csv")
    assert min(moves["house.shifted_in_kw"][1], moves["house.shifted_out_kw"][1]) > 1
    assert [order[1:] for order in orders[:2]] == [
        ("move load from", "01:00–03:00"),
        ("move load to", "00:00–01:00"),
    ]


def test_cost_by_asset_gives_what_a_heat_pump_draws(morrow, write_site, written):
    pump = {"type": "heat_pump", "rated_kw": 9, "cop": 3}
    assets = {"floor": load(6, bus="heat"), "pump": pump, "grid": grid(1)}
    morrow("schedule", write_site(assets=assets), *DAY, "--hours", 1)
    text = " ".join(re.sub("<[^>]*>", " ", written("report.html").partition("<script>")[0]).split())
    assert "pump 0.00 electricity 0.00 2.00 heat 6.00 0.00" in text
