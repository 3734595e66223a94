"""Errors that a user can put right."""

from forecasting.errors import ForecastInputError
from scheduling.core.errors import PlanInputError


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""


BAD_INPUT = (InputError, ForecastInputError, PlanInputError)
