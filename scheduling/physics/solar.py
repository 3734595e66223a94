"""PV power from sunshine."""

import numpy as np
import pandas as pd


def pv_power_kw(
    irradiance_wm2: np.ndarray,
    air_c: np.ndarray | None,
    rated_kw: float,
    loss_per_c: float,
    nominal_cell_c: float,
) -> np.ndarray:
    """Power in kW from irradiance on the panels in W/m2. Without an air temperature, cells are at 25 °C.

    P = rated_kw x G / 1000 x (1 - loss_per_c x (cell - 25)), where cell = air + (NOCT - 20) x G / 800.

    These are pvlib's `pvwatts_dc` and `temperature.ross`, and are tested against them. They stand here since
    importing pvlib would slow the start of every plan with PV.

    >>> pv_power_kw(np.array([800.0]), np.array([20.0]), 10, 0.004, 45).round(2).tolist()
    [7.36]
    """
    irradiance_wm2 = np.maximum(irradiance_wm2, 0)
    cell_c = 25 if air_c is None else air_c + (nominal_cell_c - 20) * irradiance_wm2 / 800
    return np.asarray(rated_kw * irradiance_wm2 / 1000 * np.maximum(1 - loss_per_c * (cell_c - 25), 0))


def tilted_irradiance_wm2(
    horizontal_wm2: np.ndarray,
    times: pd.DatetimeIndex,
    place: tuple[float, float],
    tilt: float,
    azimuth: float,
) -> np.ndarray:
    """Irradiance on a plane, from global horizontal irradiance: Erbs' split, then the Hay-Davies sky.

    Angles are in degrees, with the azimuth clockwise from north. `place` is latitude and longitude.
    """
    from pvlib import irradiance, solarposition

    sun = solarposition.get_solarposition(times, *place, method="ephemeris")
    horizontal = pd.Series(np.maximum(horizontal_wm2, 0), times)
    split = irradiance.erbs(horizontal, sun["zenith"], times)
    plane = irradiance.get_total_irradiance(
        tilt,
        azimuth,
        sun["apparent_zenith"],
        sun["azimuth"],
        split["dni"],
        horizontal,
        split["dhi"],
        dni_extra=irradiance.get_extra_radiation(times),
        model="haydavies",
    )
    return np.asarray(plane["poa_global"].fillna(0))
