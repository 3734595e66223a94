"""The span that a site is sized on: its readings, or as short a stretch as repeats to make a year."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecasting.models.unmetered import unmetered_marginal
from forecasting.scenarios.marginals import Marginal
from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.forecasts.tasks import planned_series, target_of, task_of
from pipelines.history import SiteData, load_data
from pipelines.site import Site
from scheduling.assets import Pv
from scheduling.assets.capabilities import having
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import TimeOfUse, profile_places, varying_values
from scheduling.core.timeline import Timeline, midnight
from scheduling.core.windows import WEEK

YEAR_DAYS = 365
MOST_STEPS = 36_000  # a year of quarter hours
_FIRST_DAY = date(2025, 1, 1)  # of a site with no readings


@dataclass(frozen=True, eq=False)
class Year:
    """The inputs of sizing, and the readings that they came from, if any.

    `marginals` are the distributions of the series that are drawn by Monte Carlo.
    """

    inputs: Inputs
    marginals: dict[str, Marginal]
    warnings: list[str]
    data: SiteData | None

    def others(self, count: int, seed: int) -> Iterator[Inputs]:
        """Further years with every step drawn anew. There are none if nothing is drawn."""
        random, series = np.random.default_rng([seed, 1]), self.inputs.series
        for _ in range(count if self.marginals else 0):
            drawn = {
                n: m.values(random.standard_normal((len(series), 1)))[:, 0] for n, m in self.marginals.items()
            }
            yield replace(self.inputs, series=series.assign(**drawn))


def _days_that_repeat(site: Site) -> int:
    """The length of the shortest span that repeats: a day, or a week or year if the site file needs that."""
    values = [value for asset in site.assets.values() for _, _, value in varying_values(asset)]
    periods = [period for value in values if isinstance(value, TimeOfUse) for period in value.periods]
    follows_the_sun = any(pv.needs_place for pv in having(Pv, site.assets).values())
    if planned_series(site) or follows_the_sun or any(p.months or p.season or p.dates for p in periods):
        return YEAR_DAYS
    return 7 if any(getattr(item, "days", WEEK) != WEEK for item in [*site.assets.values(), *periods]) else 1


def _days(site: Site, first: date, count: int) -> Timeline:
    timeline = site.timeline(
        midnight(first, site.timezone), midnight(first + timedelta(count), site.timezone)
    )
    if len(timeline) > MOST_STEPS:
        raise InputError(
            f"{site.path}: step: the span has {len(timeline):,} steps, and the limit for sizing is "
            f"{MOST_STEPS:,}. Give a longer step, such as --set step=1h."
        )
    return timeline


def _metered_span(site: Site, raw: pd.DataFrame) -> Timeline:
    """Up to a year of the whole days that all the series reach."""
    begins = max(raw[name].first_valid_index() for name in raw)
    ends = site.timeline(
        *[min(raw[name].last_valid_index() for name in raw) + timedelta(seconds=1)] * 2
    ).edges[-1]
    first, stop = begins.date() + timedelta(begins != midnight(begins.date(), site.timezone)), ends.date()
    if stop <= first:
        raise InputError(
            f"{site.path}: series: {', '.join(raw)} have no whole day in common, and sizing needs one. "
            "See their spans with morrow check."
        )
    start = site.sizing.start or max(first, stop - timedelta(YEAR_DAYS))
    if not first <= start < stop:
        raise InputError(
            f"{site.path}: sizing.start: {start} is outside the readings. "
            f"Give a day from {first} to {stop - timedelta(1)}."
        )
    return _days(site, start, min((stop - start).days, YEAR_DAYS))


def _readings(
    site: Site, names: list[str], state: State | None
) -> tuple[Timeline, pd.DataFrame, list[str], SiteData]:
    data = load_data(site, state=state)
    timeline, warnings = _metered_span(site, data.raw[names]), list(data.warnings)
    for name, missing in data.raw[names].reindex(timeline.times).isna().mean().items():
        if missing > 0.5:
            raise InputError(
                f"{site.path}: series.{name} has no reading for {missing:.0%} of the span from "
                f"{timeline.days[0]}. Give more readings, or another sizing.start."
            )
    frame = data.frame[names].reindex(timeline.times)
    if (gaps := frame.isna().sum()).any():
        frame = frame.fillna(data.metered(timeline)[0])
        warnings += [
            f"{name}: {count:,} steps of gaps were filled for sizing."
            for name, count in gaps.items()
            if count
        ]
    if (days := len(np.unique(timeline.days))) < YEAR_DAYS - 5:
        warnings.append(
            f"The readings cover {days} of {YEAR_DAYS} days, and are repeated to make a year. "
            "Seasons that they leave out are not allowed for."
        )
    return timeline, frame, warnings, data


def _even_scores(timeline: Timeline, random: np.random.Generator) -> np.ndarray:
    """Normal scores that cover the distribution evenly at each time of day in each month, in random order.

    One such year is much nearer the long-run mean than a year of plain draws.
    """
    draws = pd.Series(random.random(len(timeline))).groupby([timeline.months, profile_places(timeline)])
    shares = (draws.rank() - random.uniform(1e-9, 1 - 1e-9, len(timeline))) / draws.transform("size")
    return np.asarray(ndtri(shares.to_numpy()))[:, None]


def sizing_year(site: Site, state: State | None = None) -> Year:
    """Reads the site's files, and draws the series that are given as distributions."""
    names, settings = planned_series(site), site.sizing
    if settings.start and not 1900 <= settings.start.year < 2200:
        raise InputError(f"{site.path}: sizing.start: give a day from 1900 to 2199.")
    data: SiteData | None
    if filed := [name for name in names if site.series[name].has_readings]:
        timeline, series, warnings, data = _readings(site, filed, state)
    else:
        timeline = _days(site, settings.start or _FIRST_DAY, _days_that_repeat(site))
        series, warnings, data = pd.DataFrame(index=timeline.times), [], None
    random, marginals = np.random.default_rng([settings.seed, 0]), {}
    for name in (name for name in names if name not in filed):
        spec = site.series[name]
        if (source := spec.inventory or spec.distribution) is None:
            raise InputError(
                f"{site.path}: series.{name} has no file. Give it a file, an inventory or a distribution."
            )
        marginal = unmetered_marginal(
            source, target_of(site, name), task_of(site), timeline.times, site.forecast
        )
        if spec.distribution:
            series[name], marginals[name] = marginal.values(_even_scores(timeline, random))[:, 0], marginal
        else:
            series[name] = marginal.expected()
    usual = site.plan.uncertainty if site.plan.method == "robust" else 0.0
    uncertainty = usual if settings.uncertainty is None else settings.uncertainty
    return Year(Inputs(timeline, series, site.place, uncertainty), marginals, warnings, data)
