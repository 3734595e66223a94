"""OpenSTEF's LightGBM workflow with its default features. `benchmarks.forecast` runs it in another Python.

It reads a Parquet table of `load` and the weather, and writes one of quantiles.
"""

import logging
import sys
import warnings
from datetime import timedelta

import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.exceptions import FlatlinerDetectedError
from openstef_core.types import LeadTime, Q
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

# OpenSTEF derives more features from the columns that it knows by these names.
NAMES = {"irradiance": "radiation", "wind_speed": "windspeed"}


def main(given: str, made: str) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    table = pd.read_parquet(given).rename(columns=NAMES).rename_axis("timestamp")
    days = [[pd.Timestamp(edge) for edge in day] for day in table.attrs["days"]]
    levels, place, step = table.attrs["levels"], table.attrs["place"], table.index[1] - table.index[0]
    table.attrs = {}
    config = ForecastingWorkflowConfig(
        model_id="benchmark",
        model="lgbm",
        quantiles=[Q(level) for level in levels],
        sample_interval=step.to_pytimedelta(),
        horizons=[LeadTime(timedelta(hours=24))],
        **({"location": {"country_code": place.pop("country"), "coordinate": place}} if place else {}),
        mlflow_storage=None,
        flatliner_threshold=timedelta(days=365),  # or it refuses a northern roof in winter
    )
    workflow = create_forecasting_workflow(config)
    workflow.fit(TimeSeriesDataset(table[table.index < days[0][0]], config.sample_interval))
    forecasts = []
    for start, stop in days:
        shown = table.loc[start - config.predict_history : stop - step].copy()
        shown.loc[start:, "load"] = float("nan")
        try:
            known = TimeSeriesDataset(shown, config.sample_interval)
            quantiles = workflow.predict(known, start.to_pydatetime()).quantiles_data
        except FlatlinerDetectedError:  # a boiler's summer, for which its flatliner model gives zeros
            quantiles = pd.DataFrame(0.0, shown.index, [level.format() for level in config.quantiles])
        forecasts.append(quantiles.loc[start : stop - step])
    pd.concat(forecasts).to_parquet(made)


if __name__ == "__main__":
    main(*sys.argv[1:])
