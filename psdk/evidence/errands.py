"""What commands do with the record as evidence: on a store that they hold, or in its centre."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event

import polars as pl

from psdk.analysis.answers import Period, bounds, dated
from psdk.errors import PsdkError, StoreFailedError
from psdk.evidence import archiving, backups, corrections, exporting, listings, retention
from psdk.evidence.corrections import Correction, signed
from psdk.evidence.exporting import Exported
from psdk.records import BEGINNING, NEVER
from psdk.rules.language.pack import built_in
from psdk.rules.rulebook import Texts, pack_of
from psdk.store import audit, snapshots
from psdk.store.audit import Verdict as Verdict
from psdk.store.chain import Head
from psdk.store.listings import logged_events
from psdk.store.store import Store
from psdk.times import now


@dataclass(frozen=True)
class Host:
    """A running centre."""

    stopping: Event
    # The user's rule files that it runs.
    rules: Callable[[], Texts]
    # Has it repair its snapshots and findings now.
    keep_up: Callable[[], None]


class Errands:
    NAMES = (
        *("verify", "sources", "overlays", "lay", "traced", "notes", "note", "back_up", "export"),
        *("archive", "archived", "retention", "hold", "release", "delete"),
    )

    def __init__(self, store: Store, host: Host | None = None) -> None:
        self._store, self._host = store, host

    def close(self) -> None:
        self._store.close()

    def verify(self, heads: list[tuple[int, str]]) -> Verdict:
        backups.seal_if_possible(self._store)
        with self._store.reading() as history:
            return audit.verify(history, [Head(*each) for each in heads])

    def sources(self, timezone: str | None) -> pl.DataFrame:
        with self._store.reading() as history:
            return dated(listings.sources(history), bounds(history, {"timezone": timezone})[0])

    def overlays(self, timezone: str | None) -> pl.DataFrame:
        with self._store.reading() as history:
            return dated(listings.overlays(history), bounds(history, {"timezone": timezone})[0])

    def lay(self, asked: Correction) -> str:
        return self._repaired(corrections.lay(self._store, asked))

    def _repaired(self, said: str) -> str:
        if self._host:
            self._host.keep_up()
        else:
            # The change stands even if there is no room for this. The next writer goes on with it.
            with suppress(StoreFailedError):
                list(snapshots.refresh(self._store))
        return said

    def traced(
        self, period: Period, line: str | None, changes_only: bool, logged: bool
    ) -> pl.DataFrame:
        with self._store.reading() as history:
            zone, start, end = bounds(history, period)
            if logged:
                rows = logged_events(history, start, end, also=listings.ORIGIN)
                return dated(listings.with_origin(history, rows), zone)
            return dated(pl.concat(listings.traced(history, line, start, end, changes_only)), zone)

    def notes(self, period: Period) -> pl.DataFrame:
        with self._store.reading() as history:
            zone, start, end = bounds(history, period)
            return dated(listings.notes(history, start, end), zone)

    def note(self, period: Period, by: str, text: str) -> int:
        """Gives its number. With no end it is about an instant, and with no start about now."""
        by, text = signed(by, "--by"), signed(text, "the text")
        with self._store.reading() as history:
            _, start, end = bounds(history, period)
        if start == BEGINNING and end != NEVER:
            raise PsdkError("--to ends a period, so it needs --at")
        start = now() if start == BEGINNING else start
        with self._store.sealing() as write:
            number: int = write.one("SELECT count(*) + 1 FROM notes")
            write.keep_row("notes", number, now(), start, start if end == NEVER else end, by, text)
        return number

    def back_up(self, out: str) -> tuple[str, Verdict]:
        """Gives where the backup is. In a folder, it is named by its time."""
        path = Path(out)
        if path.is_dir():
            path /= backups.name_at(self._store, now())
        backups.seal_if_possible(self._store)
        stop = self._host.stopping if self._host else None
        return str(path), backups.back_up(self._store, path, stop)

    def export(self, out: str, period: Period, rules: Texts | None, by: str) -> Exported:
        if rules is None and self._host and self._store.incident_period is None:
            rules = self._host.rules()
        backups.seal_if_possible(self._store)
        with self._store.reading() as history:
            return exporting.export(history, Path(out), period, rules, signed(by, "--by"))

    def archive(
        self, folder: str | None, before: str | None, keep_days: int | None
    ) -> archiving.Moved:
        pack = pack_of(self._host.rules(), built_in()) if self._host else built_in()
        closed = archiving.closed_before(before, keep_days, now())
        stop = self._host.stopping if self._host else None
        return archiving.run(self._store, folder, closed, pack, stop)

    def archived(self) -> pl.DataFrame:
        with self._store.reading() as history:
            return archiving.listing(history)

    def retention(self, timezone: str | None) -> pl.DataFrame:
        with self._store.reading() as history:
            return dated(retention.listing(history), bounds(history, {"timezone": timezone})[0])

    def hold(self, period: Period, by: str, reason: str) -> str:
        return retention.hold(self._store, period, by, reason)

    def release(self, number: int, by: str, reason: str) -> str:
        return retention.release(self._store, number, by, reason)

    def delete(self, before: str, by: str, reason: str, confirmed: bool) -> str:
        said = retention.delete(self._store, before, by, reason, confirmed)
        return self._repaired(said)
