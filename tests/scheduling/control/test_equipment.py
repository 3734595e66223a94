"""The rule that needs no solver must do what the plan's equations do."""

from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from scheduling.control.equipment import EquipmentModel, solved_response
from scheduling.control.set_point import SetPoint
from scheduling.control.single_bus import is_single_bus
from scheduling.core.state import PlantState
from tests.scheduling.plants import problem

KW = st.integers(0, 8)


@settings(max_examples=60)
@given(
    st.tuples(KW, KW, KW, KW),
    st.integers(0, 10),
    st.sampled_from(["own", "follow_load", "hold", "charge", "discharge"]),
    st.tuples(KW, st.integers(0, 10), st.none() | KW),
)
def test_the_single_bus_rule_agrees_with_the_plans_equations(powers, stored_kwh, mode, numbers):
    (load_kw, sun_kw, import_kw, export_kw), (kw, floor_kwh, limit_kw) = powers, numbers
    posed = problem(
        {
            "house": {"type": "load", "power_kw": load_kw},
            "roof": {"type": "pv", "power_kw": sun_kw},
            "battery": {"type": "battery", "capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 5},
            "grid": {"type": "grid", "buy_price": 0.3, "import_kw": import_kw + 1, "export_kw": export_kw},
        },
        1,
    )
    assets, inputs = posed.assets, posed.expected
    state = PlantState(levels_kwh={"battery": stored_kwh})
    point = SetPoint(mode, {"charge": -kw, "discharge": kw}.get(mode), floor_kwh, limit_kw)
    points = {} if mode == "own" else {"battery": point}
    assert is_single_bus(assets, inputs)
    direct = EquipmentModel(assets).respond(inputs, 0, tuple(inputs.timeline.seconds), state, points).row
    solved = solved_response(assets, inputs, state, points, {}).row
    for key in ("battery.kw", "battery.kwh", "grid.kw", "roof.kw"):
        assert direct[key] == approx(solved[key], abs=1e-4), key
