"""`fetch` and `nightly`, and the site file's `source`."""

import json

import pandas as pd
import pytest

import pipelines
from pipelines.common.errors import InputError
from tests.pipelines.sources import replies
from tests.pipelines.sources.replies import seconds

PRICES = {"type": "energy_charts", "zone": "DE-LU"}
HOME = {"house": {"type": "load", "power_kw": 1}, "grid": {"type": "grid", "buy_price": "x"}}


def test_only_what_is_missing_is_asked_for(web, site_with):
    server = web(replies.energy_charts("2025-01-01", "2025-03-01T23:00", missing=[seconds("2025-02-05")]))
    site = site_with(PRICES | {"url": server.url, "history": "90d"})
    assert site.fetch("2025-03-01T09:00").exit_status == 0  # tomorrow's are not out yet
    assert [asked.query["start"] for asked in server.asked] == ["2025-02-22T00:00Z", "2024-12-01T00:00Z"]
    assert site.fetch("2025-03-01T15:00").exit_status == 3
    server.answer = replies.energy_charts("2025-01-01", "2025-03-02T23:00")
    assert site.fetch("2025-03-01T16:00").sources[0].new_values == 24
    assert site.fetch("2025-03-01T17:00").exit_status == 0
    assert [asked.query["start"] for asked in server.asked[2:]] == ["2025-03-01T23:00Z"] * 2


def test_a_long_rate_limit_is_remembered(web, site_with):
    server = web(lambda asked: (429, "", {"Retry-After": 3600}))
    site = site_with(PRICES | {"url": server.url})
    assert "HTTP 429" in site.fetch("2025-03-01T15:00").failures[0]
    assert "holds until 2025-03-01 16:00" in site.fetch("2025-03-01T15:30").failures[0]
    site.fetch("2025-03-01T16:00")
    assert len(server.asked) == 2


def test_history_that_fails_costs_only_a_warning(web, site_with):
    recent = replies.energy_charts("2025-02-22", "2025-03-02T23:00")
    server = web(lambda asked: recent(asked) if asked.query["start"] > "2025-02" else (500, ""))
    fetched = site_with(PRICES | {"url": server.url}).fetch("2025-03-01T15:00")
    assert fetched.exit_status == 0 and "history is still to be fetched" in fetched.warnings[0]


def test_every_command_reads_the_archive_in_its_state_and_calls_no_service(web, site_with, morrow, tmp_path):
    server = web(replies.energy_charts("2025-03-01", "2025-03-05"))
    site = site_with(PRICES | {"url": server.url}, assets=HOME, step="6h")
    days, state = ("--start", "2025-03-02", "--end", "2025-03-03"), ("--state", tmp_path / "elsewhere")
    assert morrow("fetch", site.path, "--start", "2025-03-01", "--end", "2025-03-05", *state).code == 0
    lost = morrow("check", site.path)
    assert lost.code == 2 and "Run `morrow fetch" in lost.said and "--state" in lost.said
    for command, *flags in (("check",), ("schedule", *days[:2]), ("bill", *days), ("backtest", *days)):
        assert morrow(command, site.path, *flags, *state).code == 0
        assert 'href="https://www.energy-charts.info/"' in (tmp_path / "out/report.html").read_text("utf-8")
    assert json.loads((tmp_path / "out/summary.json").read_text())["cost"]["morrow"] == pytest.approx(2.4)
    assert len(pipelines.read_series(site.site, state=state[1])) == 16 and len(server.asked) == 1
    assert pipelines.fetch(site.site, "2025-03-01", "2025-03-02")["new_values"].tolist() == [24]


def test_a_night_fetches_and_is_degraded_by_an_outage_but_not_by_octopuss_last_hour(
    web, site_with, morrow, tmp_path
):
    server = web(lambda asked: replies.octopus("2025-07-01", "2025-07-03T22:00", pence=lambda time: time.day))
    source = {
        "type": "octopus",
        "product": "AGILE-24-10-01",
        "region": "C",
        "url": server.url,
        "history": "2d",
    }
    site = site_with(source, assets=HOME, timezone="Europe/London", currency="GBP", step="30min")
    night = morrow("nightly", site.path, "--now", "2025-07-02T22:00", "--json")
    assert (night.code, json.loads(night.stdout)["warnings"]) == (0, [])
    # British midnight is 23:00 UTC, so the first hour costs 2 p; the last is as on the day before.
    assert json.loads(night.stdout)["cost"] == pytest.approx(0.02 + 22 * 0.03 + 0.02)
    server.answer = lambda asked: (503, "down")
    night = morrow("nightly", site.path, "--now", "2025-07-03T22:00")
    assert night.code == 3 and "HTTP 503" in night.said and "last known day stands in" in night.said
    assert pd.read_csv(tmp_path / "out/schedule.csv")["time"][0].startswith("2025-07-04")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("hunter2-secret", "a type that is one of open_meteo"),
        ([], "the list is empty"),
        ({"type": "entsoe"}, "source.zone: this key is needed"),
        ([PRICES, {"type": "entsoe", "zone": "NL", "token": "hunter2-secret"}], "Did you mean token_env"),
        ({"type": "entsoe", "zone": "NL", "token_env": "hunter2-secret"}, "name of an environment variable"),
        ({"type": "mqtt", "topic": "a", "url": "mqtt://me:hunter2-secret@127.0.0.1"}, "no user, password"),
        (PRICES | {"url": "127.0.0.1:80"}, "an address such as"),
        ({"type": "mqtt", "topic": "a/#"}, "give one topic"),
        ({"type": "open_meteo", "variable": "rain"}, "give the site a location"),
    ],
)
def test_a_wrong_source_is_named_and_no_secret_is_repeated(site_with, source, words):
    with pytest.raises(InputError, match=words) as refusal:
        site_with(source, location=None)
    assert "line" in str(refusal.value) and "hunter2" not in str(refusal.value)


def test_a_source_of_another_quantity_is_refused(web, site_with):
    url = web(replies.open_meteo(lambda column, second: 5)).url
    site = site_with({"type": "open_meteo", "variable": "temperature_2m", "url": url}, assets=HOME)
    site.fetch("2025-03-05", "2025-03-01", "2025-03-02")
    with pytest.raises(InputError, match="is in '°C', but the series needs price"):
        site.values()
