"""A state that is measured between steps takes the place of the controller's own."""

import pytest
from hypothesis import given, settings
from numpy.random import default_rng
from pandas import DataFrame
from pytest import approx

from scheduling.control.controller import Controller
from scheduling.control.rules import Rule
from scheduling.core.errors import PlanInputError
from scheduling.core.state import PlantState
from tests.scheduling.plants import (
    battery,
    generator,
    grid,
    load,
    planned,
    problem,
    random_assets,
    random_series,
)


def ruled(assets, hours=4, name="rule", **more):
    day = problem(assets, hours, **more)
    return Rule(name, day.assets, day.scenarios[0], PlantState())


def test_a_measured_state_of_charge_holds_from_that_step_on():
    assets = {"house": load(2), "battery": battery(10, initial_kwh=8, final_kwh=0), "grid": grid(1)}
    controller = Controller.for_plan(planned(assets, 4))
    controller.step({})
    controller.step({}, PlantState(levels_kwh={"battery": 1}))
    controller.step({})
    assert controller.table["battery.kwh"].iloc[-2:].max() <= 1 + 1e-6
    assert controller.table["grid.kw"].iloc[1:].sum() == approx(3 + controller.state.levels_kwh["battery"])


def test_a_measured_peak_is_used_and_handed_on():
    assets = {"house": load(8), "battery": battery(10, initial_kwh=5), "grid": grid(1, peak_price=9)}
    rule = ruled(assets, name="peak_rule")
    assert rule.step({}, PlantState(peaks_kw={"grid": 6}))["grid.kw"] == approx(6)
    assert rule.step({}, PlantState(peaks_kw={"grid": 30}))["grid.kw"] == approx(10)  # it refills its half
    rule.step({})
    assert rule.state.peaks_kw == {"grid": 30}


def test_a_generator_that_is_found_stopped_rests_for_min_down():
    diesel = generator(10, 0.1, min_kw=2, min_up="4h", min_down="2h")
    rule = ruled({"house": load(5), "diesel": diesel, "grid": grid(1)})
    rule.step({})
    rule.step({}, PlantState(generators={"diesel": {"kw": 0}}))
    assert rule.state.generators["diesel"].switches == ((1, -1),)
    rule.run(DataFrame(index=range(2)))
    assert rule.table["diesel.on"].tolist() == [1, 0, 0, 1]
    assert rule.shortfalls == []


def test_an_appliance_that_has_finished_early_is_not_run_on():
    washer = {"type": "appliance", "power_kw": 2, "run_for": "3h"}
    rule = ruled({"washer": washer, "grid": grid(1)})
    rule.step({})
    assert rule.step({}, PlantState(run_hours={"washer": 2.5}))["washer.kw"] == approx(1)
    assert rule.state.run_hours == {"washer": approx(3)}


def test_a_misspelt_asset_is_named_and_no_step_is_lost():
    rule = ruled({"house": load(2), "battery": battery(10), "grid": grid(1)})
    with pytest.raises(PlanInputError, match="names 'batery'"):
        rule.step({}, PlantState(levels_kwh={"batery": 1}))
    assert rule.table.empty


@settings(max_examples=15, derandomize=True, deadline=None)
@given(random_assets())
def test_measuring_what_was_already_known_changes_nothing(assets):
    series = DataFrame(random_series(default_rng(0), 6))
    alone, told = (ruled(assets, 6, series=series.to_dict("list")) for _ in range(2))
    alone.run(series)
    for _, readings in series.iterrows():
        known = told.state
        told.step(readings, known.model_copy(update={"peaks_kw": {}}))
    assert told.table.to_numpy() == approx(alone.table.to_numpy(), abs=1e-6)
