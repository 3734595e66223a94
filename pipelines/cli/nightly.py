"""`morrow nightly`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipelines.cli import options, parallel

if TYPE_CHECKING:
    from pipelines.operations.status import Status


def _show(statuses: list["Status"], as_json: bool) -> None:
    from pipelines.common.terminal import say, show_json, show_table, warn
    from pipelines.reports.page import number

    many = len(statuses) > 1
    for status in statuses:
        prefix = f"{status.out.name}: " if many else ""
        warn(*(prefix + text for text in status.warnings))
        label = "Error" if status.outcome == "failed" else "Degraded"
        warn(*(prefix + text for text in status.reasons), label=label, colour="red")
    if as_json:
        documents = [status.model_dump(mode="json") for status in statuses]
        show_json({"sites": documents} if many else documents[0])
        return
    rows = [
        [
            status.out.name if many else status.site,
            status.day or "",
            status.outcome,
            status.plan_status or "",
            f"{number(status.cost)} {status.currency}",
            f"{number(status.saving['amount'])} {status.currency}" if status.saving else "",
        ]
        for status in statuses
    ]
    show_table(
        "Tomorrow's plans" if many else "Tomorrow's plan",
        rows,
        ["Site", "Day", "Run", "Plan", "Cost", "Saved so far"],
    )
    for status in statuses:
        if status.training:
            say(f"{status.site}: {status.training}")
    first = statuses[0]
    if many:
        say(f"Each site has a folder in {first.out.parent}")
    elif first.outcome != "failed":
        if first.saving:
            say(first.saving["text"])
        say(f"{'Plan' if first.changed else 'This plan was already published'}: {first.out / 'schedule.csv'}")


def nightly(
    sites: Annotated[list[Path], typer.Argument(metavar="SITE...", help="One site file, or many.")],
    now: Annotated[
        str | None, typer.Option("--now", metavar="TIME", help="Sets the clock, such as 2025-01-05T22:00.")
    ] = None,
    out: options.Out = options.DEFAULT_OUT,
    state: options.State = None,
    overrides: options.Overrides = None,
    no_track: options.NoTrack = False,
    jobs: parallel.Jobs = None,
    cluster: parallel.Cluster = None,
    as_json: options.Json = False,
    must_send: Annotated[
        bool,
        typer.Option(
            "--send", help="Then stay and send the plans to the equipment, unless that is being done."
        ),
    ] = False,
) -> None:
    """Plans and publishes tomorrow, retraining when that is due. Made for cron or a systemd timer."""
    from pipelines.common.terminal import progress_bar
    from pipelines.workflows.nightly import nightly_site, nightly_sites

    if must_send and (len(sites) > 1 or cluster):
        raise typer.BadParameter("it takes one site. Run morrow send for each.", param_hint="--send")
    if len(sites) == 1 and cluster is None:
        statuses = [nightly_site(sites[0], out, now, state, overrides, not no_track)]
        code = statuses[0].exit_code or 0
    else:
        with progress_bar(f"Planning {len(sites)} sites") as progress:
            result = nightly_sites(sites, out, now, state, overrides, not no_track, jobs, cluster, progress)
        statuses, code = result.statuses, result.exit_status
    _show(statuses, as_json)
    if must_send:
        from pipelines.cli.send import send
        from pipelines.common.terminal import warn
        from pipelines.service.stored import AlreadyServedError

        try:
            send(sites[0], out, state, overrides)
        except AlreadyServedError:
            warn("The site's plans are already being sent, by another process.", label="Note")
    raise typer.Exit(code)
