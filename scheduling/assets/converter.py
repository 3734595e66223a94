"""Converters between electric buses."""

from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scheduling.assets.base import AC, DC, Asset, is_electric
from scheduling.core.fields import Amount, Efficiency
from scheduling.formulation.audit import Audit

if TYPE_CHECKING:
    from scheduling.formulation.block import Block

# Stands in for no limit, since a negative price would pay for endless losses in one without any.
_UNLIMITED_KW = 1e6


class Converter(Asset):
    """Joins two electric buses, both ways. It supplies `kw` to the first, and `far_kw` to the second."""

    type: Literal["converter"] = "converter"
    rated_kw: Amount | None = Field(None, description="Its highest output, either way, kW.")
    efficiency: Efficiency = Field(1, description="Output over input, either way.")
    between: tuple[str, str] = Field((AC, DC), description="The two buses. A new name makes a new bus.")

    @model_validator(mode="after")
    def _joins_two(self) -> Self:
        if self.between[0] == self.between[1] or not all(map(is_electric, self.between)):
            raise ValueError("between must name two different electric buses, such as [ac, dc]")
        if self.bus not in (AC, *self.between):
            raise ValueError("a converter's buses are given by between; remove bus")
        return self

    def feeds(self) -> list[tuple[str | None, str]]:
        return [self.between, (self.between[1], self.between[0])]

    def buses(self) -> set[str]:
        return set(self.between)

    def build(self, block: "Block") -> None:
        rating = _UNLIMITED_KW if self.rated_kw is None else self.rated_kw
        to_first = block.rated("to_first", rating, f"rated_kw, to {self.between[0]}")
        to_second = block.rated("to_second", rating, f"rated_kw, to {self.between[1]}")
        block.one_way(to_first, to_second)
        near, far = (
            to_first + to_second * (-1 / self.efficiency),
            to_second + to_first * (-1 / self.efficiency),
        )
        block.supply(self.between[0], near)
        block.supply(self.between[1], far)
        block.show(kw=near, far_kw=far)

    def audit(self, audit: Audit) -> None:
        near, far = audit.column("kw"), audit.column("far_kw")
        given, taken = np.maximum(near, far), -np.minimum(near, far)
        audit.within("is outside its rating", given, 0, self.total(self.rated_kw))
        audit.equal("its output does not match its input", given, taken * self.efficiency)
        audit.supply(self.between[0], near)
        audit.supply(self.between[1], far)
