"""Numbers as people write them: either decimal mark, thousands marks, signs, and marks for no value."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.text.cells import Cells, fold
from pipelines.ingest.text.units import parse_unit
from pipelines.ingest.text.vocabulary import MISSING

_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? ?[$€£¥]? ?(?P<inner_sign>-)?(?P<body>[.,]?0(?:[0.,' /]*[0.,])?)"
    r"(?P<power>[eE][-+]?0{1,3})?(?P<last_sign>-)? ?(?P<unit>[^0\s().,:+-][^()]{0,11})?(?(open)\))"
)
_BODIES = {
    mark: re.compile(rf"(?:0*|0{{1,3}}(?:[{other}' ]000)+|00?(?:,00)+,000)(?:[{mark}]0*)?")
    for mark, other in (".,", ",.")
}
# What loggers and weather services write where they have no value.
_SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999)
_LARGEST = 1e15


@dataclass(frozen=True)
class Form:
    """How a number is written. `marks` holds the decimal marks with which it can be read."""

    marks: str
    body: str
    negative: bool
    unit: str | None
    is_bare: bool


@lru_cache(maxsize=8192)
def form_of(shape: str) -> Form | None:
    """The form of a shape, or None if it is no number."""
    found = _NUMBER.fullmatch(shape) if len(shape) < 60 else None
    if not found or (found["unit"] and not parse_unit(found["unit"])):
        return None
    body = found["body"]
    marks = "/" if re.fullmatch("0+/0+", body) else "".join(m for m in ".," if _BODIES[m].fullmatch(body))
    if found["power"] and len(marks) == 2 and body.strip("0"):
        marks = body.strip("0")[0]
    negative = "-" in (found["sign"], found["inner_sign"], found["last_sign"]) or bool(found["open"])
    is_bare = shape.removeprefix("-") == body + (found["power"] or "") and not re.search("[' /]", body)
    return Form(marks, body, negative, found["unit"], is_bare) if marks else None


def is_missing(shape: str) -> bool:
    """Whether a shape is one of the usual marks for no value."""
    return len(shape) < 20 and (fold(shape) in MISSING or not shape.strip("-"))


def _is_open(shape: str) -> bool:
    form = form_of(shape)
    return form is not None and len(form.marks) == 2 and bool(re.search("[.,]", form.body))


def shown_mark(cells: Cells) -> str | None:
    """The decimal mark that these cells show beyond doubt."""
    shapes, codes = cells.shapes
    votes = dict.fromkeys(".,", 0)
    for shape, count in zip(shapes, np.bincount(codes), strict=False):
        if (form := form_of(shape)) and form.marks in votes:
            votes[form.marks] += count
    if any(map(_is_open, shapes)):
        for mark in votes:  # no thousands follow a lone zero
            votes[mark] += pc.sum(pc.match_substring_regex(cells.plain, f"^[^0-9]*0[{mark}]")).as_py()
    return max(votes, key=votes.__getitem__) if votes["."] != votes[","] else None


def first_open(cells: Cells) -> str | None:
    """The first cell, such as 1,234, whose value depends on the decimal mark."""
    rows = np.flatnonzero(cells.per_shape(_is_open))
    return cells[rows[0]] if len(rows) else None


def read_numbers(cells: Cells, mark: str = ".") -> tuple[np.ndarray, np.ndarray]:
    """The values, with NaN for none, and which cells are neither a number nor a mark for a missing one.

    `mark` decides only cells that can be read both ways.
    """
    values = np.full(len(cells), np.nan)
    # A slash is a decimal mark in Persian alone.
    own_marks = ".,/" if cells.plain is not cells.text else ".,"

    def having(test: Callable[[Form], bool]) -> np.ndarray:
        return cells.per_shape(lambda shape: (form := form_of(shape)) is not None and test(form))

    for decimal in own_marks:
        rows = having(lambda form: decimal == (mark if mark in form.marks else form.marks))  # noqa: B023
        if not rows.any():
            continue
        text = cells.plain.filter(pa.array(rows))
        is_bare = having(lambda form: form.is_bare)[rows].all()
        if not is_bare:
            text = pc.struct_field(
                pc.extract_regex(text, r"(?P<n>[.,]?\d(?:[\d.,' /]*[\d.,])?(?:[eE][-+]?\d+)?)"), "n"
            )
        for thousands in {".", ","} - {decimal} | (set() if is_bare else {"'", " "}):
            text = pc.replace_substring(text, thousands, "")
        if decimal != ".":
            text = pc.replace_substring(text, decimal, ".")
        numbers = text.cast(pa.float64()).to_numpy()
        values[rows] = numbers if is_bare else np.where(having(lambda f: f.negative)[rows], -numbers, numbers)
    return values, np.isnan(values) & ~cells.per_shape(is_missing)


def is_placeholder(values: np.ndarray) -> np.ndarray:
    """Which numbers, such as -999, stand for no value."""
    return np.asarray(np.isin(values, _SENTINELS) | (np.abs(values) > _LARGEST))
