"""The JSON Schema, and the reference that is made from it."""

import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from pipelines.common.errors import InputError
from pipelines.site import load_site
from pipelines.site.schema import site_schema
from scheduling.assets import ASSET_TYPES
from scripts.site_reference import PAGE, Reference, anchor

ROOT = Path(__file__).parents[3]
SAMPLE = ROOT / "tests/samples/site-1/site.yaml"


@pytest.fixture(scope="module")
def faults():
    validator = Draft202012Validator(site_schema())
    return lambda document: [error.message for error in validator.iter_errors(document)]


def test_the_command_prints_a_valid_schema(morrow):
    schema = json.loads(morrow("schema").stdout)
    Draft202012Validator.check_schema(schema)
    assert schema["properties"]["step"]["default"] == "1h"


@pytest.mark.parametrize("path", [*sorted(ROOT.glob("configs/*.yaml")), SAMPLE], ids=lambda path: path.stem)
def test_it_accepts_the_examples(faults, path):
    assert faults(load_site(path).document) == []


def test_it_accepts_the_real_sites_and_cases(faults, shared):
    documents = [load_site(path).document for path in shared.glob("sites/*.yaml")]
    for path in shared.glob("cases/*.yaml"):
        cases = yaml.safe_load(path.read_text("utf-8"))
        sound = [case for case in cases.values() if case.get("exit", 0) != 2]
        documents += [{"name": "case", "timezone": "UTC"} | case.get("site", {}) for case in sound]
    documents = json.loads(json.dumps(documents, default=str))  # an editor sees YAML's dates as text
    assert [fault for document in documents for fault in faults(document)] == []


def test_it_accepts_the_looser_forms_that_loading_does(faults, write_site):
    keys = {"name": 12, "plan": {"lead": 0}, "forecast": None, "assets": None, "step": "1 Hour"}
    keys["series"] = {"given": None, "load": {"file": 1, "column": [2024, "b"], "where": {"ok": True}}}
    assert faults(load_site(write_site(**keys)).document) == []


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"timezones": "UTC"}, "'timezones' was unexpected"),
        ({"step": "15"}, "does not match"),
        ({"step": 15}, "maximum"),
        ({"plan": {"method": "best"}}, "not one of"),
        ({"series": {"load": {"files": "a.csv"}}}, "'files' was unexpected"),
        ({"assets": {"a": {"power_kw": 1}}}, "'type' is a required"),
        ({"assets": {"a": {"type": "flywheel"}}}, "not one of"),
        ({"assets": {"a": {"type": "battery"}}}, "'capacity_kwh' is a required"),
        ({"assets": {"a": {"type": "battery", "capacity_kwh": -1}}}, "minimum"),
        ({"assets": {"a": {"type": "load", "power_kw": 1, "capacity_kwh": 1}}}, "'capacity_kwh' was unexp"),
        ({"assets": {"a": {"type": "load", "power_kw": 1, "shed": {"most_kw": 1}}}}, "most_kw"),
    ],
)
def test_it_refuses_what_loading_does(faults, write_site, keys, said):
    assert said in " ".join(faults({"name": "test", "timezone": "UTC"} | keys))
    with pytest.raises(InputError):
        load_site(write_site(**keys))


def test_the_reference_is_current():
    assert PAGE.read_text("utf-8") == Reference().page(), "run: python scripts/site_reference.py"


def test_the_reference_has_every_key_and_its_links_hold(tmp_path):
    page = Reference().page()
    for kind, model in ASSET_TYPES.items():
        section = page.partition(f"\n### {kind}\n")[2].partition("\n#")[0]
        assert all(f"| `{key}` |" in section for key in set(model.model_fields) - {"type", "units", "invest"})
    headings = {anchor(text) for text in re.findall(r"(?m)^#+ (.+)", page)}
    assert set(re.findall(r"\]\((#.*?)\)", page)) <= headings
    (tmp_path / "site.yaml").write_text(page.partition("```yaml\n")[2].partition("```")[0])
    assert load_site(tmp_path / "site.yaml").name == "workshop"
