"""Raises the bound on an island's cost, by going on with Benders decomposition on a tighter relaxation.

It aims to prove that no design costs less than some ceiling. The cuts so far prove that of designs with
little wind and PV. So the rows of `Island.covered` need hold only for the rest, and tighten as those dwindle.
"""

import numpy as np

from scheduling.optimisation.highs import Linear
from scheduling.sizing.design import Incumbent
from scheduling.sizing.exact.island import Island
from scheduling.sizing.exact.lifetime import Lifetime
from scheduling.sizing.exact.master import AMBITION, MasterProblem
from scheduling.sizing.watch import Watch

_LEAST_GAP = 0.02  # each step nearer than this takes many more designs, and is seldom within reach
_MOST_DESIGNS = 15  # of one call
_NEAR_SHARE = 0.1  # the tighter relaxation is solved to this share of its own distance from the real cost


class Tightening:
    """Carries on from `master`, whose `incumbent` is within `gap` of the relaxed optimum."""

    def __init__(
        self,
        island: Island,
        lifetime: Lifetime,
        master: MasterProblem,
        objective: Linear,
        incumbent: Incumbent,
        gap: float,
        watch: Watch,
    ) -> None:
        self._island, self._lifetime, self._master, self._watch = island, lifetime, master, watch
        self._objective, self._incumbent, self._gap = objective, incumbent, gap
        self.bound = incumbent.bound
        self._units: np.ndarray | None = incumbent.units
        # By design: its value, and the fewest units for which the rows then held.
        self._tried: dict[tuple[int, ...], tuple[float, tuple[int, ...]]] = {}

    @property
    def rival(self) -> np.ndarray | None:
        """The best other design under the tighter relaxation, which sees more of what a store saves."""
        others = {units: value for units, (value, _) in self._tried.items() if value < np.inf}
        others.pop(tuple(self._incumbent.units), None)
        return np.array(min(others, key=others.__getitem__)) if others else None

    def advance(self, real: float, share: float = 1.0) -> None:
        """Raises `bound` by a `share` of the way to the ceiling, if it can. `real` must never rise.

        The rows can close about half of the gap between the relaxed cost and that of a `real` year.
        """
        ceiling = min(real - max(self._gap, _LEAST_GAP) * abs(real), (real + self._incumbent.value) / 2)
        enough = ceiling - (1 - share) * (ceiling - self.bound)
        with self._island.untimed():
            for _ in range(_MOST_DESIGNS):
                if self.bound >= min(enough, ceiling) or self._units is None or self._watch.should_stop():
                    return
                self._units = self._try(self._units, ceiling, real)
                self._watch.tell(
                    f"proving the cost; the gap is {Incumbent(np.empty(0), real, self.bound).gap:.2%}"
                )

    def _try(self, units: np.ndarray, ceiling: float, real: float) -> np.ndarray | None:
        """Adds a design's cut, and returns the design to try next, unless the bound can rise no further."""
        master, places = self._master, self._island.renewable_places
        fewest = master.fewest_below(ceiling, places)
        with self._island.covered(fewest):
            master.cuts.append(cut := self._lifetime.cut(units, self._objective, is_kept=False))
        self._tried[tuple(units)] = (cut.value if cut.fits else np.inf, tuple(fewest))
        favoured, lowest = master.lowest(self._gap / 100)
        # A cut holds only from `fewest` up, and all that is known of the other designs is the ceiling.
        self.bound = max(self.bound, min(lowest, ceiling))
        best = min(self._tried, key=self._tried.__getitem__)
        least, was_fewest = self._tried[best]
        if least < ceiling and least - self.bound <= _NEAR_SHARE * (real - least):
            return None if was_fewest == tuple(master.fewest_below(ceiling, places)) else np.array(best)
        nearest = master.nearest(units, self.bound + (1 - AMBITION) * (min(least, ceiling) - self.bound))
        return favoured if nearest is None else nearest
