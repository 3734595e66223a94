"""An example's plan, and the cases of the study that it comes from."""

from dataclasses import dataclass

import pandas as pd

from pipelines.planning.day_plan import DayPlan
from pipelines.site import Site


@dataclass(frozen=True)
class Demo:
    """The example's own plan, and a row for each case."""

    site: Site
    result: DayPlan
    cases: pd.DataFrame
