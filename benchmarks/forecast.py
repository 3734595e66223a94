"""Day-ahead load forecasts of four real sites, beside LightGBM and neuralforecast.

Run as `python -m benchmarks.forecast --data FOLDER`. Every entrant is scored on the same readings: the
meter's own, with zeros counted as gaps.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast_peers import Problem, lightgbm_peer, neuralforecast_peer
from forecasting.features.calendars import Days
from forecasting.features.grid import Grid
from forecasting.scores import naive_forecasts, score
from pipelines.common.terminal import say, show_table, warn
from pipelines.forecasts.tasks import task_of
from pipelines.history import load_data
from pipelines.site import Site, load_site
from pipelines.workflows.evaluate import evaluate_site

WINDOWS = {
    "rye": ("2020-10-01", "2021-02-01"),
    "ouessant": ("2016-10-01", "2016-12-31"),
    "cambridge": ("2019-04-01", "2019-10-27"),
    "metalworks": ("2018-07-01", "2018-10-28"),
}
PEERS = ("lightgbm", "nhits", "lstm")


def _problem(site: Site, start: pd.Timestamp, end: pd.Timestamp) -> Problem:
    data, task = load_data(site), task_of(site)
    load = data.raw["load"].where(data.raw["load"] != 0)
    times = load.index
    days = Days.of(np.array(times.date, "datetime64[D]"), task.place, site.forecast)
    known = data.frame.reindex(times)[list(task.inputs)].assign(
        hour=times.hour + times.minute / 60, weekday=times.weekday, holiday=days.holiday
    )
    return Problem(load, known, list(pd.date_range(start, end)), pd.Timedelta(days=1) // site.step)


def _morrow(problem: Problem, path: Path) -> pd.DataFrame:
    site = load_site(path, None)
    # Series are trained apart, so leaving out the other targets changes nothing but the time.
    kept = {name: spec for name, spec in site.series.items() if name == "load" or spec.known_ahead}
    site = site.model_copy(update={"series": kept})
    return evaluate_site(site, problem.midnights[0], problem.midnights[-1]).days["load"]


def _entrant(name: str, path: Path, steps: int) -> Callable[[Problem], pd.DataFrame]:
    if name == "morrow":
        return partial(_morrow, path=path)
    if name == "lightgbm":
        return lightgbm_peer
    return partial(neuralforecast_peer, network=name.upper(), max_steps=steps)


def _naive_mae(problem: Problem, site: Site, times: pd.DatetimeIndex) -> float:
    """Of repeating the day or the week before, whichever does better."""
    naive = naive_forecasts(problem.load, times, Grid(site.step, site.timezone))
    return float(naive.sub(problem.load.reindex(times), axis=0).abs().mean().min())


def main() -> None:
    """Prints a table for each site, and each entrant's loss as a ratio to the best peer's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the real sites")
    parser.add_argument("--sites", nargs="+", choices=WINDOWS, default=list(WINDOWS))
    parser.add_argument("--entrants", nargs="+", choices=["morrow", *PEERS], default=["morrow", *PEERS])
    parser.add_argument("--steps", type=int, default=500, help="the most training steps of a neural peer")
    arguments = parser.parse_args()
    if not arguments.data or not (arguments.data / "sites").is_dir():
        warn("Skipped: this needs the real sites. Name their folder with --data.")
        return
    names = arguments.entrants
    if {"nhits", "lstm"} & set(names) and not find_spec("neuralforecast"):
        warn('NHITS and the LSTM peer are skipped: they need `pip install ".[benchmark]"`.')
        names = [name for name in names if name not in ("nhits", "lstm")]

    ratios = []
    for key in arguments.sites:
        path = arguments.data / "sites" / f"{key}.yaml"
        site = load_site(path, None)
        problem = _problem(site, *(site.instant(day, "window") for day in WINDOWS[key]))
        rows = {}
        for name in names:
            began = time.process_time()
            quantiles = _entrant(name, path, arguments.steps)(problem)
            rows[name] = score(quantiles, problem.load.reindex(quantiles.index))
            rows[name]["cpu_seconds"] = time.process_time() - began
            if name == "morrow":  # its networks before weighting and calibration
                alone = quantiles["pinball_lstm"][problem.load.reindex(quantiles.index).notna()]
                rows["morrow's LSTMs alone"] = {"pinball": alone.mean()}
        table = pd.DataFrame(rows).T.reindex(columns=["pinball", "coverage", "mae", "cpu_seconds"])
        table["to_best_peer"] = table["pinball"] / table["pinball"].reindex(PEERS).min()
        table["to_naive_mae"] = table["mae"] / _naive_mae(problem, site, quantiles.index)
        ratios.append(table["to_best_peer"])
        cells = [[name, *("" if pd.isna(v) else f"{v:.4g}" for v in row)] for name, row in table.iterrows()]
        show_table(f"{key}, {' to '.join(WINDOWS[key])}", cells, ["", *table])
    for name, ratio in np.exp(np.log(pd.DataFrame(ratios)).mean()).dropna().items():
        say(f"{name}: {ratio:.3f} of the best peer's pinball loss, in the geometric mean")


if __name__ == "__main__":
    main()
