"""morrow fetch"""

from typing import Annotated

import typer

from pipelines.cli import options


def fetch(
    site_path: options.SiteFile,
    start: Annotated[
        str | None, typer.Option("--start", metavar="DATE", help="The first day. Default: what is missing.")
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--end", metavar="DATE", help="The day after the last. Default: the horizon."),
    ] = None,
    state: options.State = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
    # It writes no output and records no run, but a script may give every command the same flags.
    out: Annotated[str | None, typer.Option("--out", hidden=True)] = None,
    no_track: Annotated[bool, typer.Option("--no-track", hidden=True)] = False,
) -> None:
    """Brings prices, weather and readings from each series' source into the state folder."""
    from pipelines.common.state import State
    from pipelines.common.terminal import say, show_json, show_table, warn
    from pipelines.site import load_site
    from pipelines.workflows.fetch import fetch_site

    site = load_site(site_path, overrides)
    first = None if start is None else site.instant(start, "--start")
    last = None if end is None else site.instant(end, "--end")
    fetched = fetch_site(site, State.of(site_path, state), first, last)
    if as_json:
        show_json(fetched.summary())
    elif fetched.sources:
        rows = [
            [
                s.series,
                s.source,
                s.status,
                f"{s.new_values:,}",
                f"{s.until:%Y-%m-%d %H:%M}" if s.until else "",
            ]
            for s in fetched.sources
        ]
        show_table(
            f"Sources of {site.name}", rows, ["Series", "Source", "Status", "New values", "Held until"]
        )
        for words, link in site.credits:
            say(f"{words}: {link}" if link else words)
        for source, terms in {s.source: s.terms for s in fetched.sources if s.terms}.items():
            say(f"{source} comes with these terms: {terms}.")
    else:
        say(f"No series of {site.name} has a source, so there is nothing to fetch.")
    warn(*fetched.warnings)
    warn(*fetched.failures, label="Error", colour="red")
    raise typer.Exit(fetched.exit_status)
