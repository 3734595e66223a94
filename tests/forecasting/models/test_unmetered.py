"""Series with no history: inventories, and distributions given by mean and deviation."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from forecasting import ForecastSettings, Target
from forecasting.fields import SEASONS
from forecasting.inventory import Inventory
from forecasting.models.unmetered import unmetered_marginal
from forecasting.quantiles import LEVELS
from forecasting.settings import Distribution
from tests.forecasting.synthetic import steps, task

OFFICE = Inventory(
    coincidence=0.5,
    appliances={
        "cooling": {
            "rated_kw": 150,
            "use": [{"hours": "08:30-17:00", "days": "working", "seasons": ["summer"]}],
        },
        "lights": {
            "rated_kw": 2,
            "count": 5,
            "coincidence": 1,
            "use": [{"hours": "22:00-06:00", "share": 0.4}],
        },
        "lifts": {"kwh_per_day": 200, "use": [{"hours": "8-18", "days": "working"}]},
        "fridges": {"kwh_per_year": 8760},
    },
)


def marginal(source, start, end, kind="load", step="1h"):
    times = steps(start, end, step)
    return unmetered_marginal(source, Target(kind=kind), task(step=step), times, ForecastSettings())


def test_an_inventory_by_hand():
    friday, saturday = marginal(OFFICE, "2024-07-05", "2024-07-07").expected().reshape(2, 24) / 1.1
    assert friday[[2, 7, 8, 12, 17, 23]] == pytest.approx([5, 1, 58.5, 96, 21, 5])
    assert saturday[[2, 12]] == pytest.approx([5, 1])
    assert marginal(OFFICE, "2024-01-05", "2024-01-06").expected()[12] == pytest.approx(1.1 * 21)
    assert marginal(OFFICE, "2024-10-03", "2024-10-04").expected()[12] == pytest.approx(1.1)  # a holiday


@pytest.mark.parametrize("step", ["5min", "45min", "6h"])
def test_a_days_energy_is_the_same_at_any_step(step):
    day_kwh = 24 * marginal(OFFICE, "2024-07-05", "2024-07-06", step=step).expected().mean()
    assert day_kwh == pytest.approx(1.1 * (75 * 8.5 + 4 * 8 + 200 + 24))


def test_the_year_of_sepahvand_and_mehrabis_office():
    working_kwh = dict(zip(SEASONS, (4988.08, 6728.98, 4606.72, 4732.6), strict=True))
    appliances = {
        s: {"kwh_per_day": kwh, "use": [{"days": "working", "seasons": [s]}]}
        for s, kwh in working_kwh.items()
    }
    office = Inventory(
        growth=0, appliances=appliances | {"off": {"kwh_per_day": 2860.98, "use": [{"days": "off"}]}}
    )
    days = [(season, False, count) for season, count in zip(SEASONS, (70, 75, 74, 70), strict=True)]
    year_kwh = sum(
        count * sum(office.minute_kw(s, off)) / 60 for s, off, count in [*days, ("winter", True, 76)]
    )
    assert year_kwh == pytest.approx(1_743_452.86)


def test_a_given_wind_speed_is_weibull():
    rayleigh = stats.rayleigh(scale=5)
    given = Distribution(mean=rayleigh.mean(), deviation=rayleigh.std())
    found = marginal(given, "2024-07-05", "2024-07-06", "wind_speed").quantiles()
    assert found[0] == pytest.approx(rayleigh.ppf(LEVELS), rel=1e-3)


def test_given_irradiance_follows_its_season_and_is_dark_at_night():
    mean = dict.fromkeys(SEASONS, 100) | {"summer": [0, 400, 600, 0]}
    found = marginal(
        Distribution(mean=mean, deviation=90), "2024-07-05", "2024-07-06", "irradiance"
    ).expected()
    assert found[[1, 9, 15, 22]] == pytest.approx([0, 400, 600, 0], abs=1)
    winter = marginal(
        Distribution(mean=mean, deviation=90), "2024-01-05", "2024-01-06", "irradiance"
    ).expected()
    assert winter[[2, 12]] == pytest.approx([0, 100], abs=1) and np.isfinite(winter).all()


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (Inventory, {"appliances": {"a": {}}}, "exactly one of"),
        (Inventory, {"appliances": {"a": {"rated_kw": 1, "use": [{"hours": "9-25"}]}}}, "like 08:00-17:00"),
        (Inventory, {"appliances": {"a": {"kwh_per_year": 1, "use": [{"days": "off"}]}}}, "give kwh_per_day"),
        (Inventory, {"appliances": {"a": {"rated_kw": 1}}, "coincidence": 9}, "less than or equal to 1"),
        (Inventory, {"appliances": {"a": {"rated_kw": 1e13}}}, "past the limit"),
        (Distribution, {"mean": 1, "deviation": -1}, "cannot be negative"),
        (Distribution, {"mean": {"summer": 1}, "deviation": 1}, "each of spring"),
        (Distribution, {"mean": 5, "deviation": 1, "ceiling": 4}, "above ceiling"),
        (ForecastSettings, {"max_epochs": True}, "number is needed"),
        (ForecastSettings, {"epochs": 3}, "Extra inputs"),
    ],
)
def test_bad_descriptions_are_refused(model, keys, message):
    with pytest.raises(ValidationError, match=message):
        model(**keys)
