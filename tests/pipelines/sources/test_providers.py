"""Each service's own traps, on replies that are written here."""

import math

import pytest
from pytest import approx

from pipelines.history import load_data
from pipelines.sources.clients.mqtt import MqttClient
from pipelines.sources.errors import SourceError
from pipelines.sources.providers.entsoe import EIC_CODES
from pipelines.sources.providers.mqtt import parse_reading
from tests.pipelines.sources import replies
from tests.pipelines.sources.replies import HOUR, seconds

OCTOPUS = {"type": "octopus", "product": "AGILE-24-10-01", "region": "c"}
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
NOW, DAY = "2025-03-10T12:00", ("2025-03-01", "2025-03-02")


def test_energy_charts_takes_each_step_from_the_stamps(web, site_with):
    minutes, prices = [0, 60, 120, 135, 150, 165, 600, 615], [10, -20, 1, 2, 3, None, 7, 9]
    reply = {
        "unix_seconds": [seconds(DAY[0]) + 60 * m for m in minutes],
        "price": prices,
        "unit": "EUR / MWh",
    }
    site = site_with(
        {"type": "energy_charts", "zone": "NL", "url": web(lambda asked: reply).url}, step="15min"
    )
    fetched = site.fetch(NOW, *DAY)
    assert list(1000 * site.values()) == approx([10] * 4 + [-20] * 4 + [1, 2, 3, 7, 9])
    assert (fetched.sources[0].status, fetched.exit_status) == ("short", 0)


def test_entsoe_fills_omitted_points_and_keeps_the_first_auction_at_its_finest(web, site_with):
    document = replies.entsoe(
        ("2025-03-01T00:00", 3, "PT15M", {1: 999}, f"<{SEQUENCE}>2</{SEQUENCE}>"),
        ("2025-03-01T00:00", 1, "PT15M", {1: 10, 2: 50}, f"<{SEQUENCE}>1</{SEQUENCE}>"),
        ("2025-03-01T00:00", 3, "PT60M", {1: 777, 2: 20}, "<curveType>A03</curveType>"),
        ("2025-03-01T03:00", 2, "PT60M", {1: 5}, "<curveType>A01</curveType>"),
    )
    server = web(lambda asked: document)
    site = site_with({"type": "entsoe", "zone": "no_3", "url": server.url})
    site.fetch(NOW, *DAY)
    assert list(1000 * site.values()) == approx([40, 20, 20, 5])
    asked = server.asked[0].query
    assert (asked["in_Domain"], asked["periodStart"], asked["periodEnd"]) == (
        "10YNO-3--------J",
        "202503010000",
        "202503020000",
    )


def test_each_zones_code_ends_in_its_check_character():
    alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    for zone, code in EIC_CODES.items():
        weighted = sum((16 - place) * alphabet.index(letter) for place, letter in enumerate(code[:15]))
        assert code[15:] == alphabet[36 - (weighted - 1) % 37], zone


@pytest.mark.parametrize(("scale", "warnings"), [(1, 1), (11.5, 0)])
def test_prices_in_another_currency_are_warned_of_until_they_have_a_rate(web, site_with, scale, warnings):
    url = web(replies.energy_charts(*DAY)).url
    site = site_with({"type": "energy_charts", "zone": "NO2", "url": url, "scale": scale}, currency="NOK")
    assert site.fetch(NOW, *DAY).sources[0].terms == "CC BY 4.0"
    assert sum("in EUR and the site in NOK" in text for text in load_data(site.site).warnings) == warnings


def test_entsoe_is_paged_by_a_hundred_series(web, site_with):
    first = [("2025-03-01T00:00", 1, "PT60M", {1: 10}, "")] * 100
    second = [("2025-03-01T01:00", 1, "PT60M", {1: 20}, "")]
    server = web(lambda asked: replies.entsoe(*(second if asked.query.get("offset") == "100" else first)))
    site = site_with({"type": "entsoe", "zone": "NL", "url": server.url})
    site.fetch(NOW, *DAY)
    assert list(site.values()) == approx([0.01, 0.02])


@pytest.mark.parametrize(
    "source",
    [
        {"type": "entsoe", "zone": "NL"},
        {"type": "energy_charts", "zone": "NL"},
        OCTOPUS,
        {"type": "open_meteo", "variable": "rain"},
    ],
)
def test_a_wrong_reply_is_a_failure_that_stores_nothing(web, site_with, source):
    bomb = '<!DOCTYPE a [<!ENTITY b "c">]><Publication_MarketDocument>&b;</Publication_MarketDocument>'
    wrong = {"unix_seconds": [1, 2], "price": [1], "results": [{"valid_from": 7}], "hourly": {"time": 3}}
    server = web(None)
    site = site_with(source | {"url": server.url})
    for body in ("", "<html>", "[]", "null", "{}", bomb, wrong):
        server.answer = lambda asked, body=body: body
        assert site.fetch(NOW, *DAY).exit_status == 1, body
    assert not list(site.state.folder.rglob("*.rows"))


def test_octopus_asks_its_own_server_for_the_next_page(web, site_with):
    other = web(lambda asked: "")
    pages = {
        None: replies.octopus(
            "2025-03-01T12:00", "2025-03-02", f"{other.url}/v1/rates/?page=2", lambda time: 30
        ),
        "2": replies.octopus("2025-03-01", "2025-03-01T12:00", f"{other.url}/v1/rates/?page=2"),
    }
    server = web(lambda asked: pages[asked.query.get("page")])
    site = site_with(OCTOPUS | {"url": server.url})
    assert site.fetch(NOW, *DAY).exit_status == 0
    assert list(site.values()) == approx([0.21] * 12 + [0.3] * 12)
    assert "/E-1R-AGILE-24-10-01-C/" in server.asked[0].path and len(server.asked) == 3 and not other.asked


def test_an_open_ended_rate_is_read_as_paid_by_direct_debit(web, site_with):
    rate = {"valid_from": "2019-01-01T00:00:00Z", "valid_to": None}
    ways = {"DIRECT_DEBIT": 20, "NON_DIRECT_DEBIT": 25}
    results = [rate | {"payment_method": way, "value_exc_vat": pence} for way, pence in ways.items()]
    site = site_with(OCTOPUS | {"with_vat": False, "url": web(lambda asked: {"results": results}).url})
    site.fetch(NOW, "2025-03-01", "2025-03-04")
    assert list(site.values()) == approx([0.2] * 72)


@pytest.mark.parametrize(
    ("variable", "unit", "first", "value"),
    [
        ("shortwave_radiation", "W/m²", "2025-03-01T09:00", 36),
        ("wind_speed_10m", "km/h", "2025-03-01T10:00", 10),
    ],
)
def test_open_meteo_in_local_time_with_radiation_of_the_hour_before(
    web, site_with, variable, unit, first, value
):
    hourly = {"time": ["2025-03-01T12:00", "2025-03-01T13:00"], variable: [36, None]}
    reply = {"utc_offset_seconds": 7200, "hourly": hourly, "hourly_units": {variable: unit}}
    site = site_with({"type": "open_meteo", "variable": variable, "url": web(lambda asked: reply).url})
    site.fetch(NOW, *DAY)
    assert site.values().to_dict() == {site.at(first): approx(value)}


def statistic(hour, minutes=60, **values):
    start = 1000 * round(seconds(DAY[0]) + hour * HOUR)
    return {"start": start, "end": start + 60_000 * minutes} | values


def state(clock, text, **more):
    return {"entity_id": "sensor.a", "state": text, "last_changed": f"2025-03-01T{clock}+00:00"} | more


@pytest.fixture
def sensor(home_assistant):
    return {"type": "home_assistant", "entity": "sensor.a", "url": home_assistant.url, "history": "1d"}


def test_a_meters_energy_after_a_gap_is_spread_over_it(home_assistant, site_with, sensor):
    changes = {0: 500, 1: 2, 4: 9, 40: 70, 41: 1}  # the first holds a gap of unknown length
    rows = [statistic(hour, change=change, sum=9000) for hour, change in changes.items()]
    home_assistant.commands = {
        "recorder/list_statistic_ids": [],
        "recorder/statistics_during_period": {"sensor.a": rows},
    }
    site = site_with(sensor)
    site.fetch(NOW, "2025-03-01", "2025-03-03")
    assert list(site.values()) == [2, 3, 3, 3, 1]


def test_a_price_that_is_declared_a_total_is_read_by_its_state(home_assistant, site_with, sensor):
    rows = [statistic(0, state=0.3, change=0.0, sum=0.0), statistic(1, state=0.2, change=-0.1, sum=-0.1)]
    home_assistant.commands = {
        "recorder/list_statistic_ids": [
            {"statistic_id": "sensor.a", "display_unit_of_measurement": "EUR/kWh"}
        ],
        "recorder/statistics_during_period": {"sensor.a": rows},
    }
    site = site_with(sensor)
    site.fetch(NOW, *DAY)
    assert list(site.values()) == approx([0.3, 0.2])


@pytest.mark.parametrize(
    ("absent", "status", "values"), [("gap", 3, [4, 2]), ("zero", 0, [4, 0, 2] + [0] * 5)]
)
def test_an_inverter_may_be_silent_at_night(home_assistant, site_with, sensor, absent, status, values):
    home_assistant.commands = {
        "recorder/list_statistic_ids": [{"statistic_id": "sensor.a", "unit_class": "power"}],
        "recorder/statistics_during_period": {"sensor.a": [statistic(14, mean=4.0), statistic(16, mean=2.0)]},
    }
    home_assistant.rest = {"history": [[]], "states": state("17:00:00", "unavailable")}
    site = site_with(sensor, {"absent": absent})
    assert site.fetch("2025-03-01T22:00").exit_status == status
    assert list(site.values()) == values


def test_statistics_are_carried_on_by_states_until_they_catch_up(home_assistant, site_with, sensor):
    rows = {
        "hour": [statistic(9, mean=1.0)],
        "5minute": [statistic(10 + n / 12, 5, mean=2.0) for n in range(6)],
    }
    home_assistant.commands = {
        "recorder/list_statistic_ids": [{"statistic_id": "sensor.a", "unit_class": "power"}],
        "recorder/statistics_during_period": lambda asked: {"sensor.a": rows[asked["period"]]},
    }
    home_assistant.rest["history"] = [
        [state("10:30:00", "4000"), {"state": "8000", "last_changed": "2025-03-01T10:45:00Z"}]
    ]
    home_assistant.rest["states"] = state("10:45:00", "8000", attributes={"unit_of_measurement": "W"})
    site = site_with(sensor)
    assert site.fetch("2025-03-01T11:00").exit_status == 0
    assert list(site.values()) == approx([1, 2 / 2 + 4 / 4 + 8 / 4])
    rows["5minute"] += [statistic(10.5 + n / 12, 5, mean=5.0) for n in range(6)]
    site.fetch("2025-03-01T11:00")
    assert list(site.values()) == approx([1, 3.5])


def test_a_state_of_charge_that_has_not_changed_is_not_stale(home_assistant, site_with, sensor):
    home_assistant.rest["history"] = [[]]
    home_assistant.rest["states"] = state("01:00:00", "80", attributes={"unit_of_measurement": "%"})
    battery = {"type": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
    site = site_with(sensor, assets={"battery": battery}, nightly={"levels": {"battery": "x"}})
    assert "morrow fetch" in load_data(site.site).warnings[0]
    site.fetch("2025-03-01T22:00")
    data, now = load_data(site.site), site.at("2025-03-01T22:00")
    assert (data.last_reading("x", now), data.reports["x"].unit) == ((now, 80), "%")


def test_a_retained_message_is_fetched(mosquitto, site_with):
    source = {"type": "mqtt", "topic": "meter/a", "field": "ENERGY.Power", "unit": "W", "url": mosquitto.url}
    assert site_with(source | {"timeout": "0.3s"}).fetch(NOW).exit_status in (1, 3)
    with MqttClient(mosquitto.url) as client:
        client.require_connection(20)
        assert client.publish("meter/a", '{"ENERGY": {"Power": 1500}}', retain=True, wait=20)
    site = site_with(source)
    assert site.fetch(NOW).exit_status == 0
    assert site.values().to_dict() == {site.at(NOW): 1.5}


def test_what_a_message_may_hold():
    assert parse_reading(b' "-4.5"\n') == (-4.5, None)
    assert parse_reading(b'{"value": "7", "time": "1970-01-01T02:00+01:00"}') == (7, 3600)
    assert parse_reading(b'{"value": 7, "time": "2025-01-01T02:00"}') == (7, None)
    assert all(math.isnan(parse_reading(text)[0]) for text in (b"unavailable", b"1e999", b'{"value": null}'))
    for text in (b"12 kW", b"\xff", b'{"w": 1}', b"[" * 10_000):
        with pytest.raises(SourceError, match="holds no number"):
            parse_reading(text)
