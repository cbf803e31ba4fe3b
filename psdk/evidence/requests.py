"""The requests that treat the record as evidence: verifying, correcting, copying, archiving."""

from pathlib import Path
from typing import ClassVar

import polars as pl

from psdk.analysis.answers import Period, bounds, dated, zone_for
from psdk.analysis.requests import LocalConnection, Request, RuleTexts
from psdk.errors import PsdkError
from psdk.evidence import archiving, backups, corrections, exporting, listings, retention
from psdk.evidence.corrections import Correction, signed
from psdk.evidence.exporting import Exported
from psdk.records import BEGINNING, NEVER
from psdk.store import audit
from psdk.store.audit import Verdict
from psdk.store.chain import Head
from psdk.store.listings import logged_events
from psdk.times import now


class Verify(Request[Verdict]):
    # The batch numbers and hashes that the chain must still have.
    heads: list[tuple[int, str]]

    def answer(self, connection: LocalConnection) -> Verdict:
        backups.seal_if_possible(connection.store)
        with connection.store.reading() as history:
            return audit.verify(history, [Head(*head) for head in self.heads])


class ListSources(Request[pl.DataFrame]):
    timezone: str | None = None

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            return dated(listings.sources(history), zone_for(history, self.timezone))


class ListOverlays(Request[pl.DataFrame]):
    timezone: str | None = None

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            return dated(listings.overlays(history), zone_for(history, self.timezone))


class Correct(Request[str]):
    writes: ClassVar = True
    correction: Correction

    def answer(self, connection: LocalConnection) -> str:
        said = corrections.lay(connection.store, self.correction)
        connection.refresh_derived()
        return said


class TraceEvents(Request[pl.DataFrame]):
    """Lists records, or logged events, with the source and the place that each came from."""

    period: Period
    line: str | None
    changes_only: bool
    logged: bool

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            if self.logged:
                rows = logged_events(history, start, end, also=listings.ORIGIN)
                return dated(listings.with_origin(history, rows), zone)
            chunks = listings.traced(history, self.line, start, end, self.changes_only)
            return dated(pl.concat(chunks), zone)


class ListNotes(Request[pl.DataFrame]):
    period: Period

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            zone, start, end = bounds(history, self.period)
            return dated(listings.notes(history, start, end), zone)


class AddNote(Request[int]):
    """Gives the note's number. With no end it is about an instant, and with no start about now."""

    writes: ClassVar = True
    period: Period
    by: str
    text: str

    def answer(self, connection: LocalConnection) -> int:
        by, text = signed(self.by, "--by"), signed(self.text, "the text")
        with connection.store.reading() as history:
            _, start, end = bounds(history, self.period)
        if start == BEGINNING and end != NEVER:
            raise PsdkError("--to ends a period, so it needs --at")
        start = now() if start == BEGINNING else start
        with connection.store.sealing() as write:
            number: int = write.one("SELECT count(*) + 1 FROM notes")
            write.keep_row("notes", number, now(), start, start if end == NEVER else end, by, text)
        return number


class BackUp(Request[tuple[str, Verdict]]):
    """Gives the backup's path and its verdict. In a folder, the backup is named by its time."""

    out: str

    def answer(self, connection: LocalConnection) -> tuple[str, Verdict]:
        store, path = connection.store, Path(self.out)
        if path.is_dir():
            path /= backups.name_at(store, now())
        backups.seal_if_possible(store)
        return str(path), backups.back_up(store, path, connection.stopping)


class ExportIncident(Request[Exported]):
    out: str
    period: Period
    rules: RuleTexts | None
    by: str

    def answer(self, connection: LocalConnection) -> Exported:
        store, rules, by = connection.store, self.rules, signed(self.by, "--by")
        if rules is None and store.incident_period is None:
            rules = connection.running_rules()
        backups.seal_if_possible(store)
        with store.reading() as history:
            return exporting.export(history, Path(self.out), self.period, rules, by)


class ArchiveDays(Request[archiving.Moved]):
    writes: ClassVar = True
    folder: str | None
    before: str | None
    keep_days: int | None

    def answer(self, connection: LocalConnection) -> archiving.Moved:
        store, closed = (
            connection.store,
            archiving.closed_before(self.before, self.keep_days, now()),
        )
        return archiving.run(store, self.folder, closed, connection.pack, connection.stopping)


class ListArchived(Request[pl.DataFrame]):
    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            return archiving.listing(history)


class ListHolds(Request[pl.DataFrame]):
    """Lists every hold, release and deletion."""

    timezone: str | None = None

    def answer(self, connection: LocalConnection) -> pl.DataFrame:
        with connection.store.reading() as history:
            return dated(retention.listing(history), zone_for(history, self.timezone))


class HoldPeriod(Request[str]):
    writes: ClassVar = True
    period: Period
    by: str
    reason: str

    def answer(self, connection: LocalConnection) -> str:
        return retention.hold(connection.store, self.period, self.by, self.reason)


class ReleaseHold(Request[str]):
    writes: ClassVar = True
    number: int
    by: str
    reason: str

    def answer(self, connection: LocalConnection) -> str:
        return retention.release(connection.store, self.number, self.by, self.reason)


class DeleteDays(Request[str]):
    writes: ClassVar = True
    before: str
    by: str
    reason: str
    confirmed: bool

    def answer(self, connection: LocalConnection) -> str:
        said = retention.delete(connection.store, self.before, self.by, self.reason, self.confirmed)
        connection.refresh_derived()
        return said
