"""Day-ahead forecasts of real load, wind and sun, beside Chronos-2, LightGBM, neuralforecast and OpenSTEF.

Run as `python -m benchmarks.forecast --data FOLDER`. Every entrant is scored on the same readings: the
meter's own as cleaned, without the values that filled gaps.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast_peers import Problem, chronos_peer, lightgbm_peer, neuralforecast_peer, openstef_peer
from forecasting import Forecaster
from forecasting.features.calendars import Days
from forecasting.quantiles import COLUMNS, normal_scores, values_at
from forecasting.scores import score
from pipelines.common.terminal import say, show_table, warn
from pipelines.forecasts.pretrained import download_weights, has_pretrained
from pipelines.forecasts.tasks import task_of
from pipelines.history import SiteData, load_data
from pipelines.site import Site, load_site
from pipelines.workflows.evaluate import evaluate_site

WINDOWS = {
    "rye": ("2020-10-01", "2021-02-01"),
    "ouessant": ("2016-10-01", "2016-12-31"),
    "cambridge": ("2019-04-01", "2019-10-27"),
    "metalworks": ("2018-07-01", "2018-10-28"),
    "furniture": ("2015-09-15", "2015-10-20"),
    "trondheim": ("2022-10-01", "2022-11-05"),
    "aew_b": ("2019-09-15", "2019-10-20"),
    "dynhome": ("2024-11-15", "2024-12-20"),
    "sierracrest": ("2017-03-01", "2017-04-05"),
    "solarhome": ("2012-05-15", "2012-06-19"),
    # Two loads that took no part in any choice of method, and two farms with real weather forecasts.
    "sceaux": ("2008-06-02", "2008-07-07"),
    "institute": ("2022-10-24", "2022-11-28"),
    "gefcom_solar": ("2013-04-01", "2013-05-01"),
    "gefcom_wind": ("2013-10-01", "2013-11-05"),
}
PEERS = ("chronos", "lightgbm", "nhits", "lstm", "openstef")
_NEW_SITE_DAYS = 14
_PERCENTILES = np.arange(1, 100) / 100


def _problem(site: Site, data: SiteData, name: str) -> Problem:
    task, readings = task_of(site), data.observed[name]
    times = readings.index
    days = Days.of(np.array(times.date, "datetime64[D]"), task.place, site.forecast)
    calendar = {"hour": times.hour + times.minute / 60, "weekday": times.weekday, "holiday": days.holiday}
    edges = pd.date_range(*(site.instant(day, "window") for day in WINDOWS[site.name]))
    return Problem(
        readings,
        data.frame[list(task.inputs)].assign(**calendar),
        list(pairwise(edges)),
        pd.Timedelta(days=1) // site.step,
        data.frame[list(task.inputs)].assign(off=days.off),
        task.targets[name].is_resource,
    )


def _morrow(problem: Problem, site: Site) -> pd.DataFrame:
    # Series are trained apart, so leaving out the other targets changes nothing but the time.
    name = str(problem.load.name)
    kept = {key: spec for key, spec in site.series.items() if key == name or spec.known_ahead}
    result = evaluate_site(site.model_copy(update={"series": kept}), problem.days[0][0], problem.days[-1][1])
    updates = result.within_day(name).set_index("lead_hour")
    for title, figures in {
        "base models' loss": result.base_model_losses(name),
        "mean weights": result.mean_weights(name),
        "sample paths": result.scenario_scores(name),
        "loss within the day over midnight's, by hour": updates["pinball"] / updates["pinball_from_midnight"],
    }.items():
        say(f"{title}: " + ", ".join(f"{key} {value:.4g}" for key, value in figures.items()))
    return result.days[name][COLUMNS]


def _morrow_at_a_new_site(problem: Problem, site: Site, data: SiteData) -> pd.DataFrame:
    name, task, days = str(problem.load.name), task_of(site), []
    task = task.model_copy(update={"targets": {name: task.targets[name]}})
    for start, stop in problem.days:
        view = data.view(start).loc[start - pd.Timedelta(days=_NEW_SITE_DAYS) :]
        forecaster = Forecaster.fit(view[view.index < start], task, site.forecast)
        days.append(forecaster.predict(view, site.timeline(start, stop).times).quantiles[name])
    return pd.concat(days)


def _entrants(site: Site, data: SiteData, flags: argparse.Namespace) -> dict[str, Callable]:
    if flags.new_site:
        return {
            "morrow": partial(_morrow_at_a_new_site, site=site, data=data),
            "chronos": partial(chronos_peer, most_days=_NEW_SITE_DAYS),
        }
    return {
        "morrow": partial(_morrow, site=site),
        "chronos": chronos_peer,
        "lightgbm": lightgbm_peer,
        "nhits": partial(neuralforecast_peer, network="NHITS", max_steps=flags.steps),
        "lstm": partial(neuralforecast_peer, network="LSTM", max_steps=flags.steps),
        "openstef": partial(openstef_peer, python=flags.openstef, site=site),
    }


def _pinball_of_percentiles(quantiles: pd.DataFrame, actual: pd.Series) -> float:
    """The score of GEFCom2014: the pinball loss over 99 quantiles, which are interpolated from the 11."""
    percentiles = values_at(quantiles[COLUMNS].to_numpy(), normal_scores(_PERCENTILES))
    miss = actual.to_numpy()[:, None] - percentiles.clip(min(actual.min(), 0))
    return float(np.nanmean(np.maximum(_PERCENTILES * miss, (_PERCENTILES - 1) * miss)))


def _table(problem: Problem, entrants: dict[str, Callable]) -> pd.DataFrame:
    times = problem.load.index
    times = times[np.any([(times >= start) & (times < stop) for start, stop in problem.days], 0)]
    rows = {}
    for name, entrant in entrants.items():
        began = time.process_time()
        quantiles, actual = entrant(problem).reindex(times), problem.load[times]
        has_band = quantiles[COLUMNS[-1]] > quantiles[COLUMNS[0]]
        rows[name] = score(quantiles, actual) | {
            "pinball_99": _pinball_of_percentiles(quantiles, actual),
            "band_coverage": score(quantiles[has_band], actual[has_band])["coverage"],
            "cpu_seconds": time.process_time() - began,
        }
    table = pd.DataFrame(rows).T[["pinball", "pinball_99", "coverage", "band_coverage", "mae", "cpu_seconds"]]
    return table.assign(to_best_peer=table["pinball"] / table["pinball"].reindex(PEERS).min())


def _flags() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the real sites")
    parser.add_argument("--sites", nargs="+", choices=WINDOWS, default=list(WINDOWS))
    parser.add_argument("--series", nargs="+", help="default: all that the site forecasts")
    parser.add_argument("--entrants", nargs="+", choices=["morrow", *PEERS], default=["morrow", *PEERS])
    parser.add_argument("--steps", type=int, default=500, help="the most training steps of a neural peer")
    parser.add_argument("--openstef", type=Path, metavar="PYTHON", help="one that has OpenSTEF 4")
    parser.add_argument("--new-site", action="store_true", help="give each forecast only the last 14 days")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="score only every Nth day")
    parser.add_argument("--days", type=int, metavar="N", help="score only the first N days of each window")
    return parser.parse_args()


def main() -> None:
    """Prints a table for each series, and each entrant's loss as a ratio to the best peer's."""
    flags = _flags()
    if not flags.data or not (flags.data / "sites").is_dir():
        warn("Skipped: this needs the real sites. Name their folder with --data.")
        return
    names = set(flags.entrants)
    if {"nhits", "lstm"} & names and not find_spec("neuralforecast"):
        warn('NHITS and the LSTM peer are skipped: they need `pip install ".[benchmark]"`.')
        names -= {"nhits", "lstm"}
    if "openstef" in names and not flags.openstef:
        warn("OpenSTEF is skipped: name a Python with openstef-models[lgbm] and xgboost in --openstef.")
        names -= {"openstef"}

    ratios = []
    for key in flags.sites:
        site = load_site(flags.data / "sites" / f"{key}.yaml", None)
        if (failure := download_weights(site)) or not has_pretrained(site):
            warn(f"Chronos-2 is skipped, and Morrow does without it: {failure or 'it is switched off'}.")
            names -= {"chronos"}
        data = load_data(site)
        entrants = {name: run for name, run in _entrants(site, data, flags).items() if name in names}
        for series in (name for name in task_of(site).targets if not flags.series or name in flags.series):
            problem = _problem(site, data, series)
            table = _table(replace(problem, days=problem.days[: flags.days : flags.every]), entrants)
            ratios.append(table["to_best_peer"])
            cells = [
                [name, *("" if pd.isna(v) else f"{v:.4g}" for v in row)] for name, row in table.iterrows()
            ]
            show_table(f"{key}, {series}, {' to '.join(WINDOWS[key])}", cells, ["", *table])
    for name, ratio in np.exp(np.log(pd.DataFrame(ratios)).mean()).dropna().items():
        say(f"{name}: {ratio:.3f} of the best peer's pinball loss, in the geometric mean")


if __name__ == "__main__":
    main()
