"""Numbers, units and registers."""

import pytest

from pipelines.common.errors import InputError


def table(cells, header="kW", separator=";", minutes=60):
    lines = [f"time{separator}{header}"]
    for at, cell in enumerate(cells):
        lines.append(f"2024-02-13 {at * minutes // 60:02}:{at * minutes % 60:02}{separator}{cell}")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["1.204,5", "987,25"], ";", [1204.5, 987.25]),
        (['"1,204.5"', "987.25"], ",", [1204.5, 987.25]),
        (["1 204,5", "1\u00a0204,5", "1\u202f204"], ";", [1204.5, 1204.5, 1204]),
        (["1'204.5", "1’204"], ";", [1204.5, 1204]),
        (['"1,20,400.5"', "1"], ",", [120400.5, 1]),
        (["1.204", "1.000.000"], ";", [1204, 1e6]),
        (["1.204", "987,5"], ";", [1204, 987.5]),
        (["1,204", "0,987"], "\t", [1.204, 0.987]),
        (["1,204", "2,500"], ";", [1.204, 2.5]),
        (["1.204", "2.500"], ",", [1.204, 2.5]),
        (["1.204", "987"], ",", [1.204, 987]),
        (["1.204", "987"], ";", [1204, 987]),
        (['"1,204"', "987"], ",", [1204, 987]),
        (["۱۲٫۵", "۱٬۲۰۴", "١٢٣", "۱۲/۲۵"], ",", [12.5, 1204, 123, 12.25]),
        (["−1,5", "(2,5)", "3,5-", "+4", "- 5"], ";", [-1.5, -2.5, -3.5, 4, -5]),
        (["1.5E+03", "1e-3", ".5", "5."], ",", [1500, 0.001, 0.5, 5]),
        (["１２．５", "－３"], ",", [12.5, -3]),
        (["1,234E+03", "2"], ";", [1234, 2]),
        (['="1.5"', "'2.5", "  3.5 "], ",", [1.5, 2.5, 3.5]),
    ],
)
def test_numbers(read, cells, separator, expected):
    assert read(table(cells, separator=separator), clean=False).values == pytest.approx(expected)


@pytest.mark.parametrize(
    "mark", ["", "-", "–", "NA", "n/a", "NaN", "null", "#N/A", "?", "unavailable", "-999", "-9999.0"]
)
def test_marks_for_a_missing_value(read, mark):
    found = read(table([1, mark, 3]))
    assert (found.values, found.report.filled, found.warned) == ([1, 2, 3], 1, "")


@pytest.mark.parametrize("cell", ["1.2.3", "12abc", "inf", "1/2", "1,5,"])
def test_a_cell_that_is_no_number_is_reported(read, cell):
    found = read(table([1, cell, 3]))
    assert found.values == [1, 2, 3]
    assert "line 3" in found.warned


def test_another_column_shows_the_decimal_mark(read):
    assert read(table(["1.204;0,5", "2.500;1,25"], "kW;other"), column="kW").values == [1204, 2500]


def test_a_mark_that_nothing_settles_is_refused(read):
    text = table(['"1,204"', '"2,500"'], separator=",")
    with pytest.raises(InputError, match=r"1,204.*decimal"):
        read(text)
    assert read(text, decimal=",").values == [1.204, 2.5]
    assert read(text, decimal=".").values == [1204, 2500]
    with pytest.raises(InputError, match="decimal"):
        read("Datum;W\n13.02.2024 00:00;1.204\n13.02.2024 01:00;2.500")


def test_decimal_commas_between_commas_are_refused(read):
    with pytest.raises(InputError, match="more cells than the header"):
        read(table(["1,5", "2,25", "3"], separator=","))


@pytest.mark.parametrize(
    ("header", "use", "expected"),
    [
        ("Power [W]", "load", 0.036),
        ("power_w", "load", 0.036),
        ("POWER (MW)", "load", 36_000),
        ("load_mw", "load", 36_000),
        ("Leistung in kW", "load", 36),
        ("Power/W", "load", 0.036),
        ("Energy (Wh)", "load", 0.072),
        ("energy_kwh", "load", 72),
        ("ConsumptionKWh", "load", 72),
        ("Usage(kW·h)", "load", 72),
        ("energy (kWh/hh)", "load", 72),
        ("Forbruk (kWh/h)", "load", 36),
        ("Import kWh (T1)", "load", 72),
        ("Phase A", "load", 36),
        ("Building C", "load", 36),
        ("Load (total)", "load", 36),
        ("مصرف (کیلووات ساعت)", "load", 72),
        ("使用量（Wh）", "load", 0.072),
        ("Main CT", "load", 36),
        ("Prix (XOF/MWh)", "price", 0.036),
        ("Gas (MJ)", "heat", 20),
        ("Price [EUR/MWh]", "price", 0.036),
        ("Preis (€ / MWh)", "price", 0.036),
        ("price_eur_per_mwh", "price", 0.036),
        ("price_eur_mwh", "price", 0.036),
        ("LMP ($/MWHr)", "price", 0.036),
        ("Preis ct/kWh", "price", 0.36),
        ("Pris (øre/kWh)", "price", 0.36),
        ("Rate (p/kWh) inc. 5% VAT", "price", 0.36),
        ("Price (¢/kWh)", "price", 0.36),
        ("Price (cents per kWh)", "price", 0.36),
        ("Intensity (gCO₂eq/kWh)", "carbon", 0.036),
        ("GHI (Wh/m^2)", "sun", 72),
        ("GHI [W m-2]", "sun", 36),
        ("GHI (kW/m²)", "sun", 36_000),
        ("GHI (J/cm2)", "sun", 200),
        ("global_rad:W", "sun", 36),
        ("wind (km/h)", None, 10),
        ("wind_speed_kmh", None, 10),
        ("wind (kn)", None, 18.52),
        ("wind (mp/h)", None, 16.09344),
        ("Temp (°F)", None, 20 / 9),
        ("temp_f", None, 20 / 9),
        ("Temp (K)", None, -237.15),
        ("Temp (℃)", None, 36),
    ],
)
def test_units_in_headers(read, header, use, expected):
    found = read(table([36, 36], header, minutes=30), use, clean=False)
    assert found.values == pytest.approx([expected])


@pytest.mark.parametrize(
    "text",
    [
        "time;Energy\n;Wh\n2024-02-13 00:00;500\n2024-02-13 00:30;500",
        "time;Energy\n[dd.mm.yyyy];[Wh]\n13.02.2024 00:00;500\n13.02.2024 00:30;500",
        "Unit:;Wh\n\ntime;Energy\n2024-02-13 00:00;500\n2024-02-13 00:30;500",
        "# Unit: Wh\ntime;Energy\n2024-02-13 00:00;500\n2024-02-13 00:30;500",
        "Meter;Kind;Unité\n0001;Active;Wh\ntime;Energy\n2024-02-13 00:00;500\n2024-02-13 00:30;500",
        "Consumption in Wh\ntime;Energy\n2024-02-13 00:00;500\n2024-02-13 00:30;500",
        "time;Energy;Unit\n2024-02-13 00:00;500;Wh\n2024-02-13 00:30;0,5;kWh",
        "time;Energy\n2024-02-13 00:00;500 Wh\n2024-02-13 00:30;0.5 kWh",
        'time,"Energy\n(Wh)"\n2024-02-13 00:00,500\n2024-02-13 00:30,500',
        "time;Energy\n2024-02-13 00:00;500\n2024-02-13 00:30;500\n\nEnergy: drawn from the grid (Wh)",
    ],
)
def test_units_stated_elsewhere(read, text):
    found = read(text, column="energy")
    assert (found.values, found.warned) == ([1], "")


def test_a_titles_unit_holds_for_the_columns_that_it_suits(read):
    text = "Prices in EUR/MWh\n" + table(["50;7", "60;8"], "North;Temperature")
    assert read(text, "price", column="North").values == [0.05, 0.06]
    assert read(text, None, column="Temperature").values == [7, 8]
    assert read("Contracted power: 9000 W\n" + table([1, 2], "Load")).values == [1, 2]


def test_a_price_in_money_alone_is_refused_if_it_looks_like_one_per_mwh(read):
    with pytest.raises(InputError, match="unit: EUR/MWh"):
        read(table([80, 70], "Price (EUR)"), "price")
    assert read(table([0.2, 0.3], "Price (EUR)"), "price").values == [0.2, 0.3]
    assert read(table([80, 70], "Price (EUR)"), "price", unit="per MWh").values == [0.08, 0.07]


def test_the_unit_key_wins_and_scale_multiplies(read):
    assert read(table([5], "P [W]"), unit="MW", scale=-2).values == [-10_000]


@pytest.mark.parametrize(
    ("header", "keys"), [("Q (kvarh)", {}), ("Gas (m³)", {}), ("EUR/MWh", {}), ("kW", {"unit": "furlongs"})]
)
def test_a_unit_that_is_not_power_is_refused_for_a_load(read, header, keys):
    with pytest.raises(InputError, match=r"needs power.*unit"):
        read(table([1, 2], header), **keys)


def test_a_missing_unit_is_a_warning_where_energy_and_power_differ(read):
    assert "unit" in read(table([1, 2], "Consumption", minutes=15), step="15min").warned
    assert read(table([1, 2], "Consumption (total)")).warned == ""
    assert "no known unit" in read(table([1, 2], "Consumption [k?h]")).warned


def test_wind_direction_averages_on_the_circle(read):
    assert read(table([350, 20, 90, 110], "from (deg)", minutes=30), None).values == pytest.approx([5, 100])
    assert read(table([350, "", 10], "from (°)"), None).values == pytest.approx([350, 0, 10])


@pytest.mark.parametrize(
    ("totals", "expected", "said"),
    [
        ([100, 102, 105, 1, 3], [2, 3, 1, 2], "fell back"),
        ([100, 102, 105, 0, 4], [2, 3, 3.5, 4], "fell back"),
        ([99_995, 99_998, 1, 3], [3, 3, 2], "fell back"),
        ([9000, 9002, 500, 504], [2, 3, 4], "fell back"),
        ([100, 102, 0, 108, 109], [2, 3, 3, 1], "left out"),
        ([100, 102, 0, 0, 108, 109], [2, 2, 2, 2, 1], "left out"),
        ([100, 102, 9999, 108, 109], [2, 3, 3, 1], "left out"),
        ([100, 102, "", 108, 109], [2, 3, 3, 1], ""),
        ([0, 2, 5, 1, 3, 6], [2, 3, 1, 2, 3], "fell back"),
        ([0, 1, 3, 0, 2, 4], [1, 2, 2, 2, 2], "fell back"),
    ],
)
def test_registers(read, totals, expected, said):
    found = read(table(totals, "kWh"), cumulative=True)
    assert found.values == pytest.approx(expected)
    assert said in found.warned


def test_a_register_read_at_odd_times_keeps_its_energy(read):
    text = "t,Wh\n2024-02-13 00:00,0\n2024-02-13 00:40,4000\n2024-02-13 01:10,4600\n2024-02-13 02:00,9600"
    assert read(text, cumulative=True).values == pytest.approx([4.4, 5.2])


def test_a_register_that_is_not_declared_is_queried(read):
    assert "cumulative: true" in read(table([5000, 5002, 5005], "kWh")).warned
    assert read(table([5000, 5002, 5005], "kWh"), cumulative=False).warned == ""


def test_a_sum_with_a_missing_part_is_a_gap_unless_the_parts_take_turns(read):
    assert read(table(["1;1", "9;", "3;3"], "a;b"), column=["a", "b"]).values == [2, 4, 6]
    assert read(table(["1;", "9;", ";3"], "a;b"), column=["a", "b"]).values == [1, 9, 3]
    assert read(table(["1000;1"], "a (W);b (kW)"), column=["a", "b"]).values == [2]
