"""Gives each channel the role that its name, its unit and the channels beside it suggest."""

import re
import shlex
from collections import defaultdict
from pathlib import PurePosixPath

import numpy as np

from pipelines.ingest.survey.channels import Channel
from pipelines.ingest.survey.evidence import is_sum_of, steady_ratio
from pipelines.ingest.survey.meters import FILE_NAME, FLOWS, NOBODY, OWN_NAME, TITLE, UNNAMED, Meter
from pipelines.ingest.survey.names import meaning, role_named
from pipelines.ingest.survey.sources import Source
from pipelines.ingest.survey.summing import is_twin, summed_across_files, summed_in_source
from pipelines.ingest.text.stamps import DAY
from pipelines.ingest.text.units import unit_in

_ROLE_OF_MEASURE = {"price": "price", "emission": "carbon", "irradiance": "irradiance"}
_ROLE_OF_MEASURE |= {"temperature": "temperature", "speed": "wind_speed"}
_ROLE_OF_TOPIC = {"price": "price", "emission": "carbon"} | {
    topic: topic for topic in ("irradiance", "temperature", "wind_speed")
}
_CONSUMPTION_ROLES = ("load", "bought", UNNAMED)
_KWH_IN_A_M3 = (8, 13)  # of natural gas
_GAS_ADVICE = (
    "{} may be a volume of gas. To read it as a heat load, add --use {} --set series.heat.unit=kWh "
    "--set series.heat.scale=10.5, or however many kWh your bill gives for one of its units"
)


def meters_of(channels: list[Channel]) -> list[Meter]:
    """Give every channel a role, and sum related ones into meters. An unusable channel stays alone."""
    by_source: dict[Source, list[Meter]] = defaultdict(list)
    for channel in channels:
        by_source[channel.source].append(Meter([channel], *_own_role(channel)))
    meters = []
    for own in by_source.values():
        _drop_idle(own)
        _mark_resting(own)
        _drop_peaks(own)
        _name_by_sign(own)
        _name_gas(own)
        meters += _named_by_context(summed_in_source(_from_paths(own)))
    _name_twins(meters)
    _set_gas_aside(meters)
    return summed_across_files(meters)


def _own_role(channel: Channel) -> tuple[str, int]:
    """Return the role that a channel's own name and unit give it, and how far that is trusted."""
    name, measure = channel.name, channel.measure
    says = name.says
    if measure in _ROLE_OF_MEASURE:
        role = _ROLE_OF_MEASURE[measure]
        # The temperature of an inverter, or the price of gas, is not the site's.
        is_others = (says("battery", "heat", "solar") and role != "irradiance") or says("inverter")
        is_others = is_others or (says("other", "no_flow") and role != "price")
        is_others = is_others or (name.names_a_device and role == "temperature")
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
            is_others = says("battery", "part", "appliance", "inverter")
            return "" if is_others or (name.names_a_device and role == "temperature") else role, OWN_NAME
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
    """Clear the role of constants, counters and clocks, unless their own header names them as readings."""
    varying = {meter.first.column for meter in meters if np.ptp(meter.first.evidence.value)}
    for meter in meters:
        channel = meter.first
        # A row's label, such as Import, speaks of its reading and not of the meter's number beside it.
        is_fixed = bool(varying) and channel.column not in varying
        if meter.role in FLOWS and (is_fixed or channel.evidence.is_no_reading):
            has_unit = unit_in(channel.column.name) or (len(meters) == 1 and channel.unit)
            is_idle_register = channel.name.marks and not channel.evidence.value.any()
            is_headed = role_named(meaning(f"{channel.column.group} {channel.column.name}")) is not None
            is_vouched_for = meter.named_by == OWN_NAME and (is_headed or not is_fixed)
            is_serial = np.median(channel.evidence.value) >= 1e9
            if not (has_unit or is_idle_register or (is_vouched_for and not is_serial)):
                meter.role = ""


def _mark_resting(meters: list[Meter]) -> None:
    """Beside running totals, mark each constant non-zero flow as a register that has not moved."""
    flows = [meter.first.evidence for meter in meters if meter.role in FLOWS]
    if any(np.ptp(evidence.value) and evidence.is_total for evidence in flows):
        for evidence in flows:
            evidence.is_at_rest = bool(
                evidence.may_be_total and evidence.value[0] and not np.ptp(evidence.value)
            )


def _from_paths(meters: list[Meter]) -> list[Meter]:
    """Where columns are paths such as `Solar to grid`, sum those from or to each end into one meter."""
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


def _named_by_context(meters: list[Meter]) -> list[Meter]:
    """Give a role to unnamed meters from their rows' labels, the lines above them or their file's name."""
    useful = [meter for meter in meters if meter.role in FLOWS]
    for meter in useful:
        channel, table = meter.first, meter.source.table
        if meter.role in ("load", "bought") and any(role_named(meaning(t)) == "heat" for t in channel.tags):
            meter.role = "heat"
        rivals = [other for other in useful if other.first.where == channel.where and other.flow.any()]
        titles = [cell for row in table.preamble[:12] for cell in row if len(cell) < 60]
        stem = PurePosixPath(meter.source.name).stem
        headings = [*channel.column.above, *channel.column.below, channel.column.group]
        contexts = [(TITLE, headings), (TITLE, channel.tags)]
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
    name = meaning(text)
    role = role_named(name) or ("solar" if name.says("inverter") else None)
    if channel.unit is None and not is_label:
        for topic in ("price", "temperature"):
            if name.says(topic) and not name.says("load"):
                return topic
    if role == "sold" and not is_label and not meaning(text.lower().replace("export", "")).says("sold"):
        role = role_named(meaning(text.lower().replace("export", "")))  # it names the download
    return role if role in ("load", "bought", "sold", "solar", "heat") else None


def _drop_peaks(meters: list[Meter]) -> None:
    """Clear the role of a power beside a daily or monthly energy, since it is that period's peak."""
    if any(
        meter.role in FLOWS and (unit := meter.first.unit) and unit.measure == "energy" for meter in meters
    ):
        for meter in meters:
            if (unit := meter.first.unit) and unit.measure == "power" and meter.first.evidence.step >= DAY:
                meter.role = ""


def _name_by_sign(meters: list[Meter]) -> None:
    """Among labelled rows of one column, take a never-positive flow beside a never-negative one as sold."""
    taken = [
        meter
        for meter in meters
        if meter.role in _CONSUMPTION_ROLES and meter.first.where and meter.flow.any()
    ]
    for meter in (meter for meter in taken if meter.flow.max() <= 0):
        alike = [other for other in taken if other.first.column is meter.first.column]
        if bought := next((other for other in alike if other.flow.min() >= 0), None):
            meter.role = "sold"
            for other in alike:
                if other.is_signed and is_sum_of(other.flow, [bought.flow, meter.flow]):
                    other.role = "net"


def _name_gas(meters: list[Meter]) -> None:
    """Give the role heat to an energy that equals a volume beside it times the heating value of gas."""
    volumes = [meter for meter in meters if meter.first.unit and meter.first.unit.is_volume]
    for meter in meters:
        if meter.role in _CONSUMPTION_ROLES and (unit := meter.first.unit):
            ratios = (steady_ratio(meter.flow * unit.factor, volume.flow) for volume in volumes)
            if any(ratio and _KWH_IN_A_M3[0] <= ratio <= _KWH_IN_A_M3[1] for ratio in ratios):
                meter.role, meter.named_by = "heat", OWN_NAME


def _set_gas_aside(meters: list[Meter]) -> None:
    """Clear the role of gas that is metered by volume, since it needs a heating value from the user.

    Gas with no unit is taken as a volume if it is a register, or shares a file with electricity.
    """
    electric = {tuple(meter.source.files) for meter in meters if meter.role in _CONSUMPTION_ROLES}
    for meter in meters:
        channel, file = meter.first, meaning(meter.source.stem)
        is_gas_file = (
            file.says("gas") and not file.says("electricity") and not channel.name.says("electricity")
        )
        if channel.unit:
            is_volume = channel.unit.is_volume and not channel.name.says("other")
        elif meter.role == "heat":
            is_gas = (
                is_gas_file or channel.name.says("gas") or any(meaning(t).says("gas") for t in channel.tags)
            )
            is_volume = is_gas and (meter.is_total or tuple(meter.source.files) in electric)
        else:
            is_volume = is_gas_file and meter.role in _CONSUMPTION_ROLES
        if is_volume:
            meter.role = ""
            meter.obstacle = _GAS_ADVICE.format(meter.label, shlex.quote(f"heat={meter.label}"))


def _name_twins(meters: list[Meter]) -> None:
    """Tell apart files with the same header but different flows, by file name or by daily profile."""
    taken = [meter for meter in meters if meter.role in ("load", UNNAMED) and meter.flow.any()]
    for meter in taken:
        for twin in (other for other in taken if other.role in _CONSUMPTION_ROLES and is_twin(meter, other)):
            own, others = (role_named(meaning(each.source.stem)) for each in (meter, twin))
            if own != others and (
                own == "heat" or (own in ("sold", "solar") and meter.follows_the_sun is not False)
            ):
                meter.role, meter.named_by = own, FILE_NAME
            elif meter.role == "load" and meter.follows_the_sun and twin.follows_the_sun is False:
                meter.role, meter.named_by = UNNAMED, NOBODY
