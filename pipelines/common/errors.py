"""Errors that the user can correct. A command that meets one exits with status 2."""

from forecasting.errors import ForecastInputError
from scheduling.core.errors import PlanInputError


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the remedy."""


BAD_INPUT = (InputError, ForecastInputError, PlanInputError)
