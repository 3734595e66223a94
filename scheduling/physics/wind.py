"""Wind turbines' power curves."""

import numpy as np


def curve_power_kw(
    speed_ms: np.ndarray, rated_kw: float, cut_in_ms: float, rated_ms: float, cut_out_ms: float, cubic: bool
) -> np.ndarray:
    """Return a turbine's power in kW at hub-height wind speeds v in m/s, from a parametric power curve.

    It is zero below cut-in and above cut-out, and `rated_kw` from the rated speed on. In between,

        P = rated_kw x (v / rated_ms)^3                           if cubic: a constant power coefficient
        P = rated_kw x (v - cut_in_ms) / (rated_ms - cut_in_ms)   otherwise
    """
    capped = np.minimum(speed_ms, rated_ms)
    share = (capped / rated_ms) ** 3 if cubic else (capped - cut_in_ms) / (rated_ms - cut_in_ms)
    return np.where((speed_ms >= cut_in_ms) & (speed_ms <= cut_out_ms), rated_kw * share, 0.0)


def table_power_kw(speed_ms: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return power in kW by linear interpolation in rows of (m/s, kW), and zero outside them."""
    return np.asarray(np.interp(speed_ms, table[:, 0], table[:, 1], left=0, right=0))
