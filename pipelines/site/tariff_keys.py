"""Completes a tariff's keys from the rest of the site file: its folder and its country."""

from pathlib import Path
from typing import Any


def completed(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a copy in which each `urdb` path starts at `folder`, and `holidays` have a `country`."""
    location = document.get("location")
    country = location.get("country") if isinstance(location, dict) else None
    if isinstance(location, dict) and country and location.get("region") is not None:
        country = f"{country}-{location['region']}"

    def fill(value: Any) -> Any:
        if isinstance(value, list):
            return [fill(item) for item in value]
        if not isinstance(value, dict):
            return value
        keys = {key: fill(item) for key, item in value.items()}
        if isinstance(keys.get("urdb"), str):
            keys["urdb"] = str(folder / Path(keys["urdb"]).expanduser())
        return {"country": country} | keys if country and isinstance(keys.get("holidays"), str) else keys

    return document | {key: fill(document[key]) for key in ("assets", "plan") if key in document}
