"""Selects the model of a `source` in the site file by its `type`, among built-in sources and plug-ins."""

import re
from difflib import get_close_matches
from typing import Annotated, Any, Union

from pydantic import (
    BeforeValidator,
    Discriminator,
    PlainValidator,
    SerializeAsAny,
    Tag,
)
from pydantic.json_schema import SkipJsonSchema

from pipelines.common.plugins import Registry
from pipelines.site.sources import (
    DayAheadSource,
    EnergyCharts,
    Entsoe,
    ForecastSource,
    HomeAssistant,
    Modbus,
    Mqtt,
    Octopus,
    OpenMeteo,
    SensorSource,
    SourceSpec,
)

SOURCE_TYPES: dict[str, type[SourceSpec]] = {
    "open_meteo": OpenMeteo,
    "energy_charts": EnergyCharts,
    "entsoe": Entsoe,
    "octopus": Octopus,
    "home_assistant": HomeAssistant,
    "mqtt": Mqtt,
    "modbus": Modbus,
}
SOURCES = Registry("morrow.sources", SourceSpec, SOURCE_TYPES)


def source_class(keys: Any) -> type[SourceSpec]:
    """Return the class that a source's `type` names, built in or from a plug-in, or raise ValueError."""
    if isinstance(keys, SourceSpec):
        return type(keys)
    # Anything but a plain word may be a secret that was pasted in the wrong place, so it is not repeated.
    if not isinstance(keys, dict) or not re.fullmatch(r"[\w.-]{1,30}", str(keys.get("type") or "")):
        raise ValueError(f"give a source as keys, with a type that is one of {', '.join(SOURCE_TYPES)}")
    try:
        kind = SOURCES.find(str(keys["type"]))
    except ValueError as error:
        raise ValueError(f"the type {error}") from None
    is_usable = issubclass(kind, ForecastSource | DayAheadSource | SensorSource) and hasattr(kind, "fetch")
    if keys["type"] not in SOURCE_TYPES and not is_usable:
        raise ValueError(
            f"the plug-in {kind.__module__}.{kind.__name__} cannot be used; derive it from ForecastSource, "
            "DayAheadSource or SensorSource, and give it a method fetch"
        )
    return kind


def _known_keys(given: Any) -> Any:
    """Refuse an unknown type or key. The error never repeats a value, which may be a secret."""
    if given == []:
        raise ValueError("the list is empty; give a source, or remove the key")
    for keys in given if isinstance(given, list) else [given]:
        if isinstance(keys, SourceSpec):
            continue
        known = list(source_class(keys).model_fields)
        for key in (key for key in keys if key not in known):
            like = get_close_matches(str(key).lower(), known, 1)
            hint = f"Did you mean {like[0]}" if like else f"Use one of {', '.join(known)}"
            raise ValueError(f"{keys['type']} has no key {key}. {hint}{'?' * len(like)}")
    return given


def _branch(given: Any) -> str:
    """Return the tag by which pydantic picks the model of a source, or of a list of them."""
    if isinstance(given, list):
        return "<list>"
    name = given["type"] if isinstance(given, dict) else given.type
    return f"<{name}>" if name in SOURCE_TYPES else "<plug-in>"


_Plugin = Annotated[
    SerializeAsAny[SourceSpec],
    PlainValidator(lambda keys: source_class(keys).model_validate(keys)),
    SkipJsonSchema(),
    Tag("<plug-in>"),
]
_BRANCHES = (*(Annotated[model, Tag(f"<{name}>")] for name, model in SOURCE_TYPES.items()), _Plugin)
_One: Any = Annotated[Union[_BRANCHES], Discriminator(_branch)]  # noqa: UP007
# One source, or several in the order in which they are tried.
Sources: Any = Annotated[
    Union[(*_BRANCHES, Annotated[list[_One], Tag("<list>")])],
    Discriminator(_branch),
    BeforeValidator(_known_keys),
]
