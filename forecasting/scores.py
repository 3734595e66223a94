"""Accuracy scores of quantile forecasts, and the seasonal naive forecasts that they are compared with."""

import numpy as np
import pandas as pd

from forecasting import gappy
from forecasting.features.grid import Grid
from forecasting.features.table import LOOKBACK_DAYS, take
from forecasting.quantiles import COLUMNS, HIGH, LOW, MEDIAN, pinball

NAIVE_DAYS = {"naive_daily": 1, "naive_weekly": 7}
_NEAR_ZERO = 1e-3  # of the mean reading; a percentage of less than this means nothing


def naive_forecasts(readings: pd.Series, times: pd.DatetimeIndex, grid: Grid) -> pd.DataFrame:
    """Return the readings a day and a week before each time, or the latest earlier ones across a gap."""
    slots = grid.slots(times)
    first = slots.min() - LOOKBACK_DAYS * grid.per_day
    values = grid.lay_out(readings, first, slots.max())
    columns = {}
    for name, days in NAIVE_DAYS.items():
        back = grid.per_day * np.arange(days, LOOKBACK_DAYS + 1, days)
        columns[name] = gappy.mean(gappy.leading(take(values, slots[:, None] - first - back), 1))
    return pd.DataFrame(columns, times)


def score(quantiles: pd.DataFrame, actual: pd.Series, naive: pd.Series | None = None) -> dict[str, float]:
    """Scores quantile forecasts on the steps that have a reading.

    Parameters
    ----------
    quantiles : DataFrame
        Columns `q0.05` to `q0.95`, as in `Forecast.quantiles`.
    actual : Series
        The readings y of the same steps, with NaN for gaps.
    naive : Series, optional
        A reference forecast of the same steps.

    Returns
    -------
    dict
        Means over the `steps` that have a reading. What is not defined is NaN. In the series' own unit::

            pinball = mean over the quantiles q, at levels t, of max(t (y - q), (t - 1) (y - q))
            mae = mean |y - median|        rmse = sqrt(mean (y - median)^2)        naive_mae

        and as shares::

            coverage = mean [q0.1 <= y <= q0.9]        mape = mean |y - median| / |y|
            skill = 1 - mae / naive_mae

    Examples
    --------
    >>> quantiles = pd.DataFrame(10.0, [0, 1], COLUMNS)
    >>> scores = forecasting.score(quantiles, pd.Series([8.0, 14.0]), naive=pd.Series([2.0, 20.0]))
    >>> round(scores["pinball"], 9), scores["mae"], scores["skill"]
    (1.5, 3.0, 0.5)
    """
    known = actual.notna().to_numpy()
    values, came = quantiles[COLUMNS].to_numpy()[known], actual.to_numpy(float)[known]
    error, size = np.abs(values[:, MEDIAN] - came), np.abs(came)
    defined = (size > _NEAR_ZERO * gappy.mean(size)).all()
    scores = {
        "pinball": gappy.mean(pinball(values, came)),
        "coverage": gappy.mean((values[:, LOW] <= came) & (came <= values[:, HIGH])),
        "mae": gappy.mean(error),
        "rmse": np.sqrt(gappy.mean(error**2)),
        "mape": gappy.mean(error / size) if defined else np.nan,
    }
    if naive is not None:
        naive_error = np.abs(naive.to_numpy(float)[known] - came)
        naive_mae, mae = gappy.mean(naive_error), gappy.mean(error[np.isfinite(naive_error)])
        scores |= {"naive_mae": naive_mae, "skill": 1 - mae / naive_mae if naive_mae > 0 else np.nan}
    return {name: float(value) for name, value in scores.items()} | {"steps": int(known.sum())}


def share_below(quantiles: pd.DataFrame, actual: pd.Series) -> pd.Series:
    """Return the share of readings under each quantile. Steps with no band, as PV's nights, are left out."""
    kept = actual.notna() & (quantiles[COLUMNS[-1]] > quantiles[COLUMNS[0]])
    bands, came = quantiles.loc[kept, COLUMNS], actual[kept]
    return (bands.gt(came, axis=0).mean() + bands.ge(came, axis=0).mean()) / 2
