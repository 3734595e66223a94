"""One step of the Bellman equation, for whole arrays of outcomes and states at once.

    Q(state) = min over what the battery and the tank do, of: the step's cost + V(the state that is left)

V is nearly convex in the battery's energy. So at each price on the supply curve there is one level that it
pays to charge up to and one that it pays to discharge down to, and the best action follows from those with no
search. The tank tries three actions: to stand idle, to balance the bus, and to take the rest of the supply.

Inside, arrays have the axes battery's energy, mode, noise, tank's energy, and node with import limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from scheduling.value.constants import CROWDING, LONG_STORAGE_POINTS, SHARED_STORAGE_POINTS, STORAGE_POINTS
from scheduling.value.equivalent import EquivalentPlant, EquivalentStorage
from scheduling.value.supply import SupplyCurve


def crowded(low: float, high: float, count: int) -> np.ndarray:
    """`count` points from `low` to `high`, closer together at the low end."""
    return np.asarray(low + (high - low) * np.linspace(0, 1, count) ** CROWDING)


@dataclass(frozen=True, eq=False)
class Bellman:
    """For a battery and a tank whose energies are tabled at `battery_kwh` and `tank_kwh`."""

    battery: EquivalentStorage
    tank: EquivalentStorage
    battery_kwh: np.ndarray
    tank_kwh: np.ndarray

    @classmethod
    def of(cls, plant: EquivalentPlant, has_limit: bool) -> "Bellman":
        """With fewer points for the battery where it shares the table with an import limit or a tank."""
        battery, tank = plant.battery, plant.tank
        if not battery.members:  # one that can do nothing
            battery_kwh = np.arange(2.0)
        elif has_limit or tank.members:
            battery_kwh = crowded(0, battery.capacity_kwh, SHARED_STORAGE_POINTS)
        else:
            battery_kwh = np.linspace(0, battery.capacity_kwh, STORAGE_POINTS)
        tank_kwh = crowded(0, tank.capacity_kwh, LONG_STORAGE_POINTS if tank.members else 1)
        return cls(battery, tank, battery_kwh, tank_kwh)

    @property
    def stores(self) -> tuple[tuple[EquivalentStorage, np.ndarray], ...]:
        """The tank and the battery, each with its energies laid along its own axis of a table."""
        return (self.tank, self.tank_kwh[:, None]), (self.battery, self.battery_kwh)

    @property
    def figures(self) -> list[object]:
        """All that its results depend on, as plain values."""
        return [(replace(each, members={}), bool(each.members), kwh.tolist()) for each, kwh in self.stores]

    def least_cost(
        self,
        later: np.ndarray,
        net_kw: np.ndarray,
        curve: SupplyCurve,
        hours: float,
        state: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """Q at each tabled state, or at one `state` of the tank and the battery.

        `later` is V by node, import limit and the two energies. `net_kw` goes by noise and node.
        """
        # NumPy is quick only along a long last axis, so the work is done with nodes and limits there, as one.
        nodes, limits = later.shape[:2]
        table = np.ascontiguousarray(later.reshape(nodes * limits, *later.shape[2:]).T)
        net_kw = net_kw.reshape(1, -1, 1, nodes).repeat(limits, -1)

        def by_mode(kw: np.ndarray) -> np.ndarray:
            kw = kw.reshape(len(kw), 1, 1, -1)
            return np.tile(kw, nodes) if kw.shape[-1] > 1 else kw

        edges_kw = [by_mode(kw) for kw in curve.edges_kw]
        curve = curve._replace(edges_kw=edges_kw, fixed=by_mode(curve.fixed))
        if state is None:
            tank_kwh = self.tank_kwh * self.tank.physics.retained(hours)
            battery_kwh = self.battery_kwh * self.battery.physics.retained(hours)
        else:
            tank_kwh, battery_kwh = np.array(state[:1]), np.array(state[1:])
        battery_kwh = battery_kwh.reshape(-1, 1, 1, 1, 1)
        if self.tank.members:
            least = np.array(np.inf)
            supplies_kw = (by_mode(kw) - net_kw for kw in (curve.idle_kw, curve.ordinary_kw))
            for wanted_kw in (0 * net_kw[:, :1], *supplies_kw):
                kw, after = self._run_tank(table, net_kw, wanted_kw, hours, tank_kwh[:, None])
                cost = self._with_battery(after, net_kw + kw, curve, hours, battery_kwh)
                if self.tank.degradation_price:
                    cost -= np.minimum(kw, 0) * (hours * self.tank.degradation_price)
                least = np.minimum(least, cost.min(1))
        else:
            least = self._with_battery(table[:, None, None], net_kw, curve, hours, battery_kwh).min(1)
        return least.transpose(1, 3, 2, 0).reshape(-1, nodes, limits, len(tank_kwh), len(battery_kwh))

    def _run_tank(
        self, later: np.ndarray, net_kw: np.ndarray, kw: np.ndarray, hours: float, held_kwh: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As much of the draw `kw` as the tank allows, and V at the energy that this leaves in it."""
        tank, points = self.tank, self.tank_kwh
        gain, drain = tank.physics.gain(hours), tank.physics.drain(hours)
        most_kw = np.minimum(tank.charge_kw, (points[-1] - held_kwh) / gain)
        if tank.surplus_only:
            most_kw = np.minimum(most_kw, np.maximum(-net_kw, 0))
        kw = np.minimum(np.maximum(kw, np.maximum(-tank.discharge_kw, -held_kwh / drain)), most_kw)
        after_kwh = held_kwh + kw * np.where(kw > 0, gain, drain)
        below = (np.searchsorted(points, after_kwh) - 1).clip(0, len(points) - 2)
        share = (after_kwh - points[below]) / (points[below + 1] - points[below])
        width, table = later.shape[-1], later.reshape(len(later), -1)
        cells = below * width + np.arange(width)
        low = table.take(cells, 1)
        return kw, low + (table.take(cells + width, 1) - low) * share

    def _with_battery(
        self, later: np.ndarray, net_kw: np.ndarray, curve: SupplyCurve, hours: float, held_kwh: np.ndarray
    ) -> np.ndarray:
        """Q with the battery's best action: at each price, to charge up to or discharge down to a level."""
        battery, points = self.battery, self.battery_kwh
        gain, drain = battery.physics.gain(hours), battery.physics.drain(hours)
        worth = (later[:-1] - later[1:]) / np.diff(points).reshape(
            -1, 1, 1, 1, 1
        )  # of a kWh above each point
        prices = np.array(curve.prices)
        # Ties go to the fuller battery.
        bars = np.array([prices / gain, (prices - battery.degradation_price) / drain]) * hours
        bars -= 1e-9 * np.abs(bars)
        is_worth = worth >= bars.reshape(2, -1, 1, 1, 1, 1, 1)
        up_to, down_to = points.take(is_worth.view(np.uint8).sum(2, dtype=np.uint8))

        edges_kw = [kw - net_kw for kw in curve.edges_kw]  # as the battery's own draw
        after_kwh = np.minimum(np.maximum(held_kwh, up_to[-1]), down_to[-1])
        for index in reversed(range(len(edges_kw))):
            wanted_kwh = np.minimum(np.maximum(held_kwh, up_to[index]), down_to[index])
            at_edge_kwh = held_kwh + np.minimum(edges_kw[index] * gain, edges_kw[index] * drain)
            after_kwh = np.maximum(after_kwh, np.minimum(wanted_kwh, at_edge_kwh))
        charge_kw = min(battery.charge_kw, curve.charge_limit_kw)
        most_kw = np.minimum(charge_kw, (-net_kw).clip(0)) if battery.surplus_only else charge_kw
        if battery.taper:
            most_kw = np.minimum(most_kw, battery.taper.most_kw(held_kwh, gain))
        least_kw = (
            np.minimum(battery.discharge_kw, net_kw.clip(0)) if battery.load_only else battery.discharge_kw
        )
        after_kwh = np.minimum(np.maximum(after_kwh, held_kwh - least_kw * drain), held_kwh + most_kw * gain)

        rise_kwh = after_kwh - held_kwh
        kw = np.maximum(rise_kwh * (1 / gain), rise_kwh * (1 / drain))
        cost = (curve.fixed + prices[0] * net_kw) * hours + kw * (prices[0] * hours)
        for edge_kw, dearer in zip(edges_kw, np.diff(prices) * hours, strict=True):
            cost += np.maximum(kw - edge_kw, 0) * dearer
        if battery.degradation_price:
            cost -= np.minimum(kw, 0) * (battery.degradation_price * hours)
        # Counting the points that are passed is quicker than a search, for so few.
        is_past = after_kwh > points[1:-1].reshape(-1, 1, 1, 1, 1, 1)
        below = is_past.view(np.uint8).sum(0, dtype=np.uint8).astype(np.intp)
        cells = below * later[0].size + np.arange(later[0].size).reshape(later.shape[1:])
        at_zero = later[:-1] + worth * points[:-1].reshape(-1, 1, 1, 1, 1)
        return np.asarray(cost + at_zero.take(cells) - worth.take(cells) * after_kwh)
