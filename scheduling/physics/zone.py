"""The heat balance of a thermal zone, and the fit of its parameters to measurements."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_RUN_HOURS = 72  # the longest stretch that the fit simulates from one starting temperature
_TIME_CONSTANT_HOURS = (0.5, 2000.0)
_FEWEST_STEPS = 24


@dataclass(frozen=True)
class ZonePhysics:
    """A first-order (1R1C) thermal model of a building zone.

        C dT/dt = Q - UA x (T - T_free)

    UA is `loss_kw_per_c`, C is `capacity_kwh_per_c`, and Q is the heating in kW, negative when cooling.
    T_free is the temperature in °C that the zone settles at unheated: outdoors + gains / UA. With Q and
    T_free constant for h hours, and a = exp(-h x UA / C), the exact solution is

        T(h) = T_free + a x (T(0) - T_free) + (1 - a) x Q / UA

    >>> round(ZonePhysics(0.2, 2).after(celsius=20, free_c=0, kw=0, hours=10), 2)
    7.36
    """

    loss_kw_per_c: float
    capacity_kwh_per_c: float

    def retained(self, hours: Any) -> Any:
        """Return a, the share of the difference from the steady temperature that is left after `hours`."""
        return np.exp(-hours * self.loss_kw_per_c / self.capacity_kwh_per_c)

    def rise(self, hours: Any) -> Any:
        """Return (1 - a) / UA, the °C that heating at 1 kW for `hours` adds."""
        return -np.expm1(-hours * self.loss_kw_per_c / self.capacity_kwh_per_c) / self.loss_kw_per_c

    def after(self, celsius: float, free_c: float, kw: float, hours: float) -> float:
        """Return the temperature in °C after `hours` of heating at `kw`, starting from `celsius`."""
        return float(free_c + (celsius - free_c) * self.retained(hours) + kw * self.rise(hours))


@dataclass(frozen=True, eq=False)
class ZoneFit:
    """A zone's fitted parameters. `fitted_c` is the model's mean temperature in each fitted step, or NaN."""

    loss_kw_per_c: float
    capacity_kwh_per_c: float
    gains_kw: float
    solar_aperture_m2: float
    fitted_c: np.ndarray
    rmse_c: float


def fit_zone(
    indoor_c: np.ndarray,
    outdoor_c: np.ndarray,
    heat_kw: np.ndarray,
    step_hours: float,
    irradiance_wm2: np.ndarray | None = None,
    has_steady_gains: bool = True,
) -> ZoneFit:
    """Fit a zone's parameters to measured temperatures, by least squares on the simulation error.

    Each array holds the mean over each step, with NaN for a gap. Cooling is negative heat. The zone is
    simulated in stretches of three days, each from an initial temperature that is also fitted. Sensor noise
    then does not bias the result, as it would in a regression of each reading on the last. For a given time
    constant C / UA the model is linear in the other parameters, so only that constant is searched for.

    Raises ValueError if the readings do not determine the parameters.

    >>> heat_kw, indoor_c, celsius, zone = np.tile([0.0, 0, 6, 6], 12), [], 15, ZonePhysics(0.2, 4)
    >>> for kw in heat_kw:
    ...     indoor_c.append(zone.after(celsius, 0, kw, 0.5))
    ...     celsius = zone.after(celsius, 0, kw, 1)
    >>> round(fit_zone(np.array(indoor_c), np.tile([0.0], 48), heat_kw, 1).capacity_kwh_per_c)
    4
    """
    from scipy.optimize import minimize_scalar, nnls
    from scipy.signal import lfilter

    sun = np.zeros(len(heat_kw)) if irradiance_wm2 is None else irradiance_wm2 / 1000
    drivers = np.array([outdoor_c, heat_kw, np.full(len(sun), float(has_steady_gains)), sun])
    runs = _stretches(np.isfinite(drivers.sum(0)), np.isfinite(indoor_c), round(_RUN_HOURS / step_hours))
    used = np.concatenate([np.empty(0, int), *(steps[np.isfinite(indoor_c[steps])] for steps in runs)])
    if len(used) < _FEWEST_STEPS:
        raise ValueError(f"only {len(used)} steps have every reading, and the fit needs {_FEWEST_STEPS}")
    if not np.ptp(heat_kw[used]):
        raise ValueError("the heat never changes, so its effect cannot be told from that of the gains")

    def fit_linear(log_hours: float) -> tuple[float, np.ndarray, np.ndarray]:
        """For one time constant, return the residual norm, the linear parameters and the residuals."""
        ratio = step_hours / np.exp(log_hours)
        kept, in_mean, parts = np.exp(-ratio), -np.expm1(-ratio) / ratio, []
        for steps in runs:
            begins = lfilter([0, 1 - kept], [1, -kept], drivers[:, steps])
            means, known = in_mean * begins + (1 - in_mean) * drivers[:, steps], np.isfinite(indoor_c[steps])
            part, decay = (
                np.vstack([indoor_c[steps] - means[0], means[1:]])[:, known],
                kept ** np.flatnonzero(known),
            )
            parts.append(part - np.outer(part @ decay, decay) / max(decay @ decay, 1e-300))
        rest, *effects = np.hstack(parts)
        weights, norm = nnls(np.transpose(effects), rest)
        return norm, weights, rest - weights @ effects

    grid = np.log(np.geomspace(*_TIME_CONSTANT_HOURS, 25))
    best = int(np.argmin([fit_linear(point)[0] for point in grid]))
    around = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
    log_hours = minimize_scalar(lambda point: fit_linear(point)[0], bounds=around, options={"xatol": 1e-7}).x
    norm, (c_per_kw, gains_c, sun_c), errors = fit_linear(log_hours)
    if c_per_kw < 1e-9 or best == len(grid) - 1:
        raise ValueError("the indoor temperature does not follow the heat and the weather")
    fitted_c = np.full(len(indoor_c), np.nan)
    fitted_c[used] = indoor_c[used] - errors
    parameters = (np.array([1, np.exp(log_hours), gains_c, sun_c]) / c_per_kw).tolist()
    return ZoneFit(
        parameters[0], parameters[1], parameters[2], parameters[3], fitted_c, float(norm / np.sqrt(len(used)))
    )


def _stretches(is_driven: np.ndarray, is_measured: np.ndarray, most: int) -> list[np.ndarray]:
    """Split the steps with known heat and weather into unbroken stretches of at most `most` steps."""
    steps = np.flatnonzero(is_driven)
    whole = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    parts = (part for run in whole if len(run) for part in np.array_split(run, -(-len(run) // most)))
    return [part for part in parts if is_measured[part].sum() > 2]
