"""Outputs against a real Mosquitto, and against a stand-in for Home Assistant."""

import json
from datetime import timedelta

import pytest

from pipelines.common.errors import InputError
from pipelines.outputs.home_assistant import HomeAssistantOutput
from pipelines.outputs.mqtt import MqttOutput
from pipelines.outputs.set_points import HAND_BACK, Dispatch, SetPoint, Throttle
from pipelines.site import load_site
from pipelines.site.serve import ServeSettings
from pipelines.sources.clients.mqtt import MqttClient
from tests.manual.pages import PAGES
from tests.servers import wait_for

ASSETS = {
    "battery": {"type": "battery", "capacity_kwh": 10, "min_kwh": 1, "charge_kw": 3, "discharge_kw": 4},
    "grid": {"type": "grid", "buy_price": 1},
}
CHARGE = SetPoint("charge", -2.04, 2.55, 5.0)
OPTIONS = {"own": "Auto", "follow_load": "Auto", "hold": "Hold", "charge": "Charge", "discharge": "Sell"}
ENTITIES = {
    "mode": "select.mode",
    "options": OPTIONS,
    "charge_power": "number.charge",
    "discharge_power": "number.discharge",
    "floor": "number.floor",
}


def dispatch(time, point, commands=True):
    return Dispatch(time, "controlling", {"battery": point}, {"battery": point} if commands else {})


def test_a_set_point_is_sent_on_change_at_a_bounded_rate_and_before_it_expires():
    throttle = Throttle(ServeSettings(min_interval=timedelta(seconds=10), expiry=timedelta(seconds=300)))
    throttle.note("b", SetPoint("charge", -2), 0)
    assert not throttle.is_due("b", SetPoint("charge", -3), 9)
    assert throttle.is_due("b", SetPoint("charge", -3), 10)
    assert not throttle.is_due("b", SetPoint("charge", -2.01), 149)
    assert throttle.is_due("b", SetPoint("charge", -2), 150)
    assert throttle.is_due("b", HAND_BACK, 1)


@pytest.mark.parametrize(
    ("entities", "said"),
    [
        ({"grid": ENTITIES}, "no asset of that name takes set-points"),
        ({"battery": {"power": "number.p"}}, "give own_power"),
        ({"battery": ENTITIES | {"options": {"own": "Auto"}}}, "give the option for follow_load"),
    ],
)
def test_entities_that_could_not_be_commanded_or_handed_back_are_refused(write_site, entities, said):
    with pytest.raises(InputError, match=said):
        load_site(write_site(assets=ASSETS, serve={"home_assistant": {"assets": entities}}))


def test_the_manuals_site_file_is_sound(tmp_path):
    (tmp_path / "site.yaml").write_text(PAGES["serve.md"].split("```yaml")[1].split("```")[0], "utf-8")
    assert (
        load_site(tmp_path / "site.yaml").serve.home_assistant.assets["battery"].options["own"] == "Self use"
    )


def test_mqtt_announces_commands_reads_back_and_outlives_its_broker(mosquitto, write_site):
    serve = {"control": True, "mqtt": {"url": mosquitto.url}}
    site, heard, pauses = load_site(write_site(name="Shed/#1", assets=ASSETS, serve=serve)), [], []
    prefix = "morrow/shed_1_fdd81f"

    def on(topic):
        return [message.payload for message in heard if message.topic == topic]

    def applied(time, point, topic, count):
        wait_for(lambda: output.apply(dispatch(time, point)) or len(on(topic)) >= count)
        return on(topic)[-1]

    with MqttClient(mosquitto.url) as device:
        device.require_connection(20)
        device.subscribe("#", heard.append)
        assert device.publish("ready", "", wait=20)
        output = MqttOutput(site, site.serve.mqtt, ["battery"], pauses.append)
        sent = json.loads(applied(600, CHARGE, f"{prefix}/battery/set", 1))
        assert (sent["mode"], sent["power_kw"]) == ("charge", -2.04)
        assert sent["expires"] == "1970-01-01T00:15:00+00:00"
        [config] = (json.loads(m.payload) for m in heard if m.topic.startswith("homeassistant/device/"))
        assert config["components"]["battery_set_power"]["expire_after"] == 300
        assert on(config["availability_topic"]) == [b"online"]

        applied(631, CHARGE, f"{prefix}/battery/set", 2)  # nothing confirmed it, so it goes again
        assert output.health().status == "unconfirmed"
        device.publish(f"{prefix}/battery/state", json.dumps({"mode": "charge", "power_kw": -2}))
        device.publish(f"{prefix}/pause", "ON")
        wait_for(lambda: pauses == [True])
        output.apply(dispatch(700, CHARGE))
        assert (output.health().status, output.health().sent) == ("ok", 2)

        mosquitto.stop()
        wait_for(lambda: output.health().status == "failed")
        output.apply(dispatch(701, HAND_BACK))
        assert not output.is_handed_back()
        mosquitto.start()
        applied(702, HAND_BACK, f"{prefix}/availability", 2)
        assert output.is_handed_back()
        output.close()
        wait_for(lambda: on(f"{prefix}/availability")[-1] == b"offline")


@pytest.fixture
def inverter(home_assistant):
    """The entities of an inverter. Those in `deaf` take a call and change nothing."""
    watts = {"unit_of_measurement": "W", "min": 0, "max": 5000, "step": 100}
    kinds = {"number.charge": watts, "number.discharge": watts}
    kinds["number.floor"] = {"unit_of_measurement": "%", "min": 5, "max": 100, "step": 1}
    home_assistant.states = states = dict.fromkeys(kinds, "0") | {"select.mode": "Auto"}
    home_assistant.calls, home_assistant.deaf = [], set()

    def state(asked):
        entity = asked.path.rpartition("/")[2]
        if asked.posted:
            states[entity] = asked.posted["state"]
        if entity not in states:
            return 404, {}
        changed = "2025-01-01T00:00:00+00:00"
        return {"state": states[entity], "attributes": kinds.get(entity, {}), "last_changed": changed}

    def call(asked):
        entity, value = asked.posted["entity_id"], asked.posted.get("value", asked.posted.get("option"))
        home_assistant.calls.append((entity, value))
        if entity not in home_assistant.deaf:
            states[entity] = str(value)
        return []

    home_assistant.rest = {"states/": state, "services/": call}
    return home_assistant


def output_for(write_site, inverter, inline=False):
    serve = {"control": True, "home_assistant": {"url": inverter.url, "assets": {"battery": ENTITIES}}}
    site = load_site(write_site(assets=ASSETS, serve=serve))
    return HomeAssistantOutput(site, site.serve.home_assistant, inline)


def test_entities_are_set_in_their_own_units_and_handed_back(write_site, inverter):
    output = output_for(write_site, inverter)
    output.apply(dispatch(600, CHARGE))
    wait_for(lambda: "sensor.morrow_test_saving" in inverter.states)
    assert inverter.calls == [("number.charge", 2000), ("number.floor", 26), ("select.mode", "Charge")]
    assert inverter.states["sensor.morrow_test_battery_expires"] == "1970-01-01T00:15:00+00:00"
    output.apply(dispatch(601, HAND_BACK))
    output.close()
    assert inverter.calls[3:] == [
        ("select.mode", "Auto"),
        ("number.charge", 3000),
        ("number.discharge", 4000),
        ("number.floor", 10),
    ]
    assert output.is_handed_back() and output.health().status == "ok"


def test_an_inverter_that_knows_no_import_limit_is_told_to_discharge(write_site, inverter):
    output = output_for(write_site, inverter)
    output.apply(dispatch(600, SetPoint("hold", 1.5, 8, 5)))
    output.close()
    assert (inverter.states["select.mode"], inverter.states["number.discharge"]) == ("Sell", "1500.0")


def test_advice_sets_no_entity(write_site, inverter):
    output = output_for(write_site, inverter)
    output.apply(dispatch(600, CHARGE, commands=False))
    output.close()
    assert inverter.calls == [] and inverter.states["sensor.morrow_test_battery_advice"] == "charge"


def test_a_command_that_does_not_read_back_is_undone(write_site, inverter):
    inverter.deaf.add("select.mode")
    output = output_for(write_site, inverter, inline=True)
    for time in (600, 630, 645):
        output.apply(dispatch(time, CHARGE))
    assert "select.mode was set to Charge, but reads Auto. battery was handed back" in output.health().message
    assert inverter.states["number.charge"] == "3000.0"
