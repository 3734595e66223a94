"""Contracts to deliver a fixed quantity of hydrogen each day or week."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from scheduling.assets.base import HYDROGEN, HYDROGEN_KWH_PER_KG, Asset
from scheduling.core.fields import Amount, Clock, format_duration
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Priority
from scheduling.core.profiles import Varying, varying
from scheduling.core.state import PlantState
from scheduling.core.timeline import Timeline
from scheduling.core.windows import WEEK
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block, lagged
from scheduling.formulation.calendar import Calendar
from scheduling.formulation.descriptions import Columns, Order, Profile

UNDELIVERED, BEHIND = "not delivered in time", "falls behind an even pace of delivery"
_MONDAY = np.datetime64("1970-01-05T00:00")
_BELOW_PLAN = 0.99  # of the planned marginal value: it delivers early only where that is clearly cheaper


class Periods(NamedTuple):
    """A contract's periods over a timeline."""

    is_due: np.ndarray  # whether one ends with this step
    first_share: float  # of the first that has passed as the timeline starts
    last_share: float  # of the last that has passed as it ends


class HydrogenDelivery(Asset):
    """A quantity of hydrogen that must be delivered in each day or week, at any time up to its deadline."""

    consumes = has_deadline = True
    unserved_reasons = (UNDELIVERED,)

    type: Literal["hydrogen_delivery"] = "hydrogen_delivery"
    bus: Literal["hydrogen"] = Field("hydrogen", description="Always `hydrogen`.")
    kg: Amount = Field(description="The kg due in each period. The buyer takes no more.")
    per: Literal["day", "week"] = Field("day", description="The period.")
    due: Clock = Field(1440, description="The deadline, at which the next period begins.")
    due_on: Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"] = Field(
        "sun", description="The day of a weekly deadline."
    )
    price_per_kg: Varying = varying("price_per_kg", 0, "The site's income for a kg.")
    max_kg_per_hour: Varying | None = varying(
        "limit", None, "How fast it is taken; 0 while no trailer is there."
    )
    initial_kg: Amount | None = Field(
        None, description="The kg already delivered in the period as the plan starts. Default: an even share."
    )

    @model_validator(mode="after")
    def _is_not_sized(self) -> Self:
        self.not_above("initial_kg", "kg")
        if self.invest:
            raise ValueError("a delivery cannot be sized; remove invest")
        return self

    @property
    def due_kwh(self) -> float:
        """The hydrogen that is due in each period, for all its units."""
        return self.units * self.kg * HYDROGEN_KWH_PER_KG

    def step_faults(self, step: timedelta) -> list[str]:
        if timedelta(minutes=self.due) % step:
            return [
                f"due: it falls inside a step of {format_duration(step)}. Give the end of a step before it."
            ]
        return []

    def idle_keys(self) -> list[str]:
        return ["due_on: the delivery is daily. Give per: week."] * (
            self.per == "day" and self.due_on != "sun"
        )

    def periods(self, timeline: Timeline) -> Periods:
        """Return the contract's periods, by the wall clock."""
        length = 1440 * (7 if self.per == "week" else 1)
        wall = np.asarray(timeline.edges.tz_localize(None)).astype("datetime64[m]")
        minutes = (
            np.maximum.accumulate((wall - _MONDAY).astype(int)) - 1440 * WEEK.index(self.due_on) - self.due
        )
        return Periods(
            np.diff(minutes // length) > 0, minutes[0] % length / length, minutes[-1] % length / length
        )

    def start_kwh(self, name: str, state: PlantState, periods: Periods) -> float:
        """Return the hydrogen already delivered in the period that is under way at the start."""
        if not periods.first_share:
            return 0.0
        stated_kg = self.kg * periods.first_share if self.initial_kg is None else self.initial_kg
        kg = state.asset_states.get(name, {}).get("delivered_kg", self.units * stated_kg)
        return float(np.clip(kg * HYDROGEN_KWH_PER_KG, 0, self.due_kwh))

    def most_kw(self, inputs: Inputs) -> np.ndarray:
        """Return the highest rate of delivery at each step."""
        return np.minimum(
            inputs.limit(self.max_kg_per_hour) * HYDROGEN_KWH_PER_KG * max(self.units, 1),
            self.due_kwh / inputs.timeline.hours,
        )

    def build(self, block: Block) -> None:
        """Add delivered' = delivered + kw x hours, in kWh, which must reach `due_kwh` in each period."""
        context, periods = block.context, self.periods(block.timeline)
        kw = block.variable("power", self.most_kw(block.inputs))
        delivered = block.variable("delivered", self.due_kwh)
        first = self.start_kwh(block.name, context.start, periods)
        if context.ends != "cyclic":
            before = block.carry("delivered", delivered, first, self.due_kwh)
        else:  # a span that repeats need not be whole periods, so each of its parts bears its share
            before = lagged(first, delivered)
        kept = 1.0 * np.append(periods.first_share > 0, ~periods.is_due[:-1])
        block.equal("energy", delivered, before * kept + kw * block.hours)
        steps = np.flatnonzero(periods.is_due)
        short = block.slack("undelivered", Priority.VEHICLES, UNDELIVERED, steps=steps, due=True)
        block.at_most("deadline", [self.due_kwh] * len(steps), delivered[steps] + short)
        if not periods.is_due[-1] and context.ends != "open":
            behind = block.slack("behind", Priority.AIMS, BEHIND, steps=[len(kw) - 1])
            block.at_most("pace", [self.due_kwh * periods.last_share], delivered[-1] + behind)
        block.pay(-block.inputs.of(self.price_per_kg) / HYDROGEN_KWH_PER_KG * block.hours, kw)
        block.supply(HYDROGEN, -kw)
        block.show(kw=kw, delivered_kg=delivered * (1 / HYDROGEN_KWH_PER_KG))

    def audit(self, audit: Audit) -> None:
        kw, hours, edges = audit.column("kw"), audit.hours, audit.timeline.edges
        kg, due_kg = kw * hours / HYDROGEN_KWH_PER_KG, self.units * self.kg
        most_kg_per_hour = max(self.units, 1) * audit.inputs.limit(self.max_kg_per_hour)
        audit.within("is taken faster than max_kg_per_hour", kg / hours, 0, most_kg_per_hour)
        # With the deadline moved to midnight, the periods are calendar days or weeks.
        moved = edges.tz_localize(None) + pd.Timedelta(minutes=1440 - self.due)
        periods = moved.to_period(f"W-{self.due_on.upper()}" if self.per == "week" else "D")
        place, passed = np.maximum.accumulate(periods.asi8), moved[0] - periods[0].start_time
        share = passed / pd.Timedelta(days=7 if self.per == "week" else 1)
        earlier_kg = due_kg * share if self.initial_kg is None else self.units * self.initial_kg
        earlier_kg = audit.start.asset_states.get(audit.name, {}).get("delivered_kg", earlier_kg)
        so_far_kg = kg.cumsum() - np.append(0, kg.cumsum())[np.searchsorted(place, place[:-1])]
        so_far_kg += min(max(earlier_kg, 0), due_kg) * (share > 0) * (place[:-1] == place[0])
        audit.equal("misstates what it has delivered", audit.column("delivered_kg"), so_far_kg)
        audit.at_most("delivers more than is due", so_far_kg, due_kg)
        excused_kg = audit.unmet_kwh(UNDELIVERED) / HYDROGEN_KWH_PER_KG
        audit.at_most("misses its deadline", due_kg * (np.diff(place) > 0), so_far_kg + excused_kg)
        audit.cost -= audit.inputs.of(self.price_per_kg) * kg
        audit.supply(HYDROGEN, -kw)

    def follow_plan(self, block: Block, planned: Mapping[str, float]) -> None:
        """Keep up with the planned deliveries, and get ahead where that is cheaper."""
        block.aim(block.columns["delivered_kg"], planned.get("delivered_kg", 0.0), priority=Priority.VEHICLES)
        price = float(block.inputs.of(self.price_per_kg)[0]) / HYDROGEN_KWH_PER_KG
        worth = _BELOW_PLAN * (price + planned.get("worth_per_kwh", 0.0))
        block.steer(price - worth, block.variables["delivered"][0])

    def follow_own_mode(self, block: Block, net_load_kw: float) -> None:
        """Deliver as early as possible."""
        block.aim(block.variables["delivered"], self.due_kwh, priority=Priority.VEHICLES)

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        return PlantState(asset_states={name: {"delivered_kg": float(columns["delivered_kg"][-1])}})

    def profile(self, name: str, inputs: Inputs) -> Profile:
        """Return its demand if it delivers at a constant rate."""
        kw = inputs.of(self.kg * HYDROGEN_KWH_PER_KG / (168 if self.per == "week" else 24))
        return Profile(HYDROGEN, -kw, price=inputs.of(self.price_per_kg) / HYDROGEN_KWH_PER_KG)

    def without_initial_state(self) -> Self:
        return self.model_copy(update={"initial_kg": None})

    def cyclic_state(self, name: str, inputs: Inputs, columns: Columns) -> PlantState:
        return PlantState()

    def link_days(self, calendar: Calendar) -> None:
        """Make each typical day deliver one day's share."""
        for index, day in enumerate(calendar.days):
            even_kwh = self.due_kwh * self.periods(day.timeline).first_share
            calendar.links.equal(f"delivered_{index}", [day.states["delivered"].first], even_kwh)

    def orders(self, columns: Columns) -> list[Order]:
        return [Order("deliver", columns["kw"], columns["kw"])]
