"""Real processes, stopped by real signals."""

import signal
import sys
from pathlib import Path

import pytest

from tests.pipelines.processes import started, wait_until

SLOW = (sys.executable, Path(__file__).with_name("slow_commands.py"), "slow")


def stop(folder, number, *words, begun=1):
    with started(*SLOW, *words, cwd=folder) as process:
        wait_until(lambda: len(list(folder.glob("*.begun"))) == begun or process.poll() is not None)
        process.send_signal(number)
        said = process.communicate(timeout=120)[0]
    assert (process.returncode, said) == (
        128 + number,
        f"Error: Stopped by {number.name} before the work was done.\n",
    )
    return {path.stem: path.read_text() for path in folder.glob("*.stopped")}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_command_says_that_it_was_stopped(tmp_path, number):
    assert stop(tmp_path, number, "a", "b") == {"a": str(128 + number)}


def test_a_solver_that_does_not_return_is_not_waited_for(tmp_path):
    assert stop(tmp_path, signal.SIGTERM, "solver") == {"solver": "143"}


def test_workers_are_stopped_with_their_command(tmp_path):
    assert stop(tmp_path, signal.SIGTERM, "a", "b", "c", "--jobs", 2, begun=2) == {"a": "143", "b": "143"}


def test_a_job_that_finishes_early_is_the_last(tmp_path):
    stop(tmp_path, signal.SIGTERM, "a", "b", "--early")
    assert not (tmp_path / "b.begun").exists()
