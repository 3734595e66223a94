"""The whole plant over one timeline in one future: every asset's block, joined by the buses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from scheduling.assets import Asset, Electrolyser
from scheduling.assets.base import HEAT, is_electric
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from scheduling.formulation.block import Block, Slack, Term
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


@dataclass(eq=False)
class PlantModel:
    """Call `build` to add the plant's equations to a Pyomo model.

    `ends` says what holds stores at the two ends of the timeline:

    - `kept`: they start from `start`, and aim to end no lower;
    - `open`: they start from `start`, and the caller values what is left;
    - `cyclic`: they end where they began, wherever that is;
    - `free`: the caller ties each block's `first_level` and last `level` as it sees fit.
    """

    assets: Mapping[str, Asset]
    inputs: Inputs
    start: PlantState = field(default_factory=PlantState)
    ends: Literal["kept", "open", "cyclic", "free"] = "kept"
    reported: int = 0  # the steps that make the plan, ahead of its look-ahead; 0 means all
    integer_steps: int | None = None  # on/off decisions after this many steps may be fractions
    sized: Mapping[str, Any] | None = None  # when sizing: the Pyomo variable that counts each asset's units
    shared: dict[str, Any] = field(default_factory=dict)  # day-ahead decisions, common to scenarios
    first_stage: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        steps = len(self.inputs.timeline)
        self.reported = self.reported or steps
        self.integer = np.arange(steps) < (steps if self.integer_steps is None else self.integer_steps)
        self.pyomo = pyo.Block(concrete=True)
        self.blocks: dict[str, Block] = {}
        self.supplies: dict[str, list[Any]] = {}
        self.slacks: list[Slack] = []
        self.tie_breaks: list[Term] = []
        self.opposites: list[tuple[np.ndarray, np.ndarray]] = []
        self.balances: dict[str, list[Any]] = {}

    @property
    def repeats(self) -> bool:
        """Whether the timeline stands for a span that comes round again, so that `start` does not apply."""
        return self.ends in ("cyclic", "free")

    def index(self, size: int) -> pyo.Set:
        """The numbers below `size`. Components share these, since a set takes longer to make than they do."""
        if (found := self.pyomo.component(f"index_{size}")) is None:
            self.pyomo.add_component(f"index_{size}", found := pyo.Set(initialize=range(size), dimen=1))
        return found

    def build(self, model: pyo.ConcreteModel, name: str) -> "PlantModel":
        """Adds the equations to `model` as the block `name`."""
        model.add_component(name, self.pyomo)
        for key, asset in self.assets.items():
            count = (self.sized or {}).get(key)
            units = (asset.units, asset.units) if count is None else (count, count.ub)
            asset.build(Block(self, key, *units))
        plant = Block(self, PLANT)
        self._keep_hydrogen_green(plant)
        for index, (bus, flows) in enumerate(self.supplies.items()):
            self._balance(plant, bus, f"balance_{index}", flows)
        return self

    def _keep_hydrogen_green(self, plant: Block) -> None:
        green = [
            self.blocks[name].columns["kw"]
            for name, asset in self.assets.items()
            if isinstance(asset, Electrolyser) and asset.green_only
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
