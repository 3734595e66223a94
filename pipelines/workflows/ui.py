"""Hands the process over to an MLflow server on loopback."""

import os
import socket
import sys
from contextlib import suppress

from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.common.terminal import say
from pipelines.site import Site
from pipelines.tracking import local
from pipelines.tracking.store import (
    NO_OUTSIDE_CALLS,
    TrackingError,
    consult,
    experiment_of,
    is_server,
    outside_uri,
    without_passwords,
)

HOST = "127.0.0.1"


def _runs_page(site: Site, state: State) -> str:
    """The part of an address that opens the table of the site's runs, and not MLflow's page for traces."""
    experiment = consult(state, lambda client: experiment_of(client, site, state))
    path = f"/{experiment.experiment_id}/runs" if experiment else ""
    return f"/#/experiments{path}?workflowType=machine_learning"


def serve(site: Site, state: State, port: int) -> None:
    """Serves the store until interrupted. If runs go to a server already, says where that is."""
    uri = outside_uri()
    if uri is not None and is_server(uri):
        address = without_passwords(uri).rstrip("/")
        with suppress(TrackingError):
            address += _runs_page(site, state)
        say(f"MLFLOW_TRACKING_URI names a server. The site's runs are at {address}")
        return
    if uri is None and not (state.root / local.DATABASE).exists():
        raise InputError(
            f"No runs are recorded in {state.root}. Run morrow train or morrow schedule first, "
            "or give the --state DIR that they were given."
        )
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({error.strerror}). Give another with --port."
        ) from None
    uri = consult(state, lambda client: str(client.tracking_uri))
    address = f"http://{HOST}:{port}{_runs_page(site, state)}"
    say(f"The site's runs will be at {address} in a few seconds. Ctrl-C stops the server.")
    sys.stdout.flush()
    # The store's address may hold a password, which a command line would show to every user.
    settings = {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    flags = ["--host", HOST, "--port", str(port), "--workers", "1", "--uvicorn-opts", "--log-level warning"]
    flags += ["--artifacts-destination", (state.root / local.ARTIFACTS).as_uri()]
    command = [sys.executable, "-m", "mlflow", "server", *flags]
    os.execve(sys.executable, command, {**os.environ, **NO_OUTSIDE_CALLS, **settings})
