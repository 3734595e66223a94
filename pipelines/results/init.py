"""What `init` made of a user's files."""

from dataclasses import dataclass
from pathlib import Path

from pipelines.history.report import SeriesReport


@dataclass(frozen=True)
class Started:
    """The new site file, what its writer had to guess, and each series as that file reads it."""

    path: Path
    guesses: list[str]
    reports: dict[str, SeriesReport]
    meanings: dict[str, str]  # what each series is, in a user's terms
    origins: dict[str, str]  # its columns and file, or its sum
    flows: list[str]  # the series in kW
    left_out: list[str]
    warnings: list[str]
    flags: list[str]  # those that would give a script the answers that were typed
