"""What was decided while reading. A note is routine; a warning asks the user to look."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Notes:
    """Notes and warnings, each said once."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        """Records a routine decision."""
        if message not in self.notes:
            self.notes.append(message)

    def warn(self, message: str) -> None:
        """Records a repair, or a failed plausibility check."""
        if message not in self.warnings:
            self.warnings.append(message)

    def include(self, other: "Notes") -> None:
        """Takes over the notes and warnings of an earlier stage."""
        for message in other.notes:
            self.note(message)
        for message in other.warnings:
            self.warn(message)


def quoted(text: str, most: int = 70) -> str:
    """Text from a user's file, short enough for a message."""
    return f"'{text}'" if len(text) <= most else f"'{text[: most - 1]}…'"


def listed(texts: Iterable[str], most: int = 60) -> str:
    """Several such texts."""
    texts = list(texts)
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def counted(count: int, thing: str) -> str:
    """`1 row` or `1,200 rows`."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
