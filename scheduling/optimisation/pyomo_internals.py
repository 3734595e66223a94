"""The one module that touches Pyomo's private attributes, which are ten times as quick as its public ones.

`tests/scheduling/optimisation/test_pyomo_internals.py` fails if a release of Pyomo changes them.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.core as pyo


def set_bounds(variables: Iterable[Any], lower: Iterable[float], upper: Iterable[float]) -> None:
    """Set numeric bounds, as `setlb` and `setub` do."""
    for variable, low, high in zip(variables, lower, upper, strict=True):
        variable._lb, variable._ub = low, high


def read_bounds(variables: Iterable[Any]) -> list[tuple[float | None, float | None]]:
    """Return each variable's `bounds`. A missing bound may be None or an infinity."""
    return [v.bounds if v._lb is None or v._ub is None else (v._lb, v._ub) for v in variables]


def integer_places(variables: Sequence[Any]) -> list[int]:
    """Return the indices of the integer variables."""
    return [place for place, v in enumerate(variables) if v._domain is not pyo.Reals and v.is_integer()]
