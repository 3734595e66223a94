"""From a problem to a checked plan."""

import time
from dataclasses import replace

from scheduling.optimisation.dispatch_model import DispatchModel
from scheduling.optimisation.lexicographic import Solved
from scheduling.optimisation.reading import read_plan
from scheduling.plans.plan import Plan
from scheduling.plans.plant import grid_connections
from scheduling.plans.problem import Problem
from scheduling.plans.verification import check_plan, require_sound


def make_plan(problem: Problem) -> Plan:
    """The cheapest plan that meets as much as can be met. It has passed the independent check."""
    began = time.perf_counter()
    model = DispatchModel(problem)
    built = time.perf_counter()
    solved = model.solve()
    assert solved is not None
    return checked_plan(
        model, solved, {"build_seconds": built - began, "solve_seconds": time.perf_counter() - built}
    )


def checked_plan(model: DispatchModel, solved: Solved, seconds: dict[str, float]) -> Plan:
    """Reads the last solution, and checks it."""
    plan = read_plan(model, solved, seconds)
    require_sound(check_plan(plan))
    return replace(plan, warnings=[*_start_warnings(model.problem), *plan.warnings])


def _start_warnings(problem: Problem) -> list[str]:
    warnings = []
    for name, asset in problem.assets.items():
        warnings += asset.start_warnings(name, problem.start)
        if asset.invest and "units" not in asset.model_fields_set:
            warnings.append(
                f"{name} has not been sized. Run morrow size and plan the site.yaml it writes, or give units."
            )
    for name, grid in grid_connections(problem.assets).items():
        warnings += grid.lapsed_warnings(name, problem.faced[0].timeline.edges[0].date())
    return warnings
