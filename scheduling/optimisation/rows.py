"""A model's constraints as plain arrays, from which a smaller model can be cut."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Rows:
    """lower <= A x <= upper. Each entry of A has a `row`, a `column` and a `weight`, in the order of rows."""

    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        """The first entry of each row."""
        return np.searchsorted(self.row, np.arange(len(self.lower)))

    def matrix(self, columns: int) -> Any:
        """A, as a SciPy array of compressed rows."""
        from scipy import sparse  # a day's plan does without it

        starts = np.append(self.starts, len(self.row))
        return sparse.csr_array((self.weight, self.column, starts), (len(self.lower), columns))

    def touching(self, is_chosen: np.ndarray) -> np.ndarray:
        """Whether each row has an entry in one of the chosen columns."""
        return np.bincount(self.row, is_chosen[self.column], len(self.lower)) > 0

    def part(self, keeps_row: np.ndarray, keeps_column: np.ndarray) -> "Rows":
        """The rows and columns that are kept, numbered afresh."""
        kept = keeps_row[self.row] & keeps_column[self.column]
        row, column = np.cumsum(keeps_row)[self.row[kept]], np.cumsum(keeps_column)[self.column[kept]]
        return Rows(row - 1, column - 1, self.weight[kept], self.lower[keeps_row], self.upper[keeps_row])
