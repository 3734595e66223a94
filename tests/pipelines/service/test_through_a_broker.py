"""A short form of the thirty days in benchmarks/serve.py."""

from tests.pipelines.service.rig import endure


def test_a_clock_change_with_everything_failing_in_turn(mosquitto, tmp_path):
    found = endure(tmp_path, mosquitto, "2025-03-30", hours=28, outage_hours=2, kills=[26], tick_seconds=1800)
    assert found.faults == []
    assert found.seen_down >= {"load", "solar", "charge", "meter", "warmth"}
    assert min(found.counts[key] for key in ("late", "repeated", "absurd", "own mode", "set-point")) > 0
