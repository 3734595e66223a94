"""The spare power that batteries and running generators hold."""

from typing import Any

import numpy as np

from scheduling.assets import Battery, Converter, Generator
from scheduling.core.fields import in_hours
from scheduling.core.priority import Priority
from scheduling.core.settings import Reserve
from scheduling.optimisation.plant_model import PLANT, PlantModel
from scheduling.plans.plant import RESERVE, RESERVE_SHORT, reserve_kw


def hold_reserve(operation: PlantModel, reserve: Reserve) -> None:
    """Adds the requirement to a built operation."""
    plant, spare = operation.blocks[PLANT], dict[str, Any]()
    for index, (name, asset) in enumerate(operation.assets.items()):
        block = operation.blocks[name]
        if isinstance(asset, Generator) and asset.rated_kw is not None:
            running = block.columns["on"] if asset.switches else asset.units
            held = running * asset.rated_kw - block.columns["kw"]
        elif isinstance(asset, Battery):
            held = plant.variable(f"held_{index}")
            above_floor = (
                block.columns["kwh"] - asset.units * asset.min_kwh + block.variables.get("below_floor", 0)
            )
            plant.at_most(
                f"lasts_{index}",
                held * (in_hours(reserve.hold_for) / asset.discharge_efficiency),
                above_floor,
            )
            if asset.discharge_kw is not None:
                plant.at_most(f"power_{index}", held + block.columns["kw"], asset.total(asset.discharge_kw))
        else:
            continue
        spare[asset.bus] = spare.get(asset.bus, 0) + held

    total, drawn = spare.get(reserve.bus, 0), dict[str, Any]()
    for index, (name, asset) in enumerate(operation.assets.items()):
        if isinstance(asset, Converter) and reserve.bus in asset.between:
            is_near = asset.between[0] == reserve.bus
            passed = plant.variable(f"passed_{index}")
            if asset.rated_kw is not None:
                given = operation.blocks[name].columns["kw" if is_near else "far_kw"]
                plant.at_most(f"room_{index}", passed + given, asset.total(asset.rated_kw))
            far_bus = asset.between[is_near]
            drawn[far_bus], total = drawn.get(far_bus, 0) + passed * (1 / asset.efficiency), total + passed
    for index, (bus, kw) in enumerate(drawn.items()):
        plant.at_most(f"behind_{index}", kw, spare.get(bus, 0))

    wanted = reserve_kw(operation.assets, operation.inputs, reserve)
    short = plant.slack("short", Priority.RESERVES, RESERVE_SHORT, kwh_each=plant.hours, asset=RESERVE)
    plant.at_most("reserve", np.asarray(wanted), total + short)
