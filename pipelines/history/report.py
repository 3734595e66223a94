"""How a series was read, and what cleaning did to it."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from pipelines.history.cleaning import FALSE_ZERO, REASONS, Cleaned
from pipelines.ingest.notes import Notes, counted
from pipelines.ingest.readings.series import Readings
from pipelines.ingest.text.units import STANDARD
from pipelines.ingest.times.intervals import runs
from scheduling.core.fields import format_duration


@dataclass(frozen=True)
class Decision:
    """A stretch of steps that cleaning treated alike. `value` is its largest reading, if it had any."""

    start: pd.Timestamp
    steps: int
    reason: str
    value: float | None
    filled: bool


@dataclass(frozen=True)
class SeriesReport:
    """Counts are of the site's steps between the series' first value and its last."""

    files: list[str]
    columns: list[str]
    file_unit: str
    unit: str
    times: str
    file_step: str
    first: pd.Timestamp
    last: pd.Timestamp
    steps: int
    removed: dict[str, int]
    filled: int
    missing: int
    minimum: float
    mean: float
    maximum: float
    decisions: list[Decision]
    notes: list[str]
    warnings: list[str]

    @property
    def kwh_a_month(self) -> float:
        """For a power, the energy of an average month: the mean times 730.5 hours."""
        return self.mean * 365.25 * 24 / 12

    def warnings_before(self, end: pd.Timestamp) -> list[str]:
        """The warnings, without the removals that begin from `end` on."""
        removals = _removals(self.decisions)
        earlier = _removals([decision for decision in self.decisions if decision.start < end])
        return earlier + [warning for warning in self.warnings if warning not in removals]


def describe(
    raw: pd.Series, cleaned: Cleaned, readings: Readings, plausibility_warnings: list[str]
) -> SeriesReport:
    """The report on one series."""
    notes = Notes()
    notes.include(readings.notes)
    known = np.flatnonzero(raw.notna())
    span = slice(known[0], known[-1] + 1)
    values = pd.Series(cleaned.values[span])
    decisions = _decisions(raw.iloc[span], cleaned.reasons[span], cleaned.is_filled[span])
    removed = {name: int((cleaned.reasons == code).sum()) for code, name in REASONS.items()}
    for removal in _removals(decisions):
        notes.warn(removal)
    if gaps := [decision for decision in decisions if decision.reason == "gap" and not decision.filled]:
        longest = max(gaps, key=lambda gap: gap.steps)
        tell = notes.warn if values.isna().mean() > 0.2 else notes.note
        tell(
            f"{counted(len(gaps), 'long gap')} left out of training and scoring; the longest has "
            f"{counted(longest.steps, 'step')} from {longest.start:%Y-%m-%d %H:%M}."
        )
    for warning in plausibility_warnings:
        notes.warn(warning)
    unit = readings.unit
    standard = STANDARD.get(readings.measure or "", unit.text if unit else "")
    return SeriesReport(
        files=readings.files,
        columns=readings.columns,
        file_unit=f"{unit.text}, from {readings.unit_origin}" if unit else "not stated",
        unit=standard,
        times=readings.timing,
        file_step=_file_step(readings),
        first=raw.index[known[0]],
        last=raw.index[known[-1]],
        steps=len(values),
        removed={name: count for name, count in removed.items() if count},
        filled=int(cleaned.is_filled.sum()),
        missing=int(values.isna().sum()),
        minimum=float(values.min()),
        mean=float(values.mean()),
        maximum=float(values.max()),
        decisions=decisions,
        notes=notes.notes,
        warnings=notes.warnings,
    )


def _removals(decisions: list[Decision]) -> list[str]:
    """A warning for each reason. It quotes the newest, or a new fault would hide behind old ones."""
    warnings = []
    for code, name in REASONS.items():
        if own := [decision for decision in decisions if decision.reason == name]:
            shown = ", ".join(f"{d.value:,.6g} at {d.start:%Y-%m-%d %H:%M}" for d in own[-3:])
            remedy = "zeros: real" if code == FALSE_ZERO else "clean: false"
            warnings.append(
                f"{counted(sum(d.steps for d in own), 'step')} removed ({name}): "
                f"{shown}{' and earlier' * (len(own) > 3)}. To keep them, set {remedy}."
            )
    return warnings


def _decisions(raw: pd.Series, reasons: np.ndarray, is_filled: np.ndarray) -> list[Decision]:
    readings = raw.to_numpy()
    codes = np.where(np.isnan(readings), -1, reasons)
    first, lengths = runs(codes)
    first, lengths = first[codes[first] != 0], lengths[codes[first] != 0]
    return [
        Decision(
            start,
            int(length),
            REASONS.get(codes[at], "gap"),
            float(max(readings[at : at + length], key=abs)) if codes[at] > 0 else None,
            bool(is_filled[at]),
        )
        for start, at, length in zip(raw.index[first], first, lengths, strict=True)
    ]


def _file_step(readings: Readings) -> str:
    """Such as `1h`, `1h, then 15min` or `irregular`."""
    lengths = readings.parts[0].end - readings.parts[0].start
    first, counts = runs(lengths)
    is_lasting = counts >= min(6, max(1, len(lengths) // 4))
    if readings.is_held or counts[is_lasting].sum() < len(lengths) / 2:
        return "irregular"
    steps = list(dict.fromkeys(lengths[first[is_lasting]].tolist()))
    return ", then ".join(format_duration(timedelta(seconds=seconds)) for seconds in steps[:4])
