"""Real processes for tests: started on loopback, waited for, and always ended."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

MORROW = (sys.executable, "-m", "pipelines")
ROOT = Path(__file__).parents[2]
IN_TURN = """
import gc, json, sys
gc.set_threshold(200_000)
from pipelines.cli.main import main
for line in json.loads(sys.argv[1]):
    try:
        main(line)
    except SystemExit as stop:
        print("\\nENDED", json.dumps([stop.code, sorted({name.partition(".")[0] for name in sys.modules})]))
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=180):
    """Returns the first true value of `condition`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


@contextmanager
def started(*command, **options):
    """A process in a group of its own, which is killed on the way out."""
    options.setdefault("stdout", subprocess.PIPE)
    words = [str(word) for word in command]
    with subprocess.Popen(
        words, stderr=subprocess.STDOUT, text=True, start_new_session=True, **options
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def in_one_process(folder, *lines, **environment):
    """For each command line in turn: its status, the packages imported so far, and what it printed."""
    command = [sys.executable, "-c", IN_TURN, json.dumps(lines, default=str)]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    results, printed = [], ""
    for line in done.stdout.splitlines():
        if line.startswith("ENDED "):
            code, packages = json.loads(line.removeprefix("ENDED "))
            assert code == 0, done.stderr
            results.append((set(packages), printed))
        printed = "" if line.startswith("ENDED ") else printed + line
    assert len(results) == len(lines), done.stderr
    return results
