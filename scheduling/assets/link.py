"""What the assets that turn one form of energy into another have in common."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from scheduling.assets.base import Asset
from scheduling.core.fields import Amount
from scheduling.core.inputs import Inputs
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block


class Link(Asset):
    """Feeds one bus from another. `kw` and `rated_kw` are its input if it `consumes`, else its output."""

    electric_only = True
    other_column: ClassVar[str]  # names the side that `kw` is not

    rated_kw: Amount | None

    @abstractmethod
    def ends(self) -> tuple[str, str]:
        """The bus that it takes from, and the one that it gives to."""

    @abstractmethod
    def gain(self, inputs: Inputs) -> np.ndarray:
        """Output over input at each step."""

    def feeds(self) -> list[tuple[str | None, str]]:
        return [self.ends()]

    def buses(self) -> set[str]:
        return {self.ends()[0]}

    def build(self, block: "Block") -> None:
        (source, sink), gain = self.ends(), self.gain(block.inputs)
        kw = block.rated("power", self.rated_kw, "rated_kw")
        other = kw * (gain if self.consumes else 1 / gain)
        taken, given = (kw, other) if self.consumes else (other, kw)
        block.supply(source, -taken)
        block.supply(sink, given)
        if not self.consumes:  # making hydrogen from a free surplus is welcome; burning it for nothing is not
            block.avoid(4 * block.hours / np.minimum(gain, 1), kw)
        block.show(**{"kw": kw, self.other_column: other})

    def audit(self, audit: Audit) -> None:
        kw, other = audit.column("kw"), audit.column(self.other_column)
        audit.within("is outside its rating", kw, 0, self.total(self.rated_kw))
        taken, given = (kw, other) if self.consumes else (other, kw)
        audit.equal("its output does not match its input", given, taken * self.gain(audit.inputs))
        audit.supply(self.ends()[0], -taken)
        audit.supply(self.ends()[1], given)
