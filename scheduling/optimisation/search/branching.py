"""Branch and bound over a few integer variables of a large model.

HiGHS begins each search afresh, with presolve and cuts. With only a tariff's steps to choose, it is quicker
to solve each branch as a linear program from the basis of the last.
"""

import numpy as np

from scheduling.optimisation.highs import Linear, Outcome, Solver

MOST_INTEGERS = 12
_INTEGER_TOLERANCE = 1e-7


def branch_and_bound(solver: Solver, objective: Linear, deadline: float) -> Outcome:
    """As `Solver.minimise`, with no gap. It searches depth first, and takes the nearer branch first."""
    columns = solver.integer
    widest = solver.lower[columns], solver.upper[columns]
    nodes, best, solution, finished = [(-np.inf, *widest)], np.inf, solver.solution, True
    with solver.relaxed():
        while nodes and finished:
            least, lower, upper = nodes.pop()
            if least >= best:
                continue
            solver.bound(columns, lower, upper)
            outcome = solver.minimise(objective, deadline)
            if outcome.unbounded and least == -np.inf:
                solver.bound(columns, *widest)
                return outcome
            if not (finished := outcome.finished):
                nodes.append((least, lower, upper))
            if not outcome.found or outcome.objective >= best:
                continue
            values = solver.solution[columns]
            place = int(np.abs(values - values.round()).argmax())
            if abs(values[place] - values[place].round()) < _INTEGER_TOLERANCE:
                best, solution = outcome.objective, solver.solution
                continue
            below, above = upper.copy(), lower.copy()
            below[place], above[place] = np.floor(values[place]), np.ceil(values[place])
            branches = [(outcome.objective, above, upper), (outcome.objective, lower, below)]
            nodes += branches if values[place] % 1 < 0.5 else branches[::-1]
    solver.bound(columns, *widest)
    solver.solution = solution
    return Outcome(bool(best < np.inf), finished, False, best, min([best, *(node[0] for node in nodes)]))
