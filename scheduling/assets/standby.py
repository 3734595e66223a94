"""The standby draw of power electronics, which batteries and converters share."""

from pydantic import Field

from scheduling.assets.base import Asset
from scheduling.core.fields import Amount
from scheduling.core.inputs import Inputs
from scheduling.core.priority import UNSERVED, Priority
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.descriptions import Port, Profile

# No load can be served through an inverter that is itself without power.
_AHEAD_OF_LOAD = 2


class Standby(Asset):
    """Equipment that draws `standby_kw` from its bus at all times, apart from its column `kw`.

    The draw is a need like any load: where nothing can supply it, it is listed as not served.
    """

    standby_kw: Amount = Field(0, description="Its inverter's draw at all times, even when idle, kW.")

    @property
    def standby_bus(self) -> str:
        """The bus that supplies the standby draw."""
        return self.bus

    def build_standby(self, block: Block) -> None:
        """Add the draw to the bus's balance, and show it as the column `standby_kw`."""
        if not self.standby_kw:
            return
        most_kw = self.standby_kw * block.most_units
        unserved = block.slack(
            "standby_unserved", Priority.LOAD, UNSERVED, most_kw, kwh_each=block.hours, weight=_AHEAD_OF_LOAD
        )
        wanted = block.times_units(block.inputs.of(self.standby_kw))
        if block.is_sized:
            block.at_most("standby_unserved_rating", unserved, wanted)
        block.supply(self.standby_bus, unserved - wanted)
        block.show(standby_kw=wanted - unserved)

    def standby_ports(self, block: Block) -> list[Port]:
        """Return the port of the draw, if there is one."""
        if not self.standby_kw:
            return []
        return [block.port("draw", self.standby_bus, -block.columns["standby_kw"], -self.standby_kw)]

    def audit_standby(self, audit: Audit) -> None:
        """Check the column `standby_kw`, and count it against the bus."""
        if not self.standby_kw:
            return
        kw, rated_kw = audit.column("standby_kw"), self.units * self.standby_kw
        audit.equal("does not draw its standby_kw", kw, rated_kw - audit.unmet_kwh(UNSERVED) / audit.hours)
        audit.supply(self.standby_bus, -kw)
        audit.port("draw", self.standby_bus, -kw, -rated_kw)

    def profile(self, name: str, inputs: Inputs) -> Profile | None:
        return Profile(self.standby_bus, -inputs.of(self.standby_kw)) if self.standby_kw else None
