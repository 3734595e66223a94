"""Memoisation of computations whose arguments are arrays."""

from collections.abc import Callable, Iterable
from hashlib import sha256
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Memo(Generic[T]):
    """The latest `size` results, each under a digest of everything that it was computed from."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: dict[bytes, T] = {}

    def get(self, arguments: Iterable[object], compute: Callable[[], T]) -> T:
        """Return the result for these arguments, calling `compute` unless it is kept. Do not change it."""
        digest = sha256()
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                digest.update(f"{argument.shape}{argument.dtype}".encode() + argument.tobytes())
            else:
                digest.update(repr(argument).encode())
        key = digest.digest()
        result = self._results.get(key)
        if result is None:
            result = self._results[key] = compute()
            if len(self._results) > self._size:
                self._results.pop(list(self._results)[0], None)  # noqa: RUF015, as another thread may add one
        return result
