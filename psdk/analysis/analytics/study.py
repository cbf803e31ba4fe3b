"""Computes the analytics' tables from one consistent view of the store."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from threading import Event
from typing import Protocol

import polars as pl

from psdk.analysis import rule_runs
from psdk.analysis.analytics import alarms
from psdk.analysis.analytics.links import links
from psdk.analysis.analytics.occupations import Occupations
from psdk.analysis.analytics.recording import END, START, Recording, Stretches, longest_silence
from psdk.analysis.analytics.scope import ReportPeriod, Scope, seconds
from psdk.analysis.analytics.soundness import Soundness
from psdk.analysis.analytics.throwing import Throws
from psdk.analysis.answers import with_line_names
from psdk.analysis.coverage import coverage
from psdk.errors import PsdkError
from psdk.model.state.derive import Traces
from psdk.rules.language.pack import Pack
from psdk.rules.rulebook import tuning_warnings
from psdk.store.history import CHUNK, History, spans
from psdk.times import to_text

Tables = dict[str, pl.DataFrame]


class _Collector(Protocol):
    def add(self, traces: Traces) -> None: ...


class _Study:
    """The work that the tables share, so that the rules run once and records are read once."""

    def __init__(
        self, history: History, pack: Pack, asked: ReportPeriod, names: Sequence[str], stop: Event
    ) -> None:
        self.history, self._pack, self._names, self._stop = history, pack, set(names), stop
        self.scope = Scope.of(history, asked)
        self.wiring = history.catalog.model.wiring_at(self.scope.end - 1)

    @cached_property
    def _analysis(self) -> rule_runs.Analysis:
        scope = self.scope
        return rule_runs.analyse(self.history, self._pack, scope.earliest - 1, scope.known_end - 1)

    @property
    def findings(self) -> pl.DataFrame:
        return self._analysis.findings

    @cached_property
    def _recording(self) -> Recording:
        return Recording(self.history, self.scope)

    @cached_property
    def throws(self) -> Throws:
        return Throws(self.scope, self._recording)

    @cached_property
    def soundness(self) -> Soundness:
        return Soundness(self.scope, self._recording)

    @cached_property
    def occupations(self) -> Occupations:
        return Occupations(self.scope, self._recording, self.findings)

    def follow(self) -> None:
        """Passes each window of records to the collectors that the wanted tables need."""
        names, scope = self._names, self.scope
        collectors: list[_Collector] = []
        if names & {"recording", "days", "repairs"}:
            collectors.append(self._recording)
        if names & {"throws", "throw_days"}:
            collectors.append(self.throws)
        if "inputs" in names:
            collectors.append(self.soundness)
        if "sections" in names:
            collectors.append(self.occupations)
        if collectors:
            whole_year = names & {"recording", "sections"}
            for traces in self._windows(scope.earliest if whole_year else scope.look_back):
                for collector in collectors:
                    collector.add(traces)

    def _windows(self, start: int) -> Iterator[Traces]:
        history, start = self.history, max(start, self.history.known_from)
        resumes, memory = history.snapshot(start - 1)
        memory = history.advance(memory, resumes, start - 1)
        for first, last in spans(history.session, start, self.scope.known_end - 1, CHUNK):
            if self._stop.is_set():
                raise PsdkError("the centre is stopping")
            records = history.records(first, last)
            for traces in history.catalog.model.follow(memory, first, last, records):
                yield traces
                memory = traces.window.memory

    @cached_property
    def recorded(self) -> Stretches:
        return self._recording.recorded()

    def about(self) -> pl.DataFrame:
        scope, site = self.scope, self.wiring.site.site
        times = {"start": scope.start, "end": scope.end, "until": self.history.recorded_until}
        rows = pl.DataFrame([times], dict.fromkeys(times, pl.Int64))
        return rows.select(
            site=pl.lit(
                (site.name or site.id) if self.history.catalog.has_site else None, pl.String
            ),
            timezone=pl.lit(scope.zone.key),
            start=scope.dated(START),
            end=scope.dated(END),
            recorded_until=scope.dated(pl.col("until")),
        )

    def recording(self) -> pl.DataFrame:
        scope = self.scope
        starts = {"period": scope.start, "look_back": scope.look_back, "year": scope.year}
        silence = longest_silence(self.history, scope, self.recorded)
        rows = pl.DataFrame({"of": list(starts), "start": list(starts.values()), "end": scope.end})
        return rows.select(
            "of",
            scope.dated(pl.col("start", "end")),
            length_s=seconds(END - START),
            recorded_s=seconds(self.recorded.within(START, END)),
            longest_silence_s=pl.when(of="period").then(silence / 1e6),
        )

    def exceptions(self) -> pl.DataFrame:
        grace_us, sources = self.wiring.timeout_us, self._recording.sources
        rows = alarms.exceptions(self.findings, self.scope, grace_us, sources)
        return with_line_names(
            rows, self.history.catalog.line_names, self.history.catalog.learned_lines
        )

    def coverage(self) -> pl.DataFrame:
        scope, failed = self.scope, self._analysis.failures["rule"].to_list()
        return coverage(self.history, self._pack, scope.start, scope.end - 1, scope.zone, failed)

    def troubles(self) -> pl.DataFrame:
        """The failed rules and faulty tunings that make the findings doubtful."""
        failures = self._analysis.failures.select("rule", "time", "error").iter_rows()
        words = "Rule {} has failed, last at {}, so its findings may be incomplete: {}"
        rows = [
            (True, words.format(rule, to_text(time, self.scope.zone), error))
            for rule, time, error in failures
        ]
        rows += [(False, warning) for warning in tuning_warnings(self.wiring.site, self._pack)]
        return pl.DataFrame(rows, {"failed": pl.Boolean, "text": pl.String}, orient="row")


_TABLES: dict[str, Callable[[_Study], pl.DataFrame]] = {
    "about": _Study.about,
    "recording": _Study.recording,
    "troubles": _Study.troubles,
    "coverage": _Study.coverage,
    "exceptions": _Study.exceptions,
    "days": lambda study: alarms.days(study.findings, study.scope, study.recorded),
    "offenders": lambda study: alarms.offenders(study.findings, study.scope),
    "repairs": lambda study: alarms.repairs(study.findings, study.scope, study.recorded),
    "throws": lambda study: study.throws.summary(study.wiring),
    "throw_days": lambda study: study.throws.by_day(study.wiring),
    "links": lambda study: links(study.history, study.scope, study.wiring.site),
    "inputs": lambda study: study.soundness.summary(study.wiring),
    "sections": lambda study: study.occupations.summary(study.wiring),
}
NAMES = tuple(_TABLES)


def tables(
    history: History,
    pack: Pack,
    asked: ReportPeriod,
    names: Sequence[str] | None = None,
    stop: Event | None = None,
) -> Tables:
    """The named tables, by default all. dashboards/api/schemas.py gives their columns."""
    names = NAMES if names is None else names
    study = _Study(history, pack, asked, names, stop or Event())
    study.follow()
    return {name: _TABLES[name](study) for name in names}
