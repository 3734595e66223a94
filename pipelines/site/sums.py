"""Dependencies among the series that `add` and `subtract` other series."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from pipelines.site.series import SeriesSpec

# Each term brings all of its own, so sums of sums could otherwise double at every level.
MOST_TERMS = 200


def terms_first(series: Mapping[str, SeriesSpec]) -> list[str]:
    """Sort the series' names so that each follows its terms, and the series that it is laid on."""
    needs = {name: [*spec.terms, *filter(None, [spec.lay_on])] for name, spec in series.items()}
    return list(TopologicalSorter(needs).static_order())


def sum_faults(series: Mapping[str, SeriesSpec]) -> list[str]:
    """Return a message for each unknown or empty term, circular sum, or sum of too many terms."""
    faults = []
    for name, spec in series.items():
        named = {term: "add" if sign > 0 else "subtract" for term, sign in spec.terms.items()}
        for term, verb in (named | ({spec.lay_on: "lay_on"} if spec.lay_on else {})).items():
            key = f"series.{name}.{verb}"
            if term not in series:
                faults.append(f"{key}: there is no series {term!r}; give one of {', '.join(series)}.")
            elif not series[term].has_readings:
                faults.append(f"{key}: {term} has no readings{' to sum' * (term in named)}; give it a file.")
    if faults:
        return faults
    counts: dict[str, int] = {}
    try:
        for name in terms_first(series):
            counts[name] = sum(counts[term] for term in series[name].terms) or 1
    except CycleError as error:
        circle = error.args[1]
        return [f"series.{circle[0]}: it is a term of itself ({', '.join(circle)}); take one of them out."]
    return [
        f"series.{name}: it sums more than the limit of {MOST_TERMS} series; sum columns with a list instead."
        for name, count in counts.items()
        if count > MOST_TERMS
    ][:1]


def with_foresight(series: Mapping[str, SeriesSpec]) -> dict[str, SeriesSpec]:
    """Give each sum with no `known_ahead` the shortest of its terms', if all of them have one."""
    updated = dict(series)
    for name in terms_first(series):
        terms = [updated[term] for term in series[name].terms]
        spans = [term.known_ahead for term in terms if term.known_ahead is not None]
        if terms and len(spans) == len(terms) and series[name].known_ahead is None:
            times = [term.published for term in terms if term.published is not None]
            update = {"known_ahead": min(spans), "published": max(times, default=None)}
            updated[name] = series[name].model_copy(update=update)
    return updated
