"""The kinds of equipment. A module here that defines an Asset with a `type` adds that type to site files."""

import pkgutil
from importlib import import_module
from typing import Any

from scheduling.assets.appliance import Appliance
from scheduling.assets.base import Asset
from scheduling.assets.converter import Converter
from scheduling.assets.electrolyser import Electrolyser
from scheduling.assets.ev import Ev
from scheduling.assets.generator import Generator
from scheduling.assets.grid import Grid
from scheduling.assets.hydrogen_market import HydrogenMarket
from scheduling.assets.link import Link
from scheduling.assets.load import Load
from scheduling.assets.store import Battery, Store

ASSET_TYPES: dict[str, type[Asset]] = {
    kind.model_fields["type"].default: kind
    for module in pkgutil.iter_modules(__path__)
    for kind in vars(import_module(f"{__name__}.{module.name}")).values()
    if isinstance(kind, type) and issubclass(kind, Asset) and not kind.model_fields["type"].is_required()
}


def parse_asset(keys: Any, context: Any = None) -> Asset:
    """The asset that a mapping of site-file keys describes. `context` is that of the site's validation."""
    if isinstance(keys, Asset):
        return keys
    kind = keys.get("type") if isinstance(keys, dict) else None
    if not isinstance(kind, str) or kind not in ASSET_TYPES:
        problem = "it has no type" if kind is None else f"the type {kind!r} is unknown"
        raise ValueError(f"{problem}; give type as one of {', '.join(sorted(ASSET_TYPES))}")
    return ASSET_TYPES[kind].model_validate(keys, context=context)
