"""Set-points through a real Home Assistant's entities, and what it makes of the MQTT discovery message."""

import time
from contextlib import closing
from datetime import datetime

import pytest

from pipelines.outputs.home_assistant import HomeAssistantOutput
from pipelines.outputs.mqtt import MqttOutput
from pipelines.outputs.set_points import HAND_BACK, Dispatch, SetPoint
from pipelines.site import load_site
from pipelines.sources.clients.mqtt import MqttClient
from tests.servers import wait_for

BATTERY = {"type": "battery", "capacity_kwh": 10, "min_kwh": 1, "charge_kw": 5, "discharge_kw": 5}
INVERTER = {
    "mode": "input_select.inverter_mode",
    "options": {
        "own": "Self use",
        "follow_load": "Follow",
        "hold": "Hold",
        "charge": "Force charge",
        "discharge": "Force discharge",
    },
    "power": "input_number.inverter_power",
    "floor": "input_number.inverter_reserve",
}


@pytest.fixture
def site_serving(write_site):
    def make(**serve):
        serve = {"control": True, "min_interval": "0s"} | serve
        return load_site(write_site(name="cabin", currency="NOK", assets={"battery": BATTERY}, serve=serve))

    return make


def dispatch(point, status="controlling"):
    return Dispatch(time.time(), status, {"battery": point}, {"battery": point}, saving=1.5)


def test_a_battery_is_set_within_its_entities_ranges_and_handed_back(real, site_serving):
    site = site_serving(home_assistant={"url": real.url, "assets": {"battery": INVERTER}})

    def inverter():
        return [real.text(INVERTER[key]) for key in ("mode", "power", "floor")]

    with closing(HomeAssistantOutput(site, site.serve.home_assistant)) as output:
        output.apply(dispatch(SetPoint("charge", -1.29, floor_kwh=2.04)))
        wait_for(lambda: real.text("sensor.morrow_cabin_saving") == "1.50")
        assert inverter() == ["Force charge", "-1200.0", "21.0"]
        assert real.text("sensor.morrow_cabin_battery_advice") == "charge"
        assert real.text("sensor.morrow_cabin_battery_expires").startswith("20")
        output.apply(dispatch(SetPoint("discharge", 5)))
        wait_for(lambda: inverter() == ["Force discharge", "3000.0", "10.0"])
        output.apply(dispatch(HAND_BACK))
        wait_for(output.is_handed_back)
        assert (inverter()[0], output.health().status) == ("Self use", "ok")


@pytest.mark.parametrize(
    ("entity", "words"),
    [("number.deaf_power", "but reads"), ("number.misspelt", "no entity number.misspelt")],
)
def test_a_command_that_is_accepted_and_not_obeyed_is_found_out(real, site_serving, entity, words):
    with MqttClient(real.broker.url) as device:
        device.require_connection(20)
        device.publish("deaf/state", "0", retain=True, wait=20)
    wait_for(lambda: real.text("number.deaf_power") == "0", 60)
    entities = {"url": real.url, "assets": {"battery": INVERTER | {"power": entity}}}
    site = site_serving(confirm_within="4s", home_assistant=entities)
    with closing(HomeAssistantOutput(site, site.serve.home_assistant)) as output:
        output.apply(dispatch(SetPoint("charge", -2)))
        wait_for(lambda: output.health().status == "failed")
        assert words in output.health().message and real.text(INVERTER["mode"]) == "Self use"


def test_the_manuals_automation_hands_back_at_the_expiry_and_after_a_restart(real, write_site):
    mode = "input_select.guarded_mode"
    entities = {"url": real.url, "assets": {"battery": INVERTER | {"mode": mode}}}

    def command_and_die(expiry, point):
        serve = {"control": True, "min_interval": "0s", "expiry": expiry, "home_assistant": entities}
        site = load_site(write_site(name="home", assets={"battery": BATTERY}, serve=serve))
        HomeAssistantOutput(site, site.serve.home_assistant, inline=True).apply(dispatch(point))

    command_and_die("3s", SetPoint("charge", -2))
    assert real.text(mode) == "Force charge"
    wait_for(lambda: real.text(mode) == "Self use", 30)

    command_and_die("1h", HAND_BACK)
    real.client.call_service("input_select", "select_option", entity_id=mode, option="Hold")
    time.sleep(11)
    assert real.text(mode) == "Hold"  # after a hand-back, the owner may choose

    command_and_die("1h", SetPoint("charge", -2))
    time.sleep(11)
    assert real.text(mode) == "Force charge"
    real.stop()
    real.start()
    wait_for(lambda: real.text(mode) == "Self use", 30)
    fired = datetime.fromisoformat(real.client.state("automation.automation_0").attributes["last_triggered"])
    assert time.time() - fired.timestamp() < 11  # so it was the automation, and not the restart


def test_discovery_makes_entities_that_follow_pause_expire_and_outlive_a_restart(real, site_serving):
    site, paused = site_serving(expiry="4s", mqtt={"url": real.broker.url, "read_back": False}), []
    power, mode = "sensor.morrow_cabin_battery_set_power", "sensor.morrow_cabin_battery_set_mode"
    switch = "switch.morrow_cabin_pause"

    def serve_until(entity, text, point, status="controlling"):
        wait_for(lambda: output.apply(dispatch(point, status)) or real.text(entity) == text, 60)

    with closing(MqttOutput(site, site.serve.mqtt, ["battery"], paused.append)) as output:
        serve_until(power, "-1.5", SetPoint("charge", -1.5))
        assert real.client.state(power).unit == "kW"
        assert real.client.state(mode).attributes["power_kw"] == -1.5
        wait_for(lambda: real.text(power) == "unavailable")  # it was not renewed
        real.client.call_service("switch", "turn_on", entity_id=switch)
        wait_for(lambda: paused == [True])
        serve_until(switch, "on", HAND_BACK, "paused")
        assert (real.text(mode), real.text(power)) == ("own", "unknown")
        real.stop()
        real.start()
        serve_until(mode, "own", HAND_BACK, "paused")  # a hand-back is not retained, so it was sent again
    wait_for(lambda: real.text(switch) == "unavailable")
    log = (real.folder / "output.txt").read_text().splitlines()
    assert [line for line in log if "morrow" in line.lower() and ("ERROR" in line or "WARNING" in line)] == []
