"""What the controller keeps before cost, beside each asset's own needs: the reserve and the emission cap."""

from collections.abc import Mapping, Sequence

from scheduling.assets.base import is_electric
from scheduling.core.fields import in_hours
from scheduling.core.settings import Reserve
from scheduling.formulation.offers import Offer
from scheduling.formulation.runtime import Runtime, StorageRuntime

Offers = Mapping[str, Offer]


def emitted_kg(runtimes: Sequence[Runtime], offers: Offers) -> float:
    """The emissions of the present step, as the offers were cleared."""
    return sum(
        runtime.hours * (per_kwh * max(offer.curve.kw, 0) + runtime.now.get("running_emission", 0) * offer.on)
        for runtime in runtimes
        if (per_kwh := runtime.now.get("emission")) is not None
        for offer in [offers[runtime.name]]
    )


class OperatingReserve:
    """The spare power of running generators and of batteries, on the reserve's bus or a converter away."""

    def __init__(self, reserve: Reserve, runtimes: Sequence[Runtime]) -> None:
        self._bus, self._lasting_hours = reserve.bus, in_hours(reserve.hold_for)
        self._runtimes, self._load_share = runtimes, reserve.load_share
        self._generators = [runtime for runtime in runtimes if runtime.role == "generator"]
        self._batteries = [
            runtime
            for runtime in runtimes
            if isinstance(runtime, StorageRuntime)
            and runtime.asset.stationary_storage
            and is_electric(runtime.bus)
        ]

    def _battery_kw(self, battery: StorageRuntime, kw: float) -> float:
        usable_kwh = battery.level + battery.physics.stored_kwh(kw, battery.hours) - battery.floor
        return min(max(usable_kwh, 0) / battery.physics.drain(self._lasting_hours), battery.discharge_kw - kw)

    def for_draws_kw(self, offers: Offers) -> float:
        """What is asked for on account of heat pumps and appliances, as the offers were cleared."""
        ports = (port for runtime in self._runtimes for port in runtime.ports(offers[runtime.name]))
        return -self._load_share * float(sum(p.kw for p in ports if p.role == "firm" and is_electric(p.bus)))

    def held_kw(self, offers: Offers) -> float:
        """What the cleared offers leave spare."""
        spare = dict[str, float]()
        for runtime in self._generators:
            spare[runtime.bus] = spare.get(runtime.bus, 0) + runtime.spare_kw(
                offers[runtime.name], self._lasting_hours
            )
        for battery in self._batteries:
            kw = self._battery_kw(battery, offers[battery.name].curve.kw)
            spare[battery.bus] = spare.get(battery.bus, 0) + kw
        held_kw = spare.get(self._bus, 0.0)
        inward = (way for offer in offers.values() for way in offer.branches if way.sink == self._bus)
        for way in sorted((way for way in inward if way.opposite), key=lambda way: -way.gain):
            assert way.opposite
            room_kw = (way.most_kw - way.kw) * way.gain + way.opposite.kw
            passed_kw = min(spare.get(way.source, 0) * way.gain, room_kw)
            spare[way.source] = spare.get(way.source, 0) - passed_kw / way.gain
            held_kw += passed_kw
        return held_kw

    def levels_kwh(self, offers: Offers, lacking_kw: float) -> dict[str, float]:
        """What each battery must end the step with, for them to hold `lacking_kw` more than they do."""
        levels = {}
        for battery in self._batteries:
            physics, own_kw = battery.physics, self._battery_kw(battery, offers[battery.name].curve.kw)
            inward = (way for offer in offers.values() for way in offer.branches if way.sink == self._bus)
            gains = [way.gain for way in inward if way.source == battery.bus]
            if not (gain := 1.0 if battery.bus == self._bus else max(gains, default=0.0)):
                continue
            full_kw = (battery.capacity - battery.floor) / physics.drain(self._lasting_hours)
            wanted_kw = min(own_kw + lacking_kw / gain, full_kw)
            lacking_kw -= (wanted_kw - own_kw) * gain
            for_power_kwh = battery.level + physics.stored_kwh(
                battery.discharge_kw - wanted_kw, battery.hours
            )
            levels[battery.name] = max(
                battery.floor + wanted_kw * physics.drain(self._lasting_hours), for_power_kwh
            )
        return levels
