"""The requests about history and alarms. Times come in as typed, and go out in the site's zone.

`psdk state` is to start quickly, so the rules and the like are only loaded by the requests that
use them.
"""

from typing import TYPE_CHECKING, ClassVar

import polars as pl

from psdk.alarms import actions
from psdk.alarms.actions import AlarmAction
from psdk.alarms.figures import figures
from psdk.alarms.stored_book import StoredBook
from psdk.analysis.analytics.scope import ReportPeriod
from psdk.analysis.answers import (
    Filters,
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
from psdk.analysis.requests import LocalConnection, Request, RuleTexts
from psdk.errors import PsdkError
from psdk.model.site.tables import Tuning
from psdk.records import BEGINNING, NEVER
from psdk.store import gaps, journal, listings, units
from psdk.store.history import History
from psdk.times import now, to_micros, to_text

if TYPE_CHECKING:
    from psdk.analysis.checking.site_file import LogCheck
    from psdk.analysis.rule_runs import Analysis
    from psdk.analysis.why import WhyAnswer
    from psdk.rules.language.pack import Pack
    from psdk.rules.rulebook import RuleHealth

# The first row of a page, and the row after its last.
Rows = tuple[int, int | None]


class GetState(Request[StateAnswer]):
    at: str | None = None
    timezone: str | None = None

    def answer(self, connection: LocalConnection) -> StateAnswer:
        with connection.store.reading() as history:
            zone = zone_for(history, self.timezone)
            at = present(history) if self.at is None else to_micros(self.at, zone)
            return state_at(history, at, zone)


class ExplainRoute(Request["WhyAnswer"]):
    route: str
    at: str | None = None
    timezone: str | None = None

    def answer(self, connection: LocalConnection) -> "WhyAnswer":
        from psdk.analysis.why import Past, why

        with connection.store.reading() as history:
            zone = zone_for(history, self.timezone)
            at = present(history) if self.at is None else to_micros(self.at, zone)
            moment, until = history.moment(at), history.recorded_until
            return why(moment, self.route, until, zone, Past(history, moment, zone))


class CheckSite(Request["LogCheck"]):
    text: str
    origin: str

    def answer(self, connection: LocalConnection) -> "LogCheck":
        from psdk.analysis.checking.site_file import against_log

        with connection.store.reading() as history:
            return against_log(history, self.text, self.origin)


class ListEvents(Request[pl.DataFrame]):
    period: Period
    line: str | None = None
    changes_only: bool = False
    page: Rows = (0, None)

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            chunks = listings.events(history, self.line, start, end, self.changes_only)
            rows = pl.concat([listings.LISTED.to_frame(), *paged(chunks, slice(*self.page))])
            labels = listings.labels(history)
        if labels.height:
            rows = rows.join(labels, on="line", how="left", maintain_order="left")
        optional = [name for name in rows.columns if name not in ("time", "line", "state")]
        return dated(rows.drop(name for name in optional if rows[name].is_null().all()), zone)


class ListLoggedEvents(Request[pl.DataFrame]):
    period: Period

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            return dated(listings.logged_events(history, start, end), zone)


class ListTelegrams(Request[pl.DataFrame]):
    period: Period
    filters: Filters
    page: Rows = (0, None)

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        from psdk.analysis.telegrams import LISTED, listing

        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            chunks = listing(history, start, end, self.filters)
            return dated(pl.concat([LISTED.to_frame(), *paged(chunks, slice(*self.page))]), zone)


class ListUnits(Request[pl.DataFrame]):
    period: Period

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            if end == NEVER:
                end = max(start, now() if units.is_live(history) else present(history))
            if start == BEGINNING:
                start = min(end, history.recorded_from or end)
            return dated(units.availability(history, start, end), zone)


class GetLabels(Request[dict[str, str]]):
    def answer(self, connection: LocalConnection) -> dict[str, str]:
        with connection.store.reading() as history:
            return dict(listings.labels(history).iter_rows())


class ListRejected(Request[pl.DataFrame]):
    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            return listings.rejected(history)


class GetEarlyEnd(Request[str | None]):
    """Gives the end of the recording, if the period is given a later one."""

    period: Period

    def answer(self, connection: LocalConnection) -> str | None:
        with connection.store.reading() as history:
            (zone, _, end), until = bounds(history, self.period), history.recorded_until
        return to_text(until, zone) if until is not None and until < end < NEVER else None


class ListGapNotices(Request[list[str]]):
    at: str
    timezone: str | None

    def answer(self, connection: LocalConnection) -> list[str]:
        with connection.store.reading() as history:
            zone = zone_for(history, self.timezone)
            time = to_micros(self.at, zone)
            return [
                f"This is in a gap: a logger did not record from {to_text(gap.start, zone)} to "
                f"{to_text(gap.end, zone)}. Its lines show only their last recorded states."
                for gap in gaps.between(history, time, time)
                if gap.start < time < gap.end
            ]


class ListFindings(Request[pl.DataFrame]):
    period: Period
    rules: RuleTexts | None = None
    evidence: bool = False
    page: Rows = (0, None)

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        pack = connection.pack_with(self.rules)
        with connection.store.reading() as history:
            zone = zone_for(history, self.period.get("timezone"))
            analysis = _analysed(history, self.period, pack)
            connection.last_failures = (pack.fingerprint, self.period), analysis.failures
            rows = analysis.findings[slice(*self.page)]
            return listed_findings(history, rows, zone, self.evidence)


class ListRuleTroubles(Request[tuple[list[str], list[str]]]):
    """Gives the site's tunings that these rules cannot use, and the rules that have failed."""

    period: Period
    rules: RuleTexts | None

    def answer(self, connection: LocalConnection) -> tuple[list[str], list[str]]:
        from psdk.rules.rulebook import tuning_warnings

        pack = connection.pack_with(self.rules)
        with connection.store.reading() as history:
            sites = [wiring.site for wiring in history.catalog.model.wirings]
            failed = _failures(connection, history, self.period, pack)
        warnings = dict.fromkeys(text for site in sites for text in tuning_warnings(site, pack))
        words = "Rule {} has failed, last at {}, so its findings may be incomplete: {}"
        return list(warnings), [
            words.format(*row) for row in failed["rule", "time", "error"].rows()
        ]


class GetRuleHealth(Request[list["RuleHealth"]]):
    rules: RuleTexts | None = None

    def answer(self, connection: LocalConnection) -> list["RuleHealth"]:
        from psdk.analysis.rule_runs import engine_for
        from psdk.rules.rulebook import health

        pack = connection.pack_with(self.rules)
        with connection.store.reading() as history:
            engine, names = engine_for(history.catalog, pack), history.catalog.names
            return health(engine, pack, _failures(connection, history, {}, pack), names)


class GetCoverage(Request[pl.DataFrame]):
    """Gives what the rules could judge in a period."""

    period: Period
    rules: RuleTexts | None
    failed_rules: list[str]

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        from psdk.analysis.coverage import coverage

        pack = connection.pack_with(self.rules)
        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            until = default_moment(history) if end == NEVER else end
            return coverage(history, pack, start, until, zone, self.failed_rules)


class Backtest(Request[pl.DataFrame]):
    period: Period
    old: RuleTexts | None
    new: RuleTexts | None
    # The text and the origin of a site file whose tunings the new rules take.
    site: tuple[str, str] | None

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        from psdk.rules.rulebook import compared, pack_of, with_tunings

        before = connection.pack_with(self.old)
        after = pack_of(self.new, before)
        tunings = self.site and with_tunings(*self.site, after).rule
        with connection.store.reading() as history:
            runs = (
                _analysed(history, self.period, before),
                _analysed(history, self.period, after, tunings),
            )
            zone, names = zone_for(history, self.period.get("timezone")), history.catalog.line_names
        for rule, error in pl.concat(run.failures for run in runs).select("rule", "error").rows():
            raise PsdkError(f"rule {rule} has failed, so there is nothing to compare: {error}")
        return for_users(compared(*(run.findings for run in runs)), names, zone)


class GetAnalytics(Request[dict[str, pl.DataFrame]]):
    period: ReportPeriod
    # The tables that are wanted. By default all.
    names: list[str] | None = None
    rules: RuleTexts | None = None

    def answer(self, connection: LocalConnection) -> dict[str, pl.DataFrame]:
        from psdk.analysis.analytics.study import tables

        with connection.store.reading() as history:
            return tables(history, connection.pack_with(self.rules), self.period, self.names)


class ListAlarms(Request[pl.DataFrame]):
    timezone: str | None = None

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            zone = zone_for(history, self.timezone)
        return dated(actions.listing(connection.book()), zone)


class ListJournal(Request[pl.DataFrame]):
    period: Period

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            return dated(journal.between(history.session, start, end), zone)


class GetAlarmFigures(Request[dict[str, pl.DataFrame]]):
    period: Period

    def answer(self, connection: LocalConnection) -> dict[str, pl.DataFrame]:
        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            entries = journal.between(history.session, start, end)
        tables = figures(entries, connection.book(), now())
        return {name: dated(table, zone) for name, table in tables.items()}


class ActOnAlarms(Request[str]):
    """A running centre carries this out on its live alarms, without its worker."""

    writes: ClassVar = True
    action: AlarmAction

    def answer(self, connection: LocalConnection) -> str:
        store = connection.store
        return actions.carry_out(self.action, StoredBook(store), store, None, now)


def _analysed(
    history: History, period: Period, pack: "Pack", tunings: list[Tuning] | None = None
) -> "Analysis":
    from psdk.analysis.rule_runs import analyse

    _, start, end = bounds(history, period)
    return analyse(history, pack, start, default_moment(history) if end == NEVER else end, tunings)


def _failures(
    connection: LocalConnection, history: History, period: Period, pack: "Pack"
) -> pl.DataFrame:
    """The failed rules, from the analysis that has just been asked for if there is one."""
    last, connection.last_failures = connection.last_failures, None
    if last and last[0] == (pack.fingerprint, period):
        failures = last[1]
    else:
        failures = _analysed(history, period, pack).failures
    return with_text_times(dated(failures, zone_for(history, period.get("timezone"))))
