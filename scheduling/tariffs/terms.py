"""A tariff's terms in the model. They share no function with the bill that checks them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scheduling.core.billing_state import BillingState
from scheduling.core.inputs import Inputs
from scheduling.formulation.block import Block
from scheduling.tariffs.algebra import Numbers, Variables
from scheduling.tariffs.demand_terms import add_demand_charge
from scheduling.tariffs.energy_terms import add_energy_charge
from scheduling.tariffs.span import Span
from scheduling.tariffs.tariff import Tariff

Values = Callable[[np.ndarray], np.ndarray]  # of a model's variables, in its last solution
# The rows whose duals are the energy charges' marginal cost of a kWh bought and sold.
COUNTED_ROWS = ("counted_bought", "counted_sold")


def _add_charges(tariff: Tariff, span: Span, state: BillingState, counted: Span) -> None:
    for demand in tariff.demand_charges:
        add_demand_charge(demand, span, state.demand[demand.name])
    for charge in tariff.energy_charges:
        add_energy_charge(charge, tariff, counted, state.energy[charge.name])


def period_cost(
    tariff: Tariff,
    inputs: Inputs,
    state: BillingState,
    bought: np.ndarray,
    sold: np.ndarray | None,
    repeats: bool = False,
) -> Any:
    """Evaluate the model's charges on whole billing periods for known flows.

    `bought` and `sold` are kW by step, and may have a column for each of several designs.
    """
    span = Span(Numbers(), inputs, bought, sold, repeats=repeats)
    _add_charges(tariff, span, state, span)
    return sum(cost for _, cost in span.costs)


@dataclass(frozen=True, eq=False)
class PeriodCharges:
    """The charges on whole billing periods in one block. `integers` choose their steps and tiers."""

    tariff: Tariff
    state: BillingState
    span: Span
    integers: list[Any]

    @classmethod
    def build(
        cls, block: Block, tariff: Tariff, state: BillingState, flows: Span, most_kw: Callable[[], float]
    ) -> "PeriodCharges":
        """Add the charges on `flows` to the block."""
        ops = Variables(block, most_kw)
        span = counted = replace(flows, ops=ops)
        if tariff.energy_charges and not span.repeats:
            copies = [
                None if kw is None else _copy(block, key, kw)
                for key, kw in zip(COUNTED_ROWS, (span.bought, span.sold), strict=True)
            ]
            counted = replace(span, bought=copies[0], sold=copies[1])  # type: ignore[arg-type]
        _add_charges(tariff, span, state, counted)
        ops.finish()
        return cls(tariff, state, span, ops.integers)

    @property
    def cost(self) -> Any:
        """An expression for the increase in the charges over the whole span."""
        return sum(cost for _, cost in self.span.costs)

    def cost_in(self, values: Values, steps: int, repeats: bool = False) -> float:
        """Return the increase in the charges that the first `steps` of a solution cause by themselves."""
        span = self.span
        inputs = span.inputs if steps == len(span.bought) else span.inputs.part(0, steps)
        bought, sold = values(span.bought[:steps]), None if span.sold is None else values(span.sold[:steps])
        return float(period_cost(self.tariff, inputs, self.state, bought, sold, repeats))


def _copy(block: Block, key: str, kw: np.ndarray) -> np.ndarray:
    copy = block.variable(f"{key}_kw", lower=-np.inf)
    block.equal(key, copy - kw, 0.0)
    return copy
