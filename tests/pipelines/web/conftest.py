from contextlib import ExitStack

import pytest
import requests

from pipelines.web.server import address_of, listen, serving
from tests.pipelines.service.house import House, house_keys


class Served:
    """The house of the service's tests at 05:30, behind a real server on loopback."""

    def __init__(self, house, url):
        self.house, self.url, self.session = house, url, requests.Session()
        self.session.trust_env = False

    def get(self, path, **more):
        return self.session.get(self.url + path, **more)

    def post(self, path, json=None, **more):
        return self.session.post(self.url + path, json=json, **more)


@pytest.fixture
def served(write_site, tmp_path):
    with ExitStack() as stack:

        def begin(token=None, minutes=90, serve=None, start="2025-01-06T04:00", **keys):
            house = House(write_site(**house_keys(tmp_path, start[:10], **serve or {}) | keys), start)
            line = stack.enter_context(listen("127.0.0.1", 0))
            stack.enter_context(serving(house.service, line, token))
            house.live(minutes)
            return Served(house, address_of(line))

        yield begin
