import csv
import json
import socket
import subprocess
import urllib.request
from dataclasses import replace

import pytest

from pipelines.common.errors import InputError
from pipelines.reports.page import Page, line
from pipelines.site import load_site
from pipelines.tracking import Run, record
from pipelines.tracking.history import past_runs
from pipelines.tracking.store import consult
from pipelines.workflows.sweeps import combinations, run_sweep
from tests.pipelines.processes import MORROW, free_port, started, wait_until


def day_of(site):
    """A stand-in for a backtest: 240 kWh at the site's price."""
    price = site.document["assets"]["grid"]["buy_price"]
    if price == 9:
        raise RuntimeError("too dear")
    return Run(
        "backtest",
        metrics={"cost": {"morrow": 240 * price}, "days": 1},
        tags={"start": "2025-01-06", "end": "2025-01-07", "data_digest": "abc"},
        files={"realised.csv": f"time,grid.kw\n2025-01-06T00:00:00+00:00,{1234.5 * price}\n"},
    )


def sweep(site, values, **more):
    flags = [f"assets.grid.buy_price={values}"]
    return run_sweep("backtest", day_of, site.path, flags, out=site.folder / "swept", jobs=1, **more)


def test_compare_shows_only_the_settings_that_differ(site, state, morrow, tmp_path):
    dear = load_site(site.path, ["assets.grid.buy_price=2"])
    record(site, state, replace(day_of(site), name="=<b>cheap</b>"))
    record(dear, state, replace(day_of(dear), name="dear"))
    record(site, state, Run("train", curves={"loss": [2, 1]}))
    done = morrow("compare", site.path, "--json")
    found = json.loads(done.stdout)
    assert (done.code, set(found), found["backtest"]["warnings"]) == (0, {"backtest", "train"}, [])
    assert [(run["settings"], run["metrics"]["cost.morrow"]) for run in found["backtest"]["runs"]] == [
        ({"assets.grid.buy_price": "0.2"}, 48),
        ({"assets.grid.buy_price": "2"}, 480),
    ]
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<b>cheap" not in report and "[2469.0]" in report and "[246.9]" in report
    assert "'=<b>cheap</b>" in (tmp_path / "out/compare.csv").read_text()
    assert "Bill: 480.0" in morrow("compare", site.path, "dear").said
    assert "cheap" not in morrow("compare", site.path, "--kind", "backtest", "--last", "1").said


@pytest.mark.parametrize(("tag", "warning"), [("end", "different dates"), ("data_digest", "different data")])
def test_compare_warns_of_an_unfair_comparison(site, state, morrow, tag, warning):
    run = day_of(site)
    record(site, state, run)
    record(site, state, replace(run, tags=run.tags | {tag: "other"}))
    said = morrow("compare", site.path).said
    assert warning in said and said.count("Warning") == 1


def test_compare_totals_nights_by_week_and_month(site, state, morrow, tmp_path):
    # Friday is planned twice, and Tuesday's readings are not in yet.
    nights = [("01-31", 99, 99), ("01-31", 10, 12), ("02-02", 20, 19), ("02-03", 30, 35), ("02-04", 40, None)]
    for day, planned, realised in nights:
        tags = {"start": f"2025-{day}T00:00:00+01:00", "data_digest": day}
        record(site, state, Run("nightly", metrics={"cost": planned, "lived_cost": realised}, tags=tags))
    done = morrow("compare", site.path, "--last", "2")
    assert "Warning" not in done.said and "Nightly cost by month" in done.said
    with (tmp_path / "out/nightly_totals.csv").open() as file:
        rows = [[*row[:2], *map(float, row[3:])] for row in list(csv.reader(file))[1:]]
    assert rows == [
        ["week", "2025-01-27", 2, 30, 2, 30, 31, 1],
        ["week", "2025-02-03", 2, 70, 1, 30, 35, 5],
        ["month", "2025-01-01", 1, 10, 1, 10, 12, 2],
        ["month", "2025-02-01", 3, 90, 2, 50, 54, 4],
    ]
    assert "Nightly cost by week" in (tmp_path / "out/report.html").read_text("utf-8")
    unscored = json.loads(morrow("compare", site.path, "nightly 2025-02-04", "--json").stdout)["nightly"]
    assert [(row["planned_cost"], row["realised_cost"]) for row in unscored["totals"]] == [(40, None)] * 2


def test_reports_share_one_copy_of_the_plotting_library(site, state):
    page = Page("A day")
    page.plot([line([1, 2], [3, 4], "load")])
    run = Run("schedule", files={"report.html": page.html()})
    first, second = record(site, state, run), record(site, state, run)
    (library,) = state.root.rglob("plotly.min.mjs")
    (report,) = state.root.rglob(f"{second}/artifacts/report.html")
    address = f"../../{first}/artifacts/plotly.min.mjs"
    assert report.stat().st_size < 20_000 and address in report.read_text("utf-8")
    assert (report.parent / address).resolve() == library.resolve()
    assert library.read_text("utf-8") in page.html()
    consult(state, lambda client: client.delete_run(first))
    third = record(site, state, run)
    assert list(state.root.rglob(f"{third}/artifacts/plotly.min.mjs"))


def test_compare_says_what_there_is(site, state, morrow):
    assert "No runs" in morrow("compare", site.path).said
    record(site, state, Run("size", "first"))
    for words, remedy in ((["second"], "'first'"), (["--kind", "train"], "are size")):
        done = morrow("compare", site.path, *words)
        assert done.code == 2 and remedy in done.said


def test_a_sweep_nests_its_runs_and_outlives_a_failure(site, state):
    result = sweep(site, "1,9,2", name="prices")
    assert result.exit_status == 1
    with (result.out / "sweep.csv").open() as file:
        rows = [(row["cost.morrow"], row["error"]) for row in csv.DictReader(file)]
    assert rows == [("240.0", ""), ("", "RuntimeError: too dear"), ("480.0", "")]
    assert (result.out / "3-2/realised.csv").exists()
    *children, parent = past_runs(site, state)
    assert [run.tags["mlflow.parentRunId"] for run in children] == [parent.id] * 2
    assert [run.params["assets.grid.buy_price"] for run in children] == ["2", "1"]


def test_a_sweep_with_a_bad_value_does_no_work(site):
    with pytest.raises(InputError, match="buy_price"):
        sweep(site, "1,[", track=False)
    assert not (site.folder / "swept").exists()


def test_sweep_flags():
    assert combinations(["a=1, 2", "b=[1,2],'x,y'"]) == [
        {"a": a, "b": b} for a in "12" for b in ("[1,2]", "'x,y'")
    ]
    many = [f"{key}=1,2,3,4,5,6" for key in "abcd"]
    for flags in (["a"], ["a=1,,2"], ["=1"], ["a=1", "a=2"], many):
        with pytest.raises(InputError, match="--sweep"):
            combinations(flags)


def test_ui_names_the_remedy(site, state, morrow, tmp_path):
    assert "--state" in morrow("ui", site.path, "--state", tmp_path / "empty").said
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = morrow("ui", site.path, "--port", taken.getsockname()[1])
    assert done.code == 2 and "--port" in done.said


def test_a_real_server_shows_local_runs_and_takes_new_ones(site, state, morrow, monkeypatch, tmp_path):
    """`morrow ui` becomes `mlflow server`, so one process serves to test both."""
    local_run = record(site, state, day_of(site))
    port = free_port()
    address = f"http://127.0.0.1:{port}"

    def page():
        assert server.poll() is None
        try:
            with urllib.request.urlopen(
                f"{address}/get-artifact?run_id={local_run}&path=realised.csv"
            ) as got:
                return got.read()
        except ConnectionError:
            return None
        except urllib.error.URLError as error:
            assert isinstance(error.reason, ConnectionError)

    with started(*MORROW, "ui", site.path, "--port", port, stdout=subprocess.DEVNULL) as server:
        assert b"246.9" in wait_until(page)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
        assert address in morrow("ui", site.path).said
        assert sweep(site, "1,2", name="prices").exit_status == 0
        found = json.loads(morrow("compare", site.path, "prices", "--json").stdout)["backtest"]
        assert [run["metrics"]["cost.morrow"] for run in found["runs"]] == [240, 480]
        assert "[2469.0]" in (tmp_path / "out/report.html").read_text("utf-8")

        (tmp_path / "model").mkdir()
        winner = record(site, state, Run("train", model_folder=tmp_path / "model"))
        assert record(site, state, Run("train", model_folder=tmp_path / "model", tags={"trial": "lost"}))
        name = f"test-{state.key}"
        assert consult(state, lambda c: c.get_model_version_by_alias(name, "in-use")).run_id == winner
    done = morrow("compare", site.path)
    assert done.code == 1 and address in done.said
