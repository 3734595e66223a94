"""Applies set-points through the entities of Home Assistant, and shows it the advice.

Its calls take time, so a thread of its own makes them, always for the newest set-points.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pipelines.outputs.set_points import HAND_BACK, Dispatch, OutputHealth, SetPoint, Throttle, iso, slug
from pipelines.site import Site
from pipelines.site.serve import OWN, Entities, HomeAssistantSettings, has_inverter
from pipelines.sources.clients.home_assistant import EntityState, HomeAssistantClient
from pipelines.sources.errors import SourceError

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS, _CLOSE_SECONDS, _RETRY_SECONDS = 5, 20, 30
_READ_BACK_PAUSES = (0, 0.1, 0.4, 1.5)  # seconds; an inverter's entity may lag behind the call
_PER_KW = {"W": 1e3, "kW": 1.0, "MW": 1e-3}
_PER_KWH = {"Wh": 1e3, "kWh": 1.0, "MWh": 1e-3}


def within_range(value: float, state: EntityState, round_up: bool = False) -> float:
    """The nearest value that a number entity takes: towards zero, so that no rating is passed, or else up.

    >>> number = EntityState("0", 0, {"min": -3000, "max": 3000, "step": 100})
    >>> within_range(-1290, number), within_range(1e9, number), within_range(1210, number, round_up=True)
    (-1200.0, 3000.0, 1300.0)
    """
    low, high, step = (state.attributes.get(key) for key in ("min", "max", "step"))
    if step and math.isfinite(value):
        steps = round(value / step, 6)
        value = step * (math.ceil(steps) if round_up else math.trunc(steps))
    value = min(max(value, -math.inf if low is None else low), math.inf if high is None else high)
    return float(round(value, 6))


class HomeAssistantOutput:
    """Reads each entity before it writes, so that an inverter's memory is written only on a change."""

    def __init__(self, site: Site, settings: HomeAssistantSettings) -> None:
        self._site, self._settings = site, settings
        self._client = HomeAssistantClient(settings.url, settings.token_env, _TIMEOUT_SECONDS, retries=0)
        self._commands, self._advice = Throttle(site.serve), Throttle(site.serve)
        self._failures: dict[str, tuple[str, float]] = {}  # by asset, and "" for the advice
        self._handed_back: set[str] = set()
        self._newest: Dispatch | None = None
        self._status, self._sent, self._is_closing = "", 0, False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="morrow-home-assistant", daemon=True)
        self._thread.start()

    def apply(self, dispatch: Dispatch) -> None:
        self._newest = dispatch
        self._wake.set()

    def _run(self) -> None:
        is_last = False
        while not is_last:
            self._wake.wait()
            self._wake.clear()
            is_last, dispatch = self._is_closing, self._newest
            for name in [*self._settings.assets, ""] if dispatch else []:
                assert dispatch is not None
                try:
                    self._command(name, dispatch) if name else self._advise(dispatch)
                except Exception as error:  # a thread that died would leave the equipment as it is
                    if self._failures.get(name, ("", 0))[0] != str(error):
                        log.warning("%s: Home Assistant: %s", self._site.name, error)
                    self._failures[name] = str(error), dispatch.time

    def _must_wait(self, name: str, now: float) -> bool:
        failed = self._failures.get(name)
        return bool(failed and 0 <= now - failed[1] < _RETRY_SECONDS and not self._is_closing)

    def _command(self, name: str, dispatch: Dispatch) -> None:
        entities, now = self._settings.assets[name], dispatch.time
        if (point := dispatch.commands.get(name)) is None:
            return
        if point.mode == "hold" and (point.power_kw or 0) > 0 and not entities.import_limit:
            point = replace(point, mode="discharge")  # an inverter that knows no limit shaves no peak itself
        if entities.mode and point.mode in ("follow_load", "hold") and not entities.power:
            point = replace(point, power_kw=None)  # no entity takes it, so its changes are no news
        if entities.mode and point.mode not in entities.options:
            point = HAND_BACK
        last = self._commands.sent.get(name)
        is_urgent = point.mode == OWN and not (last and last[0].mode == OWN)
        if not is_urgent and self._must_wait(name, now):
            return
        if not self._commands.is_due(name, point, now, name in self._failures) and not (
            self._is_closing and name in self._failures
        ):
            return
        self._commands.note(name, point, now)
        if point.mode == OWN:
            self._hand_back(name, entities)
        else:
            self._handed_back.discard(name)
            try:
                # The expiry goes first, so that no command stands without one.
                self._expire(name, iso(now + self._site.serve.expiry.total_seconds()))
                self._write(name, entities, point)
            except SourceError as error:  # half a command is worse than none
                try:
                    self._hand_back(name, entities)
                except SourceError:
                    raise error from None
                raise SourceError(f"{error} {name} was handed back.") from None
        self._failures.pop(name, None)

    def _write(self, name: str, entities: Entities, point: SetPoint) -> None:
        """The numbers go first, so that a mode never starts with the last one's power."""
        kw = point.power_kw or 0.0
        if entities.power:
            self._set_power(entities.power, kw, entities.power_scale)
        for mode, entity in (("charge", entities.charge_power), ("discharge", entities.discharge_power)):
            if entity and point.mode == mode:
                self._set_power(entity, abs(kw), abs(entities.power_scale))
            elif entity and point.mode in ("follow_load", "hold"):  # some take them as limits in every mode
                most_kw = point.charge_limit_kw if mode == "charge" else None
                self._set_rating(name, mode, entity, entities, most_kw)
        self._set_limits(name, entities, point)
        if entities.switch:
            self._set(entities.switch, "off" if point.mode == "idle" else "on")
        if entities.mode:
            self._set(entities.mode, entities.options[point.mode])

    def _hand_back(self, name: str, entities: Entities) -> None:
        """The mode goes first, and an entity that fails keeps none of the others from being set."""
        calls: list[tuple[Any, Callable[[str], None]]] = [
            (entities.mode, lambda entity: self._set(entity, entities.options[OWN])),
            (entities.switch, lambda entity: self._set(entity, "on" if entities.own_switch else "off")),
            (entities.own_power is not None and entities.power, lambda e: self._set(e, entities.own_power)),
            (entities.charge_power, lambda entity: self._set_rating(name, "charge", entity, entities)),
            (entities.discharge_power, lambda entity: self._set_rating(name, "discharge", entity, entities)),
            (True, lambda _: self._set_limits(name, entities, HAND_BACK)),
        ]
        errors = []
        for entity, call in calls:
            try:
                if entity:
                    call(entity)
            except SourceError as error:
                errors.append(error)
        if errors:
            raise errors[0]
        self._handed_back.add(name)
        self._expire(name, "unknown")

    def _set_rating(
        self, name: str, mode: str, entity: str, entities: Entities, most_kw: float | None = None
    ) -> None:
        asset = self._site.assets[name]
        rating_kw = asset.total(getattr(asset, f"{mode}_kw", None)) if most_kw is None else most_kw
        self._set_power(entity, rating_kw, abs(entities.power_scale))

    def _set_limits(self, name: str, entities: Entities, point: SetPoint) -> None:
        battery: Any = self._site.assets[name]
        if entities.floor and has_inverter(battery):
            state, capacity_kwh = self._state(entities.floor), battery.units * battery.capacity_kwh
            per_kwh = _PER_KWH.get(state.unit or "", 100 / max(capacity_kwh, 1e-9))
            floor_kwh = max(point.floor_kwh or 0.0, battery.units * battery.min_kwh)
            self._set(entities.floor, within_range(floor_kwh * per_kwh, state, round_up=True), state)
        if entities.import_limit:
            limit_kw = math.inf if point.import_limit_kw is None else point.import_limit_kw
            self._set_power(entities.import_limit, limit_kw)

    def _set_power(self, entity: str, kw: float, scale: float = 1.0) -> None:
        state = self._state(entity)
        if state.unit not in _PER_KW and abs(scale) == 1:
            raise SourceError(f"{entity} is not in W or kW. Give it a unit, or set power_scale.")
        value = within_range(kw * scale * _PER_KW.get(state.unit or "", 1.0), state)
        if math.isfinite(value):
            self._set(entity, value, state)

    def _state(self, entity: str) -> EntityState:
        """A call to a missing or unavailable entity would succeed, and do nothing."""
        state = self._client.state(entity)
        if state is None or state.text == "unavailable":
            raise SourceError(f"{entity} is unavailable." if state else f"There is no entity {entity}.")
        return state

    def _set(self, entity: str, value: str | float | None, state: EntityState | None = None) -> None:
        def holds(state: EntityState) -> bool:
            if isinstance(value, str) or value is None:
                return state.text == value
            return math.isclose(state.value, value, abs_tol=(state.attributes.get("step") or 2e-6) / 2)

        if holds(state or self._state(entity)):
            return
        domain = entity.partition(".")[0]
        self._sent += 1
        if domain.endswith("number"):
            self._client.call_service(domain, "set_value", entity_id=entity, value=value)
        elif domain.endswith("select"):
            self._client.call_service(domain, "select_option", entity_id=entity, option=value)
        else:
            self._client.call_service(domain, f"turn_{value}", entity_id=entity)
        for pause in _READ_BACK_PAUSES:
            time.sleep(pause)
            if holds(state := self._state(entity)):
                return
        raise SourceError(f"{entity} was set to {value}, but reads {state.text if state else ''}.")

    def _sensor(self, *words: str) -> str:
        return "_".join(["sensor.morrow", slug(self._site.name), *words])

    def _expire(self, name: str, text: str) -> None:
        self._client.set_state(self._sensor(slug(name), "expires"), text, {"device_class": "timestamp"})

    def _advise(self, dispatch: Dispatch) -> None:
        now, site = dispatch.time, self._site
        if self._must_wait("", now):
            return
        due = {
            name: point for name, point in dispatch.advice.items() if self._advice.is_due(name, point, now)
        }
        for name, point in due.items():
            message = point.message(now, now + site.serve.expiry.total_seconds())
            self._client.set_state(self._sensor(slug(name), "advice"), point.mode, message)
            self._advice.note(name, point, now)
        # It is also renewed, since Home Assistant forgets such sensors when it restarts.
        status = f"{dispatch.status} {dispatch.saving:.2f} {now // site.serve.expiry.total_seconds()}"
        if status != self._status:
            self._client.set_state(self._sensor("status"), dispatch.status)
            unit = {"unit_of_measurement": site.currency}
            self._client.set_state(self._sensor("saving"), f"{dispatch.saving:.2f}", unit)
            self._status = status
        self._failures.pop("", None)

    def health(self) -> OutputHealth:
        messages = dict.fromkeys(message for message, _ in self._failures.copy().values())
        name = f"Home Assistant {self._settings.url}"
        return OutputHealth(name, "failed" if messages else "ok", " ".join(messages), self._sent)

    def is_handed_back(self) -> bool:
        return self._handed_back >= self._settings.assets.keys()

    def close(self) -> None:
        self._is_closing = True
        self._wake.set()
        self._thread.join(_CLOSE_SECONDS)
