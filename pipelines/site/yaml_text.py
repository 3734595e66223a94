"""Parses YAML with line numbers and size limits, and with stricter types than YAML 1.1.

YAML 1.1 reads NO as false, 22:00 as 1320 and 1e3 as text. Here the first two are text, and the last is a
number.
"""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from pipelines.common.errors import InputError
from pipelines.common.terminal import warn

MOST_BYTES = 2_000_000
MOST_DEPTH = 20
MOST_ALIASES = 2_000
MOST_VALUES = 500_000  # with aliases written out

_TAG = "tag:yaml.org,2002:"
_SCALARS = (
    ("null", r"~|null|Null|NULL|", ["~", "n", "N", ""]),
    ("bool", r"true|True|TRUE|false|False|FALSE", "tTfF"),
    ("int", r"[-+]?(?:0|[1-9](?:_?[0-9]){0,30})", "-+0123456789"),
    (
        "float",
        r"[-+]?(?:(?:[0-9][0-9_]*\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
        "-+.0123456789",
    ),
    ("merge", r"<<", "<"),
)


class _Loader(yaml.SafeLoader):
    """A loader that keeps keys as text, refuses repeated keys, and limits nesting and aliases."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._aliases = 0
        self._sizes: dict[int, tuple[int, int]] = {}  # of each node: its values and its depth

    def compose_node(self, parent: Any, index: Any) -> Any:
        mark, is_alias = self.peek_event().start_mark, self.check_event(yaml.AliasEvent)
        self._aliases += is_alias
        self._depth += 1
        self._refuse(
            self._depth > MOST_DEPTH, f"it nests deeper than the limit of {MOST_DEPTH}; flatten it", mark
        )
        self._refuse(
            self._aliases > MOST_ALIASES, f"it has more than the limit of {MOST_ALIASES} aliases", mark
        )
        node = super().compose_node(parent, index)
        self._depth -= 1
        if is_alias:
            self._refuse(
                id(node) not in self._sizes, "an alias stands inside its own anchor; remove it", mark
            )
            return node
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            self._check_keys(node)
            children = [child for pair in node.value for child in pair]
        sizes = [self._sizes[id(child)] for child in children]
        size, depth = 1 + sum(size for size, _ in sizes), 1 + max((depth for _, depth in sizes), default=0)
        self._refuse(size > MOST_VALUES, f"its aliases expand past the limit of {MOST_VALUES} values", mark)
        self._refuse(depth > MOST_DEPTH, f"its aliases nest deeper than the limit of {MOST_DEPTH}", mark)
        self._sizes[id(node)] = (size, depth)
        return node

    def _check_keys(self, node: yaml.MappingNode) -> None:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            self._refuse(not isinstance(key, yaml.ScalarNode), "a key must be a plain name", key.start_mark)
            repeat = f"the key {key.value} is repeated from line {lines.get(key.value)}; remove or rename one"
            self._refuse(key.value in lines, repeat, key.start_mark)
            lines[key.value] = key.start_mark.line + 1
            if key.tag != _TAG + "merge":
                key.tag = _TAG + "str"

    @staticmethod
    def _refuse(is_wrong: bool, problem: str, mark: Any) -> None:
        if is_wrong:
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark, note="ours")


class _Dumper(yaml.SafeDumper):
    """A dumper that quotes any text that `_Loader` or a YAML 1.1 loader would read as another type."""


for _name, _pattern, _first in _SCALARS:
    for _side in (_Loader, _Dumper):
        _side.add_implicit_resolver(_TAG + _name, re.compile(f"^(?:{_pattern})$"), list(_first))


def read_text(path: Path) -> str:
    """Read a site file as text, in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the site file {path}: {error.strerror}. "
            "Check the path, or start one with morrow init."
        ) from error
    if len(raw) > MOST_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB. Put long lists in series files."
        )
    return decode(raw, path)


def decode(raw: bytes, path: Path) -> str:
    """Decode a file as UTF-8, UTF-16 or UTF-32, or else as Windows-1252."""
    marks = (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    )
    marked = [encoding for mark, encoding in marks if raw.startswith(mark)]
    unmarked = ["utf-16-le" if raw[0] else "utf-16-be"] if b"\0" in raw[:2] else ["utf-8-sig", "cp1252"]
    for encoding in marked[:1] or unmarked:
        try:
            # Pasting from a web page brings no-break spaces; an old editor leaves an end-of-file mark.
            text = raw.decode(encoding).replace("\xa0", " ").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252":
            _warn_of_assumed_encoding(text, path)
        return text
    raise InputError(f"{path} is not text that can be read. Save it as UTF-8.")


def _warn_of_assumed_encoding(text: str, path: Path) -> None:
    """Warn that Windows-1252 was assumed, and quote a line by which the user can check it."""
    for number, line in enumerate(text.splitlines(), 1):
        if not line.partition(" #")[0].isascii() and not line.lstrip().startswith("#"):
            warn(
                f"{path} is not UTF-8, and is read as Windows-1252. Line {number} then says "
                f"{line.strip()[:60]!r}. Save the file as UTF-8."
            )
            return


def parse(text: str, source: str) -> tuple[Any, yaml.Node | None]:
    """Parse YAML. Return its value, and its node tree, which holds the line numbers."""
    # A tab cannot indent in YAML, but after a colon or at a line's end it is only white space.
    text = re.sub(r"(?m)(?<=[:,])\t+|[ \t]+(?=#|\r?$)", " ", text) if "\t" in text else text
    try:
        loader = _Loader(text)
        node = loader.get_single_node()
        return (None if node is None else loader.construct_document(node)), node
    except yaml.MarkedYAMLError as error:
        remedy = (
            "" if error.note == "ours" else ". Check the indentation (spaces, not tabs), brackets and quotes"
        )
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line}: {error.problem}{remedy}.") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{source} is not YAML text: {error}. Save it as plain UTF-8.") from error


def line_of(node: yaml.Node | None, keys: tuple[Any, ...]) -> int | None:
    """Return the line of the deepest key of the path `keys` that the file has."""
    line = None
    for key in keys:
        pairs = node.value if isinstance(node, yaml.MappingNode) else []
        matches = [(name, value) for name, value in pairs if name.value == key]
        if not matches:
            break
        line, node = matches[-1][0].start_mark.line + 1, matches[-1][1]
    return line


def dump(document: Any) -> str:
    """Return YAML that `parse` reads back as `document`."""
    return yaml.dump(
        document, Dumper=_Dumper, allow_unicode=True, sort_keys=False, default_flow_style=None, width=110
    )
