"""`--scenarios FILE`."""

import pytest
from pytest import approx

from scheduling.optimisation.highs import Solver
from tests.scheduling.plants import grid, load

GOOD = """scenario,probability,time,demand
calm,0.75,2025-01-06T00:00:00+01:00,2
calm,0.75,2025-01-06T01:00:00+01:00,4.5
busy,0.25,2025-01-06T00:00:00+01:00,10
busy,0.25,2025-01-06T01:00:00+01:00,20
"""
COST = 0.75 * 6.5 + 0.25 * 30


@pytest.fixture
def schedule(morrow, write_site, tmp_path):
    def run(text, *flags, encoding="utf-8"):
        assets = {"works": load("demand"), "grid": grid(1)}
        site = write_site(
            timezone="Europe/Oslo", series={"demand": {}}, assets=assets, plan={"method": "stochastic"}
        )
        (tmp_path / "s.csv").write_bytes(text.encode(encoding))
        return morrow("schedule", site, "--start", "2025-01-06", "--hours", 2, "--scenarios", "s.csv", *flags)

    return run


def test_the_schedule_is_the_expected_plan_and_a_further_file_holds_each_scenario(schedule, written):
    assert schedule(GOOD).code == 0
    assert written("schedule.csv")["grid.kw"].tolist() == approx([4, 8.375])
    each = written("scenario_schedules.csv")
    assert each[["scenario", "probability", "grid.kw"]].to_numpy().tolist() == [
        ["calm", 0.75, 2], ["calm", 0.75, 4.5], ["busy", 0.25, 10], ["busy", 0.25, 20],
    ]  # fmt: skip
    assert (written("summary.json")["cost"], written("summary.json")["cvar"]) == (approx(COST), approx(30))
    assert "Cost in each scenario" in written("report.html")


def test_another_method_plans_for_their_mean_and_says_so(schedule, written):
    assert "mean of the 2 scenarios" in schedule(GOOD, "--set", "plan.method=deterministic").said
    assert written("summary.json")["cvar"] == approx(COST)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GOOD.replace("\n", "\r\n"), "utf-8-sig"),
        (GOOD.replace(",", "\t"), "utf-16"),
        (GOOD.replace(",", ";").replace(".", ","), "utf-8"),
        ("Our scenarios\n\n" + GOOD.title().replace("t0", "T0") + ",,,\n", "utf-8"),
        (GOOD.replace("\n", ",ask Operations\n"), "utf-8"),
        (GOOD.replace("T", " ").replace(":00+01:00", ""), "utf-8"),
        (GOOD.replace("06T00:00:00+01:00", "05T23:00:00Z"), "utf-8"),
        (GOOD + "never,0,2025-01-06T00:00:00+01:00,999\nnever,0,2025-01-06T01:00:00+01:00,999\n", "utf-8"),
    ],
    ids=[
        "windows",
        "utf-16",
        "decimal commas",
        "title",
        "remarks",
        "wall clock",
        "utc",
        "impossible scenario",
    ],
)
def test_it_reads_the_same_however_it_was_saved(text, encoding, schedule, written):
    assert schedule(text, encoding=encoding).code == 0
    assert written("summary.json")["cost"] == approx(COST)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD.replace("0.25", "0.35"), "the probabilities sum to 1.1"),
        (
            GOOD.replace("0.25", "-0.25").replace("0.75", "1.25"),
            "scenario calm needs one probability, from 0 to 1",
        ),
        (GOOD.replace("0.25", "0.2", 1), "scenario busy needs one probability"),
        (GOOD.rpartition("busy")[0], "scenario busy is missing the step at 2025-01-06T01:00:00+01:00"),
        (GOOD + GOOD.splitlines()[1], "twice. Remove line 6"),
        (GOOD.replace("T01:00", "T00:30", 1), "line 3: that time starts none of the site's steps"),
        (GOOD.replace("4.5", ""), "line 3: demand is ''"),
        (GOOD.replace("4.5", "inf"), "line 3: demand is 'inf'"),
        (GOOD.replace("2025-01-06T00:00:00+01:00", "noon"), "line 2: the time noon"),
        (GOOD.replace(",", ";").replace(".", ",").replace(";20\n", ";1.200\n"), "line 5: demand is '1.200'"),
        (GOOD.replace("calm", "", 1), "line 2: scenario is empty"),
        (GOOD.replace("demand", "dmand"), "the column 'dmand'"),
        (GOOD.replace("probability", "weight"), "needs a header with scenario, probability, time"),
        (GOOD.partition("\n")[0], "a row for each scenario and step"),
    ],
)
def test_a_fault_is_named_before_any_solve(text, message, schedule, monkeypatch):
    monkeypatch.setattr(Solver, "minimise", lambda *_: pytest.fail("it was solved"))
    done = schedule(text)
    assert (done.code, "s.csv" in done.said, message in done.said) == (2, True, True), done.said


def test_a_series_with_no_file_asks_for_scenarios(morrow, write_site):
    site = write_site(series={"demand": {}}, assets={"works": load("demand"), "grid": grid(1)})
    done = morrow("schedule", site, "--start", "2025-01-06")
    assert (done.code, "--scenarios" in done.said) == (2, True)


def test_the_scenarios_that_forecast_writes_can_be_planned(morrow, written):
    morrow("init", "site", "--example", "island")
    flags = ["--set", "forecast.source=distributions", "--set", "plan.scenarios=3", "--start", "2025-06-14"]
    assert morrow("forecast", "site/site.yaml", *flags, "--out", "seen").code == 0
    flags += ["--set", "plan.method=stochastic", "--hours", 6, "--scenarios", "seen/scenarios.csv"]
    assert morrow("schedule", "site/site.yaml", *flags).code == 0
    assert written("scenario_schedules.csv")["scenario"].nunique() == 3
