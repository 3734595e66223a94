"""Keys that would quietly do nothing are named, with their remedy."""

import pytest

from scheduling.plans.idle_keys import idle_key_warnings
from tests.scheduling.plants import battery, generator, grid, load, problem

OUTAGE = {"default": 80, "periods": [{"start": "00:15", "end": "00:30", "value": 0}]}
STACK = {"type": "electrolyser", "efficiency": 0.6}
BUYER = {"buyer": {"type": "hydrogen_market", "sell_price_per_kg": 5}}
PUMP, ROOMS = {"type": "heat_pump", "rated_kw": 5}, {"rooms": load(1, bus="heat")}
DIESEL = generator(5, 1)

# The key that is named, the remedy, the site, and what mends it.
CASES = [
    ("it.sell_price", "export_kw", {"it": grid(1, sell_price=1)}, {"export_kw": 5}),
    ("it.export_kw", "value of 0", {"it": grid(1, import_kw=OUTAGE, export_kw=5)}, {"export_kw": OUTAGE}),
    (
        "it.peak_interval",
        "step to 15min",
        {"it": grid(1, peak_price=1, peak_interval="15min")},
        {"peak_interval": "1h"},
    ),
    ("it.green_only", "false", {"it": STACK} | BUYER, {"green_only": False}),
    (
        "it.green_matching",
        "true",
        {"it": STACK | {"green_only": False, "green_matching": "month"}} | BUYER,
        {"green_matching": "step"},
    ),
    ("it.supply_c", "temperature_c", {"it": PUMP | {"supply_c": 35}} | ROOMS, {"temperature_c": 0}),
    (
        "it: nothing on the heat.flor",
        "Add a load or a zone there.",
        {"it": PUMP | {"circuit": "heat.flor"}} | ROOMS,
        {"circuit": "heat"},
    ),
    ("it.initial_for", "min_up", {"it": DIESEL | {"initial_for": "1h"}}, {"min_up": "2h"}),
    ("it.charge_from_grid", "Remove", {"it": battery(5, charge_from_grid=False)}, {"charge_from_grid": True}),
    ("it.cut_out_ms", "speed_ms", {"it": {"type": "wind", "power_kw": 1, "cut_out_ms": 9}}, None),
]


def warnings_of(assets, **plan):
    day = problem(assets, 1, plan=plan)
    found = idle_key_warnings(day.assets, day.settings, day.expected.timeline.step)
    assert found == idle_key_warnings(day.assets, day.settings, day.expected.timeline.step, day.expected)
    return found


@pytest.mark.parametrize(("key", "remedy", "assets", "mend"), CASES, ids=[case[0] for case in CASES])
def test_an_assets_key(key, remedy, assets, mend):
    (warning,) = warnings_of(assets)
    assert warning.startswith(f"assets.{key}") and remedy in warning
    assert mend is None or warnings_of(assets | {"it": assets["it"] | mend}) == []


@pytest.mark.parametrize(
    "plan",
    [
        {"risk_weight": 0.5},
        {"uncertainty": 0.2},
        {"carbon_price": 1},
        {"emission_cap_kg": 0},
        {"reserve": {}},
    ],
)
def test_a_key_of_the_plan(plan):
    (warning,) = warnings_of({"it": DIESEL}, **plan)
    assert warning.startswith(f"plan.{next(iter(plan))}: ")
