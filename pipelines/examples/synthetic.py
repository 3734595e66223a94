"""Seeded synthetic histories, for the examples that have no public data."""

from collections.abc import Callable

import numpy as np
import pandas as pd


def _wander(random: np.random.Generator, size: int, hours: float) -> np.ndarray:
    """Hourly noise of unit variance that takes about `hours` to forget itself."""
    kept, path = np.exp(-1 / hours), random.standard_normal(size)
    for step in range(1, size):
        path[step] = kept * path[step - 1] + np.sqrt(1 - kept**2) * path[step]
    return path


def island_history() -> pd.DataFrame:
    """Four months of a warm, windy island whose load peaks in the evening, at about 990 kWh a day."""
    times = pd.date_range("2025-03-01", "2025-07-01", freq="h", tz="UTC", inclusive="left")
    random, hour, size = np.random.default_rng(2023), times.hour.to_numpy() + 0.5, len(times)

    def hump(at_hour: float, width_hours: float) -> np.ndarray:
        return np.asarray(np.exp(-(((hour - at_hour) / width_hours) ** 2)))

    temperature_c = np.linspace(23, 30, size) + 5 * hump(15, 5) + 1.5 * _wander(random, size, 48)
    clearness = np.clip(0.85 + 0.15 * _wander(random, size, 18), 0.2, 1)
    irradiance_wm2 = (
        980 * clearness * np.sin(np.pi * (hour - 5.5) / 13).clip(0) ** 1.3 * (abs(hour - 12) < 6.5)
    )
    # The size of a two-dimensional normal wind is Rayleigh, a Weibull of shape 2.
    wind_ms = 3 + 3.6 * np.hypot(_wander(random, size, 14), _wander(random, size, 14)) + 1.5 * hump(3, 5)
    load_kw = 26 + 12 * hump(8.5, 2) + 14 * hump(13.5, 3) + 36 * hump(20, 2.5) + 0.8 * (temperature_c - 28)
    load_kw *= np.where(times.weekday >= 5, 1.06, 1) * (1 + 0.05 * _wander(random, size, 4))
    columns = {
        "load [kW]": load_kw * 990 / 24 / load_kw.mean(),
        "wind_speed [m/s]": wind_ms,
        "irradiance [W/m2]": irradiance_wm2,
        "temperature [degC]": temperature_c,
    }
    return pd.DataFrame(columns, times).round(2)


# For each example, the files that are made for it.
SYNTHETIC: dict[str, dict[str, Callable[[], pd.DataFrame]]] = {
    "island": {"synthetic_history.csv": island_history},
}
