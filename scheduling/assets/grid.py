"""The connection to a public grid, and its tariff."""

from datetime import timedelta
from typing import Any, Literal

import numpy as np
from pydantic import Field

from scheduling.assets.base import Asset
from scheduling.core.fields import Amount, Duration, format_duration
from scheduling.core.inputs import Inputs
from scheduling.core.profiles import Varying, stated_numbers, varying
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.calendar import Calendar, bills_per_year, spans_per_year
from scheduling.formulation.descriptions import (
    Columns,
    Dispatchable,
    Totals,
)
from scheduling.formulation.offers import Offer
from scheduling.formulation.runtime import MarketRuntime, Result, Runtime


class Grid(Asset):
    """A grid connection. `kw` is positive when the site imports."""

    unit_rating = "import_kw"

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

    @property
    def has_demand_charge(self) -> bool:
        return self.peak_price > 0

    def step_faults(self, step: timedelta) -> list[str]:
        interval = self.peak_interval
        if interval and interval > step and (interval % step or timedelta(days=1) % interval):
            return [f"peak_interval: it must be whole steps of {format_duration(step)} that divide a day."]
        return []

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

    def build(self, block: Block) -> None:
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

    def _charge_for_peaks(self, block: Block, bought: np.ndarray) -> None:
        """A peak for each month, and one more where the reported span ends, to tell its own rise."""
        context, months, hours = block.context, block.timeline.months, block.hours
        interval = self.intervals(block.timeline)
        firsts = np.unique(interval, return_index=True)[1]
        means = bought
        if len(firsts) < len(bought):
            means = np.add.reduceat(bought * (hours / np.bincount(interval, hours)[interval]), firsts)
        new_month = np.append(True, months[1:] != months[:-1])
        begins = new_month | (np.arange(len(hours)) == context.reported)
        part = np.cumsum(begins) - 1
        paid = 0.0 if context.repeats else self.start_peak_kw(block.name, context.start)
        peaks = block.variable("peak", size=part[-1] + 1)
        earlier = np.empty(len(peaks), object)
        earlier[0], earlier[1:] = paid, np.where(new_month[begins][1:], 0.0, peaks[:-1])
        rise = block.variable("rise", np.where(begins, np.inf, 0))
        block.equal("peak_rise", rise[begins], peaks - earlier)
        block.at_most("under_the_peak", means, peaks[part[firsts]])
        block.pay(self.peak_price * begins, rise, monthly=True)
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

    def runtime(self, name: str, inputs: Inputs, start: PlantState) -> Runtime:
        return GridRuntime(name, self, inputs, start)

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        timeline = inputs.timeline
        this_month = timeline.months == np.datetime64(timeline.edges[-1].tz_localize(None), "M")
        earlier = self.start_peak_kw(name, start) if this_month[0] else 0.0
        peak_kw = self.billed_kw(timeline, columns["kw"])[this_month].max(initial=earlier)
        return PlantState(peaks_kw={name: float(peak_kw)})

    def dispatchable(self, inputs: Inputs) -> list[Dispatchable]:
        price, emission = self.import_price(inputs), inputs.of(self.emission_kg_per_kwh)
        return [
            Dispatchable("market", self.bus, price, inputs.limit(self.import_kw), self.units, emission),
            Dispatchable(
                "sale", self.bus, inputs.of(self.sell_price), inputs.limit(self.export_kw), self.units
            ),
        ]

    def cyclic_state(self, name: str, inputs: Inputs, columns: Columns) -> PlantState:
        return PlantState(peaks_kw={name: 0})

    def link_days(self, calendar: Calendar) -> None:
        """A month's peak is the highest of its typical days'."""
        if not self.peak_price:
            return
        links, months = calendar.links, np.unique(calendar.timeline.days).astype("datetime64[M]")
        month = np.unique(months, return_inverse=True)[1].tolist()
        peaks = links.variable("peak", size=month[-1] + 1)
        pairs = sorted(set(zip(month, calendar.order, strict=True)))
        daily = [calendar.days[typical].variables["peak"][0] for _, typical in pairs]
        links.at_most("under_the_peak", daily, [peaks[place] for place, _ in pairs])
        links.pay(self.peak_price * bills_per_year(calendar.timeline), peaks)

    def annual_charges(self, inputs: Inputs, kw: np.ndarray) -> Any:
        timeline, hours = inputs.timeline, inputs.timeline.hours
        cost = self.daily_fee * spans_per_year(timeline) * float((hours / timeline.day_hours).sum())
        if not self.peak_price:
            return cost
        firsts = np.unique(self.intervals(timeline), return_index=True)[1]
        if len(firsts) < len(kw):
            kw = np.add.reduceat(kw * hours[:, None], firsts) / np.add.reduceat(hours, firsts)[:, None]
        peaks_kw = np.maximum.reduceat(kw, np.unique(timeline.months[firsts], return_index=True)[1])
        return cost + self.peak_price * peaks_kw.sum(0) * bills_per_year(timeline)

    def totals(self, columns: Columns, hours: np.ndarray) -> Totals:
        return Totals(float(columns["kw"].clip(0) @ hours))

    def unit_size(self) -> None:
        return None

    def source_rating_kw(self) -> float | None:
        return None if self.import_kw is None else max(stated_numbers(self.import_kw), default=None)


class GridRuntime(MarketRuntime):
    """A grid connection, which remembers the month's peak."""

    meters_peak = True
    asset: Grid

    def __init__(self, name: str, asset: Grid, inputs: Inputs, start: PlantState) -> None:
        super().__init__(name, asset, inputs)
        self.peak_kw, self._intervals = asset.start_peak_kw(name, start), asset.intervals(self.timeline)
        self._interval_kwh = self._interval_hours = 0.0

    def conditions(self, inputs: Inputs) -> dict[str, np.ndarray]:
        buying, selling = self.asset.dispatchable(inputs)
        return {
            "price": buying.price,
            "emission": buying.emission_kg_per_kwh,
            "high": buying.most_kw,
            "sell_price": selling.price,
            "low": -selling.most_kw,
        }

    def begin(self, step: int, now: dict[str, float]) -> None:
        super().begin(step, now)
        if step and self._intervals[step] != self._intervals[step - 1]:
            self.peak_kw = max(self.peak_kw, self._interval_kwh / self._interval_hours)
            self._interval_kwh = self._interval_hours = 0.0
        if step and self.timeline.months[step] != self.timeline.months[step - 1]:
            self.peak_kw = 0.0
        self._interval_hours += self.hours

    def room_kw(self, limit_kw: float) -> float:
        """The import that keeps the bill's interval so far within the limit, or the month's peak."""
        return max((max(limit_kw, self.peak_kw) * self._interval_hours - self._interval_kwh) / self.hours, 0)

    def measure(self, state: PlantState) -> bool:
        self.peak_kw = state.peaks_kw.get(self.name, self.peak_kw)
        return self.name in state.peaks_kw

    def remembered(self) -> PlantState:
        ends = np.datetime64(self.timeline.edges[self.step + 1].tz_localize(None), "M")
        peak_kw = max(self.peak_kw, self._interval_kwh / self._interval_hours)
        return PlantState(peaks_kw={self.name: peak_kw if ends == self.timeline.months[self.step] else 0.0})

    def end(self, offer: Offer) -> Result:
        self._interval_kwh += max(offer.curve.kw, 0) * self.hours
        return super().end(offer)
