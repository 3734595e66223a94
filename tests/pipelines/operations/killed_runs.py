"""Run as a script on a farm's folder: kills a night on a copy of it at each change to the disk in turn."""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import scheduling.optimisation.planner  # noqa: F401  (imported before the forks, to be paid for once)
from pipelines.workflows.nightly import nightly_site


def die_at(changes_left):
    def hook(event, _):
        nonlocal changes_left
        if event in ("os.rename", "os.symlink", "shutil.rmtree"):
            if changes_left == 0:
                os.kill(os.getpid(), signal.SIGKILL)
            changes_left -= 1

    sys.addaudithook(hook)


if __name__ == "__main__":
    farm, now = Path(sys.argv[1]), sys.argv[2]
    for change in itertools.count():
        copy = shutil.copytree(farm, farm.with_name(f"killed-{change}"), symlinks=True)
        if (child := os.fork()) == 0:
            die_at(change)
            os._exit(nightly_site(copy / "site.yaml", copy / "out", now, track=False).exit_code)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(code)
