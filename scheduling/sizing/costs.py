"""The annualised cost of a unit by each method of `sizing.annualise`."""

import math

from scheduling.assets.base import Invest
from scheduling.sizing.settings import SizingSettings


def recovery_factor(interest_rate: float, years: float) -> float:
    """The capital recovery factor, i / (1 - (1 + i)^-n), for a yearly interest i and n years.

    >>> round(recovery_factor(0.05, 20), 4)
    0.0802
    """
    if not interest_rate:
        return 1 / years
    return interest_rate / -math.expm1(min(-years * math.log1p(interest_rate), 700))


def _yearly_discount(settings: SizingSettings) -> float:
    return (1 + settings.inflation_rate) / (1 + settings.interest_rate)


def _geometric_sum(ratio: float, terms: int) -> float:
    """ratio + ratio^2 + ... with so many terms."""
    return terms if math.isclose(ratio, 1, abs_tol=1e-12) else ratio * (1 - ratio**terms) / (1 - ratio)


def _escalating_recovery_factor(settings: SizingSettings, years: float) -> float:
    """The first of n payments that rise with inflation i and are worth 1 today, at the interest rate r.

    It is (1 + i) x the capital recovery factor at the real rate, (1 + r) / (1 + i) - 1.
    """
    if settings.annualise == "straight_line":
        return 1 / years
    rise = 1 + settings.inflation_rate
    return rise * recovery_factor((settings.interest_rate - settings.inflation_rate) / rise, years)


def present_worth(settings: SizingSettings) -> float:
    """The present value of 1 a year at today's prices, through the project's years."""
    if settings.annualise == "life_cycle":
        return _geometric_sum(_yearly_discount(settings), settings.project_years)
    return 1 / _escalating_recovery_factor(settings, settings.project_years)


def life_cycle_price(invest: Invest, settings: SizingSettings) -> float:
    """Life-cycle cost: the present value of a unit and its replacements, less their salvage value."""
    discount, years, life = _yearly_discount(settings), settings.project_years, invest.life_years
    replacements = max(math.ceil(years / life - 1e-9) - 1, 0)
    worn = 1 - invest.scrap_share
    replaced = worn * _geometric_sum(discount**life, replacements) if replacements else 0
    salvage = 1 - worn * (years / life - replacements)
    return float(invest.price * (1 + replaced - salvage * discount**years))


def annual_unit_cost(invest: Invest, settings: SizingSettings) -> float:
    """The yearly cost of owning one unit, O&M included."""
    if settings.annualise == "life_cycle":
        return life_cycle_price(invest, settings) / present_worth(settings) + invest.upkeep
    return invest.price * _escalating_recovery_factor(settings, invest.life_years) + invest.upkeep
