"""Synthetic inverters whose true state a test can see, on the test's own clock."""

from datetime import datetime

OPTIONS = {"own": "Self use", "follow_load": "Self use", "hold": "Backup"}
OPTIONS |= {"charge": "Force charge", "discharge": "Force discharge"}
ENTITIES = {"mode": "select.mode", "options": OPTIONS}
ENTITIES |= {"charge_power": "number.charge", "discharge_power": "number.discharge"}
_WATTS = {"unit_of_measurement": "W", "min": 0, "max": 5000, "step": 10}
_PERCENT = {"unit_of_measurement": "%", "min": 0, "max": 100, "step": 1}


class EntityInverter:
    """An inverter behind the stand-in for Home Assistant, which shows each write `lag` seconds late.

    While `answer` is set, every request gets that HTTP status. `writes` lists time, entity and value.
    """

    def __init__(self, server, clock, lag=0):
        self.clock, self.lag, self.answer, self.is_administrator = clock, lag, None, True
        self.first = {"select.mode": "Self use", "switch.limit": "off", "number.floor": 0}
        self.first |= {"number.charge": 2000, "number.discharge": 2000, "number.limit": 5000}
        self.writes, self.sensors, self.server = [], {}, server
        server.rest = {"states/": self._state, "services/": self._call}

    def settings(self, **more):
        return {"url": self.server.url, "assets": {"battery": ENTITIES | more}}

    def value(self, entity, age=0):
        values = [own for time, key, own in self.writes if key == entity and time <= self.clock() - age]
        return values[-1] if values else self.first[entity]

    @property
    def mode(self):
        """What it truly does, by Morrow's name."""
        return next(mode for mode, option in OPTIONS.items() if option == self.value("select.mode"))

    def set_by_hand(self, option):
        self.writes.append((self.clock(), "select.mode", option))

    def run_automation(self):
        """As the manual's does."""
        expires = self.sensors.get("sensor.morrow_test_battery_expires")
        is_over = expires != "unknown" and (
            not expires or datetime.fromisoformat(expires).timestamp() <= self.clock()
        )
        if is_over and self.mode != "own":
            self.set_by_hand("Self use")

    def _state(self, asked):
        entity = asked.path.rpartition("/")[2]
        if self.answer or (asked.posted and not self.is_administrator):
            return self.answer or 401, "It is refused."
        if asked.posted:
            self.sensors[entity] = asked.posted["state"]
            return {}
        if entity not in self.first:
            return 404, {}
        attributes = _PERCENT if entity == "number.floor" else _WATTS if "number" in entity else {}
        return {
            "state": str(self.value(entity, self.lag)),
            "attributes": attributes,
            "last_changed": "2025-01-01T00:00Z",
        }

    def _call(self, asked):
        if self.answer:
            return self.answer, "It is refused."
        value = asked.posted.get("value", asked.posted.get("option", asked.path.rpartition("turn_")[2]))
        self.writes.append((self.clock(), asked.posted["entity_id"], value))
        return []
