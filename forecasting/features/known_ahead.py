"""Features of the steps to be forecast that are known in advance: the calendar, the sun and the inputs."""

from collections.abc import Iterator

import numpy as np

from forecasting import gappy
from forecasting.features.table import Table, take


def calendar_features(table: Table, places: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the time of day and its harmonics, then the sun's height or flags for the kind of day."""
    day, share = np.divmod(places / table.grid.per_day, 1)
    yield share
    for cycles in (1, 2) if table.target.is_resource else (1, 2, 3, 4):
        yield np.sin(2 * np.pi * cycles * share)
        yield np.cos(2 * np.pi * cycles * share)
    if table.sun is not None:
        yield table.sun.clip(0).mean(-1)[places]
    if not table.target.is_resource:
        days, day = table.days, day.astype(int)
        for flags in (days.off, days.holiday, days.bridge, days.after_off, days.before_off):
            yield flags[day]
        for weekday in range(7):
            yield days.weekday[day] == weekday


def input_features(
    table: Table, origins: np.ndarray, places: np.ndarray, known_until: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield each input at and around the step, and its change from recent days. NaN is unknown."""
    span, day = table.grid.span, table.grid.per_day
    for (name, values), stop in zip(table.inputs.items(), known_until.T[..., None], strict=True):
        now = np.where(places < stop, take(values, places), np.nan)
        unknown = now * 0
        yield np.isfinite(now)
        if table.task.inputs[name].is_angle:
            yield np.sin(np.radians(now))
            yield np.cos(np.radians(now))
            continue
        running = gappy.Running(values)
        yield now
        last_day = running.mean(places + 1 - day, places + 1) + unknown
        yield last_day - running.mean(origins - day, origins)
        yield last_day - running.mean(origins - 7 * day, origins)
        if table.target.is_resource:
            for before, after in ((span(1), 0), (0, span(1)), (span(3), span(3))):
                yield running.mean(places - before, np.minimum(places + after + 1, stop)) + unknown
            yield running.mean(origins - span(3), origins) + unknown
        else:
            yield last_day
            yield now - take(values, places - ((places - origins) // day + 1) * day)
