"""What is written, and what is reported, when Home Assistant lags, refuses or changes by itself."""

import json
import socket
import threading
from contextlib import suppress

import pytest

from pipelines.common.errors import InputError
from pipelines.outputs.budget import WriteBudget
from pipelines.outputs.group import OutputGroup
from pipelines.outputs.set_points import HAND_BACK, SetPoint
from pipelines.service.simulated_site import SimulatedClock
from pipelines.site import load_site
from pipelines.sources.clients.mqtt import MqttClient
from tests.manual.pages import PAGES
from tests.pipelines.outputs.stand_ins import EntityInverter
from tests.servers import wait_for

BATTERY = {"type": "battery", "capacity_kwh": 10, "charge_kw": 2, "discharge_kw": 2}
CHARGE, MIDNIGHT = SetPoint("charge", -1.5), 1_736_121_600


class Bench:
    def __init__(self, write_site, server, lag=0, entities=None, battery=None, **serve):
        self.clock = SimulatedClock(MIDNIGHT)
        self.inverter = EntityInverter(server, self.clock, lag)
        serve = {"control": True, "home_assistant": self.inverter.settings(**entities or {})} | serve
        self.site = load_site(write_site(assets={"battery": BATTERY | (battery or {})}, serve=serve))
        self.outputs = OutputGroup(self.site, ["battery"], inline=True)

    def run(self, seconds, intent="controlling", point=CHARGE, tick=2):
        """Returns the last status. `point` may be a function of the seconds that have passed."""
        for second in range(0, seconds, tick):
            now = point(second) if callable(point) else point
            status = self.outputs.send(self.clock.now, intent, {"battery": now}).status
            self.clock.now += tick
        return status

    @property
    def state(self):
        return self.outputs.confirmations["battery"].state

    def written(self, entity):
        return [time - MIDNIGHT for time, key, _ in self.inverter.writes if key == entity]


@pytest.fixture
def bench(write_site, home_assistant):
    return lambda **keys: Bench(write_site, home_assistant, **keys)


def test_a_hand_back_is_written_though_the_old_mode_still_shows(bench):
    site = bench(lag=8)
    site.run(2)
    assert (site.inverter.mode, site.state) == ("charge", "pending")
    site.run(2, "paused")
    assert (site.inverter.mode, site.state) == ("own", "pending")
    assert site.inverter.sensors["sensor.morrow_test_battery_expires"] != "unknown"
    assert site.run(12, "paused") == "paused" and site.state == "confirmed"
    assert site.inverter.sensors["sensor.morrow_test_battery_expires"] == "unknown"


def test_a_moving_power_does_not_keep_a_lagging_mode_from_being_set(bench):
    site = bench(lag=10)
    assert site.run(60, point=lambda second: SetPoint("charge", -0.5 - second / 50)) == "controlling"
    assert (site.inverter.mode, site.state, site.written("select.mode")) == ("charge", "confirmed", [0])


def test_a_hand_back_is_checked_for_as_long_as_it_stands(bench):
    site = bench()
    site.run(3600, "paused", tick=600)
    site.inverter.set_by_hand("Force charge")
    site.run(2, "paused")
    assert site.inverter.mode == "own"


def test_a_pause_that_does_not_get_through_is_not_reported_as_one(bench):
    site = bench()
    site.run(2)
    site.inverter.answer = 500
    assert site.run(2, "paused") == "unconfirmed" and site.inverter.mode == "charge"
    assert "HTTP 500" in site.outputs.faults()[0]
    site.inverter.answer = None
    assert site.run(6, "paused") == "paused" and site.inverter.mode == "own"


def test_a_refused_token_is_no_control_and_is_tried_ever_less_often(bench, home_assistant):
    site = bench()
    site.inverter.answer = 401
    assert site.run(3600, tick=10) == "unconfirmed" and not site.outputs.is_followed
    assert len(home_assistant.asked) == 4  # at 0, 1, 5 and 21 minutes
    site.inverter.answer = None
    assert site.run(2, "paused") == "paused"


def test_a_token_that_is_no_administrators_is_named_and_commands_nothing(bench):
    site = bench()
    site.inverter.is_administrator = False
    assert site.run(40) == "unconfirmed" and site.inverter.mode == "own"
    assert "needs an administrator's" in site.outputs.faults()[0]


@pytest.mark.parametrize("keys", [{"entities": {"watchdog": "60s"}}, {"expiry": "60s"}])
def test_a_watchdog_has_the_command_written_again_at_no_cost_to_the_budget(bench, keys):
    site = bench(**keys)
    site.run(100, tick=10)
    assert site.written("select.mode") == site.written("number.charge") == [0, 30, 60, 90]
    assert site.outputs[0].health().writes_today == {"battery": (1, 200)}


def test_without_a_watchdog_a_renewal_moves_only_the_expiry(bench):
    site = bench()
    site.run(400, tick=50)
    assert site.written("select.mode") == [0]
    assert site.inverter.sensors["sensor.morrow_test_battery_expires"] == "2025-01-06T00:10:00+00:00"


def test_a_floor_that_is_given_as_periods_is_commanded(bench):
    floor = {"default": 1, "periods": [{"start": "17:00", "end": "20:00", "value": 4}]}
    site = bench(entities={"floor": "number.floor"}, battery={"min_kwh": floor})
    assert site.run(2, point=SetPoint("hold", 0, 4)) == "controlling"
    assert site.inverter.value("number.floor") == 40
    site.run(2, "paused")
    assert site.inverter.value("number.floor") == 10


def test_a_spent_budget_hands_back_until_midnight_and_never_holds_that_up(bench):
    site = bench(writes_per_day=10)
    flipping = [CHARGE, SetPoint("discharge", 1)]
    assert site.run(400, point=lambda second: flipping[second // 20 % 2], tick=20) == "unconfirmed"
    assert (site.inverter.mode, len(site.written("select.mode"))) == ("own", 10)
    assert "raise serve.writes_per_day" in site.outputs.faults()[0]
    site.inverter.set_by_hand("Force charge")
    assert site.run(6, "paused") == "paused" and site.inverter.mode == "own"
    site.clock.now = MIDNIGHT + 86400
    assert site.run(2) == "controlling" and site.inverter.mode == "charge"


def test_a_power_that_moves_all_day_is_paced_and_may_always_fall(write_site):
    budget, last, sent = WriteBudget(load_site(write_site(assets={"battery": BATTERY})), 200), None, []
    for tick in range(8640):
        wanted = SetPoint("discharge", 1 + tick * 7 % 10 / 10)
        point = budget.allowed(last, wanted, MIDNIGHT + 10 * tick)
        assert point == HAND_BACK or point.power_kw <= wanted.power_kw  # so an export limit is kept
        if point != last:
            budget.spend(MIDNIGHT + 10 * tick, is_adjustment=bool(last and last.mode == point.mode))
            sent.append(last := point)
    assert 100 <= len(sent) <= 200 and HAND_BACK not in sent


def test_an_unacknowledged_command_is_not_sent_again_after_an_outage(mosquitto):
    """A relay between client and broker swallows one command, and then drops the connection."""
    is_swallowing, heard, lines = threading.Event(), [], []

    def copy(source, target):
        with suppress(OSError):
            while (data := source.recv(4096)) and not (is_swallowing.is_set() and b"old" in data):
                target.sendall(data)
            source.shutdown(socket.SHUT_RDWR)

    def relay(listener):
        with suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", mosquitto.port))
                lines.extend(ends)
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=copy, args=pair, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener, MqttClient(mosquitto.url) as device:
        threading.Thread(target=relay, args=(listener,), daemon=True).start()
        device.require_connection(20)
        device.subscribe("set", lambda message: heard.append(message.payload))
        assert device.publish("ready", "", wait=20)
        with MqttClient(f"mqtt://127.0.0.1:{listener.getsockname()[1]}") as client:
            client.require_connection(20)
            is_swallowing.set()
            client.publish("set", "old")
            wait_for(lambda: not client.is_connected)
            is_swallowing.clear()
            wait_for(lambda: client.publish("set", "new", wait=20))
            wait_for(lambda: b"new" in heard)
    for line in lines:
        line.close()
    assert heard == [b"new"]


def test_pv_is_curtailed_through_entities_and_released(write_site, home_assistant):
    inverter = EntityInverter(home_assistant, lambda: 0)
    roof = {"power": "number.limit", "own_power": 5000, "switch": "switch.limit", "own_switch": False}
    serve = {"control": True, "home_assistant": {"url": home_assistant.url, "assets": {"roof": roof}}}
    site = load_site(write_site(assets={"roof": {"type": "pv", "power_kw": 4}}, serve=serve))
    outputs = OutputGroup(site, site.serve.curtailed(site.assets), inline=True)
    for time, point, shown in [
        (0, SetPoint("curtail", 1.234), (1230, "on")),
        (10, SetPoint("run", 4), (5000, "off")),
    ]:
        assert outputs.send(time, "controlling", {"roof": point}).status == "controlling"
        assert (inverter.value("number.limit"), inverter.value("switch.limit")) == shown


def test_the_manuals_device_plug_in_is_commanded_renewed_and_handed_back(
    write_site, web, tmp_path, monkeypatch
):
    code = PAGES["architecture.md"].split("## Add a device")[1].split("```python")[1].split("```")[0]
    (tmp_path / "acme_battery.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MORROW_PLUGINS", "acme_battery")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    held = {"/mode": "auto", "/watts": 0}

    def answer(asked):
        held[asked.path] = asked.posted or held[asked.path]
        return json.dumps(held[asked.path])

    def connect(**keys):
        serve = {"control": True, "devices": {"battery": keys}}
        return OutputGroup(
            load_site(write_site(assets={"battery": BATTERY}, serve=serve)), ["battery"], inline=True
        )

    server = web(answer)
    outputs = connect(type="acme", options={"url": server.url})
    for time in (0, 30):
        assert outputs.send(time, "controlling", {"battery": CHARGE}).status == "controlling"
    assert [asked.posted for asked in server.asked if asked.posted] == [-1500, "manual"] * 2
    assert outputs.send(31, "paused").status == "paused" and held["/mode"] == "auto"
    with pytest.raises(InputError, match=r"serve.devices.battery: 'acne' is unknown; give one of acme"):
        connect(type="acne")
    with pytest.raises(InputError, match="unexpected keyword argument 'host'"):
        connect(type="acme", options={"host": "a"})
