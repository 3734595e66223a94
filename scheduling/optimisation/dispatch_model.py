"""A problem as one Pyomo model: its scenarios, its risk measure and the weeks past its horizon."""

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from scheduling.core.errors import NoPlanError
from scheduling.core.fields import in_hours
from scheduling.core.priority import Priority
from scheduling.optimisation.billing_periods import BillingPeriods
from scheduling.optimisation.highs import Linear
from scheduling.optimisation.lexicographic import TYPICAL_WEIGHT, Program, Searched, Solved, typical_weight
from scheduling.optimisation.plant_equations import PLANT
from scheduling.optimisation.plant_model import PlantModel
from scheduling.optimisation.reserve import hold_reserve
from scheduling.optimisation.terminal_value import TerminalScenario, terminal_scenarios
from scheduling.plans.plant import EMISSION_CAP
from scheduling.plans.problem import Problem

# Unit commitment stays integer this long past the plan, so that it does not end on a start it would regret.
_INTEGER_HOURS_AHEAD = 6
# With all weight on CVaR, the other scenarios would be free to waste money.
_LEAST_MEAN_WEIGHT = 1e-3
# What an unmet kWh costs past the horizon, in typical prices: dear, but no reason to shed load today.
_TERMINAL_PENALTY = 10
_FEW_DECISIONS = 30


class DispatchModel:
    """Built once, and solved for any objective made of `objective`, `cost` and `emissions_kg`."""

    def __init__(self, problem: Problem) -> None:
        problem.validate()
        self.problem, self.pyomo = problem, pyo.ConcreteModel()
        self.terminal_scenarios = terminal_scenarios(problem.assets, problem.faced[0], problem.history)
        self._billing = BillingPeriods(problem, self.terminal_scenarios)
        with PauseGC():
            self.operations = self._build_operations()
            self.terminal_models = [
                self._build_terminal(index, terminal)
                for index, terminal in enumerate(self.terminal_scenarios)
            ]
            self._cap_emissions()
            self._measure_risk()
            self.program = Program(self.pyomo, self.operations)
            self.solver = self.program.solver
            later = (block for operation in self.terminal_models for block in operation.blocks.values())
            self.program.terminal = self.solver.columns(
                variable
                for block in later
                for variables in block.variables.values()
                for variable in variables
            )
            self.program.is_rolling = problem.is_rolling and len(self.operations) == 1
            if len(self.operations) > 1:
                # Devex pricing. The default's steps grow dearer with each scenario, and are no fewer.
                self.solver.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
            self.cost, self.emissions_kg = self._mean(self.operations)
            self.objective = self._objective()

    def _build_operations(self) -> list[PlantModel]:
        problem, operations, shared = self.problem, [], dict[str, object]()
        run_times = [asset.commitment_hours for asset in problem.assets.values()]
        elapsed = problem.faced[0].timeline.elapsed_hours
        integer_steps = int(
            np.searchsorted(elapsed, elapsed[problem.steps] + max([_INTEGER_HOURS_AHEAD, *run_times]))
        )
        for index, scenario in enumerate(problem.faced):
            operation = PlantModel(
                scenario,
                problem.start,
                "open" if self.terminal_scenarios or problem.may_drain else "kept",
                problem.steps,
                integer_steps,
                assets=problem.assets,
                shared=shared,
                first_stage=problem.first_stage,
                billing_scopes=self._billing.in_plan(scenario),
            )
            operations.append(operation.build(self.pyomo, f"scenario_{index}"))
            if problem.settings.reserve:
                hold_reserve(operation, problem.settings.reserve)
        return operations

    def _build_terminal(self, index: int, terminal: TerminalScenario) -> PlantModel:
        scopes = self._billing.in_terminal(terminal, self.operations)
        operation = PlantModel(
            terminal.inputs, assets=terminal.assets, ends="free", integer_steps=0, billing_scopes=scopes
        )
        operation.build(self.pyomo, f"terminal_{index}")
        for name in terminal.assets:
            block = operation.blocks[name]
            for key, state in block.states.items():
                last = sum(
                    o.inputs.probability * o.blocks[name].states[key].values[-1] for o in self.operations
                )
                block.equal(f"{key}_carries_on", [state.first], last)
        return operation

    def _cap_emissions(self) -> None:
        if (cap := self.problem.settings.emission_cap_kg) is None:
            return
        plant, steps = self.operations[0].blocks[PLANT], self.problem.steps
        over = plant.slack("over_cap", Priority.EMISSIONS, "", steps=[steps - 1], asset=EMISSION_CAP)
        emitted = sum(o.inputs.probability * o.emissions_kg(steps) for o in self.operations)
        plant.at_most("emission_cap", [emitted], over[0] + cap)

    def _measure_risk(self) -> None:
        """CVaR after Rockafellar and Uryasev: a threshold, plus the mean excess over it in the tail."""
        settings, model = self.problem.settings, self.pyomo
        self.risk_weight = settings.risk_weight if len(self.operations) > 1 else 0.0
        if not self.risk_weight:
            return
        model.threshold = pyo.Var()
        model.excess = pyo.Var(range(len(self.operations)), bounds=(0, None))
        model.tail = pyo.ConstraintList()
        self._cvar = model.threshold
        for excess, operation in zip(model.excess.values(), self.operations, strict=True):
            spent = operation.cost() + settings.carbon_price * operation.emissions_kg()
            model.tail.add(spent <= model.threshold + excess)
            self._cvar = self._cvar + operation.inputs.probability / (1 - settings.risk_level) * excess

    def _mean(self, operations: list[PlantModel]) -> tuple[Linear, Linear]:
        """Expected cost and emissions."""
        blocks = [(o.inputs.probability, block) for o in operations for block in o.blocks.values()]
        cost = self.solver.weigh((p * weights, items) for p, b in blocks for weights, items in b.costs)
        emissions = self.solver.weigh(
            (p * weights, items) for p, b in blocks for weights, items in b.emissions
        )
        others = sum(p * (float(block.fixed_cost.sum()) + block.period_cost) for p, block in blocks)
        return cost + self.solver.linear(others), emissions

    def _objective(self) -> Linear:
        solver, carbon_price = self.solver, self.problem.settings.carbon_price
        objective = self.cost + self.emissions_kg * carbon_price
        step_hours = in_hours(self.problem.faced[0].timeline.step)
        self.typical_weight = typical_weight(objective)
        if self.risk_weight:
            mean_weight = max(1 - self.risk_weight, _LEAST_MEAN_WEIGHT)
            objective = objective * mean_weight + solver.linear(self._cvar) * self.risk_weight
        if not self.terminal_models:
            return objective
        cost, emissions = self._mean(self.terminal_models)
        slacks = [(o.inputs.probability, slack) for o in self.terminal_models for slack in o.slacks]
        for _, slack in slacks:
            solver.bound(solver.columns(slack.variables), 0, slack.upper)
        penalty = _TERMINAL_PENALTY * self.typical_weight * len(self.operations) / step_hours
        unmet = solver.weigh((p * slack.kwh_each, slack.variables) for p, slack in slacks)
        later = cost + emissions * carbon_price + unmet * penalty
        if len(solver.integer):
            # The gap is a share of the objective, which the terminal value must not swell.
            with solver.relaxed():
                if solver.minimise((objective + later) * (TYPICAL_WEIGHT / self.typical_weight)).found:
                    later = Linear(later.weights, later.constant - later.at(solver.solution))
        return objective + later

    @property
    def has_long_search(self) -> bool:
        """Whether there are so many integer variables that the last of the gap takes time."""
        return len(self.solver.integer) > _FEW_DECISIONS

    @property
    def effort(self) -> tuple[float, float]:
        """The seconds that a solve may take, and the gap at which it stops."""
        settings = self.problem.settings
        usual = (0.01 if len(self.operations) > 1 else 0.001) * self.has_long_search
        return settings.time_limit.total_seconds(), usual if settings.gap is None else settings.gap

    def solve(
        self, objective: Linear | None = None, may_relax: bool = True, searched: Searched | None = None
    ) -> Solved | None:
        """Minimises `objective`, by default the problem's own, as `Program.solve` does."""
        objective = self.objective if objective is None else objective
        solved = self.program.solve(objective, *self.effort, may_relax, searched)
        if solved is None and may_relax:
            raise NoPlanError(
                "The solver failed on these figures. Look for a price or rating far out of scale."
            )
        return solved
