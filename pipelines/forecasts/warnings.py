"""What an outlook had to make do with. Each function gives warnings, and then stated fallbacks."""

from datetime import timedelta

import pandas as pd

from forecasting.forecaster import Forecaster
from pipelines.forecasts.spans import moment
from pipelines.site import Site
from pipelines.site.sources import DayAheadSource, SourceSpec
from scheduling.core.timeline import HOUR, Timeline, advance

Warnings = tuple[list[str], list[str]]
_LATE, _STALE = 3 * HOUR, 24 * HOUR
_BLIND_SHARE = 0.25  # of the first day without an input, above which the forecast counts as degraded


def _sources(site: Site, name: str) -> list[SourceSpec]:
    spec = site.series[name]
    return spec.sources + [source for term in spec.terms for source in _sources(site, term)]


def _promised(site: Site, name: str, timeline: Timeline) -> pd.DatetimeIndex:
    """The steps of the first day for which a known-ahead series should have values."""
    limit = advance(timeline.edges[0], site.series[name].known_ahead or timedelta(0))
    for source in _sources(site, name):
        if isinstance(
            source, DayAheadSource
        ):  # in Britain the day's last hour comes with the next day's prices
            limit = min(limit, source.end_of_day(timeline.times[0]))
    return timeline.times[(timeline.days == timeline.days[0]) & (timeline.times < limit)]


def of_known(site: Site, known: pd.Series, timeline: Timeline) -> Warnings:
    """Values of a known-ahead series that an asset reads and that were not there."""
    name = str(known.name)
    needed = known.reindex(_promised(site, name, timeline)).isna()
    inner = known.reindex(timeline.times[timeline.times <= known.last_valid_index()]).isna()
    missing = needed if needed.any() else inner
    if not missing.any():
        return [], []
    message = (
        f"{name} has no value for {missing.sum()} steps from {moment(missing.idxmax())}; "
        "the same time of its last known day stands in."
    )
    return ([], [message]) if needed.any() else ([message], [])


def of_forecast(
    site: Site,
    forecaster: Forecaster,
    names: list[str],
    view: pd.DataFrame,
    timeline: Timeline,
    issued: pd.Timestamp,
) -> Warnings:
    """Thin histories, stale meters and missing weather."""
    warnings: list[str] = []
    degraded: list[str] = []
    inputs = list(forecaster.task.inputs) if any(forecaster.models[name].learned for name in names) else []
    for name in inputs:
        missing = view[name].reindex(_promised(site, name, timeline)).isna()
        if missing.any():
            message = (
                f"{name} is missing for {missing.sum()} steps of the first day; they are forecast without it."
            )
            (degraded if missing.mean() > _BLIND_SHARE else warnings).append(message)
    for name in names:
        if name in forecaster.notes:
            (degraded if name in forecaster.fallbacks else warnings).append(
                f"{name} {forecaster.notes[name]}."
            )
        last = view[name].last_valid_index()
        age = min(issued, timeline.edges[0]) - last - site.step
        if age > max(_LATE, site.step):
            message = (
                f"The readings of {name} are stale: the last usable one, at {moment(last)}, is "
                f"{age / HOUR:.0f} hours old. The forecast starts from there."
            )
            # Wind and sun are forecast from the weather, and lose little with their meter.
            from_weather = inputs and forecaster.task.targets[name].is_resource
            (degraded if age > _STALE and not from_weather else warnings).append(message)
    return warnings, degraded
