"""A new kind of asset is one new file: this puts the manual's two examples in a copy of the package."""

import json
import os
import shutil

import pandas as pd
import pytest
import yaml
from pytest import approx

from tests.manual.pages import DOCS, PAGES, steps
from tests.pipelines.processes import in_one_process

HEATING = {
    "tap": {"type": "load", "bus": "heat", "power_kw": 4},
    "heater": {"type": "immersion_heater", "rated_kw": 5, "efficiency": 0.8},
    "grid": {"type": "grid", "buy_price": 0.1},
}
# The water takes 24 kWh a day. Two pumps can lift it all in the six cheap hours before midnight.
PUMP = {"type": "water_pump", "rated_kw": 2, "units": 2, "kwh_per_m3": 0.5, "cistern_m3": 36}
FARM = {
    "pump": PUMP | {"use_m3_per_hour": 2, "invest": {"max_units": 5, "price": 1000, "life_years": 10}},
    "grid": {"type": "grid", "buy_price": [0.5] * 18 + [0.1] * 6},
}
FIRST_DAY, LATER_DAY = 18 * 0.5 + 24 * 0.1, 24 * 0.1  # the cistern starts empty


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """The folder in which the commands ran, and what each printed."""
    folder = tmp_path_factory.mktemp("new_asset")
    package = shutil.copytree(DOCS.parent / "scheduling", folder / "scheduling")
    examples = [code for kind, code in steps(PAGES["architecture.md"]) if kind == "python"]
    for name, code in zip(("immersion_heater", "water_pump"), examples, strict=True):
        (package / f"assets/{name}.py").write_text(code)
    for name, assets in (("heating", HEATING), ("farm", FARM)):
        site = {"name": name, "timezone": "UTC", "step": "1h", "assets": assets}
        site["sizing"] = {"compare": ["gwo"], "runs": 1, "rounds": 2}
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(site))
    lines = {
        "heated": "schedule heating.yaml --start 2025-01-06",
        "heated_backtest": "backtest heating.yaml --start 2025-01-06 --end 2025-01-07",
        "schedule": "schedule farm.yaml --start 2025-01-06",
        "backtest": "backtest farm.yaml --start 2025-01-06 --end 2025-01-08",
        "night": "nightly farm.yaml --now 2025-01-05T22:00",
        "next_night": "nightly farm.yaml --now 2025-01-06T22:00",
        "size": "size farm.yaml",
    }
    calls = [[*line.split(), "--json", "--out", key.removeprefix("next_")] for key, line in lines.items()]
    found = in_one_process(folder, *calls, ["schema"], PYTHONPATH=os.fspath(folder), MORROW_NO_TRACK="1")
    return folder, {key: json.loads(text) for key, (_, text) in zip([*lines, "schema"], found, strict=True)}


def test_both_kinds_are_in_the_schema(ran):
    kinds = ran[1]["schema"]["$defs"]
    assert "efficiency" in kinds["ImmersionHeater"]["properties"]
    assert "cistern_m3" in kinds["WaterPump"]["properties"]


def test_a_link_is_planned_and_run(ran):
    costs = [ran[1]["heated"]["cost"], ran[1]["heated_backtest"]["cost"]["morrow"]]
    assert costs == approx([24 * 4 / 0.8 * 0.1] * 2)


def test_an_asset_with_its_own_equations_is_planned_checked_and_reported(ran):
    folder, printed = ran
    assert (printed["schedule"]["status"], printed["schedule"]["cost"]) == ("optimal", approx(FIRST_DAY))
    assert pd.read_csv(folder / "schedule/schedule.csv")["pump.m3"].iloc[-1] == approx(36)
    report = (folder / "schedule/report.html").read_text("utf-8")
    assert '"name":"pump"' in report and "42.00 kWh" in report


def test_it_runs_under_the_controller_and_the_rules_and_carries_its_state_over_midnight(ran):
    costs = ran[1]["backtest"]["cost"]
    assert [costs["morrow"], costs["rule"]] == approx([FIRST_DAY + LATER_DAY, 2 * (18 * 0.5 + 6 * 0.1)])


def test_one_night_hands_its_state_to_the_next(ran):
    folder, printed = ran
    assert [printed["night"]["cost"], printed["next_night"]["cost"]] == approx([FIRST_DAY, LATER_DAY])
    start = json.loads((folder / "night/days/2025-01-07/start.json").read_text())
    assert start["asset_states"] == {"pump": {"m3": approx(36)}}


def test_it_is_sized(ran):
    # The second pump costs 100 a year, and moves 12 kWh a day from 0.5 to 0.1.
    sized = ran[1]["size"]
    assert (sized["units"], sized["annual_cost"]) == ({"pump": 2}, approx(200 + 365 * LATER_DAY))
