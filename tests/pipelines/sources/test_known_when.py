"""A view holds what had been issued by its time, and nothing later."""

import pytest
from pytest import approx

import pipelines
from pipelines.history import load_data
from pipelines.site import load_site
from tests.pipelines.sources import replies
from tests.pipelines.sources.replies import HOUR, seconds

WEATHER = {"type": "open_meteo", "variable": "temperature_2m", "history": "0"}
PRICES = {"type": "energy_charts", "zone": "DE-LU"}


def test_prices_are_known_from_their_publication_and_a_correction_from_its_fetch(web, site_with):
    server = web(replies.energy_charts("2025-03-28T23:00", "2025-03-31T22:00"))
    site = site_with(PRICES | {"url": server.url}, {"known_ahead": "3d"}, timezone="Europe/Berlin")
    site.fetch("2025-06-01", "2025-03-29", "2025-04-01")
    known = [len(site.values(time)) for time in ("2025-03-29T12:59", "2025-03-29T13:00", "2025-03-30T13:00")]
    assert known == [24, 24 + 23, 24 + 23 + 24]
    assert site.fetch("2025-06-02", "2025-03-29", "2025-04-01").sources[0].new_values == 0
    server.answer = replies.energy_charts("2025-03-28T23:00", "2025-03-31T22:00", lambda second: 200)
    site.fetch("2025-06-03", "2025-03-29", "2025-04-01")
    assert [site.values(time).mean() for time in ("2025-06-02", "2025-06-03", None)] == approx(
        [0.1, 0.2, 0.2]
    )


def test_each_revision_is_seen_in_its_time_and_training_sees_the_day_ahead_one(web, site_with):
    server = web(None)
    site = site_with(WEATHER | {"url": server.url})
    for now, degrees in (("2099-03-01T10:00", 1), ("2099-03-01T22:00", 2), ("2099-03-02T10:00", 3)):
        server.answer = replies.open_meteo(lambda column, second, degrees=degrees: degrees)
        assert site.fetch(now).exit_status == 0
    noon = site.at("2099-03-02T12:00")
    seen = [
        site.values(time)[noon]
        for time in ("2099-03-01T21:00", "2099-03-02", "2099-03-02T11:00", "2099-03-03")
    ]
    assert seen == [1, 2, 3, 2] and site.values()[noon] == 3
    assert {asked.query["hourly"] for asked in server.asked[-1:]} == {"temperature_2m"}


@pytest.mark.parametrize(("issued_wm2", "bought_cheaply_kwh"), [(0, 24), (1000, 6)])
def test_a_backtest_plans_on_the_forecast_of_the_evening_before(
    web, site_with, issued_wm2, bought_cheaply_kwh
):
    """The morning's revision says that the day is dark. Only a plan that knew it filled the battery."""
    night_rate = {"default": 1, "periods": [{"start": "00:00", "end": "06:00", "value": 0.1}]}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_kwh": 0, "final_kwh": 0}
    assets = {
        "house": {"type": "load", "power_kw": 1},
        "panels": {"type": "pv", "irradiance_wm2": "x", "rated_kw": 10},
        "battery": {"type": "battery", "capacity_kwh": 18, "charge_kw": 5, "discharge_kw": 5} | lossless,
        "grid": {"type": "grid", "buy_price": night_rate},
    }
    server = web(None)
    source = WEATHER | {"variable": "shortwave_radiation", "url": server.url}
    site = site_with(source, {"clean": False}, assets=assets, step="6h", plan={"horizon": "1d"})
    for now, wm2 in (("2099-03-01T22:00", issued_wm2), ("2099-03-02T05:00", 0)):
        server.answer = replies.open_meteo(
            lambda _, time, wm2=wm2: wm2 * (6 < time // HOUR % 24 <= 18), "W/m²"
        )
        site.fetch(now)
    result = pipelines.backtest(site.site, "2099-03-02", "2099-03-03")
    assert 6 * result.tables["realised"]["grid.kw"].iloc[0] == approx(bought_cheaply_kwh)
    assert any("stands for what happened" in text for text in result.summary["warnings"])


def test_the_past_is_seen_through_the_runs_that_were_out(web, site_with):
    def age_of_run(column, second):
        return (
            None
            if second >= seconds("2025-03-04") and "previous" in column
            else int(column[-1].strip("m") or 0)
        )

    site = site_with(WEATHER | {"url": web(replies.open_meteo(age_of_run)).url}, {"clean": False})
    site.fetch("2025-06-01", "2025-03-01", "2025-03-05")
    # The run of a day before is out six hours later, so at midnight it reaches 18:00.
    # An hour's mean lies between the values at its two ends.
    ages = [1] * 18 + [1.5] + [2] * 23 + [2.5] + [3] * 5
    assert list(site.values("2025-03-02")["2025-03-02":]) == ages
    assert site.values("2025-03-04T06:00").index[-1] == site.at("2025-03-04T05:00")
    assert list(site.values()) == [1] * 71 + [0.5] + [0] * 24


def test_a_replay_does_not_take_todays_view_of_the_past_for_a_forecast(web, site_with):
    server = web(replies.open_meteo(lambda column, second: 1 if "previous" in column else 99))
    site = site_with(WEATHER | {"url": server.url})
    site.fetch("2025-03-01T22:00")
    assert set(site.values("2025-03-01T22:00")) == {1}


def test_a_source_carries_on_from_the_file_and_a_sum_sees_no_further(web, write_site, tmp_path, morrow):
    rows = [f"2025-03-01 {hour:02}:00,0.5" for hour in range(24)]
    (tmp_path / "old.csv").write_text("\n".join(["time,price [EUR/kWh]", *rows]))
    server = web(replies.energy_charts("2025-02-01", "2025-03-03T23:00"))
    spot = {"file": "old.csv", "source": PRICES | {"url": server.url, "scale": 2}, "known_ahead": "3d"}
    path = write_site(series={"spot": spot, "refund": {"subtract": "spot"}})
    assert len(load_data(load_site(path)).raw) == 24 and not server.asked
    assert morrow("fetch", path, "--end", "2025-03-04").code == 0
    assert server.asked[0].query["start"] == "2025-03-02T00:00Z"
    site = load_site(path)
    view = load_data(site).view(site.instant("2025-03-02T08:00", "time"))
    assert list(view["spot"]) == list(-view["refund"]) == approx([0.5] * 24 + [0.2] * 23)


@pytest.mark.parametrize(("gap", "calls"), [(range(0), 0), (range(6), 1)])
def test_a_second_source_is_asked_only_to_fill_the_gaps_of_the_first(web, site_with, gap, calls):
    missing = [seconds("2025-03-02") + HOUR * hour for hour in gap]
    first = web(replies.energy_charts("2025-03-01", "2025-03-02T23:00", missing=missing))
    second = web(lambda asked: replies.entsoe(("2025-03-01T23:00", 24, "PT60M", {1: 300}, "")))
    sources = [PRICES | {"url": first.url}, {"type": "entsoe", "zone": "DE-LU", "url": second.url}]
    site = site_with([source | {"history": "0"} for source in sources])
    fetched = site.fetch("2025-03-01T22:00")
    assert [source.status for source in fetched.sources] == (["short", "ok"] if calls else ["ok", "standby"])
    assert len(second.asked) == calls and not fetched.failures
    assert list(site.values()["2025-03-02":]) == approx([0.3] * len(gap) + [0.1] * (23 - len(gap)))
