"""On random tariffs and imports, the model, the bill and the controller's view agree."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from scheduling.core.state import PlantState
from scheduling.optimisation.dispatch_model import DispatchModel
from scheduling.optimisation.planner import checked_plan
from scheduling.tariffs.demand_cost import DemandCost
from tests.scheduling.plants import battery, grid, load, problem
from tests.scheduling.tariffs.records import EVERYTHING, saved

STARTS = ("2025-01-14 07:00", "2024-12-30 18:00", "2025-10-25 12:00", "2025-03-30")


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("urdb"), EVERYTHING)


def random_demand_charge(one):
    rate = one(
        {"price": 4},
        {"tiers": [{"up_to_kw": 3, "price": 1}, {"up_to_kw": 6, "price": 5}, {"price": 2}]},
        {
            "steps": [
                {"up_to_kw": 2, "fee": 3},
                {"up_to_kw": 5, "fee": 7},
                {"up_to_kw": 8, "fee": 8},
                {"fee": 20},
            ]
        },
    )
    return rate | {
        "interval": one(None, "3h"),
        "when": one(
            None, [{"start": "07:30", "end": "11:00"}], [{"days": "tue", "start": "22:00", "end": "02:00"}]
        ),
        "mean_of_days": one(1, 2, 3),
        "min_kw": one(0, 4),
        "so_far_kw": one(None, [6, 1]),
        "ratchet": one(None, {"share": 0.8, "months": 2, "earlier_peaks_kw": {"2024-11": 9, "2025-09": 4}}),
    }


def random_plant(seed, record):
    random = np.random.default_rng(seed)

    def one(*choices):
        return choices[random.integers(len(choices))]

    tiers = [
        {"up_to_kwh": 20, "price": one(0.1, -0.02)},
        {"up_to_kwh": 60, "price": 0.3},
        {"price": one(0.05, 0.4)},
    ]
    line = grid(
        one(0.2, "price"),
        buy_fee=one(0, 0.05),
        sell_price=0.06,
        sell_fee=one(0, 0.02),
        export_kw=one(0, 30, 30),
        import_kw=one(None, 25),
        daily_fee=one(0, 1),
        monthly_fee=one(0, 9),
        vat=one(0, 0.25),
        peak_price=one(0, 0, 2),
        demand_charges=[random_demand_charge(one) for _ in range(one(0, 1, 1, 2))],
        energy_tiers=one(None, {"per": one("day", "month"), "tiers": tiers, "so_far_kwh": one(0, 15)}),
        net_metering=one(
            None, {"per": one("month", "year"), "surplus_price": one(0.03, 0.3), "so_far_kwh": one(0, -9)}
        ),
        urdb=one(None, None, record),
    )
    assets = {"home": load("demand"), "roof": {"type": "pv", "power_kw": "sun"}, "grid": line}
    if one(True, False):
        rights = {"charge_from_grid": one(True, True, False), "discharge_to_grid": one(True, True, False)}
        assets["cells"] = battery(6, charge_efficiency=0.9, **rights)
    series = {
        "demand": random.uniform(0, one(3, 10), 40).round(2),
        "sun": random.uniform(-10, one(2, 25), 40).clip(0).round(2),
        "price": random.uniform(-0.02, 0.4, 40).round(3),
    }
    return problem(assets, 40, start=one(*STARTS), zone="Europe/Oslo", series=series)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_the_models_cost_is_the_bill(record, seed):
    posed = random_plant(seed, record)
    model = DispatchModel(posed)
    plan = checked_plan(model, model.solve(), {})
    billed = posed.assets["grid"].bill(
        "grid", posed.faced[0], posed.start, plan.schedule["grid.kw"].to_numpy()
    )
    assert model.cost.at(model.solver.solution) == approx(billed.cost.sum(), abs=1e-4)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), cut=st.integers(1, 39))
def test_two_spans_add_up_to_the_whole_through_a_stored_state(record, seed, cut):
    posed = random_plant(seed, record)
    line, inputs = posed.assets["grid"], posed.faced[0]
    kw = inputs.of("demand") - inputs.of("sun") * bool(line.export_kw)
    first, second = inputs.part(0, cut), inputs.part(cut, 40)
    state = line.state_after("grid", first, posed.start, {"kw": kw[:cut]})
    state = PlantState.model_validate_json(state.model_dump_json())
    parts = line.bill("grid", first, posed.start, kw[:cut]), line.bill("grid", second, state, kw[cut:])
    assert sum(part.cost.sum() for part in parts) == approx(
        line.bill("grid", inputs, posed.start, kw).cost.sum()
    )
    # The model starts from that state too, even within a billing interval.
    model = DispatchModel(replace(posed, scenarios=[second], start=state))
    plan = checked_plan(model, model.solve(), {})
    assert model.cost.at(model.solver.solution) == approx(plan.cost, abs=1e-4)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_a_limit_costs_what_importing_it_for_the_rest_of_the_month_is_billed(seed):
    random = np.random.default_rng(seed)
    keys = random_demand_charge(lambda *choices: choices[random.integers(len(choices))])
    if keys["ratchet"]:  # no later month's demand is known, so only this month's bill counts
        keys["ratchet"] = {"share": 0.8, "months": 2}
    posed = problem({"grid": grid(0, vat=0.1, demand_charges=[keys])}, 11 * 24, start="2025-01-21")
    line, month, cut = posed.assets["grid"], posed.faced[0], int(random.integers(1, 88)) * 3
    kw = random.uniform(0, random.uniform(1, 9), cut)
    before = line.bill("grid", month.part(0, cut), posed.start, kw)
    cost = DemandCost(line.tariff.demand_charges[0], before.state.demand["demand_1"])
    opening = DemandCost(
        cost.charge, line.billing_state("grid", posed.start, month.timeline).demand["demand_1"]
    )
    limits_kw = np.append(random.uniform(0, 12, 2), cost.breakpoints_kw)
    bills = [
        line.bill("grid", month, posed.start, np.append(kw, np.full(11 * 24 - cut, limit_kw))).cost.sum()
        for limit_kw in (0, *limits_kw)
    ]
    assert cost(limits_kw) - cost(0) == approx(np.array(bills[1:]) - bills[0], abs=1e-6)
    assert cost(0) >= opening(0) - 1e-9
    assert cost(min(cost.free_kw, 99)) == approx(cost(0))
    assert cost.free_kw == np.inf or cost(cost.free_kw + 0.01) > cost(0)
    # Between two breakpoints it is a straight line.
    points_kw = np.array([0, *cost.breakpoints_kw, 99])
    low, high = points_kw[:-1] + 1e-3, np.maximum(points_kw[1:], points_kw[:-1] + 1e-3)
    assert cost(0.3 * low + 0.7 * high) == approx(0.3 * cost(low) + 0.7 * cost(high))
