"""Runs one function over many items, in local processes or on Dask. A failure affects only its own item."""

import gc
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from pipelines.common.errors import BAD_INPUT, InputError
from pipelines.common.logs import LogSettings, log_settings, start_logging
from pipelines.common.signals import raise_if_signalled, stop_on_signals
from scheduling.core.errors import NoPlanError

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 60
_DIED = "Its process died each time it was tried. It may have run out of memory."
# Pyomo redirects the process's output while it solves, so a worker's threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """The result for one item: the `value` that was returned, or the message of its `error`."""

    value: Any = None
    error: str | None = None
    bad_input: bool = False

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        """Describe an exception in the words that the command line would use."""
        is_expected = isinstance(error, (*BAD_INPUT, NoPlanError, OSError))
        message = str(error) if is_expected else f"{type(error).__name__}: {error}"
        return cls(error=message, bad_input=isinstance(error, BAD_INPUT))


def _attempt(function: Callable[[Any], Any], item: Any) -> Outcome:
    try:
        return Outcome(function(item))
    except Exception as error:
        return Outcome.of_error(error)


def start_worker(logs: LogSettings) -> None:
    """Keep a local worker to one core, give it the parent's log, and end it if the parent is killed."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with suppress(InputError):  # a log that has become unwritable is no reason to fail the work
        start_logging(logs)

    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _start_pool_worker(logs: LogSettings) -> None:
    gc.set_threshold(200_000)  # as in the command, since it has the same imports to make
    stop_on_signals(unwind=False)  # a pool would take the exception for the job's result, and go on
    start_worker(logs)


def _in_processes(
    function: Callable[[Any], Any], items: Sequence[Any], jobs: int
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each item's index and outcome as it finishes. An item whose process dies is tried once more.

    Each worker is a pool of its own, since one death in a shared `ProcessPoolExecutor` fails all of its work.
    """
    waiting, died = list(reversed(range(len(items)))), set()
    running: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}

    def submit_next(pool: ProcessPoolExecutor | None) -> None:
        pool = pool or ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _start_pool_worker, (log_settings(),)
        )
        try:
            future = pool.submit(_attempt, function, items[waiting[-1]])
        except BrokenProcessPool:
            pool.shutdown()
            submit_next(None)
        else:
            running[future] = (waiting.pop(), pool)

    others = set(multiprocessing.active_children())
    try:
        for _ in range(jobs):
            submit_next(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, pool = running.pop(future)
                error = future.exception()
                if isinstance(error, BrokenProcessPool) and index not in died:
                    died.add(index)
                    waiting.append(index)
                elif error is not None:
                    yield index, Outcome(error=_DIED if isinstance(error, BrokenProcessPool) else str(error))
                else:
                    yield index, future.result()
                if waiting:
                    submit_next(pool)
                else:
                    pool.shutdown()
    finally:
        for worker in set(multiprocessing.active_children()) - others:  # only if the command was stopped
            worker.terminate()
        for _, pool in running.values():
            pool.shutdown()


def _on_worker(function: Callable[[Any], Any], item: Any, tracking_uri: str | None) -> Outcome:
    """Run one item on a Dask worker, with the command's MLflow server if it has one."""
    with _ONE_AT_A_TIME:
        own = os.environ.get("MLFLOW_TRACKING_URI", "")
        os.environ["MLFLOW_TRACKING_URI"] = tracking_uri or own
        try:
            return _attempt(function, item)
        finally:
            os.environ["MLFLOW_TRACKING_URI"] = own


def _on_cluster(
    function: Callable[[Any], Any], items: Sequence[Any], address: str
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each item's index and outcome from a Dask cluster, which may start an item twice."""
    try:
        import distributed
    except ImportError:
        raise InputError("--cluster needs Dask: pip install 'morrow-microgrid[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--cluster: no Dask scheduler answers at {address} ({error}). Give an address such as "
            "tcp://127.0.0.1:8786, or leave the flag out to run on this machine."
        ) from None
    with client:
        uri = os.environ.get("MLFLOW_TRACKING_URI")
        running = {
            client.submit(_on_worker, function, item, uri, pure=False): i for i, item in enumerate(items)
        }
        last_seen_worker = time.monotonic()
        while running and time.monotonic() - last_seen_worker < NO_WORKER_SECONDS:
            time.sleep(0.2)
            for future in [future for future in running if future.done()]:
                try:
                    outcome = future.result(timeout=NO_WORKER_SECONDS)
                except distributed.KilledWorker:
                    outcome = Outcome(error=_DIED)
                except Exception as error:
                    outcome = Outcome.of_error(error)
                yield running.pop(future), outcome
            if client.status == "running" and client.nthreads():
                last_seen_worker = time.monotonic()
        for index in running.values():
            yield index, Outcome(error=f"The cluster at {address} had no worker for {NO_WORKER_SECONDS} s.")


def run_jobs(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> list[Outcome]:
    """Call `function` on each item, and return the outcomes in order.

    `jobs` is the number of processes. It defaults to the number of cores, and 1 runs in this process.
    `cluster` is the address of a Dask scheduler. `function` must be importable, or a `partial` of one that
    is, and harmless to start twice. Paths should be absolute, since a cluster's workers start in another
    folder.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    jobs = min(jobs or cores, len(items))
    if cluster is not None:
        finished = _on_cluster(function, items, cluster)
    elif jobs > 1:
        finished = _in_processes(function, items, jobs)
    else:
        finished = ((index, _attempt(function, item)) for index, item in enumerate(items))
    outcomes = {}
    with closing(finished):
        for index, outcome in finished:
            raise_if_signalled()
            outcomes[index] = outcome
            if progress:
                progress(len(outcomes), len(items))
    return [outcomes[index] for index in range(len(items))]


def exit_status(outcomes: Sequence[Outcome], degraded: bool) -> int:
    """Return the exit status of many jobs: 1 for a failure, else 2 for bad input, else 3 if degraded."""
    failures = [outcome for outcome in outcomes if outcome.error is not None]
    if failures:
        return 2 if all(outcome.bad_input for outcome in failures) else 1
    return 3 if degraded else 0
