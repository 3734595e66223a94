"""What cannot be right is named before any solve."""

import pytest

from scheduling.core.errors import PlanInputError
from scheduling.optimisation.highs import Solver
from tests.scheduling.plants import battery, generator, grid, load, planned

CAR = {"type": "ev", "capacity_kwh": 10, "arrive": "08:00", "depart": "17:00"}
TURBINE = {"type": "wind", "speed_ms": 5, "rated_kw": 9, "cut_in_ms": 3, "rated_ms": 12, "cut_out_ms": 25}
SITE = {"house": load(1), "grid": grid(1)}


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(Solver, "minimise", lambda *_: pytest.fail("it was solved"))


@pytest.mark.parametrize(
    ("asset", "message"),
    [
        (battery(10, min_kwh=11), "min_kwh .11. is above capacity_kwh"),
        (battery(10, initial_kwh=11), "initial_kwh .11. is above capacity_kwh"),
        (battery(10, final_kwh=11), "final_kwh .11. is above capacity_kwh"),
        (battery(10, bus="heat"), "belongs on an electric bus"),
        (generator(10, 1, min_kw=11), "min_kw .11. is above rated_kw"),
        (generator(10, 1, initial_kw=11), "initial_kw .11. is above rated_kw"),
        (generator(None, 1, start_price=1), "give rated_kw"),
        (generator(10, 1, fuel={"per_kwh": 1, "price": 1}), "give one or the other"),
        (CAR | {"target_kwh": 11}, "target_kwh .11. is above capacity_kwh"),
        (CAR | {"arrival_kwh": 11}, "arrival_kwh .11. is above capacity_kwh"),
        (TURBINE | {"cut_in_ms": 13}, "cut_in_ms .13. is above rated_ms"),
        (TURBINE | {"cut_out_ms": 11}, "rated_ms .12. is above cut_out_ms"),
        (TURBINE | {"power_kw": 1}, "and not both"),
        ({"type": "pv", "irradiance_wm2": 100}, "needs rated_kw"),
        ({"type": "appliance", "power_kw": 1, "run_for": "3h", "latest": "02:00"}, "longer than the window"),
        ({"type": "converter", "between": ["ac", "ac"]}, "two different electric buses"),
        (load(1, shed={"max_share": 25}), "from 0 to 1"),
        (grid(1, import_kw=[5, -1]), "import_kw is negative"),
        (grid(1, peak_interval="90min"), "assets.it.peak_interval"),
        ({"type": "hydrogen_market", "sell_price_per_kg": 9, "buy_price_per_kg": 8}, "without end"),
        (load(1, bus="dc"), "assets.it is on the dc bus, which nothing feeds"),
        (load(1, bus="heat"), "assets.it is on the heat bus, which nothing feeds"),
        (load(1, bus="barn"), "nothing feeds the bus 'barn'"),
        (battery(10, bus="dc"), "assets.it is on the dc bus, which nothing feeds"),
        ({"type": "fuel_cell", "efficiency": 0.5}, "assets.it is on the hydrogen bus, which nothing feeds"),
        (load([1]), "the list has 1 values, but this needs 2"),
        (load("meter"), "no values for the series 'meter'"),
    ],
)
def test_an_asset_that_cannot_be_right(asset, message, no_solve):
    with pytest.raises(ValueError, match=message):
        planned(SITE | {"it": asset}, 2)


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ([(0.5, {"demand": [1]}), (0.4, {"demand": [1]})], "sum to 1, not 0.9"),
        ([(1.5, {"demand": [1]}), (-0.5, {"demand": [1]})], "above 0"),
        ([(1, {"demand": [float("nan")]})], "no usable value at 2025-01-06T00:00"),
    ],
)
def test_scenarios_that_cannot_be_right(scenarios, message, no_solve):
    with pytest.raises(PlanInputError, match=message):
        planned(SITE | {"house": load("demand")}, 1, scenarios=scenarios, plan={"method": "stochastic"})


def test_a_plant_that_could_earn_without_end_is_told_so():
    maker = {"type": "electrolyser", "efficiency": 0.7, "green_only": False}
    with pytest.raises(PlanInputError, match="without end"):
        planned(
            {
                "grid": grid(0.01),
                "maker": maker,
                "buyer": {"type": "hydrogen_market", "sell_price_per_kg": 9},
            },
            1,
        )
