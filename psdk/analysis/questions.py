"""What front ends can ask of a store. Times come in as typed, and go out in the site's zone.

`psdk state` is to start quickly, so the rules are only loaded by the questions that run them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import polars as pl

from psdk.alarms import desk
from psdk.alarms.book import Book
from psdk.alarms.figures import figures
from psdk.alarms.keeper import stored_book
from psdk.analysis import telegrams
from psdk.analysis.answers import (
    Period,
    StateAnswer,
    bounds,
    dated,
    default_moment,
    for_users,
    listed_findings,
    paged,
    present,
    state_at,
    with_text_times,
    zone_for,
)
from psdk.analysis.telegrams import LISTED, Filters
from psdk.analysis.why import Past, WhyAnswer, why
from psdk.errors import PsdkError
from psdk.model.site.tables import Tuning
from psdk.records import BEGINNING, NEVER
from psdk.store import gaps, journal, listings, units
from psdk.store.history import History
from psdk.store.store import Store
from psdk.times import now, to_micros, to_text

if TYPE_CHECKING:
    from psdk.analysis.analytics.scope import ReportPeriod
    from psdk.analysis.analytics.study import Tables
    from psdk.analysis.checking.site_file import LogCheck
    from psdk.analysis.rule_runs import Analysis
    from psdk.rules.language.pack import Pack
    from psdk.rules.rulebook import RuleHealth, Texts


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
    def analytics(
        self, asked: ReportPeriod, names: list[str] | None, rules: Texts | None
    ) -> Tables: ...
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
        from psdk.analysis import rule_files
        from psdk.rules.language.pack import built_in

        return rule_files.of_incident(self.store) or built_in()

    def _pack_of(self, rules: Texts | None) -> Pack:
        from psdk.rules.rulebook import pack_of

        return pack_of(rules, self.pack)

    def close(self) -> None:
        self.store.close()

    def state(self, at: str | None, timezone: str | None) -> StateAnswer:
        with self.store.reading() as history:
            zone = zone_for(history, timezone)
            return state_at(history, present(history) if at is None else to_micros(at, zone), zone)

    def why(self, route: str, at: str | None, timezone: str | None) -> WhyAnswer:
        with self.store.reading() as history:
            zone = zone_for(history, timezone)
            moment = history.moment(present(history) if at is None else to_micros(at, zone))
            return why(moment, route, history.recorded_until, zone, Past(history, moment, zone))

    def check_site(self, text: str, origin: str) -> LogCheck:
        from psdk.analysis.checking.site_file import against_log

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
            zone = zone_for(history, period.get("timezone"))
            rows = self._analysed(history, period, self._pack_of(rules)).findings[page]
            return listed_findings(history, rows, zone, evidence)

    def rule_troubles(self, period: Period, rules: Texts | None) -> tuple[list[str], list[str]]:
        """What the site asks of these rules in vain, and the rules that have failed."""
        from psdk.rules.rulebook import tuning_warnings

        pack = self._pack_of(rules)
        with self.store.reading() as history:
            sites = [each.site for each in history.catalog.model.wirings]
            failed = self._failures(history, period, pack).select("rule", "time", "error")
        warnings = dict.fromkeys(each for site in sites for each in tuning_warnings(site, pack))
        words = "Rule {} has failed, last at {}, so its findings may be incomplete: {}"
        return list(warnings), [words.format(*each) for each in failed.iter_rows()]

    def rule_health(self, rules: Texts | None) -> list[RuleHealth]:
        from psdk.analysis.rule_runs import engine_for
        from psdk.rules.rulebook import health

        pack = self._pack_of(rules)
        with self.store.reading() as history:
            engine, names = engine_for(history.catalog, pack), history.catalog.names
            return health(engine, pack, self._failures(history, {}, pack), names)

    def coverage(self, period: Period, rules: Texts | None, failed: list[str]) -> pl.DataFrame:
        """What the rules could judge in a period. `failed` names those that have failed."""
        from psdk.analysis.coverage import coverage

        with self.store.reading() as history:
            zone, start, end = bounds(history, period)
            until = default_moment(history) if end == NEVER else end
            return coverage(history, self._pack_of(rules), start, until, zone, failed)

    def gap_notices(self, at: str, timezone: str | None) -> list[str]:
        with self.store.reading() as history:
            zone = zone_for(history, timezone)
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
        from psdk.rules.rulebook import compared, pack_of, with_tunings

        before = self._pack_of(old)
        after = pack_of(new, before)
        tunings = site and with_tunings(*site, after).rule
        with self.store.reading() as history:
            runs = (
                self._analysed(history, period, before),
                self._analysed(history, period, after, tunings),
            )
            zone, names = zone_for(history, period.get("timezone")), history.catalog.line_names
        for rule, error in pl.concat(each.failures for each in runs).select("rule", "error").rows():
            raise PsdkError(f"rule {rule} has failed, so there is nothing to compare: {error}")
        return for_users(compared(*(each.findings for each in runs)), names, zone)

    def analytics(
        self, asked: ReportPeriod, names: list[str] | None, rules: Texts | None
    ) -> Tables:
        from psdk.analysis.analytics.study import tables

        with self.store.reading() as history:
            return tables(history, self._pack_of(rules), asked, names)

    def _analysed(
        self, history: History, period: Period, pack: Pack, tunings: list[Tuning] | None = None
    ) -> Analysis:
        from psdk.analysis.rule_runs import analyse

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
        return with_text_times(dated(failures, zone_for(history, period.get("timezone"))))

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
            zone = zone_for(history, timezone)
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
