"""The sun's elevation, and the steps that are wholly at night."""

import numpy as np
import pandas as pd

from forecasting.features.grid import Grid
from forecasting.task import Place

# The sine of an elevation of -2 degrees. Above it, twilight still shows on a sensor.
_DUSK = -0.035


def sun_heights(grid: Grid, slots: np.ndarray, place: Place) -> np.ndarray | None:
    """Return the sine of the sun's elevation at five instants of each slot, or None without coordinates."""
    if place.latitude is None or place.longitude is None:
        return None
    from pvlib import solarposition

    starts = grid.times(slots).tz_convert("UTC")
    day = starts.dayofyear.to_numpy()[:, None]
    hours = ((starts - starts.normalize()) / pd.Timedelta(hours=1)).to_numpy()[:, None]
    hours = hours + np.linspace(0, 24 / grid.per_day, 5)
    hour_angle = 15 * (hours - 12) + place.longitude + solarposition.equation_of_time_spencer71(day) / 4
    zenith = solarposition.solar_zenith_analytical(
        np.radians(place.latitude), np.radians(hour_angle), solarposition.declination_spencer71(day)
    )
    return np.asarray(np.cos(zenith))


def is_night(heights: np.ndarray) -> np.ndarray:
    """Return True for each slot throughout which the sun is more than 2 degrees below the horizon."""
    return np.asarray(heights.max(-1) < _DUSK)
