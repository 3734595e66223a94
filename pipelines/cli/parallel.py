"""Flags of the commands that can do many jobs at once."""

from typing import Annotated

import typer

Sweep = Annotated[
    list[str] | None,
    typer.Option(
        "--sweep",
        metavar="KEY=A,B,C",
        help="Runs once for each value of a site-file key. Repeat it for every combination.",
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", metavar="N", min=1, help="How many run at once. Default: one for each core."),
]
Cluster = Annotated[
    str | None,
    typer.Option("--cluster", metavar="ADDRESS", help="Runs on this Dask scheduler, not on this machine."),
]
