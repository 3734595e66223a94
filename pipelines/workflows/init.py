"""Starts a site from a user's own files: a commented site file that runs, with each guess marked."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import yaml

from pipelines.common.errors import InputError
from pipelines.common.files import publish, require_writable
from pipelines.ingest.readings.reader import Reader
from pipelines.ingest.readings.series import Readings
from pipelines.ingest.survey import Found, Source, candidates, guess_zone, open_sources, settle
from pipelines.ingest.tables.unpack import find_files
from pipelines.ingest.text.stamps import DAY
from pipelines.ingest.times.zones import parse_zone

SITE_FILE = "site.yaml"
_SERIES_NAMES = {"load": "load", "heat_load": "heat", "pv_power": "solar", "wind_power": "wind"}
_SERIES_NAMES |= {kind: kind for kind in ("price", "temperature", "irradiance", "wind_speed")}
_SERIES_NAMES |= {"emission": "carbon"}
_AHEAD = dict.fromkeys(
    ("price", "emission"), ("1d", "the file gets tomorrow's values before the plan is made")
)
_AHEAD |= dict.fromkeys(
    ("temperature", "irradiance", "wind_speed"),
    ("3d", "the file gets a weather forecast; if not, delete this line"),
)
_STEP_MINUTES = (15, 20, 30, 60)


@dataclass
class Draft:
    """A site file's lines, and the guesses among them."""

    lines: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)

    def key(self, path: str, value: Any = None, guess: str = "") -> None:
        """Adds the last key of a dotted path; with no value, it opens a mapping."""
        *parents, key = path.split(".")
        text = "" if value is None else f" {_flow(value)}"
        self.lines.append(
            f"{'  ' * len(parents)}{key}:{text}" + (f"  # GUESS: {_inert(guess)}" if guess else "")
        )
        if guess:
            self.guesses.append(f"{path}:{text} ({guess})")

    def comment(self, text: str, depth: int = 0) -> None:
        """Adds a comment."""
        self.lines.append(f"{'  ' * depth}# {_inert(text)}")


@dataclass(frozen=True)
class Started:
    """The new site file, and what its writer had to guess."""

    path: Path
    guesses: list[str]


def _flow(value: Any) -> str:
    """A value on one line. Users' text is quoted wherever YAML would read it as anything else."""
    options = {"default_flow_style": True, "allow_unicode": True, "width": math.inf, "sort_keys": False}
    return str(yaml.dump([value], Dumper=_Dumper, **options)).strip()[1:-1]  # type: ignore[call-overload]


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        is_word = re.fullmatch(r"[A-Za-z_./][\w./+-]*|\d+(?:min|h|d)", data) and not data.startswith(".n")
        return self.represent_scalar("tag:yaml.org,2002:str", data, None if is_word else '"')


_Dumper.add_representer(str, _Dumper.represent_str)


def _inert(text: str) -> str:
    """A name from a file cannot end the comment that holds it."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _own_zone() -> str:
    """The zone of this computer, where it can be told."""
    with suppress(OSError):
        for name in (
            os.environ.get("TZ", ""),
            str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2],
        ):
            if isinstance(zone := parse_zone(name), ZoneInfo) and "UTC" not in name:
                return str(zone)
    return "UTC"


def start_site(folder: Path, files: Sequence[Path], timezone: str | None = None) -> Started:
    """Writes `folder`/site.yaml for these files, which stay where they are."""
    if (folder / SITE_FILE).exists() or (folder / SITE_FILE).is_symlink():
        raise InputError(
            f"{folder / SITE_FILE} exists already, and is left as it is. Give init another folder."
        )
    require_writable(folder, "init")
    if timezone and not isinstance(parse_zone(timezone), ZoneInfo) and timezone.upper() != "UTC":
        raise InputError(f"--timezone {timezone} is not a zone's name. Write it like Europe/Oslo or UTC.")
    paths = [path.resolve() for path in find_files([str(file) for file in files], Path.cwd())]
    reader = Reader(
        Path.cwd().resolve(), str(parse_zone(timezone)) if timezone else _own_zone(), timedelta(hours=1)
    )
    sources = open_sources(reader, [path.as_posix() for path in paths])
    draft = Draft()
    draft.comment("Written by morrow init. Check each line marked GUESS, then run: morrow check site.yaml")
    draft.key("name", _inert(folder.resolve().name) or "site")
    if not timezone:
        reader = Reader(reader.folder, guess_zone(sources, reader.timezone), reader.step)
    draft.key(
        "timezone", reader.timezone, "" if timezone else "it fits the files' clocks; name the site's own"
    )
    found = [series for source in sources for series in candidates(source, reader.timezone)]
    chosen = _choose(found, reader)
    _describe_site(draft, sources, chosen)
    _describe_series(draft, chosen, found, folder.resolve())
    _describe_assets(draft, {kind: readings for kind, (_, readings) in chosen.items()})
    publish(folder, {SITE_FILE: "\n".join(draft.lines) + "\n"})
    return Started(folder / SITE_FILE, draft.guesses)


def _choose(found: list[Found], reader: Reader) -> dict[str, tuple[Found, Readings]]:
    """For each kind, the first series that can be read, a well-named one before the rest."""
    chosen: dict[str, tuple[Found, Readings]] = {}
    errors = []
    for kind in _SERIES_NAMES:
        rivals = [series for series in found if series.kind == kind]
        rivals = [series for series in rivals if series.is_named] or rivals
        for series in rivals:
            try:
                readings = settle(series, reader)
            except InputError as error:
                if kind == "load" and series.is_named:
                    raise
                errors.append(error)
                continue
            if "load" in chosen and not _overlap(readings, chosen["load"][1]):
                series.label += " (no day in common with the load)"
                continue
            chosen[kind] = series, readings
            if len(rivals) > 1 or not series.is_named:
                series.guesses["where" if "where" in series.keys else "column"] = (
                    f"taken for the {kind.replace('_', ' ')}"
                    + f", of {len(rivals)} that might be" * (len(rivals) > 1)
                )
            break
    if not chosen:
        raise (
            errors[0]
            if errors
            else InputError(
                "No column of these files looks like a load, generation, a price or weather. "
                "Start from --example, and name the columns under series."
            )
        )
    return chosen


def _overlap(one: Readings, other: Readings) -> bool:
    spans = [(readings.parts[0].start[0], readings.parts[0].end[-1]) for readings in (one, other)]
    # Tomorrow's prices, and a weather forecast, begin where the meter ends.
    return bool(spans[0][0] < spans[1][1] + 7 * DAY and spans[1][0] < spans[0][1])


def _describe_site(draft: Draft, sources: list[Source], chosen: dict[str, tuple[Found, Readings]]) -> None:
    first = next(iter(chosen.values()))[1]
    minutes = 60 if first.is_held else np.median(first.parts[0].end - first.parts[0].start) / 60
    step = next((size for size in _STEP_MINUTES if size >= minutes), 60)
    draft.key("step", "1h" if step == 60 else f"{step}min")
    unit = chosen["price"][1].unit if "price" in chosen else None
    currency = unit.currency if unit else None
    is_stated = currency and "unit" not in chosen["price"][0].guesses
    draft.key("currency", currency or "EUR", "" if is_stated else "check that the prices are in it")
    for source in sources:
        text = " ".join(f"{key} {value}" for key, value in source.table.facts.items())
        place = {
            key: re.search(rf"(?i){key}[^\d-]{{0,25}}(-?\d+\.?\d*)", text)
            for key in ("latitude", "longitude")
        }
        degrees = {key: float(found[1]) for key, found in place.items() if found}
        if len(degrees) == 2 and abs(degrees["latitude"]) <= 90 and abs(degrees["longitude"]) <= 180:
            draft.key("location", degrees)
            return
    draft.comment("For holidays and the sun's position:")
    draft.comment("location: {latitude: 52.5, longitude: 13.4, country: DE}")


def _relative(file: str | list[str], folder: Path) -> str | list[str]:
    if isinstance(file, list):
        return [str(_relative(each, folder)) for each in file]
    # A file near the site moves with it; one far away keeps its full path.
    with suppress(ValueError):
        if not (near := Path(os.path.relpath(file, folder)).as_posix()).startswith("../../../"):
            return near
    return file


def _describe_series(
    draft: Draft, chosen: dict[str, tuple[Found, Readings]], found: list[Found], folder: Path
) -> None:
    draft.lines.append("")
    draft.key("series")
    for kind, (series, readings) in chosen.items():
        name = f"series.{_SERIES_NAMES[kind]}"
        draft.key(name)
        if kind in _AHEAD:
            series.guess("known_ahead", *_AHEAD[kind])
        for key, value in (series.keys | {"file": _relative(series.keys["file"], folder)}).items():
            draft.key(f"{name}.{key}", value, series.guesses.get(key, ""))
        if readings.unit and "unit" not in series.keys:
            draft.comment(f"Read as {readings.unit.text}, from {readings.unit_origin}.", 2)
    used = [series for series, _ in chosen.values()]
    for line in _unused([series for series in found if not any(series is other for other in used)]):
        draft.comment(line, 1)


def _unused(found: list[Found]) -> Iterator[str]:
    by_file: dict[str, list[str]] = {}
    for series in found:
        file = series.keys["file"]
        by_file.setdefault(Path(file if isinstance(file, str) else file[0]).name, []).append(series.label)
    for file, labels in by_file.items():
        yield f"Not used from {file}: {', '.join(labels[:20])}{', …' * (len(labels) > 20)}"


def _round_up(value: float) -> float:
    """To two figures."""
    size = 10.0 ** (math.floor(math.log10(max(value, 0.1))) - 1)
    rounded = round(math.ceil(max(value, 0.1) / size) * size, 6)
    return int(rounded) if rounded.is_integer() else rounded


def _describe_assets(draft: Draft, read: dict[str, Readings]) -> None:
    def peak(kind: str) -> float:
        return _round_up(float(sum(np.quantile(part.value, 0.999) for part in read[kind].parts)))

    draft.lines.append("")
    draft.key("assets")
    if "load" in read:
        draft.key("assets.demand", {"type": "load", "power_kw": "load"})
    else:
        draft.key("assets.demand", {"type": "load", "power_kw": 1}, "no file holds a load")
    for kind, name, asset in (("pv_power", "panels", "pv"), ("wind_power", "turbine", "wind")):
        if kind in read:
            keys = {"type": asset, "power_kw": _SERIES_NAMES[kind], "rated_kw": peak(kind)}
            draft.key(f"assets.{name}", keys, "rated_kw is near the highest reading")
    if "heat_load" in read:
        draft.key("assets.heating", {"type": "load", "bus": "heat", "power_kw": "heat"})
        boiler = {"type": "boiler", "rated_kw": 2 * peak("heat_load"), "price": 0.1}
        draft.key("assets.boiler", boiler, "something must supply the heat")
    grid = {"type": "grid", "buy_price": "price" if "price" in read else 0.25}
    grid |= {"emission_kg_per_kwh": "carbon"} if "emission" in read else {}
    draft.key(
        "assets.grid",
        grid,
        "add buy_fee and peak_price from the bill" if "price" in read else "the price per kWh",
    )
    draft.comment("A plan needs something to decide. Add your equipment, for example:", 1)
    size = peak("load") if "load" in read else 5
    battery = {"type": "battery", "capacity_kwh": 2 * size, "charge_kw": size, "discharge_kw": size}
    draft.comment(f"battery: {_flow(battery)}", 1)
    if "irradiance" in read and "pv_power" not in read:
        draft.comment(f"panels: {_flow({'type': 'pv', 'irradiance_wm2': 'irradiance', 'rated_kw': size})}", 1)
