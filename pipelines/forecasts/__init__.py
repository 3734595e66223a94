"""Connects a site to the `forecasting` package.

`tasks` reads from the site which series to forecast, and `models` trains and stores the forecaster.
`outlooks` gives a plan the expected values and scenarios of every series: it restores `curtailment`,
forecasts, extends the series that are `known` ahead, and adds `warnings`. `evaluation` scores past days.
"""

from pipelines.forecasts.models import (
    TrainedModel,
    fit_model,
    load_model,
    model_folder,
    model_if_trained,
    save_model,
)
from pipelines.forecasts.outlooks import Outlook, OutlookProvider, Scenario, outlook
from pipelines.forecasts.tasks import needs_model
