"""When time runs out. The solver is stopped by a count, never by the clock, so these cannot be flaky."""

from dataclasses import replace

import highspy
import numpy as np
import pytest

from scheduling.core.errors import NoPlanError
from scheduling.core.settings import PlanSettings
from scheduling.optimisation import highs as solver
from scheduling.optimisation.planner import make_plan
from scheduling.plans.verification import check_plan
from tests.scheduling.plants import generator, grid, load, planned, problem

SETS = {
    f"set_{n}": generator(
        20 + 7 * n, 0.3 - 0.02 * n, min_kw=12 + 5 * n, start_price=3 + n, running_price=1, min_up="3h"
    )
    for n in range(4)
}
PLANT = SETS | {"works": load(np.random.default_rng(0).uniform(10, 100, 12).tolist()), "grid": grid(1)}


def test_the_best_plan_so_far_is_checked_and_comes_with_its_gap(monkeypatch):
    best, status = planned(PLANT, 12), highspy.HighsModelStatus

    class Hurried(highspy.Highs):
        """Stops at its first solution, and says that time ran out."""

        def getModelStatus(self):
            found = super().getModelStatus()
            return status.kTimeLimit if found == status.kSolutionLimit else found

    monkeypatch.setattr(highspy, "Highs", Hurried)
    monkeypatch.setitem(solver._OPTIONS, "mip_max_improving_sols", 1)
    plan = planned(PLANT, 12)
    assert (plan.status, check_plan(plan)) == ("feasible", [])
    assert plan.cost * (1 - plan.gap) - 1e-6 <= best.cost < plan.cost
    assert "plan.time_limit" in plan.warnings[0]


def test_a_plan_whose_cost_was_never_minimised_claims_no_small_gap(monkeypatch):
    minimise, calls = solver.Solver.minimise, iter(range(99))

    def hurried(*given):
        """Finds that not all can be met, then the least shortfall, and then runs out of time."""
        return minimise(*given) if next(calls) < 2 else solver.Outcome(found=False, finished=False)

    monkeypatch.setattr(solver.Solver, "minimise", hurried)
    plan = planned({"works": load([5, 30]), "diesel": generator(10, 0.1), "grid": grid(1, import_kw=10)}, 2)
    assert (plan.status, plan.gap) == ("shortfall", 1)


def test_a_bare_number_is_seconds_as_in_every_solver():
    assert PlanSettings(time_limit=90) == PlanSettings(time_limit="1min30s")


def test_no_plan_yet_is_a_plain_message():
    with pytest.raises(NoPlanError, match=r"no plan within plan\.time_limit\. Raise it"):
        planned(PLANT, 12, plan={"time_limit": "0.000001s"})


def test_scenarios_that_find_no_plan_in_time_get_one_for_their_mean(monkeypatch):
    minimise, calls = solver.Solver.minimise, iter(range(99))
    monkeypatch.setattr(
        solver.Solver,
        "minimise",
        lambda *given: minimise(*given) if next(calls) else solver.Outcome(found=False, finished=False),
    )
    posed = problem(
        {"works": load("kw"), "grid": grid(1)}, 1, series={"kw": [1]}, plan={"method": "stochastic"}
    )
    only = posed.scenarios[0]
    both = [replace(only, series=only.series * kw, name=str(kw), probability=0.5) for kw in (2, 6)]
    plan = make_plan(replace(posed, scenarios=both))
    assert plan.cost == pytest.approx(4) and "mean of the 2 scenarios" in plan.warnings[0]
