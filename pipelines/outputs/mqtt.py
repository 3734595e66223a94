"""Publishes set-points to an MQTT broker, and describes them to Home Assistant.

PREFIX/availability    online or offline, retained; the broker says offline if Morrow dies
PREFIX/status          what Morrow is doing, and the saving; retained
PREFIX/pause           ON pauses and OFF resumes
PREFIX/ASSET/advice    what Morrow would do; retained
PREFIX/ASSET/set       commands; never retained, so that no outdated one awaits a device that restarts
PREFIX/ASSET/state     where the equipment repeats the command that it has adopted
"""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from pipelines.outputs.set_points import Dispatch, OutputHealth, SetPoint, Throttle, slug
from pipelines.site import Site
from pipelines.site.serve import OWN, MqttSettings
from pipelines.sources.clients.mqtt import Message, MqttClient

_CONFIRM_SECONDS = 30
_CONFIRM_TOLERANCE = 0.05  # equipment may round a power to its own resolution
_CLOSE_SECONDS = 3


class MqttOutput:
    """Publishes for the assets `names`. `pause` is called with what Home Assistant's switch asks for."""

    def __init__(
        self, site: Site, settings: MqttSettings, names: Sequence[str], pause: Callable[[bool], None]
    ) -> None:
        self._site, self._settings, self._pause = site, settings, pause
        self.prefix = (settings.prefix or f"morrow/{slug(site.name)}").rstrip("/")
        self._topics = {name: f"{self.prefix}/{slug(name)}" for name in names}
        self._commands, self._advice = Throttle(site.serve), Throttle(site.serve)
        self._adopted: dict[str, SetPoint] = {}
        self._unconfirmed_since: dict[str, float] = {}
        self._status, self._now, self._sent = "", 0.0, 0
        self._must_announce = False
        self._client = client = MqttClient(
            settings.url,
            settings.username_env,
            settings.password_env,
            will=(f"{self.prefix}/availability", "offline"),
            on_connect=self._forgotten,
        )
        client.subscribe(f"{self.prefix}/pause", self._paused)
        if settings.discovery:
            client.subscribe(f"{settings.discovery_prefix}/status", self._forgotten)
        for name, topic in self._topics.items() if settings.read_back else ():
            client.subscribe(f"{topic}/state", partial(self._repeated, name))
        client.start()

    def _forgotten(self, message: Message | None = None) -> None:
        """The broker or Home Assistant has started anew."""
        self._must_announce |= message is None or (message.payload == b"online" and not message.retained)

    def _paused(self, message: Message) -> None:
        if not message.retained and message.payload.upper() in (b"ON", b"OFF"):
            self._pause(message.payload.upper() == b"ON")

    def _repeated(self, name: str, message: Message) -> None:
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            fields = json.loads(message.payload)
            mode, kw = str(fields["mode"]), fields.get("power_kw")
            self._adopted[name] = SetPoint(mode, None if kw is None else float(kw))

    def apply(self, dispatch: Dispatch) -> None:
        now = self._now = dispatch.time
        if self._must_announce:
            self._announce()
        for name, point in dispatch.commands.items():
            if self._send(self._commands, name, "set", point, self._is_overdue(name)):
                self._sent += 1
                self._unconfirmed_since.setdefault(name, now)
        for name, point in dispatch.advice.items():
            self._send(self._advice, name, "advice", point)
        status = json.dumps({"status": dispatch.status, "saving": round(dispatch.saving, 2)})
        if status != self._status and self._client.publish(f"{self.prefix}/status", status, retain=True):
            self._status = status

    def _send(self, throttle: Throttle, name: str, leaf: str, point: SetPoint, again: bool = False) -> bool:
        if not throttle.is_due(name, point, self._now, again):
            return False
        message = point.message(self._now, self._now + self._site.serve.expiry.total_seconds())
        if went := self._client.publish(
            f"{self._topics[name]}/{leaf}", json.dumps(message), retain=leaf == "advice"
        ):
            throttle.note(name, point, self._now)
        return went

    def _is_overdue(self, name: str) -> bool:
        """Whether the last command has gone unconfirmed for long enough to be sent again."""
        if name not in self._commands.sent:
            return False
        (point, time), adopted = self._commands.sent[name], self._adopted.get(name)
        if not self._settings.read_back or (adopted and _agrees(adopted, point)):
            self._unconfirmed_since.pop(name, None)
            return False
        self._unconfirmed_since.setdefault(name, self._now)
        return self._now - time >= _CONFIRM_SECONDS

    def _announce(self) -> None:
        self._must_announce, self._status = False, ""
        self._commands.sent.clear()
        self._adopted.clear()
        self._advice.sent.clear()
        if self._settings.discovery:
            topic = f"{self._settings.discovery_prefix}/device/{slug(self.prefix)}/config"
            self._client.publish(topic, json.dumps(self._discovery()), retain=True)
        self._client.publish(f"{self.prefix}/availability", "online", retain=True)

    def _discovery(self) -> dict[str, Any]:
        site, device = self._site, slug(self.prefix)

        def sensor(name: str, topic: str, key: str, **more: Any) -> dict[str, Any]:
            template = f"{{{{ value_json.{key} }}}}"
            return {
                "platform": "sensor",
                "name": name,
                "state_topic": topic,
                "value_template": template,
            } | more

        status = f"{self.prefix}/status"
        components = {
            "status": sensor("Status", status, "status"),
            "saving": sensor("Saving", status, "saving", unit_of_measurement=site.currency or "¤"),
            "pause": {
                "platform": "switch",
                "name": "Pause",
                "command_topic": f"{self.prefix}/pause",
                "state_topic": status,
                "value_template": "{{ 'ON' if value_json.status == 'paused' else 'OFF' }}",
            },
        }
        lasts = {"expire_after": math.ceil(site.serve.expiry.total_seconds())}
        power = {"device_class": "power", "unit_of_measurement": "kW"}
        for name, base in self._topics.items():
            for leaf, word in (("advice", "advised"), ("set", "set"))[: 1 + site.serve.control]:
                key, topic = f"{slug(name)}_{leaf}", f"{base}/{leaf}"
                mode = sensor(f"{name} {word} mode", topic, "mode", json_attributes_topic=topic)
                components[f"{key}_mode"] = mode | lasts
                components[f"{key}_power"] = sensor(f"{name} {word} power", topic, "power_kw") | power | lasts
        return {
            "device": {"identifiers": [device], "name": f"Morrow {site.name}"},
            "origin": {"name": "Morrow"},
            "availability_topic": f"{self.prefix}/availability",
            "components": {key: own | {"unique_id": f"{device}_{key}"} for key, own in components.items()},
        }

    def health(self) -> OutputHealth:
        name = f"MQTT {self._settings.url}"
        try:
            self._client.require_connection(0)
        except OSError as error:
            return OutputHealth(name, "failed", str(error), self._sent)
        since = self._unconfirmed_since
        if late := [self._topics[key] for key, time in since.items() if self._now - time >= _CONFIRM_SECONDS]:
            message = f"The last set-point has not been repeated on {late[0]}/state."
            return OutputHealth(name, "unconfirmed", message, self._sent)
        return OutputHealth(name, "ok", sent=self._sent)

    def is_handed_back(self) -> bool:
        sent = self._commands.sent
        return all(name in sent and sent[name][0].mode == OWN for name in self._topics)

    def close(self) -> None:
        # Messages go in order, so once this is confirmed the hand-back has arrived too.
        self._client.publish(f"{self.prefix}/availability", "offline", retain=True, wait=_CLOSE_SECONDS)
        self._client.stop()


def _agrees(adopted: SetPoint, sent: SetPoint) -> bool:
    """Equipment that gives no power confirms the mode alone."""
    if adopted.power_kw is None or sent.power_kw is None or sent.mode in ("follow_load", "hold"):
        return adopted.mode == sent.mode
    return adopted.is_near(SetPoint(sent.mode, sent.power_kw), _CONFIRM_TOLERANCE)
