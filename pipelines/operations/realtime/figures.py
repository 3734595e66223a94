"""The figures that are shown for a planned step, or for one that has passed."""

import numpy as np
import pandas as pd

from scheduling.core.inputs import Inputs
from scheduling.plans.plant import Assets, electric_load_kw, grid_connections, renewable_kw

LOAD, RENEWABLE, PRICE, SELL_PRICE = "load", "renewable", "price", "sell_price"


def conditions(assets: Assets, inputs: Inputs) -> dict[str, np.ndarray]:
    """The electric load and the wind and sun in kW, and the first grid's prices with fees and VAT."""
    figures = {LOAD: electric_load_kw(assets, inputs), RENEWABLE: renewable_kw(assets, inputs)}
    for grid in list(grid_connections(assets).values())[:1]:
        buying, selling = grid.dispatchable(inputs)
        figures |= {PRICE: buying.price, SELL_PRICE: selling.price}
    return figures


def step_figures(assets: Assets, inputs: Inputs, table: pd.DataFrame) -> list[dict[str, float]]:
    """For each step of a schedule: its `conditions`, and each asset's `kw` and `kwh`."""
    own = {str(key): table[key].to_numpy() for key in table if str(key).endswith((".kw", ".kwh"))}
    columns = conditions(assets, inputs) | own
    rows = np.column_stack(list(columns.values())).round(5).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]
