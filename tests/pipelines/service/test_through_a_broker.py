"""Short forms of the week and the thirty days in benchmarks/serve.py."""

import pytest
from pytest import approx

from pipelines.common.files import csv_text
from pipelines.examples.synthetic import house_history
from pipelines.site import load_site
from scheduling.simulation.plant import SimulatedPlant
from tests.pipelines.service.house import BATTERY
from tests.pipelines.service.modbus_site import play_over_modbus
from tests.pipelines.service.rig import endure, play_solarhome


@pytest.fixture
def home(write_site, tmp_path):
    """A synthetic home with the solar home's tariff."""
    history = house_history()[["load", "solar"]]["2025-02-24":"2025-03-10"].resample("h").mean()
    (tmp_path / "home.csv").write_text(csv_text(history))
    price = {"default": 0.2, "periods": [{"start": "00:00", "end": "06:00", "value": 0.1}]}
    return write_site(
        timezone="Europe/Berlin",
        series={name: {"file": "home.csv", "column": name, "unit": "kW"} for name in history},
        assets={
            "home": {"type": "load", "power_kw": "load"},
            "roof": {"type": "pv", "power_kw": "solar", "rated_kw": 6},
            "battery": BATTERY,
            "grid": {"type": "grid", "buy_price": price},
        },
        forecast={"preset": "naive"},
        plan={"horizon": "1d"},
    ).rename(tmp_path / "home.yaml")


def test_readings_through_mqtt_give_the_backtests_set_points(home, mosquitto, tmp_path, monkeypatch):
    backtested, served, command = {}, {}, SimulatedPlant.command

    def noting(plant, points):
        if "battery" in points:
            backtested.setdefault(plant.time, points["battery"])
        command(plant, points)

    monkeypatch.setattr(SimulatedPlant, "command", noting)
    bills = play_solarhome(
        home, tmp_path, mosquitto, "2025-03-10", 1, tick_seconds=720, on_step=served.__setitem__
    )
    assert len(served) == 24 and {point.mode for point in served.values()} >= {"charge", "follow_load"}
    for time, point in served.items():
        assert (point.mode, point.power_kw) == (
            backtested[time].mode,
            approx(backtested[time].power_kw, abs=0.02),
        )
    assert bills["meter"] == approx(bills["backtest"], rel=0.001)


def test_a_day_over_modbus_gives_the_backtests_bill_within_the_write_budget(home, tmp_path):
    day = play_over_modbus(load_site(home), tmp_path, "2025-03-10", 1, tick_seconds=720)
    assert day["meter"] == approx(day["backtest"], rel=0.01) and day["statuses"] == {"controlling": 120}
    assert 0 < day["budgeted"] <= 200 and day["one_register"] <= 200


def test_a_clock_change_with_everything_failing_in_turn(mosquitto, tmp_path):
    found = endure(tmp_path, mosquitto, "2025-03-30", hours=28, outage_hours=2, kills=[26], tick_seconds=1800)
    assert found.faults == []
    assert found.seen_down >= {"load", "solar", "charge", "meter", "warmth"}
    assert min(found.counts[key] for key in ("late", "repeated", "absurd", "own mode", "set-point")) > 0
