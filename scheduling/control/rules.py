"""Simple rules that need no forecast: the backtest's baselines, and the plan of last resort."""

from math import inf, isfinite
from typing import Literal

import numpy as np

from scheduling.assets.base import HYDROGEN, is_electric
from scheduling.assets.roles import StoresEnergy
from scheduling.control.closed_loop import ClosedLoop
from scheduling.control.equipment import EquipmentModel
from scheduling.control.inverter import OFF, TOP_UP
from scheduling.control.metering import Metering
from scheduling.control.set_point import SetPoint
from scheduling.control.step_model import Outcome
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.plans.plant import Assets, stationary_storage

RuleName = Literal["no_storage", "rule", "peak_rule"]
RULES: tuple[RuleName, ...] = ("no_storage", "rule", "peak_rule")


def required_kwh(assets: Assets, frame: Inputs, keeps_final: bool = False) -> dict[str, np.ndarray]:
    """The least energy at each step's end from which each store can still charge to every later floor.

    With `keeps_final`, `final_kwh` counts as a floor at the end of the frame.
    """
    required, hours = {}, frame.timeline.hours
    for name, asset in assets.items():
        if not isinstance(asset, StoresEnergy):
            continue
        spec, least_kwh = asset.storage(name, frame, PlantState()), asset.scheduled_floor_kwh(frame)
        least_kwh[-1] = max(least_kwh[-1], spec.final_kwh * keeps_final * spec.present[-1])
        for step in reversed(range(1, len(hours))) if least_kwh.any() else ():
            tapered_kw = spec.taper.most_kw(least_kwh[step], 0) if spec.taper else np.inf
            lacking_kwh = least_kwh[step] - min(spec.charge_kw[step], tapered_kw) * spec.physics.gain(
                hours[step]
            )
            if np.isnan(spec.arrival_kwh[step]):
                least_kwh[step - 1] = max(
                    least_kwh[step - 1], lacking_kwh / spec.physics.retained(hours[step])
                )
        required[name] = least_kwh
    return required


class Rule(ClosedLoop):
    """The cheapest supply covers a deficit, vehicles charge on arrival, and no load shifts.

    - `no_storage` leaves the stores idle.
    - `rule` is the equipment's own mode: it fills batteries and then tanks from any surplus, and drains
      them in that order.
    - `peak_rule` keeps half of each battery and all hydrogen to hold the import to the month's peak so far,
      and refills that half from below the peak. With no grid it is `rule`.
    """

    def __init__(self, name: RuleName, assets: Assets, frame: Inputs, start: PlantState) -> None:
        super().__init__(assets, frame, start)
        self._name, self._equipment = name, EquipmentModel(assets)
        self._stores = stationary_storage(assets, self.frame, start)
        self._required_kwh = required_kwh(assets, self.frame)

    def set_points(self, step: int, state: PlantState, metering: Metering) -> dict[str, SetPoint]:
        """The stores' set-points for one step of the frame. All other equipment runs in its own mode."""
        if self._name == "no_storage":
            return dict.fromkeys(self._stores, SetPoint(OFF))
        shaves_peak = self._name == "peak_rule" and bool(metering.meters)
        limit_kw = sum(meter.free_import_kw() for meter in metering.meters.values()) if shaves_peak else inf
        points = {}
        for name, store in self._stores.items():
            floor_kwh = float(self._required_kwh[name][step])
            is_behind = state.levels_kwh.get(name, store.arrival_kwh[0]) < floor_kwh
            own_limit_kw = limit_kw if isfinite(limit_kw) and not is_behind else None
            if shaves_peak and store.bus == HYDROGEN and not is_behind:
                points[name] = SetPoint("hold", import_limit_kw=own_limit_kw)
            elif shaves_peak and is_electric(store.bus) and not is_behind:
                points[name] = SetPoint(TOP_UP, None, max(floor_kwh, store.capacity_kwh / 2), own_limit_kw)
            elif floor_kwh:
                points[name] = SetPoint(TOP_UP, floor_kwh=floor_kwh)
        return points

    def _run_step(self, step: int, measured: Inputs, index: int) -> Outcome:
        state, meters = self._equipment_state, self.metering.meters
        start, end = measured.timeline.seconds[index : index + 2].tolist()
        points = self.set_points(step, state, self.metering)
        premiums = {name: meter.tier_premium() for name, meter in meters.items()}
        return self._equipment.respond(measured, index, (start, end), state, points, premiums)
