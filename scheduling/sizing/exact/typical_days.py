"""Typical days: a few real days stand for the rest, and stores carry their levels through the whole calendar.

The linking follows Kotzur, Markewitz, Robinius and Stolten (2018).
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
import pyomo.core as pyo

from scheduling.assets import Appliance, Ev, Grid, Store
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import profile_places, varying_values
from scheduling.core.windows import daily_windows
from scheduling.formulation.block import Block, Term
from scheduling.optimisation.plant_model import PlantModel
from scheduling.sizing.study import YEAR_HOURS, Study


def _features(study: Study) -> list[np.ndarray]:
    """Everything that tells one day from another, at each step."""
    inputs, found = study.inputs, []
    for asset in study.assets.values():
        if asset.renewable:
            found.append(asset.available_kw(inputs))
            continue
        found += [inputs.of(value) for _, _, value in varying_values(asset)]
        if isinstance(asset, Ev | Appliance):
            found.append(np.zeros(len(inputs.timeline)))
            for window in daily_windows(inputs.timeline, 0, 1440, asset.days):
                found[-1][window.steps] = 1
    return [values for values in found if np.ptp(values)] or [np.zeros(len(inputs.timeline))]


@dataclass(frozen=True, eq=False)
class TypicalDays:
    """`days` holds each typical day and how often a year has it; `order`, the one for each real day."""

    study: Study
    days: list[tuple[Inputs, float]]
    order: np.ndarray

    @property
    def steps(self) -> int:
        """In all the typical days together."""
        return sum(len(inputs.timeline) for inputs, _ in self.days)

    @classmethod
    def of(cls, study: Study, count: int) -> "TypicalDays":
        """Clusters the days with tsam. Each cluster's most central day of ordinary length stands for it."""
        import tsam

        timeline = study.inputs.timeline
        _, firsts, day = np.unique(timeline.days, return_index=True, return_inverse=True)
        stops, per_day = np.append(firsts[1:], len(day)), timedelta(days=1) // timeline.step
        # By the wall clock, so that a day of 23 or 25 hours lines up with the others.
        slots = day * per_day + profile_places(timeline)
        frame = pd.DataFrame(np.transpose(_features(study))).groupby(slots).mean().rename(columns=str)
        frame = frame.reindex(range(len(firsts) * per_day)).ffill().bfill()
        frame.index = pd.date_range("2001-01-01", periods=len(frame), freq=timeline.step)
        clusters = tsam.aggregate(frame, min(count, len(firsts)), preserve_column_means=False)
        order = np.unique(clusters.cluster_assignments, return_inverse=True)[1]
        shapes = (
            ((frame - frame.min()) / (frame.max() - frame.min()))
            .fillna(0)
            .to_numpy()
            .reshape(len(firsts), -1)
        )
        day_hours, days = np.bincount(day, timeline.hours), []
        for cluster in range(order.max() + 1):
            members = np.flatnonzero(order == cluster)
            distance = ((shapes[members] - shapes[members].mean(0)) ** 2).sum(1)
            chosen = members[np.lexsort((distance, ~np.isclose(day_hours[members], 24)))[0]]
            often = YEAR_HOURS * day_hours[members].sum() / day_hours.sum() / day_hours[chosen]
            days.append((study.inputs.part(firsts[chosen], stops[chosen]), float(often)))
        return cls(study, days, order)

    def link(self, model: pyo.ConcreteModel, operations: list[PlantModel]) -> list[Term]:
        """Ties the days' stores and monthly peaks together, and returns what the peaks cost."""
        model.links, costs = pyo.ConstraintList(), []
        for index, (name, asset) in enumerate(self.study.assets.items()):
            blocks, holder = [operation.blocks[name] for operation in operations], pyo.Block(concrete=True)
            model.add_component(f"calendar_{index}", holder)
            if isinstance(asset, Store):
                self._link_store(model.links, holder, asset, blocks)
            elif isinstance(asset, Grid) and asset.peak_price:
                months = np.unique(self.study.inputs.timeline.days).astype("datetime64[M]")
                month = np.unique(months, return_inverse=True)[1].tolist()
                holder.peak = pyo.Var(range(month[-1] + 1), bounds=(0, None))
                for place, typical in sorted(set(zip(month, self.order.tolist(), strict=True))):
                    model.links.add(blocks[typical].variables["peak"][0] <= holder.peak[place])
                peaks = np.fromiter(holder.peak.values(), object)
                costs.append((np.full(len(peaks), asset.peak_price * self.study.peak_repeats), peaks))
        return costs

    def _link_store(
        self, links: pyo.ConstraintList, holder: pyo.Block, store: Store, blocks: list[Block]
    ) -> None:
        """A real day's levels are its typical day's, lifted by the difference in where the two begin."""
        holder.morning = pyo.Var(range(len(self.order)), bounds=(0, None))
        holder.highest, holder.lowest = (pyo.Var(range(len(blocks))) for _ in range(2))
        for typical, block in enumerate(blocks):
            for level in block.variables["level"]:
                links.add(level <= holder.highest[typical])
                links.add(holder.lowest[typical] <= level)
        for day, typical in enumerate(self.order.tolist()):
            block = blocks[typical]
            lift = holder.morning[day] - block.first_level
            kept = float((1 - store.loss_per_hour) ** block.hours.sum())
            links.add(
                holder.morning[(day + 1) % len(self.order)] == block.variables["level"][-1] + kept * lift
            )
            links.add(holder.highest[typical] + lift <= block.times_units(store.capacity_kwh))
            links.add(block.times_units(store.min_kwh) <= holder.lowest[typical] + lift)
