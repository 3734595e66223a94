"""Finds a series' files, and unpacks archives in memory, within the size limits."""

import bz2
import glob
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pipelines.common.errors import InputError
from pipelines.ingest import limits
from pipelines.ingest.tables.budget import Budget, too_large

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_STREAMS |= {b"BZh%d" % level: bz2.open for level in range(1, 10)}
_ARCHIVE_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
)
_NOT_DATA = {".pdf", ".html", ".htm", ".xsl", ".xslt", ".xsd", ".md", ".png", ".jpg", ".doc", ".docx"}


def find_files(patterns: list[str], folder: Path) -> list[Path]:
    """Expand paths and globs relative to `folder`, in the order given and without duplicates."""
    files: dict[Path, Path] = {}
    for pattern in patterns:
        # A site file written on Windows has backslashes.
        for spelling in (pattern, pattern.replace("\\", "/")):
            if matches := _matches(spelling, folder):
                break
        else:
            raise InputError(
                f"{pattern}: no such file in {folder}. Correct the key file; paths in a site file are "
                "relative to it."
            )
        files |= {path.resolve(): path for path in matches}
    if len(files) > limits.FILES:
        raise InputError(
            f"{patterns[0]}: more than the limit of {limits.FILES:,} files. Narrow the key file."
        )
    return list(files.values())


def _matches(pattern: str, folder: Path) -> list[Path]:
    """Return the files that one path or glob names, in natural order."""
    try:
        path = folder / Path(pattern).expanduser()
        if path.is_file():
            return [path]
        if path.is_dir():
            raise InputError(f"{pattern} is a folder. Name its files, such as {pattern.rstrip('/')}/*.csv.")
        names = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    except (OSError, RuntimeError):
        return []
    # Excel leaves a ~$ file beside a workbook while it is open.
    paths = [
        folder / name for name in sorted(names, key=_natural_sort_key) if not Path(name).name.startswith("~$")
    ]
    return [path for path in paths if path.is_file()]


def _natural_sort_key(name: str) -> str:
    """Return a sort key under which `file2` comes before `file10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def unpack(path: Path, name: str) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of a file, or of each file inside it if it is an archive."""
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            raise too_large(name, "the file is larger than", limits.FILE_BYTES)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{name} cannot be opened: {error.strerror}. Check its permissions.") from None
    yield from _Unpacker(len(data)).members(name, data, 0)


def is_workbook(data: bytes) -> bool:
    """Return True if content from `unpack` is an xlsx workbook, the only zip that it leaves packed."""
    return data.startswith(b"PK\x03\x04")


class _Unpacker:
    """Unpacks nested archives, and charges all of their members to one budget."""

    def __init__(self, packed_size: int) -> None:
        self.budget = Budget(packed_size)

    def members(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        opener = next((opener for magic, opener in _STREAMS.items() if data.startswith(magic)), None)
        if not opener and not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield name, data
            return
        if depth >= limits.ARCHIVE_DEPTH:
            raise InputError(
                f"{name}: archives nest past the limit of {limits.ARCHIVE_DEPTH}. Unpack it first."
            )
        try:
            inside = [(name, self._decompress(name, opener, data))] if opener else self._zip(name, data)
        except InputError:
            raise
        except _ARCHIVE_ERRORS as error:
            raise InputError(
                f"{name} is damaged, cut short or locked by a password ({error}). Download or save it again."
            ) from None
        if inside is None:
            yield name, data
        for member, content in inside or ():
            yield from self.members(member, content, depth + 1)

    def _decompress(self, name: str, opener: Any, data: bytes) -> bytes:
        # A stream does not state its size. It is measured first, so that a refusal takes no memory.
        file: IO[bytes]
        with opener(io.BytesIO(data)) as file:
            while piece := file.read(4 * limits.MB):
                self.budget.spend(name, len(piece))
            file.seek(0)
            return file.read()

    def _zip(self, name: str, data: bytes) -> list[tuple[str, bytes]] | None:
        """Return the members of a zip file that may hold data, or None if it is a workbook."""
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = sorted(archive.infolist(), key=lambda member: _natural_sort_key(member.filename))
            if len(members) > limits.FILES:
                raise InputError(f"{name} holds more than the limit of {limits.FILES:,} files. Split it.")
            size = sum(member.file_size for member in members)
            self.budget.spend(name, size)
            names = archive.namelist()
            if "xl/workbook.xml" in names:
                if size > limits.MARKUP_BYTES:
                    raise too_large(name, "unpacked, the workbook is larger than", limits.MARKUP_BYTES)
                return None
            if "content.xml" in names or "xl/workbook.bin" in names:
                raise InputError(f"{name}: this kind of workbook is not read. Save it as xlsx or CSV.")
            # Reading no more than the stated size guards against a member that lies about it.
            return [
                (f"{name}/{member.filename}", archive.open(member).read(member.file_size))
                for member in members
                if member.file_size and _may_hold_data(PurePosixPath(member.filename))
            ]


def _may_hold_data(member: PurePosixPath) -> bool:
    hidden = member.name.startswith(".") or "__MACOSX" in member.parts
    return not hidden and member.suffix.lower() not in _NOT_DATA
