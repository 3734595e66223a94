"""Builds the forecasting task of a site: which series are targets, and which are inputs."""

import re
from collections.abc import Collection
from datetime import timedelta

from forecasting.task import Input, Kind, Place, Target, Task
from pipelines.site import Site

_KINDS: dict[str, Kind] = {
    "load": "load",
    "heat_load": "load",
    "pv_power": "pv_power",
    "irradiance": "irradiance",
    "wind_power": "wind_power",
    "wind_speed": "wind_speed",
    "temperature": "signed",
    "price": "signed",
}
# For a series that no asset reads.
_KINDS_BY_UNIT: dict[str, Kind] = {"w/m2": "irradiance", "m/s": "wind_speed", "degc": "signed"}
_SENSORS = ("level", "meter")  # the nightly run reads them; nothing is planned from their future
_NOT_CAUSES = ("price", "price_per_kg", "emission", "limit", "fuel_supply")
_SHORTEST_HORIZON, _LONGEST_HORIZON = timedelta(days=3), timedelta(days=7)


def _kind(site: Site, name: str) -> str | None:
    return site.roles[name].kind if name in site.roles else None


def planned_series(site: Site) -> list[str]:
    """Return the series that an asset reads, other than sensors."""
    return [name for name in site.series if _kind(site, name) not in (None, *_SENSORS)]


def filed_series(site: Site) -> list[str]:
    """Return the series with readings, other than sensors and the terms of a sum that no asset reads."""
    unread_terms = {term for spec in site.series.values() for term in spec.terms} - site.roles.keys()
    return [
        name
        for name, spec in site.series.items()
        if spec.has_readings and name not in unread_terms and _kind(site, name) not in _SENSORS
    ]


def target_of(site: Site, name: str) -> Target:
    """Return a series' kind of quantity, and the rating of the plant that it drives."""
    if role := site.roles.get(name):
        return Target(kind=_KINDS.get(role.kind, "other"), rated_kw=role.rated_kw)
    return Target(kind=_KINDS_BY_UNIT.get((site.series[name].unit or "").lower(), "other"), rated_kw=None)


def _is_angle(site: Site, name: str) -> bool:
    unit = (site.series[name].unit or "").lower()
    return unit in ("deg", "degrees", "°") or bool(
        re.search(r"direction|(?<![a-z])dir(?![a-z])", name.lower())
    )


def task_of(site: Site) -> Task:
    """Return the task: series known ahead, other than prices and limits, are inputs, and the rest targets."""
    ahead = {name: site.series[name].known_ahead for name in filed_series(site)}
    where = site.location.model_dump(include=set(Place.model_fields)) if site.location else {}
    return Task(
        step=site.step,
        targets={name: target_of(site, name) for name, span in ahead.items() if span is None},
        inputs={
            name: Input(known_ahead=span + site.plan.lead, is_angle=_is_angle(site, name))
            for name, span in ahead.items()
            if span is not None and _kind(site, name) not in _NOT_CAUSES
        },
        horizon=min(max(site.plan.horizon + site.plan.lead, _SHORTEST_HORIZON), _LONGEST_HORIZON),
        place=Place(timezone=site.timezone, **where),
    )


def needs_model(site: Site, series: Collection[str] | None = None) -> bool:
    """Return True if an outlook for these series, by default those that assets read, needs a model."""
    wanted = planned_series(site) if series is None else series
    return site.forecast.source == "model" and any(name in wanted for name in task_of(site).targets)
