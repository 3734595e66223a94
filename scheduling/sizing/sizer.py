"""From a study to a design, with everything that its settings ask for besides."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scheduling.core.inputs import Inputs
from scheduling.sizing.advice import bounds_to_raise, misses
from scheduling.sizing.design import Design
from scheduling.sizing.exact.search import CHEAPEST, ExactSizer, Goal
from scheduling.sizing.front import trace_front
from scheduling.sizing.heuristics.runs import Trial, run_trial
from scheduling.sizing.heuristics.simulation import Simulator
from scheduling.sizing.study import MISSED, Study, exceeds
from scheduling.sizing.watch import Watch

_TOLERABLE_LPSP = 0.05  # past the limit, for a site that is still a fair base for the payback


@dataclass(eq=False)
class Sizing:
    """`design` is the one to build, and `exact` the exact method's: the same, unless a heuristic chose.

    `degraded` says why the result is less than was asked for. Each of `trials` comes with its best design,
    run as well as it can be. `draws` has a row of annual cost and LPSP for each Monte Carlo year.
    """

    design: Design
    exact: Design
    asked_gap: float
    on_typical_days: bool
    payback_years: float | None = None
    payback_base: Design | None = None
    front: list[Design] = field(default_factory=list)
    compromise_score: float | None = None
    cases: dict[str, Design] = field(default_factory=dict)
    trials: list[tuple[Trial, Design]] = field(default_factory=list)
    draws: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    raise_max_units: dict[str, int] = field(default_factory=dict)
    cut_short: bool = False
    warnings: list[str] = field(default_factory=list)
    degraded: list[str] = field(default_factory=list)

    def heuristic_figures(self) -> dict[str, dict[str, Any]]:
        """For each heuristic: how its runs went, and how much dearer than the exact design its best is."""
        exact = self.exact.annual_cost
        return {
            trial.method: trial.figures()
            | {
                "units": design.units,
                "annual_cost": design.annual_cost,
                "above_exact": (design.annual_cost - exact) / (abs(exact) or 1) if design.fits else None,
            }
            for trial, design in self.trials
        }

    def draw_figures(self) -> dict[str, float]:
        """What the Monte Carlo years come to, if there were any."""
        if not len(self.draws):
            return {}
        costs, lpsps = self.draws.T
        return {
            "years": len(costs),
            "lpsp_mean": float(lpsps.mean()),
            "lpsp_deviation": float(lpsps.std()),
            "share_within_limit": float((lpsps <= self.design.study.settings.max_lpsp + 1e-9).mean()),
            "cost_mean": float(costs.mean()),
            "cost_deviation": float(costs.std()),
        }


def size(
    study: Study, other_years: Iterable[Inputs] = (), progress: Callable[[str], None] | None = None
) -> Sizing:
    """Chooses a design, and tries it on `other_years`. An interrupt ends the search with the best so far."""
    study.validate()
    if study.settings.method != "exact" or study.settings.compare:
        Simulator(study).validate()  # before the exact search has taken its time
    watch = Watch(time.monotonic() + study.settings.time_limit.total_seconds(), progress)
    with watch.catching_interrupts():
        sizer = ExactSizer(study, watch)
        result = _choose(sizer, watch)
        _try_heuristics(result, sizer, watch)
        _compare(result, sizer, watch)
        _pay_back(result, sizer, watch)
        _draw_years(result, other_years, watch)
        _explain(result, sizer, watch)
    return result


def _choose(sizer: ExactSizer, watch: Watch) -> Sizing:
    design = sizer.choose()
    result = Sizing(design, design, sizer.gap, sizer.uses_typical_days)
    if (missed := sizer.typical_miss) and design.fits:
        units = ", ".join(f"{name} {count}" for name, count in missed.units.items())
        result.warnings.append(
            f"The typical days chose {units}, which failed over the whole year (LPSP {missed.lpsp:.4g}), "
            "so units were added. Sizing without sizing.typical_days may find a cheaper design."
        )
    if sizer.study.settings.points > 1 and design.fits:
        result.front, chosen, result.compromise_score = trace_front(sizer, design, watch)
        result.design = result.exact = result.front[chosen]
    return result


def _try_heuristics(result: Sizing, sizer: ExactSizer, watch: Watch) -> None:
    study, settings = sizer.study, sizer.study.settings
    goal = Goal(cap_kg=result.exact.emissions_kg + 1e-6) if len(result.front) > 1 else CHEAPEST
    for method in dict.fromkeys([settings.method, *settings.compare]):
        if method == "exact" or watch.should_stop():
            continue
        watch.stage = f"Searching by {method}"
        trial = run_trial(study, method, goal.limits(study), watch)
        bound = result.exact.annual_cost - result.exact.gap * abs(result.exact.annual_cost)
        design = replace(sizer.run(trial.counts, goal), bound=bound)
        result.trials.append((trial, design))
        if method != settings.method:
            continue
        if design.fits or not result.exact.fits:
            result.design = design if design.fits else result.exact
        else:
            result.degraded.append(
                f"{trial.title} found no design within the limits, so the exact one stands."
            )


def _compare(result: Sizing, sizer: ExactSizer, watch: Watch) -> None:
    study = sizer.study
    for case, left_out in study.settings.cases.items():
        if not watch.should_stop():
            watch.stage = f"Sizing the case {case}"
            result.cases[case] = sizer.choose(
                most=np.where(np.isin(list(study.invests), left_out), 0, study.most)
            )


def _pay_back(result: Sizing, sizer: ExactSizer, watch: Watch) -> None:
    """Against the fewest units; or, if those cannot serve the site, against what is cheapest to buy."""
    study, design = sizer.study, result.design
    has_running_costs = sizer.model.running.weights.any() or study.settings.unserved_price
    if not has_running_costs or (design.counts == study.fewest).all() or watch.should_stop():
        return
    watch.stage = "Working out the payback"
    base = sizer.run(study.fewest)
    is_dark = base.lpsp > study.settings.max_lpsp + _TOLERABLE_LPSP
    if design.fits and (is_dark or exceeds(base.amounts, study.limits)[MISSED]):
        base = sizer.run(sizer.least_raise(study.fewest, study.prices)[0])
    if (saving := base.yearly_outlay - design.yearly_outlay) > 1e-6:
        result.payback_years, result.payback_base = max(design.investment - base.investment, 0) / saving, base


def _draw_years(result: Sizing, years: Iterable[Inputs], watch: Watch) -> None:
    study, rows = result.design.study, []
    watch.stage = "Monte Carlo"
    for inputs in years:
        if watch.should_stop():
            break
        year = replace(study, inputs=inputs)
        costs, amounts = Simulator(year)(result.design.counts[None])
        rows.append((costs[0], year.lpsp(amounts[0, 0])))
        watch.tell(f"{len(rows)} years drawn")
    result.draws = np.reshape(rows, (-1, 2))


def _explain(result: Sizing, sizer: ExactSizer, watch: Watch) -> None:
    study, design = sizer.study, result.design
    if not design.fits:
        verdict = "No allowed design keeps to the limits, so this is the best there is"
        if watch.cut_short or not sizer.is_exhaustive:
            verdict = "No design was found that keeps to the limits, and this is the nearest"
        result.degraded.append(" ".join([f"{verdict}.", *misses(design)]))
        if not watch.should_stop():
            result.raise_max_units, remedy = bounds_to_raise(design, watch)
            result.degraded.append(remedy)
    else:
        result.warnings += [
            f"{name} is at its max_units ({count}). Raising that may lower the cost."
            for name, count in design.units.items()
            if study.invests[name].min_units < count == study.invests[name].max_units
            and count < study.assets[name].most_useful_units
        ]
        if design.lpsp and any(design.running_costs.values()) and not Simulator(study).undescribed:
            # The rules never drop load by choice, so what they serve can surely be served.
            costs, amounts = Simulator(study)(design.counts[None])
            if exceeds(design.amounts, 1.01 * amounts[0])[0]:
                result.warnings.append(
                    "Some load is dropped only to save running costs, as sizing.max_lpsp allows. "
                    "Plans never do that. Run by rules that serve load first, the LPSP is "
                    f"{study.lpsp(amounts[0, 0]):.4g} and the annual cost {costs[0]:,.2f}. "
                    "To size for that, set sizing.unserved_price above the dearest kWh."
                )
    result.cut_short = watch.cut_short
    if watch.cut_short:
        cause = "The search was interrupted" if watch.interrupted else "sizing.time_limit ran out"
        optimum = "the typical days' optimum" if result.on_typical_days else "the optimum"
        result.degraded.append(
            f"{cause}. This is the best design so far, within {design.gap:.2%} of {optimum}."
        )
    elif result.exact.gap > sizer.gap + 1e-4 and not result.on_typical_days:
        result.warnings.append(
            f"The cost is proven only to within {result.exact.gap:.2%} of the optimum. The bound comes from "
            "a year in which generators may be partly on, a tariff's steps and tiers partly reached, and "
            "power may flow both ways at once; the cost, from a real one."
        )
