"""The trained forecaster, on a synthetic site whose true quantiles are known."""

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, ForecastInputError, ForecastSettings, score
from forecasting.store import from_bytes, to_bytes
from tests.forecasting.synthetic import at, history, steps, task

HISTORY = history()
UNTIL = at("2024-03-11")
PAST = HISTORY[HISTORY.index < UNTIL]
TOMORROW = steps("2024-03-12", "2024-03-15")
QUICK = ForecastSettings(preset="quick")
TINY = ForecastSettings(preset="quick", windows=64, max_epochs=2, trees=3)


@pytest.fixture(scope="module")
def trained():
    return Forecaster.fit(PAST, task("load", "wind", "pv"), QUICK)


def daily(forecaster, readings, name, first, days):
    """Forecasts of each day from its midnight."""
    starts = pd.date_range(first, periods=days + 1)
    spans = (steps(str(starts[i].date()), str(starts[i + 1].date())) for i in range(days))
    return pd.concat(forecaster.predict(readings, times, [name]).quantiles[name] for times in spans)


def same(one, other):
    return all(one.quantiles[name].equals(other.quantiles[name]) for name in one.quantiles)


def test_the_load_is_forecast_nearly_as_well_as_its_noise_allows(trained):
    quantiles = daily(trained, HISTORY, "load", "2024-03-11", 14)
    scores = score(quantiles, HISTORY["load"][quantiles.index])
    # Noise of deviation 1 has a mean absolute value of 0.80; repeating last week gives 1.13.
    assert scores["mae"] < 0.95
    assert 0.73 < scores["coverage"] < 0.87


def test_wind_is_forecast_from_the_weather_and_from_history_without_it(trained):
    seen = daily(trained, HISTORY, "wind", "2024-03-11", 7)
    blind = daily(trained, HISTORY.drop(columns="speed"), "wind", "2024-03-11", 7)
    actual = HISTORY["wind"][seen.index]
    assert np.isfinite(blind).all(axis=None)
    assert score(seen, actual)["mae"] < 0.4 * score(blind, actual)["mae"]


def test_quantiles_and_scenarios_are_physical(trained):
    forecast = trained.predict(HISTORY.assign(speed=HISTORY["speed"] * 2), TOMORROW)
    paths = pd.concat(scenario.frame for scenario in forecast.scenarios(8))
    for name, quantiles in forecast.quantiles.items():
        assert (np.diff(quantiles) >= 0).all(), name
    for wind, pv in ((forecast.quantiles["wind"], forecast.quantiles["pv"]), (paths["wind"], paths["pv"])):
        assert wind.min(axis=None) >= 0 and 45 < wind.max(axis=None) <= 50
        assert pv.min(axis=None) >= 0 and 15 < pv.max(axis=None) <= 20
        assert (pv[(pv.index.hour < 5) | (pv.index.hour > 18)] == 0).all(axis=None)


def test_readings_from_the_forecast_on_change_nothing(trained):
    changed = HISTORY.copy()
    changed.loc[TOMORROW[0] :, ["load", "wind", "pv"]] = 999
    assert same(trained.predict(changed, TOMORROW), trained.predict(HISTORY, TOMORROW))
    changed.loc[TOMORROW[0] - pd.Timedelta(hours=1), "load"] += 5
    assert not same(trained.predict(changed, TOMORROW), trained.predict(HISTORY, TOMORROW))


def test_a_forecast_does_not_depend_on_those_made_before(trained):
    first = trained.predict(HISTORY, TOMORROW)
    trained.predict(HISTORY * 3, steps("2024-04-02", "2024-04-03"))
    assert same(trained.predict(HISTORY, TOMORROW), first)


def test_a_level_shift_is_followed_within_days(trained):
    shifted = HISTORY.copy()
    shifted.loc[at("2024-03-12") :, "load"] *= 3
    quantiles = daily(trained, shifted, "load", "2024-03-14", 2)
    # The old level would be 35 kW out.
    assert score(quantiles, shifted["load"][quantiles.index])["mae"] < 8


def test_the_band_widens_when_errors_grow(trained):
    noisy = HISTORY.copy()
    noisy.loc[UNTIL:, "load"] += np.random.default_rng(0).normal(0, 3, len(noisy[UNTIL:]))
    calm, wild = (daily(trained, readings, "load", "2024-03-26", 1) for readings in (HISTORY, noisy))
    ratio = (wild["q0.9"] - wild["q0.1"]).mean() / (calm["q0.9"] - calm["q0.1"]).mean()
    assert 2.2 < ratio < 4.2  # the noise has grown 3.2 times


def test_a_public_holiday_is_forecast_as_a_day_off(trained):
    thursday, good_friday = daily(trained, HISTORY, "load", "2024-03-28", 2)["q0.5"].at_time("12:00")
    assert thursday == pytest.approx(30, abs=2)
    assert good_friday == pytest.approx(10, abs=4)


def test_stale_readings_still_give_the_usual_day(trained):
    median = trained.predict(PAST, steps("2024-03-20", "2024-03-21")).quantiles["load"]["q0.5"]
    assert median.iloc[[3, 12]].tolist() == pytest.approx([10, 30], abs=2)


def test_a_stored_forecaster_reloads_to_the_same_forecast(trained):
    reloaded, attachment = from_bytes(to_bytes(trained, {"kept": [1]}), Forecaster)
    before, after = trained.predict(HISTORY, TOMORROW), reloaded.predict(HISTORY, TOMORROW)
    assert same(before, after) and attachment == {"kept": [1]}
    assert before.scenarios(3)[0].frame.equals(after.scenarios(3)[0].frame)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-999] + b"x" * 999])
def test_a_damaged_file_is_refused(trained, damage):
    with pytest.raises(ForecastInputError, match="damaged"):
        from_bytes(damage(to_bytes(trained)), Forecaster)


def test_a_later_format_is_refused(trained, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("forecasting.store.FORMAT", 4)
        content = to_bytes(trained)
    with pytest.raises(ForecastInputError, match="format 4"):
        from_bytes(content, Forecaster)


def test_the_same_seed_gives_the_same_model():
    one, again, other = (
        Forecaster.fit(PAST, task("load"), TINY.model_copy(update={"seed": seed})) for seed in (1, 1, 2)
    )
    assert to_bytes(one) == to_bytes(again)
    assert not same(one.predict(HISTORY, TOMORROW), other.predict(HISTORY, TOMORROW))


def test_scalers_and_training_loss_see_nothing_of_the_validation_part():
    changed = PAST.copy()
    changed.loc[at("2024-03-04") :, ["load", "speed"]] *= 5
    one, other = (Forecaster.fit(readings, task("load"), TINY) for readings in (PAST, changed))
    assert one.models["load"].scaling == other.models["load"].scaling
    assert one.models["load"].learned["lstm"].mean.equal(other.models["load"].learned["lstm"].mean)
    assert one.curves["load"]["train_loss"] == other.curves["load"]["train_loss"]
    assert one.curves["load"]["validation_loss"] != other.curves["load"]["validation_loss"]


def test_training_stops_early_and_reports_progress():
    done = []
    settings = TINY.model_copy(update={"max_epochs": 40, "patience": 1, "learning_rate": 0.05, "trees": 0})
    forecaster = Forecaster.fit(PAST, task("load"), settings, lambda part, total: done.append(part / total))
    losses = forecaster.curves["load"]["validation_loss"]
    assert len(losses) < 40 and losses[-1] >= min(losses[:-1])
    assert done == sorted(done) and len(done) > 2 and done[-1] == 1


def test_gaps_in_an_input_cost_no_training_rows():
    gappy = PAST.assign(speed=PAST["speed"].where(PAST.index >= at("2024-02-12")))
    whole, holed = (Forecaster.fit(readings, task("load"), TINY) for readings in (PAST, gappy))
    assert holed.models["load"].scaling == whole.models["load"].scaling
    assert "speed" in holed.task.inputs and holed.scores["load"]["mae"] < 1.1


def test_paper_a_has_the_papers_network_and_settings():
    recipe = ForecastSettings(preset="paper_a").recipe()
    assert (recipe.max_epochs, recipe.learning_rate, recipe.gradient_clip) == (210, 0.005, 1)
    forecaster = Forecaster.fit(
        PAST, task("load"), ForecastSettings(preset="paper_a", max_epochs=2, windows=64)
    )
    model = forecaster.models["load"]
    lstm = model.learned["lstm"].networks[0].lstm
    assert model.names == ["lstm"] and (lstm.input_size, lstm.hidden_size) == (1, 200)
    assert len(model.held_out) == round(0.3 * 63)
    beyond = forecaster.predict(HISTORY, steps("2024-03-12", "2024-03-18")).quantiles["load"]
    assert np.isfinite(beyond).all(axis=None)


@pytest.mark.parametrize("step", ["15min", "6h"])
def test_other_steps_train_and_forecast(step):
    readings = history(end="2024-02-12", step=step)
    forecaster = Forecaster.fit(readings, task("load", step=step), TINY)
    median = forecaster.predict(readings, steps("2024-02-12", "2024-02-13", step)).quantiles["load"]["q0.5"]
    assert median[[at("2024-02-12 00:00"), at("2024-02-12 12:00")]].tolist() == pytest.approx([10, 30], abs=2)


def test_the_weather_trees_learn_the_power_curve_and_give_way_where_the_weather_ends(trained):
    readings = HISTORY.assign(speed=HISTORY["speed"].where(HISTORY.index < at("2024-03-14")))
    members = trained.predict(readings, TOMORROW).members
    curve = (50 * (HISTORY["speed"][TOMORROW[:48]] / 11) ** 3).clip(0, 50)
    assert (
        np.abs(members["wind"]["weather"][:48, 5] - curve).mean()
        < 0.25 * np.abs(curve - curve.median()).mean()
    )
    others = np.mean([members["wind"][name][48:, 5] for name in ("lstm", "trees", "analogs")], 0)
    assert members["wind"]["weather"][48:, 5] == pytest.approx(others, abs=0.5)
    assert "weather" not in members["load"]
