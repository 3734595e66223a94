"""The commands as functions, for notebooks. They record nothing in MLflow, and only `train` writes a file."""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipelines.common.files import DECIMALS, csv_text, plain, publish, require_writable
from pipelines.common.state import State
from pipelines.site import Site

if TYPE_CHECKING:
    from pipelines.planning.day_plan import DayPlan
    from scheduling.control.controller import Controller
    from scheduling.core.state import PlantState

When = str | date  # a time with no zone is the site's
Folder = str | Path


@dataclass(frozen=True, eq=False)
class Result:
    """What the command of the same name writes: each CSV file as a table, by its stem, and the summary."""

    tables: dict[str, pd.DataFrame] = field(repr=False)
    summary: dict[str, Any]
    _files: Mapping[str, str | bytes] = field(repr=False)

    def write(self, folder: Folder) -> None:
        """Writes the command's files, with `report.html`."""
        from pipelines.outputs.plan_files import OPTIONAL_FILES

        require_writable(Path(folder), "write")
        publish(Path(folder), self._files, OPTIONAL_FILES if "schedule" in self.tables else ())


def _table(site: Site, frame: pd.DataFrame) -> pd.DataFrame:
    """A copy in the form of its CSV file: indexed by local time if it has times, and to nine decimals."""
    is_timed = isinstance(frame.index, pd.DatetimeIndex)
    table = frame.rename_axis("time").reset_index() if is_timed else frame.reset_index(drop=True)
    table = table.rename_axis(columns=None).infer_objects()
    for name in table.select_dtypes("floating"):
        table[name] = table[name].astype(float).round(DECIMALS) + 0.0
    if "time" in table:
        table.index = pd.DatetimeIndex(table.pop("time")).tz_convert(site.timezone).as_unit("ns")
    return table


def _result(
    site: Site,
    tables: Mapping[str, pd.DataFrame],
    summary: Mapping[str, Any],
    files: Mapping[str, str | bytes],
) -> Result:
    return Result({name: _table(site, frame) for name, frame in tables.items()}, plain(summary), files)


def _plan_result(site: Site, made: "DayPlan", front: pd.DataFrame | None = None) -> Result:
    from pipelines.outputs.plan_files import plan_files, plan_summary, plan_tables

    return _result(site, plan_tables(made, front), plan_summary(site, made), plan_files(site, made, front))


def _state(site: Site, state: Folder | None) -> State:
    return State.of(site.path, None if state is None else Path(state))


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


def read_series(site: Site) -> pd.DataFrame:
    """Each series that has a file, cleaned and on the site's steps, as in `series.csv`."""
    from pipelines.workflows.check import check_site

    checked = check_site(site)
    _warn(checked.warnings)
    return checked.series


def train(site: Site, until: When | None = None, *, state: Folder | None = None) -> pd.DataFrame:
    """Fits and stores the site's model. Returns each series' scores on its validation days."""
    from pipelines.workflows.train import train_site

    instant = None if until is None else site.instant(until, "until")
    training = train_site(site, _state(site, state), instant, track=False)
    _warn(training.degraded + training.warnings)
    return training.scores


def forecast(site: Site, start: When, *, state: Folder | None = None) -> Result:
    """The tables `forecasts` and `scenarios`, over `plan.horizon`."""
    from pipelines.workflows.forecast import forecast_files, forecast_site

    made = forecast_site(site, _state(site, state), site.instant(start, "start"), track=False)
    return _result(site, made.tables(), made.summary(), forecast_files(site, made))


def schedule(
    site: Site,
    start: When,
    *,
    hours: float | None = None,
    scenarios: pd.DataFrame | None = None,
    state: Folder | None = None,
) -> Result:
    """The tables `schedule` and `setpoints`. `scenarios` is a table like the one from `forecast`."""
    from pipelines.workflows.schedule import schedule_site

    with tempfile.TemporaryDirectory() as folder:
        given = None
        if scenarios is not None:  # as a file, so that it passes the same checks as --scenarios
            given = Path(folder, "scenarios")
            given.write_text(csv_text(scenarios), "utf-8")
        made = schedule_site(site, site.instant(start, "start"), _state(site, state), hours, given)
    return _plan_result(site, made)


def pareto(site: Site, start: When, *, points: int = 21, state: Folder | None = None) -> Result:
    """The table `pareto`, of cost against emissions, and the compromise's `schedule` and `setpoints`."""
    from pipelines.common.errors import InputError
    from pipelines.history import load_data
    from pipelines.planning.problem import pose_problem
    from pipelines.workflows.pareto import trade_off

    if points < 1:
        raise InputError(f"points is {points}. Give 1 or more.")
    day = pose_problem(
        site, load_data(site), site.instant(start, "start"), _state(site, state), look_ahead=False
    )
    front, made = trade_off(day, points)
    return _plan_result(site, made, front)


def evaluate(site: Site, start: When, end: When) -> Result:
    """The table `forecasts`, with the scores in the summary. It trains its own model."""
    from pipelines.workflows.evaluate import evaluate_site, evaluation_run

    made = evaluate_site(site, site.instant(start, "start"), site.instant(end, "end"))
    return _result(site, made.tables(), made.summary(), evaluation_run(site, made).files)


def backtest(site: Site, start: When, end: When) -> Result:
    """The tables `realised` and `running_cost`, with the bills in the summary. It trains its own model."""
    from pipelines.workflows.backtest import backtest_run, backtest_site, backtest_summary

    made = backtest_site(site, site.instant(start, "start"), site.instant(end, "end"))
    return _result(site, made.tables(), backtest_summary(site, made), backtest_run(site, made).files)


def size(site: Site) -> Result:
    """The table `year`, with `design.json` as the summary."""
    from pipelines.workflows.size import size_site, sizing_run

    made = size_site(site)
    return _result(site, made.tables(), made.summary(), sizing_run(made).files)


def load_controller(site: Site, folder: Folder, start: "PlantState | None" = None) -> "Controller":
    """The controller of a published plan, from the state that the plan assumed, with `start` laid over it."""
    from pipelines.outputs.published import read_controller

    return read_controller(site, Path(folder), start)
