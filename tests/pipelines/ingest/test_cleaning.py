"""What cleaning removes, what it must leave, and what it only warns of. The series are synthetic."""

import numpy as np
import pytest

HOURS = np.arange(21 * 24)
SUN = np.clip(np.sin((HOURS % 24 - 5.5) * np.pi / 12), 0, None)


def load():
    return np.round(20 + 8 * SUN + np.random.default_rng(1).normal(0, 1, len(HOURS)), 2)


def solar():
    return np.round(80 * SUN * np.random.default_rng(2).uniform(0.5, 1, len(HOURS)), 2)


def changed(values, where, to):
    values[where] = to
    return values


def gaps(found):
    return np.flatnonzero(np.isnan(found.values)).tolist()


@pytest.mark.parametrize("size", [300, 99_999, -500])
def test_a_spike_is_replaced_by_its_neighbours(read, size):
    values = changed(load(), [100, 300], size)
    found = read(values)
    assert found.values[100] == pytest.approx((values[99] + values[101]) / 2)
    assert found.report.removed == {"spike": 2}
    assert f"{size:,} at 2024-06-07 04:00" in found.warned
    assert read(values, clean=False).values == values.tolist()


def test_a_wild_value_in_a_few_rows_is_a_spike(read):
    assert read([10, 11, 12, 99_999, 14, 11, 10]).values == [10, 11, 12, 13, 14, 11, 10]


def test_a_stuck_sensor_keeps_its_first_reading(read):
    found = read(changed(load(), slice(100, 130), 21.37))
    assert (gaps(found), found.report.removed) == (list(range(101, 130)), {"stuck": 29})


def test_zeros_in_a_load_that_never_stops_are_gaps(read):
    values = changed(load(), [50, *range(100, 146)], 0)
    found = read(values)
    assert gaps(found) == list(range(100, 146))
    assert found.values[50] == pytest.approx((values[49] + values[51]) / 2)
    assert np.isnan(found.data.observed["x"].iloc[50])
    assert read(values, zeros="real").values == values.tolist()


def test_a_week_of_whole_days_at_zero_is_a_shutdown(read):
    values = changed(load(), slice(168, 336), 0)
    found = read(values)
    assert found.values == values.tolist()
    assert "from 2024-06-10 are kept as a shutdown" in found.warned


def test_a_short_day_of_a_stuck_meter_is_not_filled(read):
    found = read(changed(np.where(SUN > 0.98, solar(), 0), slice(120, 216), 0), "pv")
    assert (found.report.removed, found.report.filled) == ({"stuck": 8}, 0)


def test_zeros_can_be_declared_gaps(read):
    assert read([1, 0, 3], zeros="gaps").values == [1, 2, 3]


def test_days_without_sun_are_stuck_but_their_nights_are_real(read):
    found = read(changed(solar(), slice(120, 216), 0), "pv")
    assert gaps(found) == [hour for hour in range(120, 216) if SUN[hour] > 0]


def test_impossible_power_goes_and_standby_stays(read):
    values = np.round(np.random.default_rng(3).weibull(1, len(HOURS)) * 20, 2).clip(max=100)
    values[40:60], values[200:230], values[300] = -0.5, 100, -560
    found = read(values, "turbine")
    assert found.report.removed == {"impossible": 1}
    assert np.delete(found.values, 300).tolist() == np.delete(values, 300).tolist()


@pytest.mark.parametrize(
    ("values", "use"),
    [
        ([5, 5, 5, 5], "load"),
        ([0, 0, 50, 0, 0, 0, 0, 0], "load"),
        ([10, 10, 10, 100, 10, 10, 0, 10], "load"),
        ([10, 11, 12, 90, 13, 11, 10, 0], "load"),
        ([7] * 200, "load"),
        ([0] * 200, "load"),
        ([10] * 60 + [30] * 60, "load"),
        ([*[4] * 14, *range(10, 20)] * 10, "load"),
        (changed(load(), SUN == 0, 0), "load"),  # closed at night
        (changed(load(), HOURS // 24 % 7 >= 5, 0), "load"),  # and at weekends
        (changed(load(), HOURS // 24 % 7 >= 5, 3.5), "load"),
        (changed(load(), slice(200, 300), [8, 2, *[0] * 96, 3, 9]), "load"),  # a shutdown
        (changed(load(), slice(250, None), 8 * load()[250:]), "load"),  # a new production line
        (changed(load(), 100, 55), "load"),
        (np.round(load() / 15), "load"),  # a coarse meter
        (changed(load(), slice(100, 300), 0), "heat"),
        (solar(), "pv"),
        (np.minimum(solar(), 40), "pv"),  # an inverter at its limit
        (changed(load(), slice(100, 200), 0), "turbine"),
        (changed(changed(load() / 200, [100, 200], [4, -0.5]), slice(300, 400), 0.1), "price"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_real_stays(read, values, use):
    assert read(values, use).values == list(values)


def test_short_gaps_are_filled_and_long_ones_left(read):
    found = read([1, None, None, None, 5, None, None, None, None, 10, None])
    assert found.values == pytest.approx([1, 2, 3, 4, 5, *[np.nan] * 4, 10], nan_ok=True)
    assert [(d.steps, d.filled) for d in found.report.decisions] == [(3, True), (4, False)]


def test_hourly_readings_on_finer_steps_are_not_stuck(read):
    text = "t,kW\n" + "".join(
        f"2024-06-{3 + h // 24} {h % 24}:00,{value}\n" for h, value in enumerate(load())
    )
    assert read(text, step="5min").values == np.repeat(load(), 12).tolist()


PLANT = {"demand": {"type": "load", "power_kw": "x"}, "diesel": {"type": "generator", "rated_kw": 40}}


@pytest.mark.parametrize(
    ("values", "use", "site", "said"),
    [
        (np.roll(solar(), 12), "pv", {}, "sun at midnight"),
        (np.roll(solar(), 2), "pv", {"location": {"latitude": 50, "longitude": 0}}, "2.0 hours after noon"),
        (1000 * solar(), "pv", {}, "impossible for a rating of 100 kW"),
        (-solar(), "pv", {}, "scale: -1"),
        (solar() / 1000, "pv", {}, "never passes"),
        (1000 * load(), "load", {"assets": PLANT}, "times the plant's rating of 40 kW"),
        (-load(), "load", {}, "negative"),
        (changed(load(), slice(240, None), 1000 * load()[240:]), "load", {}, "thousandfold on 2024-06-13"),
        (4 * load(), "price", {"currency": "EUR"}, "per MWh"),
        (4 * load(), "carbon", {}, "g/kWh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_looks_wrong_is_kept_with_a_warning(read, values, use, site, said):
    found = read(values, use, site=site)
    assert said in found.warned
    assert found.values == values.tolist()


def test_ordinary_series_get_no_warning(read):
    assert read(load(), site={"assets": PLANT}).warned == ""
    assert read(solar(), "pv", site={"location": {"latitude": 50, "longitude": 0}}).warned == ""
    assert read(solar() + 9, "pv", site={"location": {"latitude": 78, "longitude": 0}}).warned == ""


def test_a_price_in_another_currency(read):
    assert (
        "in EUR and the site in NOK"
        in read([50, 60], "price", site={"currency": "NOK"}, unit="EUR/MWh").warned
    )
