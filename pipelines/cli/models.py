"""`morrow models`."""

from typing import Annotated

import typer

from pipelines.cli import options


def models(
    site_path: options.SiteFile,
    promote: Annotated[
        str | None, typer.Option("--promote", metavar="VERSION", help="Put this version in use.")
    ] = None,
    rollback: Annotated[
        bool, typer.Option("--rollback", help="Go back to the version that was in use before.")
    ] = False,
    state_dir: options.State = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Lists the site's trained models, or changes the one in use."""
    from pipelines.common.state import State
    from pipelines.common.terminal import say, show_json, show_table, warn
    from pipelines.reports.train import version_rows
    from pipelines.site import load_site
    from pipelines.workflows.models import site_models

    site = load_site(site_path, overrides)
    result = site_models(site, State.of(site_path, state_dir), promote, rollback)
    warn(*result.warnings)
    if as_json:
        show_json(result.summary())
        return
    if not result.versions:
        say(f"{site.path} has no trained model. Run `morrow train {site.path}`, with the same --state.")
        return
    show_table(f"{site.name}: model versions", *version_rows(site, result))
    if result.in_use is None:
        say("No version is in use. Choose one with --promote VERSION.")
    elif result.before and result.before != result.in_use:
        say(f"Version {result.in_use.number} is now in use, in place of version {result.before.number}.")
    else:
        say(f"Version {result.in_use.number} is in use.")
