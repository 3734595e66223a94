"""A seeded synthetic site for the forecasting tests."""

from datetime import timedelta

import numpy as np
import pandas as pd

from forecasting import Input, Place, Target, Task

ZONE = "Europe/Berlin"
PLACE = Place(timezone=ZONE, latitude=52.5, longitude=13.4, country="DE")
TARGETS = {
    "load": Target(kind="load"),
    "wind": Target(kind="wind_power", rated_kw=50),
    "pv": Target(kind="pv_power", rated_kw=20),
}


def at(text):
    return pd.Timestamp(text, tz=ZONE)


def steps(start, end, step="1h"):
    return pd.date_range(at(start), at(end), freq=step, inclusive="left", name="time")


def history(start="2024-01-08", end="2024-04-08", step="1h", seed=1):
    """Offices at 30 kW in working hours and 10 kW outside them, with a deviation of 1 kW; wind that follows
    `speed`; and PV that is clipped at its rating."""
    times, random = steps(start, end, step), np.random.default_rng(seed)
    hour, count = np.asarray(times.hour + times.minute / 60), len(times)
    working = (times.weekday < 5) & (hour >= 8) & (hour < 17)
    speed = np.abs(6 + 12 * pd.Series(random.normal(size=count)).ewm(span=12).mean().to_numpy())
    sun = np.cos((hour - 12) * np.pi / 8).clip(0) * (np.abs(hour - 12) < 4)
    columns = {
        "load": 10 + 20 * working + random.normal(size=count),
        "wind": (50 * (speed / 11) ** 3 * random.normal(1, 0.05, count)).clip(0, 50),
        "pv": (sun * random.uniform(5, 30, count)).clip(0, 20),
        "speed": speed,
    }
    return pd.DataFrame(columns, times)


def task(*names, step="1h", place=PLACE):
    return Task(
        step=pd.Timedelta(step).to_pytimedelta(),
        targets={name: TARGETS[name] for name in names},
        inputs={"speed": Input(known_ahead=timedelta(days=3))},
        place=place,
    )
