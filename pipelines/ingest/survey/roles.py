"""Ranks the meters for each series, by their names, their values and their relation to one another."""

from collections.abc import Mapping

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest.notes import listed, quoted
from pipelines.ingest.survey.channels import Channel
from pipelines.ingest.survey.evidence import by_hour, is_displaced_by, overlap, varies_like_pv_yield
from pipelines.ingest.survey.meters import FLOWS, NOBODY, OWN_NAME, TITLE, UNNAMED, USER, Meter
from pipelines.ingest.survey.names import CIRCUIT
from pipelines.ingest.text.cells import fold
from pipelines.ingest.text.stamps import DAY, HOUR

# Each series that a file may hold, and the kind that it is read as.
KINDS = dict.fromkeys(("load", "bought", "sold", "net", "charged", "discharged", "battery"), "load")
KINDS |= {"solar": "pv_power", "wind": "wind_power", "heat": "heat_load", "carbon": "emission"}
KINDS |= {kind: kind for kind in ("price", "temperature", "irradiance", "wind_speed")}
NOTHING = "none"
_MOST_FLOWS = 6  # in a table whose nameless columns may all be flows


def candidates_by_role(meters: list[Meter], uses: Mapping[str, list[str]]) -> dict[str, list[Meter]]:
    """Return each role's candidate meters, the most likely first. `uses` holds the user's choices."""
    given = {role: _chosen_by_user(role, names, meters) for role, names in uses.items()}
    taken = {channel for meter in given.values() if meter for channel in meter.channels}
    free = [meter for meter in meters if meter.role and taken.isdisjoint(meter.channels)]
    for meter in free:
        _classify_by_values(meter, [other for other in meters if other.source is meter.source])
    for meter in (meter for meter in free if meter.role == UNNAMED and meter.first.unit is None):
        beside = [other for other in meters if other.source is meter.source]
        signals = {other.first.column for other in beside if np.ptp(other.first.evidence.value)}
        if len(signals) > _MOST_FLOWS and any(other.role == "solar" for other in beside):
            meter.role = ""  # one of an inverter's many signals
    ranked = {role: sorted((m for m in free if m.role == role), key=_rank, reverse=True) for role in KINDS}
    # Import that rests while export runs is still the import.
    taken_roles = ("load", "bought", "net", *["sold"] * bool(ranked["load"] or ranked["bought"]))
    if not any(ranked[role] and ranked[role][0].flow.any() for role in taken_roles):
        unnamed = sorted((meter for meter in free if meter.role == UNNAMED), key=_rank, reverse=True)
        ranked["load"] = sorted(unnamed + ranked["load"], key=_rank, reverse=True)
    if not any(ranked[role] for role in KINDS if role in FLOWS):
        ranked["load"] = sorted((meter for meter in free if meter.role == CIRCUIT), key=_rank, reverse=True)
        for meter in ranked["load"]:
            meter.reasons = ["it is named as one appliance, and no file holds more of the load"]
    if given.keys() & {"bought", "net"} and "load" not in given:
        ranked["load"] = []
    ranked |= {role: [meter] if meter else [] for role, meter in given.items()}
    _classify_by_comparison(ranked, set(given))
    if any(meter.flow.any() for meter in ranked["solar"] + ranked["heat"]):  # a report with no meter fitted
        idle = {"load", "bought", "net"} - given.keys()
        ranked |= {role: [meter for meter in ranked[role] if meter.flow.any()] for role in idle}
    return {role: candidates for role, candidates in ranked.items() if candidates}


def _chosen_by_user(role: str, names: list[str], meters: list[Meter]) -> Meter | None:
    if role not in KINDS:
        raise InputError(f"--use {role}: there is no such series. Give one of {', '.join(KINDS)}.")
    if names == [NOTHING]:
        return None
    channels = [channel for name in names for channel in _channels_named(role, name, meters)]
    if len({id(c.column) for c in channels}) > 1 and len({tuple(c.where.values()) for c in channels}) > 1:
        raise InputError(f"--use {role}: sum either columns or kinds of rows, not both.")
    return Meter(list(dict.fromkeys(channels)), role, USER)


def _channels_named(role: str, name: str, meters: list[Meter]) -> list[Channel]:
    """Return the channels that one name in --use refers to, or raise `InputError`."""
    options = [(meter.label, meter.channels) for meter in meters if meter.channels[1:]]
    options += [(channel.label, [channel]) for meter in meters for channel in meter.channels]
    full = [(f"{channels[0].source.place}: {label}", channels) for label, channels in options]
    wanted, matches = fold(name), []
    for spelt, is_whole in ((options + full, True), (full, False)):
        matches = [c for text, c in spelt if (fold(text) == wanted if is_whole else wanted in fold(text))]
        matches = matches if is_whole else [channels for channels in matches if len(channels) == 1]
        if len(matches) == 1:
            return matches[0]
    raise InputError(
        f"--use {role}: {quoted(name)} fits {'several columns' if matches else 'no column'}. Give one of: "
        f"{listed((text for text, channels in full if channels in matches or not matches), 30)}."
    )


def _classify_by_values(meter: Meter, beside: list[Meter]) -> None:
    """Set or correct a meter's role from its own values, where its header does not state the role."""
    is_open = meter.role == UNNAMED or (meter.role == "load" and meter.named_by < OWN_NAME)
    live = [other for other in beside if other.role and other.flow.any()]
    is_flow = meter.first.unit or meter.first.name.says("rate", "energy") or len(beside) <= 3
    is_flow = is_flow or all(other.first.column is meter.first.column for other in live)
    is_alone = all(other is meter for other in live)
    if meter.role == UNNAMED and is_alone and meter.step == DAY and varies_like_pv_yield(meter.flow):
        meter.role = "solar"
        meter.reasons.append("it swings from day to day as a yield does")
    elif is_open and is_flow and meter.follows_the_sun:
        meter.role, meter.named_by = "solar", NOBODY
        meter.reasons.append("it is dark every night")
    elif meter.role == "battery" and not meter.is_signed:
        meter.role = ""
    elif meter.role in ("bought", "sold") and meter.is_signed:
        meter.role = "net"
    elif meter.role in ("solar", "sold") and meter.named_by < OWN_NAME and _runs_at_night(meter):
        meter.role, meter.named_by = UNNAMED, NOBODY
    elif meter.role == "load" and meter.follows_the_sun:
        meter.reasons.append("its name says so, but it is dark every night, as PV is")
    if meter.role == "solar" and not meter.first.name.says("sun"):
        names = [other.first.name for other in live]
        if any(name.says("battery") for name in names) and any(name.says("sun") for name in names):
            meter.named_by = min(meter.named_by, TITLE)  # a hybrid inverter's output includes its battery's
    if meter.role == "temperature" and any(other.first.name.says("electrical") for other in beside):
        meter.role = ""  # among volts and hertz, it is a device's own
    if meter.role == UNNAMED:
        roles = {other.role for other in beside if other.named_by >= OWN_NAME}
        among_weather = meter.first.unit is None and roles & {"irradiance", "wind_speed", "price", "carbon"}
        # An inverter's report has many more columns than its yield.
        among_yields = "solar" in roles and not (_runs_at_night(meter) and meter.first.unit)
        if among_yields or (among_weather and len(beside) > 2):
            meter.role = ""


def _runs_at_night(meter: Meter) -> bool:
    """Return True if the mean around midnight is over 5% of that in the highest hour."""
    hours = np.abs(by_hour(meter.flow))
    night = hours[[23, 0, 1, 2]]
    is_seen = meter.step <= 2 * HOUR and np.isfinite(night).any() and np.isfinite(hours[10:15]).any()
    return bool(is_seen and np.nanmean(night) > 0.05 * np.nanmax(hours))


def _rank(meter: Meter) -> tuple[float, ...]:
    """Return the sort key that ranks meters of one role.

    In order, it prefers one that varies, a fine step, a trusted name, a long span, a stated unit and a large
    size.
    """
    channel, name = meter.first, meter.first.name
    if meter.role not in FLOWS:
        return (meter.named_by, not channel.evidence.is_constant)
    is_mixed = name.says("extreme") or (meter.role in ("load", "bought") and name.says("solar"))
    span = np.ptp(meter.flow.index) + meter.step if len(meter.flow) else 1
    is_energy = meter.is_total or (channel.unit is not None and channel.unit.measure == "energy")
    size = meter.flow.abs().mean() * (channel.unit.factor if channel.unit else 1) if len(meter.flow) else 0
    return (
        bool(meter.flow.any()),
        not channel.evidence.is_no_reading,
        not is_mixed,
        not (meter.role == "solar" and _runs_at_night(meter)),
        meter.step < DAY / 2,
        meter.named_by,
        round(np.log(span) / np.log(4)),
        channel.unit is not None,
        # With no unit, a quarter-hour's number may be a power or an energy. A running total is an energy.
        channel.unit is not None or meter.is_total or meter.step >= HOUR or name.says("rate"),
        meter.named_by >= OWN_NAME or name.says("rate", "energy"),
        -round(np.log(max(meter.step, 900))),
        # A register's last digit is coarse over a few minutes, while an interval's energy is what is billed.
        not meter.is_total,
        not channel.evidence.restarts_daily,
        is_energy,
        not ("dc" in name.rest or "pdc" in name.rest),
        size,
    )


def _classify_by_comparison(ranked: dict[str, list[Meter]], given: set[str]) -> None:
    """Tell a net meter's import and export from load and generation, which files call by the same words."""

    def best(role: str) -> Meter | None:
        return next(iter(ranked[role]), None)

    def move(old: str, new: str, reason: str) -> None:
        if old not in given and new not in given:
            ranked[new], ranked[old] = ranked[old][:1], []
            ranked[new][0].reasons += [reason] * bool(reason)

    taken, sold = best("bought") or best("load"), best("sold")
    if sold:  # a column that only its values call PV may be the export again, under another name
        ranked["solar"] = [m for m in ranked["solar"] if m.named_by > NOBODY or not _is_copy(m, sold)]
    if taken and sold and not best("solar") and taken.source is sold.source and _is_standby(taken, sold):
        move("sold", "solar", "next to nothing flows the other way, so this meter is the inverter's own")
        ranked |= {role: [] for role in ("load", "bought") if best(role) is taken and role not in given}
    if (load := best("load")) and not (best("sold") or best("bought") or load.is_signed):
        _find_surplus(load, ranked, given)
    load, solar, sold = best("load"), best("solar"), best("sold")
    made = solar or best("wind")
    if load and made and load.is_signed and not best("net") and not best("bought"):
        move("load", "net", "it falls below zero while the site generates")
    elif load and sold and not best("bought"):
        is_one_report = made is not None and made.source is load.source
        if not made or (load.source is sold.source and not is_one_report) or _is_displaced(load, sold):
            move("load", "bought", "")
    elif load and made and not best("bought") and _is_displaced(load, made):
        load.reasons.append("it stops while the sun is high, as import does; add the file of what was sold")
    load, bought = best("load"), best("bought")
    # A load that is metered beside the import, and is less than it, is one circuit among others.
    if load and bought and "load" not in given and _is_part(load, bought):
        ranked["load"] = []
    if best("load") or best("bought"):
        ranked["net"] = ranked["net"][: "net" in given]


def _find_surplus(load: Meter, ranked: dict[str, list[Meter]], given: set[str]) -> None:
    """Take a "production" that is positive only while "consumption" is zero as the energy sold."""
    shared = {m: overlap(load.flow, m.flow) for m in ranked["solar"] if m.source.is_like(load.source)}
    if not shared or not given.isdisjoint({"solar", "sold"}):
        return
    alike = [meter for meter in shared if shared[meter] <= min(shared.values()) + 0.1]
    if _is_displaced(load, alike[0]):
        alike[0].reasons.append("it runs only while nothing is bought, so it is a surplus and not a yield")
        ranked["sold"], ranked["solar"] = alike[:1], [m for m in ranked["solar"] if m not in alike]


def _is_displaced(taken: Meter, given: Meter) -> bool:
    return taken.step <= 2 * HOUR and is_displaced_by(taken.flow, given.flow)


def _is_copy(meter: Meter, other: Meter) -> bool:
    """Return True if a meter repeats another: with the same mean, or as its daily total."""
    own, others = (each.flow.abs().mean() / each.step for each in (meter, other))
    is_coarser = meter.source.is_like(other.source) and meter.step >= DAY > other.step
    return bool(is_coarser or (meter.source is other.source and abs(own - others) <= 0.02 * others))


def _is_standby(taken: Meter, given: Meter) -> bool:
    """Return True if `taken` is under 2% of `given`, as an inverter's standby draw is of its output."""
    is_long = len(given.flow) >= 24 and taken.first.unit == given.first.unit
    return is_long and bool(taken.flow.abs().sum() < 0.02 * given.flow.abs().sum())


def _is_part(load: Meter, bought: Meter) -> bool:
    """Return True if the load is only one circuit: idle, coarser than the import, or well below it."""
    if not load.flow.any() or (load.step >= DAY / 2 > bought.step):
        return bool(bought.flow.any())
    is_alike = load.source is bought.source and (load.first.unit, load.step) == (
        bought.first.unit,
        bought.step,
    )
    return is_alike and bool(load.flow.abs().mean() < 0.6 * bought.flow.abs().mean())
