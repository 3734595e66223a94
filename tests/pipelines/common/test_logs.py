"""The log, and progress where there is no terminal."""

import logging
import re
from types import SimpleNamespace

import pytest

from pipelines.common import terminal
from pipelines.common.logs import LogSettings, start_logging, stop_logging
from tests.pipelines.operations.farm import Farm

log = logging.getLogger("pipelines.test")


@pytest.fixture
def log_file(tmp_path):
    start_logging(LogSettings(file=tmp_path / "logs/morrow.log"))
    yield tmp_path / "logs/morrow.log"
    stop_logging()


def test_a_night_is_logged_only_when_that_is_asked_for(morrow, tmp_path):
    night = [*Farm(tmp_path / "farm").evening("2025-03-10"), "--set", "forecast.preset=quick"]
    done = morrow(*night, "--log", "night.log")
    text = (tmp_path / "night.log").read_text()
    steps = [
        "nightly started",
        "WARNING farm: fallback",
        "published",
        "training",
        "ended ok",
        "exit status 0",
    ]
    assert re.search(".*".join(steps), text, re.DOTALL)
    assert all(re.match(r"\d{4}-\S+[+-]\d\d:\d\d (INFO|WARNING) ", line) for line in text.splitlines())
    assert "INFO" not in done.said

    again = morrow("--verbose", *night)
    assert "is already published" in again.said and "INFO" not in again.stdout
    assert (tmp_path / "night.log").read_text() == text


def test_an_error_is_logged_and_a_log_that_cannot_be_opened_is_refused(morrow, tmp_path):
    assert morrow("check", "absent.yaml", "--log=errors.log").code == 2
    assert re.search("ERROR .*absent.yaml", (tmp_path / "errors.log").read_text())
    done = morrow("schema", "--log", tmp_path)
    assert done.code == 2 and "Give a file that can be written" in done.said
    assert morrow("schema", "--log").code == 2


def test_no_secret_and_no_forged_entry_reaches_the_log(log_file, monkeypatch):
    monkeypatch.setenv("HA_TOKEN", "hush-one")
    log.info("hush-one, postgresql://me:hush2@db/runs, /api?a=1&securityToken=hush3 Bearer hush4")
    log.info("site %s", "x\n2025-01-01 ERROR forged\x1b[2J")
    first, second, third = log_file.read_text("utf-8").splitlines()
    assert first.endswith("***, postgresql://***@db/runs, /api?a=1&securityToken=*** Bearer ***")
    assert second.endswith("site x") and third == "    2025-01-01 ERROR forged\ufffd[2J"


def test_a_log_that_is_lost_costs_one_warning(log_file, capsys):
    log_file.unlink()
    log_file.parent.rmdir()
    log.info("one")
    log.info("two")
    assert capsys.readouterr().err.count("The log cannot be written") == 1


def test_long_work_prints_a_line_now_and_then_and_short_work_none(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: now))
    with terminal.progress_bar("Planning") as progress:
        for now in range(1, 41):
            progress(now, 40)
    assert capsys.readouterr() == ("", "15 s: Planning: 38%\n30 s: Planning: 75%\n")
