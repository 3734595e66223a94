"""Access to the files that a series reads before its sources."""

from pipelines.ingest.readings.reader import Reader
from pipelines.ingest.readings.series import Readings
from pipelines.site import Site
from pipelines.site.series import as_list


def file_reader(site: Site) -> Reader:
    """Return a reader of the site's files, given the column names that the site expects in them."""
    expected = [
        text
        for spec in site.series.values()
        if spec.file is not None
        for texts in (spec.column, spec.time_column, list(spec.where), *spec.where.values())
        for text in as_list(texts)
    ]
    return Reader(site.folder, site.timezone, site.step, expected)


def end_of(readings: Readings) -> int:
    """Return the Unix second at which a series' files end, and from which its sources continue it."""
    return min(int(part.end[-1]) for part in readings.parts)
