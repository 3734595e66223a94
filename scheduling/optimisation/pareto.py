"""Cost against emissions: the front, from one model solved again and again."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from scheduling.optimisation.compromise import fuzzy_compromise, undominated
from scheduling.optimisation.dispatch_model import DispatchModel
from scheduling.optimisation.highs import Linear
from scheduling.optimisation.planner import checked_plan
from scheduling.plans.plan import Plan
from scheduling.plans.problem import Problem

# The reward for emitting less than allowed, over the whole range, as a share of the range of cost.
_SLACK_REWARD = 1e-4


@dataclass(frozen=True)
class Front:
    """`table` has `cost`, `emissions_kg` and `chosen` for each of `plans`, cheapest first."""

    table: pd.DataFrame
    plans: list[Plan]
    chosen: Plan
    score: float


def pareto_front(
    problem: Problem,
    points: int = 21,
    method: Literal["epsilon", "weighted"] = "epsilon",
    progress: Callable[[float, float], None] | None = None,
) -> Front:
    """At most `points` checked plans, by the augmented epsilon-constraint method or by weighted sums.

    Cost is the expected money spent: a carbon price and a risk weight play no part.
    """
    began = time.perf_counter()
    settings = problem.settings.model_copy(update={"carbon_price": 0.0, "risk_weight": 0.0})
    model = DispatchModel(replace(problem, settings=settings, history=None))
    built, solver = time.perf_counter(), model.solver
    cost, emissions = model.cost, model.emissions_kg
    cost_row, emissions_row = solver.add_limit(cost), solver.add_limit(emissions)
    plans: list[Plan] = []

    def add_point(objective: Linear, row: int | None = None, most: float = np.inf) -> None:
        if row is not None:
            solver.limit(row, most + 1e-9 * abs(most) + 1e-9)
        # Only the first solve may leave demand unmet: no load goes dark to cut emissions.
        if solved := model.solve(objective, may_relax=not plans):
            seconds = {"build_seconds": built - began, "solve_seconds": time.perf_counter() - built}
            plans.append(checked_plan(model, solved, seconds))
        if row is not None:
            solver.limit(row, np.inf)
        if progress:
            progress(len(plans), points + 2)

    # The payoff table is lexicographic: each objective at its best, then the other as good as that allows.
    add_point(cost)
    if emissions.weights.any():
        add_point(emissions, cost_row, plans[0].cost - cost.constant)
        cheapest = plans[0]
        if not _alike(cheapest, plans[-1]):  # a plan's last solve must be for cost, to price things in money
            add_point(cost, emissions_row, plans[-1].emissions_kg)
            cheapest = plans[-1]
        add_point(emissions)
        add_point(cost, emissions_row, plans[-1].emissions_kg)
        plans[:] = [cheapest, cheapest if _alike(cheapest, plans[-1]) else plans[-1]]
        cost_range, emissions_range = (
            plans[1].cost - cheapest.cost,
            cheapest.emissions_kg - plans[1].emissions_kg,
        )
        if len(undominated(_points(plans))) == 2:
            exchange = abs(cost_range / emissions_range)
            for share in np.linspace(0, 1, points)[1:-1].tolist():
                most = cheapest.emissions_kg - share * emissions_range
                if method == "weighted":
                    add_point(cost + emissions * (exchange * share / (1 - share)))
                elif len(plans) == 2 or plans[-1].emissions_kg > most:  # else the last point serves here too
                    add_point(cost + emissions * (_SLACK_REWARD * exchange), emissions_row, most)

    plans = [plans[index] for index in undominated(_points(plans))]
    chosen, score = fuzzy_compromise(_points(plans))
    if points == 1:
        plans, chosen = [plans[chosen]], 0
    table = pd.DataFrame(_points(plans), columns=["cost", "emissions_kg"]).assign(
        chosen=np.arange(len(plans)) == chosen
    )
    return Front(table, plans, plans[chosen], score)


def _alike(one: Plan, other: Plan) -> bool:
    return bool(np.allclose(_points([one]), _points([other]), rtol=1e-6, atol=1e-7))


def _points(plans: list[Plan]) -> np.ndarray:
    return np.array([(plan.cost, plan.emissions_kg) for plan in plans])
