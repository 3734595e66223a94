"""Probabilistic forecasts of a site's series: a history goes in, and quantiles and scenarios come out.

`features` lays a history out on the wall clock. Each base model in `models` forecasts quantiles from it, and
`series_model` combines and calibrates them. `scenarios` joins the series into sample paths, `forecaster` fits
and runs all of this for a whole site, and `store` keeps the result in one file.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from forecasting.errors import ForecastInputError
    from forecasting.forecast import Forecast, Scenario
    from forecasting.forecaster import Forecaster
    from forecasting.models.plugins import BaseForecaster
    from forecasting.scores import score
    from forecasting.settings import ForecastSettings
    from forecasting.task import Input, Place, Target, Task

__all__ = [
    "BaseForecaster",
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
_MODULES = ("errors", "settings", "task", "scores", "forecast", "models.plugins", "forecaster")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'forecasting' has no attribute {name!r}")
    modules = (import_module(f"forecasting.{module}") for module in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
