"""The billing state at an instant, calculated from the import before it."""

import numpy as np
import pandas as pd

from pipelines.history import SiteData
from pipelines.site import Site
from scheduling.assets import Grid
from scheduling.core.billing_state import BillingState, DemandState, EnergyState
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import varying_values
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline, midnight
from scheduling.plans.plant import grid_connections
from scheduling.tariffs.charges import EnergyCharge
from scheduling.tariffs.tariff import Tariff


def has_billing_state(grid: Grid) -> bool:
    """Return True if its tariff has any state beside the month's highest import."""
    tariff = grid.tariff
    return bool(tariff.energy_charges) or len(tariff.metered) > 1


def _month_start(time: pd.Timestamp, months_earlier: int = 0) -> pd.Timestamp:
    month = np.datetime64(time.date(), "M") - months_earlier
    return midnight(pd.Timestamp(month).date(), str(time.tz))


def _period_start(time: pd.Timestamp, charge: EnergyCharge) -> pd.Timestamp:
    day = charge.first_day(charge.period_of(np.datetime64(time.date())))
    return midnight(pd.Timestamp(day).date(), str(time.tz))


def billed_since(tariff: Tariff, start: pd.Timestamp) -> pd.Timestamp:
    """Return the earliest time whose import still affects the bills from `start` on."""
    starts = [_period_start(start, charge) for charge in tariff.energy_charges]
    for charge in tariff.demand_charges:
        starts.append(_month_start(start, max(charge.ratchet.months, 12) if charge.ratchet else 0))
    return min(starts, default=start)


def meter_kw(site: Site, data: SiteData, name: str, timeline: Timeline, issued: pd.Timestamp) -> pd.Series:
    """Return a grid's metered import up to `issued`. It is NaN where there is no reading or no meter."""
    if (series := site.nightly.meters.get(name)) is None:
        return pd.Series(np.nan, timeline.times)
    # Uncleaned, since the bill counts a spike that really happened; but no more than the line can carry.
    kw = data.raw.reindex(index=timeline.times, columns=[series])[series].where(timeline.edges[1:] <= issued)
    return kw if site.plant_kw is None else kw.where(kw <= 2 * site.plant_kw)


def state_after_imports(
    site: Site,
    data: SiteData,
    name: str,
    kw: pd.Series | None,
    end: pd.Timestamp,
    first: PlantState | None = None,
) -> PlantState:
    """Return the billing state of the grid `name` at `end`, after importing `kw` up to then.

    A gap counts as the mean import. `first` is the state at the first known step. Without it, the site file
    gives what was billed before that step, in the periods that `kw` does not reach the start of.
    """
    grid = grid_connections(site.assets)[name]
    tariff, began = grid.tariff, None if kw is None else kw.first_valid_index()
    if first is None:
        since = began or end
        demand = {charge.name: DemandState() for charge in tariff.metered if since <= _month_start(end)}
        energy = {c.name: EnergyState() for c in tariff.energy_charges if since <= _period_start(end, c)}
        first = PlantState(billing={name: BillingState(demand=demand, energy=energy)})
    if kw is None or began is None:
        return first
    timeline = site.timeline(began, end)
    prices = list({value for _, _, value in varying_values(grid) if isinstance(value, str)})
    series = data.raw.reindex(index=timeline.times, columns=prices).ffill().bfill().fillna(0)
    columns = {"kw": kw.loc[began:].fillna(kw.mean()).to_numpy(float)}
    return grid.state_after(name, Inputs(timeline, series), first, columns)


def metered_state(site: Site, data: SiteData, start: pd.Timestamp, issued: pd.Timestamp) -> PlantState:
    """Return the billing state at `start` of each grid that has one and has a meter."""
    parts = []
    for name, grid in grid_connections(site.assets).items():
        if name in site.nightly.meters and has_billing_state(grid):
            timeline = site.timeline(billed_since(grid.tariff, start), start)
            if len(timeline):
                parts.append(
                    state_after_imports(site, data, name, meter_kw(site, data, name, timeline, issued), start)
                )
    return PlantState.joined(parts)
