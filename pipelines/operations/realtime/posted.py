"""The source that stands for readings which are posted, or handed to the operator."""

from contextlib import suppress
from typing import Literal

from pipelines.common.errors import InputError
from pipelines.ingest.readings.measure import MEASURE_OF_KIND
from pipelines.ingest.readings.series import read_series
from pipelines.ingest.text.units import RATE_OF, STANDARD, parse_unit
from pipelines.site import Site
from pipelines.site.sources import SensorSource
from pipelines.sources.files import file_reader


class Posted(SensorSource):
    """Readings that are posted to the service. Every measured series takes them, after its own sources."""

    title = "Posted readings"

    type: Literal["posted"] = "posted"


def _unit_in_file(site: Site, name: str) -> str | None:
    with suppress(InputError):  # the first plan says what is wrong with the file
        if site.series[name].file is not None:
            unit = read_series(file_reader(site), site.series[name], "level").unit
            return unit.text if unit else None
    return None


def is_only_posted(site: Site, name: str) -> bool:
    """Return True for a series with neither a file nor a source, whose readings must be posted."""
    spec = site.series[name]
    return spec.file is None and all(isinstance(source, Posted) for source in spec.sources)


def with_posted_readings(site: Site) -> Site:
    """The site with a source for what is posted: in the standard unit, or a state of charge in its own."""
    series = dict(site.series)
    for name, spec in site.series.items():
        if spec.known_ahead is None and not (spec.terms or spec.inventory or spec.distribution):
            kind, own = site.kinds.get(name, "other"), parse_unit(spec.unit or "")
            measure = MEASURE_OF_KIND.get(kind) or (own and RATE_OF.get(own.measure, own.measure))
            stated = (source.unit for source in spec.sources if isinstance(source, SensorSource))
            unit = STANDARD.get(measure or "")
            if kind == "level":
                unit = spec.unit or _unit_in_file(site, name) or next(filter(None, stated), None)
            posted = Posted(label=name, unit=unit, scale=1 / spec.scale)
            series[name] = spec.model_copy(update={"source": [*spec.sources, posted]})
    return site.model_copy(update={"series": series})
