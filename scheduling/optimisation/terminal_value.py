"""The weeks past the horizon, as the site's own recent weeks suggest they may go.

A plan that ends in three days cannot tell what a full tank is worth, or whether the month's peak will rise
anyway. So the plant is run on through these weeks in coarse steps, and the plan bears their mean cost.
"""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from scheduling.assets import Asset, Grid
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import HourlyTable, Varying, varying_values
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline, advance
from scheduling.plans.plant import Assets, stationary_storage
from scheduling.value.peak import paying_peak_kw

# Long enough to reach the end of any month from the end of the default horizon.
SPAN = timedelta(days=28)
COARSE_STEP = timedelta(hours=6)
MOST_WEEKS = 6
_WEEK_MINUTES = 7 * 1440


@dataclass(frozen=True, eq=False)
class Coarse(Inputs):
    """The means of finer inputs over longer steps."""

    fine: Inputs = field(kw_only=True)

    def of(self, value: Varying | HourlyTable) -> np.ndarray:
        timeline = self.fine.timeline
        step = np.searchsorted(self.timeline.elapsed_hours, timeline.elapsed_hours[:-1], "right") - 1
        return np.asarray(
            np.bincount(step, self.fine.of(value) * timeline.hours) / np.bincount(step, timeline.hours)
        )


@dataclass(frozen=True)
class TerminalScenario:
    """One way in which the weeks past the horizon may go."""

    assets: Assets
    inputs: Coarse
    # By demand charge and day, in the month that these weeks begin in. Coarse steps would hide them.
    least_peaks_kw: dict[str, dict[str, float]]


def terminal_scenarios(
    assets: Assets, plan_inputs: Inputs, history: pd.DataFrame | None
) -> list[TerminalScenario]:
    """Each of the last weeks in turn, followed by the others. Empty where the horizon sees far enough."""
    kinds = {
        value: kind
        for asset in assets.values()
        for _, kind, value in varying_values(asset)
        if isinstance(value, str)
    }
    if history is None or not kinds or not set(kinds) <= set(history) or not _looks_far(assets, plan_inputs):
        return []
    timeline = plan_inputs.timeline
    history = history.loc[history.index < timeline.edges[0], list(kinds)].dropna(how="all")
    minutes = np.asarray(history.index.tz_localize(None)).astype("datetime64[m]").astype(int)
    today = int(timeline.wall[0].astype(int))
    known = {
        name: (minutes[ok], column.to_numpy()[ok])
        for name, column in history.items()
        for ok in [column.notna()]
    }
    weeks = min((today - at[0]) // _WEEK_MINUTES if len(at) else 0 for at, _ in known.values())
    weeks, end = min(int(weeks), MOST_WEEKS), timeline.edges[-1]
    if not weeks:
        return []
    fine = Timeline.between(end, advance(end, SPAN), timeline.step, str(end.tz))
    grid = Timeline.between(end, fine.edges[-1], COARSE_STEP, str(end.tz)).edges
    coarse = Timeline(fine.edges[np.unique(fine.edges.searchsorted(grid).clip(0, len(fine)))], COARSE_STEP)
    found = []
    for turn in range(weeks):
        series = {}
        for name, (at, values) in known.items():
            # Prices drift more than they vary, so only their last week counts.
            span = _WEEK_MINUTES * (1 if kinds[name].startswith("price") else weeks)
            stop = int(at[-1]) + 1
            wanted = stop - span + (fine.wall.astype(int) + turn * _WEEK_MINUTES - stop) % span
            series[name] = values[(np.searchsorted(at, wanted, "right") - 1).clip(0)]
        inputs = Inputs(fine, pd.DataFrame(series), plan_inputs.place, plan_inputs.uncertainty)
        found.append(_coarsen(assets, inputs, coarse, 1 / weeks))
    return found


def _looks_far(assets: Assets, inputs: Inputs) -> bool:
    """Whether a charge goes by the month or year, or a store holds more than half a day of the load."""
    if not all(
        len(value) == timedelta(days=1) // inputs.timeline.step
        for asset in assets.values()
        for _, _, value in varying_values(asset)
        if isinstance(value, list)
    ):
        return False
    load_kw = sum(a.units * kw.mean() for a in assets.values() if (kw := a.demand_kw(inputs)) is not None)
    tariffs = [asset.tariff for asset in assets.values() if isinstance(asset, Grid)]
    if any(t.demand_charges or any(charge.per != "D" for charge in t.energy_charges) for t in tariffs):
        return True
    return any(
        spec.capacity_kwh > 12 * load_kw for spec in stationary_storage(assets, inputs, PlantState()).values()
    )


def _coarsen(assets: Assets, fine: Inputs, coarse: Timeline, probability: float) -> TerminalScenario:
    simple: dict[str, Asset] = {}
    series = fine.series.copy()
    for name, asset in assets.items():
        simple[name], more = asset.coarse(name, fine)
        for key, values in more.items():
            series[key] = values
    inputs = Coarse(
        coarse, uncertainty=fine.uncertainty, probability=probability, fine=replace(fine, series=series)
    )
    return TerminalScenario(simple, inputs, _least_peaks_kw(assets, fine))


def _least_peaks_kw(assets: Assets, fine: Inputs) -> dict[str, dict[str, float]]:
    """The rest of the month is cut into as many parts as a charge counts days, each with its own peak."""
    timeline, found = fine.timeline, dict[str, dict[str, float]]()
    for charge in (
        c for asset in assets.values() if isinstance(asset, Grid) for c in asset.tariff.demand_charges
    ):
        counts = charge.applies(timeline) & (timeline.months == timeline.months[0])
        found[charge.name] = {
            str(days[0]): paying_peak_kw(assets, fine, charge, counts & np.isin(timeline.days, days))
            for days in np.array_split(np.unique(timeline.days[counts]), charge.mean_of_days)
            if len(days)
        }
    return found
