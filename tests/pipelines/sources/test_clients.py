"""The connections, against servers on loopback, and that no secret gets out of them."""

import logging
import threading
from queue import SimpleQueue

import pytest

from pipelines.sources.clients import http
from pipelines.sources.clients.home_assistant import HomeAssistantClient
from pipelines.sources.clients.http import Http
from pipelines.sources.clients.mqtt import MqttClient
from pipelines.sources.errors import RefusedError, SourceError
from tests.servers import wait_for

TOKEN = "0a1b2c3d-not-a-real-token"
STATE = {"entity_id": "sensor.a", "state": "5", "last_changed": "1970-01-01T00:01:00+00:00"}


def in_turn(*answers):
    waiting = list(answers)
    return lambda asked: waiting.pop(0) if len(waiting) > 1 else waiting[0]


def test_passing_faults_are_tried_again_as_late_as_the_server_asks(web, pauses):
    server = web(in_turn((503, "busy"), (429, "", {"Retry-After": 7}), {"a": 1}))
    assert Http().request(server.url, timeout=5).json() == {"a": 1}
    assert pauses == [0.5, 7]


@pytest.mark.parametrize(
    ("answer", "attempts", "words"),
    [
        ((500, "broken"), 3, "HTTP 500: broken"),
        ((429, "", {"Retry-After": 3600}), 1, "HTTP 429"),
        ((400, {"error": True, "reason": "No such variable"}), 1, "No such variable. Check"),
        ((200, "<html>Log in</html>"), 1, "no JSON"),
        ((200, "{", {"Content-Length": 99}), 3, "hung up"),
        ((200, "9" * 2000), 1, "more than the limit"),
        ((302, "", {"Location": "/again"}), 4, "in a circle"),
    ],
)
def test_attempts_are_bounded(web, monkeypatch, answer, attempts, words):
    monkeypatch.setattr(http, "MOST_BYTES", 1000)
    server = web(lambda asked: answer)
    with pytest.raises(SourceError, match=words):
        Http().request(server.url, timeout=5).json()
    assert len(server.asked) == attempts


def test_a_silent_server_is_tried_twice_and_then_left_alone(web, pauses):
    done = threading.Event()
    server, client = web(lambda asked: done.wait(20)), Http()
    for _ in range(3):
        with pytest.raises(SourceError, match="took more than"):
            client.request(server.url, timeout=0.1)
    wait_for(lambda: len(server.asked) >= 2)
    done.set()
    assert len(server.asked) == 2 and pauses == [0.5]


@pytest.mark.parametrize("fault", ["echo", "redirect", "closed"])
def test_a_token_in_the_query_reaches_no_message_log_file_or_other_host(
    web, site_with, morrow, caplog, fault
):
    caplog.set_level(logging.DEBUG)
    other = web(lambda asked: "")
    moved = (302, "", {"Location": f"{other.url}/api?securityToken={TOKEN}"})
    server = web(lambda asked: moved if fault == "redirect" else (500, f"Cannot serve {asked.query}"))
    if fault == "closed":
        server.__exit__()
    site = site_with({"type": "entsoe", "zone": "NL", "url": server.url})
    fetched = morrow("fetch", site.path, "--json", "--debug")
    assert fetched.code in (1, 2) and server.url in fetched.said and not other.asked
    assert all(asked.query["securityToken"] == TOKEN for asked in server.asked)
    stored = [path.read_bytes() for path in site.path.parent.rglob("*") if path.is_file()]
    assert TOKEN not in fetched.said + caplog.text + str(stored)


def test_home_assistants_token_follows_no_redirect_by_either_interface(web, home_assistant):
    target = home_assistant.url + "/api/websocket"
    for location in (target, target.replace("http", "ws")):
        client = HomeAssistantClient(
            web(lambda asked, to=location: (307, "", {"Location": to})).url, "HOME_ASSISTANT_TOKEN"
        )
        with pytest.raises(RefusedError, match="not followed"):
            client.state("sensor.a")
        with pytest.raises(SourceError, match="opens no WebSocket"), client.websocket():
            pass
    assert not home_assistant.asked


def test_a_websocket_session(home_assistant, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG, "websockets.client")
    home_assistant.commands = {"get_config": {"currency": "NOK"}, "subscribe_trigger": None}
    home_assistant.events = [{"variables": {"trigger": {"entity_id": "sensor.a", "to_state": STATE}}}]
    client = HomeAssistantClient(home_assistant.url, "HOME_ASSISTANT_TOKEN")
    with client.websocket() as session:
        session.subscribe(["sensor.a"])
        assert session.command("get_config") == {"currency": "NOK"}
        entity, state = session.next_change(5)
        assert (entity, state.value, state.changed) == ("sensor.a", 5, 60)
        assert session.next_change(0) is None
        with pytest.raises(SourceError, match="unknown_command"):
            session.command("nonsense")
    assert [message["id"] for message in home_assistant.commanded] == [1, 2, 3]
    assert "access_token" not in caplog.text
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", "an-expired-token")
    with pytest.raises(RefusedError, match="HOME_ASSISTANT_TOKEN"), client.websocket():
        pass


def test_a_command_to_home_assistant_is_never_sent_twice(home_assistant):
    home_assistant.rest["services/number/set_value"] = (502, "Bad Gateway")
    with pytest.raises(SourceError):
        HomeAssistantClient(home_assistant.url, "HOME_ASSISTANT_TOKEN").call_service(
            "number", "set_value", value=2
        )
    assert [asked.posted for asked in home_assistant.asked] == [{"value": 2}]


def test_mqtt_outlives_a_restart_of_the_broker_and_a_faulty_handler(mosquitto):
    messages = SimpleQueue()
    client = MqttClient(mosquitto.url, on_connect=lambda: client.publish("site/status", "online"))
    client.subscribe("site/+", lambda message: 1 / 0)
    client.subscribe("site/+", messages.put)
    with client:
        assert messages.get(timeout=20).payload == b"online"
        mosquitto.stop()
        wait_for(lambda: not client.is_connected)
        assert not client.publish("site/set", "outdated")
        mosquitto.start()
        assert messages.get(timeout=20).payload == b"online"
        assert client.publish("site/set", "new", wait=20)
        assert messages.get(timeout=20).payload == b"new"


def test_mqtt_logs_in_from_the_environment(mosquitto, monkeypatch):
    mosquitto.stop()
    mosquitto.start(login=("operator-one", "correct-horse"))
    monkeypatch.setenv("MQTT_USERNAME", "operator-one")
    monkeypatch.setenv("MQTT_PASSWORD", "correct-horse")
    with MqttClient(mosquitto.url) as client:
        client.require_connection(20)
    monkeypatch.setenv("MQTT_PASSWORD", "wrong-horse")
    with MqttClient(mosquitto.url) as client, pytest.raises(RefusedError, match="MQTT_PASSWORD") as refusal:
        client.require_connection(20)
    assert "horse" not in str(refusal.value)
