"""Reads the scenarios that `--scenarios` names."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.site import Site
from pipelines.site.yaml_text import decode
from scheduling.core.settings import MOST_SCENARIOS
from scheduling.core.timeline import Timeline

MOST_BYTES = 200_000_000
_KEYS = ["scenario", "probability", "time"]
# As when thirds are written as 0.333.
_ROUNDING = 2e-3


@dataclass(frozen=True)
class GivenScenarios:
    """Each scenario's probability and series, over as much of the timeline as they all cover."""

    timeline: Timeline
    probabilities: dict[str, float]
    frames: dict[str, pd.DataFrame]


def read_scenarios(path: Path, site: Site, timeline: Timeline, steps: int) -> GivenScenarios:
    """Read scenarios that each cover the first `steps`. The look-ahead ends where the shortest does."""
    table = _read_table(path, site)
    names = list(dict.fromkeys(table["scenario"]))
    if len(names) > MOST_SCENARIOS:
        raise InputError(f"{path} has {len(names)} scenarios, and the limit is {MOST_SCENARIOS}. Give fewer.")
    probabilities, frames, covered = {}, {}, len(timeline)
    for name, rows in table.groupby("scenario", sort=False):
        place = f"{path}: scenario {name}"
        if rows["probability"].nunique() > 1 or not 0 <= rows["probability"].iloc[0] <= 1:
            raise InputError(f"{place} needs one probability, from 0 to 1, on all of its rows.")
        if len(twice := rows["time"][rows["time"].duplicated()]):
            raise InputError(f"{place} has {twice.iloc[0].isoformat()} twice. Remove line {twice.index[0]}.")
        within = rows["time"][rows["time"].between(timeline.edges[0], timeline.edges[-1], "left")]
        if len(stray := within[~within.isin(timeline.times)]):
            raise InputError(
                f"{path}, line {stray.index[0]}: that time starts none of the site's steps. "
                "Give one row a step."
            )
        has = timeline.times.isin(within)
        reach = len(has) if has.all() else int(has.argmin())
        if reach < steps:
            raise InputError(
                f"{place} is missing the step at {timeline.times[reach].isoformat()}. Add its row."
            )
        if probability := float(rows["probability"].iloc[0]):
            probabilities[str(name)], covered = probability, min(covered, reach)
            frames[str(name)] = rows.set_index("time").drop(columns=_KEYS[:2])
    total = sum(probabilities.values())
    if abs(total - 1) > _ROUNDING:
        raise InputError(
            f"{path}: the probabilities sum to {total:g}. "
            "Give each scenario a probability so that they sum to 1."
        )
    timeline = timeline.part(0, covered)
    return GivenScenarios(
        timeline,
        {name: probability / total for name, probability in probabilities.items()},
        {name: frame.reindex(timeline.times) for name, frame in frames.items()},
    )


def _read_table(path: Path, site: Site) -> pd.DataFrame:
    """Return the file's rows, indexed by their line, with numbers and times parsed."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(
                f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB. Give fewer scenarios."
            )
        lines = decode(path.read_bytes(), path).splitlines()
    except OSError as error:
        raise InputError(f"Cannot read --scenarios {path}: {error.strerror}. Check the path.") from error
    top = next(
        (row for row, line in enumerate(lines[:50]) if all(key in line.lower() for key in _KEYS)), None
    )
    if top is None:
        raise InputError(f"{path} needs a header with {', '.join(_KEYS)} and a column for each series.")
    separator = max(",;\t|", key=lines[top].count)
    try:
        text = io.StringIO("\n".join(lines[top:]))
        table = pd.read_csv(
            text, sep=separator, dtype=str, header=None, keep_default_na=False, skip_blank_lines=False
        )
    except ValueError as error:
        raise InputError(f"{path}: {str(error).strip()}. Give every row the header's columns.") from error
    table = table.fillna("").map(str.strip).set_axis(table.index + top + 1)
    known = {name.lower(): name for name in [*site.series, *_KEYS]}
    header = [
        name if name in site.series else known.get(name.removeprefix("'").lower(), name)
        for name in table.iloc[0]
    ]
    table = table.iloc[1:].set_axis(header, axis=1).drop(columns="", errors="ignore")
    table = table[(table != "").any(axis=1)]
    if twice := [name for name in table if header.count(name) > 1]:
        raise InputError(f"{path}: the column {twice[0]!r} is repeated. Remove one.")
    # A column of remarks is ignored. One of numbers may be a series misspelt, and cannot be.
    for name in table.columns.difference(list(known.values())):
        if table.pop(name).str.fullmatch(r"[-+−]?[\d.,]+").any():
            raise InputError(
                f"{path}: the column {name!r} is none of the series {', '.join(site.series)}. "
                "Rename or remove it."
            )
    if table.empty or not set(_KEYS) <= set(table):
        raise InputError(
            f"{path} needs the columns {', '.join(_KEYS)}, and a row for each scenario and step."
        )
    for name in ("scenario", "time"):
        if len(blank := table.index[table[name] == ""]):
            raise InputError(f"{path}, line {blank[0]}: {name} is empty. Fill it in, or remove the line.")
    for name in table.columns.drop(["scenario", "time"]):
        table[name] = _numbers(table[name], path, separator)
    times = {
        text: site.instant(text, f"{path}, line {line}: the time")
        for line, text in table["time"].drop_duplicates().items()
    }
    return table.assign(time=table["time"].map(times))


def _numbers(cells: pd.Series, path: Path, separator: str) -> pd.Series:
    """Parse a column as numbers. With decimal commas, a point could only mark thousands, and is refused."""
    texts = cells.str.replace("−", "-")
    if separator != "," and texts.str.contains(",").any():
        texts = texts.str.replace(".", "?").str.replace(",", ".")
    numbers = pd.to_numeric(texts, errors="coerce").astype(float)
    if len(bad := numbers.index[~np.isfinite(numbers)]):
        raise InputError(
            f"{path}, line {bad[0]}: {cells.name} is {cells[bad[0]]!r}. "
            "Give a plain number, with no unit and no mark for thousands."
        )
    return numbers
