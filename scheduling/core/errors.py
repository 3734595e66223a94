"""The errors that planning raises."""


class PlanInputError(ValueError):
    """The assets or their inputs cannot be used. The message names the place and gives the remedy.

    >>> import pandas as pd, scheduling
    >>> times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
    >>> scheduling.optimise({}, pd.DataFrame(index=times))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    scheduling.core.errors.PlanInputError: assets: there is nothing to plan. Add a load ...
    """


class NoPlanError(RuntimeError):
    """The solver gave no plan in time, or gave one that failed the independent check.

    Demand that cannot be met does not raise it: that gives a plan whose `status` is `shortfall`.

    >>> from scheduling.plans.verification import require_sound
    >>> require_sound(["battery: is below min_kwh"])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    scheduling.core.errors.NoPlanError: The plan failed its independent check and was not written: ...
    """
