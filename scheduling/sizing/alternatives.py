"""The designs around the best one: how flat the optimum is, and what each asset is worth."""

from dataclasses import dataclass

import numpy as np

from scheduling.sizing.design import Candidate, Design
from scheduling.sizing.exact.search import ExactSizer
from scheduling.sizing.study import MISSED, UNSERVED
from scheduling.sizing.watch import Watch

NEAR_SHARE = 0.01  # of the best annual cost
_MOST_QUICK, _MOST_SLOW = 30, 6  # further designs to try, where each is quick or slow to dispatch
_LONG_STEPS = 2500


def near_best(designs: list[Candidate]) -> list[Candidate]:
    """Those that keep to the limits and cost at most 1% more than the best of them, cheapest first."""
    fitting = sorted((design for design in designs if design.fits), key=lambda design: design.annual_cost)
    least = fitting[0].annual_cost if fitting else 0.0
    return [design for design in fitting if design.annual_cost <= least + NEAR_SHARE * abs(least) + 1e-9]


def survey(sizer: ExactSizer, best: Design, watch: Watch) -> list[Candidate]:
    """The designs that the search tried, and further ones that differ from `best` in one asset each.

    The first step is the number of units that costs 1% to own, since adding those cannot cost more than that.
    Each direction then doubles its step while the design stays within 1%, and otherwise halves it.
    """
    study, watch.stage = sizer.study, "Trying the designs near the best"
    designs: dict[tuple[int, ...], Candidate] = {
        tuple(units): sizer.estimate(units, best) for units in sizer.tried
    }
    designs[tuple(best.counts)] = best
    margin = NEAR_SHARE * abs(best.annual_cost)
    steps = (margin / study.unit_costs.clip(1e-9)).clip(1, np.maximum(best.counts // 4, 1)).astype(int)
    near = np.array([design.counts for design in near_best([*designs.values()])])
    # Each direction: an asset and a sign, the distances known to be within and past 1%, and the next to try.
    directions = [
        (index, sign, 0, room + 1, min(step, room))
        for index, step in enumerate(steps)
        for sign, room in (
            (-1, best.counts[index] - study.fewest[index]),
            (1, study.most[index] - best.counts[index]),
        )
        if room > 0
    ]
    directions.sort(key=lambda way: (way[1] * (near[:, way[0]] - best.counts[way[0]])).max() > 0)
    is_slow = len(study.inputs.timeline) > _LONG_STEPS or len(sizer.model.switches)
    allowed = len(designs) + (_MOST_SLOW if is_slow else _MOST_QUICK)
    while directions and len(designs) < allowed and not watch.is_over:
        index, sign, within, past, distance = directions.pop(0)
        units = best.counts + sign * distance * (np.arange(len(steps)) == index)
        if tuple(units) not in designs:
            designs[tuple(units)] = sizer.estimate(units, best)
            watch.tell(f"{len(designs)} designs")
        if (other := designs[tuple(units)]).fits and other.annual_cost <= best.annual_cost + margin + 1e-9:
            within = distance
        else:
            past = distance
        if past - within > 1:
            directions.append((index, sign, within, past, min(2 * within or past, (within + past) // 2)))
    return [*designs.values()]


@dataclass(frozen=True)
class Worth:
    """The NPV with an asset, and with its fewest units in an otherwise equal design.

    `npv_without` is None where the load could then not be served. `is_needed` says whether any limit,
    such as the outage, would be missed.
    """

    npv_with: float
    npv_without: float | None
    is_needed: bool


def asset_worths(sizer: ExactSizer, design: Design, baseline: Design, watch: Watch) -> dict[str, Worth]:
    """For each asset of which the design has more than the fewest units."""
    study, worths, watch.stage = sizer.study, {}, "Finding each asset's worth"
    for index, name in enumerate(study.invests):
        if design.counts[index] == study.fewest[index] or watch.is_over:
            continue
        watch.tell(name)
        units = np.where(np.arange(len(design.counts)) == index, study.fewest, design.counts)
        other = baseline if (units == baseline.counts).all() else sizer.estimate(units, design)
        is_comparable = other is baseline or not other.years_past_limits[:, [UNSERVED, MISSED]].any()
        npv_without = other.returns(baseline).npv if is_comparable else None
        worths[name] = Worth(design.returns(baseline).npv, npv_without, design.fits and not other.fits)
    return worths
