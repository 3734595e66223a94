"""A long span, solved by Benders decomposition on the counts and then run with integer unit commitment."""

from contextlib import ExitStack

import numpy as np

from scheduling.optimisation.highs import Linear
from scheduling.sizing.design import Found
from scheduling.sizing.exact.commitment import FLOWING_KW, Commitment
from scheduling.sizing.exact.dispatch import Dispatch
from scheduling.sizing.exact.master import MasterProblem
from scheduling.sizing.exact.model import SizingModel
from scheduling.sizing.watch import Watch

_AMBITION = 0.6  # the share of the gap that each new design must promise to close
_TIE_WEIGHT = 1e-5  # of a typical price
_GROWTH = (0.05, 0.25)  # tried in turn on a design that only fitted with fractions of a generator on
_MOST_NEIGHBOURS = 60


class BendersSearch:
    """`minimise` works on the relaxed year, and `finish` leaves a real one in the model's solver."""

    def __init__(self, model: SizingModel, watch: Watch) -> None:
        self.model, self._watch, self._dispatch = model, watch, Dispatch(model)
        solver, (operation,) = model.solver, model.operations
        self._ties = solver.weigh(operation.tie_breaks) * _TIE_WEIGHT
        sides = [[solver.columns(pair[side]) for pair in operation.opposites] for side in (0, 1)]
        self._opposites = np.array([np.concatenate([np.empty(0, np.int32), *side]) for side in sides])
        self._commitment = Commitment(model, self._opposites, watch) if len(model.switches) else None
        self._had_two_way_flows = False

    def minimise(self, objective: Linear, fewest: np.ndarray, most: np.ndarray, gap: float) -> Found | None:
        """The best design in a range that keeps to the model's limits, if any does."""
        master, bound = MasterProblem(fewest, most, self.model.study.unit_costs), -np.inf
        units: np.ndarray | None = most  # the likeliest to fit, so that an interrupt has a design to keep
        while units is not None and not any((cut.units == units).all() for cut in master.cuts):
            master.cuts.append(self._dispatch.cut(units, objective))
            if (best := master.best) is None:
                self._watch.tell(f"design {len(master.cuts)}; none keeps to the limits yet")
                units = None if self._watch.should_stop() else master.nearest(units, np.inf)
                continue
            favoured, lowest = master.lowest(gap / 100)
            bound = max(bound, lowest)
            reached = Found(best.units, best.value, bound).gap
            self._watch.tell(
                f"design {len(master.cuts)}; the best, at {best.value:,.0f}, has a gap of {reached:.2%}"
            )
            # A share of a large bill that no design can change may be more than the units cost.
            prices = objective.weights[self.model.counts]
            is_close = not prices.any() or best.value - bound <= 2 * gap * float(prices @ best.units)
            if (reached <= gap + 1e-9 and (is_close or reached < 1e-9)) or self._watch.should_stop():
                break
            nearest = master.nearest(units, best.value - _AMBITION * (best.value - bound))
            units = favoured if nearest is None else nearest
        return None if (best := master.best) is None else Found(best.units, best.value, bound)

    def finish(
        self, found: Found, objective: Linear, fewest: np.ndarray, most: np.ndarray, gap: float
    ) -> Found:
        """Runs the design for real. If it then does worse than promised, one near it may take its place."""
        units, solver = found.units, self.model.solver
        best = self._run(units, objective)
        for growth in _GROWTH:
            larger = np.minimum(found.units + np.ceil(growth * found.units).astype(int), most)
            if not best[0] or (larger == units).all() or self._watch.should_stop():
                break
            kept, tried = solver.solution, self._run(larger, objective)
            best, units, solver.solution = (
                (tried, larger, solver.solution) if tried < best else (best, units, kept)
            )
        if self._had_two_way_flows and Found(units, best[1], found.bound).gap > gap + 1e-6:
            units, best = self._explore(units, best, objective, fewest, most)
        return Found(units, best[1], found.bound)

    def _explore(
        self,
        units: np.ndarray,
        best: tuple[float, float],
        objective: Linear,
        fewest: np.ndarray,
        most: np.ndarray,
    ) -> tuple[np.ndarray, tuple[float, float]]:
        """A compass search, for prices that let the relaxed year earn by buying and selling at once."""
        solver, tried = self.model.solver, {tuple(units)}
        kept, stride = solver.solution, most - fewest
        while stride.any():
            moved = False
            for move in (*np.diag(stride), *np.diag(-stride)):
                other = np.clip(units + move, fewest, most)
                if tuple(other) in tried or len(tried) > _MOST_NEIGHBOURS or self._watch.should_stop():
                    continue
                tried.add(tuple(other))
                if (result := self._run(other, objective)) < best:
                    units, best, kept, moved = other, result, solver.solution, True
                self._watch.tell(
                    f"{len(tried)} designs tried with one-way flows; the best is at {best[1]:,.0f}"
                )
            stride = stride if moved else stride // 2
        solver.solution = kept
        return units, best

    def _run(self, units: np.ndarray, objective: Linear) -> tuple[float, float]:
        """How far past the limits a design's real year is, and its value."""
        dispatch, solver = self._dispatch, self.model.solver
        dispatch.install(units)
        penalised = dispatch.penalised(objective)[0] + self._ties
        dispatch.minimise(penalised)
        if self._commitment:
            self._commitment.make_integer(penalised)
        with ExitStack() as closed:
            while (both := (flows := solver.solution[self._opposites]).min(0) > FLOWING_KW).any():
                self._had_two_way_flows = True
                lesser = np.where(flows[0] < flows[1], *self._opposites)
                closed.enter_context(solver.held(lesser[both], 0))
                dispatch.minimise(penalised)
        return dispatch.overrun(), objective.at(solver.solution)
