"""Lists everything that a user's program may rely on, one fact a line.

Run with a release first on the path, it prints that release's list. A sample keeps the lines that are new:

    PYTHONPATH=RELEASE python -P tests/pipelines/interface.py > tests/samples/interface-N.txt
"""

import contextlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import typer.main

import forecasting
import pipelines
import scheduling
from pipelines.cli.main import app, main
from pipelines.site.schema import site_schema
from tests.pipelines.operations.farm import Farm
from tests.pipelines.processes import ROOT

# The attributes that the manual names. Other attributes of these classes are not promised.
ATTRIBUTES = {
    "Result": "tables summary write",
    "Site": "name timezone step currency path",
    "Controller": "step run table state for_plan preview",
    "Plan": "schedule setpoints cost emissions_kg status warnings summary state_after",
    "PlantState": "levels_kwh peaks_kw generators run_hours",
    "Forecaster": "fit predict",
    "Forecast": "quantiles expected scenarios",
    "Scenario": "name probability frame",
}
MADE_BY_MORROW = {"Result", "Site", "Controller", "Plan", "Forecaster", "Forecast"}


def command_line():
    root = typer.main.get_command(app)
    for name, command in {"morrow": root, **root.commands}.items():
        yield f"command {name}"
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        required = sorted(p.opts[0] for p in command.params if p.required and p not in arguments)
        yield f"command {name} requires {sum(p.required for p in arguments)} arguments and flags {required}"
        for place, argument in enumerate(arguments):
            yield f"command {name} argument {place} takes {'many' if argument.nargs < 0 else 'one'}"
        for option in (p for p in command.params if p not in arguments):
            takes = "nothing" if option.is_flag else "many" if option.multiple else "one"
            yield from (
                f"command {name} {flag} takes {takes}" for flag in option.opts + option.secondary_opts
            )
            if option.envvar:
                yield f"command {name} {option.opts[0]} reads {option.envvar}"


def site_keys():
    """Each key by its path, and each word that it takes. The names of the models do not count."""
    schema = site_schema()

    def walk(part, path, within):
        if not isinstance(part, dict):
            return
        if (name := part.get("$ref", "").rpartition("/")[2]) and name not in within:
            yield from walk(schema["$defs"][name], path, {*within, name})
        for word in part.get("enum", [part["const"]] if "const" in part else []):
            yield f"key {path} = {word}"
        for key, inner in part.get("properties", {}).items():
            yield f"key {path}.{key}"
            yield from walk(inner, f"{path}.{key}", within)
        yield from walk(part.get("items"), f"{path}[]", within)
        for inner in [part.get("additionalProperties"), *part.get("patternProperties", {}).values()]:
            yield from walk(inner, f"{path}.*", within)
        for inner in (*part.get("anyOf", []), *part.get("oneOf", [])):
            yield from walk(inner, path, within)
        for case in part.get("allOf", []):
            yield from walk(case["then"], f"{path}({case['if']['properties']['type']['const']})", within)

    return walk(schema, "site", set())


def _parameters(label, function):
    if hasattr(function, "model_rebuild"):  # until its first use, a model's signature is only **data
        function.model_rebuild()
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    yield f"api {label} requires {[p.name for p in parameters if p.default is p.empty]}"
    for place, parameter in enumerate(parameters):
        yield f"api {label} takes {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"api {label} takes {parameter.name} at {place}"


def python_api():
    for package in (forecasting, scheduling, pipelines):
        for name in package.__all__:
            label, thing = f"{package.__name__}.{name}", getattr(package, name)
            yield f"api {label}"
            if inspect.isclass(thing) and issubclass(thing, Exception):
                yield from (
                    f"api {label} is a {b.__name__}" for b in thing.__mro__ if b.__module__ == "builtins"
                )
            elif name not in MADE_BY_MORROW:
                yield from _parameters(label, thing)
            fields = {
                field for base in getattr(thing, "__mro__", ()) for field in inspect.get_annotations(base)
            }
            for attribute in ATTRIBUTES.get(name, "").split():
                if hasattr(thing, attribute) or attribute in fields:
                    yield f"api {label}.{attribute}"
                if inspect.isroutine(method := getattr(thing, attribute, None)) and callable(method):
                    yield from _parameters(f"{label}.{attribute}", method)


def _fields(value, path):
    if isinstance(value, list):
        for item in value:
            yield from _fields(item, f"{path}[]")
    # Which scenarios are drawn and which limits bind may change with a better forecast or plan.
    elif isinstance(value, dict) and not path.endswith((".probabilities", ".limits[]")):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _fields(item, f"{path}.{key}")


def outputs(folder):
    """Runs each command with --json, which must be all that it prints. `compare` is tested with tracking."""
    farm = Farm(folder / "farm")
    farm.evening("2025-03-10")
    site = [farm.site, "--state", folder / "state", "--no-track"]
    day, end = [*site, "--start", "2025-03-08"], ["--end", "2025-03-09"]
    every_asset = [ROOT / "tests/samples/site-1/site.yaml", *site[1:], "--start", "2025-01-06"]
    invest = "assets.battery.invest={max_units: 1, price: 1, life_years: 1}"
    stochastic = ["--set", "plan.method=stochastic", "--set", "plan.scenarios=2", "--hours", 2]
    lines = {
        "check": ["check", farm.site],
        "train": ["train", *site],
        "forecast": ["forecast", *day],
        "evaluate": ["evaluate", *day, *end],
        "schedule": ["schedule", *day, "--set", "assets.grid.peak_price=1"],
        "stochastic": ["schedule", *day, *stochastic],
        "assets": ["schedule", *every_asset],
        "pareto": ["pareto", *day, "--points", 2],
        "backtest": ["backtest", *day, *end],
        "bill": ["bill", farm.site, "--start", "2025-03-08", *end],
        "sweep": ["evaluate", *day, *end, "--sweep", "forecast.seed=1,2", "--jobs", 1],
        "nightly": ["nightly", *site, "--now", "2025-03-10T22:00"],
        "demo": ["demo", "--example", "building", *site[1:]],
        "size": ["size", *site, "--set", invest],
        "converter": ["converter", "--vin", 30, "--vout", 400, "--power", 200, "--frequency", 5e4],
    }
    for name, line in lines.items():
        out, printed = folder / name, io.StringIO()
        with contextlib.redirect_stdout(printed):
            try:
                main([str(word) for word in (*line, "--json", *(["--out", out] if name != "train" else []))])
            except SystemExit as stop:
                assert stop.code == 0, line
        yield from _fields(json.loads(printed.getvalue()), f"output {name} --json ")
        for path in out.glob("[!.]*.*"):
            yield (label := f"output {name} {path.name}")
            if path.suffix == ".json":
                yield from _fields(json.loads(path.read_bytes()), f"{label} ")
            elif path.suffix == ".csv":
                header = path.read_text("utf-8").partition("\n")[0]
                yield from (f"{label} {column}" for column in header.split(","))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted({*command_line(), *site_keys(), *python_api(), *outputs(Path(scratch))})))
