"""Arguments and flags that several commands share."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_OUT = Path("out")

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the results go.")]
State = Annotated[
    Path | None,
    typer.Option(
        "--state",
        metavar="DIR",
        envvar="MORROW_STATE",
        help="Where models and runs are kept. Default: .morrow beside the site file.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Overrides a key of the site file. May be repeated."),
]
NoTrack = Annotated[
    bool, typer.Option("--no-track", envvar="MORROW_NO_TRACK", help="Do not record the run in MLflow.")
]
RunName = Annotated[str | None, typer.Option("--name", metavar="TEXT", help="The run's name in MLflow.")]
Model = Annotated[
    str | None,
    typer.Option("--model", metavar="VERSION", help="Use this version of the model; see `morrow models`."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Start = Annotated[str, typer.Option("--start", metavar="DATE", help="The first day, such as 2025-01-06.")]
End = Annotated[str, typer.Option("--end", metavar="DATE", help="The day after the last one.")]


def duration(text: str | None, flag: str) -> timedelta | None:
    """Parse the value of a flag that takes a duration, such as 6h."""
    from pipelines.common.errors import InputError
    from scheduling.core.fields import parse_duration

    try:
        return None if text is None else parse_duration(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from error
