"""A battery's taper and charge limit by time, and the standby draw of inverters, all worked by hand."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from scheduling.assets import parse_asset
from scheduling.control.controller import Controller
from scheduling.control.equipment import EquipmentModel, solved_response
from scheduling.control.inverter import Battery, InverterCommand
from scheduling.control.rules import Rule
from scheduling.control.set_point import SetPoint
from scheduling.core.state import PlantState
from scheduling.physics.storage import StoragePhysics
from scheduling.plans.verification import check_table
from scheduling.sizing.heuristics.simulation import Simulator
from scheduling.sizing.sizer import size
from tests.scheduling.plants import battery, column, grid, load, planned, problem, unmet
from tests.scheduling.sizing import studies

# On 10 kWh and 4 kW, the limit is 4 kW up to 6 kWh, and then 10 kW less 1 kW for each kWh stored.
TAPER = {"taper": {"above": 0.6, "to": 0}, "charge_kw": 4}


def barred(start, end, default=100):
    return {"default": default, "periods": [{"start": start, "end": end, "value": 0}]}


def test_charging_slows_as_a_battery_fills():
    assets = {"house": load([0, 0, 0, 20]), "grid": grid([0.1, 0.1, 0.1, 1]), "cells": battery(10, **TAPER)}
    assert column(planned(assets, 4), "cells.kwh") == [4, 7, 8.5, 0]


def test_a_taper_needs_a_rating():
    with pytest.raises(ValueError, match="taper lowers charge_kw, which is not given"):
        parse_asset(battery(10, taper=TAPER["taper"]))


@pytest.mark.parametrize("limit", [barred("01:00", "02:00", 3), [3, 0, 3, 3], "limit"])
def test_a_limit_by_time_moves_charging_to_dearer_hours_in_the_plan_and_in_control(limit):
    cells = battery(4, charge_limit_kw=limit)
    assets = {"house": load([0, 0, 0, 4]), "grid": grid([0.2, 0.1, 0.3, 1]), "cells": cells}
    series = {"limit": [3.0, 0, 3, 3]}
    plan = planned(assets, 4, series=series)
    assert column(plan, "cells.kw") == [-3, 0, -1, 4]
    controller = Controller.for_plan(plan)
    controller.on_plan = False
    controller.run(pd.DataFrame(series))
    assert controller.table["cells.kw"].tolist() == approx([-3, 0, -1, 4], abs=0.1)


def test_an_inverter_is_told_of_a_limit_by_time_but_not_of_its_own_rating_or_taper():
    command = InverterCommand("follow_load", 2, 0, float("inf"), 0.1)
    limited = Battery(StoragePhysics(), 10, 0, 2, 5, 3, rated_charge_kw=5)
    assert command.set_point(limited, 0, 0.25).charge_limit_kw == 2
    assert command.set_point(limited._replace(rated_charge_kw=2), 0, 0.25).charge_limit_kw is None


def test_standby_is_drawn_by_each_unit_even_when_idle():
    assets = {
        "house": load(1),
        "grid": grid(1),
        "cells": battery(10, standby_kw=0.1, units=2),
        "inverter": {"type": "converter", "standby_kw": 0.05},
        "roof": {"type": "pv", "power_kw": 0, "bus": "dc"},
    }
    plan = planned(assets, 2)
    assert (column(plan, "grid.kw"), column(plan, "cells.kw")) == ([1.25, 1.25], [0, 0])


def test_standby_that_nothing_can_supply_is_a_shortfall():
    plan = planned({"house": load(0), "cells": battery(10, initial_kwh=0.3, standby_kw=0.2)}, 2)
    assert unmet(plan) == {"cells": 0.1}


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        (TAPER, "charges faster than its taper"),
        ({"charge_limit_kw": barred("01:00", "02:00")}, "charges above charge_limit_kw"),
        ({"standby_kw": 0.2}, "does not draw its standby_kw"),
    ],
)
def test_the_check_refuses_a_plan_that_ignores_them(keys, fault):
    assets = {"house": load([0, 0, 8]), "grid": grid([0.1, 0.1, 1])}
    table = planned(assets | {"cells": battery(10, charge_kw=4, standby_kw=0.1)}, 3).schedule
    strict = problem(assets | {"cells": battery(10, **{"standby_kw": 0.1} | keys)}, 3)
    faults = check_table(strict.assets, strict.expected, PlantState(), table, []).faults
    assert [text for text in faults if fault in text]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0, 10), st.sampled_from([0.5, 2, 9]), st.sampled_from(["follow_load", "charge"]))
def test_the_plant_responds_alike_with_and_without_a_solver(stored_kwh, limit_kw, mode):
    cells = battery(10, **TAPER, charge_limit_kw=limit_kw, charge_efficiency=0.9, units=2)
    day = problem({"roof": {"type": "pv", "power_kw": 12}, "grid": grid(1, export_kw=20), "cells": cells}, 1)
    state, points = PlantState(levels_kwh={"cells": 2 * stored_kwh}), {"cells": SetPoint(mode, -20)}
    span = tuple(day.expected.timeline.seconds)
    direct = EquipmentModel(day.assets).respond(day.expected, 0, span, state, points)
    solved = solved_response(day.assets, day.expected, state, points, {})
    expected_kw = -2 * min(4, limit_kw, (10 - stored_kwh) / 1.9)
    assert [direct.row["cells.kw"], solved.row["cells.kw"]] == approx([expected_kw] * 2, abs=1e-5)


def test_the_simple_rule_keeps_to_all_three():
    cells = battery(10, **TAPER, standby_kw=0.5, charge_limit_kw=barred("01:00", "02:00"))
    day = problem({"roof": {"type": "pv", "power_kw": 9}, "grid": grid(1, export_kw=9), "cells": cells}, 4)
    rule = Rule("rule", day.assets, day.expected, PlantState())
    rule.run(day.expected)
    assert rule.table["cells.kwh"].tolist() == approx([4, 4, 7, 8.5])
    assert rule.table["grid.kw"].tolist() == approx([-4.5, -8.5, -5.5, -7])


@pytest.mark.parametrize(
    ("keys", "stored_kwh", "standby_kwh"),
    [
        ({}, 10, 0),
        # Two steps of 6 h at (10 - E) kW, where E is the energy that each ends with, store 10 x 48 / 49.
        (TAPER, 480 / 49, 0),
        ({"charge_limit_kw": 0.5}, 6, 0),
        ({"standby_kw": 0.1}, 10, 1.2),
    ],
)
def test_sizing_counts_them_in_the_exact_method_and_in_the_rules(keys, stored_kwh, standby_kwh):
    invest = {"min_units": 2, "max_units": 3, "price": 1e5, "life_years": 10}
    assets = {
        "house": load([5, 0, 0, 5]),
        "roof": {"type": "pv", "power_kw": [0, 20, 20, 0]},
        "grid": grid(1),
        "cells": battery(10, **keys, invest=invest),
    }
    study = studies.study(assets)
    expected = 2 * study.unit_costs[0] + 365 * (60 - 2 * stored_kwh + 2 * standby_kwh)
    assert size(study).design.annual_cost == approx(expected)
    assert Simulator(study)(study.fewest[None])[0][0] == approx(expected)
