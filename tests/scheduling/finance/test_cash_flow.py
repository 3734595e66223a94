import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from scheduling.assets.base import Invest
from scheduling.finance.ageing import interpolation_weights
from scheduling.finance.cash_flow import Purchase, cash_flow, net
from scheduling.finance.returns import Returns, internal_rate_of_return, payback_years
from scheduling.finance.settings import Economics, Loan


def bought(life=2.0, units=1, **terms):
    return [Purchase(Invest(max_units=9, life_years=life, **terms), units, life)]


def test_tax_a_grant_and_a_loan_by_hand():
    # 1,000 + 200, less a grant of a quarter, is 900. Half is borrowed at 10%, and repaid by 2 x 259.2857.
    economics = Economics(2, tax_rate=0.2, depreciation_years=2, loan=Loan(share=0.5, rate=0.1, years=2))
    purchases = bought(price=500, units=2, fixed_price=200, grant_share=0.25, upkeep=10)
    flows = cash_flow(purchases, economics, np.array([-800.0, 0, 0]))
    assert flows["interest"] == approx([0, -45, -23.5714], abs=1e-4)
    assert flows["loan"] == approx([450, -214.2857, -235.7143], abs=1e-4)
    taxes = [0.2 * (800 - 20 - interest - 450) for interest in (45, 23.5714)]
    assert net(flows) == approx([-450, *(780 - 259.2857 - tax for tax in taxes)], abs=1e-3)
    # Without the loan, 900 is repaid by 780 - 0.2 x 330 = 714 a year.
    assert Returns.of(flows, economics).discounted_payback_years == approx(900 / 714)


def test_each_kind_of_cost_rises_at_its_own_rate_from_the_second_year():
    rises = {"energy_escalation": 0.1, "fuel_escalation": 0.2, "upkeep_escalation": 0.3}
    flows = cash_flow(bought(price=100, upkeep=1), Economics(3, inflation_rate=0.5, **rises), np.ones(3))
    third = [flows[part][3] for part in ("energy", "fuel", "upkeep", "operation")]
    assert third == approx([-1.21, -1.44, -1.69, -2.25])
    assert (flows["replacement"][2], flows["salvage"][3]) == approx((-150, 0.5 * 225))


def test_a_life_that_ends_inside_a_year_is_paid_for_at_that_years_end():
    flows = cash_flow(bought(2.5, price=100, scrap_share=0.1), Economics(6))
    assert flows["replacement"] == approx([0, 0, 0, -90, 0, -90, 0])
    assert flows["salvage"][6] == approx(10 + 90 * 1.5 / 2.5)


@given(rate=st.sampled_from([0, 0.04, 0.3]), term=st.integers(1, 30), years=st.integers(1, 30))
def test_a_loan_is_worth_nothing_at_its_own_rate_even_if_it_outlasts_the_project(rate, term, years):
    economics = Economics(years, rate, loan=Loan(share=0.7, rate=rate, years=term))
    flows = cash_flow(bought(price=1000), economics)
    assert flows["loan"][0] == approx(700)
    assert (flows["loan"] + flows["interest"]) @ economics.discount_factors == approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("flows", "irr", "payback"),
    [([-100, 50, 0], -0.5, None), ([-100, -5, 0], None, None), ([0, 5, 5], None, 0), ([0, 0], None, None)],
)
def test_returns_that_do_not_exist_are_none(flows, irr, payback):
    flows = np.array(flows, float)
    assert (internal_rate_of_return(flows), payback_years(flows)) == approx((irr, payback))


@given(st.integers(0, 99))
def test_interpolation_is_exact_for_a_cost_that_is_linear_in_the_state(seed):
    random = np.random.default_rng(seed)
    known = random.uniform(0.7, 1.3, (4, 2))
    states = random.dirichlet(np.ones(4), 5) @ known
    weights = interpolation_weights(states, known)
    assert weights.min() >= 0
    assert weights @ known == approx(states, abs=1e-4)
