"""The connection to a public grid, and its tariff."""

from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from scheduling.assets.base import Asset
from scheduling.core.fields import Amount, Duration
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import Varying, varying
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block


class Grid(Asset):
    """A grid connection. `kw` is positive when the site imports."""

    type: Literal["grid"] = "grid"
    buy_price: Varying = varying("price", 0, "The price of each kWh imported.")
    buy_fee: Varying = varying("price", 0, "Fees and taxes on each kWh imported.")
    sell_price: Varying = varying("price", 0, "What each kWh exported earns.")
    daily_fee: Amount = Field(0, description="A standing charge for each day.")
    import_kw: Varying | None = varying("limit", None, "The most that may be imported, kW; 0 in an outage.")
    export_kw: Varying = varying("limit", 0, "The most that may be exported, kW.")
    peak_price: Amount = Field(0, description="The charge for each kW of a calendar month's highest import.")
    peak_interval: Duration | None = Field(
        None, description="The time over which the bill averages import for its peak. Default: one step."
    )
    peak_so_far_kw: Amount = Field(0, description="The highest import this month before the plan starts, kW.")
    emission_kg_per_kwh: Varying = varying("emission", 0, "Emissions of each kWh imported, kg.")

    def feeds(self) -> list[tuple[str | None, str]]:
        return [(None, self.bus)]

    def start_peak_kw(self, name: str, state: PlantState) -> float:
        """The month's peak in `state`, or else the one that the site file gives."""
        return state.peaks_kw.get(name, self.peak_so_far_kw)

    def import_price(self, inputs: Inputs) -> np.ndarray:
        """The whole price of a kWh imported."""
        return np.asarray(inputs.of(self.buy_price) + inputs.of(self.buy_fee))

    def intervals(self, timeline: Timeline) -> np.ndarray:
        """Numbers each step by the interval that the bill averages it in, from 0."""
        if self.peak_interval is None or self.peak_interval <= timeline.step:
            return np.arange(len(timeline))
        size = self.peak_interval // timedelta(minutes=1)
        minute = timeline.wall.astype(int)
        # The hour that autumn repeats is billed twice, unless it lies within a longer interval.
        repeated = (np.diff(minute) <= 0) & (size <= 60)
        return np.append(0, np.cumsum((np.diff(minute // size) != 0) | repeated))

    def build(self, block: "Block") -> None:
        inputs, hours = block.inputs, block.hours
        bought = block.rated("bought", inputs.limit(self.import_kw), "import_kw")
        block.pay(self.import_price(inputs) * hours, bought)
        block.emit(inputs.of(self.emission_kg_per_kwh) * hours, bought)
        block.avoid(hours, bought)
        if self.daily_fee:
            block.fixed_cost += self.daily_fee * hours / block.timeline.day_hours
        kw = bought
        if (export_kw := inputs.limit(self.export_kw)).any():
            sold = block.rated("sold", export_kw, "export_kw")
            block.pay(-inputs.of(self.sell_price) * hours, sold)
            block.one_way(bought, sold)
            kw = bought - sold
        block.supply(self.bus, kw)
        block.show(kw=kw)
        if self.peak_price:
            self._charge_for_peaks(block, bought)

    def _charge_for_peaks(self, block: "Block", bought: np.ndarray) -> None:
        """A peak for each month, and one more where the reported span ends, to tell its own rise."""
        operation, months, hours = block.operation, block.timeline.months, block.hours
        interval = self.intervals(block.timeline)
        firsts = np.unique(interval, return_index=True)[1]
        means = bought
        if len(firsts) < len(bought):
            means = np.add.reduceat(bought * (hours / np.bincount(interval, hours)[interval]), firsts)
        new_month = np.append(True, months[1:] != months[:-1])
        begins = new_month | (np.arange(len(hours)) == operation.reported)
        part = np.cumsum(begins) - 1
        paid = 0.0 if operation.repeats else self.start_peak_kw(block.name, operation.start)
        peaks = block.variable("peak", size=part[-1] + 1)
        earlier = np.empty(len(peaks), object)
        earlier[0], earlier[1:] = paid, np.where(new_month[begins][1:], 0.0, peaks[:-1])
        rise = block.variable("rise", np.where(begins, np.inf, 0))
        block.equal("peak_rise", rise[begins], peaks - earlier)
        block.at_most("under_the_peak", means, peaks[part[firsts]])
        block.pay(self.peak_price * begins, rise)
        block.avoid(1.0, peaks)

        def tighten(solver: Any) -> None:
            # A rise that the look-ahead needs costs the same now as later, but is not this span's.
            highest = solver.values(means)
            for index, (peak, step) in enumerate(
                zip(solver.columns(peaks), solver.columns(rise[begins]), strict=True)
            ):
                floor = solver.value(earlier[index])
                solver.solution[peak] = highest[part[firsts] == index].max(initial=floor)
                solver.solution[step] = solver.solution[peak] - floor

        block.tighten = tighten

    def billed_kw(self, timeline: Timeline, kw: np.ndarray) -> np.ndarray:
        """At each step, the mean import over its interval."""
        interval, hours = self.intervals(timeline), timeline.hours
        return np.asarray(
            (np.bincount(interval, kw.clip(0) * hours) / np.bincount(interval, hours))[interval]
        )

    def audit(self, audit: Audit) -> None:
        inputs, hours, kw = audit.inputs, audit.hours, audit.column("kw")
        bought, sold, lines = kw.clip(0), (-kw).clip(0), max(self.units, 1e-12)
        audit.at_most("imports above import_kw", bought, inputs.limit(self.import_kw) * lines)
        audit.at_most("exports above export_kw", sold, inputs.limit(self.export_kw) * lines)
        audit.cost += (self.import_price(inputs) * bought - inputs.of(self.sell_price) * sold) * hours
        if self.daily_fee:
            audit.cost += self.daily_fee * hours / audit.timeline.day_hours
        audit.emissions_kg += inputs.of(self.emission_kg_per_kwh) * bought * hours
        if self.peak_price:
            billed, paid = self.billed_kw(audit.timeline, kw), self.start_peak_kw(audit.name, audit.start)
            for month in np.unique(audit.timeline.months):
                within = audit.timeline.months == month
                highest = np.maximum.accumulate(np.maximum(billed[within], paid))
                audit.cost[within] += self.peak_price * np.diff(highest, prepend=paid)
                paid = 0.0
        audit.supply(self.bus, kw)
