"""The plant's state and bill, step by step, beside those of the same plant in its own mode.

    saved            = cost in its own mode - real cost
    would have saved = cost in its own mode - cost had it followed the advice

The own mode is the backtest's `rule`: storage takes any surplus, and covers any deficit.
"""

from collections.abc import Callable, Collection
from datetime import date, timedelta

import pandas as pd
from pydantic import BaseModel

from pipelines.forecasts.tasks import planned_series
from pipelines.service.figures import step_figures
from pipelines.service.running_step import RunningStep
from pipelines.site import Site
from scheduling.control.controller import Controller
from scheduling.control.rules import Rule
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline
from scheduling.plans.end_state import state_after
from scheduling.plans.plant import grid_connections, stationary_storage
from scheduling.plans.verification import check_table

_DAYS_KEPT, _MONTHS_KEPT = timedelta(days=62), 13
_SHORT_GAP_SECONDS, _MONTH_SECONDS = 6 * 3600, 32 * 86400
Row = dict[str, float]


def local(site: Site, seconds: float) -> pd.Timestamp:
    """Unix seconds in the site's zone."""
    return pd.Timestamp(round(seconds * 1e3), unit="ms", tz=site.timezone).as_unit("ns")


def step_inputs(site: Site, start: float, end: float, values: dict[str, float]) -> Inputs:
    """One step, with a value for each series that an asset reads."""
    timeline = Timeline(pd.DatetimeIndex([local(site, start), local(site, end)]), site.step)
    return Inputs(timeline, pd.DataFrame([values], timeline.times), site.place)


def own_mode(site: Site, inputs: Inputs, state: PlantState) -> Row:
    """What the plant does in one step when it is left to itself."""
    rule = Rule("rule", site.assets, inputs, state)
    rule.run(inputs)
    return {str(key): float(value) for key, value in rule.table.iloc[0].items()}


class Totals(BaseModel):
    """Money, in the site's currency."""

    cost: float = 0
    saved: float = 0
    would_have_saved: float = 0

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(**{key: value + getattr(other, key) for key, value in self})


class PastStep(BaseModel):
    """A step of today, as it was planned and as it went."""

    start: float
    planned: Row
    realised: Row


class Accounts(BaseModel):
    """The three states are those at `until`, in Unix seconds. `advised` is kept only while Morrow advises."""

    since: float
    until: float
    real: PlantState
    own_mode: PlantState
    advised: PlantState | None = None
    peaks_kw: dict[str, dict[str, float]] = {}  # by month, and then by grid
    metered: list[tuple[float, float]] = []  # the spans of this month in which it read the meters itself
    total: Totals = Totals()
    days: dict[date, Totals] = {}
    steps: list[PastStep] = []

    def _change_states(self, change: Callable[[PlantState], PlantState]) -> None:
        self.real, self.own_mode = change(self.real), change(self.own_mode)
        self.advised = self.advised and change(self.advised)

    def fit(self, site: Site) -> None:
        """Follows a change of the site file: assets that have gone, or control switched on or off."""
        self._change_states(lambda state: _part(state, site.assets))
        if site.serve.control != (self.advised is None):
            self.own_mode, self.advised = self.real, None if site.serve.control else self.real

    def resume(self, site: Site, start: float) -> None:
        """Goes on at the step `start`, after a stop or a jump of the clock."""
        if start == self.until:
            return
        if abs(start - self.until) > _SHORT_GAP_SECONDS:  # vehicles have left, and windows have closed
            lasting = [
                name for name, asset in site.assets.items() if asset.stationary_storage or asset.is_grid
            ]
            self._change_states(lambda state: _part(state, lasting))
        if (month := _month(site, start)) != _month(site, self.until):
            peaks_kw = dict.fromkeys(grid_connections(site.assets), 0.0) | self.peaks_kw.get(month, {})
            self._change_states(lambda state: state.model_copy(update={"peaks_kw": peaks_kw}))
        self.until, self.steps = start, [step for step in self.steps if step.start < start]

    def learn(self, site: Site, metered: PlantState) -> None:
        """Takes in imports that the meter's history shows and the service missed. They save nothing."""
        self._change_states(lambda state: with_metered(state, metered, self.real))
        self._note_peaks(site)

    def _note_peaks(self, site: Site) -> None:
        peaks_kw = self.peaks_kw | {_month(site, self.until): dict(self.real.peaks_kw)}
        self.peaks_kw = dict(sorted(peaks_kw.items())[-_MONTHS_KEPT:])

    def close(self, site: Site, step: RunningStep, needed: list[str], controller: Controller | None) -> None:
        """Bills a step that has ended, and takes `controller`, if there is one for it, on to the next.

        A step in which a `needed` series was not read saves nothing: only what the meter showed is billed.
        """
        expected = step.expected or {}
        values = {name: step.mean(name, expected.get(name, 0.0)) for name in planned_series(site)}
        inputs, began = step_inputs(site, step.start, step.end, values), self.state_at_start(step)
        is_known = step.expected is not None and all(map(step.is_covered, needed))
        advised = controller.preview(values, self.advised) if controller and self.advised else None
        followed = controller.step(values, began) if controller else None
        real = followed if followed and step.was_followed else own_mode(site, inputs, began)
        imports_kw = _imports_kw(site, step, real, is_known)
        levels_kwh = step.levels_kwh(stationary_storage(site.assets, inputs, began))
        real = real | imports_kw | {f"{name}.kwh": kwh for name, kwh in levels_kwh.items()}

        def billed(row: Row, state: PlantState) -> tuple[float, PlantState]:
            table = pd.DataFrame([row if is_known else row | imports_kw], inputs.timeline.times)
            costs = check_table(site.assets, inputs, state, table, is_plan=False).cost
            cost = sum(float(own[0]) for name, own in costs.items() if is_known or site.assets[name].is_grid)
            return cost, state_after(site.assets, inputs, state, table)

        cost, self.real = billed(real, began)
        own_cost, self.own_mode = billed(own_mode(site, inputs, self.own_mode), self.own_mode)
        if self.advised is None:
            totals = Totals(cost=cost, saved=own_cost - cost)
        else:
            advised_cost, self.advised = billed(advised or own_mode(site, inputs, self.advised), self.advised)
            totals = Totals(cost=cost, would_have_saved=own_cost - advised_cost)
        [figures] = step_figures(site.assets, inputs, pd.DataFrame([real]))
        self._enter(site, step, totals, figures if is_known else {})

    def state_at_start(self, step: RunningStep) -> PlantState:
        """The real plant as the running step began."""
        return self.real.model_copy(update={"levels_kwh": self.real.levels_kwh | step.began_kwh})

    def _enter(self, site: Site, step: RunningStep, totals: Totals, realised: Row) -> None:
        day = local(site, step.start).date()
        self.until, self.total = step.end, self.total + totals
        if all(step.seconds.get(meter) for meter in site.nightly.meters.values()):
            is_joined = self.metered and self.metered[-1][1] == step.start
            began = self.metered.pop()[0] if is_joined else step.start
            recent = [span for span in self.metered if span[1] > step.end - _MONTH_SECONDS]
            self.metered = [*recent, (began, step.end)]
        days = self.days | {day: self.days.get(day, Totals()) + totals}
        self.days = {each: own for each, own in days.items() if each > day - _DAYS_KEPT}
        self.steps.append(PastStep(start=step.start, planned=step.planned, realised=realised))
        if local(site, step.end).date() != day or local(site, self.steps[0].start).date() != day:
            today = local(site, step.end).date()
            self.steps = [past for past in self.steps if local(site, past.start).date() == today]
        self._note_peaks(site)


def _month(site: Site, seconds: float) -> str:
    return f"{local(site, seconds):%Y-%m}"


def _part(state: PlantState, names: Collection[str]) -> PlantState:
    by_asset = {key: own for key, own in state if isinstance(own, dict)}
    return PlantState(**{key: {n: own[n] for n in own if n in names} for key, own in by_asset.items()})


def _imports_kw(site: Site, step: RunningStep, simulated: Row, is_known: bool) -> Row:
    """Each grid's import. A forecast never stands in, since a false peak would raise the month's limit."""
    found = {}
    for name in grid_connections(site.assets):
        meter, kw = site.nightly.meters.get(name, ""), simulated[f"{name}.kw"] if is_known else 0.0
        found[f"{name}.kw"] = step.mean(meter, kw)
    return found


def with_metered(state: PlantState, metered: PlantState, seen: PlantState) -> PlantState:
    """`state` with whatever billing state `metered` has beyond `seen`. Nothing is lowered."""
    peaks_kw, billing = dict(state.peaks_kw), dict(state.billing)
    for name, peak_kw in metered.peaks_kw.items():
        is_higher = peak_kw > 1.01 * seen.peaks_kw.get(name, 0.0)  # the two means are not taken quite alike
        if is_higher:
            peaks_kw[name] = max(peak_kw, peaks_kw.get(name, 0.0))
        if (found := metered.billing.get(name)) and name in billing and name in seen.billing:
            energy = {
                charge: own
                for charge, own in found.energy.items()
                if (held := seen.billing[name].energy.get(charge)) and abs(own.kwh) > 1.01 * abs(held.kwh)
            }
            demand = found.demand if is_higher else {}
            update = {"energy": billing[name].energy | energy, "demand": billing[name].demand | demand}
            billing[name] = billing[name].model_copy(update=update)
    return state.model_copy(update={"peaks_kw": peaks_kw, "billing": billing})
