"""Scaling from a span, or from a few typical days, to a year, for sizing."""

from dataclasses import dataclass

import numpy as np

from scheduling.core.inputs import Inputs
from scheduling.core.timeline import Timeline
from scheduling.formulation.block import Block

YEAR_HOURS = 8760


def spans_per_year(timeline: Timeline) -> float:
    """Return 8,760 hours divided by the length of the span."""
    return YEAR_HOURS / float(timeline.hours.sum())


def bills_per_year(timeline: Timeline) -> float:
    """Return the number of monthly bills that each of the span's calendar months represents."""
    return 12 / len(np.unique(timeline.months))


def month_stretch(timeline: Timeline) -> float:
    """Return the factor on the length of the span's months that makes its repeats last twelve months.

    A day of January is 1/31 of a month, and 365 such days are 11.77 months. So its factor is 11.77 / 12.
    """
    first, stop = (month.astype("datetime64[D]") for month in (timeline.months, timeline.months + 1))
    months = float((timeline.hours / timeline.day_hours / (stop - first).astype(int)).sum())
    return months * spans_per_year(timeline) / 12


@dataclass(frozen=True, eq=False)
class Calendar:
    """One asset's typical days, in the order of the real ones."""

    inputs: Inputs  # of the real days
    order: list[int]  # the typical day of each real day
    days: list[Block]  # the asset's block in each typical day
    links: Block  # for the constraints between days; its costs are annual
