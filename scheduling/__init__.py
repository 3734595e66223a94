"""Optimal scheduling, real-time control and sizing of a microgrid.

Assets and their inputs make a `plans.Problem`, which `optimisation` solves into a checked `Plan`. `control`
follows that plan step by step, `simulation` compares it with simple rules, and `sizing` chooses the plant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scheduling.api import optimise
    from scheduling.control.controller import Controller
    from scheduling.core.errors import NoPlanError, PlanInputError
    from scheduling.core.state import PlantState
    from scheduling.plans.plan import Plan

__all__ = ["Controller", "NoPlanError", "Plan", "PlanInputError", "PlantState", "optimise"]

# Searched in order of import time, so that no name imports more than it needs.
_MODULES = ("core.errors", "core.state", "plans.plan", "api", "control.controller")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'scheduling' has no attribute {name!r}")
    modules = (import_module(f"scheduling.{module}") for module in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__
