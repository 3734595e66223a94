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
) -> None:
    """Starts a site from your own files or from an example. Nothing is overwritten."""
    import shlex

    from pipelines.common.errors import InputError
    from pipelines.common.terminal import say

    if files and not example:
        from pipelines.workflows.init import start_site

        # An option takes one value, so the files after the first arrive as arguments.
        started = start_site(folder, [*files, *(more_files or [])], timezone)
        path = started.path
        say(f"Wrote {path}. These are guesses, marked GUESS there:")
        for guess in started.guesses:
            say(f"  {guess}")
    else:
        from pipelines.examples.catalogue import EXAMPLES, write_example

        if not example or files or more_files or timezone:
            raise InputError(f"Give either --from FILE... or --example NAME, one of: {', '.join(EXAMPLES)}.")
        path = write_example(example, folder)
        say(f"Wrote {path}.")
    say(f"Next: morrow check {shlex.quote(str(path))}")
