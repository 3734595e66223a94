"""Stochastic dynamic programming: the cost-to-go, worked out backwards from the last stage.

    V[t](z, limit, E) = mean over the next outcomes, given z, of: min over limits from here up of Q[t + 1]

The import limit stands for the month's peak. It can be raised at any step and never lowered, and its charge
is paid as the month ends. So V tells what stored energy and a higher peak are worth, each given the other.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scheduling.core.billing_state import DemandState
from scheduling.plans.cost_to_go import CostToGo
from scheduling.plans.plant import demand_charges
from scheduling.plans.problem import Problem
from scheduling.tariffs.charges import DemandCharge
from scheduling.tariffs.demand_cost import DemandCost
from scheduling.value import constants
from scheduling.value.bellman import Bellman, crowded
from scheduling.value.equivalent import EquivalentPlant, EquivalentStorage
from scheduling.value.limits import Limits, held_kw, is_stepped
from scheduling.value.peak import least_limit_kw
from scheduling.value.stages import Stages

_NO_LIMIT = Limits(np.array([np.inf]), np.zeros(1), 0.0)


def cost_to_go(problem: Problem, planned: pd.DataFrame) -> list[CostToGo]:
    """A table for each demand charge, or else one alone. There is none where nothing needs a value.

    `planned` has the schedule and the set-points over the whole horizon. Each table leaves out the other
    charges, which keeps the work in proportion to their number.
    """
    plant = EquivalentPlant.of(problem.assets, problem.expected)
    charges = demand_charges(problem.assets, problem.start, problem.expected.timeline)
    if not charges and not plant.battery.members and not plant.tank.members:
        return []
    bellman = _bellman(plant, is_shared=bool(charges or plant.tank.members))
    states = len(constants.NODE_SCORES) * len(bellman.battery_kwh) * len(bellman.tank_kwh)
    if problem.steps * states * max(len(charges) * constants.LIMIT_POINTS, 1) > constants.MOST_TABLE_VALUES:
        return []
    recursion = _Recursion(problem, Stages.of(problem, plant, planned), bellman, planned)
    tables = [table for charge in charges if (table := recursion.under_charge(*charge))]
    return tables or [recursion.table("", "", [_NO_LIMIT] * len(recursion.months), recursion.months < 0)]


def _bellman(plant: EquivalentPlant, is_shared: bool) -> Bellman:
    battery, tank = plant.battery, plant.tank
    if not battery.members:  # one that can do nothing
        battery_kwh = np.arange(2.0)
    elif is_shared:
        battery_kwh = crowded(0, battery.capacity_kwh, constants.SHARED_STORAGE_POINTS)
    else:
        battery_kwh = np.linspace(0, battery.capacity_kwh, constants.STORAGE_POINTS)
    tank_kwh = crowded(0, tank.capacity_kwh, constants.LONG_STORAGE_POINTS if tank.members else 1)
    return Bellman(battery, tank, battery_kwh, tank_kwh)


class _Recursion:
    def __init__(self, problem: Problem, stages: Stages, bellman: Bellman, planned: pd.DataFrame) -> None:
        self.problem, self.stages, self.bellman, self.planned = problem, stages, bellman, planned
        self.net_kw, self.months = stages.net_kw, stages.timeline.months[stages.steps].astype(int)
        self.cheapest, self.dearest = stages.supply.price_range(stages.steps)
        self.dearest = self.dearest or 1.0  # with nothing to pay for, only lost load counts

    def under_charge(self, grid: str, charge: DemandCharge, state: DemandState) -> CostToGo | None:
        """None if no import in these stages could add to the charge."""
        applies, by_month = charge.applies(self.stages.timeline)[self.stages.steps], {}
        for month in np.unique(self.months):
            if month != self.months[0]:
                state = DemandState(at=f"{month.astype('datetime64[M]')}-01T00:00")
            cost, within = DemandCost(charge, state), self.months == month
            is_billed = (applies & within).any() and np.isfinite(cost.free_kw)
            by_month[month] = self._limits(cost, state, applies, within) if is_billed else _NO_LIMIT
            applies = applies & (~within | is_billed)
        if by_month[self.months[0]] is _NO_LIMIT:
            return None
        return self.table(grid, charge.name, [by_month[month] for month in self.months], applies)

    def _limits(
        self, cost: DemandCost, state: DemandState, applies: np.ndarray, within: np.ndarray
    ) -> Limits:
        stages, bellman = self.stages, self.bellman
        low_kw = mild_kw = held_kw(cost, state.today_kw)
        if not is_stepped(cost):
            # No point is spent below what the plan's own steps need, even at their lowest load.
            is_planned = within & (np.arange(len(within)) < self.problem.steps)
            low_kw = max(low_kw, self._needed_kw(0, applies, is_planned))
            mild_kw = self._needed_kw(1, applies, within)
        high_kw = float(np.quantile(self.net_kw[applies & within].max(1), 0.99, method="higher"))
        charging_kw = min(bellman.battery.charge_kw, bellman.battery_kwh[-1] / stages.hours.min())
        return Limits.of(cost, low_kw, mild_kw, high_kw, high_kw + charging_kw)

    def _needed_kw(self, node: int, applies: np.ndarray, within: np.ndarray) -> float:
        """The limit that these stages need at one node's load, even with foresight and every backup."""
        if not within.any():
            return 0.0
        stages, stores = self.stages, (self.bellman.battery, self.bellman.tank)
        load_kw = self.net_kw.reshape(len(within), -1, constants.NOISE_POINTS)[:, node].mean(1)
        load_kw = load_kw - stages.supply.backup_kw()[stages.steps]
        return least_limit_kw(stores, load_kw[within], stages.hours[within], applies[within])

    def table(self, grid: str, charge: str, limits: list[Limits], applies: np.ndarray) -> CostToGo:
        """`limits` and `applies` go by stage."""
        stages, bellman, reported = self.stages, self.bellman, self.problem.steps
        lattice, nodes = stages.lattice, len(constants.NODE_SCORES)
        values = limits[-1].charges[:, None, None] + self._terminal_cost() + np.zeros((nodes, 1, 1, 1))
        reward = (1 if charge else -1) * constants.HOLDING_REWARD * self.cheapest / 24 * bellman.battery_kwh
        kept: list[np.ndarray] = []
        for stage in reversed(range(len(stages.steps))):
            hours, own = float(stages.hours[stage]), limits[stage]
            if stage + 1 < len(limits) and self.months[stage + 1] != self.months[stage]:
                values = values[:, :1] + own.charges[:, None, None]
            values = values - hours * reward
            if stage == reported - 1:
                unhindered = values[:, -1:] + (own.charges - own.charges[-1])[:, None, None]
                values = values + constants.MILD_MONTH_CHANCE * (unhindered - values)
                values = values + sum(self._final_cost())
            if stage < reported:
                kept.append(values - values.min())
            if not stage:
                break
            binding = (grid, own.kw, own.price_per_kw / hours) if applies[stage] else ()
            curve = stages.supply.curve(stages.steps[stage], self.dearest, *binding)
            later = (lattice.arrivals[stage] @ values.reshape(nodes, -1)).reshape(-1, *values.shape[1:])
            costs = bellman.least_cost(later, self.net_kw[stage], curve, hours)
            costs = np.minimum.accumulate(costs[:, ::-1], 1)[:, ::-1]
            values = (lattice.chances @ costs.reshape(nodes, len(lattice.chances), -1)).reshape(values.shape)
        # Months differ in how many limits they have, so the last is repeated.
        places = [
            np.arange(max(len(each.kw) for each in limits[:reported])).clip(max=v.shape[1] - 1) for v in kept
        ]
        return CostToGo(
            grid,
            charge,
            tuple(bellman.battery.members),
            tuple(bellman.tank.members),
            values=np.array([each[:, at] for each, at in zip(kept, places, strict=True)][::-1]),
            errors_kw=lattice.errors_kw[:reported],
            limits_kw=np.array([own.kw[at] for own, at in zip(limits, places[::-1], strict=False)]),
            tank_kwh=bellman.tank_kwh,
            battery_kwh=bellman.battery_kwh,
            expected_kw=lattice.expected_kw[:reported],
            smoothing=lattice.smoothing[:reported],
            scheduled_kw=stages.scheduled_kw[:reported],
        )

    def _stores(self) -> tuple[tuple[EquivalentStorage, np.ndarray], ...]:
        """Each with its energies, on the last two axes of a table."""
        bellman = self.bellman
        return (bellman.tank, bellman.tank_kwh[:, None]), (bellman.battery, bellman.battery_kwh)

    def _terminal_cost(self) -> np.ndarray:
        """What is left saves some supply. With no days beyond, what is short of the plan must be refilled."""
        stages, cost = self.stages, np.zeros(1)
        last_day = stages.steps[np.cumsum(stages.hours[::-1])[::-1] <= max(24, stages.hours[-1])]
        cheapest = stages.supply.price_range(last_day)[0]
        for storage, energy_kwh in self._stores():
            saving = (constants.TERMINAL_SHARE * cheapest - storage.degradation_price) * bool(storage.members)
            saving = max(saving, 0) * storage.physics.discharge_efficiency
            cost = cost - saving * energy_kwh
            if len(stages.timeline) == len(self.planned):
                end_kwh = storage.energy_kwh({n: self.planned[f"{n}.kwh"].iloc[-1] for n in storage.members})
                refill = (1 + constants.PLAN_PREFERENCE) * cheapest / storage.physics.charge_efficiency
                cost = cost + (refill - saving) * np.maximum(end_kwh - energy_kwh, 0)
        return cost

    def _final_cost(self) -> Iterator[np.ndarray]:
        """Of ending the plan below `final_kwh`."""
        for storage, energy_kwh in self._stores():
            final_kwh = storage.energy_kwh({name: spec.final_kwh for name, spec in storage.members.items()})
            yield constants.LOST_LOAD_PRICES * self.dearest * np.maximum(final_kwh - energy_kwh, 0)
