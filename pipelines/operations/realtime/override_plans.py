"""Overrides as constraints on a plan, and what each costs."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel, PrivateAttr

from pipelines.operations.realtime.overrides import Override, capacity_kwh, overridable, unit_count
from scheduling.assets import Asset
from scheduling.assets.battery import Battery
from scheduling.assets.ev import Ev
from scheduling.control.set_point import has_inverter
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import TimeOfUse
from scheduling.core.timeline import Timeline
from scheduling.formulation.block import Block
from scheduling.plans.plant import electric_load_kw, renewable_kw
from scheduling.plans.problem import Problem

log = logging.getLogger(__name__)


def _minutes(timeline: Timeline) -> np.ndarray:
    """The Unix time at which each minute of a timeline begins."""
    return np.asarray(timeline.edges[0].timestamp() + 60.0 * np.arange(timeline.elapsed_minutes[-1]))


class RaisedFloor(TimeOfUse):
    """A unit's `min_kwh`, raised over a span to min(top, start + rate x time since), in kWh and seconds."""

    base: Any
    ramps: tuple[tuple[float, float, float, float, float], ...]  # since, until, start, rate, top

    def by_minute(self, timeline: Timeline) -> np.ndarray:
        if isinstance(self.base, TimeOfUse):
            values = self.base.by_minute(timeline)
        else:
            values = np.repeat(Inputs(timeline).of(self.base), np.diff(timeline.elapsed_minutes))
        times = _minutes(timeline)
        for since, until, start, rate, top in self.ramps:
            reached = start + rate * (np.where(times + 60 < until, times, until) - since)
            values = np.where(
                (since <= times) & (times < until), np.maximum(values, reached.clip(0, top)), values
            )
        return values


class _Ordered(BaseModel):
    """Adds to an asset's equations that it keeps to each mode in `_orders`, for its share of each step."""

    _orders: Sequence[Override] = PrivateAttr(())
    _plant: Mapping[str, Asset] = PrivateAttr({})

    def build(self, block: Block) -> None:
        super().build(block)  # type: ignore[misc]
        edges, asset = block.inputs.timeline.seconds, self._plant[block.name]
        for order in () if block.context.is_real_time else self._orders:
            share = np.diff(edges.clip(order.since, order.until)) / np.diff(edges)
            steps, most_kw = np.flatnonzero(share), np.full(len(share), order.power_kw)
            if order.mode == "hold":  # a battery still stores a surplus
                surplus_kw = renewable_kw(self._plant, block.inputs) - electric_load_kw(
                    self._plant, block.inputs
                )
                most_kw = surplus_kw.clip(0) * has_inverter(asset)
            free_kw = (1 - share) * capacity_kwh(asset) / block.hours
            for key, rating, limit_kw in (("charge", "charge_kw", most_kw), ("discharge", "discharge_kw", 0)):
                rated = getattr(asset, rating)
                rest_kw = (
                    free_kw if rated is None else (1 - share) * rated * min(unit_count(asset), asset.units)
                )
                if len(steps):
                    block.at_most(
                        f"ordered_{key}", block.variables[key][steps], (share * limit_kw + rest_kw)[steps]
                    )


class _OrderedBattery(_Ordered, Battery):
    """A battery that keeps to its overrides in a plan."""


class _OrderedEv(_Ordered, Ev):
    """A fleet that keeps to its overrides in a plan."""


_ORDERED: dict[type, Any] = {Battery: _OrderedBattery, Ev: _OrderedEv}  # a plug-in gets only the floor


def _ramp(asset: Any, override: Override, start: float, level_kwh: float | None) -> tuple[float, ...]:
    """One unit's least energy under an override, as in `RaisedFloor`, for a plan from `start`."""
    since, start_kwh = override.since, override.start_kwh
    if since <= start and level_kwh is not None:
        since, start_kwh = start, level_kwh
    top_kwh = override.floor_kwh or capacity_kwh(asset)
    rate = max(override.power_kw * asset.charge_efficiency - asset.loss_per_hour * top_kwh, 0) / 3600
    return since, override.until, *(kwh / unit_count(asset) for kwh in (start_kwh, rate, top_kwh))


def overridden_assets(
    assets: Mapping[str, Asset], overrides: Sequence[Override], start: float, levels_kwh: Mapping[str, float]
) -> dict[str, Asset]:
    """The assets of a plan from `start` and `levels_kwh`, under the overrides that last that long."""
    changed = dict(assets)
    for name in overridable(assets):
        asset: Any = assets[name]
        own = [each for each in overrides if each.asset == name and each.until > start]
        is_held = any(each.mode == "hold" for each in own)
        ramps = [_ramp(asset, each, start, levels_kwh.get(name)) for each in own if each.mode != "hold"]
        if is_held:  # which comes before a reserve
            ramps = [(since, until, first, 0.0, top) for since, until, first, _, top in ramps]
        if ramps and not isinstance(asset.min_kwh, str):
            floor = RaisedFloor(
                default=asset.lowest_floor_kwh, periods=(), base=asset.min_kwh, ramps=tuple(ramps)
            )
            asset = asset.model_copy(update={"min_kwh": floor})
        if (kind := _ORDERED.get(type(asset))) and (orders := [each for each in own if each.mode]):
            asset = kind.model_construct(asset.model_fields_set, **dict(asset))
            asset._orders, asset._plant = orders, assets
        changed[name] = asset
    return changed


def _least_objective(problem: Problem, overrides: Sequence[Override]) -> float:
    from scheduling.optimisation.dispatch_model import DispatchModel  # the solver is slow to import

    start = problem.expected.timeline.edges[0].timestamp()
    assets = overridden_assets(problem.assets, overrides, start, problem.start.levels_kwh)
    model = DispatchModel(replace(problem, assets=assets))
    model.solve()
    return model.objective.at(model.solver.solution)


def with_costs(overrides: Sequence[Override], problem: Problem) -> list[Override]:
    """Gives each override that has no cost yet the rise in the objective that it causes, beside the others.

    `problem` has the site's own assets. The objective covers the whole horizon, and the energy left after it.
    """
    priced = list(overrides)
    try:
        for place, override in enumerate(overrides):
            if override.cost is None:
                others = [each for each in overrides if each is not override]
                cost = _least_objective(problem, overrides) - _least_objective(problem, others)
                priced[place] = override.model_copy(update={"cost": max(cost, 0.0)})
    except Exception:  # which must not cost the plant its plan; the next one tries again
        log.debug("an override could not be priced", exc_info=True)
    return priced
