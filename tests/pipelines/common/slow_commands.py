"""`morrow`, with commands that leave a file when they have begun, and another when they are stopped."""

import hashlib
import signal
import time
from contextlib import suppress
from pathlib import Path

from pipelines.cli.main import app, main
from pipelines.common import signals
from pipelines.common.jobs import run_jobs


def work(name):
    with signals.when_stopped(lambda stop: Path(f"{name}.stopped").write_text(str(stop.exit_status))):
        if name == "solver":  # like one, this lets other threads run but no signal handler
            signals.GRACE_SECONDS = 0.2
            Path(f"{name}.begun").touch()
            hashlib.pbkdf2_hmac("sha512", b"", b"", 2**30)
        with suppress(Exception):  # as a fallback would
            Path(f"{name}.begun").touch()
            time.sleep(600)


def finish_early(name):
    """As sizing does."""
    before = signal.signal(signal.SIGTERM, lambda *_: None)
    Path(f"{name}.begun").touch()
    while not signals._heard:
        time.sleep(0.01)
    signal.signal(signal.SIGTERM, before)


def slow(names: list[str], jobs: int = 1, early: bool = False):
    run_jobs(finish_early if early else work, names, jobs)


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGHUP):  # the tests may have been started with these ignored
        signal.signal(number, signal.SIG_DFL)
    app.command()(slow)  # only here, since the suite imports this file to look for doctests
    main()
