"""Columns of text cells, and their shapes.

A cell's shape is its text with every digit replaced by 0, so `2024-03-31` has the shape `0000-00-00`.
Millions of cells have only a few shapes. A regular expression is therefore matched once for each shape, and
NumPy then reads the digits from known positions.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_PLAIN = {
    chr(zero + digit): str(digit) for zero in (0x06F0, 0x0660) for digit in range(10)
}  # Persian, Arabic
_PLAIN |= {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,:/+-()[]"}  # full-width
_PLAIN |= {"٫": ".", "٬": "'", "’": "'", "،": ",", "−": "-", "–": "-", "—": "-", "‑": "-"}
_PLAIN |= dict.fromkeys("\u00a0\u202f\u2009", " ")
_PLAIN |= dict.fromkeys("\u200b\u200e\u200f\u061c\u202a\u202b\u202c\ufeff", "")
_TO_PLAIN = str.maketrans(_PLAIN)
# Windows' Arabic code page has no Persian yeh, so one name is spelled both ways.
_SAME_LETTERS = str.maketrans({"ي": "ی", "ك": "ک", "\u200c": " ", "ı": "i"})
_TO_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
# Spreadsheets keep text from being converted by writing it as ="..." or '...
_PADDING = " \t\r\n\"'=\u00a0\u202f\u200e\u200f\ufeff"
_BATCH = 200_000  # cells at a time, to keep copies small


def plain(text: str) -> str:
    """Replace Persian, Arabic and full-width digits and signs with their ASCII equivalents."""
    return text.translate(_TO_PLAIN)


def fold(text: str) -> str:
    """Normalise text for comparison: lower case, with no accents and single spaces."""
    letters = unicodedata.normalize("NFKD", plain(text).casefold().translate(_SAME_LETTERS))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def words(text: str) -> list[str]:
    """Split a name into folded words and numbers, whether it is written `HourUTC` or `start_time`."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)))


def shape_of(text: str) -> str:
    """Return a cell's text, trimmed, with every digit replaced by 0."""
    return re.sub("[1-9]", "0", plain(text.strip(_PADDING)))


def cell_text(value: Any) -> str:
    """Format a value from a workbook or from JSON as a CSV file would hold it."""
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal shows that the point does not mark thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(int(value)) if value.is_integer() else repr(value))
    if isinstance(value, datetime) and value.year <= 1900:  # the time 24:00
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, datetime | time) else str(value)


def _buffers(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's byte offset, and a view of the bytes of all the cells."""
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1]
    return starts - starts[0] if starts[0] else starts, np.frombuffer(data or b"", np.uint8)[
        starts[0] : starts[-1]
    ]


class Cells:
    """A sequence of text cells: one column, or all the cells of a file, row by row."""

    def __init__(self, text: pa.Array) -> None:
        self.text = text

    @classmethod
    def of(cls, text: pa.Array | Sequence[str]) -> "Cells":
        """Build cells from text, trimming spaces and quotes. A null becomes a blank."""
        array = (
            text.cast(pa.large_string()) if isinstance(text, pa.Array) else pa.array(text, pa.large_string())
        )
        return cls(pc.utf8_trim(array.fill_null(""), _PADDING))

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, row: Any) -> str:
        return str(self.text[int(row)].as_py())

    def take(self, rows: np.ndarray) -> "Cells":
        """Select cells by index. A negative index gives a blank."""
        is_blank = rows < 0
        if is_blank.any():
            return Cells(self.text.take(pa.array(rows, mask=is_blank)).fill_null(""))
        taken = Cells(self.text.take(pa.array(rows)))
        if "shapes" in vars(self) and len(rows) > len(self.shapes[0]):  # they need not be found again
            shapes, codes = self.shapes[0], self.shapes[1][rows]
            is_used = np.bincount(codes, minlength=len(shapes)) > 0
            places: np.ndarray = (np.cumsum(is_used) - is_used).astype(codes.dtype)
            taken.shapes = list(compress(shapes, is_used)), places[codes]
        return taken

    def sample(self, size: int = 200) -> "Cells":
        """Return a seeded random sample of at most `size` cells, in their original order."""
        if len(self) <= size:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(len(self), size, replace=False)))

    @cached_property
    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The distinct texts, and each cell's index among them."""
        encoded = self.text.dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    @cached_property
    def plain(self) -> pa.Array:
        """The cells with ASCII digits and signs."""
        text, data = self.text, _buffers(self.text)[1]
        if data.max(initial=0) > 127:
            raw = data.tobytes()
            for old, new in _PLAIN.items():
                if old.encode() in raw:
                    text = pc.replace_substring(text, old, new)
        return text

    @cached_property
    def shapes(self) -> tuple[list[str], np.ndarray]:
        """The distinct shapes, and each cell's index among them."""
        places: dict[str, int] = {}
        codes = np.zeros(len(self), np.int32)
        for first in range(0, len(self), _BATCH):
            starts, data = _buffers(self.plain[first : first + _BATCH])
            buffers = pa.py_buffer(starts), pa.py_buffer(data.tobytes().translate(_TO_SHAPE))
            shapes, own = Cells(pa.LargeStringArray.from_buffers(len(starts) - 1, *buffers)).distinct
            codes[first : first + _BATCH] = np.array([places.setdefault(s, len(places)) for s in shapes])[own]
        return list(places), codes.astype(np.min_scalar_type(len(places)))

    def per_shape(self, function: Callable[[str], Any], dtype: Any = bool) -> np.ndarray:
        """Apply `function` once to each distinct shape, and return its result for every cell."""
        shapes, codes = self.shapes
        return np.array([function(shape) for shape in shapes], dtype)[codes]

    def by_shape(self) -> Iterator[tuple[str, np.ndarray, Callable[[int, int], np.ndarray]]]:
        """Yield each shape, its rows, and a function that reads the integer between two of its positions."""
        shapes, codes = self.shapes
        starts, data = _buffers(self.plain)
        order = np.argsort(codes, kind="stable")
        for shape, rows in zip(shapes, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=False):

            def digits(
                first: int, stop: int, shape: str = shape, at: np.ndarray = starts[rows]
            ) -> np.ndarray:
                number = np.zeros(len(at), np.int32)
                for place in range(len(shape[:first].encode()), len(shape[:stop].encode())):
                    number = number * 10 + (data[place:][at] - 48)
                return number

            yield shape, rows, digits
