import socket

import pandas as pd
import pytest

from pipelines.common.state import State
from pipelines.history import load_data
from pipelines.site import load_site
from pipelines.sources.clients import http
from pipelines.sources.fetching import fetch_sources


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between attempts are listed and not waited out, and no address but loopback is looked up."""
    listed, look_up = [], socket.getaddrinfo

    def on_loopback(host, *arguments, **keywords):
        assert host == "127.0.0.1", f"a test asked for {host}"
        return look_up(host, *arguments, **keywords)

    monkeypatch.setattr(http, "sleep", listed.append)
    monkeypatch.setattr(socket, "getaddrinfo", on_loopback)
    monkeypatch.setenv("ENTSOE_TOKEN", "0a1b2c3d-not-a-real-token")
    return listed


class OneSeries:
    """A site whose series `x` is under test."""

    def __init__(self, path):
        self.path, self.site, self.state = path, load_site(path), State.of(path)

    def at(self, text):
        return self.site.instant(text, "time")

    def fetch(self, now, start=None, end=None):
        return fetch_sources(
            self.site, self.state, self.at(now), start and self.at(start), end and self.at(end)
        )

    def values(self, issued=None):
        data = load_data(self.site)
        frame = data.raw if issued is None else data.view(self.at(issued))
        return frame["x"].dropna() if len(frame) else pd.Series()


@pytest.fixture
def site_with(write_site):
    def make(source, series=None, **keys):
        keys = {"location": {"latitude": 50, "longitude": 10}} | keys
        return OneSeries(write_site(series={"x": {"source": source} | (series or {})}, **keys))

    return make
