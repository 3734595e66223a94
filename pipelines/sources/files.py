"""A series' files, as one source among others."""

from pipelines.ingest.readings.reader import Reader
from pipelines.ingest.readings.series import Readings
from pipelines.site import Site
from pipelines.site.series import as_list


def file_reader(site: Site) -> Reader:
    """A reader of the site's files, which knows the names that the site looks for in them."""
    expected = [
        text
        for spec in site.series.values()
        if spec.file is not None
        for texts in (spec.column, spec.time_column, list(spec.where), *spec.where.values())
        for text in as_list(texts)
    ]
    return Reader(site.folder, site.timezone, site.step, expected)


def end_of(readings: Readings) -> int:
    """The Unix second at which the files end, and from which a service carries on."""
    return min(int(part.end[-1]) for part in readings.parts)
