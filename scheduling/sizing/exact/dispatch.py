"""The long span's operation as a linear program, solved again and again for one design after another."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scheduling.core.errors import NoPlanError, PlanInputError
from scheduling.optimisation.highs import Linear
from scheduling.optimisation.lexicographic import typical_weight
from scheduling.sizing.exact.model import SizingModel

_FIRST_PENALTY, _LAST_PENALTY = 1e4, 1e8  # for a kWh or kg past a limit, in typical prices
_UNNOTICED = 1e-5  # kWh or kg a year past the limits


@dataclass(frozen=True)
class Cut:
    """A hyperplane that touches a convex function of the counts at `units`, and is nowhere above it.

    The function is the objective if the design `fits` the limits, and otherwise how far it is past them.
    """

    units: np.ndarray
    fits: bool
    value: float
    slope: np.ndarray


def unsolvable(unbounded: bool) -> Exception:
    """The error for a model in which everything may give way, and which still has no solution."""
    if unbounded:
        return PlanInputError(
            "assets: the plant could earn without end. Give rated_kw, import_kw or max_kg_per_hour to the "
            "assets that buy and sell."
        )
    return NoPlanError(
        "The solver failed on these figures. Look for a price or rating that is far out of scale."
    )


class Dispatch:
    """Takes over a model. On/off decisions may be fractions, so its values are lower bounds."""

    def __init__(self, model: SizingModel) -> None:
        self.model, self.solver = model, model.solver
        self._penalty = _FIRST_PENALTY
        self.solver.bound(model.excess, 0, np.inf)
        # Devex pricing: the exact weights would be worked out afresh for each design.
        self.solver.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._turn_ratings_into_bounds()

    def _turn_ratings_into_bounds(self) -> None:
        """With the counts given, a row such as output <= rating x count is a bound, which costs nothing."""
        solver, counts = self.solver, self.model.counts
        read = solver.read_rows()
        rows, lower, upper = read.matrix(len(solver.lower)), read.lower, read.upper
        is_free = solver.upper > 0
        is_free[counts] = False
        others, on_counts = sparse.csr_array(rows * is_free), rows[:, counts]
        others.eliminate_zeros()
        chosen = np.flatnonzero(
            (np.diff(others.indptr) == 1) & (np.diff(on_counts.indptr) > 0) & np.isinf(lower)
        )
        self._columns, weights = (part[others.indptr[chosen]] for part in (others.indices, others.data))
        self._is_ceiling, self._offsets = weights > 0, upper[chosen] / weights
        self._per_unit = sparse.csr_array(on_counts[chosen] * (-1 / weights[:, None]))
        self._bounded = np.unique(self._columns).astype(np.int32)
        self._widest = solver.lower.copy(), solver.upper.copy()
        solver.delete_rows(chosen)
        self.model.rows_deleted(len(chosen))

    def install(self, units: np.ndarray) -> None:
        """Sets the counts, and the bounds that follow from them."""
        self._bounds = self._offsets + self._per_unit @ units
        lower, upper = (side.copy() for side in self._widest)
        np.minimum.at(upper, self._columns[self._is_ceiling], self._bounds[self._is_ceiling])
        np.maximum.at(lower, self._columns[~self._is_ceiling], self._bounds[~self._is_ceiling])
        self.solver.bound(self._bounded, np.minimum(lower, upper)[self._bounded], upper[self._bounded])
        self.solver.bound(self.model.counts, units, units)

    def _slope(self) -> np.ndarray:
        """How the last objective changes with each count: through its column, and the bounds it sets."""
        solver, columns = self.solver, self._columns
        duals = solver.reduced_costs[columns]
        binds = np.where(
            self._is_ceiling,
            (duals < 0) & (self._bounds <= solver.upper[columns]),
            (duals > 0) & (self._bounds >= solver.lower[columns]),
        )
        # Of two equal bounds on one column, only one may claim its dual.
        claims = np.flatnonzero(binds)[np.unique(columns[binds], return_index=True)[1]]
        return np.asarray(solver.reduced_costs[self.model.counts] + duals[claims] @ self._per_unit[claims])

    def minimise(self, objective: Linear) -> float:
        """Solves for the design that is installed."""
        with self.solver.relaxed():
            outcome = self.solver.minimise(objective)
        if not outcome.found:
            raise unsolvable(outcome.unbounded)
        return outcome.objective

    def overrun(self) -> float:
        """How far the last solution is past the limits, beyond rounding."""
        allowed = self.model.allowed
        excess = float(self.solver.solution[self.model.excess].sum())
        return excess if excess > _UNNOTICED + 1e-9 * allowed[np.isfinite(allowed)].sum() else 0.0

    def penalised(self, objective: Linear) -> tuple[Linear, float]:
        """The objective in typical prices, with a penalty on passing a limit; and that typical price."""
        running = objective.weights.copy()
        running[self.model.counts] = 0
        price = typical_weight(Linear(running))
        penalty = self._penalty if running.any() else 1.0
        return objective * (1 / price) + self.model.weights_on(self.model.excess, penalty), price

    def cut(self, units: np.ndarray, objective: Linear) -> Cut:
        """Runs a design as well as it can be run."""
        self.install(units)
        counts, excess = self.model.counts, self.model.weights_on(self.model.excess, 1.0)
        while True:
            penalised, price = self.penalised(objective)
            self.minimise(penalised)
            value, slope = objective.at(self.solver.solution), self._slope() * price
            if np.count_nonzero(objective.weights) == np.count_nonzero(objective.weights[counts]):
                # Running it costs nothing, so all that was minimised is the excess.
                if self.overrun():
                    return Cut(units, False, self.overrun(), slope - objective.weights[counts])
                return Cut(units, True, value, objective.weights[counts])
            if not self.overrun():
                return Cut(units, True, value, slope)
            least = self.minimise(excess)
            if self.overrun() or self._penalty >= _LAST_PENALTY:
                return Cut(units, False, least, self._slope())
            self._penalty *= 100
