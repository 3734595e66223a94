"""The entry point of planning: builds, solves, reads and checks a plan."""

import time
from dataclasses import replace

from scheduling.assets.capabilities import ChecksStart
from scheduling.core.errors import NoPlanError
from scheduling.optimisation.dispatch_model import DispatchModel
from scheduling.optimisation.lexicographic import Solved
from scheduling.optimisation.reading import read_horizon, read_plan
from scheduling.optimisation.setpoints import asset_setpoints, read_setpoints
from scheduling.plans.idle_keys import idle_key_warnings
from scheduling.plans.plan import Plan
from scheduling.plans.plant import grid_connections
from scheduling.plans.problem import Problem
from scheduling.plans.verification import check_plan, require_sound
from scheduling.value.setpoints import limit_setpoints


def make_plan(problem: Problem, is_valued: bool = True) -> Plan:
    """Return the cheapest plan that meets as many requirements as possible, after its independent check.

    If the solver finds none for all scenarios, it plans for their mean and warns of that.
    Without `is_valued`, the plan has no cost-to-go, which only a controller needs.
    """
    began = time.perf_counter()
    model = DispatchModel(problem)
    built = time.perf_counter()
    try:
        solved = model.solve()
    except NoPlanError as error:
        if len(problem.scenarios) == 1:
            raise
        settings = problem.settings.model_copy(update={"method": "deterministic"})
        mean = replace(problem, scenarios=[problem.expected], spread=problem.scenarios, settings=settings)
        plan = make_plan(mean, is_valued)
        warning = (
            f"This plan is for the mean of the {len(problem.scenarios)} scenarios, not for each. {error}"
        )
        return replace(plan, warnings=[warning, *plan.warnings])
    assert solved is not None
    seconds = {"build_seconds": built - began, "solve_seconds": time.perf_counter() - built}
    return checked_plan(model, solved, seconds, is_valued)


def checked_plan(
    model: DispatchModel, solved: Solved, seconds: dict[str, float], is_valued: bool = False
) -> Plan:
    """Read and check the model's last solution. With `is_valued`, add its cost-to-go."""
    plan = read_plan(model, solved, seconds)
    require_sound(check_plan(plan))
    if is_valued:
        planned = read_horizon(model).join(read_setpoints(model, solved.scale))
        setpoints = plan.setpoints.join(asset_setpoints(model.problem, planned))
        plan = replace(plan, setpoints=setpoints, cost_to_go=model.future.cost_to_go(planned))
    return replace(
        plan,
        setpoints=limit_setpoints(plan).join(plan.setpoints),
        warnings=[*_start_warnings(model.problem), *plan.warnings],
    )


def _start_warnings(problem: Problem) -> list[str]:
    inputs = problem.faced[0]
    warnings = idle_key_warnings(problem.assets, problem.settings, inputs.timeline.step, inputs)
    for name, asset in problem.assets.items():
        if isinstance(asset, ChecksStart):
            warnings += asset.start_warnings(name, problem.start)
        if asset.invest and "units" not in asset.model_fields_set:
            warnings.append(
                f"{name} has not been sized. Run morrow size and plan the site.yaml it writes, or give units."
            )
    for name, grid in grid_connections(problem.assets).items():
        warnings += grid.lapsed_warnings(name, problem.faced[0].timeline.edges[0].date())
    return warnings
