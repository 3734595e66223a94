import shutil
from pathlib import Path

import pytest

from pipelines.common.state import State
from pipelines.outputs.alerts import Alerts, cause_of
from pipelines.site.alerts import AlertSettings


@pytest.fixture
def state(tmp_path):
    return State(tmp_path, "farm")


@pytest.fixture
def alerts(state):
    """Makes them anew, as each run of a command does."""
    return lambda: Alerts("farm", AlertSettings(urls_env="ALERTS", ping_env="PING"), state, "nightly")


@pytest.fixture
def inbox(web, monkeypatch):
    server = web(lambda asked: "")
    monkeypatch.setenv("ALERTS", server.url.replace("http", "json") + "/hush")
    return server


def test_a_cause_is_sent_once_until_it_clears_and_returns(alerts, inbox):
    for active in (
        {"a": "A 1"},
        {"a": "A 2"},
        {"a": "A 3", "b": "B <b>"},
        {"b": "B"},
        {"a": "A 4", "b": "B"},
    ):
        assert alerts().update(active) == []
    assert [asked.posted["message"] for asked in inbox.asked] == ["A 1", "B <b>", "A 4"]
    assert inbox.asked[0].posted["title"] == "Morrow nightly: farm"


def test_causes_that_could_not_be_checked_do_not_clear(alerts, inbox):
    alerts().update({"drift": "Drift"})
    alerts().update({"failed": "Failed"}, clear_others=False)
    alerts().update({"drift": "Drift"})
    assert [asked.posted["message"] for asked in inbox.asked] == ["Drift", "Failed"]


def test_a_failed_alert_is_a_warning_without_the_address_and_is_sent_by_the_next_run(alerts, inbox):
    inbox.answer, first = lambda asked: (500, ""), alerts()
    [warning] = first.update({"a": "A"})
    assert "ALERTS" in warning and "hush" not in warning
    tried, inbox.answer = len(inbox.asked), lambda asked: ""
    assert first.update({"a": "A"}) == [] and len(inbox.asked) == tried
    assert alerts().update({"a": "A"}) == [] and len(inbox.asked) == tried + 1


@pytest.mark.parametrize(("value", "said"), [("", "is not set"), ("hush", "cannot read")])
def test_a_missing_or_unreadable_address_is_a_warning(alerts, monkeypatch, value, said):
    monkeypatch.setenv("ALERTS", value)
    [warning] = alerts().update({"a": "A"})
    assert said in warning and "hush" not in warning


def test_a_site_without_alerts_is_silent(state):
    alerts = Alerts("farm", AlertSettings(), state, "nightly")
    assert alerts.update({"a": "A"}) + alerts.ping() == []


def test_a_ping_requests_its_address(alerts, web, monkeypatch):
    monitor = web(lambda asked: (404 if len(monitor.asked) > 1 else 200, ""))
    monkeypatch.setenv("PING", f"{monitor.url}/hush")
    assert alerts().ping() == [] and monitor.asked[0].path == "/hush"
    assert alerts().ping() == ["The address in PING could not be pinged (404)."]


def test_a_cause_keeps_its_names_and_loses_its_numbers():
    assert (
        cause_of("pv1 is 26 hours old") == cause_of("pv1 is 150 hours old") != cause_of("pv2 is 26 hours old")
    )


def test_the_first_stored_format_is_still_read(alerts, inbox, state):
    state.folder.mkdir(parents=True)
    shutil.copy(Path(__file__).parents[2] / "samples/alerts-1.json", state.folder / "alerts-nightly.json")
    assert alerts().update({"drift of load": "Drift"}) == [] and not inbox.asked
