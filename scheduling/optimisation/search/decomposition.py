"""Benders decomposition of a plan from its terminal value.

The weeks past the horizon have most of a model's columns and none of its unit commitment, yet a search would
solve them again at each node. So the search sees the horizon alone, and cuts that bound the weeks' cost
from below. Each commitment that it finds is priced on the whole model, which gives the next cut.
"""

import numpy as np

from scheduling.optimisation.highs import Linear, Outcome, Solver

_MOST_ROUNDS = 3  # after these, the whole model is searched
_SEARCH_SHARE = 0.9  # of the gap; the rest allows for what the cuts miss
_NEGLIGIBLE = 1e-3  # of a scaled objective


class Horizon:
    """The search over the columns of `whole` that are not `terminal`, with one more for the terminal cost."""

    def __init__(self, whole: Solver, terminal: np.ndarray, objective: Linear) -> None:
        self._whole, self._rows = whole, whole.read_rows()
        self._weights = (objective + Linear(np.zeros(len(whole.lower)))).weights
        self._is_terminal = np.isin(np.arange(len(whole.lower)), terminal)
        self._is_terminal[whole.integer] = False
        self._is_terminal_row = self._rows.touching(self._is_terminal)
        self.columns = np.flatnonzero(~self._is_terminal)
        self.solver = Solver.of_arrays(
            np.append(whole.lower[self.columns], -np.inf),
            np.append(whole.upper[self.columns], np.inf),
            np.searchsorted(self.columns, whole.integer),
            self._rows.part(~self._is_terminal_row, ~self._is_terminal),
        )
        self.objective = Linear(np.append(self._weights[self.columns], 1), objective.constant)

    def add_cut(self) -> None:
        """From the last linear program of the whole model, with its solution x0 and its row duals y.

        terminal cost >= terminal cost at x0 - y A (x - x0), where A is the horizon's part of terminal rows.
        """
        whole, rows = self._whole, self._rows
        duals = whole.row_duals * self._is_terminal_row
        slope = -np.bincount(rows.column, rows.weight * duals[rows.row], len(whole.lower))[self.columns]
        cost = self._weights[self._is_terminal] @ whole.solution[self._is_terminal]
        row = self.solver.add_limit(Linear(np.append(slope, -1)))
        self.solver.limit(row, float(slope @ whole.solution[self.columns] - cost))


def search_horizon(
    whole: Solver, terminal: np.ndarray, objective: Linear, deadline: float, gap: float
) -> Outcome:
    """As `Solver.minimise`. The bound holds for the whole model, whose `terminal` columns are left out."""
    with whole.relaxed():
        relaxed = whole.minimise(objective, deadline)
    if not relaxed.found:
        return relaxed
    horizon = Horizon(whole, terminal, objective)
    best, bound, solution = np.inf, relaxed.objective, whole.solution
    for _ in range(_MOST_ROUNDS):
        horizon.add_cut()
        if best < np.inf:
            horizon.solver.suggest(solution[whole.integer])
        searched = horizon.solver.minimise(horizon.objective, deadline, _SEARCH_SHARE * gap)
        if not searched.found:
            if best == np.inf and not searched.unbounded:
                return searched
            break
        with (
            whole.relaxed(),
            whole.held(whole.integer, horizon.solver.solution[horizon.solver.integer].round()),
        ):
            priced = whole.minimise(objective)
        if not priced.found:
            break
        if priced.objective < best:
            best, solution = priced.objective, whole.solution
        bound = max(bound, searched.bound)
        if not searched.finished or best - bound <= gap * abs(best) + _NEGLIGIBLE:
            whole.solution = solution
            return Outcome(True, searched.finished, False, best, min(bound, best))
    if best < np.inf:
        whole.suggest(solution[whole.integer])
    outcome = whole.minimise(objective, deadline, gap)
    if best == np.inf or (outcome.found and outcome.objective <= best):
        return outcome
    whole.solution = solution
    return Outcome(True, outcome.finished, False, best, max(bound, outcome.bound))
