"""Detects blocks of rows that repeat the same times under one header, such as one block for each phase."""

from collections import Counter

import numpy as np
import pyarrow.compute as pc

from pipelines.ingest.text.cells import Cells

_LONGEST_TITLE = 100


def block_labels(times: list[Cells], lines: np.ndarray, titles: dict[int, str]) -> Cells | None:
    """Label each row with its block's title or number. Return None if no block repeats earlier times.

    `times` are the time columns, `lines` the rows' line numbers, and `titles` maps a row to the text above
    it.
    """
    if not times or len(lines) < 4:
        return None
    is_first_time = np.logical_and.reduce(
        [pc.equal(cells.text, cells.text[0]).to_numpy(zero_copy_only=False) for cells in times]
    )
    is_break = (is_first_time[1:] & ~is_first_time[:-1]) | (np.diff(lines) > 1)
    starts = np.r_[0, np.flatnonzero(is_break) + 1]
    if not 1 < len(starts) <= len(lines) / 2:
        return None
    firsts = list(zip(*(cells.take(starts).text.to_pylist() for cells in times), strict=True))
    if len(set(firsts)) == len(firsts):
        return None
    names = [titles.get(row, "")[:_LONGEST_TITLE] for row in starts.tolist()]
    if not all(names) or len(set(zip(names, firsts, strict=True))) < len(names):
        # With no titles to tell them apart, the second block that begins at a time is the second meter's.
        seen: Counter[tuple[str, ...]] = Counter()
        for at, first in enumerate(firsts):
            seen[first] += 1
            names[at] = f"block {seen[first]}"
    return Cells.of(names).take(np.searchsorted(starts, np.arange(len(lines)), "right") - 1)
