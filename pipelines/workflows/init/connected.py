"""Starts a site whose series come from services, wholly or in part."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from pipelines.common.errors import InputError
from pipelines.common.files import publish, require_writable
from pipelines.results.init import Started
from pipelines.site import load_site
from pipelines.site.sources import HomeAssistant
from pipelines.workflows.init import SITE_FILE, own_zone, site_file, zone_named
from pipelines.workflows.init.draft import Draft
from pipelines.workflows.init.energy_settings import read_energy_settings
from pipelines.workflows.init.home_assistant import Dashboard
from pipelines.workflows.init.services import Services


def with_files(start: Callable[[Sequence[str]], Started], services: Services) -> Started:
    """`start` writes the site from files, with these further `--use`. A zone's prices replace a file's."""
    services.add_to(_bare(Path(), "UTC"))  # what cannot be added is refused before anything is written
    started = start(["price=none"] if services.prices else [])
    draft = Draft(started.path.read_text("utf-8").splitlines(), started.guesses)
    since = min((started.reports[name].first for name in started.flows), default=None)
    notes = services.add_to(draft, since)
    _write(started.path.parent, draft)
    return replace(started, guesses=draft.guesses, notes=notes)


def from_home_assistant(
    folder: Path, url: str, token_env: str | None, timezone: str | None, services: Services
) -> Started:
    """Writes `folder`/site.yaml from the energy settings of the Home Assistant at `url`."""
    _require_new(folder)
    given = {"url": url} | ({"token_env": token_env} if token_env else {})
    try:
        source = HomeAssistant.model_validate({"type": "home_assistant", "entity": "sensor.any"} | given)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = "--home-assistant" if fault["loc"] == ("url",) else "--token-env"
        raise InputError(f"{flag}: {fault['msg'].removeprefix('Value error, ')}.") from None
    settings = read_energy_settings(source.url, source.token_env)
    zone = timezone or settings.config.get("time_zone")
    draft = site_file.opening(folder.resolve(), zone_named(zone) if zone else own_zone(), is_guess=not zone)
    notes = Dashboard(draft, settings, given | {"url": source.url}).describe() + services.add_to(draft)
    return Started(_write(folder, draft), draft.guesses, left_out=settings.left_out, notes=notes)


def from_services(folder: Path, timezone: str | None, services: Services) -> Started:
    """A site with weather or prices and no meter yet. For one that exists, the error has the lines to add."""
    draft = _bare(folder.resolve(), timezone)
    notes = services.add_to(draft)
    lines = [line for key in ("location", "series") for line in draft.block(key)]
    uses = ["Then give its grid buy_price: price."] if services.prices else []
    _require_new(folder, "\n".join(["To add these to it, merge in:", *lines, *uses]))
    return Started(_write(folder, draft), draft.guesses, notes=notes)


def _bare(folder: Path, timezone: str | None) -> Draft:
    draft = site_file.opening(folder, zone_named(timezone) if timezone else own_zone(), is_guess=False)
    if not timezone:
        draft.put("timezone", draft.value("timezone"), "it is this computer's; name the site's own")
    draft.key("step", "1h")
    draft.key("currency", "EUR", "check that the prices are in it")
    for section in ("series", "assets"):
        draft.lines.append("")
        draft.key(section)
    draft.key("assets.demand", {"type": "load", "power_kw": 1}, "name a series of the load here")
    draft.key("assets.grid", {"type": "grid", "buy_price": 0.25}, "the price per kWh")
    site_file.suggest_battery(draft, 5)
    return draft


def _require_new(folder: Path, advice: str = "Give init another folder.") -> None:
    path = folder / SITE_FILE
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} exists already, and is left as it is. {advice}")
    require_writable(folder, "init")


def _write(folder: Path, draft: Draft) -> Path:
    path = folder / SITE_FILE
    publish(folder, {SITE_FILE: "\n".join(draft.lines).replace("morrow check", "morrow fetch", 1) + "\n"})
    try:
        load_site(path)
    except InputError as error:
        raise InputError(f"{error}\nWrote a draft, {path}. Correct it there.") from None
    return path
