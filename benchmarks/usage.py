"""What a whole process takes. Imports nothing of Morrow, which would count against a peer's process."""

import os
import subprocess
import sys
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

MORROW = [sys.executable, "-m", "pipelines"]


@dataclass(frozen=True)
class Usage:
    """What a whole process took."""

    cpu_seconds: float
    wall_seconds: float
    megabytes: float
    stdout: str


def run_process(*words: object, exits: Collection[int] = (0,), folder: Path | None = None) -> Usage:
    """Runs a command in `folder`, which must end with one of `exits`."""
    began, pipes = time.perf_counter(), {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, words)), cwd=folder, text=True, **pipes) as process:
        stdout = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in exits:
        raise SystemExit(f"{' '.join(map(str, words))} failed:\n{stdout}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, megabytes, stdout)


def print_header(*titles: str) -> None:
    """The head of a Markdown table."""
    print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
