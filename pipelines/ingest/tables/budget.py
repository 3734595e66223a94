"""Enforces the limits on columns, cells and unpacked size, before memory is allocated for them."""

from pipelines.common.errors import InputError
from pipelines.ingest import limits


def too_large(name: str, what: str, limit: int) -> InputError:
    """Return the error for a file that exceeds a size `limit`, in bytes."""
    return InputError(
        f"{name}: {what} the limit of {limit // limits.MB:,} MB. Export fewer columns or a shorter span."
    )


def require_size(name: str, cells: int) -> None:
    """Raise `InputError` if a file has too many cells."""
    if cells > limits.CELLS:
        raise InputError(
            f"{name}: more than the limit of {limits.CELLS:,} cells. Export fewer columns or a shorter span."
        )


def require_width(name: str, columns: int) -> None:
    """Raise `InputError` if a table has too many columns."""
    if columns > limits.COLUMNS:
        raise InputError(f"{name}: more than the limit of {limits.COLUMNS:,} columns. Export fewer.")


class Budget:
    """The number of bytes that a file of `packed_size` bytes may expand to, and how many are left."""

    def __init__(self, packed_size: int) -> None:
        self.limit = min(
            limits.UNPACKED_BYTES, max(limits.ANY_RATIO_BYTES, limits.PACKING_RATIO * packed_size)
        )
        self.remaining, self._packed_size = self.limit, packed_size

    def spend(self, name: str, size: int, cells: int = 0) -> None:
        """Charge for `size` bytes of text in `cells` cells. Raise `InputError` if that exceeds the budget."""
        self.remaining -= size + limits.CELL_BYTES * cells
        if self.remaining < 0:
            raise too_large(name, "unpacked, it is larger than", self.limit)

    def spend_on_parsing(self, name: str, text: bytes, rows: int) -> None:
        """Charge for the rows, cells, tags and records of unpacked text, which outweigh its bytes."""
        if len(text) > 2 * self._packed_size:
            cells = max(text.count(mark) for mark in (b",", b";", b"\t", b"|"))
            if text[:2000].lstrip().startswith((b"[", b"{")):  # each JSON value becomes a Python object
                rows = cells * 2 // 3
            self.spend(name, len(text) // 2 + limits.NODE_BYTES * max(_count_nodes(text), rows), cells)


def require_content(name: str, markup: bytes, is_json: bool) -> None:
    """Refuse XML or JSON that is too large, or that is little but empty tags or records."""
    if len(markup) > limits.MARKUP_BYTES:
        raise too_large(name, "as XML or JSON, it is larger than", limits.MARKUP_BYTES)
    least_bytes = limits.LEAST_RECORD_BYTES if is_json else limits.LEAST_TAG_BYTES
    most = max(limits.ANY_RATIO_BYTES // limits.NODE_BYTES, len(markup) // least_bytes)
    if _count_nodes(markup) > most:
        raise InputError(
            f"{name}: more than the limit of {most:,} tags or records for its size, so nearly all are empty. "
            "Export it again, or as CSV."
        )


def _count_nodes(text: bytes) -> int:
    """Count the XML elements, and the JSON lists and objects."""
    return text.count(b"<") - text.count(b"</") + text.count(b"[") + text.count(b"{")
