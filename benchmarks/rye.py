"""What the scheduling benchmarks share: Rye's plant, its series, and ways to measure."""

import argparse
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scheduling.assets import parse_asset
from scheduling.core.inputs import Inputs
from scheduling.core.settings import PlanSettings
from scheduling.core.timeline import HOUR, Timeline
from scheduling.plans.problem import Problem

DAY = "2020-11-12"
COLUMNS = {
    "load": "consumption",
    "wind": "wind_production",
    "sun": "pv_production",
    "price": "spot_market_price",
}
_FLOWS = {"charge_kw": 400, "discharge_kw": 400, "charge_efficiency": 0.85, "discharge_efficiency": 1}
ASSETS: dict[str, dict[str, Any]] = {
    "farm": {"type": "load", "power_kw": "load"},
    "turbine": {"type": "wind", "power_kw": "wind", "rated_kw": 225},
    "panels": {"type": "pv", "power_kw": "sun", "rated_kw": 86.4},
    "battery": {"type": "battery", "capacity_kwh": 500, "initial_kwh": 0} | _FLOWS,
    "electrolyser": {"type": "electrolyser", "rated_kw": 55, "efficiency": 0.65, "green_only": False},
    "tank": {"type": "hydrogen_tank", "capacity_kwh": 3340, "initial_kwh": 0},
    "fuel_cell": {"type": "fuel_cell", "rated_kw": 100, "efficiency": 0.5},
    "grid": {"type": "grid", "buy_price": "price", "buy_fee": 0.05, "peak_price": 49},
}


def data_folder(description: str | None) -> Path | None:
    """Reads --data from the command line."""
    os.environ["OMP_NUM_THREADS"] = "1"
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help="the folder that holds sites/ and data/")
    data = parser.parse_args().data
    return data.resolve() if data else None


def synthetic_series(days: int = 400) -> pd.DataFrame:
    """Hourly series of Rye's size, up to the end of January 2021."""
    times = pd.date_range(end="2021-01-31 23:00", periods=24 * days, freq="h", name="time")
    random, hour = np.random.default_rng(1), times.hour.to_numpy()
    daylight = np.sin(np.pi * (hour - 6) / 12).clip(0)
    gusts = pd.Series(random.normal(size=len(times))).ewm(span=24).mean().to_numpy()
    series = {
        "load": 20 + 8 * daylight + random.gamma(2, 2, len(times)),
        "wind": (8 + 110 * gusts).clip(-0.4, 225) + random.uniform(-0.1, 0, len(times)),
        "sun": 20 * daylight * random.uniform(0.1, 1, len(times)),
        "price": 0.1 + 0.1 * daylight + random.uniform(0, 0.05, len(times)),
    }
    return pd.DataFrame(series, times).round(4)


def rye_series(data: Path | None) -> pd.DataFrame:
    """Load, wind, sun and price by the UTC hour."""
    if data is None:
        print("The series are synthetic, since there is no --data.")
        return synthetic_series()
    table = pd.read_csv(data / "data/rye/train.csv", index_col="time", parse_dates=True)
    return pd.DataFrame({name: table[column] for name, column in COLUMNS.items()})


def past_days(series: pd.DataFrame, count: int, hours: int = 24) -> list[pd.DataFrame]:
    """Scenarios for DAY: the load, wind and sun of the days before it, at its own prices."""
    first = series.index.get_loc(pd.Timestamp(DAY))
    price = series["price"].iloc[first : first + hours].to_numpy()
    return [series.iloc[first - 24 * back :][:hours].assign(price=price) for back in range(count)]


def problem(assets: dict[str, dict[str, Any]], scenarios: Sequence[pd.DataFrame], **settings: Any) -> Problem:
    """From midnight of DAY, with no look-ahead and scenarios that are equally likely."""
    start = pd.Timestamp(DAY, tz="UTC")
    steps = Timeline.between(start, start + len(scenarios[0]) * HOUR, HOUR.to_pytimedelta(), "UTC")
    scenarios = [
        Inputs(steps, series.set_axis(steps.times), name=f"s{index}", probability=1 / len(scenarios))
        for index, series in enumerate(scenarios)
    ]
    method = "stochastic" if len(scenarios) > 1 else "deterministic"
    parsed = {name: parse_asset(keys) for name, keys in assets.items()}
    return Problem(parsed, scenarios, PlanSettings(method=method, **settings))


def timed(job: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median CPU seconds of a job, after one run that loads what it needs; and its result."""
    result, seconds = job(), []
    for _ in range(repeats):
        began = time.process_time()
        job()
        seconds.append(time.process_time() - began)
    return float(np.median(seconds)), result
