import json

import pytest
import yaml
from pytest import approx

ANALYSE = "converter --vin 40 --duty 0.6 --load-ohm 560 --frequency 50000 --l1 400e-6 --l3 800e-6"
DESIGN = "converter --vin 40 --vout 280 --power 140 --frequency 50000"


def test_json_is_one_object_and_the_files_are_written(morrow, tmp_path):
    done = morrow(*ANALYSE.split(), "--json", "--netlist", "spice/a.cir")
    found = json.loads(done.stdout)
    assert (done.code, found["mode"], found["efficiency"]) == (0, "CCM", None)
    assert (found["vout"], found["gain"], found["vca"]) == approx((280, 7, 160))
    assert "Rload o b 560" in (tmp_path / "spice/a.cir").read_text()
    assert "Plain SEPIC" in (tmp_path / "out/report.html").read_text("utf-8")


def test_the_table_ends_with_an_asset_for_a_site_file(morrow):
    said = morrow(*DESIGN.split(), "--diode-drop", "1").said
    asset = yaml.safe_load(said[said.index("{") : said.index("}") + 1])
    assert asset == approx({"type": "converter", "rated_kw": 0.14, "efficiency": 140 / 141}, abs=1e-4)
    assert "leaves out switching" in said


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        (f"{ANALYSE} --duty 1", "between 0 and 1"),
        (f"{ANALYSE} --duty 0", "between 0 and 1"),
        (f"{ANALYSE} --duty nan", "between 0 and 1"),
        (f"{ANALYSE} --l3 -1e-3", "l3 is -0.001. It must be above 0"),
        (f"{ANALYSE} --load-ohm inf", "above 0"),
        (f"{ANALYSE} --diode-drop -1", "from 0"),
        (f"{ANALYSE} --vout 100", "cannot be given with"),
        (f"{ANALYSE} --netlist .", "is a folder"),
        (f"{DESIGN} --vout 30", "above 40 V"),
        (f"{DESIGN} --current-ripple 0", "between 0 and 2"),
        (f"{DESIGN} --voltage-ripple 2", "at most 0.05"),
        ("converter --vin 40 --frequency 1e5 --duty 0.5", "Missing --load-ohm, --l1, --l3"),
    ],
)
def test_bad_input_gets_the_allowed_range(morrow, tmp_path, command, remedy):
    done = morrow(*command.split())
    assert done.code == 2
    assert remedy in done.said
    assert not list(tmp_path.iterdir())
