"""PV power from irradiance, and irradiance on a tilted plane."""

import numpy as np
import pandas as pd

_PART_MINUTES = 15  # the sun moves under 4 degrees in one


def pv_power_kw(
    irradiance_wm2: np.ndarray,
    air_c: np.ndarray | None,
    rated_kw: float,
    loss_per_c: float,
    nominal_cell_c: float,
) -> np.ndarray:
    """Return PV power in kW, by the PVWatts DC model with Ross's cell temperature.

        P = rated_kw x G / 1000 x (1 - loss_per_c x (T_cell - 25))
        T_cell = T_air + (NOCT - 20) x G / 800

    G is the irradiance on the panels in W/m2, temperatures are in °C, and NOCT is `nominal_cell_c`. With no
    air temperature, the cells are at 25 °C. These are pvlib's `pvwatts_dc` and `temperature.ross`, and are
    tested against them. They are restated here since importing pvlib would slow the start of every plan with
    PV.

    >>> pv_power_kw(np.array([800.0]), np.array([20.0]), 10, 0.004, 45).round(2).tolist()
    [7.36]
    """
    irradiance_wm2 = np.maximum(irradiance_wm2, 0)
    cell_c = 25 if air_c is None else air_c + (nominal_cell_c - 20) * irradiance_wm2 / 800
    return np.asarray(rated_kw * irradiance_wm2 / 1000 * np.maximum(1 - loss_per_c * (cell_c - 25), 0))


def tilted_irradiance_wm2(
    horizontal_wm2: np.ndarray,
    edges: pd.DatetimeIndex,
    place: tuple[float, float],
    tilt: float,
    azimuth: float,
) -> np.ndarray:
    """Return the mean irradiance on a tilted plane in W/m2, from the global horizontal irradiance.

    It uses pvlib's Erbs model to separate direct from diffuse, and its Hay-Davies model to transpose them.
    The last axis of `horizontal_wm2` runs over the steps between `edges`. Each step is cut into parts of
    about a quarter of an hour, which share its irradiance in proportion to Haurwitz's clear-sky model.

    Angles are in degrees, with the azimuth clockwise from north. `place` is latitude and longitude.

    >>> edges = pd.date_range("2025-03-20 08:00", periods=2, freq="4h", tz="UTC")
    >>> east, west = (tilted_irradiance_wm2(np.array([500.0]), edges, (45, 0), 30, way) for way in (90, 270))
    >>> bool(east[0] > 500 > west[0])
    True
    """
    from pvlib import clearsky, irradiance, solarposition

    lengths = edges[1:] - edges[:-1]
    counts = np.ceil(np.asarray(lengths / pd.Timedelta(minutes=_PART_MINUTES))).astype(int)
    step, firsts = np.repeat(np.arange(len(counts)), counts), counts.cumsum() - counts
    times = edges[step] + lengths[step] * ((np.arange(len(step)) - firsts[step] + 0.5) / counts[step])
    sun = solarposition.get_solarposition(times, *place, method="ephemeris")
    clear = clearsky.haurwitz(sun["apparent_zenith"])["ghi"].to_numpy() + 1e-6  # in the dark, evenly
    shares = clear / (np.add.reduceat(clear, firsts) / counts)[step]
    horizontal = np.maximum(horizontal_wm2, 0)[..., step] * shares
    split = irradiance.erbs(horizontal, sun["zenith"].to_numpy(), times.dayofyear.to_numpy())
    plane = irradiance.get_total_irradiance(
        tilt,
        azimuth,
        sun["apparent_zenith"].to_numpy(),
        sun["azimuth"].to_numpy(),
        split["dni"],
        horizontal,
        split["dhi"],
        dni_extra=irradiance.get_extra_radiation(times.dayofyear.to_numpy()),
        model="haydavies",
    )
    return np.asarray(np.add.reduceat(np.nan_to_num(plane["poa_global"]), firsts, -1) / counts)
