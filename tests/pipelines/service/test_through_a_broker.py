"""Short forms of the runs in benchmarks/serve.py."""

from pytest import approx

from tests.pipelines.service.rig import endure, play_solarhome


def test_a_real_homes_day_through_mqtt_gives_the_backtests_bill(shared, mosquitto, tmp_path):
    site, naive = shared / "sites/solarhome.yaml", ["forecast.preset=naive", "plan.horizon=1d"]
    bills = play_solarhome(site, tmp_path, mosquitto, "2011-08-10", 1, naive, tick_seconds=900)
    assert (bills["accounts"], bills["meter"]) == approx((bills["backtest"],) * 2, rel=0.01)


def test_a_clock_change_with_everything_failing_in_turn(mosquitto, tmp_path):
    found = endure(tmp_path, mosquitto, "2025-03-30", hours=28, outage_hours=2, kills=[26], tick_seconds=1800)
    assert found.faults == []
    assert found.seen_down >= {"load", "solar", "charge", "meter", "warmth"}
    assert min(found.counts[key] for key in ("late", "repeated", "absurd", "own mode", "set-point")) > 0
