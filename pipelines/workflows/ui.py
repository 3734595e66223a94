"""Hands the process over to an MLflow server on loopback."""

import os
import socket
import sys

from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.common.terminal import say
from pipelines.tracking import local
from pipelines.tracking.store import NO_OUTSIDE_CALLS, consult, is_server, outside_uri, without_passwords

HOST = "127.0.0.1"


def serve(state: State, port: int) -> None:
    """Serves the store until interrupted. If runs go to a server already, says where that is."""
    uri = outside_uri()
    if uri is not None and is_server(uri):
        say(f"MLFLOW_TRACKING_URI names a server. Its pages are at {without_passwords(uri)}")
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
    say(f"MLflow's pages will be at http://{HOST}:{port} in a few seconds. Ctrl-C stops them.")
    sys.stdout.flush()
    # The store's address may hold a password, which a command line would show to every user.
    settings = {"MLFLOW_BACKEND_STORE_URI": uri, "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    flags = ["--host", HOST, "--port", str(port), "--workers", "1", "--uvicorn-opts", "--log-level warning"]
    flags += ["--artifacts-destination", (state.root / local.ARTIFACTS).as_uri()]
    command = [sys.executable, "-m", "mlflow", "server", *flags]
    os.execve(sys.executable, command, {**os.environ, **NO_OUTSIDE_CALLS, **settings})
