"""`morrow ui`"""

from typing import Annotated

import typer

from pipelines.cli import options


def ui(
    site: options.SiteFile,
    port: Annotated[int, typer.Option("--port", min=1, max=65535, help="The port, on 127.0.0.1.")] = 5000,
    state: options.State = None,
) -> None:
    """Serves MLflow's own pages for the site's runs, to this machine only."""
    from pipelines.common.state import State
    from pipelines.site import load_site
    from pipelines.workflows.ui import serve

    serve(load_site(site, None), State.of(site, state), port)
