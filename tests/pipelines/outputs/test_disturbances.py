"""A short form of the seeded trials in benchmarks/serve.py."""

import pytest

from tests.pipelines.outputs.disturbances import Trial, link_to


@pytest.mark.parametrize(
    ("kind", "server", "events"),
    [("entities", "home_assistant", 32), ("mqtt", "mosquitto", 80), ("modbus", None, 80)],
)
def test_what_is_reported_is_so_and_equipment_is_handed_back(request, tmp_path, kind, server, events):
    with link_to(kind, server and request.getfixturevalue(server)) as (clock, link):
        trial = Trial(tmp_path, clock, link).run(seed=0, events=events)
    assert trial.faults == []
    assert {status for status, _ in trial.seen} == {"controlling", "paused", "unconfirmed"}
    assert {"kill", "stop", "cut", "refuse", "lag"} <= set(trial.log)
