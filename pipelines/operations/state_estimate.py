"""The plant's state as a plan starts: measured where the site says how, else as the last plan left it."""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from pipelines.forecasts.spans import moment
from pipelines.history import SiteData
from pipelines.operations.plan_log import Night
from pipelines.planning.billed_so_far import billed_since, has_billing_state, meter_kw, state_after_imports
from pipelines.site import Site
from scheduling.assets import Grid
from scheduling.assets.base import HYDROGEN_KWH_PER_KG
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.core.timeline import midnight
from scheduling.formulation.descriptions import StorageSpec
from scheduling.plans.plan import Plan
from scheduling.plans.plant import grid_connections, stationary_storage

_STALE_SENSOR, _STALE_METER = timedelta(hours=6), timedelta(hours=24)
_ROOM_C = pd.Interval(-40, 60)  # what a working sensor in a zone may read
_SENSOR_SLACK = 0.05  # of capacity: how far past empty or full a working sensor may read


@dataclass
class StateEstimate:
    """The state that a plan starts from. `degraded` lists the measurements that had to be done without.

    `first_stage` holds the schedule's columns that an earlier plan has fixed, from the new plan's first step.
    """

    plant: PlantState
    degraded: list[str] = field(default_factory=list)
    first_stage: dict[str, np.ndarray] = field(default_factory=dict)


def first_stage_of(site: Site, plan: Plan, start: pd.Timestamp) -> dict[str, np.ndarray]:
    """What a new plan from `start` keeps of `plan`: the shifts and runs that the day began with."""
    rest = plan.schedule.loc[start:]
    kept = (f"{name}.{key}" for name, asset in site.assets.items() for key in asset.first_stage_columns)
    return {key: rest[key].to_numpy() for key in kept if key in rest and len(rest)}


def _planned_change(name: str, store: StorageSpec, last: Night, since: pd.Timestamp) -> float:
    """What the last plan adds to a store, which is given as that plan found it, from `since` to its end."""
    if f"{name}.kwh" not in last.schedule:
        return 0.0
    stored_kwh = np.array([store.arrival_kwh[0], *last.schedule[f"{name}.kwh"]], float)
    seconds = [edge.timestamp() for edge in last.edges]
    return float(stored_kwh[-1] - np.interp(since.timestamp(), seconds, stored_kwh))


def _measure_state_of_charge(
    site: Site,
    data: SiteData,
    name: str,
    store: StorageSpec,
    last: Night | None,
    issued: pd.Timestamp,
    found: StateEstimate,
) -> None:
    series, capacity = site.nightly.levels[name], store.capacity_kwh
    instead = f"The state of charge of {name} is taken from {'the last plan' if last else 'the site file'}."
    reading = data.last_reading(series, issued) if site.series[series].has_readings else None
    if reading is None:
        found.degraded.append(f"The sensor {series} has no reading. {instead}")
        return
    (time, value), unit = reading, data.reports[series].unit
    kwh = value * {"%": capacity / 100, "kg": HYDROGEN_KWH_PER_KG}.get(unit or "", 1)
    if not -_SENSOR_SLACK * capacity <= kwh <= (1 + _SENSOR_SLACK) * capacity:
        found.degraded.append(
            f"The sensor {series} reads {kwh:g} kWh, of a capacity of {capacity:g}. {instead}"
        )
        return
    if issued - time > max(_STALE_SENSOR, 2 * site.step):
        stale = f"The sensor {series} is stale: its last reading is from {moment(time)}."
        # The last plan began from a reading at least as new as this one.
        if last and time < last.edges[0]:
            found.degraded.append(f"{stale} {instead}")
            return
        found.degraded.append(f"{stale} The state of charge of {name} is rolled on from there.")
    rolled = kwh + (_planned_change(name, store, last, time) if last else 0)
    found.plant.levels_kwh[name] = float(np.clip(rolled, 0, capacity))


def _measure_vehicle(
    site: Site,
    data: SiteData,
    name: str,
    last: Night | None,
    start: pd.Timestamp,
    issued: pd.Timestamp,
    found: StateEstimate,
) -> None:
    """Only a reading from the charging session that is under way at `start` says anything of that."""
    series, timeline = site.nightly.levels[name], site.timeline(start - timedelta(days=1), start + site.step)
    fleet = site.assets[name].storage(name, Inputs(timeline), PlantState())
    if fleet is None or not fleet.present[-1] or not np.isnan(fleet.arrival_kwh[-1]):
        return
    arrival = int(np.flatnonzero(~np.isnan(fleet.arrival_kwh))[-1])
    if (arrived := timeline.edges[arrival]) > issued:
        return
    reading = data.last_reading(series, issued) if site.series[series].has_readings else None
    if reading and reading[0] < arrived:
        found.degraded.append(
            f"The sensor {series} has no reading since {name} was due to arrive at {moment(arrived)}. "
            f"Its state of charge is taken from {'the last plan' if last else 'the site file'}."
        )
        return
    if last and f"{name}.kwh" in last.schedule:  # the plan has it at 0 until it arrives
        kwh = np.array(last.schedule[f"{name}.kwh"], float)
        is_away = np.array([edge <= arrived for edge in last.edges[1:]])
        schedule = last.schedule | {
            f"{name}.kwh": np.where(is_away, fleet.arrival_kwh[arrival], kwh).tolist()
        }
        last = last.model_copy(update={"schedule": schedule})
    first_kwh = last.start.levels_kwh.get(name, fleet.arrival_kwh[arrival]) if last else 0.0
    _measure_state_of_charge(
        site, data, name, replace(fleet, arrival_kwh=np.array([first_kwh])), last, issued, found
    )


def _measure_temperature(
    site: Site, data: SiteData, name: str, last: Night | None, issued: pd.Timestamp, found: StateEstimate
) -> None:
    """A zone's last reading, moved on by what the last plan had it gain since."""
    series = site.nightly.levels[name]
    reading = data.last_reading(series, issued) if site.series[series].has_readings else None
    if (
        reading is None
        or issued - reading[0] > max(_STALE_SENSOR, 2 * site.step)
        or reading[1] not in _ROOM_C
    ):
        found.degraded.append(
            f"The sensor {series} has no recent, plausible reading. "
            f"The temperature of {name} is taken from {'the last plan' if last else 'the site file'}."
        )
        return
    time, celsius = reading
    if last and f"{name}.temperature_c" in last.schedule:
        planned = np.array(last.schedule[f"{name}.temperature_c"], float)
        celsius += planned[-1] - np.interp(
            time.timestamp(), [edge.timestamp() for edge in last.edges[1:]], planned
        )
    found.plant.asset_states[name] = {"temperature_c": float(celsius)}


def _measure_peak(
    site: Site,
    data: SiteData,
    name: str,
    grid: Grid,
    start: pd.Timestamp,
    issued: pd.Timestamp,
    found: StateEstimate,
) -> None:
    series, month_began = site.nightly.meters[name], midnight(start.date().replace(day=1), site.timezone)
    if start == month_began:
        found.plant.peaks_kw[name] = 0.0
        return
    timeline = site.timeline(month_began, start)
    kw = meter_kw(site, data, name, timeline, issued)
    is_known = kw.notna()
    peak = float(grid.tariff.peak.demand_kw(timeline, kw.fillna(0).to_numpy()).max())
    newest = timeline.edges[1:][is_known].max() if is_known.any() else month_began
    if issued - newest > _STALE_METER:
        found.degraded.append(
            f"The meter {series} is stale: it has no reading since {moment(newest)}. "
            "The month's peak is the higher of its own and the one that was planned."
        )
    if issued - newest > _STALE_METER or not is_known.any():
        peak = max(peak, grid.start_peak_kw(name, found.plant, timeline))
    found.plant.peaks_kw[name] = peak


def _estimate_billing(
    site: Site,
    data: SiteData,
    name: str,
    grid: Grid,
    earlier: list[Night],
    start: pd.Timestamp,
    issued: pd.Timestamp,
    found: StateEstimate,
) -> None:
    """Bills each past step again: as it was metered, or else realised, or else planned."""
    nights = [night for night in earlier if f"{name}.kw" in night.schedule and night.edges[0] < start]
    since = billed_since(grid.tariff, start)
    oldest = nights[0].instants(site.timezone)[0] if nights else start
    timeline = site.timeline(min(since, oldest), start)
    if not len(timeline):
        return
    kw = meter_kw(site, data, name, timeline, issued)
    metered_from = kw.first_valid_index()
    for night in reversed(nights):
        known = (night.score.grids_kw.get(name) if night.score else None) or night.schedule[f"{name}.kw"]
        kw = kw.fillna(pd.Series(known, night.instants(site.timezone)[:-1], float))
    # The oldest plan's state holds all that came before it, unless the meter reaches further back.
    began_with_plan = nights and (metered_from is None or metered_from > max(since, oldest))
    state = state_after_imports(site, data, name, kw, start, nights[0].start if began_with_plan else None)
    if (billing := state.billing.get(name)) is None:
        return
    for charge, held in (found.plant.billing.get(name) or billing).demand.items():
        if own := billing.demand.get(charge):  # months that the meter no longer has
            own.earlier_months_kw.update(held.earlier_months_kw | own.earlier_months_kw)
    found.plant.billing[name] = billing


def estimate_state(
    site: Site, data: SiteData, earlier: list[Night], start: pd.Timestamp, issued: pd.Timestamp
) -> StateEstimate:
    """The plant at `start`, from the readings up to `issued` and the plans before it, oldest first."""
    last = earlier[-1] if earlier else None
    found = StateEstimate(last.end.model_copy(deep=True) if last else PlantState())
    this_month = [night for night in earlier if night.day.replace(day=1) == start.date().replace(day=1)]
    first_step, grids = Inputs(site.timeline(start, start + site.step)), grid_connections(site.assets)
    stores = stationary_storage(site.assets, first_step, last.start if last else PlantState())
    for name in site.assets:
        if name in stores and name in site.nightly.levels:
            _measure_state_of_charge(site, data, name, stores[name], last, issued, found)
        elif name in site.nightly.levels and site.assets[name].sensor_kind == "temperature":
            _measure_temperature(site, data, name, last, issued, found)
        elif name in site.nightly.levels:
            _measure_vehicle(site, data, name, last, start, issued, found)
        elif asset := grids.get(name):
            if last:
                realised = [night.score.peaks_kw.get(name, 0) for night in this_month if night.score]
                planned = last.end.peaks_kw.get(name, 0.0) if this_month else 0.0
                found.plant.peaks_kw[name] = max([planned, *realised])
            if name in site.nightly.meters and asset.tariff.has_billing_periods:
                _measure_peak(site, data, name, asset, start, issued, found)
            if has_billing_state(asset):
                _estimate_billing(site, data, name, asset, earlier, start, issued, found)
    return found
