"""What PV and wind have in common."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from scheduling.assets.base import UNSERVED, Asset
from scheduling.core.fields import Amount
from scheduling.core.inputs import Inputs
from scheduling.core.priority import Priority
from scheduling.core.profiles import Varying
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block


class Renewable(Asset):
    """A source that is free to curtail. Negative power is a standby draw, which cannot be curtailed."""

    renewable = True

    power_kw: Varying | None
    rated_kw: Amount | None = Field(None, description="The most that it gives, kW.")

    def feeds(self) -> list[tuple[str | None, str]]:
        return [(None, self.bus)]

    @abstractmethod
    def weather_power_kw(self, inputs: Inputs) -> np.ndarray:
        """The least power of one unit in weather that may be off by `inputs.uncertainty`."""

    def available_kw(self, inputs: Inputs) -> np.ndarray:
        if self.power_kw is None:
            kw = self.weather_power_kw(inputs)
        else:
            kw = inputs.of(self.power_kw)
            kw = kw - inputs.uncertainty * np.abs(kw)
        return kw if self.rated_kw is None else np.minimum(kw, self.rated_kw)

    def build(self, block: "Block") -> None:
        available = self.available_kw(block.inputs)
        kw = output = block.rated("output", np.maximum(available, 0))
        if (available < 0).any():
            draw = np.maximum(-available, 0)
            unserved = block.slack(
                "unserved", Priority.LOAD, UNSERVED, draw * block.most_units, kwh_each=block.hours
            )
            if block.is_sized:
                block.at_most("only_its_draw", unserved[draw > 0], block.times_units(draw[draw > 0]))
            kw = output + unserved - block.times_units(draw)
        block.supply(self.bus, kw)
        block.show(kw=kw, available_kw=block.times_units(available))

    def audit(self, audit: Audit) -> None:
        available, kw = self.units * self.available_kw(audit.inputs), audit.column("kw")
        output = kw - audit.unmet_kwh(UNSERVED) / audit.hours
        audit.within("gives power that is not available", output, np.minimum(available, 0), available)
        audit.equal("misstates the available power", audit.column("available_kw"), available)
        audit.supply(self.bus, kw)
