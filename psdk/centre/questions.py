"""What front ends can ask of a store. Times come in as typed, and go out in the site's zone.

`psdk state` is to start quickly, so the rules are only loaded by the questions that run them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypedDict
from zoneinfo import ZoneInfo

import polars as pl

from psdk.alarms.book import Book
from psdk.alarms.figures import figures
from psdk.alarms.keeper import stored_book
from psdk.centre import desk, telegrams
from psdk.centre.telegrams import LISTED, Filters
from psdk.centre.why import Past, WhyAnswer, why
from psdk.errors import PsdkError
from psdk.model.derive import states_by_key
from psdk.model.moment import ElementState as ElementState
from psdk.model.tables import Tuning
from psdk.records import BEGINNING, NEVER, STATE_NAMES
from psdk.store import gaps, journal, listings, units
from psdk.store.history import History
from psdk.store.store import Store
from psdk.times import now, to_micros, to_text, zone_named

if TYPE_CHECKING:
    from psdk.centre.analysis import Analysis
    from psdk.centre.analytics.scope import Asked
    from psdk.centre.analytics.study import Tables
    from psdk.centre.rulebook import RuleHealth, Texts
    from psdk.centre.sites import LogCheck
    from psdk.rules.pack import Pack


class StateAnswer(TypedDict):
    at: str
    recorded_until: str | None
    lines: dict[str, str]
    elements: dict[str, ElementState]


class Period(TypedDict, total=False):
    """Both ends are included. `timezone` is for ends with no offset, and for the answer."""

    start: str | None
    end: str | None
    timezone: str | None


class Questions(Protocol):
    def state(self, at: str | None, timezone: str | None) -> StateAnswer: ...
    def why(self, route: str, at: str | None, timezone: str | None) -> WhyAnswer: ...
    def check_site(self, text: str, origin: str) -> LogCheck: ...
    def events(self, period: Period, line: str | None, changes_only: bool) -> pl.DataFrame: ...
    def logged_events(self, period: Period) -> pl.DataFrame: ...
    def telegrams(self, period: Period, filters: Filters) -> pl.DataFrame: ...
    def units(self, period: Period) -> pl.DataFrame: ...
    def findings(
        self, period: Period, rules: Texts | None = None, evidence: bool = False
    ) -> pl.DataFrame: ...
    def rule_troubles(self, period: Period, rules: Texts | None) -> tuple[list[str], list[str]]: ...
    def rule_health(self, rules: Texts | None) -> list[RuleHealth]: ...
    def coverage(self, period: Period, rules: Texts | None, failed: list[str]) -> pl.DataFrame: ...
    def gap_notices(self, at: str, timezone: str | None) -> list[str]: ...
    def backtest(
        self, period: Period, old: Texts | None, new: Texts | None, site: tuple[str, str] | None
    ) -> pl.DataFrame: ...
    def analytics(self, asked: Asked, names: list[str] | None, rules: Texts | None) -> Tables: ...
    def early_end(self, period: Period) -> str | None: ...
    def alarms(self, timezone: str | None) -> pl.DataFrame: ...
    def journal(self, period: Period) -> pl.DataFrame: ...
    def alarm_figures(self, period: Period) -> dict[str, pl.DataFrame]: ...
    def labels(self) -> dict[str, str]: ...
    def rejected(self) -> pl.DataFrame: ...
    def close(self) -> None: ...


class LocalQuestions:
    """Answers from a store that this process has open."""

    def __init__(self, store: Store) -> None:
        self.store = store
        # A running centre puts its own alarms here, and its rules in `pack`.
        self.book: Callable[[], Book] = self._stored_book
        self._last_failures: tuple[object, pl.DataFrame] | None = None

    @cached_property
    def pack(self) -> Pack:
        from psdk.centre.evidence import rule_files
        from psdk.rules.pack import built_in

        return rule_files.of_incident(self.store) or built_in()

    def _pack_of(self, rules: Texts | None) -> Pack:
        from psdk.centre.rulebook import pack_of

        return pack_of(rules, self.pack)

    def close(self) -> None:
        self.store.close()

    def state(self, at: str | None, timezone: str | None) -> StateAnswer:
        with self.store.reading() as history:
            zone = _zone(history, timezone)
            return state_at(history, present(history) if at is None else to_micros(at, zone), zone)

    def why(self, route: str, at: str | None, timezone: str | None) -> WhyAnswer:
        with self.store.reading() as history:
            zone = _zone(history, timezone)
            moment = history.moment(present(history) if at is None else to_micros(at, zone))
            return why(moment, route, history.recorded_until, zone, Past(history, moment, zone))

    def check_site(self, text: str, origin: str) -> LogCheck:
        from psdk.centre.sites import against_log

        with self.store.reading() as history:
            return against_log(history, text, origin)

    def events(
        self, period: Period, line: str | None, changes_only: bool, page: slice = slice(0, None)
    ) -> pl.DataFrame:
        with self.store.reading() as history:
            zone, start, end = bounds(history, period)
            chunks = listings.events(history, line, start, end, changes_only)
            rows = pl.concat([listings.LISTED.to_frame(), *paged(chunks, page)])
            labels = listings.labels(history)
        if labels.height:
            rows = rows.join(labels, on="line", how="left", maintain_order="left")
        optional = [name for name in rows.columns if name not in ("time", "line", "state")]
        return dated(rows.drop(name for name in optional if rows[name].is_null().all()), zone)

    def logged_events(self, period: Period) -> pl.DataFrame:
        with self.store.reading() as history:
            zone, start, end = bounds(history, period)
            return dated(listings.logged_events(history, start, end), zone)

    def findings(
        self,
        period: Period,
        rules: Texts | None = None,
        evidence: bool = False,
        page: slice = slice(0, None),
    ) -> pl.DataFrame:
        with self.store.reading() as history:
            zone = _zone(history, period.get("timezone"))
            rows = self._analysed(history, period, self._pack_of(rules)).findings[page]
            return listed_findings(history, rows, zone, evidence)

    def rule_troubles(self, period: Period, rules: Texts | None) -> tuple[list[str], list[str]]:
        """What the site asks of these rules in vain, and the rules that have failed."""
        from psdk.centre.rulebook import tuning_warnings

        pack = self._pack_of(rules)
        with self.store.reading() as history:
            sites = [each.site for each in history.catalog.model.wirings]
            failed = self._failures(history, period, pack).select("rule", "time", "error")
        warnings = dict.fromkeys(each for site in sites for each in tuning_warnings(site, pack))
        words = "Rule {} has failed, last at {}, so its findings may be incomplete: {}"
        return list(warnings), [words.format(*each) for each in failed.iter_rows()]

    def rule_health(self, rules: Texts | None) -> list[RuleHealth]:
        from psdk.centre.analysis import engine_for
        from psdk.centre.rulebook import health

        pack = self._pack_of(rules)
        with self.store.reading() as history:
            engine, names = engine_for(history.catalog, pack), history.catalog.names
            return health(engine, pack, self._failures(history, {}, pack), names)

    def coverage(self, period: Period, rules: Texts | None, failed: list[str]) -> pl.DataFrame:
        """What the rules could judge in a period. `failed` names those that have failed."""
        from psdk.centre.coverage import coverage

        with self.store.reading() as history:
            zone, start, end = bounds(history, period)
            until = default_moment(history) if end == NEVER else end
            return coverage(history, self._pack_of(rules), start, until, zone, failed)

    def gap_notices(self, at: str, timezone: str | None) -> list[str]:
        with self.store.reading() as history:
            zone = _zone(history, timezone)
            time = to_micros(at, zone)
            return [
                f"This is in a gap: a logger did not record from {to_text(gap.start, zone)} to "
                f"{to_text(gap.end, zone)}. Its lines show only their last recorded states."
                for gap in gaps.between(history, time, time)
                if gap.start < time < gap.end
            ]

    def backtest(
        self, period: Period, old: Texts | None, new: Texts | None, site: tuple[str, str] | None
    ) -> pl.DataFrame:
        from psdk.centre.rulebook import compared, pack_of, with_tunings

        before = self._pack_of(old)
        after = pack_of(new, before)
        tunings = site and with_tunings(*site, after).rule
        with self.store.reading() as history:
            runs = (
                self._analysed(history, period, before),
                self._analysed(history, period, after, tunings),
            )
            zone, names = _zone(history, period.get("timezone")), history.catalog.line_names
        for rule, error in pl.concat(each.failures for each in runs).select("rule", "error").rows():
            raise PsdkError(f"rule {rule} has failed, so there is nothing to compare: {error}")
        return for_users(compared(*(each.findings for each in runs)), names, zone)

    def analytics(self, asked: Asked, names: list[str] | None, rules: Texts | None) -> Tables:
        from psdk.centre.analytics.study import tables

        with self.store.reading() as history:
            return tables(history, self._pack_of(rules), asked, names)

    def _analysed(
        self, history: History, period: Period, pack: Pack, tunings: list[Tuning] | None = None
    ) -> Analysis:
        from psdk.centre.analysis import analyse

        _, start, end = bounds(history, period)
        until = default_moment(history) if end == NEVER else end
        done = analyse(history, pack, start, until, tunings)
        self._last_failures = (pack.fingerprint, period, tunings), done.failures
        return done

    def _failures(self, history: History, period: Period, pack: Pack) -> pl.DataFrame:
        """Those of the analysis that has just been asked for, so that it need not run twice."""
        last, self._last_failures = self._last_failures, None
        if last and last[0] == (pack.fingerprint, period, None):
            failures = last[1]
        else:
            failures = self._analysed(history, period, pack).failures
            self._last_failures = None
        return with_text_times(dated(failures, _zone(history, period.get("timezone"))))

    def telegrams(
        self, period: Period, filters: Filters, page: slice = slice(0, None)
    ) -> pl.DataFrame:
        with self.store.reading() as history:
            zone, start, end = bounds(history, period)
            chunks = telegrams.listing(history, start, end, filters)
            return dated(pl.concat([LISTED.to_frame(), *paged(chunks, page)]), zone)

    def units(self, period: Period) -> pl.DataFrame:
        with self.store.reading() as history:
            zone, start, end = bounds(history, period)
            if end == NEVER:
                end = max(start, now() if units.is_live(history) else present(history))
            if start == BEGINNING:
                start = min(end, history.recorded_from or end)
            return dated(units.availability(history, start, end), zone)

    def early_end(self, period: Period) -> str | None:
        """The end of the recording, if the period is given a later one."""
        with self.store.reading() as history:
            (zone, _, end), until = bounds(history, period), history.recorded_until
        return to_text(until, zone) if until is not None and until < end < NEVER else None

    def alarms(self, timezone: str | None) -> pl.DataFrame:
        with self.store.reading() as history:
            zone = _zone(history, timezone)
        return dated(desk.listing(self.book()), zone)

    def journal(self, period: Period) -> pl.DataFrame:
        with self.store.reading() as history:
            zone, start, end = bounds(history, period)
            return dated(journal.between(history.session, start, end), zone)

    def alarm_figures(self, period: Period) -> dict[str, pl.DataFrame]:
        with self.store.reading() as history:
            zone, start, end = bounds(history, period)
            entries = journal.between(history.session, start, end)
        return {
            name: dated(each, zone) for name, each in figures(entries, self.book(), now()).items()
        }

    def _stored_book(self) -> Book:
        with self.store.reading() as history:
            book = stored_book(history.session)
        book.tick(now())
        return book

    def labels(self) -> dict[str, str]:
        with self.store.reading() as history:
            return dict(listings.labels(history).iter_rows())

    def rejected(self) -> pl.DataFrame:
        with self.store.reading() as history:
            return listings.rejected(history)


def state_at(history: History, at: int, zone: ZoneInfo) -> StateAnswer:
    catalog, until = history.catalog, history.recorded_until
    if catalog.has_site:
        moment = history.moment(at)
        states, elements = states_by_key(moment.memory, len(catalog.line_names)), moment.elements()
    else:
        states, elements = history.bare_states(at), {}
    names, ids = catalog.by_name
    words = map(STATE_NAMES.__getitem__, states.gather(ids).to_list())
    return StateAnswer(
        at=to_text(at, zone),
        recorded_until=None if until is None else to_text(until, zone),
        lines=dict(zip(names, words, strict=True)),
        elements=elements,
    )


def listed_findings(
    history: History, rows: pl.DataFrame, zone: ZoneInfo, evidence: bool
) -> pl.DataFrame:
    if evidence:
        rows = rows.with_columns(records=_proofs(history, rows, zone))
    return for_users(rows, history.catalog.line_names, zone)


def default_moment(history: History) -> int:
    """The end of the recording."""
    until = history.recorded_until
    return now() if until is None else until


def present(history: History) -> int:
    """The live state's time while there is one, even if a file is dated ahead of it."""
    live_until = history.live_until
    return default_moment(history) if live_until is None else live_until


def dated(rows: pl.DataFrame, zone: ZoneInfo) -> pl.DataFrame:
    named = pl.col("^(time|start|raised|until|end|since|received|stamped|saved|uncorrected)$")
    times = named.cast(pl.Datetime("us", "UTC"))
    return rows.with_columns(times.dt.convert_time_zone(zone.key))


def with_text_times(rows: pl.DataFrame) -> pl.DataFrame:
    """Times as `to_text` writes them."""
    text = pl.col(pl.Datetime).dt.to_string("%Y-%m-%dT%H:%M:%S%.6f%:z")
    return rows.with_columns(text.str.replace(r"(\.\d{3})000", "$1"))


def for_users(findings: pl.DataFrame, line_names: pl.Series, zone: ZoneInfo) -> pl.DataFrame:
    """Findings with dates, and with the names of their lines."""
    return dated(with_line_names(findings, line_names), zone)


def with_line_names(findings: pl.DataFrame, line_names: pl.Series) -> pl.DataFrame:
    names = line_names.to_list()
    lines = [
        [names[key] for key in keys if key < len(names)] for keys in findings["lines"].to_list()
    ]
    named = findings.with_columns(
        lines=pl.Series(lines, dtype=pl.List(pl.String)), proof_from=False
    )
    return named.rename({"proof_from": "learned"})


def _proofs(history: History, findings: pl.DataFrame, zone: ZoneInfo) -> pl.Series:
    from psdk.centre import proofs

    each_ones = [
        with_text_times(dated(proofs.records(history, *each), zone)).to_dicts()
        for each in findings.select("lines", "proof_from", "raised", "end").iter_rows()
    ]
    return pl.Series(each_ones, dtype=pl.List(pl.Struct(listings.EVENTS | {"time": pl.String()})))


def _zone(history: History, timezone: str | None) -> ZoneInfo:
    return history.catalog.zone if timezone is None else zone_named(timezone)


def bounds(history: History, period: Period) -> tuple[ZoneInfo, int, int]:
    zone = _zone(history, period.get("timezone"))
    first, last = period.get("start"), period.get("end")
    start = BEGINNING if first is None else to_micros(first, zone)
    end = NEVER if last is None else to_micros(last, zone)
    if start > end:
        raise PsdkError(f"the period starts at {first}, which is after its end at {last}")
    return zone, start, end


def paged(chunks: Iterable[pl.DataFrame], page: slice) -> Iterable[pl.DataFrame]:
    passed = 0
    for chunk in chunks:
        yield chunk[max(0, page.start - passed) : None if page.stop is None else page.stop - passed]
        passed += chunk.height
        if page.stop is not None and passed >= page.stop:
            return
