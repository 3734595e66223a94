"""Reads off a table of what the plant did the state that it leaves."""

import numpy as np
import pandas as pd

from scheduling.assets import Appliance, Ev, Generator, Grid, Store
from scheduling.core.fields import in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.state import GeneratorState, PlantState
from scheduling.core.timeline import Timeline
from scheduling.plans.plant import Assets


def state_after(assets: Assets, inputs: Inputs, start: PlantState, table: pd.DataFrame) -> PlantState:
    """The plant at the end of `table`, which began in `start` and covers the inputs' timeline."""
    if table.empty:
        return start
    timeline = inputs.timeline
    levels, generators, peaks, run_hours = {}, {}, {}, {}
    for name, asset in assets.items():
        kw = table[f"{name}.kw"].to_numpy()
        if isinstance(asset, Store):
            levels[name] = float(table[f"{name}.kwh"].iloc[-1])
        elif isinstance(asset, Ev):
            sessions = asset.sessions(name, inputs, start)
            stays_on = sessions.plugged[-1] and not sessions.leaves[-1]
            levels[name] = (
                float(table[f"{name}.kwh"].iloc[-1]) if stays_on else asset.count * asset.arrives_with_kwh
            )
        elif isinstance(asset, Generator):
            generators[name] = _generator_after(name, asset, timeline, start, table)
        elif isinstance(asset, Grid):
            this_month = timeline.months == np.datetime64(timeline.edges[-1].tz_localize(None), "M")
            earlier = asset.start_peak_kw(name, start) if this_month[0] else 0.0
            peaks[name] = float(asset.billed_kw(timeline, kw)[this_month].max(initial=earlier))
        elif isinstance(asset, Appliance) and asset.units:
            run_hours[name] = sum(
                done + float(kw[window.steps] @ timeline.hours[window.steps]) / (asset.units * asset.power_kw)
                for window, done, _ in asset.runs(name, timeline, start)
                if window.closes > timeline.elapsed_hours[-1] + 1e-9
            )
    return PlantState(levels_kwh=levels, generators=generators, peaks_kw=peaks, run_hours=run_hours)


def _generator_after(
    name: str, generator: Generator, timeline: Timeline, start: PlantState, table: pd.DataFrame
) -> GeneratorState:
    before, span = generator.start_state(name, start), timeline.elapsed_hours[-1]
    kw = max(float(table[f"{name}.kw"].iloc[-1]), 0.0)
    running, switches = generator.units * (kw > 0), [(ago + span, count) for ago, count in before.switches]
    if generator.switches:
        on = table[f"{name}.on"].to_numpy().round().astype(int)
        change = np.diff(on, prepend=before.running)
        switches += [
            (span - timeline.elapsed_hours[step], int(change[step])) for step in np.flatnonzero(change)
        ]
        running = int(on[-1])
    fuel_today = 0.0
    if generator.fuel:
        today = timeline.days == np.datetime64(timeline.edges[-1].tz_localize(None), "D")
        fuel_today = float(table[f"{name}.fuel"].to_numpy()[today].sum()) + before.fuel_today * today[0]
    binding = in_hours(max(generator.min_up, generator.min_down))
    recent = tuple((float(ago), count) for ago, count in switches if ago < binding)
    return GeneratorState(kw=kw, running=running, switches=recent, fuel_today=fuel_today)
