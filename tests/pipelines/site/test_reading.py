"""A site file reads the same however it was saved or typed, and a wrong one is told where it is wrong."""

import codecs
import json
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.common.errors import InputError
from pipelines.site import load_site, yaml_text

TEXT = """\
name: Gården
timezone: Europe/Oslo
step: 15min
location: {latitude: 63.4, longitude: 10.1, country: "NO"}
assets:
  house: {type: load, power_kw: 1000}
  grid:
    type: grid
    buy_price:
      default: 0.3
      periods: [{start: "22:00", end: "06:00", value: 0.1}]
"""
SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + TEXT.encode(),
    "Windows line ends": TEXT.replace("\n", "\r\n").encode(),
    "old Mac line ends": TEXT.replace("\n", "\r").encode(),
    "Windows-1252": TEXT.encode("cp1252"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "no-break spaces": TEXT.replace("  ", "\xa0 ").encode(),
    "tabs after colons": TEXT.replace(": ", ":\t").encode(),
    "NO and 22:00 unquoted": TEXT.replace('"', "").encode(),
    "1e3": TEXT.replace("1000", "1e3").encode(),
    "1_000": TEXT.replace("1000", "1_000").encode(),
    "15 min": TEXT.replace("15min", "15 min").encode(),
    "0.25 Hours": TEXT.replace("15min", "0.25 Hours").encode(),
    "zone in small letters": TEXT.replace("Europe/Oslo", "europe/oslo").encode(),
    "empty headings": f"---\n{TEXT}plan:\nseries:\n".encode(),
}


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        (tmp_path / "site.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_site(tmp_path / "site.yaml", overrides)

    return load


@pytest.mark.parametrize("way", SAVED)
def test_it_reads_the_same_however_it_was_saved_or_typed(load, way):
    site = load(SAVED[way])
    [night] = site.assets["grid"].buy_price.periods
    assert (site.name, site.timezone, site.location.country) == ("Gården", "Europe/Oslo", "NO")
    assert (site.step, site.assets["house"].power_kw) == (timedelta(minutes=15), 1000)
    assert (night.start, night.end) == (22 * 60, 6 * 60)


def test_a_guessed_code_page_is_owned_up_to(load, capsys):
    load(f"# år\n{TEXT.replace('å', 'a')}".encode("cp1252"))
    assert capsys.readouterr().err == ""
    load(TEXT.replace("Gården", "Ферма").encode("cp1251"))
    assert "Line 1 then says 'name: Ôåðìà'. Save the file as UTF-8" in capsys.readouterr().err


def test_a_variant_plans_to_the_cost_worked_out_by_hand(morrow, tmp_path):
    typed = TEXT.replace('"', "").replace("1000", "1e3").replace("15min", "15 min").replace("\n", "\r\n")
    (tmp_path / "site.yaml").write_bytes(codecs.BOM_UTF8 + typed.encode())
    done = morrow("schedule", "site.yaml", "--start", "2025-01-06", "--json")
    assert json.loads(done.stdout)["cost"] == pytest.approx(1000 * (8 * 0.1 + 16 * 0.3))


def test_names_that_yaml_would_take_for_other_things_stay_text(load):
    site = load(TEXT + "".join(f"  {name}: {{type: load, power_kw: 1}}\n" for name in ("on", "null", "007")))
    assert list(site.assets)[2:] == ["on", "null", "007"]


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ("step: 15min", "step: 15min\nstep: 1h", "line 4: the key step is repeated from line 3"),
        ("power_kw: 1000", "power_kw: 1, power_kw: 2", "line 6: the key power_kw is repeated"),
        ("  grid:", "  house:", "line 7: the key house is repeated from line 6"),
        ("power_kw", "powr_kw", "line 6: assets.house.powr_kw: unknown key. Did you mean power_kw?"),
        ("value:", "valeu:", "Did you mean value?"),
        ("type: load", "type: lode", "line 6: assets.house: the type 'lode' is unknown"),
        ("1000", "meter", "line 6: assets.house.power_kw: there is no series 'meter'"),
        ("1000", "true", "give a number"),
        ("1000", "1e999", "finite"),
        ("15min", "15", "line 3: step: 15 is not a duration"),
        ("15min", "7min", "divide a day"),
        ("22:00", "25:00", "not a time of day"),
        ("Europe/Oslo", "Europe/Olso", "such as Europe/Oslo"),
        ("name: Gården\n", "", "name: this key is needed"),
        ("  house", "\thouse", "spaces, not tabs"),
        ("Gården", "!!python/name:os.getcwd", "line 1"),
        (TEXT, "", "not a site file"),
        (TEXT, "time,load\n2025-01-06,3\n", "not a site file"),
        (TEXT, "\x00\x01\x02\x03", "Save it as"),
    ],
)
def test_a_fault_is_named_with_its_place_and_remedy(morrow, tmp_path, before, after, said):
    (tmp_path / "site.yaml").write_text(TEXT.replace(before, after), "utf-8")
    done = morrow("check", "site.yaml")
    assert done.code == 2 and "site.yaml" in done.said and said in done.said


def aliases_within_aliases(depth, width):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * width)}]" for n in range(1, depth)]
    return "\n".join(["a0: &a0 [1]", *lines])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name: " + "[" * 5000 + "]" * 5000, "nests deeper than the limit of 20"),
        (aliases_within_aliases(12, 9), "expand past the limit"),
        (aliases_within_aliases(30, 1), "aliases nest deeper"),
        (aliases_within_aliases(2, 2001), "limit of 2000 aliases"),
        ("name: &loop [*loop]", "inside its own anchor"),
        ("#" * 2_000_001, "limit of 2 MB"),
    ],
    ids=["nesting", "expansion", "nested aliases", "aliases", "loop", "size"],
)
def test_limits(load, text, said):
    with pytest.raises(InputError, match=said):
        load(text)


def test_set_changes_adds_and_removes(load):
    changes = ["assets.grid.buy_price.periods.0.start=23:30", "plan.reserve.power_kw=1e2", "location=null"]
    site = load(TEXT, *changes, "assets.cell={type: battery, capacity_kwh: 5}", "name=a=b", "currency=NO")
    assert site.assets["grid"].buy_price.periods[0].start == 23 * 60 + 30
    assert (site.plan.reserve.power_kw, site.location, site.assets["cell"].capacity_kwh) == (100, None, 5)
    assert (site.name, site.currency) == ("a=b", "NO")
    assert load(site.yaml_text()).model_dump() == site.model_dump()


def test_set_leaves_other_uses_of_an_anchor_alone(load):
    text = TEXT + "  a: &same {type: load, power_kw: 1}\n  b: *same\n  c: {<<: *same, power_kw: 3}\n"
    site = load(text, "assets.b.power_kw=2")
    assert [site.assets[name].power_kw for name in "abc"] == [1, 2, 3]


@pytest.mark.parametrize(
    ("override", "said"),
    [
        ("step", "key.path=value"),
        ("plan..gap=1", "key.path=value"),
        ("plan.metod=robust", "with --set: plan.metod: unknown key. Did you mean method?"),
        ("plan.gap=5", "0.95 for 95%"),
        ("step.size=1", "step has no key size"),
        ("assets.grid.buy_price.periods.1.value=1", "has no key 1"),
        ("name=[", "--set name"),
    ],
)
def test_a_wrong_set_is_blamed_on_the_flag(load, override, said):
    with pytest.raises(InputError) as refusal:
        load(TEXT, override)
    assert said in str(refusal.value)


WORDS = st.sampled_from(["NO", "22:00", "1e3", "null", "~", "007", "true", "2025-01-06", "<<", "", "a: b"])
SCALARS = (
    WORDS | st.text("ab #:\t\n'é", max_size=6) | st.integers(-9, 9) | st.floats(-1e20, 1e20) | st.booleans()
)


@given(st.dictionaries(WORDS, SCALARS | st.lists(SCALARS, max_size=3), max_size=4))
def test_what_is_written_is_read_back(document):
    assert yaml_text.parse(yaml_text.dump(document), "written")[0] == document


def test_a_read_only_folder_names_the_flag_that_moves_the_state(morrow, tmp_path):
    folder = tmp_path / "locked"
    folder.mkdir()
    (folder / "site.yaml").write_text(TEXT, "utf-8")
    folder.chmod(0o555)
    for command in ("train", "nightly"):
        done = morrow(command, folder / "site.yaml")
        assert done.code == 2 and "read-only" in done.said and "--state" in done.said
    assert morrow("train", folder / "site.yaml", "--state", "elsewhere").code == 0
    assert [path.name for path in folder.iterdir()] == ["site.yaml"]
    folder.chmod(0o755)


def test_a_missing_file_names_the_remedy(morrow):
    done = morrow("check", "nowhere.yaml")
    assert done.code == 2 and "nowhere.yaml" in done.said and "morrow init" in done.said


def test_an_electric_bus_may_still_be_named_cold(morrow, write_site):
    assets = {
        "grid": {"type": "grid", "buy_price": 1},
        "feeder": {"type": "converter", "between": ["ac", "cold"], "efficiency": 0.5},
        "freezers": {"type": "load", "bus": "cold", "power_kw": 3},
    }
    done = morrow("schedule", write_site(assets=assets), "--start", "2025-01-06", "--hours", "1", "--json")
    assert json.loads(done.stdout)["cost"] == pytest.approx(6)
