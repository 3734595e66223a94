"""Errors that a user can put right."""


class ForecastInputError(ValueError):
    """The history, settings or stored model cannot be used. The message gives the remedy."""
