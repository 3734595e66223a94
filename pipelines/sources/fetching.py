"""Requests from each series' sources the time that the archive lacks, and stores the replies."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from pipelines.common.errors import InputError
from pipelines.common.state import State
from pipelines.ingest.readings.series import read_series
from pipelines.ingest.text.stamps import DAY, HOUR
from pipelines.site import Site
from pipelines.site.sources import DayAheadSource, ForecastSource, SensorSource, SourceSpec
from pipelines.sources.archive import Archive
from pipelines.sources.clients.http import Http
from pipelines.sources.clients.secrets import excerpt, redacted
from pipelines.sources.errors import RefusedError, SourceError
from pipelines.sources.files import end_of, file_reader
from pipelines.sources.health import Condition, Fetched, SourceHealth
from pipelines.sources.provider import Batch, Request, provider_of
from pipelines.sources.reading import STATISTICS_DELAY, hold_seconds, unit_of
from pipelines.sources.screening import repair, screened
from pipelines.sources.spans import Span, covered_by, gaps, in_requests, union
from scheduling.core.timeline import advance, midnight

_RECENT = 7 * DAY  # for so long a service may still fill a gap, so it is asked again
_LONGEST_CATCH_UP = 5 * 366 * DAY
MOST_ROWS = 200_000  # in answer to one request; a year of five-minute steps has 105,000
_ROWS_A_BATCH = 100  # a batch takes as long to handle as this many rows
# The exceptions that a provider raises on a reply of the wrong form.
_WRONG_REPLY = (AttributeError, LookupError, OverflowError, TypeError, ValueError)


def fetch_sources(
    site: Site,
    state: State,
    now: pd.Timestamp,
    start: pd.Timestamp | None = None,
    end: pd.Timestamp | None = None,
    skip: Collection[str] = (),
) -> Fetched:
    """Fill the archives, and return each source's health. A source that fails raises nothing.

    With no `start` or `end`, it requests what is missing, from the end of a series' files or else from its
    source's `history`, up to the horizon of tomorrow's plan. Stored prices are not requested again, and
    forecasts always are. `skip` names types of source to leave out, as when they are read live.
    """
    run = _Fetcher(site, state, now, start, end)
    health = [source for name in site.series for source in run.series(name, skip)]
    return Fetched(health, has_dates=start is not None or end is not None)


def _seconds(time: pd.Timestamp | timedelta) -> int:
    return int(time.total_seconds() if isinstance(time, timedelta) else time.timestamp())


@dataclass
class _Tally:
    """Counts of the values that one source gave over all of its requests, and its warnings."""

    received: int = 0
    new: int = 0
    warnings: list[str] = field(default_factory=list)


class _Fetcher:
    """One fetch of a site's sources. Times are Unix seconds, except `clock` and `tomorrow`."""

    def __init__(
        self,
        site: Site,
        state: State,
        now: pd.Timestamp,
        start: pd.Timestamp | None,
        end: pd.Timestamp | None,
    ) -> None:
        self.site, self.state = site, state
        self.clock, self.now = now.tz_convert(site.timezone), _seconds(now)
        self.start, self.end = (None if time is None else _seconds(time) for time in (start, end))
        self.has_dates = start is not None or end is not None
        self.tomorrow = midnight(self.clock.date() + timedelta(days=1), site.timezone)
        self.http, self.reader = Http(), file_reader(site)
        self.done: dict[tuple[SourceSpec, Span], SourceHealth] = {}  # series may share a source

    def series(self, name: str, skip: Collection[str]) -> list[SourceHealth]:
        """Fetch a series' sources in order. Once one has given all that is due, the rest are on standby."""
        sources = [source for source in self.site.series[name].sources if source.type not in skip]
        file_end = self._file_end(name) if sources and self.start is None else None
        health: list[SourceHealth] = []
        covered: list[Span] = []  # by the sources so far
        for source in sources:
            wanted = self._wanted(name, source, file_end)
            archive = Archive.of(self.site, self.state, source)
            is_standby = any(earlier.status == "ok" for earlier in health)
            if isinstance(source, DayAheadSource):  # it may have prices that the others do not have yet
                is_standby = is_standby and not gaps(self._due(source, wanted, with_delay=False), covered)
            try:
                result = self.done.get((source, wanted)) or self._fetch_source(
                    name, archive, wanted, covered, is_standby
                )
                covered = union(covered + self._covered(archive, wanted[0]))
            except (InputError, OSError) as error:  # of the archive itself
                result = SourceHealth(name, str(source), "failed", redacted(str(error)))
            if result.status != "standby":
                self.done[source, wanted] = result
            health.append(replace(result, series=name))
        return health

    def _file_end(self, name: str) -> int | None:
        """Return the time at which a series' files end, if it has any that can be read."""
        spec = self.site.series[name]
        with suppress(InputError):  # whoever reads the series is told
            if spec.file is not None:
                return end_of(read_series(self.reader, spec, self.site.kinds.get(name, "other")))
        return None

    def _ahead(self, name: str) -> timedelta:
        """Return how far past its start a plan reads this series."""
        return max(self.site.plan.horizon, self.site.series[name].known_ahead or timedelta(0))

    def _wanted(self, name: str, source: SourceSpec, file_end: int | None) -> Span:
        """Return the whole span that the archive should hold."""
        end = (
            self.now
            if isinstance(source, SensorSource)
            else _seconds(advance(self.tomorrow, self._ahead(name)))
        )
        end = self.end or end
        start = (min(end, self.now) - _seconds(source.history)) // DAY * DAY
        if file_end is not None:
            start = max(file_end, self.now - _LONGEST_CATCH_UP)
        return max(self.start or start, 1), end

    def _due(self, source: SourceSpec, wanted: Span, with_delay: bool = True) -> Span:
        """Return the part of `wanted` that a working source would have by now, and that plans need."""
        if isinstance(source, SensorSource):
            start, end = self.now - hold_seconds(self.site, source) - HOUR, self.now - 5 * 60
        else:
            start, end = self.now, _seconds(advance(self.tomorrow, timedelta(days=1)))
            if isinstance(source, DayAheadSource):
                end = _seconds(source.published_until(self.clock - with_delay * source.usual_delay))
        return wanted[0] if self.has_dates else max(start, wanted[0]), min(end, wanted[1])

    def _covered(self, archive: Archive, since: int) -> list[Span]:
        """Return the spans for which the archive has values."""
        source = archive.source
        hold = hold_seconds(self.site, source) if isinstance(source, SensorSource) else 0
        return covered_by(archive.read(since - hold), hold)

    def _missing(
        self, archive: Archive, wanted: Span, by_others: list[Span]
    ) -> tuple[list[Span], list[Span]]:
        """Return the spans to request: those that the next plan needs, and those of older history."""
        source, (start, end) = archive.source, wanted
        if self.has_dates:
            return gaps(wanted, by_others), []
        recent = (self.now - _RECENT) // DAY * DAY
        held = archive.record().asked + by_others
        if isinstance(source, SensorSource):  # its statistics are wanted even where live readings were kept
            current = gaps((max(start, recent), end), archive.record().asked)
            return current, gaps((start, recent), held)
        held += self._covered(archive, start)
        if isinstance(source, ForecastSource):
            hour = self.now // HOUR * HOUR
            return gaps((max(start, hour), end), []), gaps((start, hour), held)
        assert isinstance(source, DayAheadSource)
        current = gaps((max(start, recent), min(end, _seconds(source.end_of_day(self.tomorrow)))), held)
        return [(current[0][0], end)] if current else [], gaps((start, recent), held)

    def _fetch_source(
        self, name: str, archive: Archive, wanted: Span, by_others: list[Span], is_standby: bool
    ) -> SourceHealth:
        """Fetch one source, and judge its health. `by_others` is the time that earlier sources cover."""
        source, tally = archive.source, _Tally()
        tally.warnings += filter(None, [repair(archive)])
        current, history = self._missing(archive, wanted, by_others)
        health = SourceHealth(name, str(source), "standby" if is_standby else "ok")
        try:
            self._request_spans(name, archive, [] if is_standby else current, tally)
        except SourceError as error:
            status: Condition = "refused" if isinstance(error, RefusedError) else "failed"
            health = replace(health, status=status, message=redacted(str(error)))
        else:
            try:
                self._request_spans(name, archive, history, tally)
            except SourceError as error:
                tally.warnings.append(f"Part of its history is still to be fetched. {redacted(str(error))}")
        due = self._due(source, wanted)
        covered = self._covered(archive, min(due[0], self.now - _RECENT))
        missing = gaps(due, covered + by_others)
        may_be_silent = self.site.series[name].absent == "zero"
        is_recent = any(may_be_silent or end > due[0] for _, end in covered)
        if isinstance(source, SensorSource) and not self.has_dates and is_recent:
            missing = []  # a sensor is sound while it has any recent reading
        if missing and health.status == "ok":
            first, last = (f"{self._local(time):%Y-%m-%d %H:%M}" for time in (missing[0][0], missing[-1][1]))
            how = "It has no values from {} to {}." if len(missing) == 1 else "It has gaps between {} and {}."
            is_empty = not tally.received and missing == [due]
            health = replace(health, status="empty" if is_empty else "short", message=how.format(first, last))
        record = archive.record()
        until = covered[-1][1] if covered else None
        return replace(
            health,
            warnings=tuple(dict.fromkeys(tally.warnings)),
            new_values=tally.new,
            until=until and self._local(min(until, self.now) if isinstance(source, SensorSource) else until),
            succeeded=record.succeeded and self._local(record.succeeded),
            terms=record.terms,
        )

    def _local(self, seconds: int) -> pd.Timestamp:
        return pd.Timestamp(seconds, unit="s", tz=self.site.timezone)

    def _request_spans(self, name: str, archive: Archive, spans: list[Span], tally: _Tally) -> None:
        """Request the spans from the provider, in parts that it accepts, and store each reply."""
        source, provider = archive.source, provider_of(archive.source)
        unit = unit_of(self.site.series[name], source)
        # No pause is longer than a day, so a later time was stored by a replay of the future.
        if spans and self.now < (retry_at := archive.record().retry_at or 0) <= self.now + DAY:
            raise SourceError(f"Its rate limit holds until {self._local(retry_at):%Y-%m-%d %H:%M}.")
        for start, end in in_requests(spans, provider.LONGEST_DAYS * DAY):
            request = Request(
                start,
                end,
                self.now,
                self.http,
                step=_seconds(self.site.step),
                ahead=_seconds(self._ahead(name) + self.site.plan.lead),
                place=self.site.place,
                unit=unit.text if unit else None,
                is_level=self.site.kinds.get(name) == "level",
                wants_present=self.end is None and end >= self.now,
                folder=self.site.folder,
            )
            batches: list[Batch] = []
            try:
                room = MOST_ROWS
                for batch in provider.fetch(source, request):
                    if (room := room - len(batch.rows) - _ROWS_A_BATCH) < 0:
                        batches.clear()
                        raise SourceError(f"Its reply has more than the limit of {MOST_ROWS:,} values.")
                    batches.append(screened(source, batch, request))
            except SourceError as error:
                if error.retry_after:
                    archive.update(retry_at=self.now + int(error.retry_after))
                raise
            except _WRONG_REPLY as error:
                raise SourceError(
                    f"Its reply is not as documented ({type(error).__name__}: {excerpt(error)})."
                ) from None
            except Exception as error:  # a plug-in may raise anything, and must not stop the other sources
                raise SourceError(
                    f"Its provider failed ({type(error).__name__}: {excerpt(error)})."
                ) from None
            finally:  # the pages before a failure are good
                self._store(archive, batches, tally)
            settled = self.now - (STATISTICS_DELAY if isinstance(source, SensorSource) else _RECENT)
            record = archive.record()
            archive.update(
                asked=union([*record.asked, (start, min(end, settled))]),
                terms=next((batch.terms for batch in batches if batch.terms), record.terms),
                succeeded=self.now,
                retry_at=None,
            )

    def _store(self, archive: Archive, batches: list[Batch], tally: _Tally) -> None:
        tally.warnings += [batch.warning for batch in batches if batch.warning]
        for unit in dict.fromkeys(batch.unit for batch in batches):
            rows = np.concatenate([batch.rows for batch in batches if batch.unit == unit])
            tally.received += len(rows)
            if len(rows) and unit != archive.record().unit:
                tally.warnings += filter(None, [repair(archive, unit)])
            tally.new += archive.merge(rows, unit, self.now)
