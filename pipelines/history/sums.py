"""Series that add and subtract others, such as the load behind a net meter: bought - sold + generated."""

from pipelines.common.errors import InputError
from pipelines.ingest.notes import Notes
from pipelines.ingest.readings.series import Readings
from pipelines.ingest.text.units import STANDARD
from pipelines.site.series import SeriesSpec


def summed(spec: SeriesSpec, readings: dict[str, Readings]) -> Readings:
    """Return the readings of a sum from those of its terms. It has a gap wherever any term has one."""
    terms = {name: readings[name] for name in spec.terms}
    measures = {term.measure: name for name, term in terms.items() if term.measure}
    if len(measures) > 1:
        described = " and ".join(f"{name} is in {STANDARD.get(key, key)}" for key, name in measures.items())
        raise InputError(f"its terms do not match: {described}. Set unit on the one that is misread.")
    return Readings(
        parts=[
            part.scaled(sign * spec.scale) for name, sign in spec.terms.items() for part in terms[name].parts
        ],
        measure=next(iter(measures), None),
        unit=None,
        unit_origin="",
        files=list(dict.fromkeys(file for term in terms.values() for file in term.files)),
        columns=list(dict.fromkeys(column for term in terms.values() for column in term.columns)),
        timing="those of its terms",
        is_held=any(term.is_held for term in terms.values()),
        seems_cumulative=False,
        notes=Notes([f"It is {spec.formula}."]),
        has_real_zeros=any(term.has_real_zeros for term in terms.values()) and len(terms) == 1,
    )
