"""Refuses dates that the data does not reach, and says what it does reach."""

from typing import TYPE_CHECKING

import pandas as pd

from pipelines.common.errors import InputError

if TYPE_CHECKING:
    from pipelines.history import SiteData


def moment(time: pd.Timestamp) -> str:
    """An instant as people write it."""
    return f"{time:%Y-%m-%d %H:%M}"


def outside(data: "SiteData", names: list[str], when: pd.Timestamp) -> InputError:
    """The error for an instant at which these series have nothing to offer."""
    times, listed = data.frame[names].dropna(how="all").index, ", ".join(names)
    if times.empty:
        return InputError(
            f"{listed} has no readings at all. Run `morrow check` to see how its file was read."
        )
    return InputError(
        f"{moment(when)} is outside the data: {listed} runs from {moment(times[0])} to {moment(times[-1])}. "
        "Give a date inside that span, with some readings before it, or add readings to the files."
    )


def require_readings(data: "SiteData", view: pd.DataFrame, names: list[str], when: pd.Timestamp) -> None:
    """Refuses a view that holds nothing of one of these series."""
    for name in names:
        if view[name].isna().all():
            raise outside(data, [name], when)
