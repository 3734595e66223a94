"""Series that add and subtract others. Every file here is made up."""

import numpy as np
import pandas as pd
import pytest

from pipelines.common.errors import InputError
from pipelines.forecasts.models import fit_model, load_model, save_model
from pipelines.forecasts.tasks import task_of
from pipelines.history import load_data
from pipelines.site import load_site

SERIES = {
    "load": {"add": ["bought", "solar"], "subtract": "sold"},
    "bought": {"file": "meter.csv", "column": "Import"},
    "sold": {"file": "meter.csv", "column": "Export"},
    "solar": {"file": "inverter.csv"},
}
ASSETS = {
    "home": {"type": "load", "power_kw": "load"},
    "roof": {"type": "pv", "power_kw": "solar", "rated_kw": 4},
    "grid": {"type": "grid", "buy_price": 0.3},
}
TIMES = pd.date_range("2025-06-01", periods=21 * 24, freq="h", name="time")
LOAD = 1 + TIMES.hour.to_numpy() % 5 / 4
SOLAR = np.maximum(0, 3 - np.abs(TIMES.hour.to_numpy() - 12) / 2)


@pytest.fixture
def net_metered(tmp_path, write_site):
    meter = {"Import kWh": np.maximum(LOAD - SOLAR, 0), "Export kWh": np.maximum(SOLAR - LOAD, 0)}
    pd.DataFrame(meter, TIMES).to_csv(tmp_path / "meter.csv")
    pd.DataFrame({"Yield (Wh)": SOLAR * 1000}, TIMES).to_csv(tmp_path / "inverter.csv")

    def make(**changed):
        keys = {"timezone": "UTC", "assets": ASSETS, "forecast": {"preset": "naive"}}
        return load_site(write_site(series=SERIES | changed, **keys), None)

    return make


def test_the_load_is_bought_less_sold_plus_made(net_metered):
    assert load_data(net_metered()).frame["load"].tolist() == pytest.approx(LOAD)


def test_a_sum_may_be_scaled_and_be_a_term(net_metered):
    site = net_metered(net={"add": "bought", "subtract": "sold", "scale": 2}, load={"add": ["net", "solar"]})
    assert load_data(site).raw["load"].tolist() == pytest.approx(2 * LOAD - SOLAR)


def test_terms_that_no_asset_reads_are_not_forecast(net_metered):
    assert set(task_of(net_metered()).targets) == {"load", "solar"}


def test_a_sum_is_known_as_far_ahead_as_all_its_terms(net_metered):
    ahead = {
        "bought": SERIES["bought"] | {"known_ahead": "2d"},
        "sold": SERIES["sold"] | {"known_ahead": "6h"},
    }
    site = net_metered(net={"add": "bought", "subtract": "sold"}, **ahead)
    assert site.series["net"].known_ahead == pd.Timedelta(hours=6)
    assert site.series["load"].known_ahead is None


def test_a_changed_sum_or_term_invalidates_the_model(net_metered, tmp_path):
    site = net_metered()
    save_model(fit_model(site, load_data(site), pd.Timestamp("2025-06-20", tz="UTC")), tmp_path / "model")
    load_model(tmp_path / "model", net_metered(load={"add": ["solar", "bought"], "subtract": ["sold"]}))
    for change in ({"load": {"add": ["bought", "solar", "sold"]}}, {"sold": SERIES["sold"] | {"scale": 2}}):
        with pytest.raises(InputError, match=r"changed its series\.load"):
            load_model(tmp_path / "model", net_metered(**change))


def test_a_lost_term_loses_the_sum_and_says_why(net_metered, tmp_path):
    site = net_metered()
    (tmp_path / "meter.csv").unlink()
    data = load_data(site, tolerant=True)
    assert data.frame["load"].isna().all()
    assert "meter.csv" in data.failures["load"]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"load": {"add": ["bougth"]}}, "no series 'bougth'"),
        ({"load": {"add": ["net"]}, "net": {"add": ["load"]}}, "a term of itself"),
        ({"load": {"add": "bought", "file": "meter.csv"}}, "only one of file and add"),
        ({"load": {"add": "bought", "unit": "W"}}, "move unit"),
        ({"load": {"add": "bought", "subtract": "bought"}}, "comes twice"),
        ({"load": {"add": []}}, "sum is empty"),
        ({"sold": {}}, "sold has no readings"),
    ],
)
def test_a_sum_that_cannot_be_worked_out_is_refused(net_metered, changed, message):
    with pytest.raises(InputError, match=message):
        net_metered(**changed)
