import time

import pandas as pd

import forecasting
import pipelines
import scheduling
from pipelines.tracking.history import past_runs
from pipelines.tracking.store import consult
from tests.pipelines.operations.farm import Farm


def test_the_api_records_a_run_only_if_asked_and_times_only_the_call(state, tmp_path):
    farm = Farm(tmp_path)
    farm.evening("2025-03-14")
    site, day = pipelines.load_site(farm.site), ("2025-03-12", "2025-03-13")
    pipelines.train(site, "2025-03-10")
    assert not list(past_runs(site, state))
    calls = {"train": day[:1], "forecast": day[:1], "schedule": day[:1], "bill": day, "backtest": day}
    for name, dates in calls.items():
        began = time.time()
        getattr(pipelines, name)(site, *dates, track=True)
        newest = next(past_runs(site, state))
        info = consult(state, lambda client, newest=newest: client.get_run(newest.id).info)
        assert newest.kind == name and int(1000 * began) <= info.start_time < info.end_time
    # Noise of deviation 0.5 has a mean absolute value of 0.4.
    assert 0.25 < newest.metrics["forecast.load.mae"] < 0.6


def test_results_show_themselves_in_a_notebook_with_their_text_escaped(write_site):
    assets = {"<i>": {"type": "load", "power_kw": 10}, "grid": {"type": "grid", "buy_price": 0.2}}
    site = pipelines.load_site(write_site(name="<i>", assets=assets))
    times = pd.date_range("2025-01-01", periods=72, freq="h", tz="UTC")
    history, settings = pd.DataFrame({"<i>": 48.0}, times[:48]), forecasting.ForecastSettings(preset="naive")
    task = forecasting.Task(step="PT1H", targets={"<i>": forecasting.Target()})
    forecaster = forecasting.Forecaster.fit(history, task, settings)
    plans = [
        pipelines.schedule(site, "2025-01-06"),
        scheduling.optimise(assets, pd.DataFrame(index=times[:24])),
    ]
    for result in (*plans, forecaster.predict(history, times[48:]), forecaster):
        shown = result._repr_html_()
        assert "&lt;i&gt;" in shown and "<i>" not in shown and ("48" in shown or result is forecaster)
