"""Gives each channel the role that its name and unit suggest, and sums a meter's registers and phases."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from pipelines.ingest.survey.channels import Channel
from pipelines.ingest.survey.evidence import follows_the_sun, is_sum_of, take_turns
from pipelines.ingest.survey.names import Meaning, meaning, role_named
from pipelines.ingest.survey.sources import Source
from pipelines.ingest.tables.table import BLOCK
from pipelines.ingest.text.stamps import HOUR
from pipelines.ingest.text.units import unit_in

UNNAMED = "unnamed"  # a power or an energy of which no word says more
# Who says what a channel is, the most trusted last.
NOBODY, FILE_NAME, TITLE, OWN_NAME, USER = range(5)
_ROLE_OF_MEASURE = {"price": "price", "emission": "carbon", "irradiance": "irradiance"}
_ROLE_OF_MEASURE |= {"temperature": "temperature", "speed": "wind_speed"}
_ROLE_OF_TOPIC = {"price": "price", "emission": "carbon"} | {
    topic: topic for topic in ("irradiance", "temperature", "wind_speed")
}
FLOWS = (
    "load",
    "bought",
    "sold",
    "net",
    "solar",
    "wind",
    "heat",
    "charged",
    "discharged",
    "battery",
    UNNAMED,
)


@dataclass(eq=False)
class Meter:
    """Channels whose sum is one quantity. A `role` of "" is of no use."""

    channels: list[Channel]
    role: str
    named_by: int
    reasons: list[str] = field(default_factory=list)  # why the role, or the sum, is a guess

    @property
    def first(self) -> Channel:
        """The channel with the most readings that vary, which speaks for the others."""
        return max(self.channels, key=lambda c: (not c.evidence.is_constant, len(c.evidence.time)))

    @property
    def source(self) -> Source:
        """Where its first channel is."""
        return self.first.source

    @property
    def label(self) -> str:
        """What a user would call it."""
        return " + ".join(channel.label for channel in self.channels)

    @property
    def is_total(self) -> bool:
        """Whether its values are running totals."""
        return any(channel.evidence.is_total for channel in self.channels)

    @cached_property
    def flow(self) -> pd.Series:
        """What passed in each interval, in the file's own unit."""
        moving = [c.evidence.flow for c in self.channels if not (self.is_total and c.evidence.is_constant)]
        return moving[0] if len(moving) == 1 else pd.concat(moving, axis=1).sort_index().sum(axis=1)

    @cached_property
    def step(self) -> float:
        """The usual seconds between readings."""
        return float(np.median(np.diff(self.flow.index))) if len(self.flow) > 1 else self.first.evidence.step

    @cached_property
    def follows_the_sun(self) -> bool | None:
        """Whether it is dark every night; None if its readings cannot show."""
        return follows_the_sun(self.flow) if self.step <= 2 * HOUR else None


def meters_of(channels: list[Channel]) -> list[Meter]:
    """The meters that the channels of all files make up, and the channels that are of no use, each alone."""
    by_source: dict[Source, list[Meter]] = defaultdict(list)
    for channel in channels:
        by_source[channel.source].append(Meter([channel], *_own_role(channel)))
    meters = []
    for own in by_source.values():
        _drop_idle(own)
        meters += _named_by_context(_summed(_from_paths(own)))
    return _across_files(meters)


def _own_role(channel: Channel) -> tuple[str, int]:
    name, measure = channel.name, channel.measure
    says = name.says
    if measure in _ROLE_OF_MEASURE:
        role = _ROLE_OF_MEASURE[measure]
        # The temperature of an inverter, or the price of gas, is not the site's.
        is_others = (says("battery", "heat", "solar") and role != "irradiance") or says("inverter")
        is_others = is_others or (says("other", "no_flow") and role != "price")
        return "" if is_others else role, OWN_NAME if says(*_ROLE_OF_TOPIC) and not says("sold") else NOBODY
    if measure == "money":
        return "price" if says("price", "tariff") else "", OWN_NAME
    if measure not in (None, "power") or says("other", "cost"):
        return "", OWN_NAME
    if says("no_flow") and not (measure and any(map(unit_in, (channel.column.name, *channel.column.below)))):
        return "", OWN_NAME
    if measure is None and "current" in name.rest and not says("rate", "load"):
        return "", OWN_NAME
    for topic, role in _ROLE_OF_TOPIC.items():
        if says(topic) and (measure is None or topic in ("price", "irradiance")):
            return "" if says("battery", "part") or says("inverter") else role, OWN_NAME
    if measure is None and name.topics == {"wind"} and not name.rest:
        return "wind_speed", OWN_NAME
    if measure is None and name.topics == {"tariff"} and not name.marks:
        return "price", FILE_NAME
    if channel.unit and "therm" in channel.unit.text.lower():
        return "heat", OWN_NAME
    if (role_by_name := role_named(name)) is not None:
        return role_by_name, OWN_NAME
    return ("solar", TITLE) if says("inverter") else (UNNAMED, NOBODY)


def _drop_idle(meters: list[Meter]) -> None:
    """A constant, a counter or a clock is no reading, unless its own header says that it is one."""
    for meter in meters:
        channel = meter.first
        if meter.role in FLOWS and channel.evidence.is_no_reading:
            has_unit = unit_in(channel.column.name) or (len(meters) == 1 and channel.unit)
            is_idle_register = channel.name.marks and not channel.evidence.value.any()
            is_vouched_for = meter.named_by == OWN_NAME
            is_serial = np.median(channel.evidence.value) >= 1e9
            if not (has_unit or is_idle_register or (is_vouched_for and not is_serial)):
                meter.role = ""


def _from_paths(meters: list[Meter]) -> list[Meter]:
    """Where columns are paths, such as `Solar to grid`, a flow is the sum of the paths from it or to it."""
    paths = {
        meter: [meaning(end) for end in ends]
        for meter in meters
        if len(ends := re.split(r"(?i)[ _]to[ _]", meter.first.column.name)) == 2
        and meter.first.measure in (None, "power")
        and all(meaning(end).says("grid", "solar", "load", "battery") for end in ends)
    }
    if len(paths) < 3:
        return meters
    others = [meter for meter in meters if meter not in paths]
    for role, side, topic in (
        ("load", 1, "load"),
        ("solar", 0, "solar"),
        ("bought", 0, "grid"),
        ("sold", 1, "grid"),
    ):
        if channels := [meter.first for meter, ends in paths.items() if ends[side].says(topic)]:
            others.append(Meter(channels, role, TITLE if any(m.role == role for m in others) else OWN_NAME))
    return others


def _summed(meters: list[Meter]) -> list[Meter]:
    """Joins the registers and phases of one source, and drops those whose total is there too."""
    groups: dict[object, list[Meter]] = defaultdict(list)
    for meter in meters:
        channel = meter.first
        is_useful = meter.role in FLOWS and not channel.name.says("extreme")
        alike = (meter.role, channel.unit and (channel.unit.measure, channel.unit.factor))
        groups[alike if is_useful else meter].append(meter)
    return [meter for group in groups.values() for meter in (_joined(group) if group[1:] else group)]


def _joined(group: list[Meter]) -> list[Meter]:
    done: list[Meter] = []
    for meter in group:
        partner = next((other for other in done if _belongs(meter.first, other)), None)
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


def _belongs(channel: Channel, meter: Meter) -> bool:
    """Whether a channel is another register or phase of a meter."""
    other = meter.first
    own, others = channel.evidence, other.evidence
    differ_in_both = channel.column is not other.column and channel.where != other.where
    counts_otherwise = (own.is_total, own.restarts_daily) != (others.is_total, others.restarts_daily)
    if differ_in_both or (
        counts_otherwise and not (own.is_constant or others.is_constant or _rests(channel, other))
    ):
        return False
    # Import and export may be numbered alike and take turns as well, but export follows the sun.
    if meter.role == UNNAMED and bool(follows_the_sun(own.flow)) != bool(meter.follows_the_sun):
        return False
    has_header = not channel.column.name.startswith("column ")
    if has_header and _are_siblings(channel.name, [each.name for each in meter.channels]):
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
    return not channel.source.times.is_held and take_turns(own.flow, meter.flow)


def _is_device(channel: Channel) -> bool:
    """Whether its rows are labelled by nothing but a meter's or an inverter's number."""
    label = " ".join(channel.where.values())
    is_number = bool(re.fullmatch(r"[\w-]{5,}", label) and re.search(r"\d", label))
    return is_number and not meaning(label).says(*FLOWS) and not channel.source.times.is_held


def _rests(*channels: Channel) -> bool:
    """Whether none ever falls: a register may move too seldom to show by itself that it is one."""
    return all((np.diff(channel.evidence.value) >= 0).all() for channel in channels)


def _are_siblings(name: Meaning, others: list[Meaning]) -> bool:
    """Names that differ in the register or the phase alone. A controlled load is metered beside the rest."""
    if any(name.marks == other.marks for other in others) or name.rest != others[0].rest:
        return False
    if (name.topics ^ others[0].topics) - {"tariff", "rate", "energy"} and not name.says("bought"):
        return False
    marks = (name.marks, others[0].marks)
    return all(marks) or any(mark.startswith("controlled") for each in marks for mark in each)


def _named_by_context(meters: list[Meter]) -> list[Meter]:
    """Names what has no name of its own by its rows' other labels, the lines above it, or its file."""
    useful = [meter for meter in meters if meter.role in FLOWS]
    for meter in useful:
        channel, table = meter.first, meter.source.table
        if meter.role in ("load", "bought") and any(meaning(tag).says("heat") for tag in channel.tags):
            meter.role = "heat"
        rivals = [other for other in useful if other.first.where == channel.where and other.flow.any()]
        titles = [cell for row in table.preamble[:12] for cell in row if len(cell) < 60]
        stem = PurePosixPath(meter.source.name).stem
        contexts = [(TITLE, [*channel.column.above, *channel.column.below]), (TITLE, channel.tags)]
        if len(rivals) == 1 or all(other.named_by < OWN_NAME for other in rivals):
            contexts += [(TITLE, titles), (FILE_NAME, [table.name.partition(meter.source.name)[2], stem])]
        # "Usage" heads the values of any flow, so a label that names another one says more.
        for who, texts in contexts if meter.role == UNNAMED else contexts[1:2] * (meter.role == "load"):
            roles = {_role_in_context(text, channel, is_label=texts is channel.tags) for text in texts}
            roles = roles - {None} - ({"load"} if roles & {"bought", "heat", "sold"} else set())
            if len(roles) == 1:
                meter.role, meter.named_by = str(roles.pop()), max(who, meter.named_by)
                break
    return meters


def _role_in_context(text: str, channel: Channel, is_label: bool) -> str | None:
    said = meaning(text)
    role = role_named(said) or ("solar" if said.says("inverter") else None)
    if channel.unit is None and not is_label:
        for topic in ("price", "temperature"):
            if said.says(topic) and not said.says("load"):
                return topic
    if role == "sold" and not is_label and not meaning(text.lower().replace("export", "")).says("sold"):
        role = role_named(meaning(text.lower().replace("export", "")))  # it names the download
    return role if role in ("load", "bought", "sold", "solar", "heat") else None


def _across_files(meters: list[Meter]) -> list[Meter]:
    """Joins phases or registers that have a file each."""
    done: list[Meter] = []
    for meter in meters:
        for at, other in enumerate(done if meter.role in FLOWS and len(meter.channels) == 1 else ()):
            channel = meter.first
            if (
                other.role == meter.role
                and all(
                    each.source.files != channel.source.files and not each.where for each in other.channels
                )
                and not channel.where
                and (channel.unit, meter.is_total) == (other.first.unit, other.is_total)
                and _are_siblings(channel.name, [each.name for each in other.channels])
                and len(meter.flow.index.intersection(other.flow.index)) > len(meter.flow) / 2
            ):
                done[at] = Meter([*other.channels, channel], meter.role, meter.named_by)
                break
        else:
            done.append(meter)
    return done
