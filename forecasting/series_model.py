"""The trained base models of one target, and its forecast."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Protocol

import numpy as np

from forecasting.features.daylight import is_night
from forecasting.features.level_shifts import restated
from forecasting.features.table import Table, take
from forecasting.models import seasonal
from forecasting.models.ensemble import Ensemble
from forecasting.models.plugins import FittedPlugin
from forecasting.models.pretrained.model import NAME, Pretrained
from forecasting.models.windows import Scaling, Windows, cut_windows, usual_reach
from forecasting.quantiles import upper_slope
from forecasting.scenarios.marginals import Bounded, FromQuantiles, Marginal

RECORD_DAYS = 42
_SEASONAL_PRIOR = 0.03  # the most, beside a pretrained model


class LearnedModel(Protocol):
    """A learned forecast."""

    def predict(self, windows: Windows) -> np.ndarray:
        """Quantiles in the target's unit."""


@dataclass(frozen=True)
class SeriesModel:
    """`held_out` has each learned model's forecasts of the validation days, made before it saw them."""

    scaling: Scaling
    floor: float | None
    seasonal_prior: float  # each seasonal model's weight before any errors are seen, beside 1 if learned
    learned: dict[str, LearnedModel] = field(default_factory=dict)
    held_out: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 0, 0)))
    held_out_day: int = 0  # the first of those days, counted from 1970
    adaptive: bool = True  # whether it was trained on adaptive tables, as no model of format 1 was
    pretrained: Pretrained | None = None  # it needs no training, so it is joined at each use and never stored
    plugins: dict[str, FittedPlugin] = field(default_factory=dict)
    revision: int = 3  # of the method; a model of format 1 or 2 has 2, and forecasts as it did

    @property
    def names(self) -> list[str]:
        """The base models, in the order of their weights."""
        return [
            *self.learned,
            *[NAME] * bool(self.pretrained),
            *self.plugins,
            *(seasonal.NAMES if self.seasonal_prior else ()),
        ]

    def windows(self, table: Table, origins: np.ndarray, places: np.ndarray, reach: np.ndarray) -> Windows:
        """The windows of rising origins, each with the level shifts that were known by then taken out."""
        tables = list(restated(table, origins)) if self.scaling.by_window else [table] * len(origins)
        parts = []
        for seen, group in groupby(range(len(origins)), tables.__getitem__):
            rows = list(group)
            parts.append(cut_windows(seen, self.scaling, origins[rows], places[rows], reach[rows]))
        return Windows.join(parts)

    def base_forecasts(
        self,
        table: Table,
        origins: np.ndarray,
        places: np.ndarray,
        reach: np.ndarray,
        held_out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Every base model's quantiles at each origin's row of `places`, on the last two axes.

        `held_out` stands in for the learned models at the first origins.
        """
        windows, parts = self.windows(table, origins, places, reach), []
        if self.learned:
            rows = [] if held_out is None or not len(held_out) else [held_out]
            if len(rest := windows[np.arange(sum(map(len, rows)), len(origins))]):
                rows.append(np.stack([model.predict(rest) for model in self.learned.values()], -2))
            parts.append(np.concatenate(rows))
        if self.pretrained:
            screened = self.revision < 3
            parts.append(self.pretrained.predict(table, origins, places, reach, screened)[..., None, :])
        parts += [each.predict(table, origins, places, reach)[..., None, :] for each in self.plugins.values()]
        return np.concatenate(parts + [windows.seasonal] * bool(self.seasonal_prior), -2)

    def replay(self, table: Table, origin: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The base models' forecasts from recent midnights, the readings that came, and their age in days.

        Days that the base models were fitted on are left out, since they would look too good.
        """
        day = table.grid.per_day
        midnights = day * ((origin - 1) // day - np.arange(RECORD_DAYS)[::-1])
        stored = (table.first + midnights) // day - self.held_out_day
        usable = (table.running.count(midnights - day, midnights) > 0) & (stored >= 0)
        midnights, stored = midnights[usable], stored[usable]
        if not len(midnights):
            return np.zeros((0, 0, 0)), np.zeros(0), np.zeros(0)
        places = sampled_day(table, midnights)
        held_out = self.held_out[stored[stored < len(self.held_out)]]
        base_forecasts = self.base_forecasts(
            table, midnights, places, usual_reach(table, midnights), held_out
        )
        base_forecasts = self.limit(table, origin, places, base_forecasts)
        actual = np.where(places < origin, take(table.values, places), np.nan)
        return (
            base_forecasts.reshape(-1, *base_forecasts.shape[2:]),
            actual.ravel(),
            (origin - places.ravel()) / day,
        )

    def ensemble(self, base_forecasts: np.ndarray, actual: np.ndarray, age_days: np.ndarray) -> Ensemble:
        """The ensemble that a replay supports."""
        # A short history makes the learned models doubtful, but not the pretrained one.
        simple = min(self.seasonal_prior, _SEASONAL_PRIOR) if self.pretrained else self.seasonal_prior
        prior = np.array([simple if name in seasonal.NAMES else 1.0 for name in self.names])
        return Ensemble.learn(base_forecasts, actual, age_days, prior / prior.sum(), bool(self.pretrained))

    def forecast(
        self, table: Table, origin: int, places: np.ndarray
    ) -> tuple[Marginal, Ensemble, np.ndarray]:
        """Forecast `places` from the readings before `origin`. Also return the ensemble and its members."""
        ensemble = self.ensemble(*self.replay(table, origin))
        everything_given = np.full((1, len(table.inputs)), len(table.values))
        base_forecasts = self.base_forecasts(table, np.array([origin]), places[None], everything_given)[0]
        base_forecasts = self.limit(table, origin, places, base_forecasts)
        quantiles = self.limit(table, origin, places, ensemble.apply(base_forecasts))
        marginal = FromQuantiles(
            quantiles, ensemble.tail * upper_slope(quantiles) if self.revision > 2 else None
        )
        return Bounded(marginal, *self.bounds(table, origin, places)), ensemble, base_forecasts

    def bounds(self, table: Table, origin: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that the target can be at each place."""
        target = table.target
        floor = -np.inf if self.floor is None else self.floor
        if not target.is_resource and (table.values[:origin] < floor).any():
            floor = -np.inf  # a meter that has begun to run backwards
        night = np.zeros(places.shape, bool)
        if table.sun is not None:
            night = is_night(table.sun[places])
        elif target.is_solar:
            # Without coordinates, night is when the last weeks showed no light.
            earlier = take(table.values, table.earlier_days(np.array(origin), places))
            night = np.isfinite(earlier).any(-1) & ~(earlier > 0.002 * self.scaling.spread).any(-1)
        ceiling = np.inf if target.ceiling is None else target.ceiling
        return np.where(night, 0, floor), np.where(night, 0, ceiling)

    def limit(self, table: Table, origin: int, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`values`, whose first axes are those of `places`, held within the bounds."""
        shape = places.shape + (1,) * (values.ndim - places.ndim)
        low, high = self.bounds(table, origin, places)
        return np.asarray(np.clip(values, low.reshape(shape), high.reshape(shape)))


def sampled_day(table: Table, midnights: np.ndarray) -> np.ndarray:
    """At most a step an hour after each midnight, a different one each day, which bounds a replay's cost."""
    day, stride = table.grid.per_day, table.grid.span(1)
    shift = (table.first + midnights) // day % stride
    return (midnights + shift)[:, None] + stride * np.arange(day // stride)
