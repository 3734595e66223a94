"""A list that divides the day evenly, on a site whose steps are shorter than the list's."""

import pandas as pd
import pytest
from pytest import approx

import pipelines
import scheduling

PRICES = [hour / 100 for hour in range(24)]


@pytest.fixture
def site(tmp_path):
    def write(prices=PRICES, step="15min"):
        (tmp_path / "site.yaml").write_text(
            f"{{name: a, timezone: Europe/Oslo, step: {step}, plan: {{reserve: {{power_kw: [0, 1]}}}}, "
            f"assets: {{house: {{type: load, power_kw: 4}}, grid: {{type: grid, buy_price: {prices}}}}}}}"
        )
        return pipelines.load_site(tmp_path / "site.yaml")

    return write


@pytest.mark.parametrize("step", ["15min", "45min", "1h"])
def test_24_prices_are_those_of_the_hours(site, step):
    assert pipelines.schedule(site(step=step), "2025-01-06").summary["cost"] == approx(4 * sum(PRICES))


def test_they_go_by_the_wall_clock_when_an_hour_repeats(site):
    assert pipelines.schedule(site(), "2025-10-26").summary["cost"] == approx(4 * (sum(PRICES) + 0.02))


def test_a_list_that_covers_the_hours_asked_for_is_still_the_first_steps(site):
    assert pipelines.schedule(site([1, 2, 3, 4]), "2025-01-06", hours=1).summary["cost"] == approx(10)
    summary = pipelines.schedule(site(), "2025-01-06", hours=1).summary
    assert summary["cost"] == approx(0.06)
    assert "its 24 values are read as the day's first steps" in summary["warnings"][0]
    assert pipelines.schedule(site(), "2025-01-06", hours=7).summary["cost"] == approx(4 * 0.21)


def test_a_list_that_does_not_divide_the_day_is_refused(site):
    with pytest.raises(ValueError, match=r"buy_price: the list has 23 values.*divides the day evenly"):
        pipelines.schedule(site(PRICES[:23]), "2025-01-06")


def test_the_scheduler_alone_takes_such_a_list():
    series = pd.DataFrame({"kw": 1.0}, pd.date_range("2025-01-06", periods=48, freq="30min", tz="UTC"))
    assets = {"house": {"type": "load", "power_kw": "kw"}, "grid": {"type": "grid", "buy_price": [1, 3]}}
    assert scheduling.optimise(assets, series).cost == approx(48)
