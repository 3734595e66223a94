"""Plug-ins: assets, forecasters, sources and outputs that other Python packages define.

A plug-in is a class. An installed package announces it by an entry point in one of `GROUPS`, or the
environment variable MORROW_PLUGINS lists its module. A site file gives only a plug-in's name, and never
names code to run. An entry point is imported when a site first asks for a name that is not built in, so
installed plug-ins do not slow other sites. A worker process inherits the variable and the import path, and
finds plug-ins in the same way.
"""

import inspect
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pkgutil import resolve_name
from typing import Any, Generic, TypeVar, get_args

from pipelines.common.errors import InputError

T = TypeVar("T")
GROUPS = ("morrow.assets", "morrow.forecasters", "morrow.sources", "morrow.outputs")
VARIABLE = "MORROW_PLUGINS"


class PluginError(InputError):
    """A name is neither built in nor defined by a plug-in that can be loaded."""


@dataclass(frozen=True)
class _Origin:
    """A place that may define plug-ins: `target` is `module` or `module:Class`."""

    target: str
    description: str
    entry_name: str | None = None

    def load(self) -> tuple[Any, str | None]:
        """Return the module or class and None, or else None and a message that names the plug-in."""
        loaded, error = _import(self.target)
        return loaded, error and f"The plug-in {self.description} failed to load ({error})."


@cache
def _import(target: str) -> tuple[Any, str | None]:
    """Import a target once in each process. Return it, or the error that it raised."""
    try:
        return resolve_name(target if ":" in target else f"{target}:"), None
    except (Exception, SystemExit) as error:
        return None, f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def _listed_modules() -> list[_Origin]:
    """The modules in MORROW_PLUGINS, which commas or spaces separate."""
    modules = os.environ.get(VARIABLE, "").replace(",", " ").split()
    return [_Origin(module, f"{module}, which {VARIABLE} lists,") for module in dict.fromkeys(modules)]


def _entry_points(group: str) -> list[_Origin]:
    """The entry points of a group, in all installed packages. None is imported yet."""
    from importlib.metadata import entry_points

    return [
        _Origin(entry.value.partition("[")[0].replace(" ", ""), f"{entry.name} ({entry.value})", entry.name)
        for entry in entry_points(group=group)
    ]


def _declared_name(kind: type) -> str | None:
    """The name that a class gives itself: the value of its `type` field, or else its attribute `name`."""
    if type_field := getattr(kind, "model_fields", {}).get("type"):
        literals = get_args(type_field.annotation)
        name = literals[0] if len(literals) == 1 else type_field.default
    else:
        name = getattr(kind, "name", None)
    return name if isinstance(name, str) else None


def load_failures(installed: bool = False) -> list[str]:
    """Return a message for each module in MORROW_PLUGINS, or each `installed` plug-in, that fails to load."""
    origins = (
        [point for group in GROUPS for point in _entry_points(group)] if installed else _listed_modules()
    )
    return [failure for origin in origins if (failure := origin.load()[1])]


@dataclass(frozen=True)
class Registry(Generic[T]):
    """The classes of one kind that a site file can name: those built in, and then plug-ins.

    A plug-in derives from `base`. It goes by its `type` field or its `name` attribute, and, if an entry point
    refers to the class itself, by that entry point's name too. It cannot replace a built-in class.
    """

    group: str
    base: type[T]
    built_in: Mapping[str, type[T]] = field(default_factory=dict)

    def find(self, name: str) -> type[T]:
        """Return the class of that name. A `PluginError` lists the known names and the failed plug-ins."""
        if name in self.built_in:
            return self.built_in[name]
        names, failures = set(self.built_in), list[str]()
        for plugin_name, kind in self._plugins(failures, first=name):
            if plugin_name == name:
                return kind
            names.add(plugin_name)
        choices = f"one of {', '.join(sorted(names))}" if names else "another"
        if failures:
            raise PluginError(
                f"{name!r} is not available. {' '.join(failures)} Repair the plug-in, or give {choices}"
            )
        raise PluginError(f"{name!r} is unknown; give {choices}, or install the plug-in that defines it")

    def available(self) -> dict[str, type[T]]:
        """Return every built-in class and every plug-in that loads, by name."""
        kinds = dict(self.built_in)
        for name, kind in self._plugins([]):
            kinds.setdefault(name, kind)
        return kinds

    def _plugins(self, failures: list[str], first: str | None = None) -> Iterator[tuple[str, type[T]]]:
        """Yield names and classes, importing only as far as the caller reads, and add to `failures`."""
        installed = sorted(_entry_points(self.group), key=lambda origin: origin.entry_name != first)
        for origin in _listed_modules() + installed:
            loaded, failure = origin.load()
            if failure:
                failures.append(failure)
                continue
            is_module = inspect.ismodule(loaded)
            for kind in list(vars(loaded).values()) if is_module else [loaded]:
                if fault := self._fault(kind):
                    # A module also holds the base classes that it imports, and other things.
                    if not is_module or (self._derives(kind) and _declared_name(kind)):
                        failures.append(f"The plug-in {origin.description} cannot be used: {fault}.")
                    continue
                names = (_declared_name(kind), None if is_module else origin.entry_name)
                yield from ((name, kind) for name in names if name)

    def _derives(self, kind: Any) -> bool:
        return isinstance(kind, type) and self.base in kind.__mro__

    def _fault(self, kind: Any) -> str | None:
        """The reason why an object cannot serve as a plug-in of this kind, if there is one."""
        if not self._derives(kind):
            return f"it is not a class that derives from {self.base.__module__}.{self.base.__name__}"
        if missing := sorted(getattr(kind, "__abstractmethods__", ())):
            return f"{kind.__name__} lacks {' and '.join(missing)}"
        return None
