"""The whole plant over one timeline in one future: every asset's block, joined by the buses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from scheduling.assets import Asset
from scheduling.assets.base import HEAT, is_electric
from scheduling.formulation.block import Block
from scheduling.formulation.context import Components, Context, Term
from scheduling.optimisation.pyomo_internals import set_bounds
from scheduling.plans.plant import green_surplus_kw

PLANT = "<plant>"  # the block of what belongs to no one asset


def weighted_sum(terms: list[Term], stop: int | None = None) -> Any:
    """The sum of the terms, over the steps before `stop`, as one flat Pyomo expression."""
    return LinearExpression(
        [
            MonomialTermExpression(pair)
            for weights, variables in terms
            for pair in zip(weights[:stop].tolist(), variables[:stop], strict=True)
            if pair[0]
        ]
    )


class _PyomoComponents(Components):
    """A Pyomo block of its own within the plant's."""

    def __init__(self, plant: "PlantModel", key: str) -> None:
        self._index, self._block = plant.index, pyo.Block(concrete=True)
        plant.pyomo.add_component(key, self._block)

    def variables(self, key: str, lower: list[Any], upper: list[Any], integer: np.ndarray) -> np.ndarray:
        component = pyo.Var(self._index(len(lower)))
        self._block.add_component(key, component)
        variables = np.fromiter(component.values(), object, len(lower))
        set_bounds(variables, lower, upper)
        for variable in variables[integer]:
            variable.domain = pyo.Integers
        return variables

    def constraints(self, key: str, relations: list[Any]) -> list[Any]:
        component = pyo.Constraint(self._index(len(relations)), rule=lambda _, index: relations[index])
        self._block.add_component(key, component)
        return list(component.values())


@dataclass(eq=False)
class PlantModel(Context):
    """Call `build` to add the plant's equations to a Pyomo model."""

    assets: Mapping[str, Asset] = field(kw_only=True)
    sized: Mapping[str, Any] | None = None  # when sizing: the Pyomo variable that counts each asset's units

    def __post_init__(self) -> None:
        super().__post_init__()
        self.pyomo = pyo.Block(concrete=True)
        self.blocks: dict[str, Block] = {}
        self.balances: dict[str, list[Any]] = {}
        self._numbers = count()

    def new_block(self, name: str, units: Any = 1, most_units: float = 1) -> Block:
        """An empty block in this model, which is not among `blocks`."""
        return Block(self, _PyomoComponents(self, f"asset_{next(self._numbers)}"), name, units, most_units)

    def index(self, size: int) -> pyo.Set:
        """The numbers below `size`. Components share these, since a set takes longer to make than they do."""
        if (found := self.pyomo.component(f"index_{size}")) is None:
            self.pyomo.add_component(f"index_{size}", found := pyo.Set(initialize=range(size), dimen=1))
        return found

    def build(self, model: pyo.ConcreteModel, name: str) -> "PlantModel":
        """Adds the equations to `model` as the block `name`."""
        model.add_component(name, self.pyomo)
        for key, asset in self.assets.items():
            sized = (self.sized or {}).get(key)
            units = (asset.units, asset.units) if sized is None else (sized, sized.ub)
            block = self.blocks[key] = self.new_block(key, *units)
            asset.build(block)
            if block.states and type(asset).state_after is Asset.state_after:
                raise asset.refusal(
                    key, "carries a state, but has no state_after to hand it on", "Give its class one."
                )
        plant = self.blocks[PLANT] = self.new_block(PLANT)
        self._keep_hydrogen_green(plant)
        for index, (bus, flows) in enumerate(self.supplies.items()):
            self._balance(plant, bus, f"balance_{index}", flows)
        return self

    def _keep_hydrogen_green(self, plant: Block) -> None:
        green = [
            self.blocks[name].columns["kw"] for name, asset in self.assets.items() if asset.takes_green_only
        ]
        if not green:
            return
        if self.sized is None:
            plant.at_most("green", sum(green), green_surplus_kw(self.assets, self.inputs))
        else:
            # The surplus would not be linear in the number of units, so the output stands in for it.
            renewable = [n for n, asset in self.assets.items() if asset.renewable and is_electric(asset.bus)]
            plant.at_most("green", sum(green), sum(self.blocks[n].variables["output"] for n in renewable))

    def _balance(self, plant: Block, bus: str, key: str, flows: list[Any]) -> None:
        # Every row needs a variable, or it would be dropped and its marginal price with it.
        spare = plant.variable(f"{key}_spare", np.inf if bus == HEAT else 0.0)
        if bus == HEAT:
            plant.show(vented_kw=spare)
            plant.avoid(plant.hours, spare)
        fixed = sum(flow for flow in flows if flow.dtype != object)
        plant.equal(key, sum((flow for flow in flows if flow.dtype == object), -1 * spare), -1.0 * fixed)
        self.balances[bus] = plant.rows[key]

    def cost(self, stop: int | None = None) -> Any:
        """The money spent in the steps before `stop`."""
        blocks = self.blocks.values()
        fixed = float(sum(block.fixed_cost[:stop].sum() for block in blocks))
        return weighted_sum([term for block in blocks for term in block.costs], stop) + fixed

    def emissions_kg(self, stop: int | None = None) -> Any:
        """The emissions of the steps before `stop`."""
        return weighted_sum([term for block in self.blocks.values() for term in block.emissions], stop)
