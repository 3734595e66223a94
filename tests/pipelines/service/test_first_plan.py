"""What the service says when it cannot make its first plan."""

import pytest

from tests.pipelines.service.house import House, house_keys

NOW = "2025-01-06T03:00"


def short_list(keys, folder):
    keys["assets"]["grid"]["buy_price"] = [0.1] * 23


def lost_file(keys, folder):
    (folder / "history.csv").unlink()


def unfed_bus(keys, folder):
    keys["assets"]["taps"] = {"type": "load", "power_kw": 1, "bus": "heat"}


def load_never_posted(keys, folder):
    keys["series"]["load"] = {"unit": "kW"}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (short_list, "the list has 23 values"),
        (lost_file, "history.csv"),
        (unfed_bus, "heat bus"),
        (load_never_posted, "load has no readings, since none has been posted"),
    ],
)
def test_a_failed_first_plan_gives_its_own_cause(write_site, tmp_path, spoil, cause):
    keys = house_keys(tmp_path, NOW)
    spoil(keys, tmp_path)
    served = House(write_site(**keys), NOW)
    served.post(charge=20)
    served.wait(1)
    said = served.service.reason
    served.kill()
    assert cause in said and "Posted readings" not in said
