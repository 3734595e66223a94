"""A model's constraints as plain arrays."""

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
        """Return A as a SciPy array in compressed sparse row format."""
        from scipy import sparse  # a slow import, which a day's plan does not need

        starts = np.append(self.starts, len(self.row))
        return sparse.csr_array((self.weight, self.column, starts), (len(self.lower), columns))
