"""`morrow demo`. The island is given the forecaster that needs no training, which other tests cover."""

import shutil

import pytest
from pytest import approx

from pipelines.examples import catalogue as examples


@pytest.fixture
def untrained_island(tmp_path, monkeypatch):
    for folder in ("configs", "data"):
        shutil.copytree(examples.BUNDLE / folder, tmp_path / "bundle" / folder)
    site = tmp_path / "bundle/configs/island.yaml"
    site.write_text(site.read_text("utf-8").replace("preset: quick", "preset: naive"), "utf-8")
    monkeypatch.setattr(examples, "BUNDLE", tmp_path / "bundle")


def test_aryannezhads_orderings_hold_on_the_island(untrained_island, morrow, written):
    done = morrow("demo")
    assert (done.code, "synthetic" in done.said, "synthetic" in written("report.html")) == (0, True, True)
    cases = written("cases.csv")
    assert cases["case"].str.contains("electrolyser").tolist() == [False] * 3 + [True] * 3
    without, with_it = cases[:3].reset_index(), cases[3:].reset_index()
    for rising_flexibility in (without, with_it):
        assert (rising_flexibility["cost"].diff()[1:] < 0).all()
    assert (with_it["cost"] < without["cost"]).all()
    assert (with_it["curtailed_kwh"] < without["curtailed_kwh"]).all()
    assert (with_it["energy_efficiency"] > without["energy_efficiency"]).all()
    assert cases["emissions_kg"].tolist() == approx((2.614 * cases["fuel"]).tolist())
    assert cases["cost"].iloc[-1] == approx(written("summary.json")["cost"], abs=0.005)


def test_the_building_has_its_four_variants(morrow, written):
    assert morrow("demo", "--example", "building").code == 0
    cases = written("cases.csv")
    midday_kwh = 6 * (424.353 + 417.687)
    assert cases["shed_kwh"].tolist() == approx([midday_kwh / 2, 0, 0, midday_kwh / 4])
    assert cases["cost"][1] < cases["cost"][2] < cases["cost"][3]


def test_a_second_demo_spares_a_site_file_that_was_changed(morrow, tmp_path):
    assert [morrow("demo", "--example", "building").code for _ in range(2)] == [0, 0]
    (tmp_path / "out/building/site.yaml").write_text("mine")
    done = morrow("demo", "--example", "building")
    assert (done.code, (tmp_path / "out/building/site.yaml").read_text()) == (2, "mine")


def test_an_example_with_no_demo_names_those_that_have_one(morrow):
    done = morrow("demo", "--example", "rye")
    assert (done.code, "island or building" in done.said) == (2, True)
