"""What the nights are worth: savings on the simple rules, standing warnings and alerts."""

import json
import shutil
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from pytest import approx

from pipelines.operations.performance import RunningSaving, drifts, losing_warning
from pipelines.operations.plan_log import PlanLog, Savings, Score
from pipelines.site import load_site

FIRST = date(2025, 3, 1)


def nights(scores):
    return [
        SimpleNamespace(day=FIRST + timedelta(n), score=score, degraded=[]) for n, score in enumerate(scores)
    ]


def billed(*savings, served_kwh=0.0):
    return nights(
        Score(
            plan={"lived_cost": 100},
            savings=Savings(
                since=FIRST + timedelta(n), money={"rule": money}, served_kwh={"rule": served_kwh}
            ),
        )
        for n, money in enumerate(savings)
    )


@pytest.fixture
def inbox(web, monkeypatch):
    """Takes alerts at /alert and pings at /ping."""
    server = web(lambda asked: "")
    monkeypatch.setenv("MORROW_ALERT_URLS", server.url.replace("http", "json") + "/alert")
    monkeypatch.setenv("MORROW_PING_URL", f"{server.url}/ping")
    server.taken = lambda: [asked.posted["message"] if asked.posted else "ping" for asked in server.asked]
    return server


def test_each_policy_goes_on_from_its_own_state_and_the_savings_add_up(running_farm, morrow):
    farm = running_farm
    done = morrow(*farm.evening("2025-03-14"))
    scores = [night.score for night in PlanLog(farm.state, date(2025, 3, 13)).nights]
    load, price = (farm.history.loc["2025-03-11":"2025-03-13", name] for name in ("load", "price"))
    # With no surplus, the rule spends the battery's 5 kWh in the first two hours, and then buys everything.
    rule_bill = load @ price - 3 * price.iloc[0] - 2 * price.iloc[1]
    held = scores[-1].ends["morrow"].state.levels_kwh["battery"] * price.loc["2025-03-13"].mean()
    saving = farm.status["saving"]
    assert saving["by_rule"]["rule"] == approx(rule_bill - sum(s.plan["lived_cost"] for s in scores) + held)
    assert (saving["days"], saving["since"]) == (3, "2025-03-11")
    assert 0 < saving["amount"] == min(saving["by_rule"].values()) == farm.status["scored"]["running_saving"]
    assert saving["text"] in done.said and saving["text"] in (farm.out / "report.html").read_text("utf-8")

    (farm.state.folder / "nights/2025-03-11.json").unlink()  # as it is after 62 days
    assert RunningSaving.of(PlanLog(farm.state, date(2025, 3, 13)).nights).amount == approx(saving["amount"])


def test_a_rule_that_left_load_unserved_is_not_the_rival():
    savings = Savings(
        since=FIRST, money={"no_storage": -50, "rule": 4}, served_kwh={"no_storage": 9, "rule": 0}
    )
    assert RunningSaving.of(nights([Score(savings=savings)])).rule == "rule"


@pytest.mark.parametrize(
    ("savings", "said"),
    [
        ((-5, -5, 1, -5, -5), None),
        ((-0.5, -0.5, -0.5), None),  # under a hundredth of the cost
        ((9, -5, -5, -5), "since 2025-03-02, by 15.00 over 3"),
        ((-5, -5, -5, 2), "since 2025-03-01, by 13.00 over 4"),
        ((-5, -5, -5, 2, 4), None),
    ],
)
def test_losing_days_warn_until_as_many_days_win(farm, savings, said):
    warnings = list(losing_warning(load_site(farm.site), billed(*savings)).values())
    assert said in warnings[0] if said else not warnings


def test_unserved_load_loses_whatever_it_saves(farm):
    [warning] = losing_warning(load_site(farm.site), billed(50, 50, 50, served_kwh=-2)).values()
    assert "6.00 kWh of unserved load" in warning


def test_drift_keeps_its_baseline_until_it_clears(farm):
    site, losses = load_site(farm.site), [1] * 6 + [5] * 12 + [1] * 3 + [5] * 40
    scored = nights(Score(forecast={"load": {"pinball": loss}}) for loss in losses)
    has_drifted = [bool(drifts(site, farm.state, None, scored[:end])) for end in range(1, 22)]
    # The mean of 1, 1 and 5 is over twice 1. Without a kept baseline, it would clear after five days.
    assert has_drifted == [False] * 7 + [True] * 13 + [False]


@pytest.mark.parametrize(("band_kw", "has_drifted"), [(40, False), (10, True)])
def test_a_storm_that_the_forecast_foresaw_is_no_drift(farm, band_kw, has_drifted):
    site = load_site(farm.site, ["assets.house={type: wind, power_kw: load, rated_kw: 100}"])
    scored = nights(Score(forecast={"load": {"pinball": loss}}) for loss in [1] * 6 + [5] * 3)
    for night in scored:
        night.quantiles = {"load": {"q0.1": [20], "q0.9": [20 + band_kw]}}
    assert bool(drifts(site, farm.state, None, scored)) == has_drifted


def test_drift_is_alerted_once_and_outlasts_retraining_and_a_failed_night(running_farm, morrow, inbox):
    farm = running_farm
    farm.history.loc["2025-03-11":, "load"] *= 2.5
    for day, flags in (
        ("12", []),
        ("14", []),
        ("15", ["--set", "step=7h"]),
        ("15", ["--set", "step=9h"]),
        ("15", []),
    ):
        done = morrow(*farm.evening(f"2025-03-{day}"), *flags)
        assert (
            done.code == (2 if flags else 0)
            and "load has drifted since 2025-03-11" in farm.status["warnings"][0]
        )
    assert "load has drifted" in (farm.out / "report.html").read_text("utf-8")
    said = [text[:24] for text in inbox.taken()]
    assert said == ["The forecast of load has", "ping", "ping", "The night ended failed. ", "ping"]


def test_a_degraded_night_is_alerted_once_and_not_pinged(running_farm, morrow, inbox):
    for day in ("2025-03-11", "2025-03-12"):
        assert morrow(*running_farm.evening(day, has_prices=False)).code == 3
    [alert] = inbox.taken()
    assert "degraded" in alert and "price has no value" in alert


def test_a_broken_site_file_still_gives_its_alert_key(running_farm, morrow, inbox, monkeypatch):
    monkeypatch.setenv("OWN", inbox.url.replace("http", "json"))
    monkeypatch.delenv("MORROW_ALERT_URLS")
    running_farm.site.write_text("alerts:\n  urls_env: OWN\nassets: {[\n")
    assert morrow(*running_farm.evening("2025-03-11")).code == 2
    assert "site.yaml" in inbox.taken()[0]


def test_a_night_that_cannot_write_its_status_is_alerted(farm, morrow, inbox):
    farm.out.write_text("a file")
    assert morrow(*farm.evening("2025-03-10")).code == 2 and "--out" in inbox.taken()[0]


def test_a_failed_ping_never_fails_the_night(running_farm, morrow, inbox):
    inbox.answer = lambda asked: (500, "")
    assert morrow(*running_farm.evening("2025-03-11")).code == 0
    assert "could not be pinged" in running_farm.status["warnings"][-1]


def test_the_stored_drift_and_savings_are_still_read(farm):
    shutil.copytree(Path(__file__).parents[2] / "samples/nightly-savings", farm.state.folder)
    stored = PlanLog(farm.state, date(2025, 3, 12)).nights
    written = json.loads((farm.state.folder / "nights/2025-03-11.json").read_text())["score"]["plan"]
    assert RunningSaving.of(stored).amount == written["running_saving"]
    assert drifts(load_site(farm.site), farm.state, None, stored)["load"].since == date(2025, 3, 11)
