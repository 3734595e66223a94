"""Follows a plan in real time, and keeps its reserve, its emission cap and its final stored energy."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from math import inf

import numpy as np
import pandas as pd

from scheduling.assets.base import is_electric
from scheduling.control.dispatcher import NOTICEABLE, Commitment, Trial
from scheduling.control.inverter import InverterCommand, inverter_command
from scheduling.control.needs import OperatingReserve, emitted_kg
from scheduling.control.pricing import PlanPricing
from scheduling.core.inputs import Inputs
from scheduling.core.priority import BELOW_FINAL, Shortfall
from scheduling.core.settings import PlanSettings
from scheduling.core.state import PlantState
from scheduling.plans.cost_to_go import CostToGo
from scheduling.plans.plan import Plan
from scheduling.plans.plant import (
    EMISSION_CAP,
    PLANNED_EMISSIONS,
    RESERVE,
    RESERVE_SHORT,
    Assets,
    over_the_cap,
    require_values,
    reserve_kw,
)


class Controller(PlanPricing):
    """Follows a plan in real time. Make one with `for_plan` or `pipelines.load_controller`.

    Each step minimises its own cost plus the plan's cost-to-go from the state that it leaves. Vehicles, heat
    storage and flexible demand keep to the schedule, and give way at the plan's marginal values. While all
    goes exactly as forecast, the schedule itself is run.

    Parameters
    ----------
    assets, frame, start
        The plant, the plan's timeline and place, and the state as the plan begins.
    schedule, setpoints, cost_to_go
        As in `Plan`. With no cost-to-go, storage too follows the plan's marginal values.
    settings
        For the operating reserve and the emission cap. What is not kept of them is listed in `shortfalls`.

    Attributes
    ----------
    commands : dict of InverterCommand
        For each battery, what its inverter can follow until the next call.

    Examples
    --------
    >>> import pandas as pd, scheduling
    >>> times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
    >>> assets = {
    ...     "house": {"type": "load", "power_kw": "demand"},
    ...     "grid": {"type": "grid", "buy_price": [0.5, 0.1]},
    ...     "battery": {"type": "battery", "capacity_kwh": 10, "discharge_efficiency": 1},
    ... }
    >>> plan = scheduling.optimise(assets, pd.DataFrame({"demand": [1, 1]}, times))
    >>> controller = scheduling.Controller.for_plan(plan)
    >>> round(controller.step({"demand": 3})["battery.kw"], 6), controller.commands["battery"].mode
    (3.0, 'follow_load')
    """

    def __init__(
        self,
        assets: Assets,
        frame: Inputs,
        start: PlantState,
        schedule: pd.DataFrame,
        setpoints: pd.DataFrame,
        cost_to_go: Sequence[CostToGo] = (),
        settings: PlanSettings | None = None,
    ) -> None:
        super().__init__(assets, frame, start, schedule, setpoints, cost_to_go)
        self._settings = settings or PlanSettings()
        reserve = self._settings.reserve
        self._reserve = OperatingReserve(reserve, self.runtimes) if reserve else None
        self._emitted_kg = self._cap_price = 0.0
        self.commands: dict[str, InverterCommand] = {}
        self.command_log: list[dict[str, InverterCommand]] = []  # `commands`, for each step so far

    @classmethod
    def for_plan(cls, plan: Plan, start: PlantState | None = None) -> "Controller":
        """The controller of a plan.

        Parameters
        ----------
        plan
            From `optimise`.
        start
            What has been measured, such as stored energy in kWh. It is laid over the plan's own start.

        Examples
        --------
        >>> import pandas as pd, scheduling
        >>> times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
        >>> assets = {"house": dict(type="load", power_kw="demand"), "grid": dict(type="grid", buy_price=1)}
        >>> plan = scheduling.optimise(assets, pd.DataFrame({"demand": [1, 1]}, times))
        >>> scheduling.Controller.for_plan(plan).step({"demand": 3})["grid.kw"]
        3.0
        """
        problem, frame = plan.problem, plan.dispatches[0].inputs
        start = problem.start.overlaid(start)
        return cls(
            problem.assets, frame, start, plan.schedule, plan.setpoints, plan.cost_to_go, problem.settings
        )

    def preview(self, readings: Mapping[str, float], state: PlantState | None = None) -> dict[str, float]:
        """What `step` would return, with `commands` set, but without going on to the next step.

        Call it on each new reading within a step, and then `step` once, with the step's means.

        Parameters
        ----------
        readings, state
            As in `step`.

        Examples
        --------
        >>> import pandas as pd, scheduling
        >>> times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
        >>> assets = {"house": dict(type="load", power_kw="demand"), "grid": dict(type="grid", buy_price=1)}
        >>> plan = scheduling.optimise(assets, pd.DataFrame({"demand": [1, 1]}, times))
        >>> controller = scheduling.Controller.for_plan(plan)
        >>> controller.preview({"demand": 3})["grid.kw"], len(controller.table)
        (3.0, 0)
        """
        shared = [self.assets, *self.assets.values(), self.frame.timeline, self._plan, self._settings]
        shared += [*self.valuation.tables, *self._rows, *self.shortfalls, *self.command_log]
        trial = deepcopy(self, {id(each): each for each in shared})
        row, self.commands = trial.step(readings, state), trial.commands
        return row

    def observe(self, measured: Inputs) -> None:
        super().observe(measured)
        if reserve := self._settings.reserve:
            require_values({"plan": self._settings}, measured)
            self._reserves_kw = dict(
                enumerate(reserve_kw(self.assets, measured, reserve).tolist(), len(self._rows))
            )

    def prepare(self, step: int) -> None:
        super().prepare(step)
        self._kept_kwh = self._final_levels_kwh()

    def is_settled(self, trial: Trial) -> bool:
        is_short = self._cap_price or self._reserve_short_kw(trial) >= NOTICEABLE
        return self.on_plan or (not is_short and super().is_settled(trial))

    def _final_levels_kwh(self) -> dict[str, float]:
        """The least stored energy from which each store can still charge to its `final_kwh`."""
        later, found = slice(self.now + 1, None), {}
        for name, store in self._stores.items():
            spec, hours = store.spec, self.frame.timeline.hours[later]
            if spec.final_kwh and spec.present[self.now :].all() and np.isnan(spec.arrival_kwh[later]).all():
                needed_kwh = spec.final_kwh / store.physics.retained(hours.sum())
                found[name] = needed_kwh - float(spec.charge_kw[later] @ store.physics.gain(hours))
        return found

    def _reserve_short_kw(self, trial: Trial) -> float:
        if self._reserve is None:
            return 0.0
        wanted_kw = self._reserves_kw[self.now] + self._reserve.for_draws_kw(trial.offers)
        return max(wanted_kw - self._reserve.held_kw(trial.offers), 0)

    def attempt(self, commitment: Commitment) -> Trial:
        trial = super().attempt(commitment)
        if self._reserve and not self.on_plan and (short_kw := self._reserve_short_kw(trial)) > NOTICEABLE:
            own = self._kept_kwh
            levels = self._reserve.levels_kwh(trial.offers, short_kw)
            self._kept_kwh = own | {name: max(kwh, own.get(name, 0)) for name, kwh in levels.items()}
            trial = min(trial, super().attempt(commitment), key=self._reserve_short_kw)
            self._kept_kwh = own
            trial.cost += self.needs.floor * self._reserve_short_kw(trial)
        return trial

    def choose(self) -> Trial:
        """A step that would leave the rest of the plan too little of the emission cap is run cleaner."""
        trial, cap_kg = super().choose(), self._settings.emission_cap_kg
        if cap_kg is None or self.on_plan:
            return trial
        later_kg = self._plan.get(PLANNED_EMISSIONS, np.zeros(1))[self.now + 1 :].sum()
        allowed_kg, price = cap_kg - self._emitted_kg - later_kg, 0.0
        dirtiest = max((runtime.now.get("emission", 0) for runtime in self.runtimes), default=0)
        for rise in self._step_price / (dirtiest or 1) * 4.0 ** np.arange(-2, 6):
            if emitted_kg(self.runtimes, trial.offers) <= allowed_kg + NOTICEABLE:
                break
            self._price_emissions(rise - price)
            self._cap_price = price = rise
            trial = super().choose()
        self._price_emissions(-price)
        self._cap_price = 0.0
        return trial

    def finish(self, trial: Trial) -> None:
        self.commands = self._commands(trial)
        self.command_log.append(self.commands)
        unmet_kwh = {(RESERVE, RESERVE_SHORT): self._reserve_short_kw(trial) * self.runtimes[0].hours}
        self._emitted_kg += emitted_kg(self.runtimes, trial.offers)
        super().finish(trial)
        time, cap_kg = self.frame.timeline.times[self.now], self._settings.emission_cap_kg
        if len(self._rows) == len(self.frame.timeline):
            unmet_kwh |= {
                (name, BELOW_FINAL): kwh - self._stores[name].level for name, kwh in self._kept_kwh.items()
            }
            if cap_kg is not None and self._emitted_kg > cap_kg * (1 + NOTICEABLE) + 10 * NOTICEABLE:
                self.shortfalls.append(
                    Shortfall(time, EMISSION_CAP, 0.0, over_the_cap(self._emitted_kg - cap_kg))
                )
        self.shortfalls += [
            Shortfall(time, name, kwh, reason)
            for (name, reason), kwh in unmet_kwh.items()
            if kwh > 10 * NOTICEABLE
        ]

    def _commands(self, trial: Trial) -> dict[str, InverterCommand]:
        sources = [r for r in self.runtimes if r.role in ("market", "generator") and is_electric(r.bus)]
        bought_kw = sum(trial.offers[runtime.name].curve.kw for runtime in sources)
        selling = max((grid.now["sell_price"] for grid in self._grids if grid.now["low"] < 0), default=-inf)
        limit_kw = (
            sum(min(self._limits[g.name][0], g.now["high"]) for g in self._grids) if self._grids else inf
        )
        prices = (self._grid_price, selling)
        return {
            name: inverter_command(
                store, self.storage_bands(store), trial.offers[name].curve.kw, bought_kw, prices, limit_kw
            )
            for name, store in self._stores.items()
            if store.asset.stationary_storage and is_electric(store.bus)
        }
