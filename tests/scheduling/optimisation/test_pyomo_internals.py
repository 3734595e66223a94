"""Pyomo's private attributes still mean what its public ones say, and only one module touches them."""

import re
from math import inf
from pathlib import Path

import pyomo.core as pyo
import pyomo.version

from scheduling.optimisation import pyomo_internals

CHANGED = (
    f"Pyomo {pyomo.version.version} has changed a private attribute of its variables. "
    "Bring scheduling/optimisation/pyomo_internals.py up to date."
)


def variables(**keys):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), **keys)
    return list(model.x.values())


def test_the_attributes_exist():
    assert all(hasattr(variables()[0], key) for key in ("_lb", "_ub", "_domain")), CHANGED


def test_bounds_that_are_set_privately_are_the_public_ones():
    pyomo_internals.set_bounds(made := variables(), [1, -inf], [2.5, 0])
    assert [variable.bounds for variable in made] == [(1, 2.5), (None, 0)], CHANGED


def test_bounds_and_domains_that_are_set_publicly_are_read():
    made = variables(bounds=(1, 2)) + variables(domain=pyo.Binary) + variables()
    assert pyomo_internals.read_bounds(made[::2]) == [(1, 2), (0, 1), (None, None)], CHANGED
    made[5].domain = pyo.Integers
    assert pyomo_internals.integer_places(made) == [2, 3, 5], CHANGED


def test_no_other_module_touches_them():
    sources = Path(pyomo_internals.__file__).parents[1].rglob("*.py")
    touching = [path.name for path in sources if re.search(r"\._(lb|ub|domain)\b", path.read_text("utf-8"))]
    assert touching == ["pyomo_internals.py"]
