"""A synthetic site with meter files, for the tests of outlooks and of the forecasting commands."""

import pytest

from tests.forecasting.synthetic import ZONE, history


@pytest.fixture
def readings():
    """The price is the hour, plus a hundredth of the day of the month."""
    frame = history()
    return frame.assign(price=frame.index.hour + frame.index.day / 100)


@pytest.fixture
def metered_site(tmp_path, write_site, readings):
    """Writes the readings and a site that reads them, with the naive preset. Keys replace the site's own."""

    def write(frame=readings, **keys):
        frame.round(4).to_csv(tmp_path / "meter.csv", date_format="%Y-%m-%dT%H:%M%z")
        series = {name: {"file": "meter.csv", "column": name, "unit": "kW"} for name in ("load", "wind")}
        series["speed"] = {"file": "meter.csv", "column": "speed", "unit": "m/s", "known_ahead": "3d"}
        series["price"] = {"file": "meter.csv", "column": "price", "unit": "EUR/kWh", "known_ahead": "1d"}
        assets = {
            "offices": {"type": "load", "power_kw": "load"},
            "turbine": {"type": "wind", "power_kw": "wind", "rated_kw": 50},
            "grid": {"type": "grid", "buy_price": "price"},
        }
        site = {"timezone": ZONE, "currency": "EUR", "series": series, "assets": assets}
        return write_site(**site | {"forecast": {"preset": "naive"}} | keys)

    return write
