"""Day-ahead prices from Energy-Charts, of the Fraunhofer Institute for Solar Energy Systems."""

from collections.abc import Iterator

import numpy as np

from pipelines.ingest.text.stamps import HOUR
from pipelines.ingest.text.units import parse_unit
from pipelines.site.sources import EnergyCharts
from pipelines.sources.clients.secrets import excerpt
from pipelines.sources.errors import SourceError
from pipelines.sources.provider import Batch, Request, price_rows, utc

LONGEST_DAYS = 366
_URL = "https://api.energy-charts.info"
_RATE_LIMIT_PAUSE = 30  # seconds: it is said to allow two requests a minute


def fetch(source: EnergyCharts, request: Request) -> Iterator[Batch]:
    """Yield the zone's prices, for as much of the span as the service has."""
    bounds = {"start": request.start, "end": request.end - 60}  # its end is inclusive
    reply = request.http.request(
        f"{source.url or _URL}/price",
        {"bzn": source.zone} | {key: f"{utc(time):%Y-%m-%dT%H:%MZ}" for key, time in bounds.items()},
        timeout=source.timeout.total_seconds(),
        rate_limit_pause=_RATE_LIMIT_PAUSE,
    )
    if reply.status == 404:  # no prices in the span
        return
    fields = reply.json()
    start, price = np.array(fields["unix_seconds"] or [], np.int64), np.array(fields["price"] or [], float)
    if len(start) != len(price):
        raise SourceError(f"{reply.server} sent {len(start)} times and {len(price)} prices.")
    unit = excerpt(fields.get("unit") or "EUR/MWh")
    if len(start) and getattr(parse_unit(unit), "currency", None) != "EUR":
        raise SourceError(f"{reply.server} gave the unit {unit!r} in place of EUR/MWh. Nothing was stored.")
    start, first = np.unique(start, return_index=True)
    # Steps went from hours to quarters, and days may be missing, so the nearer neighbour gives the length.
    spacing = np.minimum(np.diff(start), HOUR)
    length = np.minimum(np.r_[spacing, HOUR], np.r_[HOUR, spacing])[: len(start)]
    yield Batch(
        price_rows(source, start, start + length, price[first], request.now),
        unit,
        terms=excerpt(fields.get("license_info") or "", 400) or None,
        warning="The service says that this interface is deprecated." if fields.get("deprecated") else None,
    )
