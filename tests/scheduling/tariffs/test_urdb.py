"""Records of the US Utility Rate Database. Those that are invented are worked by hand."""

import json
import re

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from scheduling.assets import parse_asset
from scheduling.core.inputs import Inputs
from scheduling.core.state import PlantState
from tests.scheduling.plants import timeline
from tests.scheduling.tariffs.records import AFTERNOONS, energy, hours, saved

FLAT = energy([{"rate": 0.1}])
NEVER = hours(lambda month, hour: 0)
SUMMER = hours(lambda month, hour: int(month >= 6))
DEMAND = {"flatdemandstructure": [[{"rate": 2}]]}


def line(path):
    return parse_asset({"type": "grid", "urdb": str(path), "export_kw": 99})


def april_and_may(path, peak_kw=1):
    """1 kW for 720 and 744 hours, but for `peak_kw` at noon on Tuesday 1 April."""
    inputs, kw = Inputs(timeline(61 * 24, start="2025-04-01")), np.ones(61 * 24)
    kw[12] = peak_kw
    return line(path).bill("grid", inputs, PlantState(), kw).cost.sum()


def tiered(end, unit):
    return energy([{"rate": 0.1, "max": end, "unit": unit}, {"rate": 0.2, "adj": 0.1}])


@pytest.mark.parametrize(
    ("record", "peak_kw", "cost"),
    [
        (energy([{"rate": 0.1, "adj": 0.02}]), 1, 1464 * 0.12),
        ({"energyratestructure": [[{"rate": "0.1"}]]}, 1, 146.4),
        (energy([{"rate": 0}], [{"rate": 1}], weekday=AFTERNOONS, weekend=NEVER), 1, 6 * (22 + 22)),
        (energy([{"rate": 0, "sell": 0.5}]), -8, -4),
        (FLAT | {"fueladjustmentsmonthly": [0] * 4 + [0.1] * 8}, 1, 146.4 + 74.4),
        (tiered(500, "kWh"), 1, 100 + 464 * 0.3),
        (tiered(10, "kWh daily"), 1, 61 + 854 * 0.3),
        (tiered(200, "kWh/kW"), 3, 60 + 122 * 0.3 + 20 + 544 * 0.3),
        # Afternoons and the other hours have the same tiers, and so count the month's energy together.
        (
            energy(*([{"rate": r, "max": 500}, {"rate": r + 0.2}] for r in (0.1, 0.2)), weekday=AFTERNOONS),
            1,
            146.4 + 36.6 + 464 * 0.2,
        ),
        ({"flatdemandstructure": [[{"rate": 2, "max": 4}, {"rate": 1, "adj": 0.5}]]}, 10, 8 + 9 + 2),
        (
            {"flatdemandstructure": [[{"rate": 2}], [{"rate": 5}]], "flatdemandmonths": [0] * 4 + [1] * 8},
            10,
            25,
        ),
        (DEMAND | {"flatdemandunit": "kW daily"}, 1, 2 * 61),
        (DEMAND | {"demandwindow": 120}, 9, 10 + 2),
        (DEMAND | {"demandratchetpercentage": [0.5] * 12}, 10, 20 + 10),
        (DEMAND | {"lookbackpercent": 0.8, "lookbackrange": 6}, 10, 20 + 16),
        (DEMAND | {"lookbackpercent": 0.8, "lookbackmonths": [False] * 5 + [True] * 7}, 10, 20 + 2),
        (DEMAND | {"lookbackpercent": 0.8, "lookbackmonths": [True] * 5 + [False] * 7}, 10, 20 + 16),
        (
            {"demandratestructure": [[{"rate": 1}], [{"rate": 7}]]}
            | {"demandweekdayschedule": AFTERNOONS, "demandweekendschedule": NEVER},
            10,
            2 + 70 + 7,
        ),
        ({"fixedmonthlycharge": 12}, 1, 24),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, 1, 122),
        ({"fixedchargefirstmeter": 120, "fixedchargeunits": "$/year"}, 1, 20),
        (FLAT | {"mincharge": 73, "minchargeunits": "$/month"}, 1, 73 + 74.4),
        (FLAT | {"minmonthlycharge": 80, "fixedmonthlycharge": 7}, 1, 80 + 81.4),
        (FLAT | {"mincharge": 3, "minchargeunits": "$/day"}, 1, 183),
        (FLAT | {"annualmincharge": 3650}, 1, 610),
    ],
)
def test_a_record_is_billed(tmp_path, record, peak_kw, cost):
    assert april_and_may(saved(tmp_path, record), peak_kw) == approx(cost)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_record_may_stand_alone_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "rate.json").write_text(json.dumps(FLAT | {"name": "Café"}, ensure_ascii=False), encoding)
    assert april_and_may(tmp_path / "rate.json") == approx(146.4)


def test_numbers_may_be_given_as_text(tmp_path):
    record = energy([{"rate": 0.1, "max": 720}, {"rate": 0.2}], [{"rate": 9}])
    as_text = json.loads(json.dumps(record), parse_int=str, parse_float=str)
    assert april_and_may(saved(tmp_path, as_text)) == approx(144 + 24 * 0.2)


def test_a_step_longer_than_an_hour_has_the_mean_of_its_prices(tmp_path):
    tariff = line(saved(tmp_path, energy([{"rate": 0}], [{"rate": 1}], weekday=AFTERNOONS))).tariff
    assert tariff.import_price(Inputs(timeline(24, 240))) == approx([0, 0, 0, 1, 0.5, 0])


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure is left out"),
        (energy([{"rate": None}]), "period 0 has an empty rate"),
        ({"enddate": 1735689600000}, "only until 2025-01-01"),
        ({"demandreactivepowercharge": 0.6}, "reactive power"),
        ({"description": "Minimum charge of $1000."}, "Minimum charge of $1000."),
        ({"energyattrs": [{"Rider": "2 cents"}]}, "Rider"),
        ({"dgrules": "Net Metering"}, "until net_metering gives those"),
        ({"dgrules": "Buy All Sell All"}, "netted in each step"),
        ({"lookbackpercent": 0.5, "lookbackrange": 3}, "its ratchet is left out"),
        (
            DEMAND | {"lookbackpercent": 0.5, "lookbackrange": 3},
            "urdb_earlier_peaks_kw: the ratchet has no history",
        ),
        (DEMAND | {"flatdemandunit": "kVA"}, "taken as kW"),
        (energy([{"rate": 1}], [{"rate": 2}]), "period 1, can never apply"),
        (energy([{"rate": 1, "max": 9}, {"rate": 2}], [{"rate": 2}], weekday=AFTERNOONS), "different tiers"),
    ],
)
def test_what_cannot_be_represented_is_named(tmp_path, more, named):
    assert named in " ".join(line(saved(tmp_path, FLAT | more)).start_warnings("grid", PlantState()))


def test_a_plain_record_has_no_warning(tmp_path):
    record = energy([{"rate": 1, "max": 9}, {"rate": 2}], [{"rate": 2}], weekday=SUMMER)
    assert line(saved(tmp_path, record)).start_warnings("grid", PlantState()) == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<html>", "it is not JSON"),
        ({"error": {"code": "API_KEY_MISSING"}}, "the database's error API_KEY_MISSING"),
        ({"items": []}, "it holds 0 records"),
        ({"items": [FLAT, FLAT]}, "it holds 2 records"),
        ({"name": "Residential"}, "it states no energy, demand or fixed charge"),
        ({"energyratestructure": [[{"rate": 1}], [{"rate": 2}]]}, "energyweekdayschedule is missing"),
        (energy([{"rate": 1}], weekday=AFTERNOONS), "names period 1"),
        (energy([{"rate": 1}], weekday=[[0] * 24]), "is not 12 months of 24 hours"),
        (energy([{"rate": "cheap"}]), "period 0: rate is 'cheap'"),
        (energy([{"rate": 1, "max": 9}, {"rate": 2, "max": 5}, {"rate": 3}]), "the tiers are out of order"),
        (tiered(5, "therms"), "has the unit 'therms'"),
    ],
)
def test_a_file_that_is_no_tariff_is_refused(tmp_path, content, message):
    (tmp_path / "rate.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(ValidationError, match=f"rate.json: .*{re.escape(message)}"):
        line(tmp_path / "rate.json")


@pytest.mark.parametrize(
    ("name", "energy_cost", "flat_demand", "time_of_use_demand"),
    [
        ("aps_tou_demand", 12953.27, 0, 4249.48),
        ("consumers_sell_rate", 32718.05, 0, 0),
        ("pge_e1_daily_tiers", 55927.52, 0, 0),
        ("sce_tou8_demand", 15569.10, 11665.60, 8618.00),
        ("south_central_kwh_per_kw_tiers", 5802.46, 6784.00, 0),
        ("wallingford_ratchet", 10312.10, 5970.25, 0),
    ],
)
def test_a_real_record_is_billed_as_by_pysam(shared, name, energy_cost, flat_demand, time_of_use_demand):
    """The figures are NREL-PySAM's, but for Wallingford's ratchet, which it ignores."""
    year = timeline(8760, start="2018-01-01")
    times = year.times
    kw = 10.0 + 20 * ((times.weekday < 5) & (times.hour >= 8) & (times.hour < 18))
    kw += 100 * (times == "2018-07-10 16:00Z")
    lines = line(shared / f"replies/urdb/{name}.json").bill("grid", Inputs(year), PlantState(), kw).lines
    found = [
        sum(v.sum() for k, v in lines.items() if k.startswith(kind)) for kind in ("energy", "flat", "tou")
    ]
    assert found == approx([energy_cost, flat_demand, time_of_use_demand], abs=0.01)


def test_the_bulk_downloads_spelling_gives_the_same_bill(tmp_path):
    record = {
        "energyRateStrux": [{"energyRateTiers": [{"rate": rate, "unit": "kWh"}]} for rate in (0.1, 0.3)],
        "energyWeekdaySched": AFTERNOONS,
        "energyWeekendSched": NEVER,
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": {"$numberInt": "2"}}]}],
        "demandRateStrux": [{"demandRateTiers": [{"rate": rate}]} for rate in (0, 0.7457)],
        "demandRateUnits": "hp",
        "demandWeekdaySched": AFTERNOONS,
        "demandWeekendSched": NEVER,
        "fixedChargeFirstMeter": 10,
        "endDate": {"$date": "2026-06-30T07:00:00Z"},
    }
    path = saved(tmp_path, record)
    assert april_and_may(path) == approx(146.4 + 0.2 * 6 * 44 + 2 * (2 + 1 + 10))
    assert "holds only until 2026-06-30" in str(line(path).key_warnings("grid"))


def test_energy_is_never_free_unsaid(tmp_path):
    with pytest.raises(ValidationError, match="energy would be free"):
        line(saved(tmp_path, DEMAND | {"energy_rates": [[{"rate": 0.1}]]}))
    assert "energy is free" in str(line(saved(tmp_path, DEMAND)).key_warnings("grid"))


def test_a_file_of_countless_items_is_refused_unparsed(tmp_path):
    (tmp_path / "rate.json").write_text("[" + "{}," * 300_000)
    with pytest.raises(ValidationError, match="more than the limit"):
        line(tmp_path / "rate.json")
