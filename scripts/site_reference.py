"""Writes docs/site-file.md from the models of the site file: python scripts/site_reference.py"""

import json
from pathlib import Path

from pipelines.site import yaml_text
from pipelines.site.schema import CLOCK, DURATION, Schema, site_schema
from scheduling.assets import Asset

PAGE = Path(__file__).parents[1] / "docs" / "site-file.md"
INTRODUCTION = f"""\
<!-- Made from the models by scripts/site_reference.py. Change their descriptions, and run it again. -->
# The site file

One YAML file describes a site. Unknown and repeated keys are refused, and paths are relative to the file.

```yaml
name: workshop
timezone: Europe/Berlin
currency: EUR
series:
  load: {{file: meter.csv, column: Consumption, unit: kW}}
assets:
  machines: {{type: load, power_kw: load}}
  battery: {{type: battery, capacity_kwh: 60, charge_kw: 30, discharge_kw: 30}}
  grid:
    type: grid
    buy_price: {{default: 0.30, periods: [{{start: 22:00, end: 06:00, value: 0.18}}]}}
```

`--set key.path=value` overrides a key for one command. The value is YAML, `null` removes the key, and a
number in the path is a place in a list, from 0.

For completion and checks in an editor, save the JSON Schema and name it in the site file's first line, as
`# yaml-language-server: $schema=site.schema.json`. It checks keys one by one;
`morrow check` checks the whole.

```sh
morrow schema > site.schema.json
```

| Kind of value | Written as |
|---|---|
| duration | `15min`, `15 min`, `1h30min`, `3d` |
| time of day | `07:30`, by the site's wall clock, quoted or not |
| varying | A number; a series' name; a list that divides the day evenly from midnight, \
such as 24 prices; or [periods](#time-of-use) |
| switch | `true` or `false`. `NO` is text, as for Norway |

Prices are per kWh unless the key says otherwise. A file may hold {yaml_text.MOST_BYTES // 10**6} MB, \
nest {yaml_text.MOST_DEPTH} deep, and use {yaml_text.MOST_ALIASES:,} aliases that
expand to {yaml_text.MOST_VALUES:,} values.
"""
TIME_OF_USE = "TimeOfUse"
WORDS = {"string": "text", "boolean": "switch", "integer": "whole number", "number": "number"}


def target(schema: Schema) -> str:
    return schema.get("$ref", "").rpartition("/")[2]


def choices(schema: Schema) -> list[Schema]:
    """The forms that a value may take, null aside."""
    forms = schema.get("anyOf") or schema.get("oneOf")
    if not forms:
        return [] if schema.get("type") == "null" else [schema]
    return [choice for form in forms for choice in choices(form)]


def bounds(schema: Schema) -> str:
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    if "exclusiveMinimum" in schema:
        del signs["minimum"]
    return ",".join(f" {sign} {schema[key]:.10g}" for key, sign in signs.items() if key in schema)


def anchor(heading: str) -> str:
    return "#" + "".join(c for c in heading.lower().replace(" ", "-") if c.isalnum() or c in "-_")


class Reference:
    """A table for each model, under the first key that leads to it."""

    def __init__(self) -> None:
        self.schema = site_schema()
        self.headings = {TIME_OF_USE: "Time of use", "Period": "A period"}
        self.waiting: list[str] = []

    def value(self, schema: Schema, path: str) -> str:
        forms = choices(schema)
        if TIME_OF_USE in map(target, forms):
            return "varying"
        return " or ".join(dict.fromkeys(self.form(form, path) for form in forms))

    def form(self, schema: Schema, path: str) -> str:
        if name := target(schema):
            kind = self.schema["$defs"][name].get("properties", {}).get("type", {}).get("const")
            if name not in self.headings:
                self.headings[name] = f"{path}: {kind}" if kind else path
                self.waiting.append(name)
            return f"[{kind or 'keys'}]({anchor(self.headings[name])})"
        if schema.get("title") in (DURATION, CLOCK):
            return schema["title"]
        if "propertyNames" in schema:
            return "those by " + ", ".join(f"`{key}`" for key in schema["propertyNames"]["enum"])
        if "enum" in schema or "const" in schema:
            return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
        kind = schema["type"] if isinstance(schema["type"], str) else schema["type"][0]
        if kind == "array":
            return f"list of {self.value(schema['items'], path)}" if "items" in schema else "pair"
        if kind == "object":
            each = schema.get("additionalProperties") or next(iter(schema["patternProperties"].values()))
            return "[by name](#assets)" if "allOf" in each else f"mapping to {self.value(each, path)}"
        return "date" if schema.get("format") == "date" else WORDS[kind] + bounds(schema)

    def table(self, model: Schema, path: str, leave_out: tuple[str, ...] = ()) -> str:
        rows = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, field in model["properties"].items():
            if key in leave_out:
                continue
            given = field.get("default")
            default = "" if given in (None, "", {}, []) else f"`{json.dumps(given)}`".replace('"', "")
            default = "**needed**" if key in model.get("required", ()) else default
            meaning = field.get("description") or self.schema["$defs"][target(field)]["description"]
            value = self.value(field, f"{path}.{key}".lstrip("."))
            rows.append(f"| `{key}` | {value} | {default} | {' '.join(meaning.split())} |")
        return "\n".join(rows)

    def section(self, name: str, level: int, leave_out: tuple[str, ...] = ()) -> list[str]:
        """A model, and then the models that it is the first to lead to."""
        model, heading, self.waiting = self.schema["$defs"][name], self.headings[name], []
        summary = model["description"].partition("\n\n")[0]
        parts = [f"{'#' * level} {heading}", summary, self.table(model, heading, leave_out)]
        return parts + [part for inner in list(self.waiting) for part in self.section(inner, 3)]

    def assets(self) -> list[str]:
        cases = self.schema["properties"]["assets"]["additionalProperties"]["allOf"]
        names = {case["if"]["properties"]["type"]["const"]: target(case["then"]) for case in cases}
        common = tuple(key for key in Asset.model_fields if key not in ("type", "bus"))
        any_asset = self.schema["$defs"][names["load"]]["properties"]
        self.waiting = []
        parts = [
            "## assets",
            f"Each has a `type`: {', '.join(f'[`{kind}`](#{kind})' for kind in names)}. All take these keys:",
            self.table({"properties": {key: any_asset[key] for key in common}}, ""),
        ]
        parts += [part for name in list(self.waiting) for part in self.section(name, 3)]
        self.headings |= {name: kind for kind, name in names.items()}
        for name in names.values():
            parts += self.section(name, 3, ("type", *common))
        return parts

    def page(self) -> str:
        parts = [INTRODUCTION.strip(), "## Top level", self.table(self.schema, "")]
        for name in list(self.waiting):
            parts += self.section(name, 2)
        parts += [*self.assets(), *self.section(TIME_OF_USE, 2), *self.section("Period", 3)]
        return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(Reference().page(), "utf-8")
