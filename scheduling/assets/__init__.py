"""The built-in kinds of equipment, each a subclass of `Asset` in a module of its own.

An asset holds its site-file keys, states its equations in `build`, and checks a finished plan in `audit`.
`base` has that core. `roles` and `capabilities` have the optional parts that other code asks for.
`ASSET_TYPES` lists every class here that has a `type`. Other packages add kinds as plug-ins, which
`pipelines` looks up.
"""

import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any

from scheduling.assets.appliance import Appliance
from scheduling.assets.base import Asset
from scheduling.assets.battery import Battery
from scheduling.assets.converter import Converter
from scheduling.assets.electrolyser import Electrolyser
from scheduling.assets.ev import Ev
from scheduling.assets.generator import Generator
from scheduling.assets.grid import Grid
from scheduling.assets.hydrogen_market import HydrogenMarket
from scheduling.assets.link import Link
from scheduling.assets.load import Load
from scheduling.assets.pv import Pv
from scheduling.assets.renewable import Renewable
from scheduling.assets.stack import Stack
from scheduling.assets.storage import Storage
from scheduling.assets.store import Store
from scheduling.assets.zone import Zone

ASSET_TYPES: dict[str, type[Asset]] = {
    kind.model_fields["type"].default: kind
    for module in pkgutil.iter_modules(__path__)
    for kind in vars(import_module(f"{__name__}.{module.name}")).values()
    if isinstance(kind, type) and issubclass(kind, Asset) and not kind.model_fields["type"].is_required()
}


def _built_in(name: str) -> type[Asset]:
    if name not in ASSET_TYPES:
        raise ValueError(f"{name!r} is unknown; give one of {', '.join(sorted(ASSET_TYPES))}")
    return ASSET_TYPES[name]


def parse_asset(keys: Any, context: Any = None, find: Callable[[str], type[Asset]] = _built_in) -> Asset:
    """Validate a mapping of site-file keys, and return the asset that it describes.

    `context` is passed to pydantic's validators. `find` returns the class for a `type`, or raises ValueError.
    """
    if isinstance(keys, Asset):
        return keys
    if not isinstance(keys, dict) or keys.get("type") is None:
        raise ValueError(f"it has no type; give type as one of {', '.join(sorted(ASSET_TYPES))}")
    try:
        kind = find(str(keys["type"]))
    except ValueError as error:
        raise ValueError(f"the type {error}") from None
    return kind.model_validate(keys, context=context)
