"""Polls the site's Modbus servers, and passes each reading on."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from pipelines.common.errors import InputError
from pipelines.operations.realtime.readings import LiveReadings, Reading, Sensor
from pipelines.site.sources import Modbus
from pipelines.sources.modbus.connection import Connection
from pipelines.sources.modbus.meters import Meter

log = logging.getLogger(__name__)

_POLL_SECONDS = 2


@dataclass
class ModbusPoller:
    """The series of one server. `meters` has its devices, by ID and map."""

    connection: Connection
    receive: Callable[[Reading], None]
    clock: Callable[[], float]
    meters: dict[tuple[int | None, str], Meter] = field(default_factory=dict)
    series: list[tuple[str, Sensor, Modbus]] = field(default_factory=list)
    is_closed: bool = False

    def poll(self) -> None:
        """Reads every series, and only then passes them on, so that a sum's terms are of one instant."""
        for meter in self.meters.values():
            meter.registers.refresh()
        readings = []
        for name, sensor, source in self.series:
            meter = self.meters[source.device_id, source.map]
            try:
                value = meter.read(source.reading)
            except Exception as error:
                if sensor.trouble != str(error):
                    log.warning("%s has no reading: %s", name, error)
                sensor.trouble = str(error)
            else:
                readings.append(Reading(name, value, self.clock(), meter.units[source.reading], source))
        for reading in readings:
            self.receive(reading)

    def run(self, stop: threading.Event) -> None:
        """Polls until `stop` is set."""
        while not stop.is_set():
            self.poll()
            stop.wait(_POLL_SECONDS)

    def close(self) -> None:
        """Disconnects, unless commands still use the connection."""
        if not self.is_closed:
            self.is_closed = True
            self.connection.close()


def modbus_pollers(
    readings: LiveReadings, receive: Callable[[Reading], None], clock: Callable[[], float]
) -> list[ModbusPoller]:
    """One for each server. A map that cannot be read, or lacks a reading, raises `InputError`."""
    pollers: dict[str, ModbusPoller] = {}
    for name, sensor in ((name, sensor) for name, own in readings.sensors.items() for sensor in own):
        if isinstance(source := sensor.source, Modbus):
            if source.url not in pollers:
                connection = Connection.open(source.url, source.timeout.total_seconds())
                pollers[source.url] = ModbusPoller(connection, receive, clock)
            poller, key = pollers[source.url], (source.device_id, source.map)
            try:
                if key not in poller.meters:
                    poller.meters[key] = Meter(poller.connection, *key, readings.folder)
                poller.meters[key].require(source.reading)
            except InputError as error:
                for each in pollers.values():
                    each.close()
                raise InputError(f"series.{name}.source: {error}") from None
            poller.series.append((name, sensor, source))
    return list(pollers.values())
