import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from scheduling.assets.base import Invest
from scheduling.sizing.costs import annual_unit_cost, life_cycle_price, present_worth
from scheduling.sizing.settings import SizingSettings
from tests.scheduling.sizing.studies import CABIN, load, sized, unit

# Price, life and upkeep of a turbine, biogas unit, heat store, electrolyser, tank, fuel cell and converter.
UNITS = [
    (3200, 20, 5),
    (6500, 20, 16.25),
    (2000, 20, 1.5),
    (2000, 20, 1.25),
    (1300, 20, 0.8),
    (3000, 5, 8.75),
    (800, 15, 0.4),
]


@pytest.mark.parametrize(
    ("counts", "annualise", "cost"),
    [
        ([29, 26, 32, 16, 73, 10, 75], "straight_line", 33_446.40),
        ([50, 8, 0, 22, 132, 15, 78], "straight_line", 35_215.55),
        ([29, 26, 32, 16, 73, 10, 75], "annuity", 69_787.72),
    ],
)
def test_the_hydrogen_islands_published_designs_cost_what_their_table_adds_up_to(counts, annualise, cost):
    settings = SizingSettings(annualise=annualise, interest_rate=0.1)
    units = [
        Invest(max_units=200, price=price, life_years=life, upkeep=upkeep) for price, life, upkeep in UNITS
    ]
    assert np.dot(counts, [annual_unit_cost(one, settings) for one in units]) == approx(cost, abs=0.005)


@given(
    life=st.integers(1, 40),
    years=st.integers(1, 40),
    interest=st.sampled_from([0, 0.03, 0.1]),
    inflation=st.sampled_from([0, 0.03, 0.2]),
    scrap=st.sampled_from([0, 0.1, 1]),
)
def test_a_life_cycle_equals_its_cash_flows_year_by_year(life, years, interest, inflation, scrap):
    paid = np.zeros(years + 1)
    for bought in range(0, years, life):
        used = min(life, years - bought)
        paid[bought] += 1000
        paid[bought + used] -= np.interp(used, [0, life], [1000, 1000 * scrap])
    worth = ((1 + inflation) / (1 + interest)) ** np.arange(years + 1)
    settings = SizingSettings(
        annualise="life_cycle", project_years=years, interest_rate=interest, inflation_rate=inflation
    )
    invest = Invest(max_units=1, price=1000, life_years=life, upkeep=7, scrap_share=scrap)
    assert life_cycle_price(invest, settings) == approx(paid @ worth, abs=1e-6)
    assert annual_unit_cost(invest, settings) * present_worth(settings) == approx(
        paid @ worth + 7 * worth[1:].sum(), abs=1e-6
    )


@pytest.mark.parametrize(
    ("settings", "annual", "present"),
    [  # Five panels at 550 and five batteries at 1,500 are 10,250, and last ten years.
        ({"annualise": "straight_line"}, 1025, 20_500),
        ({"annualise": "annuity"}, 10_250 * 0.1627454, 10_250 * (1 + 1.1**-10)),
        ({"annualise": "life_cycle", "inflation_rate": 0.1}, 1025, 20_500),
    ],
)
def test_each_way_of_costing_reaches_the_design(settings, annual, present):
    figures = sized(CABIN, interest_rate=0.1, project_years=20, **settings).design.figures()
    assert (figures["annual_cost"], figures["net_present_cost"]) == approx((annual, present))


def test_an_island_pays_back_against_the_design_that_is_cheapest_to_buy():
    diesel = unit("generator", 10, rated_kw=1, price=0.2)
    result = sized({"home": load(2), "diesel": diesel, "panel": unit("pv", 300, power_kw=[0, 1, 1, 0])})
    assert result.payback_base.units == {"diesel": 2, "panel": 0}
    assert result.payback_years == approx(6000 / 1752)


def test_the_headline_figures_by_hand():
    grid = {"type": "grid", "buy_price": 0.2, "emission_kg_per_kwh": 0.5}
    result = sized({"home": load(2), "grid": grid, "panel": unit("pv", 300, power_kw=[0, 1, 1, 0])})
    figures = result.design.figures()
    assert result.design.units == {"panel": 2}
    # They serve half of 17,520 kWh, and so save 1,752 a year.
    assert figures["cost_per_kwh"] == approx((600 + 1752) / 17_520)
    assert (figures["renewable_share"], figures["emissions_kg"]) == approx((0.5, 4380))
    assert (figures["investment"], result.payback_years) == approx((6000, 6000 / 1752))
