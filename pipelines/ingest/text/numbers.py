"""Parses numbers with either decimal mark, thousands separators, currency signs and trailing units."""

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
    """The format of a number.

    `marks` lists the decimal marks with which it can be read, and `body` is the shape of its digits and
    separators. It `is_bare` if it has no unit, currency sign, brackets or spaces.
    """

    marks: str
    body: str
    negative: bool
    unit: str | None
    is_bare: bool


@lru_cache(maxsize=8192)
def form_of(shape: str) -> Form | None:
    """Return the number format of a shape, or None if the shape is not a number."""
    match = _NUMBER.fullmatch(shape) if len(shape) < 60 else None
    if not match or (match["unit"] and not parse_unit(match["unit"])):
        return None
    body = match["body"]
    marks = "/" if re.fullmatch("0+/0+", body) else "".join(m for m in ".," if _BODIES[m].fullmatch(body))
    if match["power"] and len(marks) == 2 and body.strip("0"):
        marks = body.strip("0")[0]
    negative = "-" in (match["sign"], match["inner_sign"], match["last_sign"]) or bool(match["open"])
    is_bare = shape.removeprefix("-") == body + (match["power"] or "") and not re.search("[' /]", body)
    return Form(marks, body, negative, match["unit"], is_bare) if marks else None


def is_missing(shape: str) -> bool:
    """Return True if a shape is a usual marker of a missing value, such as `n/a` or `-`."""
    return len(shape) < 20 and (fold(shape) in MISSING or not shape.strip("-"))


def _is_ambiguous(shape: str) -> bool:
    """Return True if a shape such as `0,000` may have either a decimal mark or a thousands separator."""
    form = form_of(shape)
    return form is not None and len(form.marks) == 2 and bool(re.search("[.,]", form.body))


def evident_decimal_mark(cells: Cells) -> str | None:
    """Return the decimal mark that most of the unambiguous cells use, or None if they do not tell."""
    shapes, codes = cells.shapes
    votes = dict.fromkeys(".,", 0)
    for shape, count in zip(shapes, np.bincount(codes), strict=False):
        if (form := form_of(shape)) and form.marks in votes:
            votes[form.marks] += count
    if any(map(_is_ambiguous, shapes)):
        for mark in votes:  # the mark in 0,123 cannot separate thousands
            votes[mark] += pc.sum(pc.match_substring_regex(cells.plain, f"^[^0-9]*0[{mark}]")).as_py()
    return max(votes, key=votes.__getitem__) if votes["."] != votes[","] else None


def first_ambiguous(cells: Cells) -> str | None:
    """Return the first cell, such as 1,234, whose value depends on the decimal mark."""
    rows = np.flatnonzero(cells.per_shape(_is_ambiguous))
    return cells[rows[0]] if len(rows) else None


def read_numbers(cells: Cells, mark: str = ".") -> tuple[np.ndarray, np.ndarray]:
    """Parse cells as numbers. Return the values, with NaN for none, and a mask of unreadable cells.

    The decimal `mark` applies only to cells that can be read both ways. A marker of a missing value does not
    count as unreadable.
    """
    values = np.full(len(cells), np.nan)
    # A slash is a decimal mark in Persian alone.
    own_marks = ".,/" if cells.plain is not cells.text else ".,"

    def cells_where(test: Callable[[Form], bool]) -> np.ndarray:
        return cells.per_shape(lambda shape: (form := form_of(shape)) is not None and test(form))

    for decimal in own_marks:
        rows = cells_where(lambda form: decimal == (mark if mark in form.marks else form.marks))  # noqa: B023
        if not rows.any():
            continue
        text = cells.plain.filter(pa.array(rows))
        is_bare = cells_where(lambda form: form.is_bare)[rows].all()
        if not is_bare:
            text = pc.struct_field(
                pc.extract_regex(text, r"(?P<n>[.,]?\d(?:[\d.,' /]*[\d.,])?(?:[eE][-+]?\d+)?)"), "n"
            )
        for thousands in {".", ","} - {decimal} | (set() if is_bare else {"'", " "}):
            text = pc.replace_substring(text, thousands, "")
        if decimal != ".":
            text = pc.replace_substring(text, decimal, ".")
        numbers = text.cast(pa.float64()).to_numpy()
        values[rows] = (
            numbers if is_bare else np.where(cells_where(lambda f: f.negative)[rows], -numbers, numbers)
        )
    return values, np.isnan(values) & ~cells.per_shape(is_missing)


def is_placeholder(values: np.ndarray) -> np.ndarray:
    """Mark the numbers, such as -999, that stand for a missing value."""
    return np.asarray(np.isin(values, _SENTINELS) | (np.abs(values) > _LARGEST))
