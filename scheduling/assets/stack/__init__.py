"""What electrolysers and fuel cells share: a least load, standby, cold starts and a part-load curve."""

from typing import Any, Self

import numpy as np

from scheduling.assets.stack.audit import audit_stack
from scheduling.assets.stack.equations import build_stack
from scheduling.assets.stack.parameters import StackParameters, StackState
from scheduling.assets.stack.runtime import StackRuntime
from scheduling.core.fields import in_hours
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.audit import Audit
from scheduling.formulation.block import Block
from scheduling.formulation.descriptions import BranchSpec, Columns, Flow, Order, Port, Profile
from scheduling.formulation.runtime import Runtime

_COMMITMENT_KEYS = ("part_load", "min_kw", "standby_kw", "start_price", "start_time")


class Stack(StackParameters):
    """A stack of cells between an electric bus and the hydrogen bus."""

    def build(self, block: Block) -> None:
        build_stack(self, block)

    def audit(self, audit: Audit) -> None:
        audit_stack(self, audit)

    def ports(self, block: Block) -> list[Port]:
        most_kw = block.inputs.limit(self.rated_kw)
        own = block.port("supply", self.bus, block.columns["kw"], high=most_kw)
        if self.consumes:
            most_kw = most_kw * (1 + self.compression_share * self.best_efficiency)
            own = block.port("green" if self.takes_green_only else "draw", *block.flows[0], -most_kw)
        if self.min_kw:
            own = own._replace(units=block.columns["on"])
        return [own, *(block.port("draw", bus, kw, -self.standby_kw) for bus, kw in block.flows[2:])]

    @property
    def best_efficiency(self) -> float:
        """At any load."""
        return max([self.efficiency, *dict(self.part_load).values()])

    def coarse(self, name: str, fine: Inputs) -> tuple[Self, dict[str, np.ndarray]]:
        """With no unit commitment, and at its rated efficiency."""
        return self.model_copy(update={key: Stack.model_fields[key].default for key in _COMMITMENT_KEYS}), {}

    def runtime(self, name: str, inputs: Inputs, start: PlantState) -> Runtime:
        return StackRuntime(name, self, inputs, start)

    def state_after(self, name: str, inputs: Inputs, start: PlantState, columns: Columns) -> PlantState:
        if not self.has_cold_start:
            return PlantState()
        edges, ready = inputs.timeline.elapsed_hours, columns["on"] + columns.get("standing_by", 0)
        starting: list[tuple[float, Any]] = []
        if "starting" in columns:
            starting += self.start_state(name, start).starting.items()
            starting += zip(edges[:-1] + in_hours(self.start_time), columns["starts"].round(), strict=True)
        unfinished = [(over - edges[-1], int(count)) for over, count in starting if over > edges[-2] + 1e-9]
        return PlantState(asset_states={name: StackState.after(round(ready[-1]), unfinished).stored()})

    def branches(self, inputs: Inputs) -> list[BranchSpec]:
        (way,) = super().branches(inputs)
        more, least_kw = 1 + self.compression_share * self.efficiency, self.min_kw
        least_kw = least_kw * more if self.consumes else least_kw / self.efficiency
        return [
            BranchSpec(way.source, way.sink, way.gain / more, way.most_kw * more, way.green_only, least_kw)
        ]

    def profile(self, name: str, inputs: Inputs) -> Profile | None:
        """Standing by all the time."""
        return Profile(self.bus, inputs.of(-self.standby_kw)) if self.standby_kw else None

    def without_initial_state(self) -> Self:
        return self.model_copy(update={"initial_units": 0})

    def flows(self, columns: Columns) -> list[Flow]:
        ancillary_kw = columns.get("standby_kw", 0) + columns.get("compressor_kw", 0)
        return [
            flow._replace(kw=flow.kw - ancillary_kw) if flow.bus == self.bus else flow
            for flow in super().flows(columns)
        ]

    def orders(self, columns: Columns) -> list[Order]:
        verbs = {"on": "run", "standing_by": "stand by", "starting": "start"}
        return [
            Order(
                verb,
                columns[key],
                columns["kw"] if key == "on" else columns.get("standby_kw", 0 * columns[key]),
            )
            for key, verb in verbs.items()
            if key in columns
        ]
