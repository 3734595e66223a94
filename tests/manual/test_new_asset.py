"""A new kind of asset is one new file: this puts the manual's example in a copy of the package."""

import json
import os
import shutil

import pytest

from tests.manual.pages import DOCS, PAGES, steps
from tests.pipelines.processes import in_one_process


def test_the_manuals_asset_is_planned_lived_and_in_the_schema(tmp_path, write_site):
    package = shutil.copytree(DOCS.parent / "scheduling", tmp_path / "scheduling")
    (package / "assets/immersion_heater.py").write_text(dict(steps(PAGES["architecture.md"]))["python"])
    assets = {
        "tap": {"type": "load", "bus": "heat", "power_kw": 4},
        "heater": {"type": "immersion_heater", "rated_kw": 5, "efficiency": 0.8},
        "grid": {"type": "grid", "buy_price": 0.1},
    }
    day = [write_site(assets=assets), "--start", "2025-01-06", "--json"]
    lines = (["schedule", *day], ["backtest", *day, "--end", "2025-01-07"], ["schema"])
    found = in_one_process(tmp_path, *lines, PYTHONPATH=os.fspath(tmp_path))
    plan, lived, schema = (json.loads(printed) for _, printed in found)
    assert [plan["cost"], lived["cost"]["morrow"]] == pytest.approx([24 * 4 / 0.8 * 0.1] * 2)
    assert "efficiency" in schema["$defs"]["ImmersionHeater"]["properties"]
