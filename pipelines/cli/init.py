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
    bills: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Monthly bills, with dates, kWh and peak kW, where no meter file exists."
        ),
    ] = None,
    building: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="With --bills: office, workshop, shop, farm, home or another kind."
        ),
    ] = None,
    typical_year: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE", help="Adds weather to size PV and wind on: pvgis, nasa, or a TMY or EPW file."
        ),
    ] = None,
    place: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="With --typical-year: where the site is.")
    ] = None,
    home_assistant: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A Home Assistant, whose energy settings name your meters."),
    ] = None,
    token_env: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The variable with its token. Default: HOME_ASSISTANT_TOKEN."),
    ] = None,
    weather: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON", help="Adds forecasts for a place; home is Home Assistant's own."),
    ] = None,
    prices: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Adds day-ahead prices: DE-LU, NO3, or GB-C for Octopus Agile."),
    ] = None,
    exchange_rate: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="With --prices: what one euro or pound is worth, as 11.7NOK."),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option("--timezone", metavar="ZONE", help="The site's time zone, if you know it."),
    ] = None,
    uses: Annotated[
        list[str] | None,
        typer.Option(
            "--use",
            metavar="SERIES=COLUMN",
            help="With --from: the column of load, bought, sold, solar or another series, or none. "
            "With --bills: that of load or peak. "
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
    """Starts a site from your own files or bills, Home Assistant or an example. Nothing is overwritten."""
    import shlex
    import sys
    from collections.abc import Sequence
    from functools import partial

    from pipelines.common.errors import InputError
    from pipelines.common.terminal import ask, say, warn
    from pipelines.examples.catalogue import EXAMPLES, write_example

    has_services = any(flag is not None for flag in (weather, prices, exchange_rate))
    starts, is_study = sum(map(bool, (files, home_assistant, example, bills))), bool(bills or typical_year)
    if (building and not bills) or (place and not typical_year):
        raise InputError(
            "--building goes with --bills, and --place with --typical-year. Give both, or neither."
        )
    if is_study and (has_services or home_assistant or example):
        raise InputError(
            "--bills and --typical-year start a study. Give them alone, or --typical-year with --from."
        )
    if starts > 1 or not (starts or has_services or is_study) or (example and (has_services or timezone)):
        raise InputError(
            f"Give either --from FILE... or --example NAME, one of: {', '.join(EXAMPLES)}; or else "
            "--home-assistant URL or --bills FILE. --weather and --prices go with any but an example, or "
            "alone."
        )
    if not files and (more_files or ((uses or overrides) and not bills)):
        raise InputError("Files, --use and --set go with --from. Give either --from FILE... or none of them.")
    if prices and any(use.partition("=")[0].strip() == "price" for use in uses or ()):
        raise InputError("--prices and --use price both name the price; give one of them.")
    if token_env and not home_assistant:
        raise InputError("--token-env names Home Assistant's token; give --home-assistant URL too.")
    if example:
        path = write_example(example, folder)
        say(f"Wrote {path}.")
        say(f"Next: morrow check {shlex.quote(str(path))}")
        return

    from pipelines.reports.init import show_started
    from pipelines.results.init import Started
    from pipelines.workflows.init import connected, start_site
    from pipelines.workflows.init.services import Services

    def from_files(more_uses: Sequence[str] = ()) -> Started:
        is_attended = not no_input and all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))
        # An option takes one value, so the files after the first arrive as arguments.
        paths, chosen = [*(files or []), *(more_files or [])], [*(uses or []), *more_uses]
        return start_site(folder, paths, timezone, chosen, overrides or (), ask if is_attended else None)

    services = Services.of_flags(weather, prices, exchange_rate)
    if is_study:
        from pipelines.workflows.init import unmetered

        read_weather = partial(unmetered.Weather.of_flags, typical_year or "", place)
        if bills:
            more = (uses or (), overrides or (), read_weather if typical_year else None)
            started = unmetered.from_bills(folder, bills, building, timezone, *more)
        elif files:
            started = unmetered.with_typical_year(folder, from_files, read_weather)
        else:
            started = unmetered.from_typical_year(folder, timezone, read_weather)
    elif home_assistant:
        started = connected.from_home_assistant(folder, home_assistant, token_env, timezone, services)
    elif files:
        started = connected.with_files(from_files, services) if has_services else from_files()
    else:
        started = connected.from_services(folder, timezone, services)
    show_started(started)
    warn(*started.warnings)
    site = shlex.quote(str(started.path))
    say(
        f"Next: {f'morrow fetch {site}, and then ' * bool(has_services or home_assistant)}morrow check {site}"
    )
