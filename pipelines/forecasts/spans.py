"""Errors for dates outside the data, which name the span that the data covers."""

from typing import TYPE_CHECKING

import pandas as pd

from pipelines.common.errors import InputError

if TYPE_CHECKING:
    from pipelines.history import SiteData


class NoReadingsError(InputError):
    """A series that is needed has no reading at any time."""


def moment(time: pd.Timestamp) -> str:
    """Format an instant for a message."""
    return f"{time:%Y-%m-%d %H:%M}"


def outside(data: "SiteData", names: list[str], when: pd.Timestamp) -> InputError:
    """Return the error for an instant that these series do not cover."""
    times, listed = data.frame[names].dropna(how="all").index, ", ".join(names)
    if times.empty:
        return NoReadingsError(
            f"{listed} has no readings at all. Run `morrow check` to see how its file was read."
        )
    return InputError(
        f"{moment(when)} is outside the data: {listed} runs from {moment(times[0])} to {moment(times[-1])}. "
        "Give a date inside that span, with some readings before it, or add readings to the files."
    )


def require_readings(data: "SiteData", view: pd.DataFrame, names: list[str], when: pd.Timestamp) -> None:
    """Raise an `InputError` if the view has no value of one of these series."""
    for name in names:
        if view[name].isna().all():
            raise outside(data, [name], when)
