"""Solves a model so that demand comes before cost, and nothing flows both ways at once."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from scheduling.core.errors import NoPlanError, PlanInputError
from scheduling.core.priority import Priority
from scheduling.optimisation.highs import Linear, Outcome, Solver
from scheduling.optimisation.plant_model import PlantModel
from scheduling.optimisation.search.rolling import search_rolling

# Objectives are scaled so that a typical price is this, whatever the currency. A tie-break is then a
# millionth of a price, and still well above the solver's tolerance.
TYPICAL_WEIGHT = 1e3
_TIE_WEIGHT = 1e-3
_ROUNDING = 1e-6 * TYPICAL_WEIGHT
_FLOWING_KW = 1e-6
_MOST_UNROLLED = 200  # integer variables, which one search can still be expected to settle
# A shortfall in the look-ahead is only a forecast, so it yields to one in the plan itself.
_LOOK_AHEAD_WEIGHT = 0.5

Searched = tuple[Outcome, np.ndarray]  # how a search ended, and its solution


@dataclass(frozen=True)
class Solved:
    """`finished` is false where time ran out. `scale` is the objective's worth of one unit of the duals."""

    finished: bool
    gap: float
    scale: float


def typical_weight(objective: Linear) -> float:
    """The size of the objective's smaller weights, which are its prices per kWh."""
    sizes = np.abs(objective.weights[objective.weights != 0])
    return float(np.quantile(sizes, 0.25)) if len(sizes) else 1.0


class Program:
    """A built model in its solver. `operations` are the ones whose demands and one-way flows it enforces."""

    def __init__(self, model: pyo.ConcreteModel, operations: Sequence[PlantModel]) -> None:
        self.model, self.operations, self.solver = model, operations, Solver(model)
        solver = self.solver
        self._ties = (
            solver.weigh(term for operation in operations for term in operation.tie_breaks) * _TIE_WEIGHT
        )
        pairs = [
            (forward[: operation.reported], backward[: operation.reported])
            for operation in operations
            for forward, backward in operation.opposites
        ]
        self._flows = [
            np.concatenate([np.empty(0, object)] + [pair[side] for pair in pairs]) for side in (0, 1)
        ]
        self._forward, self._backward = map(solver.columns, self._flows)
        self._family = np.repeat(np.arange(len(pairs)), [len(pair[0]) for pair in pairs])
        self._has_switch = np.zeros(len(self._family), bool)
        self._locks: dict[Priority, int] = {}
        self._finished = True
        self.is_rolling = False

    def detach(self, objective: Linear, seconds: float, gap: float) -> Callable[[], Searched]:
        """The search for `objective` on a copy of the model as it now stands, for another thread to run."""
        solver, scaled = self.solver, objective * (TYPICAL_WEIGHT / typical_weight(objective))
        arrays = solver.lower.copy(), solver.upper.copy(), solver.integer, solver.read_rows()

        def search() -> Searched:
            copy = Solver.of_arrays(*arrays)
            outcome = copy.minimise(scaled, time.monotonic() + seconds, gap)
            copy.highs.resetGlobalScheduler(False)  # this thread's own, which on Windows would hang its end
            return outcome, copy.solution

        return search

    def solve(
        self,
        objective: Linear,
        seconds: float,
        gap: float,
        may_relax: bool = True,
        searched: Searched | None = None,
    ) -> Solved | None:
        """Minimises `objective`, and leaves the solution in the solver.

        What was given up in an earlier solve stays given up. If that is not enough, more is given up where
        `may_relax`, and otherwise the result is None. `searched` is what `detach` found for this very solve.
        """
        deadline, scale = time.monotonic() + seconds, typical_weight(objective) / TYPICAL_WEIGHT
        objective, self._finished = objective * (1 / scale), True
        while True:
            if searched and searched[0].found and len(searched[1]) == len(self.solver.lower):
                (outcome, self.solver.solution), searched = searched, None
                self._finished = outcome.finished
            else:
                outcome = self._minimise(objective, deadline, gap)
            if not outcome.found and outcome.finished and may_relax:
                fallback = self._relax_needs(deadline, gap)
                outcome = self._minimise(objective, deadline, gap)
                if outcome.unbounded:
                    raise PlanInputError(
                        "The plant could earn without end. Give rated_kw, "
                        "import_kw or max_kg_per_hour to the "
                        "assets that buy and sell."
                    )
                if not outcome.found:
                    outcome = fallback
            if not outcome.found and outcome.finished:
                return None
            if not outcome.found:
                raise _out_of_time()
            value = self._polish(objective)
            both = np.minimum(*self._flow_values()) > _FLOWING_KW
            if (both & ~self._has_switch).any():
                # Keeping each flow to its main direction is often as good, and needs no new search.
                value = self._polish(objective, keep_directions=True)
                near = value - outcome.bound <= gap * abs(value) * bool(len(self.solver.integer)) + _ROUNDING
                if not np.isfinite(value) or not (near or self._rolls or time.monotonic() > deadline):
                    self._add_switches(both)
                    continue
            # A plan that costs nothing has no share of its cost to measure rounding against.
            is_exact = self._finished and (not len(self.solver.integer) or value - outcome.bound <= _ROUNDING)
            reached = 0.0 if is_exact else (value - outcome.bound) / max(abs(value), 1e-9)
            return Solved(self._finished, float(np.clip(np.nan_to_num(reached, nan=1.0), 0, 1)), scale)

    @property
    def _rolls(self) -> bool:
        return self.is_rolling and len(self.solver.integer) > _MOST_UNROLLED and not self._has_switch.any()

    def _minimise(self, objective: Linear, deadline: float, gap: float) -> Outcome:
        # A search need not settle ties: the polish does that.
        integers = len(self.solver.integer)
        if self._rolls:
            opposites = np.array([self._forward, self._backward])
            outcome = search_rolling(self.solver, self.operations[0], opposites, objective, deadline, gap)
        else:
            outcome = self.solver.minimise(objective if integers else objective + self._ties, deadline, gap)
        self._finished &= outcome.finished
        if outcome.found and not len(self.solver.integer):
            value = objective.at(self.solver.solution)
            return Outcome(True, outcome.finished, objective=value, bound=value)
        return outcome

    def _polish(self, objective: Linear, keep_directions: bool = False) -> float:
        """Solves again with integer variables fixed, for exact values, tie-breaks and marginal prices."""
        solver = self.solver
        columns, values = solver.integer, solver.solution[solver.integer].round()
        if keep_directions:
            forward, backward = self._flow_values()
            closed = np.where(forward >= backward, self._backward, self._forward)[
                forward + backward > _FLOWING_KW
            ]
            closed = np.unique(closed)  # a flow may be in several pairs, and HiGHS refuses a repeated column
            columns, values = np.append(columns, closed), np.append(values, np.zeros(len(closed)))
        if len(columns):
            with solver.relaxed(), solver.held(columns, values):
                found = solver.minimise(objective + self._ties).found
            if keep_directions and (not found or (np.minimum(*self._flow_values()) > _FLOWING_KW).any()):
                return np.inf
        return objective.at(solver.solution)

    def _flow_values(self) -> tuple[np.ndarray, np.ndarray]:
        return self.solver.solution[self._forward], self.solver.solution[self._backward]

    def _add_switches(self, both: np.ndarray) -> None:
        """Adds a binary at every step of each asset that cheated, as it would only move to the next step."""
        solver, chosen = self.solver, np.isin(self._family, self._family[both]) & ~self._has_switch
        self._has_switch |= chosen
        # A flow with no limit of its own cannot exceed all other bounds together, taken once per variable.
        ceiling = 10 * sum(
            np.max(solver.upper[columns][np.isfinite(solver.upper[columns])], initial=0)
            + np.max(solver.solution[columns], initial=0)
            for operation in self.operations
            for block in operation.blocks.values()
            for columns in map(solver.columns, block.variables.values())
        )
        block = pyo.Block(concrete=True)
        self.model.add_component(f"switches_{self._has_switch.sum()}", block)
        block.forward = pyo.Var(np.flatnonzero(chosen).tolist(), domain=pyo.Binary)
        block.one_way = pyo.ConstraintList()
        for index, switch in block.forward.items():
            sides = ((self._flows[0], self._forward, switch), (self._flows[1], self._backward, 1 - switch))
            for flows, columns, is_open in sides:
                block.one_way.add(flows[index] <= float(min(solver.upper[columns[index]], ceiling)) * is_open)
        solver.add(block)

    def _relax_needs(self, deadline: float, gap: float) -> Outcome:
        """Finds the least that must go unmet, one priority after another, and holds each to that."""
        solver = self.solver
        tiers: dict[Priority, list[tuple[np.ndarray, np.ndarray]]] = {}
        for operation in self.operations:
            for slack in operation.slacks:
                solver.bound(solver.columns(slack.variables), 0, slack.upper)
                weights = slack.kwh_each * np.where(slack.steps < operation.reported, 1, _LOOK_AHEAD_WEIGHT)
                weights = weights * slack.weight * operation.inputs.probability * len(self.operations)
                tiers.setdefault(slack.priority, []).append((weights, slack.variables))
        for row in self._locks.values():
            solver.limit(row, np.inf)
        for priority in sorted(tiers):
            unmet = solver.weigh(tiers[priority])
            # Half of the time that is left, so that later priorities and cost get their turn.
            outcome = solver.minimise(unmet, (time.monotonic() + deadline) / 2, min(gap, 1e-6))
            self._finished &= outcome.finished
            if not outcome.found and priority == min(tiers):
                raise (
                    _out_of_time()
                    if not outcome.finished
                    else NoPlanError(
                        "The solver failed on these figures. "
                        "Look for a price or rating that is far out of scale."
                    )
                )
            if len(solver.integer):
                with solver.relaxed(), solver.held(solver.integer, solver.solution[solver.integer].round()):
                    solver.minimise(unmet)
            least = unmet.at(solver.solution)
            if least < 1e-9:
                solver.bound(np.flatnonzero(unmet.weights).astype(np.int32), 0, 0)
                continue
            if priority not in self._locks:
                self._locks[priority] = solver.add_limit(unmet)
            solver.limit(self._locks[priority], least * (1 + 1e-9) + 1e-7)
        return Outcome(bool(tiers), True)


def _out_of_time() -> NoPlanError:
    return NoPlanError(
        "The solver found no plan within plan.time_limit. Raise it, or lower plan.horizon or plan.scenarios."
    )
