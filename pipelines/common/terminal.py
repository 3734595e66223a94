"""What the terminal shows. Results go to standard output; warnings and progress to standard error."""

import json
import re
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


def _text(value: Any, style: str = "") -> Text:
    """Users' text is never read as markup or as a terminal's control codes."""
    return Text(_CONTROL.sub("\ufffd", str(value)), style)


def say(message: str) -> None:
    """Prints a line of a result."""
    Console(soft_wrap=True).print(_text(message))


def warn(*messages: str, label: str = "Warning", colour: str = "yellow") -> None:
    """Prints each message on standard error."""
    for message in messages:
        Console(stderr=True, soft_wrap=True).print(_text(f"{label}: ", f"bold {colour}") + _text(message))


def show_table(title: str, rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> None:
    """Prints a table whose cells are already formatted."""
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
    """Prints a result for `--json`."""
    from pipelines.common.files import plain

    # In ASCII, which reads the same whatever the terminal's encoding.
    print(json.dumps(plain(value), indent=2))


@contextmanager
def progress_bar(label: str) -> Iterator["Callable[[float, float], None]"]:
    """Yields a function of (done, total) that moves a bar. Nothing is drawn in a log file."""
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(_text(label).plain), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
