"""What a data scientist would try first: Chronos-2, LightGBM, neuralforecast and OpenSTEF, untuned.

Each peer gets one series, the site's known-ahead weather and its holidays, and gives the quantiles of each
day from its midnight. Those that learn are fitted once.
"""

import logging
import subprocess
import tempfile
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from forecasting.quantiles import COLUMNS, LEVELS
from pipelines.site import Site


@dataclass(frozen=True)
class Problem:
    """`load` is the series, of any kind. It shares one evenly spaced index with `known` and `covariates`.

    `days` has the first and last instant of each day to forecast. `known` is the weather with the time of day
    and the calendar, and `covariates` the weather with a flag for days off.
    """

    load: pd.Series
    known: pd.DataFrame
    days: list[tuple[pd.Timestamp, pd.Timestamp]]
    steps_per_day: int
    covariates: pd.DataFrame | None = None
    is_resource: bool = False


@cache
def _chronos():
    from forecasting import ForecastSettings
    from forecasting.models.pretrained import network, weights

    return network.Chronos(weights.find(ForecastSettings()).folder, "cpu")


def chronos_peer(problem: Problem, most_days: int = 56) -> pd.DataFrame:
    """Chronos-2 as it comes, on eight weeks, or four at quarter-hours, with every input and the days off.

    It runs through Morrow's loader, whose matrix products are several times as quick as the library's.
    """
    rows = pd.concat([problem.load, problem.covariates], axis=1).to_numpy(np.float32).T
    length, days = min(most_days * problem.steps_per_day, 2688), []
    for first, stop in map(problem.load.index.searchsorted, problem.days):
        shown = rows[:, max(first - length, 0) : stop].copy()
        shown[0, first - stop :] = np.nan
        days.append(
            pd.DataFrame(_chronos()(shown[None], stop - first)[0], problem.load.index[first:stop], COLUMNS)
        )
    return pd.concat(days).astype(float)


def openstef_peer(problem: Problem, python: Path, site: Site) -> pd.DataFrame:
    """OpenSTEF needs a later Python than Morrow does, so it runs in its own. Its CPU time is not counted."""
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "given.parquet"), Path(folder, "made.parquet")
        table = problem.covariates.drop(columns="off").assign(load=problem.load).tz_convert("UTC")
        table.attrs = {
            "days": [[edge.tz_convert("UTC").isoformat() for edge in day] for day in problem.days],
            "levels": LEVELS.tolist(),
            "place": site.location and site.location.model_dump(include={"latitude", "longitude", "country"}),
        }
        table.to_parquet(given)
        subprocess.run([python, Path(__file__).with_name("openstef_peer.py"), given, made], check=True)
        return pd.read_parquet(made).set_axis(COLUMNS, axis=1).tz_convert(site.timezone)


def lightgbm_peer(problem: Problem) -> pd.DataFrame:
    """One booster for each quantile, on lags of whole days, the last day's level and what is known ahead.

    Trees cannot leave the range that they were trained on, so loads are shares of the last week's mean.
    Wind and sun are left in their own unit.
    """
    import lightgbm

    load, day = problem.load, problem.steps_per_day
    dates = load.index.date
    features = problem.known.copy()
    for days in (1, 2, 3, 7, 14):
        features[f"lag_{days}"] = load.shift(days * day)
    # The last hour of a 25-hour day would otherwise see that day's first.
    features.loc[load.groupby(dates).cumcount() >= day, "lag_1"] = np.nan
    daily = load.groupby(dates).agg(["mean", "max", "last"]).shift(1)
    daily["week_mean"] = daily["mean"].rolling(7, min_periods=1).mean()
    features[list(daily)] = daily.loc[dates].to_numpy()
    level = features.pop("week_mean").ffill()
    level = pd.Series(1.0, level.index) if problem.is_resource else level.clip(lower=0.01 * level.cummax())
    loads = features.columns.difference(problem.known.columns)
    features[loads], share = features[loads].div(level, axis=0), load / level
    training = (load.index < problem.days[0][0]) & share.notna()
    tested = features[(load.index >= problem.days[0][0]) & (load.index < problem.days[-1][1])]
    rows = lightgbm.Dataset(features[training].to_numpy(float), share[training], params={"verbosity": -1})
    settings = {"objective": "quantile", "learning_rate": 0.05, "verbosity": -1, "seed": 0}
    quantiles = [
        lightgbm.train(settings | {"alpha": level}, rows, 300).predict(tested.to_numpy(float))
        for level in LEVELS
    ]
    return pd.DataFrame(np.sort(quantiles, 0).T, tested.index, COLUMNS).mul(level[tested.index], axis=0)


def neuralforecast_peer(problem: Problem, network: str, max_steps: int) -> pd.DataFrame:
    """`network` is NHITS or LSTM. It reads a week, and stops early on the last two weeks."""
    from neuralforecast import NeuralForecast, models
    from neuralforecast.losses.pytorch import MQLoss

    warnings.filterwarnings("ignore", module="pytorch_lightning")
    for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch.utilities.rank_zero"):
        logging.getLogger(name).setLevel(logging.ERROR)
    load, day = problem.load, problem.steps_per_day
    horizon = day + max(1, day // 24)  # room for a day of 25 hours
    known = problem.known.ffill().bfill().astype(float)
    table = known.assign(ds=np.arange(len(load)), y=load.ffill().bfill(), available_mask=load.notna() * 1.0)
    # At its default size, the LSTM takes two seconds a training step on a week of quarter-hours.
    smaller = {"encoder_hidden_size": 64, "encoder_n_layers": 1} if network == "LSTM" else {}
    model = getattr(models, network)(
        h=horizon,
        input_size=7 * day,
        loss=MQLoss(quantiles=LEVELS.tolist()),
        futr_exog_list=list(known),
        scaler_type="robust",
        max_steps=max_steps,
        windows_batch_size=64,
        val_check_steps=50,
        early_stop_patience_steps=3,
        logger=False,
        enable_progress_bar=False,
        enable_checkpointing=False,
        enable_model_summary=False,
        **smaller,
    )
    forecaster = NeuralForecast([model], freq=1)
    edges = [load.index.searchsorted(day) for day in problem.days]
    forecaster.fit(table[: edges[0][0]].assign(unique_id=0), val_size=14 * day)
    # Each day is a series of its own, so that one call forecasts them all.
    past = pd.concat(table[edge - 7 * day : edge].assign(unique_id=edge) for edge, _ in edges)
    ahead = pd.concat(
        known.iloc[np.arange(edge, edge + horizon).clip(max=len(load) - 1)].assign(
            unique_id=edge, ds=np.arange(edge, edge + horizon)
        )
        for edge, _ in edges
    )
    predicted = forecaster.predict(past, futr_df=ahead).set_index(["unique_id", "ds"])
    rows = [(first, step) for first, stop in edges for step in range(first, stop)]
    return pd.DataFrame(
        np.sort(predicted.loc[rows].to_numpy(), 1), load.index[[step for _, step in rows]], COLUMNS
    )
