"""A site file as lines of commented YAML, in which users' text stays text."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import yaml


@dataclass
class Draft:
    """A site file's lines, and the guesses among them."""

    lines: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)

    def key(self, path: str, value: Any = None, guess: str = "") -> None:
        """Adds the last key of a dotted path; with no value, it opens a mapping."""
        *parents, key = path.split(".")
        text = "" if value is None else f" {flow(value)}"
        self.lines.append(
            f"{'  ' * len(parents)}{key}:{text}" + (f"  # GUESS: {inert(guess)}" if guess else "")
        )
        if guess:
            self.guesses.append(f"{path}:{text} ({guess})")

    def comment(self, text: str, depth: int = 0) -> None:
        """Adds a comment."""
        self.lines.append(f"{'  ' * depth}# {inert(text)}")


def flow(value: Any) -> str:
    """A value on one line. Users' text is quoted wherever YAML would read it as anything else."""
    options = {"default_flow_style": True, "allow_unicode": True, "width": math.inf, "sort_keys": False}
    return str(yaml.dump([value], Dumper=_Dumper, **options)).strip()[1:-1]  # type: ignore[call-overload]


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        is_word = re.fullmatch(r"[A-Za-z_./][\w./+-]*|\d+(?:min|h|d)", data) and not data.startswith(".n")
        return self.represent_scalar("tag:yaml.org,2002:str", data, None if is_word else '"')


_Dumper.add_representer(str, _Dumper.represent_str)


def inert(text: str) -> str:
    """A name from a file cannot end the comment that holds it."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
