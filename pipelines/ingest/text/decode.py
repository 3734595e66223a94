"""Detects a file's text encoding, and converts it to UTF-8 with Unix line ends."""

import codecs
import re
from collections.abc import Sequence

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes, counted
from pipelines.ingest.text.cells import fold

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_SCRIPTS = ("cp1251", "cp1256", "cp1253", "cp1255", "cp874", "cp932", "gb18030", "cp949", "cp950")
_CODE_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257", *_OTHER_SCRIPTS, "cp850", "mac_roman")
_HEAD_BYTES = 200_000
DAMAGE = "\ufffd"


class NotTextError(InputError):
    """The bytes are not text in any supported encoding."""


def decode(name: str, data: bytes, encoding: str | None, expected: Sequence[str], notes: Notes) -> bytes:
    """Convert `data` to UTF-8, from `encoding` or else from the one that is detected.

    A legacy code page has no marker, so the `expected` column names are used to identify it.
    """
    chosen = encoding or _detect_encoding(data, expected)
    if chosen != "utf-8" or not data.isascii():
        try:
            data = data.decode(chosen, "replace").encode("utf-8", "replace").replace(codecs.BOM_UTF8, b"")
        except (LookupError, ValueError):
            raise InputError(
                f"{name}: {chosen!r} is not a known encoding. Set encoding to one such as utf-8 or cp1252."
            ) from None
    if chosen != "utf-8":
        notes.note(f"Text read as {chosen}.")
    # Loggers pad with NUL, and DOS ends with Ctrl-Z. Inside the text, a NUL is damage that must not hide.
    data = data.rstrip(b"\0\x1a").replace(b"\0", DAMAGE.encode())
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    damaged, head = data.count(DAMAGE.encode()), data[:_HEAD_BYTES]
    if damaged > 20 + len(data) / 30 or len(re.findall(rb"[\x01-\x08\x0e-\x1f]", head)) > 20 + len(head) / 30:
        raise NotTextError(
            f"{name} is not text, or is badly damaged. Export it again as CSV, or set encoding."
        )
    if damaged:
        line = data.count(b"\n", 0, data.index(DAMAGE.encode())) + 1
        notes.warn(f"{name}: {counted(damaged, 'damaged character')} skipped, the first on line {line}.")
    return data


def _detect_encoding(data: bytes, expected: Sequence[str]) -> str:
    """Detect the encoding: by a byte-order mark, then as UTF-16 or UTF-8, and last as a code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", "replace")
    damaged = text.count(DAMAGE)
    # A code page all but never forms UTF-8 sequences by chance.
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * damaged:
        return "utf-8"
    return _detect_code_page(data[:_HEAD_BYTES], expected)


def _detect_code_page(head: bytes, expected: Sequence[str]) -> str:
    """Choose the code page in which most `expected` names appear, or else guess it from the script."""
    non_ascii_lines = b"\n".join([line for line in head.splitlines() if not line.isascii()][:50])
    if names := [fold(name) for name in expected if not name.isascii()]:
        texts = {page: fold(non_ascii_lines.decode(page, "replace")) for page in _CODE_PAGES}
        name_counts = {page: sum(name in text for name in names) for page, text in texts.items()}
        if max(name_counts.values()):
            return max(name_counts, key=name_counts.__getitem__)
    if re.search(rb"[\x80-\xff]{4}", non_ascii_lines):  # whole words, not the odd accent
        from charset_normalizer import from_bytes

        if best := from_bytes(non_ascii_lines, cp_isolation=list(_OTHER_SCRIPTS)).best():
            return best.encoding
    return "cp1252"
