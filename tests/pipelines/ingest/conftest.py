"""Writes a site around some files and reads it. Every file in these tests is made up."""

import textwrap
from dataclasses import dataclass

import pandas as pd
import pytest

from pipelines.history import SiteData, load_data
from pipelines.site import load_site

ASSETS = {
    "load": {"type": "load", "power_kw": "x"},
    "heat": {"type": "load", "bus": "heat", "power_kw": "x"},
    "price": {"type": "grid", "buy_price": "x"},
    "carbon": {"type": "grid", "emission_kg_per_kwh": "x"},
    "pv": {"type": "pv", "power_kw": "x", "rated_kw": 100},
    "turbine": {"type": "wind", "power_kw": "x", "rated_kw": 100},
    "sun": {"type": "pv", "irradiance_wm2": "x", "rated_kw": 100},
}


@dataclass
class Read:
    data: SiteData

    @property
    def values(self):
        return self.data.frame["x"].tolist()

    @property
    def first(self):
        """The first step's start, in UTC."""
        return f"{self.data.frame.index[0].tz_convert('UTC'):%Y-%m-%d %H:%M}"

    @property
    def report(self):
        return self.data.reports["x"]

    @property
    def warned(self):
        return " ".join(self.data.warnings)


@pytest.fixture
def read(tmp_path, write_site):
    """Reads the series x from text, bytes, an hourly list of values, or a mapping of file names to these."""

    def run(files, use="load", zone="UTC", step="1h", site=None, **keys):
        files = files if isinstance(files, dict) else {"meter.csv": files}
        for name, content in files.items():
            if not isinstance(content, str | bytes):
                times = pd.date_range("2024-06-03", periods=len(content), freq=step, name="time")
                content = pd.Series(content, times, name="reading").to_csv()
            data = textwrap.dedent(content).lstrip("\n").encode() if isinstance(content, str) else content
            (tmp_path / name).write_bytes(data)
        assets = {"asset": ASSETS[use]} if use else {}
        series = {"x": {"file": list(files)} | keys}
        path = write_site(
            **({"timezone": zone, "step": step, "series": series, "assets": assets} | (site or {}))
        )
        return Read(load_data(load_site(path, None)))

    return run
