"""`morrow demo`."""

from typing import Annotated

import typer

from pipelines.cli import options
from pipelines.cli.serve import DEFAULT_PORT, Port


def _run_live(port: int) -> None:
    from pathlib import Path
    from tempfile import TemporaryDirectory

    from pipelines.common.signals import stopped_by_signals
    from pipelines.common.terminal import say
    from pipelines.service.demo import LiveDemo
    from pipelines.web.server import LOOPBACK, address_of, listen, serving, token_for

    token = token_for(LOOPBACK)
    with listen(LOOPBACK, port) as line, TemporaryDirectory(prefix="morrow-demo-") as folder:
        live = LiveDemo(Path(folder))
        with stopped_by_signals(live.stop), serving(live.service, line, token):
            say(f"Open {address_of(line)} to watch a simulated house, at a day a minute. Ctrl-C stops it.")
            live.run()


def demo(
    example: Annotated[
        str, typer.Option(metavar="NAME", help="island (an islanded microgrid) or building (an office).")
    ] = "island",
    out: options.Out = options.DEFAULT_OUT,
    state_dir: options.State = None,
    no_track: options.NoTrack = False,
    as_json: options.Json = False,
    live: Annotated[
        bool,
        typer.Option("--live", help="Instead, control a simulated house on a fast clock, with its page."),
    ] = False,
    port: Port = DEFAULT_PORT,
) -> None:
    """Trains and plans an example with no network, and compares variants of its plant."""
    if live:
        _run_live(port)
        return
    from pipelines.common.files import require_writable
    from pipelines.common.terminal import progress_bar, say, show_json, show_table
    from pipelines.reports.day_summary import day_summary
    from pipelines.reports.demo import case_rows
    from pipelines.reports.schedule import headline, title
    from pipelines.workflows.demo import run_demo

    require_writable(out, "--out")
    with progress_bar("Training and planning") as progress:
        done = run_demo(example, out, state_dir, not no_track, progress)
    summary = done.result.summary()
    if as_json:
        show_json(summary | {"cases": done.cases.to_dict("records")})
        return
    show_table(title(done.site, summary), headline(done.site, summary))
    say(day_summary(done.result, done.site.currency))
    show_table("The same day with other equipment", *case_rows(done, brief=True))
    say(f"Report: {out / 'report.html'}. The site file to change and plan again: {done.site.path}")
