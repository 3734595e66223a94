"""Keeps site files working whose electric buses have names that now stand for heat and cold circuits."""

from typing import Any

from scheduling.assets.base import COLD, HEAT, carrier


def with_electric_buses(keys: dict[str, Any]) -> dict[str, Any]:
    """Rename a converter's bus `cold`, `cold.X` or `heat.X` to `electric cold`, and so on.

    A converter passes only electricity, so in such a file the bus is electric.

    >>> assets = {"feeder": {"type": "converter", "between": ["ac", "cold"]}, "fans": {"bus": "cold"}}
    >>> with_electric_buses({"assets": assets})["assets"]["fans"]
    {'bus': 'electric cold'}
    """
    assets = keys.get("assets")
    if not isinstance(assets, dict) or not all(isinstance(asset, dict) for asset in assets.values()):
        return keys
    pairs = (asset.get("between") for asset in assets.values() if asset.get("type") == "converter")
    buses = [bus for pair in pairs if isinstance(pair, list) for bus in pair if isinstance(bus, str)]
    taken = [bus for bus in buses if bus != HEAT and carrier(bus) in (HEAT, COLD)]

    def renamed(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: renamed(each, name) for name, each in value.items()}
        if isinstance(value, list) and key == "between":
            return [renamed(each, "bus") for each in value]
        return f"electric {value}" if key == "bus" and value in taken else value

    return keys | {key: renamed(keys[key]) for key in ("assets", "plan") if taken and key in keys}
