"""States of charge and the month's peak, from sensors and meters."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pipelines.operations.plan_log import PlanLog
from tests.pipelines.operations.farm import opening_kwh

SENSOR = ["--set", "series.soc={file: soc.csv, column: soc}", "--set", "nightly.levels={battery: soc}"]
METER = [
    "--set",
    "series.meter={file: meter.csv, column: meter, unit: kW}",
    "--set",
    "nightly.meters={grid: meter}",
]
PEAK = ["--set", "assets.grid.peak_price=5"]


def write_sensor(farm, unit, last_time, value):
    times = pd.date_range(end=last_time, periods=30, freq="15min", tz="Europe/Oslo", name="time")
    pd.Series([*np.linspace(10, 12, 29), value], times, name=f"soc ({unit})").to_csv(farm.folder / "soc.csv")


@pytest.mark.parametrize(("unit", "value"), [("kWh", 20), ("%", 50)])
def test_a_measured_level_is_rolled_on_by_the_last_plan(running_farm, morrow, unit, value):
    farm, flows = running_farm, running_farm.plan()[0]["battery.kw"]
    write_sensor(farm, unit, "2025-03-11 21:30", value)
    assert morrow(*farm.evening("2025-03-11"), *SENSOR).code == 0
    drawn = flows.iloc[21] / 2 + flows.iloc[22] + flows.iloc[23]
    assert abs(drawn) > 1
    assert opening_kwh(farm.plan()[0]) == approx(20 - drawn)


@pytest.mark.parametrize(
    ("last_time", "value", "reason"),
    [("2025-03-09 12:00", 20, "stale"), ("2025-03-11 21:30", 6553, "6553"), ("2025-04-01", 20, "no reading")],
)
def test_a_bad_sensor_gives_way_to_the_last_plan(running_farm, morrow, last_time, value, reason):
    farm, closing = running_farm, running_farm.plan()[0]["battery.kwh"].iloc[-1]
    write_sensor(farm, "kWh", last_time, value)
    done = morrow(*farm.evening("2025-03-11"), *SENSOR)
    assert done.code == 3 and reason in done.said
    assert opening_kwh(farm.plan()[0]) == approx(closing)


def opening_peak(farm, day):
    return PlanLog(farm.state, pd.Timestamp(day).date()).nights[-1].start.peaks_kw["grid"]


def test_the_peak_is_this_months_highest_reading_so_far(farm, morrow):
    meter = farm.history["load"].rename("meter")
    meter[["2025-02-28 23:00", "2025-03-04 12:00", "2025-03-10 22:00"]] = [90, 60, 80]
    meter[:"2025-04-01"].to_csv(farm.folder / "meter.csv")
    for evening, day, peak in (("03-10", "03-11", 60), ("03-11", "03-12", 80), ("03-31", "04-01", 0)):
        assert morrow(*farm.evening(f"2025-{evening}"), *METER, *PEAK).code == 0
        assert opening_peak(farm, f"2025-{day}") == peak
    done = morrow(*farm.evening("2025-04-03"), *METER, *PEAK)
    assert done.code == 3 and "meter is stale" in done.said


def test_without_a_meter_the_peak_follows_from_the_loads_that_came(farm, morrow):
    farm.history.loc["2025-03-11 12:00", "load"] = 25
    morrow(*farm.evening("2025-03-10"), *PEAK)
    assert farm.plan()[0]["grid.kw"].max() < 18
    morrow(*farm.evening("2025-03-12"), *PEAK)
    assert 22 - 1e-6 <= opening_peak(farm, "2025-03-13") <= 25  # the battery gives at most 3 kW


TARIFF = [
    "--set",
    "assets.grid.demand_charges=[{price: 5, mean_of_days: 2, ratchet: {share: 0.5, months: 3}}]",
    "--set",
    "assets.grid.energy_tiers={tiers: [{up_to_kwh: 500, price: 0}, {price: 0.1}]}",
]


def opening_billing(farm, day):
    billing = PlanLog(farm.state, pd.Timestamp(day).date()).nights[-1].start.billing["grid"]
    return billing.demand["demand_1"], billing.energy["energy_tiers"].kwh


def test_the_billing_state_is_read_from_the_meter(farm, morrow):
    meter = pd.Series(10.0, farm.history.index, name="meter")
    meter[["2025-02-28 23:00", "2025-03-04 12:00", "2025-03-04 13:00", "2025-03-11 12:00"]] = [90, 60, 50, 80]
    meter.to_csv(farm.folder / "meter.csv")
    assert morrow(*farm.evening("2025-03-10"), *METER, *TARIFF).code == 0
    demand, kwh = opening_billing(farm, "2025-03-11")
    assert (demand.highest_days_kw[0], demand.earlier_months_kw) == (60, {"2025-02": 50})
    # The two hours that are still to come count as the mean.
    assert (demand.highest_days_kw[1], kwh) == (approx(10, abs=0.3), approx(2400 + 90, abs=0.5))


def test_without_a_meter_the_billing_state_follows_from_the_loads_that_came(farm, morrow):
    farm.history.loc["2025-03-11 12:00", "load"] = 25
    for evening in ("2025-03-10", "2025-03-11", "2025-03-12"):
        morrow(*farm.evening(evening), *TARIFF)
    demand, kwh = opening_billing(farm, "2025-03-13")
    assert 22 - 1e-6 <= demand.highest_days_kw[0] <= 25  # the battery gives at most 3 kW
    assert kwh == approx(farm.history.loc["2025-03-11":"2025-03-12", "load"].sum(), abs=40)


def test_a_lead_that_nightly_does_not_use_is_pointed_out(farm, morrow):
    assert "plan.lead: nightly" in morrow(*farm.evening("2025-03-10"), "--set", "plan.lead=10h").said
