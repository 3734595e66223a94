"""The public Python API."""

import json
from datetime import date

import pandas as pd
import pytest
from pytest import approx

import forecasting
import pipelines
import scheduling
from pipelines.common.files import table_of
from tests.pipelines.operations.farm import ZONE, Farm
from tests.pipelines.processes import ROOT

ASSETS = {
    "house": {"type": "load", "power_kw": "load"},
    "battery": {"type": "battery", "capacity_kwh": 20, "charge_efficiency": 1, "discharge_efficiency": 1},
    "grid": {"type": "grid", "buy_price": "price"},
}
# Names may be added here, and never removed.
PROMISED = {
    pipelines: "Result Site backtest bill evaluate fetch fit forecast load_controller load_site models "
    "open_operator pareto read_series schedule size train tune",
    scheduling: "Controller NoPlanError Plan PlanInputError PlantState optimise",
    forecasting: "BaseForecaster Forecast ForecastInputError ForecastSettings Forecaster Input Place "
    "Scenario Target Task score",
}


@pytest.fixture
def farm(tmp_path):
    farm = Farm(tmp_path / "farm")
    farm.evening("2025-03-14")
    return farm


def as_written(result):
    """A result's tables, once they and the summary are found to be just what its files say."""
    files = result._files
    assert {f"{name}.csv" for name in result.tables} == {name for name in files if name.endswith(".csv")}
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(table, table_of(files[f"{name}.csv"], ZONE), check_index_type=True)
    for name in {"summary.json", "design.json"} & set(files):
        assert result.summary == json.loads(files[name])
    return result.tables


@pytest.mark.parametrize("package", PROMISED, ids=lambda package: package.__name__)
def test_the_public_names_are_the_promised_ones_and_are_documented(package):
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    assert package.__all__ == PROMISED[package].split()
    assert all(getattr(package, name).__name__ == name and name in manual for name in package.__all__)
    assert [name for name in package.__all__ if ">>>" not in getattr(package, name).__doc__] == []
    assert not hasattr(package, "Inputs")
    inner = [
        path for path in (ROOT / package.__name__).glob("*/**/*.py") if "__all__" in path.read_text("utf-8")
    ]
    assert inner == []


def test_a_plan_is_the_commands_plan(farm, morrow, tmp_path):
    site = pipelines.load_site(farm.site)
    assert pipelines.read_series(site)["load"]["2025-03-02 05:00"] == farm.history["load"]["2025-03-02 05:00"]
    assert list(pipelines.train(site, date(2025, 3, 11)).index) == ["load"]
    result = pipelines.schedule(site, pd.Timestamp("2025-03-10 23:00", tz="UTC"))
    result.write(tmp_path / "api")
    assert morrow("schedule", farm.site, "--start", "2025-03-11").code == 0
    for name in ("schedule.csv", "setpoints.csv", "summary.json"):
        assert (tmp_path / "api" / name).read_text() == (tmp_path / "out" / name).read_text()
    table = as_written(result)["schedule"]
    assert table.index[0] == pd.Timestamp("2025-03-11", tz=ZONE) and str(table.index.tz) == ZONE
    assert result.summary["cost"] == approx(table["grid.kw"] @ farm.history["price"][table.index])

    scenarios = as_written(pipelines.forecast(site, "2025-03-11"))["scenarios"]
    stochastic = pipelines.load_site(farm.site, ["plan.method=stochastic"])
    two = scenarios[scenarios["scenario"].isin(scenarios["scenario"].unique()[:2])].assign(probability=0.5)
    assert "scenario_schedules" in as_written(
        pipelines.schedule(stochastic, "2025-03-11", hours=2, scenarios=two)
    )
    fixed = pipelines.schedule(site, "2025-03-11", hours=3, scenarios=scenarios.assign(load=7.0))
    assert fixed.tables["schedule"]["house.kw"].tolist() == approx([7] * 3)


def test_the_other_commands_give_their_tables(farm):
    site = pipelines.load_site(farm.site, ["series.load.known_ahead=2d"])
    span = ("2025-03-11", "2025-03-12")
    day = farm.history.loc["2025-03-11"]
    realised = pipelines.backtest(site, *span)
    assert realised.summary["cost"]["no_storage"] == approx(day["load"] @ day["price"])
    assert as_written(realised)["realised"]["house.kw"].tolist() == approx(day["load"].tolist())
    assert as_written(pipelines.pareto(site, span[0], points=2))["pareto"]["chosen"].tolist() == [True]
    assert len(as_written(pipelines.evaluate(pipelines.load_site(farm.site), *span))["forecasts"]) == 24
    dear = pipelines.load_site(farm.site, ["assets.battery.invest={max_units: 1, price: 1e9, life_years: 1}"])
    sized = pipelines.size(dear)
    assert sized.summary["units"] == {"battery": 0} and "year" in as_written(sized)
    with pytest.raises(ValueError, match="not a date"):
        pipelines.schedule(site, "tomorrow")


def test_a_site_follows_its_published_plan_from_where_the_last_one_ended(farm, morrow):
    for day in ("2025-03-10", "2025-03-11"):
        assert morrow(*farm.evening(day)).code == 0
    site, planned = pipelines.load_site(farm.site), farm.plan()[0]
    opening = farm.plan("2025-03-11")[0]["battery.kwh"].iloc[-1]
    assert opening != approx(5)  # the site file's
    for folder in (farm.out, farm.out / "days/2025-03-12"):
        controller = pipelines.load_controller(site, folder)
        assert isinstance(controller, scheduling.Controller)
        for load, price in zip(planned["house.kw"], farm.history.loc["2025-03-12", "price"], strict=True):
            row = controller.step({"load": load, "price": price})
            assert row["grid.kw"] + row["battery.kw"] == approx(load)
        assert controller.table["battery.kwh"].tolist() == approx(planned["battery.kwh"].tolist(), abs=1e-5)

    measured = pipelines.load_controller(site, farm.out, scheduling.PlantState(levels_kwh={"battery": 31}))
    row = measured.step({"load": 9, "price": 0.3})
    assert row["battery.kwh"] + row["battery.kw"] == approx(31)


def test_a_measured_level_is_laid_over_the_published_start(farm):
    site = pipelines.load_site(farm.site, ["assets.house.power_kw=9"])
    pipelines.schedule(site, "2025-03-11").write(farm.out)
    (farm.out / "start.json").write_text(json.dumps({"levels_kwh": {"battery": 3}, "peaks_kw": {"grid": 44}}))
    state = pipelines.load_controller(site, farm.out, scheduling.PlantState(levels_kwh={"battery": 31})).state
    assert (state.levels_kwh, state.peaks_kw) == ({"battery": 31}, {"grid": 44})


def test_a_controller_needs_no_series_to_load_and_keeps_odd_names(write_site, tmp_path):
    fuel = {"per_kwh": 1, "supply_per_hour": "gas"}
    assets = {
        "=load": {"type": "load", "power_kw": 3},
        "-set": {"type": "generator", "rated_kw": 5, "fuel": fuel},
    }
    site = pipelines.load_site(write_site(series={"gas": {}}, assets=assets))
    times = pd.date_range("2025-01-06", periods=2, freq="h", tz="UTC")
    gas = pd.DataFrame({"scenario": "a", "probability": 1, "gas": 9}, times)
    result = pipelines.schedule(site, "2025-01-06", hours=2, scenarios=gas)
    result.write(tmp_path / "plan")
    assert result.tables["schedule"]["-set.kw"].tolist() == [3, 3]
    assert pipelines.load_controller(site, tmp_path / "plan").step({"gas": 2})["-set.kw"] == approx(2)


@pytest.mark.parametrize(
    ("override", "file", "text", "said"),
    [
        ("assets.battery=null", None, None, "differ in battery"),
        ("step=30min", None, None, "for each step"),
        ("name=farm", "schedule.csv", "time,grid.kw\n2025-03-11T00:00:00+01:00,3\n", "for each step"),
        ("name=farm", "start.json", json.dumps({"format": 2}), "no whole plan"),
        ("name=farm", "summary.json", "[", "no whole plan"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(farm, override, file, text, said):
    pipelines.schedule(pipelines.load_site(farm.site, ["assets.house.power_kw=9"]), "2025-03-11").write(
        farm.out
    )
    if file:
        (farm.out / file).write_text(text)
    with pytest.raises(ValueError, match=said):
        pipelines.load_controller(pipelines.load_site(farm.site, [override]), farm.out)


@pytest.mark.parametrize(("day", "hours"), [("2025-01-06", 24), ("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize("step", ["15min", "1h"])
def test_a_plan_from_a_table(day, hours, step):
    times = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta("1D"), freq=step, tz=ZONE, inclusive="left")
    prices = [0.4 if 12 <= time.hour < 18 else 0.1 for time in times]
    plan = scheduling.optimise(ASSETS, pd.DataFrame({"load": 10, "price": prices}, times))
    # The full battery moves 20 of the 60 dear kWh to the cheap hours.
    assert plan.cost == approx(0.4 * 40 + 0.1 * (10 * hours - 40))
    assert plan.schedule.index.equals(times.as_unit("ns")) and plan.status == "optimal"


def test_a_table_or_key_that_cannot_be_planned_is_named():
    times = pd.date_range("2025-01-06", periods=6, freq="h", tz="UTC")
    series = pd.DataFrame({"load": 10.0, "price": 0.1}, times)
    for assets, table, said in [
        (ASSETS, series.tz_localize(None), "timezone-aware"),
        (ASSETS, series.drop(times[2]), "not regular"),
        (ASSETS, series[::-1], "not regular"),
        (ASSETS, series[["load"]], "'price'"),
        (ASSETS, series.assign(load=float("nan")), "no usable value"),
        (ASSETS | {"cell": {"type": "battery"}}, series, "assets.cell.capacity_kwh"),
        (ASSETS | {"cell": {"type": "wheel"}}, series, "assets.cell: the type"),
    ]:
        with pytest.raises(scheduling.PlanInputError, match=said):
            scheduling.optimise(assets, table)
