"""Runs the whole survey, from a user's files to the series of a site."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipelines.common.errors import InputError
from pipelines.ingest.readings.reader import Reader
from pipelines.ingest.readings.series import Readings
from pipelines.ingest.survey.channels import channels_of
from pipelines.ingest.survey.meters import FLOWS, OWN_NAME, USER, Meter
from pipelines.ingest.survey.naming import meters_of
from pipelines.ingest.survey.roles import candidates_by_role
from pipelines.ingest.survey.settings import SurveyedSeries, settle
from pipelines.ingest.survey.sources import Source
from pipelines.ingest.text.stamps import DAY

_OF_THE_LOAD = ("load", "bought", "net")


@dataclass
class Findings:
    """The chosen series by role, the sum that gives the load if no file does, and the meters left out."""

    series: dict[str, SurveyedSeries] = field(default_factory=dict)
    load_sum: dict[str, list[str]] = field(default_factory=dict)  # the keys `add` and `subtract`
    meters: list[Meter] = field(default_factory=list)
    left_out: dict[Meter, str] = field(default_factory=dict)

    @property
    def unused(self) -> list[Meter]:
        """The meters of which no channel is used."""
        used = {channel for series in self.series.values() for channel in series.meter.channels}
        return [meter for meter in self.meters if used.isdisjoint(meter.channels)]


def survey(
    sources: list[Source],
    reader: Reader,
    uses: Mapping[str, list[str]],
    given: Mapping[str, Mapping[str, Any]],
) -> Findings:
    """Choose, for each role, the most likely meter that can be read.

    `uses` holds the columns that the user chose with --use, and `given` the keys set with --set, both by
    role.
    """
    findings = Findings(meters=meters_of([c for each in sources for c in channels_of(each, reader.timezone)]))
    ranked = candidates_by_role(findings.meters, uses)
    flows = [rivals[0] for role, rivals in ranked.items() if role in FLOWS]
    for role, rivals in ranked.items():
        for meter in rivals:
            # The keys of a load that is only a meter's import are that import's.
            keys = {**(given.get("load", {}) if role in ("bought", "net") else {}), **given.get(role, {})}
            try:
                series = settle(
                    role, meter, flows, reader, keys if "load" not in ranked else given.get(role, {})
                )
            except InputError as error:
                if meter.named_by == USER:
                    raise
                findings.left_out[meter] = str(error)
                # Another column would be a wrong load, where the right one only needs a key.
                if role in _OF_THE_LOAD and meter.named_by == OWN_NAME:
                    break
                continue
            load = next((findings.series[key] for key in _OF_THE_LOAD if key in findings.series), None)
            if (
                load
                and meter.named_by != USER
                and not _overlap(series.readings, load.readings, role in FLOWS)
            ):
                findings.left_out[meter] = "no day in common with the load"
                continue
            series.rivals = [other for other in rivals if other is not meter]
            findings.series[role] = series
            break
    _balance(findings, set(uses))
    findings.left_out |= {meter: meter.obstacle for meter in findings.unused if meter.obstacle}
    return findings


def _overlap(one: Readings, other: Readings, is_flow: bool) -> bool:
    """Return True if two series share any time. Prices and weather may also begin up to a week later."""
    spans = [(readings.parts[0].start[0], readings.parts[0].end[-1]) for readings in (one, other)]
    # Tomorrow's prices, and a weather forecast, begin where the meter ends.
    return bool(spans[0][0] < spans[1][1] + 7 * DAY * (not is_flow) and spans[1][0] < spans[0][1])


def _step(series: SurveyedSeries) -> float:
    return float(np.median(series.readings.parts[0].end - series.readings.parts[0].start))


def _is_idle(series: SurveyedSeries) -> bool:
    flow = series.meter.flow
    return not flow.any() or (series.role == "solar" and len(flow) >= 24 and not np.ptp(flow))


def _balance(findings: Findings, asked_for: set[str]) -> None:
    """Derive the load from the energy balance, and drop the flows that are then not needed.

    load = bought - sold + generated + discharged - charged
    """
    series = findings.series
    for role in ("sold", "solar", "wind", "heat"):
        if role in series and role not in asked_for and len(series) > 1 and _is_idle(series[role]):
            findings.left_out[series.pop(role).meter] = "it never changes"
    generators = [role for role in ("solar", "wind") if role in series]
    meter = next((role for role in ("bought", "net") if role in series), None)
    # A day's yield, spread over its night too, would bend the shape of the load.
    if meter and "load" not in series and _step(series[meter]) < DAY / 2:
        for role in [role for role in generators if _step(series[role]) >= DAY / 2 and role not in asked_for]:
            findings.left_out[series.pop(role).meter] = "one reading a day is too coarse beside the meter"
            generators.remove(role)
    used = set()
    if meter and "load" not in series and (generators or "sold" in series):
        stores = generators and {"charged", "discharged"} <= series.keys()
        add = [meter, *generators, *["discharged"] * bool(stores)]
        add += ["battery"] * bool(generators and not stores and "battery" in series)
        subtract = ["sold"] * bool(generators and "sold" in series) + ["charged"] * bool(stores)
        findings.load_sum = {"add": add} | ({"subtract": subtract} if subtract else {})
        used = {*add, *subtract}
    elif meter and "load" not in series:
        series[meter].role = "load"
        findings.series = series = {"load": series.pop(meter), **series}
    if "load" in series and "bought" not in series:
        series.pop("sold", None)
    for role in {"net", "charged", "discharged", "battery"} - used:
        series.pop(role, None)
