"""A design's operation over the whole project: the same linear program, once for each simulated year."""

from dataclasses import replace

import numpy as np

from scheduling.optimisation.highs import Linear
from scheduling.sizing.design import COSTS, Candidate
from scheduling.sizing.exact.dispatch import Cut, Dispatch
from scheduling.sizing.exact.model import AnnualCost, SizingModel
from scheduling.sizing.outages import Backup, Floors, OutageSimulator
from scheduling.sizing.study import NEW, Factors, ProjectYear

_LOAD_FIRST = np.array([100.0, 10.0, 1.0])  # weights on passing each limit, in their order of priority


class Lifetime:
    """Sums the cuts of `Study.years`, each weighted by the years that it stands for.

    A design must keep to the limits, and carry the outage, in every one of them. Where even the largest
    design of a search does not, the later years' limits and the outage are eased to what that one achieves.
    """

    def __init__(self, model: SizingModel) -> None:
        self.model, self.dispatch, study = model, Dispatch(model), model.study
        outage = study.settings.outage
        self._outages = OutageSimulator(study, outage) if outage and outage.survival else None
        self.is_needed = len(study.years) > 1 or outage is not None
        # By counts: the designs that the last search tried, and those that were run at the least cost.
        self._searched: dict[tuple[int, ...], Candidate] = {}
        self._cheapest: dict[tuple[int, ...], Candidate] = {}
        self._first_floors: dict[tuple[int, ...], Floors] = {}
        self.begin(study.most)

    @property
    def tried(self) -> list[np.ndarray]:
        """The designs that have been run at the least cost, within the study's limits."""
        return [candidate.counts for candidate in self._cheapest.values() if candidate.fits]

    def begin(self, most: np.ndarray) -> None:
        """Starts a search whose first and largest design is `most`."""
        self._most, self._searched = most, {}
        self._eased: dict[int, np.ndarray] = {}  # by year: how far its limits are raised
        self._backups: dict[int, Backup | None] = {}

    def _year_cost(self, year: ProjectYear, objective: Linear) -> tuple[Linear, float]:
        """The objective without the counts, at a year's relative prices; and that year's share of all."""
        model, all_years = self.model, self.model.study.running_weights
        share = float(year.weights.sum() / all_years.sum())
        running = objective + model.weights_on(model.counts, -objective.weights[model.counts])
        if isinstance(objective, AnnualCost) and len(model.study.years) > 1:
            running += model.running_cost(year.weights / share - all_years)
        return running, share

    def _backup(self, year: ProjectYear) -> Backup | None:
        if year.number not in self._backups:
            outages = self._outages
            self._backups[year.number] = Backup(outages, year.factors, self._most) if outages else None
        return self._backups[year.number]

    def _year_cut(self, units: np.ndarray, year: ProjectYear, running: Linear, is_cost: bool) -> Cut:
        model, dispatch, is_most = self.model, self.dispatch, bool((units == self._most).all())
        floors: Floors = {}
        if is_cost and (backup := self._backup(year)):
            shortfall_kwh, slope, floors = backup.requirement(units)
            if shortfall_kwh:
                return Cut(units, False, shortfall_kwh, slope)
        allowed = model.allowed
        model.allow(year.limits(allowed) + self._eased.get(year.number, 0))
        try:
            dispatch.install(units, year.factors, floors)
            cut = dispatch.cut(units, running)
            excess = model.solver.solution[model.excess]
        finally:
            model.allow(allowed)
        if not cut.fits and is_most and floors:  # serving the load comes before keeping a reserve
            self._backups[year.number] = None
            return self._year_cut(units, year, running, is_cost)
        if not cut.fits and is_most and year.number > 1 and year.number not in self._eased:
            self._eased[year.number] = excess * (1 + 1e-6) + 1e-4 * (excess > 0)
            return self._year_cut(units, year, running, is_cost)
        if year.number == 1 and is_cost:
            self._first_floors[tuple(units)] = floors
        return cut

    def cut(self, units: np.ndarray, objective: Linear, is_kept: bool = True) -> Cut:
        """The objective's value and slope at a design, or else how far that is from a limit.

        With `is_kept`, the design's totals are kept for `candidate`.
        """
        model, study, is_cost = self.model, self.model.study, isinstance(objective, AnnualCost)
        prices, totals = objective.weights[model.counts], []
        value, slope = float(prices @ units), prices.copy()
        # An amount that is being minimised, such as unserved energy, is the first year's.
        years = study.years if is_cost or prices.any() else study.years[:1]
        for year in years:
            running, share = self._year_cost(year, objective)
            if not (cut := self._year_cut(units, year, running, is_cost)).fits:
                return cut
            share = share if is_cost else 1.0
            value, slope = value + share * cut.value, slope + share * cut.slope
            totals.append(model.totals())
        if is_cost and is_kept:
            backups = [self._backup(year) for year in years] if self._outages else []
            carries = all(backup and backup.meets_target for backup in backups)
            candidate = self._searched[tuple(units)] = Candidate(study, units, np.array(totals), carries)
            is_plain = np.array_equal(objective.weights, model.cost.weights) and not self._eased
            if is_plain and carries and np.array_equal(model.allowed, study.limits):
                self._cheapest[tuple(units)] = candidate
        return Cut(units, True, value, slope)

    def operate(self, units: np.ndarray, objective: Linear, factors: Factors = NEW) -> Candidate:
        """Runs a design as near to the limits as it can come. With `factors`, only a first year is run."""
        if not factors and (known := self._cheapest.get(tuple(units))):
            return known
        candidate = self._operate(units, objective, factors)
        if not factors:
            self._cheapest[tuple(units)] = candidate
        return candidate

    def _operate(self, units: np.ndarray, objective: Linear, factors: Factors) -> Candidate:
        model, dispatch, study, allowed = self.model, self.dispatch, self.model.study, self.model.allowed
        totals, carries = [], True
        for year in [replace(study.years[0], factors=factors)] if factors else study.years:
            floors: Floors = {}
            if self._outages:
                backup = Backup(self._outages, year.factors, units)
                floors, carries = backup.requirement(units)[2], carries and backup.meets_target
            if year.number == 1 and not factors:
                self._first_floors[tuple(units)] = floors
            model.allow(year.limits(allowed))
            dispatch.install(units, year.factors, floors)
            dispatch.minimise(dispatch.penalised(self._year_cost(year, objective)[0], _LOAD_FIRST)[0])
            totals.append(model.totals())
        model.allow(allowed)
        return Candidate(study, units, np.array(totals), carries)

    def candidate(self, units: np.ndarray) -> Candidate:
        """The relaxed years of a design that the last search tried, or that `later_years_cost` ran."""
        return self._searched[tuple(units)]

    def first_year_floors(self, units: np.ndarray) -> Floors:
        """Return the energy that a design's stores keep for the outage in the first year."""
        return self._first_floors.get(tuple(units), {})

    def later_years_cost(self, units: np.ndarray, objective: Linear) -> float:
        """Return the annual cost that ageing and growth add, compared with repeating the first year."""
        if not self.is_needed:
            return 0.0
        if tuple(units) not in self._searched:
            self._searched[tuple(units)] = self._operate(units, objective, NEW)
        costs, years = self.candidate(units).totals[:, COSTS], self.model.study.years
        return float(sum(year.weights @ (own - costs[0]) for year, own in zip(years, costs, strict=True)))

    def install_first_year(self, units: np.ndarray, objective: Linear) -> Linear:
        """Sets up the first year of such a design, and returns the objective by which it is dispatched."""
        self.dispatch.install(units, NEW, self.first_year_floors(units))
        return self._year_cost(self.model.study.years[0], objective)[0]
