"""Ways in which planning can fail."""


class PlanInputError(ValueError):
    """The assets or their inputs cannot be used. The message gives the remedy."""


class NoPlanError(RuntimeError):
    """The solver gave no plan in time, or gave one that failed the independent check."""
