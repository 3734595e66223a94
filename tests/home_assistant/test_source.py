"""The source and `init`, against a real Home Assistant that holds synthetic readings."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pipelines.history import load_data
from pipelines.site import load_site
from tests.servers import wait_for

LONG_DAY = pd.date_range("2025-10-25T22:00Z", periods=25, freq="h")  # Oslo's clocks go back


@pytest.fixture
def fetched(real, write_site, morrow):
    """Fetches one entity as the series x, and gives its values, or how `fetch` failed."""

    def run(entity, *flags, **keys):
        source = {"type": "home_assistant", "entity": entity, "url": real.url}
        site = write_site(timezone="Europe/Oslo", series={"x": {"source": source}}, **keys)
        finished = morrow("fetch", site, *flags)
        return finished if finished.code else load_data(load_site(site)).raw["x"]

    return run


@pytest.mark.parametrize("entity", ["sensor.meter", "utility:meter"])
def test_a_meter_in_wh_over_a_clock_change_and_a_gap(real, fetched, entity):
    kwh = pd.Series(np.arange(1.0, 26), LONG_DAY)
    real.import_statistics(entity, "Wh", "energy", sum=1000 * kwh.cumsum().drop(LONG_DAY[[9, 10]]))
    values = fetched(entity, "--start", "2025-10-26", "--end", "2025-10-27")
    kwh.iloc[9:12] = (10 + 11 + 12) / 3
    assert list(values.index) == list(LONG_DAY) and list(values) == approx(list(kwh))


@pytest.mark.parametrize(
    ("name", "unit", "unit_class", "columns", "expected"),
    [
        ("power", "W", "power", {"mean": 2500}, 2.5),
        ("outdoors", "°F", "temperature", {"mean": 50}, 10),
        ("spot", "NOK/kWh", None, {"state": 0.8, "sum": 0}, 0.8),
    ],
)
def test_other_statistics_come_in_standard_units(real, fetched, name, unit, unit_class, columns, expected):
    history = {key: pd.Series(value, LONG_DAY) for key, value in columns.items()}
    real.import_statistics(f"sensor.{name}", unit, unit_class, **history)
    assert list(fetched(f"sensor.{name}", "--start", "2025-10-26", "--end", "2025-10-27")) == approx(
        [expected] * 25
    )


def test_a_sensor_with_no_statistics_gives_its_states_and_pushes_its_changes(real, write_site, morrow):
    with real.client.websocket() as session:
        session.subscribe(["sensor.charge"])
        for text in ("40", "unavailable", "55"):
            real.client.set_state("sensor.charge", text, {"unit_of_measurement": "%"})
            assert session.next_change(20)[1].text == text
    now = pd.Timestamp.now("UTC").timestamp()
    wait_for(lambda: len(real.client.history("sensor.charge", now - 600, now + 600)) == 3)
    site = write_site(
        series={"x": {"source": {"type": "home_assistant", "entity": "sensor.charge", "url": real.url}}},
        assets={"battery": {"type": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}},
        nightly={"levels": {"battery": "x"}},
    )
    assert morrow("fetch", site).code == 0
    assert load_data(load_site(site)).last_reading("x", pd.Timestamp.now("UTC"))[1] == 55


def test_a_wrong_entity_or_token_is_named(fetched, monkeypatch):
    refused = fetched("sensor.misspelt")
    assert refused.code == 2 and "has no entity sensor.misspelt" in refused.said
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "an-expired-token")
    refused = fetched("sensor.misspelt")
    assert refused.code == 2 and "refused the token in HOME_ASSISTANT_TOKEN" in refused.said


def test_from_the_energy_settings_to_a_plan_with_the_token_kept_out(real, morrow, tmp_path, monkeypatch):
    monkeypatch.delenv("MORROW_NO_TRACK")
    refused = morrow("init", "home", "--home-assistant", real.url)
    assert refused.code == 2 and "has no energy settings" in refused.said

    hours = pd.date_range(end=pd.Timestamp.now("UTC").floor("h"), periods=21 * 24 + 1, freq="h")[:-1]
    load = pd.Series(1 + 1.5 * (hours.hour >= 16) + np.random.default_rng(0).random(len(hours)) / 2, hours)
    flows = {
        "pv": np.maximum(0, 4 - abs(hours.hour - 11)),
        "took": hours.hour == 11,
        "gave": hours.hour == 18,
    }
    flows = {name: pd.Series(values, hours, float) for name, values in flows.items()}
    net = load - flows["pv"] + flows["took"] - flows["gave"]
    for name, kwh in (flows | {"bought": net.clip(lower=0), "sold": (-net).clip(lower=0)}).items():
        real.import_statistics(f"sensor.{name}", "kWh", "energy", sum=kwh.cumsum())
        real.client.set_state(f"sensor.{name}", str(kwh.sum()), {"unit_of_measurement": "kWh"})
    real.client.set_state("sensor.soc", "80", {"unit_of_measurement": "%"})
    grid = {"type": "grid", "stat_energy_from": "sensor.bought", "stat_energy_to": "sensor.sold"}
    battery = {"type": "battery", "stat_energy_from": "sensor.gave", "stat_energy_to": "sensor.took"}
    sources = [
        grid | {"number_energy_price": 1.2, "number_energy_price_export": 0.4},
        {"type": "solar", "stat_energy_from": "sensor.pv"},
        battery | {"stat_soc": "sensor.soc", "capacity": 10},
    ]
    real.command("energy/save_prefs", energy_sources=sources)

    started = morrow("init", "home", "--home-assistant", real.url)
    assert started.code == 0, started.said
    site = load_site(tmp_path / "home/site.yaml")
    assert (site.timezone, site.currency, site.location.country) == ("Europe/Oslo", "NOK", "NO")
    assert (site.assets["grid"].buy_price, site.assets["battery"].capacity_kwh) == (1.2, 10)
    night = morrow("nightly", site.path, "--set", "forecast.preset=naive", "--log", "log.txt", "--debug")
    assert night.code == 0, night.said
    assert json.loads((tmp_path / "out/status.json").read_text())["tracking"] == "recorded"
    data = load_data(site)
    assert list(data.raw["load"][hours]) == approx(list(load))
    assert data.last_reading("battery_soc", pd.Timestamp.now("UTC"))[1] == 80

    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {"mlflow.db", "report.html", "log.txt"} <= {path.name for path in written}
    assert [path for path in written if real.token.encode() in path.read_bytes()] == []
    assert real.token not in started.said + night.said
