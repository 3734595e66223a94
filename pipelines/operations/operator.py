"""The operator: the whole of real-time control, with no clock, thread or socket of its own.

    readings -> checks -> state estimate -> a plan, if one is due -> controller -> set-points

`serve` adds the real clock and the outputs. `backtest` and `demo --live` add a simulated plant.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.forecasts import TrainedModel
from pipelines.history import SiteData, load_data
from pipelines.operations.plan_log import PlanLog
from pipelines.operations.realtime.loop import ControlLoop, OperatorState
from pipelines.operations.realtime.planning import InlinePlanner, LivePlan, Planner, PlanRequest, plan_live
from pipelines.operations.realtime.posted import with_posted_readings
from pipelines.operations.realtime.readings import LiveReadings, Reading, Verdict
from pipelines.operations.realtime.recorded import RecordedData, file_times
from pipelines.operations.realtime.running_step import RunningStep
from pipelines.operations.retraining import model_in_use
from pipelines.site import Site
from scheduling.control.set_point import HAND_BACK


class SensedLoop(ControlLoop):
    """The control loop behind the checks of live readings, whose archive is in `folder`."""

    def __init__(
        self, site: Site, folder: State, planner: Planner, state: OperatorState, now: float, patience: float
    ) -> None:
        super().__init__(site, planner, state, now, patience)
        self.readings = LiveReadings(
            site, folder, self.equipment.stores | self.equipment.vehicles, state.ranges
        )

    def take(self, now: float, readings: Sequence[Reading]) -> list[Verdict]:
        """Brings everything up to the Unix time `now`. Returns the verdict on each of the new `readings`."""
        if self.is_set_back(now):
            self.readings.forget()
        else:
            now = max(now, self.now)
        verdicts = [self.readings.take(reading, now) for reading in readings]
        self.observe(now, self.readings.observation(now))
        self.readings.ranges = self.state.ranges
        return verdicts


class Operator(SensedLoop):
    """Controls a site on the caller's clock. Make one with `pipelines.open_operator`.

    It reads the site's files, archive and trained model, and writes nothing. Its set-points are taken to be
    followed, whatever `serve.control` says.

    Attributes
    ----------
    reason : str
        Why the equipment has been handed back, if it has.
    saving : float
        The bill in the equipment's own mode less the real one, over the steps that have ended.

    Examples
    --------
    >>> operator = pipelines.open_operator(pipelines.load_site("site.yaml"), "2025-01-13")
    >>> operator.update("2025-01-13 00:00", {"load": 2.0})["battery"]["mode"]
    'charge'
    """

    def __init__(self, site: Site, folder: State, start: pd.Timestamp) -> None:
        site = with_posted_readings(
            site.model_copy(update={"serve": site.serve.model_copy(update={"control": True})})
        )
        patience = max(site.serve.stale_after, site.step).total_seconds()
        super().__init__(
            site, folder, InlinePlanner(self._plan), OperatorState(), start.timestamp(), patience
        )
        self._folder, self._means = folder, dict[str, dict[float, float]]()
        self._data: tuple[object, SiteData, TrainedModel | None] | None = None

    def update(self, time: pd.Timestamp | str, readings: Mapping[str, float]) -> dict[str, dict[str, Any]]:
        """Takes in the readings of an instant, plans if that is due, and returns each asset's set-point.

        Call it whenever readings arrive, and at least once a step. A reading stands until the next, and one
        that cannot be right is ignored.

        Parameters
        ----------
        time : Timestamp or str
            The present time. One with no time zone is local.
        readings : mapping
            Any of the site's measured series, as `POST /api/readings` takes them: powers in kW, and a state
            of charge in its series' unit.

        Returns
        -------
        dict
            For each controlled asset: `mode`, `power_kw`, `floor_kwh`, `import_limit_kw`, `charge_limit_kw`,
            `time` and `expires`. The mode is `own` while there is no plan or a reading is missing.

        Examples
        --------
        >>> operator = pipelines.open_operator(pipelines.load_site("site.yaml"), "2025-01-13 18:00")
        >>> point = operator.update("2025-01-13 18:00", {"load": 1.5})["battery"]
        >>> point["mode"], point["power_kw"]
        ('follow_load', 1.5)
        """
        is_instant = isinstance(time, pd.Timestamp) and time.tzinfo
        now = (pd.Timestamp(time) if is_instant else self.site.instant(time, "time")).timestamp()
        for name, value in readings.items():
            if not self.readings.takes_posts(name):
                known = ", ".join(filter(self.readings.takes_posts, self.site.series)) or "none"
                raise InputError(
                    f"readings: {name!r} is no measured series of {self.site.path}. Those are: {known}."
                )
            if not isinstance(value, Real):
                raise InputError(f"readings: {name} is {value!r}. Give a number.")
        self.take(now, [Reading(name, float(value), now) for name, value in readings.items()])
        points = self.advice.points if self.advice and not self.is_paused else {}
        self.is_followed, expires = bool(points), now + self.site.serve.expiry.total_seconds()
        return {name: points.get(name, HAND_BACK).message(now, expires) for name in self.equipment.names}

    def pause(self, is_paused: bool = True) -> None:
        """Hands the equipment back from the next `update` on, or with False takes control again.

        Parameters
        ----------
        is_paused : bool
            Whether the equipment is to run in its own mode.

        Examples
        --------
        >>> operator = pipelines.open_operator(pipelines.load_site("site.yaml"), "2025-01-13")
        >>> operator.pause()
        >>> operator.update("2025-01-13 00:00", {"load": 2.0})["battery"]["mode"]
        'own'
        """
        self.is_paused = is_paused

    @property
    def saving(self) -> float:
        """The bill in the equipment's own mode less the real one, over the steps that have ended."""
        return self.state.accounts.total.saved if self.state.accounts else 0.0

    def on_step_closed(self, step: RunningStep) -> None:
        for name in filter(step.is_covered, step.sums):
            self._means.setdefault(name, {})[step.start] = step.mean(name, 0.0)

    def _plan(self, request: PlanRequest) -> LivePlan:
        site, today = self.site, request.tick.start.date()
        if self._data is None or self._data[0] != (version := (today, file_times(site))):
            version = today, file_times(site)
            self._data = (
                version,
                load_data(site, tolerant=True, state=self._folder),
                model_in_use(site, self._folder)[0],
            )
        _, data, model = self._data
        earlier = PlanLog(self._folder, today).before(today) if request.known is None else []
        return plan_live(site, RecordedData(site, data, self._means), model, request, earlier)[0]
