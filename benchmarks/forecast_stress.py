"""Day-ahead forecasts of a synthetic office with level shifts or a thin history, beside LightGBM.

Run as `python -m benchmarks.forecast_stress`.
"""

import argparse
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from benchmarks.forecast_peers import Problem, lightgbm_peer
from forecasting import Forecaster, Target, Task, score
from forecasting.features.grid import Grid
from forecasting.scores import naive_forecasts
from pipelines.common.terminal import show_table

START = pd.Timestamp("2024-05-06", tz="UTC")
MIDNIGHTS = list(pd.date_range(START, periods=43))
TASK = Task(step=timedelta(hours=1), targets={"load": Target()})
HISTORY_DAYS = (120, 28, 10)


def office(random: np.random.Generator) -> pd.Series:
    """A base of 20 kW, a hump of 25 kW on working days, and noise of 8% that lasts for hours."""
    times = pd.date_range(START - timedelta(days=max(HISTORY_DAYS)), MIDNIGHTS[-1], freq="h")
    usual = 20 + 25 * (times.weekday < 5) * np.exp(-(((times.hour.to_numpy() - 12.5) / 4) ** 4))
    noise = pd.Series(random.standard_normal(len(times)), times).ewm(alpha=0.15).mean()
    return usual * (1 + 0.08 * noise / noise.std())


def with_level_shifts(load: pd.Series, random: np.random.Generator) -> dict[str, pd.Series]:
    """The load with level shifts that all come after the training part."""
    days = np.asarray((load.index - START) / timedelta(days=1))
    spell = np.cumsum((random.random(len(load)) < 1 / 168) & (days > 0))
    size = np.r_[0, random.standard_normal(spell[-1])][spell]
    return {
        "trebles once": load * np.where(days > 9.4, 3, 1),
        "gains 100 kW once": load + 100 * (days > 9.4),
        "new factor weekly": load * np.exp(0.5 * size),
        "new base weekly": load + 40 * np.abs(size),
    }


def row(name: str, days: int, forecaster: Forecaster, load: pd.Series) -> list[str]:
    """The scores of six weeks of forecasts, and their ratios to the peers'."""
    spans = (pd.date_range(*edges, freq="h", inclusive="left") for edges in pairwise(MIDNIGHTS))
    ours = pd.concat(forecaster.predict(load.to_frame("load"), times).quantiles["load"] for times in spans)
    calendar = pd.DataFrame({"hour": load.index.hour, "weekday": load.index.weekday}, load.index)
    actual = load[ours.index]
    scores, peer = (
        score(ours, actual),
        score(lightgbm_peer(Problem(load, calendar, list(pairwise(MIDNIGHTS)), 24)), actual),
    )
    naive = naive_forecasts(load, ours.index, Grid(TASK.step, "UTC"))
    ratios = scores["pinball"] / peer["pinball"], scores["mae"] / naive.sub(actual, axis=0).abs().mean().min()
    return [name, str(days), *(f"{value:.2f}" for value in (scores["pinball"], scores["coverage"], *ratios))]


def main() -> None:
    """Prints a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the synthetic load")
    random = np.random.default_rng(parser.parse_args().seed)
    whole, rows = office(random), []
    for days in HISTORY_DAYS:
        load = whole[START - timedelta(days=days) :]
        forecaster = Forecaster.fit(load[load.index < START].to_frame("load"), TASK)
        cases = {"steady": load} | (with_level_shifts(load, random) if days == max(HISTORY_DAYS) else {})
        rows += [row(name, days, forecaster, series) for name, series in cases.items()]
    header = ["Synthetic load", "Days trained on", "Pinball", "Coverage", "To LightGBM", "MAE to naive"]
    show_table("Six weeks of day-ahead forecasts", rows, header)


if __name__ == "__main__":
    main()
