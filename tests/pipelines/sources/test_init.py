"""`init` with weather, prices and a Home Assistant's energy settings."""

import time

import pandas as pd
import pytest
from pytest import approx

from pipelines.history import load_data
from pipelines.site import load_site
from tests.pipelines.sources import replies
from tests.pipelines.sources.replies import HOUR

CONFIG = {"time_zone": "Europe/Oslo", "latitude": 63.43049, "longitude": 10.39506, "currency": "NOK"}
GRID = {"type": "grid", "stat_energy_from": "sensor.in", "stat_energy_to": "sensor.out"}
SOLAR = {"type": "solar", "stat_energy_from": "sensor.pv"}
BATTERY = {"type": "battery", "stat_energy_from": "sensor.gave", "stat_energy_to": "sensor.took"}
KWH_AN_HOUR = {"in": 2, "night": 6, "out": 0.5, "pv": 3, "gave": 0.25, "took": 1, "home": 7, "old": 9}


@pytest.fixture
def init(morrow, tmp_path):
    def run(*flags):
        run.finished = morrow("init", "new", *flags)
        assert run.finished.code == 0, run.finished.said
        return load_site(tmp_path / "new/site.yaml")

    return run


@pytest.fixture
def dashboard(home_assistant):
    """Three days of steady meters, of which `old` stopped a month ago. Returns the flags that name it."""

    def statistics(asked):
        (entity,), now = asked["statistic_ids"], int(time.time()) // HOUR
        kwh = KWH_AN_HOUR.get(entity.removeprefix("sensor."))
        last = now - 720 * (entity == "sensor.old")
        hours = range(last - 72, last) if kwh and asked["period"] == "hour" else []
        return {entity: [{"start": 3_600_000 * h, "end": 3_600_000 * (h + 1), "change": kwh} for h in hours]}

    def serve(*sources):
        home_assistant.rest = {"config": CONFIG, "history": [[]]}
        home_assistant.commands = {
            "energy/get_prefs": {"energy_sources": sources},
            "recorder/list_statistic_ids": [],
            "recorder/statistics_during_period": statistics,
        }
        return "--home-assistant", home_assistant.url

    return serve


def test_a_meter_file_gets_weather_and_prices_back_to_its_first_day(init, morrow, web, tmp_path):
    times = pd.date_range("2023-12-30", periods=96, freq="h", name="time")
    table = {"Consumption (kWh)": times.hour % 5 + 1.5, "Price (EUR/kWh)": times.hour / 100 + 0.3}
    pd.DataFrame(table, times).to_csv(tmp_path / "meter.csv")
    site = init(
        "--from", "meter.csv", "--timezone", "Europe/Oslo", "--weather", "63.4N, 10.4E", "--prices", "no3"
    )
    assert "private, internal use" in init.finished.said and "non-commercial" in init.finished.said
    assert (site.place, site.location.country, site.roles["price"].asset) == ((63.4, 10.4), "NO", "grid")
    price = site.series["price"]
    assert [str(source) for source in price.sources] == [
        "Energy-Charts NO3",
        "ENTSO-E NO3",
    ] and not price.file
    assert price.sources[0].history.days >= min((pd.Timestamp.now() - times[0]).days, 1830)
    prices, weather = (
        web(replies.energy_charts("2023-12-01", "2024-02-01")),
        web(replies.open_meteo(lambda *_: 4)),
    )
    local = [f"series.price.source.{place}.url={prices.url}" for place in (0, 1)]
    local += [f"series.temperature.source.url={weather.url}", "series.irradiance=null"]
    days = ("--start", "2024-01-01", "--end", "2024-01-02")
    assert morrow("fetch", site.path, *days, *(f"--set={text}" for text in local)).code == 0
    assert (weather.asked[0].query["latitude"], prices.asked[0].query["bzn"]) == ("63.4", "NO3")
    noon = load_data(load_site(site.path, local)).raw.loc["2024-01-01 12:00"]
    assert noon.to_dict() == approx({"load": 3.5, "temperature": 4, "price": 0.1})


def test_prices_alone_start_a_site_and_leave_one_that_exists_as_it_is(init, morrow):
    site = init("--prices", "GB-C", "--timezone", "Europe/London")
    assert str(site.series["price"].source) == "Octopus AGILE-24-10-01 C"
    assert (site.currency, site.step.seconds) == ("GBP", 1800)
    written, again = site.path.read_text(), morrow("init", "new", "--weather", "51.5,-0.1")
    assert again.code == 2 and "longitude: -0.1" in again.said and "variable: temperature_2m" in again.said
    assert site.path.read_text() == written


def test_the_energy_settings_give_a_site_whose_load_balances(init, morrow, dashboard):
    flags = dashboard(
        GRID | {"number_energy_price": 1.2, "number_energy_price_export": 0.4},
        {"type": "grid", "stat_energy_from": "sensor.night", "number_energy_price": 0.8},
        {"type": "grid", "stat_energy_from": "sensor.old"},
        SOLAR,
        BATTERY | {"capacity": 13.5},
        {"type": "gas", "stat_energy_from": "sensor.gas"},
    )
    site = init(*flags)
    assert "sensor.old, which has had no reading" in init.finished.said
    assert (site.timezone, site.currency, site.place) == ("Europe/Oslo", "NOK", (63.43, 10.4))
    grid, battery = site.assets["grid"], site.assets["battery"]
    assert (grid.buy_price, grid.sell_price) == approx(((2 * 1.2 + 6 * 0.8) / 8, 0.4))
    assert (battery.capacity_kwh, battery.charge_kw) == (13.5, 1)
    assert morrow("fetch", site.path).code == 0
    means = load_data(site).raw.mean()
    assert [means["load"], means[site.nightly.meters["grid"]]] == approx([2 + 6 - 0.5 + 3 + 0.25 - 1, 7.5])


def test_older_settings_and_a_zones_prices_in_the_sites_currency(init, morrow, dashboard, tmp_path):
    bought = {"stat_energy_from": "sensor.in", "entity_energy_price": "sensor.price"}
    sold = {"stat_energy_to": "sensor.out", "number_energy_price": 0.4}
    flags = dashboard(
        {"type": "grid", "flow_from": [bought], "flow_to": [sold]}, BATTERY | {"stat_soc": "sensor.soc"}
    )
    refused = morrow("init", "new", *flags, "--prices", "NO3")
    assert (
        refused.code == 2 and "--exchange-rate" in refused.said and not (tmp_path / "new/site.yaml").exists()
    )
    site = init(*flags, "--prices", "NO3", "--exchange-rate", "11.7NOK", "--weather", "home")
    assert site.series["load"].formula == "bought + discharged - charged"
    assert (site.assets["panels"].power_kw, site.assets["grid"].sell_price) == ("sold", 0.4)
    assert [source.scale for source in site.series["price"].sources] == [11.7, 11.7]
    assert site.series[site.nightly.levels["battery"]].source.entity == "sensor.soc"


def test_a_meter_of_the_whole_home_is_the_load(init, dashboard):
    site = init(*dashboard({"type": "home", "stat_energy_to": "sensor.home"}))
    assert (site.series["load"].source.entity, site.nightly.meters) == ("sensor.home", {})


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--weather", "Berlin"), "latitude and longitude"),
        (("--weather", "95,10"), "latitude and longitude"),
        (("--weather", "home"), "needs a Home Assistant"),
        (("--prices", "NO"), "NO1, NO2"),
        (("--prices", "NO3", "--exchange-rate", "0NOK"), "such as 11.7NOK"),
        (("--prices", "NO3", "--from", "a.csv", "--use", "price=Spot"), "give one of them"),
        (("--prices", "NO3", "--example", "island"), "any but an example"),
        (("--home-assistant", "http://me:hunter2@127.0.0.1:1"), "no user, password"),
        (
            ("--home-assistant", "http://127.0.0.1:1", "--token-env", "hunter2.x"),
            "--token-env: give the name",
        ),
    ],
)
def test_a_wrong_flag_is_named_and_nothing_is_written(morrow, tmp_path, flags, words):
    refused = morrow("init", "new", *flags)
    assert refused.code == 2 and words in refused.said and "hunter2" not in refused.said
    assert not (tmp_path / "new/site.yaml").exists()


def test_a_home_assistant_that_cannot_give_a_site_says_why(morrow, dashboard, home_assistant, monkeypatch):
    flags = dashboard(SOLAR)
    assert "No meter gives the load" in morrow("init", "new", *flags).said
    home_assistant.commands["energy/get_prefs"] = []
    assert "does not answer as Home Assistant does" in morrow("init", "new", *flags).said
    del home_assistant.commands["energy/get_prefs"]
    assert "has no energy settings" in morrow("init", "new", *flags).said
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "an-expired-token")
    assert "Check the token" in morrow("init", "new", *flags).said
