"""The plant's state at the end of a schedule, or of a table of realised operation."""

import pandas as pd

from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.descriptions import columns_of
from scheduling.plans.plant import Assets


def state_after(assets: Assets, inputs: Inputs, start: PlantState, table: pd.DataFrame) -> PlantState:
    """Return the state at the end of `table`, which began in `start` and covers the inputs' timeline."""
    if table.empty:
        return start
    return PlantState.joined(
        asset.state_after(name, inputs, start, columns_of(name, table)) for name, asset in assets.items()
    )
