"""Loads a site file with its overrides, and turns validation errors into messages that give the line."""

import json
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from pipelines.common.errors import InputError
from pipelines.common.plugins import load_failures
from pipelines.common.terminal import warn
from pipelines.site.model import ASSETS, Site
from pipelines.site.tariff_keys import completed
from pipelines.site.yaml_text import line_of, parse, read_text

_MOST_FAULTS = 10


def load_site(path: str | Path, overrides: Sequence[str] | None = None) -> Site:
    """Reads and validates a site file. Its data files are not read yet.

    Parameters
    ----------
    path : str or Path
        The site file, in YAML.
    overrides : sequence of str, optional
        Each is `key.path=value` with the value in YAML, as with `--set`. The value `null` removes a key.

    Returns
    -------
    Site
        A fault raises a `ValueError` that names the line and the remedy.

    Examples
    --------
    >>> site = pipelines.load_site("site.yaml", ["assets.battery.capacity_kwh=20"])
    >>> site.assets["battery"].capacity_kwh
    20.0
    """
    path = Path(path)
    document, nodes = parse(read_text(path), str(path))
    if not isinstance(document, dict):
        raise InputError(
            f"{path} is not a site file: it needs keys such as name, timezone and assets. See morrow init."
        )
    # Written out, so that an override of one alias leaves the others alone.
    document = json.loads(json.dumps(document, default=str))
    overridden = [_override(document, text) for text in overrides or ()]
    try:
        names = document["series"] if isinstance(document.get("series"), dict) else ()
        site = Site.model_validate(completed(document, path.parent), context={"series": names})
    except ValidationError as error:
        lines = []
        for keys, message in _faults(error, document):
            line = line_of(nodes, keys)
            by_flag = any(
                keys[: len(given)] == given or keys == given[: len(keys)] != () for given in overridden
            )
            place = f"{path}, with --set" if by_flag else f"{path}, line {line}" if line else str(path)
            lines.append(f"{place}: {'.'.join(map(str, keys))}: {message}" if keys else f"{place}: {message}")
        more = [f"There are {len(lines) - _MOST_FAULTS} more."] if len(lines) > _MOST_FAULTS else []
        raise InputError("\n".join(lines[:_MOST_FAULTS] + more)) from error
    _warn_of_failed_plugins(tuple(load_failures()))
    return site.read_from(path, document)


@cache
def _warn_of_failed_plugins(failures: tuple[str, ...]) -> None:
    """Warn once in each process of the modules in MORROW_PLUGINS that cannot be imported."""
    warn(*(f"{failure} Sites that do not use it are not affected." for failure in failures))


def _override(document: dict[str, Any], text: str) -> tuple[str, ...]:
    """Apply one `--set` to the document, and return its path of keys. The value `null` removes the key."""
    key, equals, value_text = text.partition("=")
    keys = tuple(key.strip().split("."))
    if not equals or not all(keys):
        raise InputError(f"--set {text}: write it as key.path=value, such as --set plan.method=robust.")
    value, _ = parse(value_text, f"--set {key}")
    holder: Any = document
    for depth, name in enumerate(keys):
        is_last = depth == len(keys) - 1
        if isinstance(holder, list) and name.isdecimal() and int(name) < len(holder):
            holder[int(name)] = value if is_last else holder[int(name)]
            holder = holder[int(name)]
        elif not isinstance(holder, dict):
            raise InputError(
                f"--set {text}: {'.'.join(keys[:depth])} has no key {name}. Set it whole instead."
            )
        elif is_last and value is None:
            holder.pop(name, None)
        else:
            if is_last or holder.get(name) is None:
                holder[name] = value if is_last else {}
            holder = holder[name]
    return keys


def _faults(error: ValidationError, document: dict[str, Any]) -> Iterator[tuple[tuple[Any, ...], str]]:
    """Yield each error's path and message. Unknown keys come first, since a misspelt key is also missing."""
    for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden"):
        # Pydantic names the branch of a union among the keys.
        keys = tuple(key for key in fault["loc"] if not str(key).startswith("<") and "[" not in str(key))
        if fault["type"] == "extra_forbidden":
            known = _keys_allowed(keys[:-1], document)
            like = get_close_matches(str(keys[-1]).lower(), known, 1)
            yield (
                keys,
                "unknown key. " + (f"Did you mean {like[0]}?" if like else f"Use one of {', '.join(known)}."),
            )
        elif fault["type"] == "missing":
            yield keys, "this key is needed. Add it."
        elif fault["type"] == "value_error":
            for message in fault["msg"].removeprefix("Value error, ").splitlines():
                place, colon, rest = message.partition(": ")
                if not keys and colon:
                    yield tuple(place.split(".")), rest
                else:
                    yield keys, message.rstrip(".") + "."
        else:
            wanted = (
                fault["msg"]
                .replace("Input should", "it should")
                .replace("a valid dictionary", "keys and values")
            )
            wanted = wanted.partition(" or instance of")[0].partition(", unable to")[0]
            is_percent = fault["type"].startswith("less_than") and fault.get("ctx") in ({"le": 1}, {"lt": 1})
            hint = " Write a share, such as 0.95 for 95%." if is_percent else ""
            yield keys, f"{wanted}, not {repr(fault['input'])[:60]}.{hint}"


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]


def _keys_allowed(keys: tuple[Any, ...], document: dict[str, Any]) -> list[str]:
    """Return the keys that are allowed under a path of the document."""
    model: type[BaseModel] = Site
    if keys[:1] == ("assets",):
        model, keys = ASSETS.find(document["assets"][keys[1]]["type"]), keys[2:]
    elif keys[:1] == ("series",):
        keys = keys[:1] + keys[2:]
    for key in keys:
        if key in model.model_fields:
            model = next(iter(_models_in(model.model_fields[key].annotation)), model)
    return list(model.model_fields)
