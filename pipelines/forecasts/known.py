"""Extends a series that is known ahead past its last value, by repeating its last known day."""

import numpy as np
import pandas as pd

from forecasting import gappy
from forecasting.features.grid import Grid
from scheduling.core.timeline import Timeline

_SEARCH_DAYS = 14


def continued(known: pd.Series, timeline: Timeline) -> np.ndarray:
    """Return a value for every step. `known` has at least one value, and none after the timeline."""
    values = known.reindex(timeline.times).to_numpy(float)
    if np.isfinite(values).all():
        return values
    grid, known = Grid(timeline.step, str(timeline.times.tz)), known.dropna()
    slots, day = grid.slots(timeline.times), grid.per_day
    before = known.index[max(known.index.searchsorted(timeline.times[0]) - 1, 0)]
    first = (min(grid.slots(pd.DatetimeIndex([before]))[0], slots.min()) // day - _SEARCH_DAYS) * day
    laid = grid.lay_out(known, first, (slots.max() // day + 1) * day)
    repeated = pd.DataFrame(laid.reshape(-1, day)).ffill().to_numpy().ravel()
    # A time of day that was never given takes the value before it.
    nearest = pd.Series(repeated).ffill().bfill().to_numpy()
    return gappy.first_known(values, nearest[slots - first])
