"""Terminal output. Results go to standard output, and warnings and progress to standard error."""

import json
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from collections.abc import Callable

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SHORT_NAME = 20
QUIET_SECONDS = 15  # the least time before a line of progress, and between two


def printable(value: Any) -> str:
    """Return a value as text, with terminal control codes replaced."""
    return _CONTROL.sub("\ufffd", str(value))


def _text(value: Any, style: str = "") -> Text:
    """Wrap a value for rich, so that it is never read as markup or as control codes."""
    return Text(printable(value), style)


def say(message: str) -> None:
    """Print a line of a result."""
    Console(soft_wrap=True).print(_text(message))


def warn(*messages: str, label: str = "Warning", colour: str = "yellow") -> None:
    """Print each message on standard error, after a coloured label."""
    for message in messages:
        Console(stderr=True, soft_wrap=True).print(_text(f"{label}: ", f"bold {colour}") + _text(message))


def ask(question: str, default: str) -> str:
    """Prompt for a line of input. An empty answer, or the end of the input, gives the default."""
    Console(soft_wrap=True).print(_text(f"{question} [{default}]: "), end="")
    try:
        return input().strip() or default
    except EOFError:
        return default


def show_table(title: str, rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> None:
    """Print a table whose cells are already formatted."""
    table = Table(show_header=bool(header))
    cells = [[_text(cell) for cell in row] for row in rows]
    for name in header or [""] * max(map(len, cells), default=0):
        table.add_column(_text(name), overflow="fold")
    if cells and table.columns:  # the first column names the row, so it is the last to be folded
        table.columns[0].no_wrap = max(len(row[0]) for row in cells) <= _SHORT_NAME
    for row in cells:
        table.add_row(*row)
    console = Console()
    console.print(_text(title, "bold"), soft_wrap=True)
    console.print(table)


def show_json(value: Any) -> None:
    """Print a result for `--json`."""
    from pipelines.common.files import plain

    # In ASCII, which reads the same whatever the terminal's encoding.
    print(json.dumps(plain(value), indent=2))


def _progress_lines(label: str) -> "Callable[[float, float], None]":
    """Return a progress callback that prints a line now and then, less often as time passes."""
    began = last = time.monotonic()

    def show(done: float, total: float) -> None:
        nonlocal last
        now = time.monotonic()
        if done < total and now - last >= max(QUIET_SECONDS, (now - began) / 10):
            last = now
            warn(f"{label}: {done / total:.0%}", label=f"{now - began:.0f} s", colour="blue")

    return show


@contextmanager
def progress_bar(label: str) -> Iterator["Callable[[float, float], None]"]:
    """Yield a callback of (done, total) that moves a bar, or prints lines if the output is not a terminal."""
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _progress_lines(label)
        return
    with Progress(console=console, transient=True) as bar:
        task = bar.add_task(escape(_text(label).plain), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
