"""Brings each series' sources into the state folder."""

from dataclasses import replace

import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.forecasts.pretrained import download_weights
from pipelines.site import Site
from pipelines.sources.fetching import fetch_sources
from pipelines.sources.health import Fetched

MOST_YEARS = 20


def fetch_site(site: Site, state: State, start: pd.Timestamp | None, end: pd.Timestamp | None) -> Fetched:
    """Fetches from `start` to `end`; by default, what is missing up to the horizon.

    The pretrained weights are downloaded too, if the site wants them and they are not on this machine.
    """
    now = pd.Timestamp.now(site.timezone)
    if start is not None and end is not None and end <= start:
        raise InputError("--end must be after --start: it is the day after the last one.")
    if start is not None and ((end or now) - start).days > 366 * MOST_YEARS:
        raise InputError(f"The span is past the limit of {MOST_YEARS} years. Give a later --start.")
    if any(spec.sources for spec in site.series.values()):
        state.require_writable()
    fetched = fetch_sources(site, state, now, start, end)
    failure = download_weights(site)
    return replace(
        fetched, notes=[f"The pretrained model's weights are missing: {failure}."] if failure else []
    )
