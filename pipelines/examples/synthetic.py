"""Seeded synthetic histories, for the examples that have no public data."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from scheduling.physics.zone import ZonePhysics


def _red_noise(random: np.random.Generator, size: int, time_constant: float) -> np.ndarray:
    """Return first-order autoregressive noise of unit variance, with a time constant in steps.

    x(t) = a x(t - 1) + sqrt(1 - a^2) e(t), where a = exp(-1 / time_constant) and e is standard normal.
    """
    persistence, path = np.exp(-1 / time_constant), random.standard_normal(size)
    for step in range(1, size):
        path[step] = persistence * path[step - 1] + np.sqrt(1 - persistence**2) * path[step]
    return path


def workshop_history() -> pd.DataFrame:
    """Three months of a workshop with a day shift, whose curing oven runs late in the morning."""
    times = pd.date_range("2025-01-01", "2025-04-01", freq="h", tz="America/Chicago", inclusive="left")
    random, hour, size = np.random.default_rng(2025), times.hour.to_numpy(), len(times)
    shift_kw = 42 * ((hour >= 7) & (hour < 17)) + 12 * np.isin(hour, (6, 17))
    oven_kw = np.isin(hour, (10, 11)) * (38 + 4 * _red_noise(random, size, 24))
    load_kw = (16 + (times.weekday < 5) * (shift_kw + oven_kw)) * (1 + 0.04 * _red_noise(random, size, 3))
    return pd.DataFrame({"load [kW]": load_kw}, times).round(2)


def island_history() -> pd.DataFrame:
    """Four months of a warm, windy island whose load peaks in the evening, at about 990 kWh a day."""
    times = pd.date_range("2025-03-01", "2025-07-01", freq="h", tz="UTC", inclusive="left")
    random, hour, size = np.random.default_rng(2023), times.hour.to_numpy() + 0.5, len(times)

    def daily_peak(at_hour: float, width_hours: float) -> np.ndarray:
        return np.asarray(np.exp(-(((hour - at_hour) / width_hours) ** 2)))

    temperature_c = np.linspace(23, 30, size) + 5 * daily_peak(15, 5) + 1.5 * _red_noise(random, size, 48)
    clearness = np.clip(0.85 + 0.15 * _red_noise(random, size, 18), 0.2, 1)
    irradiance_wm2 = (
        980 * clearness * np.sin(np.pi * (hour - 5.5) / 13).clip(0) ** 1.3 * (abs(hour - 12) < 6.5)
    )
    # The size of a two-dimensional normal wind is Rayleigh, a Weibull of shape 2.
    wind_ms = (
        3
        + 3.6 * np.hypot(_red_noise(random, size, 14), _red_noise(random, size, 14))
        + 1.5 * daily_peak(3, 5)
    )
    load_kw = (
        26
        + 12 * daily_peak(8.5, 2)
        + 14 * daily_peak(13.5, 3)
        + 36 * daily_peak(20, 2.5)
        + 0.8 * (temperature_c - 28)
    )
    load_kw *= np.where(times.weekday >= 5, 1.06, 1) * (1 + 0.05 * _red_noise(random, size, 4))
    columns = {
        "load [kW]": load_kw * 990 / 24 / load_kw.mean(),
        "wind_speed [m/s]": wind_ms,
        "irradiance [W/m2]": irradiance_wm2,
        "temperature [degC]": temperature_c,
    }
    return pd.DataFrame(columns, times).round(2)


def house_history() -> pd.DataFrame:
    """February to May of a house with a heat pump and 6 kW of PV, and its hourly prices in EUR a kWh."""
    times = pd.date_range("2025-02-01", "2025-06-01", freq="30min", tz="Europe/Berlin", inclusive="left")
    random, size = np.random.default_rng(2025), len(times)
    hour = times.hour.to_numpy() + times.minute.to_numpy() / 60 + 0.25

    def daily_peak(at_hour: float, width_hours: float) -> np.ndarray:
        return np.asarray(np.exp(-(((hour - at_hour) / width_hours) ** 2)))

    clearness = np.clip(0.55 + 0.2 * _red_noise(random, size, 40), 0.1, 1)
    daylight = np.cos(np.pi * (hour - 12.5) / np.linspace(10, 15, size)).clip(0) * (abs(hour - 12.5) < 8)
    solar_kw = np.linspace(4, 6, size) * clearness * daylight**1.5
    load_kw = (
        0.6 + 2.4 * daily_peak(7.3, 1.2) + 0.6 * daily_peak(13, 2) + 3.4 * daily_peak(19, 1.8)
    ) * np.exp(0.15 * _red_noise(random, size, 3))
    price = (
        0.22
        - 0.08 * daily_peak(3, 2.5)
        + 0.13 * daily_peak(8, 1.7)
        + 0.22 * daily_peak(19, 2.3)
        - 0.02 * solar_kw
    )
    price = np.repeat((price + 0.015 * _red_noise(random, size, 24))[::2], 2)
    return pd.DataFrame({"load": load_kw, "solar": solar_kw, "price": price}, times).round(3)


def _inland_weather(random: np.random.Generator) -> pd.DataFrame:
    """Four months from midwinter at 50° north, with a day-ahead price that falls in wind and sun."""
    times = pd.date_range("2024-12-31 23:00", "2025-04-30 22:00", freq="h", tz="UTC", inclusive="left")
    hour, size = times.hour.to_numpy() + 1.1, len(times)  # solar time at the middle of the step
    declination = np.radians(23.45) * np.sin(2 * np.pi * (times.dayofyear.to_numpy() - 81) / 365)
    latitude, angle = np.radians(50.1), np.radians(15 * (hour - 12))
    height = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(angle)
    irradiance_wm2 = (
        1000 * height.clip(0) ** 1.15 * np.clip(0.6 + 0.28 * _red_noise(random, size, 20), 0.15, 1)
    )
    wind_ms = 2.5 + 3.8 * np.hypot(_red_noise(random, size, 20), _red_noise(random, size, 20))
    demand = 0.5 * np.exp(-(((hour - 7.5) / 2) ** 2)) + 0.8 * np.exp(-(((hour - 18.5) / 2.5) ** 2))
    price = (
        0.15
        + 0.09 * demand
        - 0.008 * wind_ms
        - 0.00012 * irradiance_wm2
        + 0.012 * _red_noise(random, size, 8)
    )
    temperature_c = np.linspace(0, 11, size) + 3 * np.cos(angle - 0.8) + 3 * _red_noise(random, size, 72)
    columns = {
        "irradiance [W/m2]": irradiance_wm2.round(),
        "wind_speed [m/s]": wind_ms.round(2),
        "temperature [degC]": temperature_c.round(1),
        "price [EUR/kWh]": price.round(4),
    }
    return pd.DataFrame(columns, times)


def home_history() -> pd.DataFrame:
    """A household's load without its heating and car, at about 11 kWh a day, with weather and prices."""
    history = _inland_weather(random := np.random.default_rng(2025))
    hour = history.index.tz_convert("Europe/Berlin").hour.to_numpy() + 0.5
    usual_kw = 0.25 + 0.4 * np.exp(-(((hour - 7.5) / 1.5) ** 2)) + 0.8 * np.exp(-(((hour - 19) / 2.5) ** 2))
    history["load [kW]"] = (usual_kw * np.exp(0.3 * _red_noise(random, len(hour), 2))).round(3)
    # What a logger would have recorded of the example's zone, under a thermostat that sets back at night.
    zone, celsius, readings = ZonePhysics(0.2, 10), 20.0, []
    free_c = history["temperature [degC]"] + (0.4 + 3 * history["irradiance [W/m2]"] / 1000) / 0.2
    for free, aim_c in zip(free_c, np.where((hour > 6) & (hour < 22), 21, 19), strict=True):
        kw = float(np.clip(4 * (aim_c - celsius) + 2, 0, 8))
        readings.append((zone.after(celsius, free, kw, 0.5) + 0.1 * random.standard_normal(), kw))
        celsius = zone.after(celsius, free, kw, 1)
    history[["indoor [degC]", "heat [kW]"]] = np.round(readings, 2)
    return history


def hydrogen_plant_history() -> pd.DataFrame:
    """The same weather and prices, with a plant's own load of about 25 kW."""
    history = _inland_weather(random := np.random.default_rng(2025))
    history["plant_load [kW]"] = (25 + 3 * _red_noise(random, len(history), 6)).round(1)
    return history


# For each example, the files that are made for it.
SYNTHETIC: dict[str, dict[str, Callable[[], pd.DataFrame]]] = {
    "business": {"synthetic_meter.csv": workshop_history},
    "island": {"synthetic_history.csv": island_history},
    "home": {"synthetic_history.csv": home_history},
    "green-hydrogen": {"synthetic_history.csv": hydrogen_plant_history},
}
