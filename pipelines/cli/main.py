"""The entry point: gathers the commands, and turns errors into messages and exit codes."""

import atexit
import gc
import io
import logging
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from pipelines.common import stopwatch
from pipelines.common.errors import BAD_INPUT
from pipelines.common.logs import LogSettings, start_logging, stop_logging
from pipelines.common.signals import Stopped, stop_on_signals, when_stopped
from pipelines.common.terminal import warn
from scheduling.core.errors import NoPlanError

log = logging.getLogger(__name__)

# Each is a function of that name in the module of that name.
COMMANDS = (
    "demo",
    "init",
    "fetch",
    "check",
    "bill",
    "train",
    "tune",
    "models",
    "forecast",
    "evaluate",
    "schedule",
    "pareto",
    "backtest",
    "nightly",
    "send",
    "serve",
    "probe",
    "compare",
    "ui",
    "size",
    "fit",
    "converter",
    "schema",
)

app = typer.Typer(name="morrow", no_args_is_help=True, pretty_exceptions_enable=False)
for _name in COMMANDS:
    app.command(_name)(getattr(import_module(f"pipelines.cli.{_name}"), _name))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"morrow {version('morrow-microgrid')}")
        raise typer.Exit


@app.callback()
def _morrow(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show the traceback of an error, and log in detail.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log what is done on standard error.")] = False,
    log_file: Annotated[
        Path | None,
        typer.Option(
            "--log", metavar="FILE", envvar="MORROW_LOG", help="Add a log of what is done to this file."
        ),
    ] = None,
) -> None:
    """Plans tomorrow for a microgrid or a building.

    Exit status: 0 done; 2 bad input; 3 done, with a shortfall or a fallback; 128 + N stopped by signal N;
    1 anything else.
    """
    stopwatch.restart()
    start_logging(LogSettings(verbose, log_file and log_file.absolute(), debug))
    log.info("morrow %s started", context.invoked_subcommand)


def _root_flags_first(arguments: list[str]) -> list[str]:
    """Moves the flags that every command takes to the front, so that they work after the command too."""
    root: list[str] = []
    rest: list[str] = []
    words = iter(arguments)
    for word in words:
        if word in ("--debug", "--verbose") or word.startswith("--log="):
            root.append(word)
        elif word == "--log":
            if (file := next(words, None)) is None:
                return [word]  # which the parser refuses, for lack of its file
            root += [word, file]
        else:
            rest.append(word)
    return root + rest


def _say_stopped(stop: Stopped) -> None:
    log.error("%s The exit status is %s.", stop, stop.exit_status)
    with suppress(OSError):  # after a hang-up there is no terminal
        warn(str(stop), label="Error", colour="red")


def main(arguments: list[str] | None = None) -> None:
    """Runs a command line and exits with its status."""
    if arguments is None:
        arguments = sys.argv[1:]
        # The process is ours, and collecting what its imports make would take a fifth of a plan's time.
        # A single plan is over before its garbage matters.
        gc.set_threshold(2_000_000 if arguments[:1] == ["schedule"] else 200_000)
        atexit.register(gc.freeze)
        stop_on_signals()
    if isinstance(sys.stdout, io.TextIOWrapper):  # under cron, or on Windows, it may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with when_stopped(_say_stopped):
            app(_root_flags_first(arguments), prog_name="morrow")
    except Stopped as stop:
        sys.exit(stop.exit_status)
    except SystemExit as stop:
        log.info("finished with exit status %s", stop.code)
        raise
    except Exception as error:
        log.error("failed: %s: %s", type(error).__name__, error)
        log.debug("the error arose here:", exc_info=True)
        if "--debug" in arguments:
            raise
        message = str(error)
        if not isinstance(error, (*BAD_INPUT, NoPlanError, OSError)):
            message = f"{type(error).__name__}: {error}. Run again with --debug to see where."
        warn(message, label="Error", colour="red")
        sys.exit(2 if isinstance(error, BAD_INPUT) else 1)
    finally:
        stop_logging()
