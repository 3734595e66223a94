"""The Python API: a plan from a table of series and plain mappings, with no site file."""

from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Any, TypeVar

import pandas as pd
from pydantic import ValidationError

from scheduling.assets import Asset, Pv, parse_asset
from scheduling.assets.capabilities import having
from scheduling.core.errors import PlanInputError
from scheduling.core.inputs import Inputs
from scheduling.core.settings import PlanSettings
from scheduling.core.state import PlantState
from scheduling.core.timeline import DAY, Timeline
from scheduling.plans.plan import Plan
from scheduling.plans.problem import Problem

T = TypeVar("T")


def _timeline(times: pd.Index) -> Timeline:
    """Return the steps that start at `times`. The step is the commonest interval, as clocks may change."""
    remedy = "Index it by two or more timezone-aware step starts, in order, with no gap, that divide the day."
    if not isinstance(times, pd.DatetimeIndex) or times.tz is None or len(times) < 2 or times.hasnans:
        raise PlanInputError(f"series has no usable times. {remedy}")
    step = times.to_series().diff().mode()[0].to_pytimedelta()
    if times.is_monotonic_increasing and step >= timedelta(minutes=1) and not DAY % step:
        timeline = Timeline.between(times[0], times[-1] + timedelta(seconds=1), step, times.tz)
        if timeline.times.equals(times.as_unit("ns")):
            return timeline
    raise PlanInputError(f"The times of series are not regular steps from midnight. {remedy}")


def _parsed(parse: Callable[[Any], T], keys: Mapping[str, Any], place: str) -> T:
    try:
        return parse(dict(keys))
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, (place, *f['loc'])))}: {f['msg']}." for f in error.errors())
        raise PlanInputError(" ".join(faults)) from error
    except ValueError as error:
        raise PlanInputError(f"{place}: {error}.") from error


def optimise(
    assets: Mapping[str, Mapping[str, Any] | Asset],
    series: pd.DataFrame,
    *,
    settings: Mapping[str, Any] | None = None,
    start: PlantState | None = None,
    place: tuple[float, float] | None = None,
) -> Plan:
    """Return the cheapest checked plan for the steps of `series`, whose values are taken as certain.

    It minimises sum over steps of (price x power x hours) + start costs + demand charges, after meeting
    all the demand that can be met. Storage aims to end with the energy that it began with.

    Parameters
    ----------
    assets
        By name, the keys of each asset, as under a site file's `assets`; or an instance of a plug-in's class.
    series
        A column for each series that the assets name, in the unit of the key that names it (kW for powers),
        and a row for each step, indexed by its timezone-aware start.
    settings
        The keys of a site file's `plan`.
    start
        The plant's state as the first step begins. Assets that it omits start as `assets` says.
    place
        Latitude and longitude in degrees, which tilted panels need.

    Raises
    ------
    PlanInputError
        If the assets or series cannot be used.
    NoPlanError
        If the solver finds no plan within its time limit.

    Examples
    --------
    The expensive hour's 4 kWh are bought in the cheap one, as 4 / 0.8 = 5 kWh.

    >>> import pandas as pd, scheduling
    >>> times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
    >>> assets = {
    ...     "house": {"type": "load", "power_kw": "demand"},
    ...     "grid": {"type": "grid", "buy_price": [0.1, 0.5]},
    ...     "battery": {"type": "battery", "capacity_kwh": 10, "initial_kwh": 0, "charge_efficiency": 0.8,
    ...                 "discharge_efficiency": 1},
    ... }
    >>> plan = scheduling.optimise(assets, pd.DataFrame({"demand": [1, 4]}, times))
    >>> plan.schedule["grid.kw"].round(6).tolist()
    [6.0, 0.0]
    """
    from scheduling.optimisation.planner import make_plan

    timeline = _timeline(series.index)
    plant = {
        name: keys if isinstance(keys, Asset) else _parsed(parse_asset, keys, f"assets.{name}")
        for name, keys in assets.items()
    }
    if place is None and any(pv.needs_place for pv in having(Pv, plant).values()):
        raise PlanInputError("Tilted panels need the sun's position. Give place=(latitude, longitude).")
    problem = Problem(
        plant,
        [Inputs(timeline, series.set_axis(timeline.times), place)],
        _parsed(PlanSettings.model_validate, settings or {}, "settings"),
        start or PlantState(),
    ).with_day_profiles()
    problem.validate()
    return make_plan(problem)
