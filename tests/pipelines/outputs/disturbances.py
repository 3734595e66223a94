"""Drives an output through seeded lag, refusals, lost links, pauses and kills, against a stand-in's truth."""

import json
import math
import random
from collections import Counter
from contextlib import contextmanager
from datetime import datetime
from queue import SimpleQueue

import yaml
from pymodbus.constants import ExcCodes

from pipelines.outputs.group import OutputGroup
from pipelines.outputs.set_points import SetPoint
from pipelines.service.simulated_site import SimulatedClock
from pipelines.site import load_site
from pipelines.sources.clients.mqtt import MqttClient
from tests.pipelines.outputs.modbus_server import SunSpecInverter
from tests.pipelines.outputs.stand_ins import EntityInverter
from tests.servers import wait_for

TICK, EXPIRY = 5, 300
# As the manual states them: a command has 40 s to be confirmed, and a standing one is read every 5 s.
TO_CONFIRM, TO_NOTICE, MOST_LAG = 40 + TICK, 5 + TICK, 10
BATTERY = {"type": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
EVENTS = ["mode"] * 4 + ["pause"] * 3 + ["refuse", "cut"] + ["mend"] * 3 + ["lag", "kill", "stop", "hand"]


class Link:
    """The stand-in's side of an output. `trouble` is None, `refuse` or `cut`."""

    trouble, lag = None, 0

    def disturb(self, trouble):
        self.trouble = trouble

    def exchange(self, outputs):
        """Lets the equipment act, after Morrow's turn."""

    def kill(self, outputs):
        """Ends the outputs' connections, with no last word."""


class HomeAssistantLink(Link):
    def __init__(self, server, clock):
        self.inverter = EntityInverter(server, clock)
        self.serve = {"home_assistant": self.inverter.settings()}

    def disturb(self, trouble):
        if self.trouble == "cut":
            self.inverter.sensors.clear()  # it was a restart
        self.trouble, self.inverter.answer = trouble, {"refuse": 400, "cut": 502}.get(trouble)

    def exchange(self, outputs):
        self.inverter.lag = self.lag
        if not self.trouble:
            self.inverter.run_automation()

    def change_by_hand(self):
        self.inverter.set_by_hand("Backup")


class ModbusLink(Link):
    def __init__(self, inverter):
        self.inverter = inverter
        self.serve = {"modbus": {"url": inverter.url, "assets": {"battery": {}}}}

    def disturb(self, trouble):
        self.trouble, self.inverter.refusal = trouble, ExcCodes.DEVICE_BUSY if trouble == "refuse" else None
        self.inverter.stop() if trouble == "cut" else self.inverter.start()

    def kill(self, outputs):
        outputs[0]._disconnect()

    def change_by_hand(self):
        self.inverter["124.InWRte"], self.inverter["124.OutWRte"], self.inverter["124.StorCtl_Mod"] = (
            10000,
            0,
            2,
        )


class MqttLink(Link):
    """A device that heeds the expiry, and echoes its mode `lag` seconds after each command or change."""

    def __init__(self, broker, clock):
        self.inverter, self.clock, self.serve = self, clock, {"mqtt": {"url": broker.url, "prefix": "site"}}
        self._mode, self._expires, self._echoes, self._writer = "own", math.inf, [], None
        self._markers = SimpleQueue()
        self.client = MqttClient(broker.url).start()
        self.client.require_connection(20)
        self.client.subscribe("site/battery/set", self._commanded)
        self.client.subscribe("to/device", self._markers.put)
        assert self.client.publish("ready", "", wait=20)

    @property
    def mode(self):
        return self._mode if self.clock() < self._expires else "own"

    def _commanded(self, message):
        fields = json.loads(message.payload)
        if not self.trouble:
            self._mode = fields["mode"]
            self._expires = (
                datetime.fromisoformat(fields["expires"]).timestamp() if fields["expires"] else math.inf
            )
        self._echoes.append((self.clock(), self.mode))

    def exchange(self, outputs):
        """A marker follows the messages each way, so that neither side runs ahead of the broker."""
        if writer := outputs and outputs[0]._client:
            if writer is not self._writer:
                self._writer = writer
                wait_for(lambda: writer.is_connected)
                writer.subscribe("to/morrow", self._markers.put)
            writer.publish("to/device", "")
        else:
            self.client.publish("to/device", "")
        self._markers.get(timeout=20)
        if self.mode != self._mode:
            self._mode = self.mode
            self._echoes.append((self.clock(), "own"))
        while self._echoes and self._echoes[0][0] + self.lag <= self.clock():
            mode = self._echoes.pop(0)[1]
            if self.trouble != "cut":
                self.client.publish("site/battery/state", json.dumps({"mode": mode}))
        if writer:
            self.client.publish("to/morrow", "")
            self._markers.get(timeout=20)

    def kill(self, outputs):
        outputs[0]._client.stop()

    def change_by_hand(self):
        self._mode, self._expires = "hold", math.inf
        self._echoes.append((self.clock(), "hold"))


@contextmanager
def link_to(kind, server=None):
    """A clock and a link. `server` is the stand-in for Home Assistant, or a Mosquitto."""
    clock = SimulatedClock(1_736_121_600)
    if kind == "modbus":
        with SunSpecInverter(clock) as inverter:
            yield clock, ModbusLink(inverter)
    elif kind == "mqtt":
        link = MqttLink(server, clock)
        try:
            yield clock, link
        finally:
            link.client.stop()
    else:
        yield clock, HomeAssistantLink(server, clock)


class Trial:
    """`faults` lists each broken promise, and `seen` counts the ticks by what was reported."""

    def __init__(self, folder, clock, link):
        self.clock, self.link, self.faults, self.seen = clock, link, [], Counter()
        keys = {"name": "test", "timezone": "UTC", "assets": {"battery": BATTERY}}
        (folder / "site.yaml").write_text(yaml.safe_dump(keys | {"serve": {"control": True} | link.serve}))
        self.site, self.outputs = load_site(folder / "site.yaml"), None
        self.intent, self.mode, self.log = "controlling", "charge", []
        self._since = {}

    def run(self, seed, events):
        rng = random.Random(seed)
        for event in rng.sample(EVENTS * math.ceil(events / len(EVENTS)), events):
            self.outputs = self.outputs or OutputGroup(self.site, ["battery"], inline=True)
            self.log.append(event)
            self._happen(event, rng)
            for _ in range(rng.choice([1, 1, 2, 4, 14])):
                self._tick(rng.uniform(1, 4))
        if self.outputs:
            self.link.kill(self.outputs)
        return self

    def _happen(self, event, rng):
        link = self.link
        if event == "mode":
            self.mode = rng.choice(["charge", "discharge", "hold"])
        elif event == "pause":
            self.intent = "controlling" if self.intent == "paused" else "paused"
        elif event in ("refuse", "cut", "mend"):
            link.disturb(None if event == "mend" else event)
        elif event == "lag":
            link.lag = rng.choice([0, 8, MOST_LAG])
        elif event == "hand" and not link.trouble:
            link.change_by_hand()
            self._since.clear()
            for _ in range((MOST_LAG + TO_CONFIRM) // TICK):  # which no expiry covers until it has been seen
                self._tick(2)
        elif event in ("kill", "stop"):
            if event == "stop":
                self.outputs.send(self.clock.now, "stopped")
                link.exchange(self.outputs)
                is_done = self.outputs.confirmations["battery"].state == "confirmed"
                self._require(
                    link.inverter.mode == "own" or (link.trouble and not is_done), "a stop left a command"
                )
            link.kill(self.outputs)
            self.outputs = None
            self._since.clear()  # no page is shown meanwhile, and the next run has its own time to confirm
            if rng.random() < 0.5:
                self.clock.now += EXPIRY + TICK
                link.exchange(None)
                self._require(link.inverter.mode == "own" or link.trouble, "a command outlasted its expiry")

    def _tick(self, kw):
        self.clock.now += TICK
        point = SetPoint(self.mode, {"charge": -kw, "discharge": kw, "hold": 0}[self.mode])
        if self.outputs is None:
            self.link.exchange(None)
            return
        status = self.outputs.send(self.clock.now, self.intent, {"battery": point}).status
        self.link.exchange(self.outputs)
        state, truth = self.outputs.confirmations["battery"].state, self.link.inverter.mode
        wanted = self.mode if self.intent == "controlling" else "own"
        self.seen[status, state] += 1
        self._limit(
            "confirmed what is not so", state == "confirmed" and truth != wanted, MOST_LAG + TO_NOTICE
        )
        self._limit("a status that is not so", status != "unconfirmed" and truth != wanted, TO_CONFIRM)
        is_reachable = self.link.trouble is None
        self._limit("paused, and not handed back", is_reachable and wanted == "own" != truth, TO_CONFIRM)
        self._limit("no recovery", is_reachable and status == "unconfirmed", 2 * TO_CONFIRM)

    def _limit(self, promise, is_broken, seconds):
        if not is_broken:
            self._since.pop(promise, None)
        else:
            self._require(
                self.clock.now - self._since.setdefault(promise, self.clock.now) <= seconds, promise
            )

    def _require(self, holds, promise):
        if not holds:
            self.faults.append(f"{promise}, at event {len(self.log)}, after {self.log[-6:]}")
