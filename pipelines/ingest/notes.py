"""Messages about how a file was read. A note is routine; a warning asks the user to check something."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Notes:
    """The notes and warnings of one series, without duplicates."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        """Record a routine decision."""
        if message not in self.notes:
            self.notes.append(message)

    def warn(self, message: str) -> None:
        """Record a repair, or a failed plausibility check."""
        if message not in self.warnings:
            self.warnings.append(message)

    def include(self, other: "Notes") -> None:
        """Add the notes and warnings of an earlier stage."""
        for message in other.notes:
            self.note(message)
        for message in other.warnings:
            self.warn(message)


def quoted(text: str, most: int = 70) -> str:
    """Quote text from a user's file for a message, cut to `most` characters."""
    return f"'{text}'" if len(text) <= most else f"'{text[: most - 1]}…'"


def listed(texts: Iterable[str], most: int = 60) -> str:
    """Quote up to `most` texts, separated by commas, and count the rest."""
    texts = list(texts)
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def counted(count: int, thing: str) -> str:
    """Write a count with its noun, as in `1 row` or `1,200 rows`."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
