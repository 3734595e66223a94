"""What every kind of asset says of itself, and what becomes of a kind that does not."""

from typing import Literal

import numpy as np
import pvlib
import pytest
from pytest import approx

from scheduling.assets import Asset
from scheduling.core.errors import PlanInputError
from scheduling.core.priority import UNSERVED, Priority
from scheduling.core.state import PlantState
from scheduling.optimisation.planner import make_plan
from scheduling.physics.solar import pv_power_kw
from scheduling.sizing.heuristics.simulation import Simulator
from scheduling.sizing.sizer import size
from tests.scheduling.plants import battery, grid, load, problem
from tests.scheduling.sizing.studies import study, unit


class Lamp(Asset):
    """Has its equations and their check, and nothing else."""

    type: Literal["lamp"] = "lamp"

    def build(self, block):
        kw = block.slack("unserved", Priority.LOAD, UNSERVED, 1, kwh_each=block.hours) - 1
        block.supply(self.bus, kw)
        block.show(kw=kw)

    def audit(self, audit):
        audit.supply(self.bus, audit.column("kw"))


class Forgetful(Lamp):
    def build(self, block):
        super().build(block)
        block.carry("dark", block.variables["unserved"], 0)


def test_a_state_that_would_be_lost_is_refused():
    with pytest.raises(
        PlanInputError, match=r"assets\.porch: a lamp carries a state, but has no state_after"
    ):
        make_plan(problem({"porch": Forgetful(), "grid": grid(1)}, 2))


def test_a_kind_that_the_rules_cannot_run_is_sized_exactly_but_refused_by_the_heuristics():
    assets = {"porch": Lamp(), "set": unit("generator", 10, rated_kw=0.6, price=0.1)}
    assert size(study(assets)).design.units == {"set": 2}
    with pytest.raises(PlanInputError, match=r"assets\.porch: a lamp has no profile"):
        size(study(assets, compare=["gwo"]))


@pytest.mark.parametrize(("interval", "peak_kw"), [(None, 30), ("12h", 20), ("1d", 15)])
def test_sizings_rules_average_the_peak_over_its_interval(interval, peak_kw):
    assets = {
        "works": load([10, 10, 30, 10]),
        "grid": grid(0, peak_price=1, peak_interval=interval),
        "panel": unit("pv", 0, power_kw=0),
    }
    assert Simulator(study(assets))(np.array([[0], [1]]))[0] == approx([12 * peak_kw] * 2)


def test_a_generator_says_what_it_can_supply_and_at_what_cost():
    fuel = {
        "per_kwh": 0.25,
        "idle_per_rated_kw": 0.1,
        "price": 2,
        "emission_kg": 3,
        "supply_per_hour": [9, 4],
    }
    day = problem({"set": {"type": "generator", "rated_kw": 10, "units": 2, "min_kw": 3, "fuel": fuel}}, 2)
    (output,) = day.assets["set"].dispatchable(day.scenarios[0])
    assert output.most_kw == approx([20, (4 - 2 * 1) / 0.25])
    assert (output.price[0], output.running_price[0], output.min_kw) == approx((0.5, 2, 3))
    assert (output.emission_kg_per_kwh[0], output.running_emission_kg) == approx((0.75, 3))


def test_storage_and_branches_are_described_with_all_their_units():
    inverter = {"type": "converter", "rated_kw": 4, "efficiency": 0.8, "units": 2}
    day = problem({"battery": battery(5, units=3, min_kwh=1, charge_kw=2), "inverter": inverter}, 2)
    spec = day.assets["battery"].storage("battery", day.scenarios[0], PlantState(levels_kwh={"battery": 7}))
    assert (spec.capacity_kwh, spec.floor_kwh, spec.arrival_kwh[0]) == (15, 3, 7)
    assert (spec.charge_kw[0], spec.discharge_kw[0]) == (6, np.inf)
    ways = day.assets["inverter"].branches(day.scenarios[0])
    assert [(way.source, way.sink, way.most_kw[0]) for way in ways] == [("ac", "dc", 10), ("dc", "ac", 10)]


def test_a_kinds_own_state_is_written_only_where_there_is_one():
    assert "asset_states" not in PlantState(levels_kwh={"battery": 1}).model_dump_json()
    state = PlantState(asset_states={"zone": {"air_c": 20, "wall_c": 18}})
    assert PlantState.model_validate_json(state.model_dump_json()) == state
    measured = PlantState(asset_states={"zone": {"air_c": 21}})
    assert state.overlaid(measured).asset_states == {"zone": {"air_c": 21, "wall_c": 18}}


def test_pv_power_is_pvlibs():
    sun_wm2, air_c = np.random.default_rng(0).uniform([0, -30], [1300, 50], (200, 2)).T
    cell_c = pvlib.temperature.ross(sun_wm2, air_c, noct=48)
    assert pv_power_kw(sun_wm2, air_c, 7, 0.0035, 48) == approx(
        pvlib.pvsystem.pvwatts_dc(sun_wm2, cell_c, 7, -0.0035)
    )
