"""Ends a command truthfully on SIGINT, SIGTERM or SIGHUP: soon, in words, and with status 128 + the signal.

Python runs a handler only between bytecodes, and a solver may not return for minutes. So a thread hears each
signal too, and ends the process if it has not unwound by itself within `GRACE_SECONDS`.
"""

import gc
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

GRACE_SECONDS = 3.0  # a container gets 10 before it is killed
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stopped(BaseException):
    """A signal has asked the process to end.

    It is no `Exception`, so that no fallback takes it for a fault, and no `KeyboardInterrupt`, which
    Lightning turns into status 1.

    >>> stop = Stopped(signal.SIGTERM)
    >>> str(stop), stop.exit_status
    ('Stopped by SIGTERM before the work was done.', 143)
    """

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number, self.exit_status = number, 128 + number

    def __str__(self) -> str:
        return f"Stopped by {signal.Signals(self.number).name} before the work was done."


_heard: list[int] = []
_recorders: list[Callable[[Stopped], None]] = []


def _unwind(number: int, _frame: object) -> None:
    raise Stopped(number)


def _record(action: Callable[[Stopped], None], stop: Stopped) -> None:
    with suppress(ValueError):  # the other thread has taken it
        _recorders.remove(action)
        action(stop)


def _end(number: int, _frame: object = None) -> None:
    stop = Stopped(number)
    for action in _recorders[::-1]:
        with suppress(Exception):
            _record(action, stop)
    os._exit(stop.exit_status)


@contextmanager
def when_stopped(action: Callable[[Stopped], None]) -> Iterator[None]:
    """Calls `action` once if a signal ends the work within, whether or not that gets to unwind."""
    _recorders.append(action)
    try:
        yield
    except Stopped as stop:
        _record(action, stop)
        raise
    except KeyboardInterrupt:
        _record(action, Stopped(signal.SIGINT))
        raise
    finally:
        with suppress(ValueError):
            _recorders.remove(action)


def raise_if_signalled() -> None:
    """Stops before further work, where the last piece has handled a signal by finishing early."""
    if _heard:
        raise Stopped(_heard[0])


def _watch(heard: socket.socket, _written: socket.socket) -> None:
    while True:
        number = heard.recv(1)[0]
        if number in _SIGNALS:
            _heard.append(number)
            if signal.getsignal(number) in (_unwind, _end):  # `size` and `serve` have handlers of their own
                break
    time.sleep(GRACE_SECONDS)
    _end(number)


def _forget() -> None:
    """A forked child must not pass its own signals to the parent's thread."""
    signal.set_wakeup_fd(-1)
    for number in _SIGNALS:
        if signal.getsignal(number) in (_unwind, _end):
            signal.signal(number, signal.SIG_DFL)


def stop_on_signals(unwind: bool = True) -> None:
    """From here on each signal raises `Stopped`, or without `unwind` ends the process at once.

    Call it once, in the main thread of a process that is ours.
    """
    heard, written = socket.socketpair()
    written.setblocking(False)
    signal.set_wakeup_fd(written.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(heard, written), name="signals", daemon=True).start()
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _unwind if unwind else _end)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_forget)


@contextmanager
def stopped_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Within it, Ctrl-C, SIGTERM and SIGHUP only call `stop`, so that none can cut a hand-back short."""
    # A command collects garbage rarely and at length. Control needs it often and briefly.
    gc.freeze()
    gc.set_threshold(2000)
    heeded = [number for number in _SIGNALS if signal.getsignal(number) is not signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: stop()) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
