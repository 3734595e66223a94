"""What a plan is told of the future, and what it is told when something is missing."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipelines.common.errors import InputError
from pipelines.forecasts import fit_model, load_model, needs_model, outlook, save_model
from pipelines.history import load_data
from pipelines.site import load_site
from tests.forecasting.synthetic import at

UNTIL, START = at("2024-03-04"), at("2024-03-12")
TINY = {"preset": "quick", "windows": 64, "max_epochs": 1, "trees": 3}
SAMPLE = Path(__file__).parents[2] / "samples" / "model-1"


def train(path):
    site = load_site(path)
    return fit_model(site, load_data(site), UNTIL)


def look(path, model, start=START, issued=None, **more):
    site = load_site(path)
    timeline = site.timeline(start, start + pd.DateOffset(days=3))
    return outlook(site, load_data(site, tolerant=True), model, timeline, issued or start, **more)


def test_known_values_come_first_and_then_their_last_day_repeats(metered_site):
    path = metered_site()
    seen = look(path, train(path), scenarios=4)
    assert list(seen.expected) == ["load", "wind", "price"] and list(seen.quantiles) == ["load", "wind"]
    assert seen.expected["price"].tolist() == pytest.approx(3 * [hour + 0.12 for hour in range(24)])
    assert (seen.warnings, seen.degraded) == ([], [])
    assert len(seen.scenarios) == 4
    assert all(scenario.frame["price"].equals(seen.expected["price"]) for scenario in seen.scenarios)


def test_the_repeat_follows_the_wall_clock_over_a_clock_change(metered_site):
    path = metered_site()
    price = look(path, train(path), at("2024-03-30")).expected["price"]
    assert len(price) == 71 and price.tolist() == pytest.approx(list(price.index.hour + 0.3))


@pytest.mark.parametrize("forecast", [TINY, {"source": "distributions"}])
def test_data_after_the_issue_time_changes_neither_model_nor_outlook(metered_site, readings, forecast):
    def seen(frame):
        path = metered_site(frame, forecast=forecast)
        site = load_site(path)
        model = fit_model(site, load_data(site), issued) if needs_model(site) else None
        return look(path, model, issued=issued, scenarios=3)

    issued, changed = at("2024-03-11 14:00"), readings.copy()
    changed.loc[issued:, ["load", "wind"]] *= 0.3
    changed.loc[at("2024-03-13") :, "price"] += 7
    changed.loc[at("2024-03-15") :, "speed"] += 7
    one, other = seen(readings), seen(changed)
    assert one.expected.equals(other.expected)
    assert all(a.frame.equals(b.frame) for a, b in zip(one.scenarios, other.scenarios, strict=True))


def test_a_day_that_was_trained_on_gets_a_warning(metered_site):
    path = metered_site()
    (warning,) = look(path, train(path), at("2024-02-20")).warnings
    assert "--until 2024-02-20" in warning


def test_without_a_model_it_refuses_or_falls_back(metered_site):
    path = metered_site(forecast={})
    with pytest.raises(InputError, match="morrow train"):
        look(path, None)
    seen = look(path, None, fallback=True)
    assert "no trained model" in seen.degraded[0]
    assert seen.expected["load"].iloc[[3, 12]].tolist() == pytest.approx([10, 30], abs=2)


@pytest.mark.parametrize("day", ["2023-06-01", "2024-01-08", "2024-06-01"])
def test_a_date_outside_the_data_is_refused_with_the_span(metered_site, day):
    path = metered_site()
    with pytest.raises(InputError, match=r"outside the data.*2024-01-08 00:00 to 2024-04-07 23:00"):
        look(path, train(path), at(day))


def test_stale_meters_and_missing_prices_are_stated_and_never_zero(metered_site, readings):
    path = metered_site(readings[: at("2024-03-08 23:00")])
    seen = look(path, train(path))
    assert [text.split()[:4] for text in seen.degraded] == [
        ["The", "readings", "of", "load"],
        ["The", "readings", "of", "wind"],
        ["price", "has", "no", "value"],
    ]
    assert "72 hours old" in seen.degraded[0]
    assert seen.expected["price"].iloc[5] == pytest.approx(5.08) and seen.expected["load"].min() > 7


def test_missing_weather_is_stated(metered_site, readings):
    path = metered_site(readings.assign(speed=readings["speed"].where(readings.index < START)), forecast=TINY)
    seen = look(path, train(path))
    assert len(seen.degraded) == 1 and "speed is missing for 24 steps" in seen.degraded[0]
    assert np.isfinite(seen.expected).all(axis=None) and seen.expected["wind"].mean() > 1


def test_a_lost_file_is_replaced_by_what_the_model_kept(metered_site, tmp_path):
    path = metered_site()
    save_model(train(path), tmp_path / "model")
    (tmp_path / "meter.csv").unlink()
    seen = look(path, load_model(tmp_path / "model", load_site(path)), fallback=True)
    assert "load has no readings" in seen.degraded[0]
    assert seen.expected.iloc[12][["load", "price"]].tolist() == pytest.approx([30, 12.04], abs=2)
    with pytest.raises(InputError, match="load has no readings"):
        look(path, None, fallback=True)


def test_a_series_with_no_source_must_come_from_elsewhere(write_site):
    path = write_site(series={"load": {}}, assets={"house": {"type": "load", "power_kw": "load"}})
    assert not needs_model(load_site(path))
    with pytest.raises(InputError, match="--scenarios"):
        look(path, None)
    assert look(path, None, series=[]).expected.shape == (72, 0)


def test_a_saved_model_gives_the_same_outlook_under_the_present_rating(metered_site, tmp_path):
    path = metered_site()
    model = replace(train(path), run_id="abc")
    save_model(model, tmp_path / "model")
    loaded = load_model(tmp_path / "model", load_site(path))
    assert (loaded.until, loaded.run_id, loaded.scores) == (UNTIL, "abc", model.scores)
    assert look(path, loaded).expected.equals(look(path, model).expected)
    smaller = load_model(tmp_path / "model", load_site(path, ["assets.turbine.rated_kw=20"]))
    assert look(path, smaller).quantiles["wind"].max(axis=None) == 20


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("step=30min", "step"),
        ("timezone=UTC", "timezone"),
        ("series.load.column=pv", "series.load"),
        ("series.load.unit=W", "series.load"),
        ("series.wind.known_ahead=1d", "series.wind"),
        ("series.pv.file=meter.csv", "series.pv"),
    ],
)
def test_a_model_is_refused_once_its_site_has_changed(metered_site, tmp_path, change, named):
    path = metered_site()
    save_model(train(path), tmp_path / "model")
    with pytest.raises(InputError, match=f"changed its {named} .*morrow train"):
        load_model(tmp_path / "model", load_site(path, [change]))


@pytest.mark.parametrize("sample", [SAMPLE.with_name(f"model-{n}") for n in "123"], ids=list("123"))
def test_a_model_of_each_format_still_gives_its_forecast(metered_site, sample):
    """Each sample was trained on this synthetic site with the TINY settings and 4 hidden units."""
    path = metered_site()
    seen = look(path, load_model(sample, load_site(path)))
    kept = pd.read_csv(sample / "expected.csv")
    assert seen.expected[["load", "wind"]].to_numpy() == pytest.approx(kept.to_numpy(), abs=0.02)


def test_warnings_give_the_history_at_the_forecast_and_not_at_the_training(metered_site, readings):
    path = metered_site(readings[at("2024-02-26") :], forecast=TINY)
    model = train(path)
    assert "load has only 15.0 days of readings" in look(path, model).degraded[0]
    assert "load has 29 days of readings" in look(path, model, at("2024-03-26")).degraded[0]
    path = metered_site(readings[at("2024-03-09") :])
    assert "load has only 3.0 days" in look(path, load_model(SAMPLE, load_site(path))).warnings[0]


def test_a_gap_that_was_filled_just_before_the_forecast_is_stated(metered_site, readings):
    readings.loc[at("2024-03-11 20:00") : at("2024-03-11 21:00"), "load"] = np.nan
    path = metered_site(readings)
    model = train(path)
    assert any("2 steps" in text and "from 2024-03-11 20:00" in text for text in look(path, model).warnings)
    assert not look(path, model, at("2024-03-14")).warnings
