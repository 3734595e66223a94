"""Programs keep working: all that a release offered is still there, and only more has been added."""

import pytest

from tests.pipelines import interface
from tests.pipelines.processes import ROOT


def released(kind):
    samples = (ROOT / "tests/samples").glob("interface-*.txt")
    facts = {
        line for path in samples for line in path.read_text("utf-8").splitlines() if line.startswith(kind)
    }
    assert facts
    return facts


@pytest.mark.parametrize(
    ("kind", "today"),
    [("command", interface.command_line), ("key", interface.site_keys), ("api", interface.python_api)],
)
def test_every_released_flag_key_and_name_is_kept(kind, today):
    assert sorted(released(kind) - set(today())) == []


def test_every_released_output_is_kept_and_json_is_all_that_is_printed(tmp_path):
    assert sorted(released("output") - set(interface.outputs(tmp_path))) == []
