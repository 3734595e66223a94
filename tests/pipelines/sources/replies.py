"""Synthetic services, which answer for the span that is asked as the real ones document."""

from itertools import pairwise

import pandas as pd

HOUR = 3600


def seconds(time):
    return int(pd.Timestamp(time, tz="UTC").timestamp() if isinstance(time, str) else time.timestamp())


def energy_charts(first, last, price=lambda second: 100, missing=()):
    """Hourly prices in EUR/MWh from `first` until `last`, in UTC."""

    def answer(asked):
        start, end = (seconds(asked.query[key]) for key in ("start", "end"))
        times = [
            t for t in range(seconds(first), seconds(last), HOUR) if start <= t <= end and t not in missing
        ]
        fields = {"unix_seconds": times, "price": list(map(price, times)), "unit": "EUR / MWh"}
        return fields | {"license_info": "CC BY 4.0"} if times else (404, "no content available")

    return answer


def entsoe(*series):
    """Each series is its start, hours, resolution, prices by position, and further elements."""
    parts = []
    for start, hours, resolution, prices, more in series:
        end = pd.Timestamp(start) + pd.Timedelta(hours=hours)
        points = [
            f"<Point><position>{at}</position><price.amount>{p}</price.amount></Point>"
            for at, p in prices.items()
        ]
        parts.append(
            f"<TimeSeries>{more}<currency_Unit.name>EUR</currency_Unit.name><Period><timeInterval>"
            f"<start>{start}Z</start><end>{end:%Y-%m-%dT%H:%M}Z</end></timeInterval>"
            f"<resolution>{resolution}</resolution>{''.join(points)}</Period></TimeSeries>"
        )
    return f'<Publication_MarketDocument xmlns="urn:test">{"".join(parts)}</Publication_MarketDocument>'


def octopus(first, last, next_page=None, pence=lambda time: 21):
    """Half-hourly rates, the newest first."""
    edges = pd.date_range(first, last, freq="30min", tz="UTC")
    rates = [
        {
            "valid_from": a.isoformat(),
            "valid_to": b.isoformat(),
            "value_inc_vat": pence(a),
            "value_exc_vat": 20,
        }
        for a, b in pairwise(edges)
    ]
    return {"next": next_page, "results": rates[::-1]}


def open_meteo(value, unit="°C"):
    """`value(column, second)` at each hour of the days asked for."""

    def answer(asked):
        times = range(seconds(asked.query["start_date"]), seconds(asked.query["end_date"]) + 24 * HOUR, HOUR)
        columns = {name: [value(name, time) for time in times] for name in asked.query["hourly"].split(",")}
        return {"hourly": {"time": list(times)} | columns, "hourly_units": dict.fromkeys(columns, unit)}

    return answer
