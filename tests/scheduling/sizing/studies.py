"""Builds studies from site-file keys."""

from datetime import timedelta

import pandas as pd

from scheduling.assets import parse_asset
from scheduling.core.inputs import Inputs
from scheduling.core.timeline import Timeline
from scheduling.sizing.settings import SizingSettings
from scheduling.sizing.sizer import size
from scheduling.sizing.study import Study


def study(assets, days=1, minutes=360, series=None, start="2025-01-06", zone="UTC", worse=0.0, **settings):
    first = pd.Timestamp(start, tz=zone)
    steps = Timeline.between(first, first + pd.DateOffset(days=days), timedelta(minutes=minutes), zone)
    inputs = Inputs(steps, pd.DataFrame(series or {}, steps.times), uncertainty=worse)
    return Study(
        {name: parse_asset(keys) for name, keys in assets.items()}, inputs, SizingSettings(**settings)
    )


def sized(assets, **more):
    return size(study(assets, **more))


def unit(kind, yearly, most=50, **keys):
    """An asset of which one unit costs so much a year, without interest."""
    return {"type": kind, **keys, "invest": {"max_units": most, "price": 10 * yearly, "life_years": 10}}


def load(power_kw, **more):
    return {"type": "load", "power_kw": power_kw} | more


LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
# 48 kWh of sun by day, of which 24 are stored for the night.
CABIN = {
    "cabin": load(2),
    "panel": unit("pv", 55, power_kw=[0, 0.9, 0.9, 0]),
    "battery": unit("battery", 150, capacity_kwh=5, charge_kw=2, discharge_kw=2, **LOSSLESS),
}
