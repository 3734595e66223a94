"""The commands as functions, for notebooks. They write only the state folder, and record a run if asked.

The examples use a synthetic `site.yaml`, with hourly readings from 1 to 14 January 2025. Its house draws
2 kW, and buys at 0.10 a kWh before noon and 0.30 after. Its lossless battery holds 5 of its 10 kWh.
"""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipelines.common import stopwatch
from pipelines.common.files import DECIMALS, csv_text, json_text, plain, publish, require_writable
from pipelines.common.state import State
from pipelines.site import Site

if TYPE_CHECKING:
    from pipelines.history import SiteData
    from pipelines.operations.operator import Operator
    from pipelines.planning.day_plan import DayPlan
    from pipelines.tracking import Run
    from scheduling.control.controller import Controller
    from scheduling.core.state import PlantState

When = str | date  # a time with no zone is the site's
Folder = str | Path


@dataclass(frozen=True, eq=False)
class Result:
    """What the command of the same name writes.

    Attributes
    ----------
    tables : dict of DataFrame
        Each CSV file by its stem, indexed by the local start of each step if it has times. Power is in kW,
        energy in kWh and money in the site's currency.
    summary : dict
        The command's figures and warnings, in the types that JSON has.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> result = pipelines.schedule(site, "2025-01-13", hours=2)
    >>> list(result.tables), result.summary["status"]
    (['schedule', 'setpoints', 'inverter', 'storage_value'], 'optimal')
    >>> result.write("plan")
    """

    tables: dict[str, pd.DataFrame] = field(repr=False)
    summary: dict[str, Any]
    _files: Mapping[str, str | bytes] = field(repr=False)

    def write(self, folder: Folder) -> None:
        """Writes the command's files, with `report.html`."""
        from pipelines.outputs.plan_files import OPTIONAL_FILES

        require_writable(Path(folder), "write")
        publish(Path(folder), self._files, OPTIONAL_FILES if "schedule" in self.tables else ())

    def _repr_html_(self) -> str:
        """The figures and tables, for a notebook."""
        from pipelines.reports.notebook import result_html

        return result_html(self.summary, self.tables)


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


def _recorded(site: Site, state: Folder | None, run: "Run", track: bool) -> Mapping[str, str | bytes]:
    """A run's files, once it has been recorded if that is wanted."""
    from pipelines.tracking import record

    if track:
        record(site, _state(site, state), run)
    return run.files


def _plan_result(
    site: Site,
    state: Folder | None,
    data: "SiteData",
    made: "DayPlan",
    track: bool,
    front: pd.DataFrame | None = None,
) -> Result:
    from pipelines.outputs.plan_files import plan_files, plan_summary, plan_tables
    from pipelines.outputs.runs import plan_run

    files = plan_files(site, made, front)
    if track:
        _recorded(site, state, plan_run(data, made, files, "schedule" if front is None else "pareto"), track)
    return _result(site, plan_tables(made, front), plan_summary(site, made), files)


def _state(site: Site, state: Folder | None) -> State:
    return State.of(site.path, None if state is None else Path(state))


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


def fetch(
    site: Site, start: When | None = None, end: When | None = None, *, state: Folder | None = None
) -> pd.DataFrame:
    """Brings each series' sources into the state folder. No other function calls a service.

    Parameters
    ----------
    site : Site
        From `load_site`.
    start, end : str, date or Timestamp, optional
        The first local day, and the day after the last. By default, what is missing up to the horizon.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.

    Returns
    -------
    DataFrame
        A row for each source of each series, with its `status`, the count of `new_values`, and the time
        `until` which it is held. A source that fails is a Python warning, and not an error.

    Examples
    --------
    A site of files alone has nothing to fetch.

    >>> pipelines.fetch(pipelines.load_site("site.yaml"))["status"].tolist()
    []
    """
    from pipelines.sources.health import SourceHealth
    from pipelines.workflows.fetch import fetch_site

    first = None if start is None else site.instant(start, "start")
    last = None if end is None else site.instant(end, "end")
    fetched = fetch_site(site, _state(site, state), first, last)
    _warn(fetched.failures + fetched.warnings)
    return pd.DataFrame(fetched.sources, columns=[column.name for column in fields(SourceHealth)])


def read_series(site: Site, *, state: Folder | None = None) -> pd.DataFrame:
    """Each series that has readings, cleaned and on the site's steps, as in `series.csv`.

    Parameters
    ----------
    site : Site
        From `load_site`.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.

    Returns
    -------
    DataFrame
        A column for each series, with power in kW, prices per kWh and NaN for a gap. What looks wrong in
        the files is raised as Python warnings.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> pipelines.read_series(site).loc["2025-01-13 15:00"].to_dict()
    {'load': 2.0, 'price': 0.3}
    """
    from pipelines.workflows.check import check_site

    checked = check_site(site, _state(site, state))
    _warn(checked.warnings)
    return checked.series


def train(
    site: Site,
    until: When | None = None,
    *,
    state: Folder | None = None,
    track: bool = False,
    candidate: bool = False,
) -> pd.DataFrame:
    """Fits the site's forecaster, and stores it as a new version, which it puts in use.

    Parameters
    ----------
    site : Site
        From `load_site`.
    until : str, date or Timestamp, optional
        Only readings before this time are used. By default all are.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.
    candidate : bool
        Whether to leave the model in use alone, as `--candidate`.

    Returns
    -------
    DataFrame
        A row for each series, with its scores on the validation days. `pinball` and `mae` are in the
        series' unit, and `coverage` is the share of readings between the 10% and 90% quantiles.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> float(pipelines.train(site, until="2025-01-13").at["load", "mae"])
    0.0
    """
    from pipelines.workflows.train import train_site

    stopwatch.restart()
    instant = None if until is None else site.instant(until, "until")
    training = train_site(site, _state(site, state), instant, track, candidate=candidate)
    _warn(training.degraded + training.warnings)
    return training.scores


def models(
    site: Site, *, promote: int | None = None, rollback: bool = False, state: Folder | None = None
) -> pd.DataFrame:
    """Lists the versions of the site's model, after any change of the one in use.

    Parameters
    ----------
    site : Site
        From `load_site`.
    promote : int, optional
        The version to put in use.
    rollback : bool
        Whether to go back to the version that was in use before.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.

    Returns
    -------
    DataFrame
        A row for each version, by its number, with `in_use` and its validation `pinball` loss by series.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> scores = pipelines.train(site, candidate=True)
    >>> pipelines.models(site, promote=2)["in_use"].to_dict()
    {1: False, 2: True}
    """
    from pipelines.workflows.models import site_models

    listed = site_models(site, _state(site, state), promote, rollback)
    _warn(listed.warnings)
    return pd.DataFrame(listed.rows() or {"version": [], "in_use": []}).set_index("version")


def tune(
    site: Site,
    trials: int = 20,
    until: When | None = None,
    *,
    state: Folder | None = None,
    track: bool = False,
) -> Result:
    """Searches the forecaster's settings, and trains a candidate with the best. It resumes a search.

    Parameters
    ----------
    site : Site
        From `load_site`.
    trials : int
        The trials in all. The first has the site's own settings.
    until : str, date or Timestamp, optional
        Only readings before this time are used. By default it is their last midnight.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.

    Returns
    -------
    Result
        The table `trials`. The summary has the candidate's `version`, and the `best` trial's `keys`.

    Examples
    --------
    >>> pipelines.tune(pipelines.load_site("site.yaml"), trials=2).summary["version"]
    2
    """
    from pipelines.workflows.tune import tune_site

    instant = None if until is None else site.instant(until, "until")
    made = tune_site(site, _state(site, state), trials, instant, track=track)
    table = pd.DataFrame(made.rows())
    files = {"trials.csv": csv_text(table), "summary.json": json_text(made.summary())}
    return _result(site, {"trials": table}, made.summary(), files)


def forecast(
    site: Site, start: When, *, state: Folder | None = None, track: bool = False, model: int | None = None
) -> Result:
    """Forecasts the site's uncertain series over `plan.horizon`, with the model from `train`.

    Parameters
    ----------
    site : Site
        From `load_site`.
    start : str, date or Timestamp
        The start of the first step. A time with no zone is the site's.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.
    model : int, optional
        A version of the model, as `--model`.

    Returns
    -------
    Result
        The tables `forecasts` (quantiles `q0.05` to `q0.95`) and `scenarios`, in each series' own unit.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> quantiles = pipelines.forecast(site, "2025-01-13").tables["forecasts"]
    >>> len(quantiles), float(quantiles["q0.5"].mean())
    (24, 2.0)
    """
    from pipelines.workflows.forecast import forecast_files, forecast_site

    stopwatch.restart()
    made = forecast_site(site, _state(site, state), site.instant(start, "start"), track=track, version=model)
    return _result(site, made.tables(), made.summary(), forecast_files(site, made))


def schedule(
    site: Site,
    start: When,
    *,
    hours: float | None = None,
    scenarios: pd.DataFrame | None = None,
    state: Folder | None = None,
    track: bool = False,
    model: int | None = None,
) -> Result:
    """Plans the dispatch of least cost up to the next local midnight, and checks it.

    Parameters
    ----------
    site : Site
        From `load_site`.
    start : str, date or Timestamp
        The start of the first step. A time with no zone is the site's.
    hours : float, optional
        Plans this many hours instead, with no look-ahead.
    scenarios : DataFrame, optional
        Stands in for the forecast. It is laid out like the table `scenarios` from `forecast`.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.
    model : int, optional
        A version of the model, as `--model`.

    Returns
    -------
    Result
        The tables `schedule` and `setpoints`, in kW and kWh. A shortfall raises nothing: see the summary.

    Examples
    --------
    The battery moves 5 kWh from the morning to the afternoon, which saves 1.00 of 9.60.

    >>> site = pipelines.load_site("site.yaml")
    >>> round(pipelines.schedule(site, "2025-01-13").summary["cost"], 2)
    8.6
    """
    from pipelines.history import load_data
    from pipelines.workflows.schedule import schedule_site

    stopwatch.restart()
    first, data = site.instant(start, "start"), load_data(site, state=_state(site, state))
    with tempfile.TemporaryDirectory() as folder:
        given = None
        if scenarios is not None:  # as a file, so that it passes the same checks as --scenarios
            given = Path(folder, "scenarios")
            given.write_text(csv_text(scenarios), "utf-8")
        made = schedule_site(site, first, _state(site, state), hours, given, data, model)
    return _plan_result(site, state, data, made, track)


def pareto(
    site: Site, start: When, *, points: int = 21, state: Folder | None = None, track: bool = False
) -> Result:
    """Traces a day's Pareto front of cost against emissions, by the epsilon-constraint method.

    Parameters
    ----------
    site : Site
        From `load_site`.
    start : str, date or Timestamp
        The start of the first step. A time with no zone is the site's.
    points : int
        The most points on the front.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.
    model : int, optional
        A version of the model, as `--model`.
    track : bool
        Whether to record the run in MLflow.

    Returns
    -------
    Result
        The table `pareto`, with `cost`, `emissions_kg` and `chosen`, and the chosen compromise's `schedule`
        and `setpoints`.

    Examples
    --------
    With no emissions to trade, the front is one point.

    >>> site = pipelines.load_site("site.yaml")
    >>> pipelines.pareto(site, "2025-01-13", points=3).tables["pareto"]["cost"].round(2).tolist()
    [8.6]
    """
    from pipelines.common.errors import InputError
    from pipelines.history import load_data
    from pipelines.planning.problem import pose_problem
    from pipelines.tracking.registry import synchronise
    from pipelines.workflows.pareto import trade_off

    stopwatch.restart()
    if points < 1:
        raise InputError(f"points is {points}. Give 1 or more.")
    _warn(synchronise(site, _state(site, state)))
    data = load_data(site, state=_state(site, state))
    day = pose_problem(site, data, site.instant(start, "start"), _state(site, state), look_ahead=False)
    front, made = trade_off(day, points)
    return _plan_result(site, state, data, made, track, front)


def evaluate(
    site: Site,
    start: When,
    end: When,
    *,
    state: Folder | None = None,
    track: bool = False,
    model: int | None = None,
) -> Result:
    """Trains a model on the readings before `start`, and scores its forecast of each day at its midnight.

    Parameters
    ----------
    site : Site
        From `load_site`.
    start, end : str, date or Timestamp
        The first local day, and the day after the last.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.
    model : int, optional
        A version of the model, as `--model`.

    Returns
    -------
    Result
        The table `forecasts`, with each series' scores in the summary, as `forecasting.score` defines them.
        The model in use is left alone.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> pipelines.evaluate(site, "2025-01-13", "2025-01-14").summary["series"]["load"]["mae"]
    0.0
    """
    from pipelines.workflows.evaluate import evaluate_site, evaluation_run

    stopwatch.restart()
    made = evaluate_site(
        site, site.instant(start, "start"), site.instant(end, "end"), None, _state(site, state), model
    )
    files = _recorded(site, state, evaluation_run(site, made, version=model), track)
    return _result(site, made.tables(), made.summary(), files)


def backtest(
    site: Site,
    start: When,
    end: When,
    *,
    state: Folder | None = None,
    track: bool = False,
    model: int | None = None,
) -> Result:
    """Simulates model predictive control in closed loop on the site's history, beside the baselines.

    Parameters
    ----------
    site : Site
        From `load_site`.
    start, end : str, date or Timestamp
        The first local day, and the day after the last.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.
    model : int, optional
        A version of the model, as `--model`.

    Returns
    -------
    Result
        The tables `realised`, in kW and kWh, and `running_cost`. The summary has each policy's bill, in the
        site's currency. It trains its own model, and leaves the one in use alone.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> bills = pipelines.backtest(site, "2025-01-13", "2025-01-14").summary["cost"]
    >>> round(bills["no_storage"], 2), bills["morrow"] < bills["no_storage"]
    (9.6, True)
    """
    from pipelines.history import load_data
    from pipelines.workflows.backtest import backtest_run, backtest_site, backtest_summary
    from pipelines.workflows.models import ModelUnderTest

    stopwatch.restart()
    data = load_data(site, state=_state(site, state))
    first, last = site.instant(start, "start"), site.instant(end, "end")
    study = ModelUnderTest(site, data, _state(site, state), model)
    made = backtest_site(site, first, last, data=data, train=study.train, forecast=study.forecast)
    made.warnings.extend(study.warnings)
    files = _recorded(site, state, study.annotated(backtest_run(site, made)), track)
    return _result(site, made.tables(), backtest_summary(site, made), files)


def bill(site: Site, start: When, end: When, *, state: Folder | None = None, track: bool = False) -> Result:
    """Prices the site's own history under its tariff: its grid meter, or else its loads less wind and PV.

    Parameters
    ----------
    site : Site
        From `load_site`.
    start, end : str, date or Timestamp
        The first local day, and the day after the last.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.
    model : int, optional
        A version of the model, as `--model`.
    track : bool
        Whether to record the run in MLflow.

    Returns
    -------
    Result
        The tables `bill`, with a row for each month and charge, and `metered`, with each step's kW and cost.
        The summary has `cost`, in the site's currency, and its parts.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> round(pipelines.bill(site, "2025-01-13", "2025-01-14").summary["cost"], 2)
    9.6
    """
    from pipelines.workflows.bill import bill_run, bill_site, bill_summary

    stopwatch.restart()
    made = bill_site(site, site.instant(start, "start"), site.instant(end, "end"), _state(site, state))
    files = _recorded(site, state, bill_run(site, made), track)
    return _result(site, made.tables(), bill_summary(site, made), files)


def size(site: Site, *, state: Folder | None = None, track: bool = False) -> Result:
    """Chooses how many units of each asset with `invest` to build, for the least annual cost.

    Parameters
    ----------
    site : Site
        From `load_site`.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.
    track : bool
        Whether to record the run in MLflow.
    model : int, optional
        A version of the model, as `--model`.
    track : bool
        Whether to record the run in MLflow.

    Returns
    -------
    Result
        The table `year`, which is the design's dispatch in kW and kWh, with `design.json` as the summary.

    Examples
    --------
    A battery saves 2.00 a day, so one that costs 100 a year pays.

    >>> invest = "assets.battery.invest={max_units: 1, price: 1000, life_years: 10}"
    >>> pipelines.size(pipelines.load_site("site.yaml", [invest])).summary["units"]
    {'battery': 1}
    """
    from pipelines.workflows.size import size_site, sizing_run

    stopwatch.restart()
    made = size_site(site, state=_state(site, state))
    return _result(site, made.tables(), made.summary(), _recorded(site, state, sizing_run(made), track))


def fit(site: Site, zone: str, indoor: str, heat: str, *, state: Folder | None = None) -> Result:
    """Fits a zone's heat loss, thermal mass and gains to its measured temperature.

    Parameters
    ----------
    site : Site
        From `load_site`.
    zone : str
        The zone's name among the assets.
    indoor, heat : str
        The series of its temperature in °C, and of the heat that it was given in kW.
    state : str or Path, optional
        The state folder, as `--state`. By default it is `.morrow` beside the site file.

    Returns
    -------
    Result
        The table `fit`, with the measured and the fitted temperature. The summary has the zone's `keys`.

    Examples
    --------
    >>> pipelines.fit(pipelines.load_site("site.yaml"), "house", "indoor", "heat")
    Traceback (most recent call last):
    pipelines.common.errors.InputError: --zone house: site.yaml has no such zone. Give it one.
    """
    from pipelines.workflows.fit import fit_files, fit_site_zone

    made = fit_site_zone(site, zone, indoor, heat, _state(site, state))
    return _result(site, {"fit": made.table}, made.summary(), fit_files(site, made))


def load_controller(site: Site, folder: Folder, start: "PlantState | None" = None) -> "Controller":
    """The controller of a published plan.

    Parameters
    ----------
    site : Site
        From `load_site`.
    folder : str or Path
        Where `schedule` or `nightly` wrote the plan.
    start : PlantState, optional
        What has been measured, such as stored energy in kWh. It is laid over the state that the plan assumed.

    Returns
    -------
    scheduling.Controller
        Its `step` takes the readings of one step, and gives each asset's power in kW.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml")
    >>> pipelines.schedule(site, "2025-01-13").write("plan")
    >>> row = pipelines.load_controller(site, "plan").step({"load": 3.0, "price": 0.1})
    >>> round(float(row["grid.kw"] + row["battery.kw"]), 6)
    3.0
    """
    from pipelines.outputs.published import read_controller

    return read_controller(site, Path(folder), start)


def open_operator(site: Site, start: When, *, state: Folder | None = None) -> "Operator":
    """The control loop that `serve` and `backtest` run, on the caller's clock. It plans inside `update`.

    Parameters
    ----------
    site : Site
        From `load_site`.
    start : str, date or Timestamp
        When control begins.
    state : str or Path, optional
        The state folder, as `--state`, from which it reads the trained model. It writes nothing there.

    Returns
    -------
    Operator
        Call its `update(time, readings)` whenever readings arrive, and at least once a step. It returns each
        asset's set-point, whose mode is `own` while there is no plan or a reading is missing. `pause()` hands
        the equipment back, `reason` says why there are no set-points, and `saving` is the saving so far.

    Examples
    --------
    >>> operator = pipelines.open_operator(pipelines.load_site("site.yaml"), "2025-01-13 18:00")
    >>> operator.update("2025-01-13 18:00", {"load": 3.0})["battery"]["power_kw"]
    3.0
    """
    from pipelines.operations.operator import Operator

    return Operator(site, _state(site, state), site.instant(start, "start"))
