"""morrow init"""

from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where the site file goes.", show_default=False)
    ],
    more_files: Annotated[list[Path] | None, typer.Argument(metavar="FILE", hidden=True)] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE...", help="Your meter, price and weather files."),
    ] = None,
    example: Annotated[str | None, typer.Option("--example", metavar="NAME", help="An example site.")] = None,
    timezone: Annotated[
        str | None,
        typer.Option("--timezone", metavar="ZONE", help="With --from: the site's zone, if you know it."),
    ] = None,
    uses: Annotated[
        list[str] | None,
        typer.Option(
            "--use",
            metavar="SERIES=COLUMN",
            help="With --from: the column of load, bought, sold, solar or another series, or none. "
            "May be repeated; several for one series are summed.",
        ),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="With --from: a series' key, such as series.load.unit=Wh."
        ),
    ] = None,
    no_input: Annotated[
        bool, typer.Option("--no-input", help="Ask nothing, even on a terminal, and take the guesses.")
    ] = False,
) -> None:
    """Starts a site from your own files or from an example. Nothing is overwritten."""
    import shlex
    import sys

    from pipelines.common.errors import InputError
    from pipelines.common.terminal import ask, say, warn

    if files and not example:
        from pipelines.reports.init import show_started
        from pipelines.workflows.init import start_site

        is_attended = not no_input and all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
        # An option takes one value, so the files after the first arrive as arguments.
        files = [*files, *(more_files or [])]
        started = start_site(
            folder, files, timezone, uses or (), overrides or (), ask if is_attended else None
        )
        path = started.path
        show_started(started)
        warn(*started.warnings)
    else:
        from pipelines.examples.catalogue import EXAMPLES, write_example

        if not example or files or more_files or timezone or uses or overrides:
            raise InputError(f"Give either --from FILE... or --example NAME, one of: {', '.join(EXAMPLES)}.")
        path = write_example(example, folder)
        say(f"Wrote {path}.")
    say(f"Next: morrow check {shlex.quote(str(path))}")
