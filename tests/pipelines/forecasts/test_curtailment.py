"""Curtailed output does not become the forecast."""

import json

import numpy as np
import pandas as pd
import pytest

from pipelines.forecasts.curtailment import available
from pipelines.history import load_data
from pipelines.site import load_site
from tests.forecasting.synthetic import ZONE, at, steps
from tests.pipelines.forecasts.test_outlooks import look, train

TIMES = steps("2024-02-05", "2024-03-12")
RANDOM = np.random.default_rng(0)
SUN = pd.Series(6 * np.cos((TIMES.hour - 12) * np.pi / 12).to_numpy().clip(0), TIMES).round(3)
SUN *= RANDOM.uniform(0.95, 1.05, len(TIMES))
LOAD = pd.Series(RANDOM.uniform(1.4, 1.8, len(TIMES)), TIMES)


@pytest.fixture
def home(tmp_path, write_site):
    def write(pv, **grid):
        pd.DataFrame({"load": LOAD, "pv": pv}).to_csv(tmp_path / "meter.csv")
        series = {name: {"file": "meter.csv", "column": name, "unit": "kW"} for name in ("load", "pv")}
        assets = {
            "home": {"type": "load", "power_kw": "load"},
            "roof": {"type": "pv", "power_kw": "pv", "rated_kw": 7},
            "grid": {"type": "grid", "buy_price": 0.3} | grid,
        }
        return write_site(timezone=ZONE, series=series, assets=assets, forecast={"preset": "naive"})

    return write


@pytest.mark.parametrize("export_kw", [0, 2])
def test_a_week_at_the_export_limit_leaves_noon_as_it_was(home, export_kw):
    path = home(SUN.where(at("2024-03-05") > TIMES, SUN.clip(upper=LOAD + export_kw)), export_kw=export_kw)
    seen = look(path, train(path))
    assert seen.expected["pv"].iloc[12] == pytest.approx(6, abs=0.3)
    assert any("pv was curtailed" in text for text in seen.warnings)


def test_a_dull_week_is_taken_as_it_is(home):
    site = load_site(home(SUN.where(at("2024-03-05") > TIMES, SUN * 0.2)))
    readings = load_data(site).frame
    assert available(site, readings, {})[0].equals(readings)


def test_output_at_a_published_plans_limit_is_restored(home, morrow, tmp_path):
    """Export costs money, so the plans hold the roof to the forecast load, which the real load is not."""
    pv = SUN.copy()
    for day in ("2024-03-08", "2024-03-09", "2024-03-10"):
        path = home(pv, export_kw=10, sell_price=-0.1)
        done = morrow("nightly", path, "--now", f"{day}T23:00", "--out", tmp_path / "out", "--json")
        planned = pd.read_csv(next((tmp_path / "out").rglob("schedule.csv")), index_col="time")["roof.kw"]
        pv[pd.to_datetime(planned.index, utc=True)] = planned.to_numpy()
    assert "pv was curtailed" in json.dumps(json.loads(done.stdout))
