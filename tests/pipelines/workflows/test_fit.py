"""`morrow fit`, and the sensors of zones and vehicles, on the example of a home."""

from typing import Literal

import pandas as pd
import pytest
from pytest import approx

import pipelines
from pipelines.common.errors import InputError
from pipelines.examples.catalogue import write_example
from pipelines.history import load_data
from pipelines.operations.state_estimate import estimate_state
from pipelines.site import load_site
from scheduling.assets import Storage, Store

LOGGED = [f"series.{name}={{file: synthetic_history.csv, column: {name}}}" for name in ("indoor", "heat")]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return write_example("home", tmp_path_factory.mktemp("home"))


def test_the_keys_that_made_the_readings_are_found(home):
    site = load_site(home, LOGGED)
    keys = pipelines.fit(site, "rooms", "indoor", "heat").summary["keys"]
    assert (
        keys == approx({key: getattr(site.assets["rooms"], key) for key in keys}, rel=0.05) and len(keys) == 4
    )
    with pytest.raises(InputError, match=r"--heat: .* no readings of 'gas'"):
        pipelines.fit(site, "rooms", "indoor", "gas")


@pytest.mark.parametrize(("last", "is_used"), [("21:30", True), ("12:00", False)])
def test_a_vehicles_and_a_zones_sensors_count_while_they_are_fresh(home, last, is_used):
    times = pd.date_range(end=f"2025-03-10 {last}", periods=9, freq="15min", tz="Europe/Berlin", name="time")
    pd.DataFrame({"soc (%)": range(42, 51), "room (degC)": 19.5}, times).to_csv(home.parent / "sensors.csv")
    sensors = [f"series.{name}={{file: sensors.csv, column: {name}}}" for name in ("soc", "room")]
    site = load_site(home, [*sensors, "nightly.levels={car: soc, rooms: room}"])
    found = estimate_state(
        site, load_data(site), [], *(site.instant(t, "") for t in ("2025-03-11", "2025-03-10T22:00"))
    )
    assert found.plant.levels_kwh == ({"car": 30} if is_used else {})
    assert found.plant.asset_states == ({"rooms": {"temperature_c": 19.5}} if is_used else {})
    assert len(found.degraded) == 2 * (not is_used)


class Flywheel(Storage):
    """Storage that is neither a `Store` nor a vehicle."""

    type: Literal["flywheel"] = "flywheel"
    build = audit = state_after = Store.build

    def storage(self, name, inputs, start):
        raise AssertionError("it was asked for its charging sessions")


def test_an_asset_of_unknown_kind_is_not_taken_for_a_vehicle(home, monkeypatch):
    monkeypatch.setenv("MORROW_PLUGINS", __name__)
    keys = ["series.soc={file: sensors.csv, column: soc}", "assets.wheel={type: flywheel, capacity_kwh: 5}"]
    with pytest.raises(InputError, match=r"nightly\.levels\.wheel: .*store, vehicle or zone"):
        load_site(home, [*keys, "nightly.levels={wheel: soc}"])
    site = load_site(home, keys[1:])
    site = site.model_copy(update={"nightly": site.nightly.model_copy(update={"levels": {"wheel": "soc"}})})
    start = site.instant("2025-03-11", "")
    estimate = estimate_state(site, None, [], start, start)
    assert not estimate.plant.names() and not estimate.degraded


def test_a_limit_that_is_read_finer_than_the_step_holds_at_its_lowest(home):
    times = pd.date_range("2025-03-10", periods=8, freq="15min", tz="UTC", name="time")
    pd.DataFrame({"line (kW)": [20, 0, 20, 20, 20, 20, 20, 20]}, times).to_csv(home.parent / "line.csv")
    data = load_data(
        load_site(home, ["series.line={file: line.csv, column: line}", "assets.grid.import_kw=line"])
    )
    assert data.raw["line"].dropna().tolist() == [0, 20] and "lowest value" in " ".join(data.warnings)
