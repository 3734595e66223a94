"""Joins the registers and phases of a meter, and the meters of a site, within a file and across files."""

import re
from collections import defaultdict

import numpy as np

from pipelines.ingest.survey.channels import Channel
from pipelines.ingest.survey.evidence import alternate, are_anticorrelated, is_sum_of
from pipelines.ingest.survey.meters import FLOWS, NOBODY, UNNAMED, Meter
from pipelines.ingest.survey.names import meaning
from pipelines.ingest.tables.table import BLOCK


def summed_in_source(meters: list[Meter]) -> list[Meter]:
    """Sum the registers and phases of one source, and drop those whose total is also present."""
    groups: dict[object, list[Meter]] = defaultdict(list)
    for meter in meters:
        channel = meter.first
        is_useful = meter.role in FLOWS and not channel.name.says("extreme")
        alike = (meter.role, channel.unit and (channel.unit.measure, channel.unit.factor))
        groups[alike if is_useful else meter].append(meter)
    live: dict[tuple[str, ...], set[str]] = defaultdict(set)
    for channel in (meter.first for meter in meters if not meter.first.evidence.is_constant):
        live[tuple(channel.where.values())].add(channel.column.name)
    joined = (meter for group in groups.values() for meter in (_joined(group, live) if group[1:] else group))
    return [each for meter in joined for each in _by_direction(meter)]


def _joined(group: list[Meter], live: dict[tuple[str, ...], set[str]]) -> list[Meter]:
    """Sum the channels of a group that belong to one meter.

    `live` gives the columns that vary in each kind of row, which tells a gas meter's rows from an electricity
    meter's.
    """

    def is_alike(*channels: Channel) -> bool:
        own, others = (live[tuple(channel.where.values())] for channel in channels)
        return own == others or not all(map(_is_device, channels))

    done: list[Meter] = []
    for meter in group:
        partner = next((o for o in done if is_alike(meter.first, o.first) and _belongs(meter, o)), None)
        if partner is None:
            done.append(meter)
        else:
            done[done.index(partner)] = Meter([*partner.channels, meter.first], meter.role, meter.named_by)
    for at, meter in enumerate(done):
        if meter.channels[1:] and (BLOCK in meter.first.where or meter.first.key != meter.first.column.name):
            meter.reasons.append("its parts have one name, and are summed as several meters")
        elif meter.channels[1:] and all(map(_is_device, meter.channels)):
            meter.reasons.append("its rows are of several meters, which are summed")
        if len(meter.channels) > 2 and not _are_phases(meter.channels):
            whole, *parts = sorted(meter.channels, key=lambda c: -c.evidence.flow.abs().sum())
            if is_sum_of(whole.evidence.flow, [part.evidence.flow for part in parts]):
                done[at] = Meter([whole], meter.role, meter.named_by)
                done += [Meter([part], "", meter.named_by) for part in parts]
    return done


def _are_phases(channels: list[Channel]) -> bool:
    marks = [set(channel.name.marks) for channel in channels]
    differing = set.union(*marks) - set.intersection(*marks)
    return len(channels) == 3 and differing in (set("abc"), set("123"), set("rst"))


def _belongs(single: Meter, meter: Meter) -> bool:
    """Return True if a single channel is another register or phase of a meter."""
    channel, other = single.first, meter.first
    own, others = channel.evidence, other.evidence
    differ_in_both = any(channel.column is not c.column and channel.where != c.where for c in meter.channels)
    counts_otherwise = (own.is_total, own.restarts_daily) != (others.is_total, others.restarts_daily)
    if differ_in_both or (
        counts_otherwise and not (own.is_constant or others.is_constant or _never_fall(channel, other))
    ):
        return False
    if _differ_by_night(single, meter):
        return False
    has_header = not channel.column.name.startswith("column ")
    if has_header and channel.name.is_sibling_of([each.name for each in meter.channels]):
        return True
    if channel.column is other.column and _is_device(channel) and _is_device(other):
        return True
    # A logger repeats its columns for each inverter.
    if (
        channel.column.name == other.column.name
        and channel.column is not other.column
        and meter.role == "solar"
    ):
        return own.step == others.step and not np.array_equal(own.value, others.value)
    return not channel.source.times.is_held and alternate(own.flow, meter.flow)


def _is_device(channel: Channel) -> bool:
    """Return True if a channel's rows are labelled only by a meter's or an inverter's number."""
    label = " ".join(channel.where.values())
    is_number = bool(re.fullmatch(r"[\w-]{5,}", label) and re.search(r"\d", label))
    return is_number and not meaning(label).says(*FLOWS) and not channel.source.times.is_held


def _never_fall(*channels: Channel) -> bool:
    """Return True if no channel ever falls. A register may move too seldom to be recognised by itself."""
    return all((np.diff(channel.evidence.value) >= 0).all() for channel in channels)


def summed_across_files(meters: list[Meter]) -> list[Meter]:
    """Sum the phases, registers or inverters that have a file each."""
    done: list[Meter] = []
    for meter in meters:
        others = done if meter.role in FLOWS else []
        if partner := next((other for other in others if _is_part_of_same_meter(meter, other)), None):
            joined = Meter([*partner.channels, *meter.channels], meter.role, meter.named_by)
            if is_twin(meter, partner):
                joined.reasons.append("its files differ under one header, and are summed as several meters")
            done[done.index(partner)] = joined
        else:
            done.append(meter)
    return done


def is_twin(meter: Meter, other: Meter) -> bool:
    """Return True if two meters have the same name and step, in different files with the same header."""
    return (
        meter.source is not other.source
        and meter.source.is_like(other.source)
        and (meter.first.label, meter.step) == (other.first.label, other.step)
    )


def _is_part_of_same_meter(meter: Meter, other: Meter) -> bool:
    """Return True if a meter is another phase, register or inverter of one in another file."""
    channel = meter.first
    if (
        (other.role, other.first.unit, other.is_total) != (meter.role, channel.unit, meter.is_total)
        or any(each.source is channel.source for each in other.channels)
        or len(meter.flow.index.intersection(other.flow.index)) <= len(meter.flow) / 2
        or _differ_by_night(meter, other)
    ):
        return False
    if is_twin(meter, other):
        stems = [meaning(each.source.stem) for each in other.channels]
        is_yield = meter.role == "solar" and not meter.flow.equals(other.flow)
        return is_yield or meaning(channel.source.stem).is_sibling_of(stems)
    is_plain = not meter.channels[1:] and not any(each.where for each in (channel, *other.channels))
    return is_plain and channel.name.is_sibling_of([each.name for each in other.channels])


def _differ_by_night(meter: Meter, other: Meter) -> bool:
    """Return True if just one of two unnamed flows has the profile of PV, as export has beside import."""
    are_live = meter.role == UNNAMED and meter.flow.any() and other.flow.any()
    return bool(are_live and bool(meter.follows_the_sun) != bool(other.follows_the_sun))


def _by_direction(meter: Meter) -> list[Meter]:
    """Split an unnamed meter of four registers into import (1 and 2) and export (3 and 4), if they fit."""
    if meter.role != UNNAMED or not meter.is_total or len(meter.channels) != 4:
        return [meter]
    numbered = {"".join(meaning(c.column.name).marks): c for c in meter.channels if c.evidence.is_total}
    if numbered.keys() != set("1234"):
        return [meter]
    reason = "of four registers, 1 and 2 fall off when 3 and 4 run, as import does beside export"
    bought = Meter([numbered["1"], numbered["2"]], "bought", NOBODY, [reason])
    sold = Meter([numbered["3"], numbered["4"]], "sold", NOBODY, [reason])
    are_seasons = alternate(bought.flow, sold.flow)
    return [bought, sold] if not are_seasons and are_anticorrelated(bought.flow, sold.flow) else [meter]
