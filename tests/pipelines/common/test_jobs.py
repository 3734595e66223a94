import os
import socket
from pathlib import Path

import pytest

from pipelines.common import jobs
from pipelines.common.errors import InputError
from pipelines.common.jobs import Outcome, exit_status, run_jobs


def halve(item):
    if isinstance(item, Path) and item.exists():
        return "second try"
    if isinstance(item, Path):
        item.touch()
    if isinstance(item, Path) or item == "die":
        os._exit(9)
    if item == "bad":
        raise InputError("no good")
    return item / 2


def test_a_failure_or_a_death_touches_no_other_item(tmp_path):
    seen = []
    items = [2, "die", "bad", None, tmp_path / "dies once", 8]
    outcomes = run_jobs(halve, items, jobs=2, progress=lambda done, total: seen.append(done / total))
    assert [outcome.value for outcome in outcomes] == [1, None, None, None, "second try", 4]
    assert "died" in outcomes[1].error
    assert outcomes[2] == Outcome(error="no good", bad_input=True)
    assert outcomes[3].error.startswith("TypeError")
    assert seen[-1] == 1


def test_the_worst_outcome_sets_the_status():
    good, bad, broken = run_jobs(halve, [2, "bad", None], jobs=1)
    assert [exit_status(o, True) for o in ([good], [good, bad], [bad, broken])] == [3, 2, 1]
    assert exit_status([good], False) == 0


def test_a_cluster_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(jobs, "CONNECT_SECONDS", 0.2)
    with socket.socket() as dead, pytest.raises(InputError, match="no Dask scheduler"):
        dead.bind(("127.0.0.1", 0))
        run_jobs(halve, [2], cluster=f"tcp://127.0.0.1:{dead.getsockname()[1]}")
