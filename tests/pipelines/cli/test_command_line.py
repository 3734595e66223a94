"""What every command has in common: completion, the version, --json and errors."""

import json
import tomllib

import pytest
import typer.main

from pipelines.cli.main import COMMANDS, app
from tests.pipelines.processes import ROOT, in_one_process


def test_a_terminal_without_a_names_letters_still_gets_the_result(tmp_path, write_site):
    site = write_site(
        name="Gården 東", assets={"øya": {"type": "load", "power_kw": 1}, "grid": {"type": "grid"}}
    )
    plan = ["schedule", site, "--start", "2025-01-06"]
    (_, table), (_, as_json) = in_one_process(tmp_path, plan, [*plan, "--json"], PYTHONIOENCODING="ascii")
    assert "G\\xe5rden" in table and "øya" in json.loads(as_json)["cost_by_asset"]


def test_the_version_is_the_projects(morrow):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert morrow("--version").stdout == f"morrow {version}\n"


@pytest.mark.parametrize(
    ("typed", "offered"), [("morrow sch", ["schedule", "schema"]), ("morrow nightly --cl", ["--cluster"])]
)
def test_the_shell_is_offered_commands_and_flags(morrow, monkeypatch, typed, offered):
    monkeypatch.setenv("_MORROW_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
    assert morrow().stdout.split() == offered


def test_every_command_has_help_and_each_with_a_result_has_json(morrow):
    commands = typer.main.get_command(app).commands
    assert list(commands) == list(COMMANDS) and "--install-completion" in morrow("--help").said
    without = {name for name, c in commands.items() if not any("--json" in p.opts for p in c.params)}
    assert without == {"init", "serve", "ui", "schema"}
    assert all(morrow(name, "--help").code == 0 for name in COMMANDS)


def test_a_traceback_needs_debug(morrow, monkeypatch):
    monkeypatch.setattr("pipelines.site.schema.site_schema", lambda: 1 / 0)
    done = morrow("schema")
    assert done.code == 1 and "ZeroDivisionError" in done.said and "Traceback" not in done.said
    with pytest.raises(ZeroDivisionError):
        morrow("schema", "--debug")
