"""An asset plug-in for Morrow: water pumps that fill a cistern."""

from typing import Literal

import numpy as np
from pydantic import Field

from scheduling.assets.base import Asset
from scheduling.core.fields import Amount, Positive
from scheduling.core.inputs import Inputs
from scheduling.core.priority import UNSERVED, Priority
from scheduling.core.state import PlantState
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.descriptions import Columns, Order, Profile


class WaterPump(Asset):
    """Electric pumps that fill a cistern, from which water is drawn at a steady rate.

    The stored volume V, in m3, stays between 0 and `cistern_m3`. Over a step of h hours at a power of P kW,

        V(t) = V(t - 1) + (P / kwh_per_m3 - use_m3_per_hour) x h
    """

    consumes = electric_only = True
    unit_rating = "rated_kw"

    type: Literal["water_pump"] = "water_pump"
    rated_kw: Amount = Field(description="The highest power of one pump, kW.")
    kwh_per_m3: Positive = Field(description="The energy to lift a cubic metre, kWh.")
    cistern_m3: Amount = Field(description="The cistern's volume, m3. It starts empty.")
    use_m3_per_hour: Amount = Field(description="The water that is drawn from it, m3 an hour.")

    # Every asset states its equations, and checks a finished plan without using them.

    def build(self, block: Block) -> None:
        kw, m3 = block.rated("power", self.rated_kw, "rated_kw"), block.variable("m3", self.cistern_m3)
        # Water that cannot be pumped counts as unserved load, so that a plan always exists.
        short_kw = block.slack("short", Priority.LOAD, UNSERVED, kwh_each=block.hours)
        start_m3 = block.context.start.asset_states.get(block.name, {}).get("m3", 0.0)
        before_m3 = block.carry("m3", m3, start_m3, self.cistern_m3)
        lifted_m3 = (kw + short_kw) * (block.hours / self.kwh_per_m3)
        block.equal("volume", m3, before_m3 + lifted_m3 - self.use_m3_per_hour * block.hours)
        block.supply(self.bus, -kw)
        block.show(kw=kw, m3=m3)

    def audit(self, audit: Audit) -> None:
        kw, m3 = audit.column("kw"), audit.column("m3")
        rise_m3 = np.diff(m3, prepend=audit.start.asset_states.get(audit.name, {}).get("m3", 0))
        needed_kwh = (rise_m3 + self.use_m3_per_hour * audit.hours) * self.kwh_per_m3
        audit.equal("loses track of its water", kw * audit.hours + audit.unmet_kwh(UNSERVED), needed_kwh)
        audit.within("is outside its rating", kw, 0, self.units * self.rated_kw)
        audit.within("overflows or runs dry", m3, 0, self.cistern_m3)
        audit.supply(self.bus, -kw)

    # An asset with a state hands it on to the next plan.

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        return PlantState(asset_states={name: {"m3": float(columns["m3"][-1])}})

    # The rest is optional: two methods for sizing, and one for the report's list of orders.

    def profile(self, name: str, inputs: Inputs) -> Profile:
        return Profile(self.bus, inputs.of(-self.use_m3_per_hour * self.kwh_per_m3), self.rated_kw)

    def demand_kwh(self, name: str, inputs: Inputs) -> float:
        return self.use_m3_per_hour * self.kwh_per_m3 * float(inputs.timeline.hours.sum())

    def orders(self, columns: Columns) -> list[Order]:
        return [Order("pump", columns["kw"], columns["kw"])]
