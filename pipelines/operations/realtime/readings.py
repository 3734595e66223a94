"""Live readings: which are believed, and which are fresh."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pipelines.common.state import State
from pipelines.forecasts.tasks import planned_series
from pipelines.history.cleaning import Rules
from pipelines.ingest.readings.measure import MEASURE_OF_KIND
from pipelines.ingest.text.units import RATE_OF, parse_unit
from pipelines.operations.realtime.posted import Posted
from pipelines.site import Site
from pipelines.site.sources import SensorSource
from pipelines.site.sums import terms_first
from pipelines.sources.live import Recorder
from pipelines.sources.reading import unit_of
from scheduling.assets.base import HYDROGEN_KWH_PER_KG
from scheduling.assets.roles import Curtailable, StationaryStorage
from scheduling.formulation.descriptions import StorageSpec

_CLOCK_SKEW_SECONDS = 60
_REGISTER_SECONDS = 60  # the least time over which a meter's total is turned into a power
_SENSOR_SLACK = 0.05  # of capacity, or of the highest reading: how far past its range a sensor may read
# A state of charge that moves faster than the ratings allow, beyond this share of capacity, is doubted. It is
# believed once a second reading bears it out, or after it has stood for a while. After a gap, only 0 is.
_JUMP_SHARE, _DOUBT_SECONDS, _GAP_SECONDS = 0.1, 900, 1800
_FASTEST_HOURS = 0.5  # to fill or empty a store that has no rating
_WILD = 20  # times the highest in the history
_ANY_HOUSE_KW, _BEYOND_ANY_SITE = 30, 1e7
_PERCENT, _MASS = (unit and unit.measure for unit in map(parse_unit, ("%", "kg")))
Verdict = Literal["accepted", "late", "repeated", "future", "implausible", "unavailable"]
Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Reading:
    """A value as a source gave it, at `time` in Unix seconds. With no `source`, it was posted."""

    series: str
    value: float
    time: float
    unit: str | None = None
    source: SensorSource | None = None


@dataclass(frozen=True)
class Observation:
    """The sensors' readings at an instant.

    `values` has each fresh series, and `missing` those that control needs and lacks. `levels` has the kWh of
    each store and vehicle, and the °C of each zone, that has just been read. `imports_kw` is by grid.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    levels: Mapping[str, float] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    imports_kw: Mapping[str, float] = field(default_factory=dict)
    is_meter_new: bool = False
    unplugged: tuple[str, ...] = ()


@dataclass
class Sensor:
    """One source of one series. `value` is in the standard unit, and stands until `fresh_until`."""

    source: SensorSource
    recorder: Recorder
    lasts: float
    value: float = math.nan
    unit: str | None = None
    time: float = -math.inf
    fresh_until: float = -math.inf
    given: float = math.nan
    register: tuple[float, float] | None = None  # a time, and the meter's total then
    doubted: tuple[Reading, float] | None = None  # a jump in a state of charge, and its kWh
    trouble: str = ""
    verdicts: Counter[str] = field(default_factory=Counter)

    @property
    def is_live(self) -> bool:
        """Whether readings are to be expected of it: it is listened to, or has been posted to."""
        if isinstance(self.source, Posted):
            return bool(self.verdicts["accepted"])
        return ":" not in getattr(self.source, "entity", "")  # an external statistic has no present state

    def end_if_stale(self, now: float) -> None:
        """The archive would let a last reading stand for an hour, and a spike so become the month's peak."""
        if -math.inf < self.fresh_until < now:
            self.recorder.add(self.fresh_until, math.nan)


class LiveReadings:
    """The newest believable value of each series. `ranges` has the extremes of each one's history."""

    def __init__(self, site: Site, state: State, stores: dict[str, StorageSpec], ranges: Ranges) -> None:
        self._site, self.ranges, self.folder = site, ranges, site.folder
        self.sensors = {
            name: [
                Sensor(source, Recorder(site, state, name, source), self._lasts(name, source))
                for source in spec.sources
                if isinstance(source, SensorSource)
            ]
            for name, spec in site.series.items()
            if spec.known_ahead is None
        }
        self._order = [name for name in terms_first(site.series) if name in self.sensors]
        levels = site.nightly.levels.items()  # which may also name zones
        self._stores = {
            series: (name, stores[name].capacity_kwh) for name, series in levels if name in stores
        }
        self._specs, self._read = stores, set[str]()  # the series that were read since the last observation
        stationary = (series for name, series in levels if isinstance(site.assets[name], StationaryStorage))
        self._inputs = [*planned_series(site), *stationary]

    def is_power(self, name: str) -> bool:
        """A power changes from second to second, so an old reading says little."""
        return MEASURE_OF_KIND.get(self._site.kinds.get(name, "")) == "power"

    def is_load(self, name: str) -> bool:
        """Returns True for the power of a load."""
        return self._site.kinds.get(name) == "load"

    def is_generation(self, name: str) -> bool:
        """Returns True for the power of PV or wind, which can stand at its inverter's limit for long."""
        role = self._site.roles.get(name)
        return bool(role and isinstance(self._site.assets[role.asset], Curtailable))

    def _lasts(self, name: str, source: SensorSource) -> float:
        is_quick = self.is_power(name) and "hold" not in source.model_fields_set
        return (self._site.serve.stale_after if is_quick else source.hold).total_seconds()

    def takes_posts(self, name: str) -> bool:
        """Whether a reading of this series may be posted."""
        return any(isinstance(sensor.source, Posted) for sensor in self.sensors.get(name, ()))

    def sensor(self, name: str, source: SensorSource | None) -> Sensor:
        """That of a source, or with None that of posted readings."""
        return next(s for s in reversed(self.sensors[name]) if source is None or s.source is source)

    def take(self, reading: Reading, now: float) -> Verdict:
        """A reading that is refused changes nothing, so the last good one stands until it is stale."""
        sensor = self.sensor(reading.series, reading.source)
        sensor.end_if_stale(now)
        verdict = self._judge(sensor, reading, now)
        sensor.verdicts[verdict] += 1
        if verdict != "repeated":
            troubles = {
                "implausible": f"Its last reading, {reading.value:g}, cannot be right.",
                "unavailable": "It says that it has no reading.",
                "future": "Its clock is ahead of this machine's.",
            }
            sensor.trouble = troubles.get(verdict, "")
        return verdict

    def _judge(self, sensor: Sensor, reading: Reading, now: float) -> Verdict:
        name, time, recorder = reading.series, min(reading.time, now), sensor.recorder
        if reading.time > now + _CLOCK_SKEW_SECONDS:
            return "future"
        if time < sensor.time or time <= 0:
            return "late"
        if time == sensor.time and reading.value == sensor.given:
            return "repeated"
        if not math.isfinite(reading.value):
            sensor.fresh_until = min(sensor.fresh_until, time + self._site.serve.stale_after.total_seconds())
            recorder.add(time, math.nan)
            return "unavailable"
        value = recorder.standard(reading.value, reading.unit)
        unit = unit_of(self._site.series[name], sensor.source, reading.unit)
        is_level = self._site.kinds.get(name) == "level"
        if not is_level and (recorder.is_running_total or (unit and unit.measure in RATE_OF)):
            since, total = sensor.register = sensor.register or (time, value)
            if time - since < _REGISTER_SECONDS:
                return "accepted"
            sensor.register, value = (time, value), (value - total) * 3600 / (time - since)
            if value * sensor.source.scale * self._site.series[name].scale < 0:  # the meter was reset
                return "implausible"
        if not self._is_plausible(name, value, unit.measure if unit else None):
            return "implausible"
        if name in self._stores and self._is_jump(
            sensor, reading, self._kwh(name, value, unit.measure if unit else None)
        ):
            return "implausible"
        self._read.add(name)
        sensor.value, sensor.unit = value, unit.measure if unit else None
        sensor.time, sensor.given, sensor.fresh_until = time, reading.value, time + sensor.lasts
        recorder.add(time, reading.value, reading.unit)
        return "accepted"

    def _is_jump(self, sensor: Sensor, reading: Reading, kwh: float) -> bool:
        """Return True if a state of charge can have followed neither the last one nor a doubted one."""
        (store, capacity_kwh), doubted, sensor.doubted = self._stores[reading.series], sensor.doubted, None
        spec, seconds = self._specs[store], reading.time - sensor.time

        def could_follow(earlier_kwh: float, seconds: float) -> bool:
            charge_kw = max(spec.charge_kw.max(), spec.rated_charge_kw)
            rating_kw = min(
                charge_kw if kwh > earlier_kwh else spec.discharge_kw.max(),
                capacity_kwh / _FASTEST_HOURS,
            )
            return bool(
                abs(kwh - earlier_kwh)
                <= _JUMP_SHARE * capacity_kwh + spec.physics.drain(seconds / 3600) * rating_kw
            )

        if (
            not isinstance(self._site.assets[store], StationaryStorage)
            or math.isinf(seconds)
            or (seconds > _GAP_SECONDS and kwh)
        ):
            return False
        if could_follow(self._kwh(reading.series, sensor.value, sensor.unit), seconds):
            return False
        if doubted and could_follow(doubted[1], reading.time - doubted[0].time):
            return False
        sensor.doubted = reading, kwh
        return True

    def _kwh(self, name: str, value: float, measure: str | None) -> float:
        return value * {_PERCENT: self._stores[name][1] / 100, _MASS: HYDROGEN_KWH_PER_KG}.get(measure, 1.0)

    def _is_plausible(self, name: str, value: float, measure: str | None) -> bool:
        site, role = self._site, self._site.roles.get(name)
        if name in self._stores:
            capacity_kwh = self._stores[name][1]
            return (
                abs(self._kwh(name, value, measure) - capacity_kwh / 2)
                <= (0.5 + _SENSOR_SLACK) * capacity_kwh
            )
        kind = site.kinds.get(name, "other")
        low, high = Rules(kind, 1, 1, role.rated_kw if role else None).bounds
        if self.is_power(name) and math.isinf(high):
            # A grid meter sees the stores and the vehicles too, which its history may not show.
            known = [own for key, own in self.ranges.items() if key == name or kind == "meter"]
            usual = sum(max(-lowest, highest) for lowest, highest in known)
            high = max(_WILD * usual, _ANY_HOUSE_KW) if usual else _BEYOND_ANY_SITE
            if site.plant_kw and kind != "heat_load":
                high = 2 * site.plant_kw
            lowest, highest = self.ranges.get(name, (-1, 0))
            low = -_SENSOR_SLACK * highest if role and kind != "meter" and lowest >= 0 and highest else -high
        return max(low, -_BEYOND_ANY_SITE) <= value <= min(high, _BEYOND_ANY_SITE)

    def _fresh(self, name: str, now: float) -> Sensor | None:
        return next((sensor for sensor in self.sensors[name] if now < sensor.fresh_until), None)

    def values(self, now: float) -> dict[str, float]:
        """Each series that is fresh, from the first of its sources that is. A state of charge is in kWh."""
        latest: dict[str, float] = {}
        for name in self._order:
            spec = self._site.series[name]
            if spec.terms and all(term in latest for term in spec.terms):
                latest[name] = spec.scale * sum(sign * latest[term] for term, sign in spec.terms.items())
            elif sensor := self._fresh(name, now):
                is_level = name in self._stores
                latest[name] = self._kwh(name, sensor.value, sensor.unit) if is_level else sensor.value
        return latest

    def observation(self, now: float) -> Observation:
        """Return the readings at `now`, with the states that have been measured since the last call."""
        site = self._site
        for sensor in (sensor for series in self._stores for sensor in self.sensors.get(series, ())):
            if sensor.doubted and now >= sensor.doubted[0].time + _DOUBT_SECONDS:
                self.take(sensor.doubted[0], now)
        values, read, self._read = self.values(now), self._read, set()
        measured = {name: values[series] for name, series in site.nightly.levels.items() if series in values}
        return Observation(
            values,
            {
                name: value
                for name, value in (measured | self.levels_kwh(values)).items()
                if not read.isdisjoint([series := site.nightly.levels[name], *site.series[series].terms])
            },
            tuple(name for name in self.needed() if name not in values),
            {name: values[series] for name, series in site.nightly.meters.items() if series in values},
            not read.isdisjoint(site.nightly.meters.values()),
            tuple(name for name, series in site.serve.plugged.items() if values.get(series, 1) < 0.5),
        )

    def levels_kwh(self, values: Mapping[str, float]) -> dict[str, float]:
        """The measured states of charge among `values`, by store."""
        return {
            name: min(max(values[series], 0.0), capacity_kwh)
            for series, (name, capacity_kwh) in self._stores.items()
            if series in values
        }

    def _is_live(self, name: str) -> bool:
        return any(sensor.is_live for sensor in self.sensors.get(name, ())) or any(
            map(self._is_live, self._site.series[name].terms)
        )

    def needed(self) -> list[str]:
        """The series that control requires: every metered load, and each other input that is read live.

        For any other series, the forecast stands in.
        """
        site = self._site
        return [
            name
            for name in self._inputs
            if (self.sensors.get(name) or (name in self.sensors and site.series[name].terms))
            and (site.kinds[name] == "load" or self._is_live(name))
        ]

    def forget(self) -> None:
        """Drops every reading, as after the clock has been set back."""
        for sensor in (sensor for own in self.sensors.values() for sensor in own):
            sensor.time = sensor.fresh_until = -math.inf
            sensor.register = sensor.doubted = None

    def flush(self, now: float) -> None:
        """Appends the finished minutes to the archive, from which forecasts are made."""
        for sensor in (sensor for own in self.sensors.values() for sensor in own):
            sensor.end_if_stale(now)
            sensor.recorder.flush(now)
