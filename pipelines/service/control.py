"""Turns the controller's answer to the present readings into set-points, each with its reason."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from pipelines.forecasts.tasks import planned_series
from pipelines.outputs.set_points import SetPoint
from pipelines.service.accounts import own_mode, step_inputs
from pipelines.service.jobs import LivePlan
from pipelines.service.running_step import RunningStep
from pipelines.site import Site
from pipelines.site.serve import has_inverter
from scheduling.control.controller import Controller
from scheduling.control.inverter import InverterCommand
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import Order, StorageSpec
from scheduling.plans.plant import grid_connections, stationary_storage

_FLOWING_KW = 1e-4
_LEAST_REST = 0.1  # of a step, over which an excess is made up, so that its last seconds ask for no surge


def _idle_step(site: Site, start: float, end: float) -> Inputs:
    return step_inputs(site, start, end, dict.fromkeys(planned_series(site), 0.0))


def _orders(site: Site, name: str, row: dict[str, float], converts: bool) -> list[Order]:
    owned = (key.rpartition(".") for key in row)
    columns = {key: np.array([row[f"{name}.{key}"]]) for owner, _, key in owned if owner == name}
    return site.assets[name].orders(columns) or [Order("run", columns["kw"], columns["kw"])] * converts


@dataclass(frozen=True)
class Equipment:
    """Which assets take set-points. `converting` turn one form of energy into another, as heat pumps do."""

    names: list[str]
    converting: set[str]
    stores: dict[str, StorageSpec]

    @classmethod
    def of(cls, site: Site, start: float, end: float) -> "Equipment":
        """Runs a step of the site, which also refuses at once an asset that cannot be controlled."""
        inputs, assets = _idle_step(site, start, end), site.assets
        row = own_mode(site, inputs, PlantState())
        converting = {name for name, asset in assets.items() if len(asset.branches(inputs)) == 1}
        names = [n for n, a in assets.items() if has_inverter(a) or _orders(site, n, row, n in converting)]
        return cls(names, converting, stationary_storage(assets, inputs, PlantState()))


@dataclass(frozen=True)
class Decision:
    """`row` is the step as it would go at the present readings, with the columns of a schedule."""

    row: dict[str, float]
    points: dict[str, SetPoint]
    values_per_kwh: dict[str, float]  # of each battery's stored energy


class PlanInForce:
    """A plan and its controller, which is at the step `index`."""

    def __init__(self, site: Site, equipment: Equipment, live: LivePlan) -> None:
        self._site, self._equipment, self.live = site, equipment, live
        self.controller, self.index = Controller.for_plan(live.plan), 0
        self.expected: dict[str, float] = {}
        self.commanded_kwh: dict[str, float] = {}

    def seek(self, start: float) -> None:
        """Goes on to the step `start`. Steps that passed without it are taken to have gone as forecast."""
        done, self.index = len(self.controller.table), bisect_right(self.live.edges, start) - 1
        if done < self.index:
            self.controller.run(self.live.expected.part(done, self.index))
        series = self.live.expected.series
        self.expected = {str(name): float(series[name].iloc[self.index]) for name in series}
        self.commanded_kwh = {name: self._commanded_kwh(name) for name in self._equipment.stores}

    def _commanded_kwh(self, name: str) -> float:
        """What a store would hold as this step begins, had it done all that it was told under this plan.

        The schedule is no measure of drift: the controller leaves it on purpose when a forecast is off.
        """
        store, table = self._equipment.stores[name], self.controller.table
        kwh = self.live.plan.problem.start.levels_kwh.get(name, float(store.arrival_kwh[0]))
        for kw, hours in zip(table.get(f"{name}.kw", ()), self.live.expected.timeline.hours, strict=False):
            kwh = kwh * store.physics.retained(hours) + store.physics.stored_kwh(kw, hours)
        return kwh

    def decide(self, values: dict[str, float], began: PlantState, levels_kwh: dict[str, float]) -> Decision:
        """From the live readings, the state at the step's start, and the stores' measured energy now."""
        row = self.controller.preview(
            {key: values.get(key, own) for key, own in self.expected.items()}, began
        )
        commands, points = self.controller.commands, {}
        hours = float(self.live.expected.timeline.hours[self.index])
        for name in self._equipment.names:
            kw = row[f"{name}.kw"]
            if name in commands:
                battery, end_kwh = self._equipment.stores[name], row[f"{name}.kwh"]
                began_kwh = end_kwh - battery.physics.stored_kwh(kw, hours)
                fills_kw = -battery.physics.supply_kw(began_kwh - battery.capacity_kwh, hours)
                point = battery_set_point(commands[name], kw, battery, fills_kw)
                points[name] = within_level(point, battery, levels_kwh.get(name), end_kwh)
                continue
            orders = _orders(self._site, name, row, name in self._equipment.converting)
            order = next((order for order in orders if order.active[0] > _FLOWING_KW), None)
            points[name] = SetPoint(order.verb.replace(" ", "_") if order else "idle", round(kw, 4) + 0.0)
        return Decision(row, points, {name: command.value_per_kwh for name, command in commands.items()})

    def within_interval(
        self, decision: Decision, step: RunningStep, levels_kwh: dict[str, float]
    ) -> Decision:
        """Lowers the import limit for the rest of a step in which the meter has run ahead of it.

        A demand charge is on the step's mean, and a battery answers a jump in the load some seconds late:
        limit' = limit - (import so far - limit x time so far) / time left.
        """
        grids = grid_connections(self._site.assets)
        if len(grids) != 1 or not (grid := next(iter(grids.items())))[1].has_demand_charge:
            return decision
        meter, row, points = (
            self._site.nightly.meters.get(grid[0], ""),
            dict(decision.row),
            dict(decision.points),
        )
        rest = max(step.end - step.counted, _LEAST_REST * (step.end - step.start))
        for name, point in decision.points.items():
            if (limit_kw := point.import_limit_kw) is None:
                continue
            excess_kw = (step.sums.get(meter, 0) - limit_kw * (step.counted - step.start)) / rest
            if excess_kw <= 1e-3 * limit_kw + _FLOWING_KW:
                continue
            battery, limit_kw, kw = (
                self._equipment.stores[name],
                max(limit_kw - excess_kw, 0),
                point.power_kw or 0.0,
            )
            has_energy = levels_kwh.get(name, row[f"{name}.kwh"]) > battery.floor_kwh
            most_kw = float(battery.discharge_kw[0]) if has_energy else max(kw, 0.0)
            more_kw = min(max(row[f"{grid[0]}.kw"] - limit_kw, 0), most_kw - kw)
            row[f"{grid[0]}.kw"] -= more_kw
            row[f"{name}.kw"] = kw = round(kw + more_kw, 4) + 0.0
            mode = "hold" if point.mode == "charge" and kw >= 0 else point.mode
            points[name] = replace(point, mode=mode, power_kw=kw, import_limit_kw=round(limit_kw, 4))
        return replace(decision, row=row, points=points)


def battery_set_point(command: InverterCommand, kw: float, battery: StorageSpec, fills_kw: float) -> SetPoint:
    """A command within the battery's ratings. `kw` is the supply that the controller expects of it.

    `fills_kw` would fill it within the step. A limit that does no more than that is left to the inverter.
    """
    charge_kw, discharge_kw = float(battery.charge_kw[0]), float(battery.discharge_kw[0])
    is_limited = command.mode in ("follow_load", "hold") and command.power_kw < 0.99 * min(
        charge_kw, fills_kw
    )
    return SetPoint(
        command.mode,
        round(min(max(kw, -charge_kw), discharge_kw), 4) + 0.0,
        round(min(max(command.floor_kwh, battery.floor_kwh), battery.capacity_kwh), 4),
        round(command.import_limit_kw, 4) if math.isfinite(command.import_limit_kw) else None,
        round(command.power_kw, 4) if is_limited else None,
    )


def within_level(point: SetPoint, battery: StorageSpec, level_kwh: float | None, end_kwh: float) -> SetPoint:
    """Stops a battery that is measured to be full or at its floor, whatever the step began with.

    `end_kwh` is where the controller has it end the step: below the floor only to keep the import limit.
    """
    if level_kwh is None:
        return point
    kw, floor_kwh = point.power_kw or 0.0, point.floor_kwh or 0.0
    if level_kwh >= battery.capacity_kwh and kw < 0:
        return replace(point, mode="hold" if point.mode == "charge" else point.mode, power_kw=0.0)
    if level_kwh > floor_kwh or point.mode == "charge":
        return point
    # An inverter keeps the battery's own floor by itself, but may know of no other.
    must_hold = point.mode == "discharge" or floor_kwh > battery.floor_kwh
    return replace(
        point, mode="hold" if must_hold else point.mode, power_kw=kw if level_kwh > end_kwh else min(kw, 0.0)
    )
