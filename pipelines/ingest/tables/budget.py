"""The limits on columns, cells and unpacked size, for formats that store a repeated text only once."""

from pipelines.common.errors import InputError
from pipelines.ingest import limits


def too_large(name: str, what: str, limit: int) -> InputError:
    """The refusal of a file past a limit on size."""
    return InputError(
        f"{name}: {what} the limit of {limit // limits.MB:,} MB. Export fewer columns or a shorter span."
    )


def require_size(name: str, cells: int) -> None:
    """Refuses a file with too many cells."""
    if cells > limits.CELLS:
        raise InputError(
            f"{name}: more than the limit of {limits.CELLS:,} cells. Export fewer columns or a shorter span."
        )


def require_width(name: str, columns: int) -> None:
    """Refuses a table with too many columns."""
    if columns > limits.COLUMNS:
        raise InputError(f"{name}: more than the limit of {limits.COLUMNS:,} columns. Export fewer.")


def require_likely_packing(name: str, data: bytes, packed_size: int) -> None:
    """Refuses text that came out of a small archive with more cells, tags or records than readings have.

    Each takes far more memory than its few bytes of text.
    """
    if len(data) <= 2 * packed_size:
        return
    marks = {mark: data.count(mark.encode()) for mark in ("</", *"<[{,;\t\n")}
    nodes = sum(marks[mark] for mark in "<[{") - marks["</"]
    size = limits.NODE_BYTES * nodes + limits.CELL_BYTES * (marks["\n"] + max(marks[mark] for mark in ",;\t"))
    if size > (limit := max(limits.ANY_RATIO_BYTES, limits.PACKING_RATIO * packed_size)):
        raise too_large(name, "unpacked, it is larger than", limit)


class Budget:
    """The bytes that a file of `packed_size` may unpack to. They are spent before they are allocated."""

    def __init__(self, packed_size: int) -> None:
        self.limit = min(
            limits.UNPACKED_BYTES, max(limits.ANY_RATIO_BYTES, limits.PACKING_RATIO * packed_size)
        )
        self.room = self.limit

    def spend(self, name: str, size: int, cells: int = 0) -> None:
        """Counts `size` bytes of text in so many cells, or refuses the file `name`."""
        self.room -= size + limits.CELL_BYTES * cells
        if self.room < 0:
            raise too_large(name, "unpacked, it is larger than", self.limit)
