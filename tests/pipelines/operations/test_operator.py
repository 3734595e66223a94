"""The operator on days that go wrong inside a step, each worked out by hand."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pipelines
from pipelines.common.errors import InputError
from tests.pipelines.service.house import BATTERY, house_keys

START = pd.Timestamp("2025-01-06", tz="UTC")
CAR = {"type": "ev", "capacity_kwh": 60, "charge_kw": 11, "charge_efficiency": 1, "arrival_kwh": 10}
ROOF = {"roof": {"type": "pv", "power_kw": "sun", "rated_kw": 10}}


@pytest.fixture
def operate(write_site, tmp_path):
    """Opens the house's operator. An asset given as None is left out. `history` has past values."""

    def start(assets=None, grid=None, history=None, at=START, series=(), **keys):
        site = house_keys(tmp_path, "2025-01-06", grid, **keys.pop("serve", {}))
        site["assets"] = {name: own for name, own in (site["assets"] | (assets or {})).items() if own}
        times = pd.date_range(end=START, periods=96, freq="h", inclusive="left", name="time")
        history = {"load": 1.0} | (history or {})
        pd.DataFrame(history, times).to_csv(tmp_path / "history.csv")
        site["series"] |= {name: site["series"]["load"] | {"column": name} for name in history} | dict(series)
        site["nightly"] = {
            kind: {name: sensor for name, sensor in own.items() if name in site["assets"]}
            for kind, own in site["nightly"].items()
        }
        return pipelines.open_operator(pipelines.load_site(write_site(**site | keys)), at)

    return start


def at(minutes):
    return START + pd.Timedelta(minutes=minutes)


def starts(is_on):
    return sum(after and not before for before, after in pairwise([False, *is_on]))


def inverter_kw(point, net_kw, kwh, hours):
    """The house's battery under a set-point, as the manual defines the modes."""
    spare_kw = max(kwh - (point["floor_kwh"] or 0), 0) / hours
    surplus_kw = max(
        min(net_kw, 0), -np.inf if point["charge_limit_kw"] is None else -point["charge_limit_kw"]
    )
    kw = {
        "own": net_kw,
        "follow_load": min(net_kw, spare_kw) if net_kw > 0 else surplus_kw,
        "hold": surplus_kw,
    }.get(point["mode"], point["power_kw"])
    if point["import_limit_kw"] is not None:
        kw = max(kw, net_kw - point["import_limit_kw"])
    return float(np.clip(kw, max(-2, (kwh - 6) / hours), min(2, kwh / hours)))


def test_a_diesel_under_a_flickering_load_starts_once(operate):
    diesel = {"type": "generator", "rated_kw": 6, "min_kw": 2, "price": 0.4, "min_up": "1h", "min_down": "1h"}
    cells = BATTERY | {"capacity_kwh": 40, "initial_kwh": 20, "charge_kw": 4, "discharge_kw": 4}
    operator = operate({"grid": None, "battery": cells, "diesel": diesel}, history={"load": 3.0})
    loads = [5 if minute % 2 else 1 for minute in range(130)]
    points = [operator.update(at(minute), {"load": kw}) for minute, kw in enumerate(loads)]
    assert starts([each["diesel"]["mode"] == "run" for each in points]) == 1
    assert [each["diesel"]["power_kw"] + each["battery"]["power_kw"] for each in points] == approx(
        loads, abs=1e-3
    )


def test_a_car_under_flickering_sun_starts_seldom(operate):
    car = CAR | {"min_charge_kw": 4.1, "arrive": "08:00", "depart": "18:00", "target_kwh": 40}
    grid = {"buy_price": 0.3, "export_kw": 10}
    operator = operate(ROOF | {"battery": None, "car": car}, grid, {"sun": 5.0, "load": 0.5}, at(600))
    suns = [5.5 if half % 2 else 2 for half in range(120)]
    points = [
        operator.update(at(600 + half / 2), {"load": 0.5, "sun": kw})["car"] for half, kw in enumerate(suns)
    ]
    assert starts([point["mode"] == "charge" for point in points]) <= 2
    assert all(point["power_kw"] == 0 or point["power_kw"] <= -4.1 for point in points)


@pytest.mark.parametrize("minutes", [15, 5])
@pytest.mark.parametrize("quarters", [(0, 0, 0, 4), (0.5, 1.5, 0.5, 1.5), (4, 0, 0, 0)])
def test_a_reading_is_not_taken_for_the_steps_mean(operate, quarters, minutes):
    """Each hour's mean is the peak of 1 kW, so nothing can be stored, and 8 hours cost 6 x 0.1 + 2 x 0.3."""
    operator, kwh, meter = operate(grid={"peak_price": 100, "peak_so_far_kw": 1}), 0.0, []
    for minute in range(0, 480, minutes):
        load_kw = quarters[minute % 60 // 15]
        point = operator.update(at(minute), {"load": load_kw, "charge": kwh / 0.06})["battery"]
        kw = inverter_kw(point, load_kw, kwh, minutes / 60)
        kwh, meter = kwh - kw * minutes / 60, [*meter, load_kw - kw]
        operator.update(at(minute), {"meter": meter[-1]})
    hourly_kw = np.reshape(meter, (8, -1)).mean(1)
    assert hourly_kw @ ([0.1] * 6 + [0.3] * 2) + 100 * (hourly_kw.max() - 1) == approx(1.2, abs=0.02)


PUMP = {"type": "appliance", "power_kw": 3, "run_for": "4h", "latest": "12:00"}


@pytest.mark.parametrize("unbroken", [True, False])
@pytest.mark.parametrize(("paused", "silent"), [(range(240), ()), ((), range(60, 240))])
def test_a_run_is_made_up_after_a_pause_or_an_outage(operate, paused, silent, unbroken):
    operator, ran = operate({"battery": None, "pump": PUMP | {"unbroken": unbroken}}), 0
    for minute in (minute for minute in range(0, 750, 30) if minute not in silent):
        operator.pause(minute in paused)
        ran += 0.5 * (operator.update(at(minute), {"load": 1})["pump"]["mode"] == "run")
    # The last set-point before an outage stands for a step, in which the pump may finish its hour.
    assert 4 - 0.5 * bool(silent) <= ran <= 4 and operator.warnings() == []


def test_a_run_that_cannot_be_made_up_is_reported(operate):
    operator = operate({"battery": None, "pump": PUMP})
    for minute in range(0, 750, 30):
        operator.pause(minute < 600)
        operator.update(at(minute), {"load": 1})
    assert operator.warnings() == ["pump fell 6 kWh short at 12:00 (does not run for run_for)."]


def test_a_run_that_ends_inside_a_step_is_at_full_power_and_then_stops(operate):
    operator = operate(
        {"battery": None, "pump": PUMP | {"run_for": "80min", "earliest": "00:10", "latest": "01:30"}}
    )
    powers = [operator.update(at(minute), {"load": 1})["pump"]["power_kw"] for minute in range(0, 120, 10)]
    assert powers == [0] + [3] * 8 + [0] * 3


def test_what_the_export_limit_would_clip_is_stored(operate):
    grid = {"buy_price": 0.2, "sell_price": 0.25, "export_kw": 4}
    operator = operate(ROOF, grid, {"sun": 5.0}, at(600))
    operator.update(at(600), {"load": 1, "sun": 5, "charge": 0})
    point = operator.update(at(601), {"load": 1, "sun": 6.5, "charge": 0})["battery"]
    assert inverter_kw(point, -5.5, 0, 1 / 60) == point["power_kw"] == approx(-1.5)


def test_a_battery_stops_feeding_a_car_that_never_came(operate):
    cells = BATTERY | {"capacity_kwh": 20, "initial_kwh": 20, "discharge_kw": 10, "final_kwh": 0}
    car = CAR | {"charge_kw": 7, "arrive": "18:00", "depart": "20:00", "target_kwh": 24}
    operator = operate({"battery": cells, "car": car}, {"export_kw": 10}, at=at(1080))
    exported_kwh = 0.0
    for minute in range(1080, 1200):
        points = operator.update(at(minute), {"load": 1})
        operator.update(at(minute + 0.1), {"meter": (meter_kw := 1 - points["battery"]["power_kw"])})
        exported_kwh += max(-meter_kw, 0) / 60
        assert points["car"]["mode"] == "charge"
    assert exported_kwh == approx(7 / 60)  # for the one minute until the meter showed it


def test_a_car_is_charged_only_while_it_is_plugged_in_and_from_its_measured_charge(operate):
    car = CAR | {"arrive": "00:00", "depart": "03:00", "target_kwh": 40}
    series = {"plug": {}, "car_charge": {"unit": "%"}}
    keys = {"serve": {"plugged": {"car": "plug"}}, "nightly": {"levels": {"car": "car_charge"}}}
    operator = operate({"battery": None, "car": car}, series=series, **keys)
    assert operator.update(at(0), {"load": 1, "plug": 0})["car"]["mode"] == "idle"
    assert operator.update(at(60), {"load": 1, "plug": 0})["car"]["mode"] == "idle"
    point = operator.update(at(120), {"load": 1, "plug": 1, "car_charge": 60})["car"]
    assert point["power_kw"] == approx(-4)  # from 36 kWh to 40, in the last hour


@pytest.mark.parametrize("curtail", [[], ["roof"]])
def test_pv_is_taken_to_curtail_only_if_it_can_be_told_to(operate, curtail):
    """With a full battery, two hours export 4 kW at -0.5. Only curtailing saves that."""
    grid = {"buy_price": 0.3, "sell_price": -0.5, "export_kw": 10}
    operator = operate(ROOF, grid, {"sun": 5.0}, at(600), serve={"curtail": curtail})
    for minute in range(600, 721, 30):
        points = operator.update(at(minute), {"load": 1, "sun": 5, "charge": 100})
        sun_kw = points["roof"]["power_kw"] if curtail else 5
        operator.update(at(minute), {"meter": 1 - sun_kw - points["battery"]["power_kw"]})
    assert operator.saving == approx(4 if curtail else 0, abs=1e-6)


@pytest.mark.parametrize("glitch", [0, 100])
def test_one_impossible_state_of_charge_is_ignored(operate, glitch):
    operator = operate(at=at(1320))
    for minute, percent in ((0, 72), (1, 72), (2, glitch), (3, 71), (18, 67)):
        assert operator.update(at(1320 + minute), {"load": 1, "charge": percent})["battery"]["power_kw"] == 1
    assert len(operator.planner.reasons) == 1


def test_a_jump_in_the_state_of_charge_is_believed_once_it_is_repeated(operate):
    operator = operate(at=at(1320))
    powers = [
        operator.update(at(1320 + minute), {"load": 1, "charge": percent})["battery"]["power_kw"]
        for minute, percent in enumerate((72, 0, 0))
    ]
    assert powers == [1, 1, 0]


def test_it_plans_again_at_noon_and_when_the_load_leaves_its_band(operate):
    operator = operate()
    for hour in range(20):
        operator.update(at(60 * hour), {"load": 5 if 14 <= hour < 16 else 1})
    _, noon, *later = operator.planner.reasons
    assert "time for a new forecast" in noon and later and all("band" in reason for reason in later)


def test_a_reading_of_no_series_is_refused_by_name(operate):
    with pytest.raises(InputError, match=r"'laod' is no measured series.*load, charge, meter"):
        operate().update(START, {"laod": 1})
