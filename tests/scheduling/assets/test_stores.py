"""Batteries, heat stores and tanks. Every figure is worked by hand."""

import pandas as pd
import pytest
from pytest import approx

from scheduling.control.controller import Controller
from scheduling.control.rules import Rule
from scheduling.core.state import PlantState
from tests.scheduling.plants import battery, column, grid, load, planned, unmet


def test_losses_fall_on_both_ways_and_ratings_hold_at_the_bus():
    cells = battery(50, charge_kw=10, charge_efficiency=0.8, discharge_efficiency=0.5)
    plan = planned({"house": load([0, 9]), "grid": grid([0.1, 1]), "cells": cells}, 2)
    assert column(plan, "cells.kw") == [-10, 4]
    assert column(plan, "cells.kwh") == [8, 0]


def test_a_battery_starts_half_full_and_is_95_percent_efficient_by_default():
    cells = {"type": "battery", "capacity_kwh": 20}
    plan = planned({"house": load([30, 0]), "grid": grid([1, 0.1]), "cells": cells}, 2)
    assert column(plan, "cells.kw") == [9.5, -10 / 0.95]


def test_self_discharge_compounds_by_the_hour():
    cells = battery(100, initial_kwh=100, loss_per_hour=0.19, final_kwh=0)
    plan = planned({"house": load(0), "grid": grid(1), "cells": cells}, 1, minutes=30)
    assert column(plan, "cells.kwh") == [90, 81]


def test_wear_is_paid_on_what_is_discharged_and_stops_a_thin_trade():
    assets = {"house": load([0, 5, 5]), "grid": grid([0.1, 0.14, 0.3]), "cells": battery(20, wear_price=0.05)}
    plan = planned(assets, 3)
    assert column(plan, "cells.kw") == [-5, 0, 5]
    assert plan.cost == approx(0.5 + 0.7 + 0.25)


def test_the_floor_holds_against_any_price():
    cells = battery(10, initial_kwh=10, min_kwh=4, final_kwh=0)
    assert column(planned({"house": load(9), "grid": grid(1e5), "cells": cells}, 1), "cells.kw") == [6]


def test_a_full_battery_does_not_burn_energy_for_a_negative_price():
    cells = battery(10, initial_kwh=10, charge_efficiency=0.5, discharge_efficiency=0.5)
    assert planned({"house": load(0), "grid": grid(-1), "cells": cells}, 2).cost == approx(0)


def test_but_it_makes_room_for_one():
    cells = battery(10, initial_kwh=10, charge_efficiency=0.5, discharge_efficiency=0.5)
    plan = planned({"house": load(2), "grid": grid(-1), "cells": cells}, 2)
    assert column(plan, "cells.kw") == [2, -8]


def test_a_store_ends_where_it_began_unless_final_kwh_says_otherwise():
    for final_kwh, cost in ((None, 5), (3, 2), (10, 9)):
        cells = battery(10, initial_kwh=6, final_kwh=final_kwh)
        assert planned({"house": load(5), "grid": grid(1), "cells": cells}, 1).cost == approx(cost)


def test_ending_low_is_a_warning_but_missing_final_kwh_is_a_shortfall():
    plan = planned({"house": load(5), "cells": battery(10, initial_kwh=8)}, 1)
    assert (plan.status, plan.warnings) == ("optimal", ["cells ends below where it began, by 5 kWh."])
    plan = planned({"house": load(5), "cells": battery(10, initial_kwh=8, final_kwh=4)}, 1)
    assert (plan.status, unmet(plan)) == ("shortfall", {"cells": 1})


def test_final_kwh_applies_at_the_end_of_the_day_and_not_of_the_look_ahead():
    assets = {"house": load(0), "grid": grid([1, 0.1]), "cells": battery(10, final_kwh=6)}
    assert column(planned(assets, 2, reported=1), "cells.kwh") == [6]


def test_the_look_ahead_fills_a_store_today_for_a_dear_tomorrow():
    assets = {"house": load([0, 7]), "grid": grid([0.1, 1]), "cells": battery(10)}
    plan = planned(assets, 2, reported=1)
    assert (column(plan, "cells.kwh"), plan.cost) == ([7], approx(0.7))


def test_ratings_are_those_of_one_unit():
    assets = {"house": load([0, 50]), "grid": grid([0.1, 1]), "cells": battery(10, charge_kw=4, units=3)}
    assert column(planned(assets, 2), "cells.kw") == [-12, 12]


def test_a_heat_store_is_lossless_by_default():
    assets = {
        "radiators": load([0, 18], bus="heat"),
        "boiler": {"type": "boiler", "rated_kw": 10, "price": 0.05},
        "buffer": {"type": "heat_store", "capacity_kwh": 8, "initial_kwh": 0},
    }
    plan = planned(assets, 2)
    assert (column(plan, "buffer.kwh"), plan.cost) == ([8, 0], approx(0.9))


def test_a_floor_that_rises_is_met_as_it_begins_by_the_plan_the_controller_and_the_rule():
    storm = {"default": 0, "periods": [{"start": "03:00", "end": "05:00", "value": 8}]}
    assets = {
        "house": load("demand"),
        "cells": battery(10, min_kwh=storm, charge_kw=4),
        "grid": grid([1, 3, 2, 9]),
    }
    plan = planned(assets, 4, series={"demand": [0] * 4})
    assert column(plan, "cells.kwh") == [4, 4, 8, 8]
    rule = Rule("rule", plan.problem.assets, plan.problem.expected, PlantState())
    for policy, kwh in ((Controller.for_plan(plan), [4, 4, 8, 8]), (rule, [0, 4, 8, 8])):
        policy.run(pd.DataFrame({"demand": [1.0] * 4}))
        assert policy.table["cells.kwh"].tolist() == pytest.approx(kwh)
