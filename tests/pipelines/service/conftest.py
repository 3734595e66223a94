import pytest

from tests.pipelines.service.house import House, house_keys


@pytest.fixture
def house(write_site, tmp_path):
    """Starts the house at a time. Further keywords are keys of `serve`."""

    def start(time="2025-01-06", grid=None, keys=None, recording=(), **serve):
        site = house_keys(tmp_path, time[:10], grid, **serve)
        return House(write_site(**site | (keys(site) if keys else {})), time, *recording)

    return start
