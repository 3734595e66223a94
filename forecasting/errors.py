"""The exception that the forecasting package raises for bad input."""


class ForecastInputError(ValueError):
    """The history, settings or stored model cannot be used. Its one argument, the message, gives the remedy.

    Examples
    --------
    >>> task = forecasting.Task(step="PT1H", targets={"load": forecasting.Target()})
    >>> forecasting.Forecaster.fit(pd.DataFrame({"load": [1.0]}), task)
    Traceback (most recent call last):
    forecasting.errors.ForecastInputError: Times must be a timezone-aware DatetimeIndex, in rising order.
    """
