"""The scheduler's equations with the counts of units set free, and their sums over a year."""

import gc

import numpy as np
import pyomo.core as pyo

from scheduling.core.priority import Priority
from scheduling.formulation.context import Term
from scheduling.optimisation.highs import Linear
from scheduling.optimisation.lexicographic import Program
from scheduling.optimisation.plant_model import PlantModel
from scheduling.sizing.exact.typical_days import TypicalDays
from scheduling.sizing.study import EMITTED, MISSED, UNSERVED, Study

MOST_INTEGER_STEPS = 300  # of typical days; past this, their on/off decisions may be fractions
_UNSERVED_TIE = 100  # at equal cost, serving load goes before every other tie-break


class SizingModel:
    """One model of the whole span, or of its typical days.

    Each of `amounts` is held to what is `allowed`, but for its `excess` column, which is normally zero.
    """

    def __init__(self, study: Study, typical: TypicalDays | None = None) -> None:
        self.study, model = study, pyo.ConcreteModel()
        limits = list(zip(study.fewest.tolist(), study.most.tolist(), strict=True))
        model.units = pyo.Var(range(len(limits)), domain=pyo.Integers, bounds=lambda _, index: limits[index])
        model.excess = pyo.Var(range(3), bounds=(0, 0))
        counts = dict(zip(study.invests, model.units.values(), strict=True))
        spans = typical.days if typical else [(study.inputs, study.repeats)]
        self.operations = [
            PlantModel(
                inputs,
                assets=study.assets,
                ends="free" if typical else "cyclic",
                integer_steps=0 if typical and typical.steps > MOST_INTEGER_STEPS else None,
                sized=counts,
            ).build(model, f"span_{index}")
            for index, (inputs, _) in enumerate(spans)
        ]
        links = typical.link(self.operations) if typical else []
        costs: list[Term] = [term for block in links for term in block.costs]
        billed = links or self.operations[0].blocks.values()
        period_cost = study.repeats * sum(block.period_cost for block in billed)
        amounts: list[list[Term]] = [[], [], []]
        fixed_cost, slacks = sum(study.fee_corrections.values(), 0.0), []
        for operation, (_, repeats) in zip(self.operations, spans, strict=True):
            for block in operation.blocks.values():
                fixed_cost += repeats * float(block.fixed_cost.sum())
                costs += [(price * repeats, variables) for price, variables in block.costs]
                amounts[EMITTED] += [(kg * repeats, variables) for kg, variables in block.emissions]
            for slack in (slack for slack in operation.slacks if not slack.avoidable):
                slacks.append(slack)
                is_load = slack.priority == Priority.LOAD
                amounts[UNSERVED if is_load else MISSED].append((slack.kwh_each * repeats, slack.variables))
                if is_load:
                    operation.tie_breaks.append((_UNSERVED_TIE * slack.kwh_each, slack.variables))

        self.program = Program(model, self.operations)
        self.solver = solver = self.program.solver
        for slack in slacks:
            solver.bound(solver.columns(slack.variables), 0, slack.upper)
        self.counts, self.excess = solver.columns(model.units.values()), solver.columns(model.excess.values())
        self.switches = np.setdiff1d(solver.integer, self.counts).astype(np.int32)
        charges = (block.period_charges for block in billed if block.period_charges)
        self.tariff_choices = solver.columns(item for own in charges for item in own.integers)
        self.amounts = [solver.weigh(terms) for terms in amounts]
        self.owning = self.weights_on(self.counts, study.unit_costs)
        self.running = solver.weigh(costs) + solver.linear(period_cost + fixed_cost)
        self.cost = self.owning + self.running + self.amounts[UNSERVED] * study.settings.unserved_price
        self._rows = [
            solver.add_limit(amount + self.weights_on(self.excess[[index]], -1.0))
            for index, amount in enumerate(self.amounts)
        ]
        self.allowed = np.full(3, np.inf)

    def weights_on(self, columns: np.ndarray, weights: np.ndarray | float) -> Linear:
        """An objective that weighs only these columns."""
        spread = np.zeros(len(self.solver.lower))
        spread[columns] = weights
        return Linear(spread)

    @classmethod
    def of(cls, study: Study, typical: TypicalDays | None = None) -> "SizingModel":
        """Builds with the garbage collector at rest, as it would double the time that a year takes."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return cls(study, typical)
        finally:
            if was_collecting:
                gc.enable()

    def allow(self, allowed: np.ndarray) -> None:
        """Sets the three limits."""
        self.allowed = allowed.copy()
        for row, most in zip(self._rows, allowed, strict=True):
            self.solver.limit(row, float(most))

    def rows_deleted(self, count: int) -> None:
        """Finds the limits' rows again, after so many before them have gone."""
        self._rows = [row - count for row in self._rows]
