"""History in, quantiles and scenarios out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from forecasting.errors import ForecastInputError
    from forecasting.forecast import Forecast, Scenario
    from forecasting.forecaster import Forecaster
    from forecasting.scores import score
    from forecasting.settings import ForecastSettings
    from forecasting.task import Input, Place, Target, Task

__all__ = [
    "Forecast",
    "ForecastInputError",
    "ForecastSettings",
    "Forecaster",
    "Input",
    "Place",
    "Scenario",
    "Target",
    "Task",
    "score",
]

# The lightest first, so that a name costs no import that it does not need.
_MODULES = ("errors", "settings", "task", "scores", "forecast", "forecaster")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'forecasting' has no attribute {name!r}")
    modules = (import_module(f"forecasting.{module}") for module in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
