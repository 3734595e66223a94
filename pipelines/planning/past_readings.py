"""The readings of a past span, prepared as the inputs of a backtest's simulation."""

from datetime import timedelta

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.forecasts import outlook
from pipelines.forecasts.spans import outside
from pipelines.forecasts.tasks import planned_series
from pipelines.history import SiteData
from pipelines.site import Site
from scheduling.core.inputs import Inputs

LONGEST_SPAN = timedelta(days=3 * 366)
_POWERS = ("load", "heat_load", "pv_power", "wind_power")


def measured_inputs(
    site: Site, data: SiteData, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[Inputs, list[str]]:
    """Return the inputs to simulate on, and a record of the gaps that were filled."""
    if not timedelta(0) < end - start <= LONGEST_SPAN:
        raise InputError(f"--end must come after --start, by at most the limit of {LONGEST_SPAN.days} days.")
    timeline, names = site.timeline(start, end), planned_series(site)
    if (
        timeline.edges[0] != start
        or timeline.edges[-1] != end
        or timeline.minute_of_day[0]
        or end != end.normalize()
    ):
        raise InputError("A backtest covers whole days. Give --start and --end as dates, such as 2025-01-06.")
    filed = [name for name in names if site.series[name].has_readings]
    for name in filed:
        known = data.raw[name].dropna().index
        # A file may stop a few hours short, as one in UTC does of a local midnight.
        if known[0] > start or known[-1] < timeline.times[timeline.days == timeline.days[-1]][0]:
            raise outside(data, [name], start if known[0] > start else end)
    series, notes = data.metered(timeline) if filed else (pd.DataFrame(index=timeline.times), [])
    if unmetered := [name for name in names if name not in filed]:
        series = series.join(outlook(site, data, None, timeline, start, series=unmetered).expected)
        notes.append(f"{', '.join(unmetered)} has no meter, and is simulated at its expected values.")
    return Inputs(timeline, series[names], site.place), notes


def fine_readings(site: Site, data: SiteData, measured: Inputs) -> tuple[Inputs, timedelta | None]:
    """Return the inputs at the readings' own resolution, down to a minute, and that resolution.

    Only measured powers vary inside a step, and only in steps that needed no repair. With none, it is None.
    """
    timeline, step = measured.timeline, site.step.total_seconds()
    powers = [
        name for name in measured.series if site.kinds[name] in _POWERS and site.series[name].has_readings
    ]
    spacings = {name: data.reading_seconds(name) for name in powers if site.series[name].known_ahead is None}
    if (spacing := max(60 * round(min([step, *spacings.values()]) / 60), 60)) >= step:
        return measured, site.step if spacings else None
    seconds = np.union1d(timeline.seconds, np.arange(timeline.seconds[0], timeline.seconds[-1], spacing))
    fine, steps = timeline.divided(seconds), np.searchsorted(timeline.seconds, seconds[:-1], "right") - 1
    series = measured.series.iloc[steps].set_axis(fine.times)
    for name in (name for name, own in spacings.items() if own < step):
        values, means = data.within_steps(name, seconds), series[name].to_numpy()
        values = np.where(np.isnan(values), means, values)
        own_means = (np.bincount(steps, values * fine.hours) / timeline.hours)[steps]
        series[name] = np.where(np.isclose(own_means, means), values, means)
    return Inputs(fine, series, site.place), timedelta(seconds=spacing)
