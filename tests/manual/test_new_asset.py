"""The manual's heater, by MORROW_PLUGINS, and the example water pump, by its entry point, in each command."""

import json
import os
import shutil
import time
import tomllib
from contextlib import suppress

import pandas as pd
import pytest
import requests
import yaml
from pytest import approx

import pipelines
from tests.manual.pages import DOCS, PAGES, steps
from tests.pipelines.processes import MORROW, free_port, in_one_process, started, wait_until

HEATING = {
    "tap": {"type": "load", "bus": "heat", "power_kw": 4},
    "heater": {"type": "immersion_heater", "rated_kw": 5, "efficiency": 0.8},
    "grid": {"type": "grid", "buy_price": 0.1},
}
EXAMPLE = DOCS.parent / "examples/water-pump"
FIRST_DAY, LATER_DAY = 18 * 0.5 + 24 * 0.1, 24 * 0.1  # the cistern starts empty


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with both sites, and the environment in which both plug-ins are found."""
    folder = tmp_path_factory.mktemp("new_asset")
    [heater] = [code for _, code in steps(PAGES["architecture.md"]) if "class ImmersionHeater" in code]
    (folder / "heater.py").write_text(heater)
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    (info := folder / "morrow_water_pump-1.0.dist-info").mkdir()  # what pip leaves of the package
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1.0\n")
    entries = [f"{name} = {target}" for name, target in project["entry-points"]["morrow.assets"].items()]
    (info / "entry_points.txt").write_text("\n".join(["[morrow.assets]", *entries]))
    shutil.copy(EXAMPLE / "morrow_water_pump.py", folder)
    farm = yaml.safe_load((EXAMPLE / "site.yaml").read_text())
    farm["sizing"] = {"compare": ["gwo"], "runs": 1, "rounds": 2}
    for name, site in (("farm", farm), ("heating", farm | {"assets": HEATING})):
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(site))
    path = os.pathsep.join(map(str, (folder, DOCS.parent)))
    return folder, {"PYTHONPATH": path, "MORROW_PLUGINS": "heater", "MORROW_NO_TRACK": "1"}


@pytest.fixture(scope="module")
def ran(installed):
    """The folder in which the commands ran, and what each printed."""
    folder, environment = installed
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
    printed = in_one_process(folder, *calls, ["schema"], **environment)
    return folder, {key: json.loads(text) for key, (_, text) in zip([*lines, "schema"], printed, strict=True)}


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


def test_a_plan_that_another_process_stored_is_followed(ran, monkeypatch):
    monkeypatch.syspath_prepend(folder := ran[0])
    controller = pipelines.load_controller(pipelines.load_site(folder / "farm.yaml"), folder / "schedule")
    kw = [controller.step({})["pump.kw"] for _ in range(24)]
    assert [sum(kw[:18]), *kw[18:]] == approx([18] + [4] * 6)


def test_it_is_served_with_plans_from_a_worker_process(installed):
    """With no cistern the pump meets the use, of 1 kW, at whatever hour this runs."""
    (folder, environment), port = installed, free_port()
    flags = ("--port", port, "--state", "served", "--set", "assets.pump.cistern_m3=0")

    def advised_kw():
        assert process.poll() is None, process.stdout.read()
        with suppress(requests.ConnectionError):
            reply = requests.get(f"http://127.0.0.1:{port}/api/setpoints", timeout=60).json()
            time.sleep(0.2)
            return reply["advice"].get("pump", {}).get("power_kw")

    with started(*MORROW, "serve", "farm.yaml", *flags, cwd=folder, env=os.environ | environment) as process:
        assert wait_until(advised_kw) == approx(1)
