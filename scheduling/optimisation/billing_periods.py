"""Joins a plan to the rest of its billing periods, so that a day is planned for the whole month's bill."""

from datetime import timedelta

import numpy as np
import pandas as pd

from scheduling.assets import Grid
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline
from scheduling.optimisation.plant_model import PlantModel
from scheduling.optimisation.terminal_value import TerminalScenario
from scheduling.plans.plant import electric_load_kw, renewable_kw, stationary_storage
from scheduling.plans.problem import Problem
from scheduling.tariffs.span import Expected, Scope
from scheduling.tariffs.terms import continued

_YEAR = timedelta(days=365)
_LEAST_COVER = 0.8  # of the same days a year ago that must have readings


class BillingPeriods:
    """The scope of each grid's charges, in a plan's scenarios and in its terminal scenarios."""

    def __init__(self, problem: Problem, terminals: list[TerminalScenario]) -> None:
        self._problem, self._is_continued = problem, bool(terminals)
        tariffs = {name: asset.tariff for name, asset in problem.assets.items() if isinstance(asset, Grid)}
        self._is_alone = len(tariffs) == 1  # else it is not known which grid will carry the load
        self._tariffs = {name: tariff for name, tariff in tariffs.items() if tariff.has_billing_periods}
        end = (terminals[0].inputs if terminals else problem.faced[0]).timeline.edges[-1]
        is_yearly = any(t.net_metering and t.net_metering.per == "Y" for t in self._tariffs.values())
        self._year_net_kw = _rest_of_year_kw(problem, end) if is_yearly else None

    def in_plan(self, inputs: Inputs) -> dict[str, Scope]:
        """With no terminal scenario, a look-ahead is expected to go on as it is, and a bare span to end."""
        if self._is_continued or self._problem.steps == len(inputs.timeline):
            return {name: Scope(self._is_continued) for name in self._tariffs}
        return {name: Scope(expected=self._expected(name, inputs, {})) for name in self._tariffs}

    def in_terminal(self, terminal: TerminalScenario, plans: list[PlantModel]) -> dict[str, Scope]:
        """Each carries on from the mean end of the plan's scenarios."""
        fine = terminal.inputs.fine
        return {
            name: continued(
                [(plan.inputs.probability, plan.blocks[name].period_charges) for plan in plans],
                Scope(expected=self._expected(name, fine, terminal.least_peaks_kw), fine=fine),
            )
            for name in self._tariffs
        }

    def _expected(self, name: str, inputs: Inputs, least_peaks_kw: dict[str, dict[str, float]]) -> Expected:
        if not self._is_alone:
            return Expected()
        if not self._tariffs[name].energy_charges:
            return Expected(least_peaks_kw=least_peaks_kw)
        assets, timeline = self._problem.assets, inputs.timeline
        net_kwh = (electric_load_kw(assets, inputs) - renewable_kw(assets, inputs)) * timeline.hours
        if stationary_storage(assets, inputs, PlantState()):  # which evens out each day
            net_kwh = np.bincount(np.unique(timeline.days, return_inverse=True)[1], net_kwh)
        import_kw, export_kw = (
            float(kwh.clip(0).sum() / timeline.hours.sum()) for kwh in (net_kwh, -net_kwh)
        )
        year_net_kw = import_kw - export_kw if self._year_net_kw is None else self._year_net_kw
        return Expected(import_kw, export_kw, year_net_kw, least_peaks_kw)


def _rest_of_year_kw(problem: Problem, end: pd.Timestamp) -> float | None:
    """The mean net load from `end` to the end of its year: that of a year ago, or else of all the history."""
    inputs, history = problem.faced[0], problem.history
    start = inputs.timeline.edges[0]
    if history is None or not set(inputs.series) <= set(history):
        return None
    timeline = Timeline.between(start - _YEAR, start, inputs.timeline.step, str(start.tz))
    series = history.reindex(index=timeline.times, columns=inputs.series.columns)
    if not (is_known := series.notna().all(axis=1).to_numpy()).any():
        return None
    past = Inputs(timeline, series.fillna(0), inputs.place)
    net_kw = electric_load_kw(problem.assets, past) - renewable_kw(problem.assets, past)
    same_days = np.asarray((timeline.times >= end - _YEAR) & (timeline.times.year < end.year))
    if same_days.any() and is_known[same_days].mean() >= _LEAST_COVER:
        is_known = is_known & same_days
    return float(net_kw[is_known].mean())
