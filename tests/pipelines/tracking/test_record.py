import shutil
import socket
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from pipelines.common.state import State
from pipelines.tracking import Run, record, store
from pipelines.tracking.history import curves_of, past_runs, tables_of
from pipelines.tracking.store import consult
from tests.pipelines.processes import started


def test_a_run_holds_its_settings_figures_curves_and_files(site, state):
    run = Run(
        "schedule",
        params={"points": 3},
        metrics={"cost": {"kW/h %": np.float32(2), "kW/h €": 3}, "gap": float("nan"), "status": "optimal"},
        curves={"loss": [3.0, 2.0, 1.5]},
        tags={"start": site.instant("2025-01-06", ""), "training_run": None},
        files={"pareto.csv": "cost\n7\n"},
    )
    run_id = record(site, state, run)
    [found] = past_runs(site, state)
    assert (found.id, found.name, found.kind) == (run_id, "schedule 2025-01-06", "schedule")
    assert found.metrics == {"cost.kW_h _": 2, "cost.kW_h __": 3, "loss": 1.5}
    assert (found.params["points"], found.params["assets.grid.buy_price"]) == ("3", "0.2")
    assert found.params["plan.horizon"] == "3d"  # a default, which the file does not state
    assert "training_run" not in found.tags
    assert curves_of(state, found)["loss"].tolist() == [3, 2, 1.5]
    assert tables_of(state, found, ["pareto.csv"])["pareto.csv"]["cost"].tolist() == [7]
    assert "site.yaml" in [file.path for file in consult(state, lambda c: c.list_artifacts(run_id))]


def test_a_state_folder_can_be_moved_anywhere(site, state, tmp_path):
    record(site, state, Run("pareto", files={"pareto.csv": "cost\n7\n"}))
    moved = State(shutil.move(state.root, tmp_path / "50%41 ?#é"), state.key)
    record(site, moved, Run("pareto", files={"pareto.csv": "cost\n8\n"}))
    tables = [tables_of(moved, run, ["pareto.csv"]) for run in past_runs(site, moved)]
    assert [table["pareto.csv"]["cost"][0] for table in tables] == [8, 7]
    assert not state.root.exists()


def test_a_deleted_experiment_is_taken_up_again(site, state):
    record(site, state, Run("size"))
    consult(state, lambda c: c.delete_experiment(c.get_experiment_by_name(f"test-{state.key}").experiment_id))
    assert record(site, state, Run("size"))


def test_a_damaged_store_costs_a_warning_and_is_left_as_it_is(site, state, capsys):
    (state.root / "mlflow.db").write_text("not a database" * 20)
    assert record(site, state, Run("train")) is None
    assert "damaged" in capsys.readouterr().err
    assert (state.root / "mlflow.db").read_text().startswith("not a")


@pytest.mark.parametrize("listens", [False, True], ids=["refuses", "hangs"])
def test_a_dead_server_costs_a_warning_without_its_password(site, state, monkeypatch, capsys, listens):
    monkeypatch.setattr(store, "PROBE_SECONDS", 0.2)
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        if listens:
            dead.listen()
        address = f"127.0.0.1:{dead.getsockname()[1]}"
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hush@{address}")
        assert record(site, state, Run("train")) is None
    said = capsys.readouterr().err
    assert address in said and "hush" not in said
    assert ("in time" if listens else "refused") in said


def test_a_database_without_its_driver_says_what_to_install(site, state, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "postgresql+psycopg://me:hush@/runs")
    assert record(site, state, Run("train")) is None
    said = capsys.readouterr().err
    assert "Install" in said and "'psycopg'" in said and "hush" not in said


@pytest.mark.parametrize("named", [False, True], ids=["default", "named database"])
def test_writers_at_once_share_a_new_store_and_print_nothing(site, tmp_path, monkeypatch, named):
    if named:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'shared.db'}")
    script = (
        "import gc; gc.disable()\n"
        "import os, sys; from pipelines.site import load_site; from pipelines.common.state import State\n"
        "from pipelines.tracking import Run, record\n"
        "assert 'mlflow' not in sys.modules\n"
        "site = load_site(sys.argv[1], None)\n"
        "assert all(record(site, State.of(site.path), Run('size')) for _ in range(5))\n"
        "assert os.environ['MLFLOW_DISABLE_TELEMETRY'] == 'true'"
    )
    with ExitStack() as stack:
        writers = [stack.enter_context(started(sys.executable, "-c", script, site.path)) for _ in range(2)]
        assert [(writer.communicate()[0], writer.returncode) for writer in writers] == [("", 0)] * 2
    assert len(list(past_runs(site, State.of(site.path)))) == 10
