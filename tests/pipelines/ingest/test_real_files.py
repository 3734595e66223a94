"""Real downloads, against figures that are published with them."""

import pytest

from pipelines.history import load_data
from pipelines.site import load_site


def test_smard_prices_read_as_downloaded(shared, read):
    file = str(shared / "data" / "smard" / "prices_2024.csv")
    found = read({}, "price", "Europe/Berlin", file=file, column="Deutschland/Luxemburg")
    prices = found.data.frame["x"]
    assert (len(prices), prices.count(), (prices < 0).sum(), found.warned) == (8784, 8784, 457, "")
    assert prices.mean() == pytest.approx(0.07851, abs=5e-6)


def test_rye_loses_its_two_wind_faults_and_keeps_its_standby_draw(shared):
    data = load_data(load_site(shared / "sites" / "rye.yaml", None))
    assert [round(decision.value) for decision in data.reports["wind"].decisions] == [-566, -582]
    assert -1.4 < data.frame["wind"].min() < -1.2
    assert {name for name, report in data.reports.items() if report.removed} == {"wind", "solar"}


def test_cambridge_has_gaps_in_its_electricity_and_real_zeros_in_its_gas(shared):
    data = load_data(load_site(shared / "sites" / "cambridge.yaml", None))
    assert (data.frame["load"] == 0).sum() == 0
    assert data.reports["load"].missing == 46
    assert (data.frame["heat"] == 0).sum() == 6350


@pytest.mark.parametrize(("name", "steps"), [("metalworks", 35_040), ("ouessant", 8760)])
def test_sound_files_come_through_whole(shared, name, steps):
    data = load_data(load_site(shared / "sites" / f"{name}.yaml", None))
    assert (len(data.frame.dropna()), data.warnings) == (steps, [])
