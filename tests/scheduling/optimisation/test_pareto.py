"""Cost against emissions."""

import numpy as np
import pytest
from pytest import approx

from scheduling.optimisation.compromise import fuzzy_compromise, undominated
from scheduling.optimisation.highs import Solver
from scheduling.optimisation.pareto import pareto_front
from tests.scheduling.plants import generator, grid, load, problem, unmet

KHALAFIAN = [
    (26905.5, 5621.3), (27010.3, 4854.5), (27135.5, 4088.4), (27259.5, 3321.1), (27340.1, 2555.7),
    (27423.4, 2044.5), (27511.9, 1533.4), (27778.2, 1022.1), (28441.3, 511.3), (30149.2, 0),
]  # fmt: skip
FUELS = {
    "works": load(10),
    "coal": generator(10, 0.1, emission_kg_per_kwh=1),
    "gas": generator(10, 0.2, emission_kg_per_kwh=0.5),
    "wood": generator(10, 0.8),
}


def points_of(front):
    return front.table[["cost", "emissions_kg"]].to_numpy()


def test_khalafians_front_gives_its_compromise():
    chosen, score = fuzzy_compromise(np.array(KHALAFIAN))
    assert (KHALAFIAN[chosen], score) == ((27778.2, 1022.1), approx(0.731, abs=5e-4))


def test_dominated_and_repeated_points_are_dropped():
    assert undominated(np.array([(3, 1), (1, 9), (1, 5), (2, 5), (3, 1), (4, 2)])) == [2, 0]


def test_the_front_is_an_even_grid_over_emissions():
    front = pareto_front(problem(FUELS, 1), 5)
    assert points_of(front) == approx(np.array([(1, 10), (1.5, 7.5), (2, 5), (5, 2.5), (8, 0)]), abs=1e-5)
    assert front.table["chosen"].tolist() == [False, False, True, False, False]
    assert front.chosen.schedule["gas.kw"].tolist() == approx([10])


def test_weighted_sums_find_the_corners_alone():
    front = pareto_front(problem(FUELS, 1), 9, "weighted")
    assert points_of(front) == approx(np.array([(1, 10), (2, 5), (8, 0)]), abs=1e-5)


def test_the_epsilon_method_finds_a_point_that_weighted_sums_cannot():
    choices = {"a": (0.1, 1), "b": (0.8, 0.5), "c": (1, 0)}
    assets = {
        name: generator(10, price, min_kw=10, emission_kg_per_kwh=kg) for name, (price, kg) in choices.items()
    }
    all_or_nothing = problem(assets | {"works": load(10)}, 1)
    assert pareto_front(all_or_nothing, 9).table["cost"].tolist() == approx([1, 8, 10])
    assert pareto_front(all_or_nothing, 9, "weighted").table["cost"].tolist() == approx([1, 10])


def test_neither_end_is_dominated():
    assets = FUELS | {"peat": generator(10, 0.1, emission_kg_per_kwh=2), "dear": generator(10, 3)}
    assert points_of(pareto_front(problem(assets, 1), 2)) == approx(np.array([(1, 10), (8, 0)]), abs=1e-5)


def test_fixed_charges_are_part_of_every_point():
    assets = FUELS | {"grid": grid(9, daily_fee=24)}
    assert pareto_front(problem(assets, 1), 3).table["cost"].tolist() == approx([2, 3, 9])


def test_no_load_goes_dark_for_a_cleaner_point():
    front = pareto_front(problem(FUELS | {"works": load(32)}, 1), 5)
    assert (points_of(front), unmet(front.chosen)) == (approx(np.array([(11, 15)]), abs=1e-4), {"works": 2})


@pytest.mark.parametrize("points", [1, 2, 21])
def test_a_front_solves_one_model_again_and_again(points, monkeypatch):
    loaded, add = [], Solver.add
    monkeypatch.setattr(Solver, "add", lambda solver, block: loaded.append(add(solver, block)))
    front = pareto_front(problem(FUELS, 1), points)
    assert (len(front.table), front.table["chosen"].sum(), len(loaded)) == (points, 1, 1)


@pytest.mark.parametrize("method", ["epsilon", "weighted"])
def test_marginal_prices_are_money_and_not_emissions(method):
    alone = {"works": load(5), "coal": generator(10, 0.1, emission_kg_per_kwh=7)}
    assert pareto_front(problem(alone, 1), 3, method).chosen.marginal_prices["ac"].iloc[0] == approx(
        0.1, abs=1e-4
    )
    # With a limit on emissions, one more kWh costs at least the cheapest source and at most the cleanest.
    front = pareto_front(
        problem(FUELS | {"works": load(5), "peat": generator(10, 0.1, emission_kg_per_kwh=7)}, 1), 5, method
    )
    assert all(0.0999 < plan.marginal_prices["ac"].iloc[0] < 0.8001 for plan in front.plans[:-1])
