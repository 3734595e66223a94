"""Follows the pages of the manual. Each is followed once, and its folder serves the browser's tests too."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

from forecasting.settings import PRESETS, Recipe
from tests.manual.pages import PAGES, steps

TINY = Recipe(networks=1, hidden_units=4, max_epochs=2, trees=2, windows=64)


@pytest.fixture
def follow(morrow, monkeypatch, tmp_path_factory):
    """Runs a page's commands in an empty folder, and returns the folder of the reports that they wrote."""
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "manual"
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    for preset in ("default", "quick"):  # the commands are under test here, and not the forecasts' skill
        monkeypatch.setitem(PRESETS, preset, TINY)

    def run(name, folder, reports):
        monkeypatch.chdir(folder)
        if re.search(r"morrow compare|import mlflow", PAGES[name]):  # elsewhere tracking would only cost time
            monkeypatch.delenv("MORROW_NO_TRACK", raising=False)
        names, seen = {"__name__": "manual"}, set()
        for kind, text in steps(PAGES[name]):
            if kind == "python":
                exec(compile(text, name, "exec"), names)
            elif kind == "shell":
                subprocess.run(["bash", "-e", "-o", "pipefail", "-c", text], check=True)
            else:  # in this process, which has already paid for the imports
                done = morrow(*shlex.split(text, comments=True)[1:])
                promised = re.search(r"# exits with (\d+)$", text)
                assert done.code == (int(promised[1]) if promised else 0), f"{text}: {done.said}"
            written = {(path, path.stat().st_mtime_ns) for path in folder.rglob("report.html")}
            if new := sorted(written - seen, key=lambda found: len(found[0].parts)):
                (kept := reports / f"{kind}.html").unlink(missing_ok=True)
                if new[0][0].parent.name == "artifacts":  # it finds its plotting library from where it is
                    kept.symlink_to(new[0][0])
                else:
                    kept.write_bytes(new[0][0].read_bytes())
            seen |= written

    def once(name):
        reports = shared / name.replace("/", "-")
        with FileLock(f"{reports}.lock"):
            if not reports.exists():
                made = tmp_path_factory.mktemp("reports")
                run(name, tmp_path_factory.mktemp("page"), made)
                made.rename(reports)
        return reports

    return once
