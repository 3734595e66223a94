"""A simulated site with one battery and one grid, whose inverter follows set-points as a real one would."""

from dataclasses import dataclass

from pipelines.outputs.set_points import HAND_BACK, SetPoint
from pipelines.site.serve import OWN
from scheduling.formulation.descriptions import StorageSpec


@dataclass
class SimulatedClock:
    """Unix seconds, which stand still until they are set."""

    now: float

    def __call__(self) -> float:
        return self.now


class SimulatedInverter:
    """It goes back to its own mode when a set-point expires. `export_kw` is the most that may be sold."""

    def __init__(self, battery: StorageSpec, export_kw: float) -> None:
        self._battery, self._export_kw = battery, export_kw
        self.level_kwh = float(battery.arrival_kwh[0])
        self._point, self._expires = HAND_BACK, 0.0

    def command(self, point: SetPoint, expires: float) -> None:
        """Adopts a set-point until the Unix second `expires`."""
        self._point, self._expires = point, expires

    def point_at(self, now: float) -> SetPoint:
        """What it follows at an instant."""
        return self._point if now < self._expires else HAND_BACK

    def flows_kw(self, now: float, net_kw: float, hours: float) -> tuple[float, float]:
        """The battery's supply and the grid's import over the next `hours`, at a net load of `net_kw`."""
        battery, point = self._battery, self.point_at(now)

        def kw_to_reach(kwh: float) -> float:
            return battery.physics.supply_kw(self.level_kwh - kwh, hours)

        spare_kw = max(kw_to_reach(point.floor_kwh or 0.0), 0.0)
        stored_kw = max(min(net_kw, 0.0), net_kw if point.charge_limit_kw is None else -point.charge_limit_kw)
        kw = {
            OWN: net_kw,
            "follow_load": min(net_kw, spare_kw) if net_kw > 0 else stored_kw,
            "hold": min(stored_kw, 0.0),
            "charge": point.power_kw or 0.0,
            "discharge": min(point.power_kw or 0.0, spare_kw, max(net_kw + self._export_kw, 0.0)),
        }[point.mode]
        if point.import_limit_kw is not None:
            kw = max(kw, net_kw - point.import_limit_kw)
        kw = min(kw, float(battery.discharge_kw[0]), max(kw_to_reach(battery.floor_kwh), 0.0))
        kw = max(kw, -float(battery.charge_kw[0]), kw_to_reach(battery.capacity_kwh))
        return kw, max(net_kw - kw, -self._export_kw)

    def run(self, now: float, net_kw: float, hours: float) -> float:
        """Runs for `hours`, and returns the grid's import."""
        kw, import_kw = self.flows_kw(now, net_kw, hours)
        self.level_kwh += self._battery.physics.stored_kwh(kw, hours)
        return import_kw
