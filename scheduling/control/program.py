"""Solves the small mixed-integer program of one control interval, objective by objective.

HiGHS solves the linear relaxations. Its own branch and bound takes milliseconds to set up, several times
as long as these searches last, so the branching is done here.
"""

import threading
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from scheduling.core.errors import NoPlanError
from scheduling.formulation.linear import Expression, LinearSystem

_ZERO = 1e-7  # HiGHS's tolerance of feasibility
_MOST_NODES = 400  # of one search, after which the best solution so far stands
_threads = threading.local()


def _highs() -> Any:
    """This thread's solver, which is reused because making one takes as long as a solve."""
    if not hasattr(_threads, "highs"):
        import highspy

        _threads.highs = highspy.Highs()
        for option, value in {"output_flag": False, "presolve": "off", "solver": "simplex"}.items():
            _threads.highs.setOptionValue(option, value)
    return _threads.highs


class Program:
    """A `LinearSystem` in the solver. Of each pair of indices in `opposites`, at most one is above zero."""

    def __init__(self, system: LinearSystem, opposites: Sequence[tuple[int, int]]) -> None:
        self._highs, self._integers, self._opposites = _highs(), system.integers, opposites
        self._lower, self._upper = np.array(system.lower, float), np.array(system.upper, float)
        self._all = np.arange(len(self._lower), dtype=np.int32)
        starts, columns, weights, lows, highs = list[int](), list[int](), list[float](), [], []
        for expression, is_equality in system.relations:
            starts.append(len(columns))
            columns += expression.weights
            weights += expression.weights.values()
            lows.append(-expression.constant if is_equality else -np.inf)
            highs.append(-expression.constant)
        size, by_rows, minimise = len(self._all), 2, 1
        shape = size, len(starts), len(columns), by_rows, minimise
        arrays = np.zeros(size), self._lower, self._upper, lows, highs, starts, columns, weights
        if self._highs.passModel(*shape, 0.0, *arrays, np.zeros(size, np.int32)).name == "kError":
            raise NoPlanError("The solver cannot take these figures. Look for one that is far out of scale.")

    def solve(self, deviations: Sequence[Expression], objectives: Sequence[Expression]) -> list[float]:
        """Minimises each of `deviations` and then each of `objectives`, never at the cost of an earlier one.

        A deviation is a sum of non-negative variables, and is usually zero. That case is tried first.
        """
        upper = self._upper.copy()
        upper[[index for deviation in deviations for index in deviation.weights]] = 0
        if (solution := self._search(objectives[0], upper, None)) is not None:
            self._upper = upper
        else:
            for deviation in deviations:
                if solution is None or deviation.at(solution) > _ZERO:
                    solution = self._improve(deviation, solution)
                if deviation.at(solution) > _ZERO:
                    self._hold(deviation, solution)
                else:
                    self._upper[list(deviation.weights)] = 0
            solution = self._improve(objectives[0], solution)
        for earlier, objective in pairwise(objectives):
            self._hold(earlier, solution)
            solution = self._improve(objective, solution)
        return solution

    def _improve(self, objective: Expression, incumbent: list[float] | None) -> list[float]:
        if (solution := self._search(objective, self._upper, incumbent)) is None:
            raise NoPlanError("The solver found no way to balance the plant in this step.")
        return solution

    def _hold(self, objective: Expression, solution: list[float]) -> None:
        """Keeps an objective at its value in `solution`."""
        if scale := max(map(abs, objective.weights.values()), default=0):
            weights = [weight / scale for weight in objective.weights.values()]
            most = (objective.at(solution) - objective.constant) / scale
            self._highs.addRow(-np.inf, most, len(weights), list(objective.weights), weights)

    def _search(
        self, objective: Expression, upper: np.ndarray, incumbent: list[float] | None
    ) -> list[float] | None:
        """Depth-first branch and bound. Returns `incumbent` if it finds nothing better."""
        highs, size, cost = self._highs, len(self._all), np.zeros(len(self._all))
        cost[list(objective.weights)] = list(objective.weights.values())
        highs.changeColsCost(size, self._all, cost)
        best, nodes = (
            np.inf if incumbent is None else float(cost @ incumbent),
            [(-np.inf, self._lower, upper)],
        )
        for _ in range(_MOST_NODES):
            while nodes and nodes[-1][0] >= best - _ZERO:
                nodes.pop()
            if not nodes:
                break
            _, lower, upper = nodes.pop()
            highs.changeColsBounds(size, self._all, lower, upper)
            highs.run()
            if (
                highs.getModelStatus().name != "kOptimal"
                or (bound := highs.getObjectiveValue()) >= best - _ZERO
            ):
                continue
            solution = list(highs.getSolution().col_value)
            if not (branches := self._branches(solution)):
                best, incumbent = bound, solution
            for index, low, high in branches:
                bounds = lower.copy(), upper.copy()
                bounds[0][index], bounds[1][index] = max(low, lower[index]), min(high, upper[index])
                if bounds[0][index] <= bounds[1][index]:
                    nodes.append((bound, *bounds))
        return incumbent

    def _branches(self, solution: list[float]) -> list[tuple[int, float, float]]:
        """The two ways to mend a solution, as a variable and its new bounds. The likelier comes last."""
        for index in self._integers:
            if abs((value := solution[index]) - round(value)) > _ZERO:
                down, up = (index, -np.inf, value // 1), (index, value // 1 + 1, np.inf)
                return [down, up] if value % 1 > 0.5 else [up, down]
        for pair in self._opposites:
            if solution[pair[0]] > _ZERO and solution[pair[1]] > _ZERO:
                return [(index, -np.inf, 0.0) for index in sorted(pair, key=lambda index: -solution[index])]
        return []
