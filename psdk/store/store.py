"""An open store: any number of readers, and writers that take turns."""

import shutil
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple
from weakref import WeakSet
from zoneinfo import ZoneInfo

import duckdb

from psdk.errors import PsdkError, StoreFailedError
from psdk.model.site.description import Site
from psdk.records import NEVER
from psdk.store import chain, schema
from psdk.store.archive.reach import Archive
from psdk.store.catalog import Catalog, Source, load_sources
from psdk.store.history import History
from psdk.store.session import Cursor, Session
from psdk.times import now

# DuckDB's words when a commit is in its log, but there was no room to move the log into the file.
_COMMITTED = "FATAL Error: Transaction COMMIT succeeded and is durable"
# After that, the log is left to grow until this much is free.
_ROOM_BYTES = 64 * 2**20
_USUAL_LOG, _SHORT_LOG = "16MiB", "3MiB"


# The first time, the last if lines are among what has changed, and whether it was live.
Change = tuple[int, int | None, bool]


class Watch:
    """Tells work that runs beside the writer whether records have changed since it began."""

    def __init__(self) -> None:
        self._changed_from = {"all": NEVER, "live": NEVER}

    @property
    def changed_from(self) -> Mapping[str, int]:
        """For each scope, the earliest time at which records have changed."""
        return self._changed_from

    def note(self, first: int, live: bool) -> None:
        for scope in ("all", "live") if live else ("all",):
            self._changed_from[scope] = min(self._changed_from[scope], first)


class Effects(NamedTuple):
    """What a transaction of the worker process has noted: see `Write`."""

    changes: tuple[Change, ...] = ()
    saved_sources: tuple[Source, ...] = ()
    catalog_changed: bool = False
    lines_changed: bool = False
    has_kept: bool = False


class Write(Session):
    """A transaction that notes what it changes, so that derived data is put right with it."""

    def __init__(self, cursor: Cursor, batch: int, archive: Archive) -> None:
        super().__init__(cursor, batch, archive)
        self.changes: list[Change] = []
        self.saved_sources: dict[int, Source] = {}
        # The second is for the catalog's lines, and the first for all else in it.
        self.catalog_changed = self.lines_changed = False
        self._for_worker = False

    @property
    def effects(self) -> Effects:
        noted = tuple(self.changes), tuple(self.saved_sources.values())
        return Effects(*noted, self.catalog_changed, self.lines_changed, self.has_kept)

    def take_over(self, effects: Effects) -> None:
        changes, sources, self.catalog_changed, self.lines_changed, self.has_kept = effects
        self.changes, self.saved_sources = list(changes), {source.id: source for source in sources}
        self._for_worker = True

    def new_catalog(self) -> Catalog | None:
        """No live rule reads a line that only a file has, so the worker's need no new engine."""
        needed = self.catalog_changed or (self.lines_changed and not self._for_worker)
        return Catalog(self) if needed else None

    def invalidate_since(self, watch: Watch) -> None:
        """Makes derived data that was worked out before some changes as stale as the rest."""
        for scope, first in watch.changed_from.items():
            if first < NEVER:
                _invalidate(self, first, NEVER, live=scope == "live")

    def save_source(self, source: Source, *, progress_only: bool = False) -> None:
        (source.save_progress if progress_only else source.save)(self)
        self.saved_sources[source.id] = source

    def changed(self, first: int, last: int, *, live: bool) -> None:
        """History now reads differently from `first` to `last`; with `live`, for the alarms too."""
        self.changes.append((first, last, live))

    def reported(self, first: int, *, live: bool) -> None:
        """The same for telegrams or logged events, on which only the rules depend."""
        known = (time for time, last, was_live in self.changes if last is None and was_live == live)
        if first < min(known, default=NEVER):
            self.changes.append((first, None, live))


class Store:
    def __init__(self, path: Path, *, write: bool) -> None:
        self.path = path
        self._connection = schema.connect(path, write=write)
        # After a fatal error DuckDB refuses everything, until the file is opened again.
        self.writable, self._failure, self._sessions = write, "", 0
        self._cramped, self._log_limit = False, _USUAL_LOG
        self._connection_lock = threading.Lock()
        # Held for a commit, and to start a reader, so that it gets the catalog of its own moment.
        self._commit_lock = threading.RLock()
        # Held by whoever hands out ids to lines, sources or site versions.
        self._import_lock = threading.Lock()
        # Held by a live capture's transaction, and by a long one that could conflict with that.
        self._capture_lock = threading.RLock()
        # Counts the commits that have changed the catalog.
        self._edition = 0
        self._watches: WeakSet[Watch] = WeakSet()
        # For each source that is being recorded, how long it may go without an answer.
        self.patience_us: Mapping[int, int] = {}
        # Is shown an import's catalog before any reader is, and holds up none of them.
        self.prepare: Callable[[Catalog], None] = lambda _: None
        # The batch that takes what is recorded live, and whether it has anything yet.
        self._batch, self._batch_used = 0, False
        self.archive = Archive()
        with self._session() as session:
            self.archive.load(session)
            self._catalog = Catalog(session)
            self._sources = load_sources(session)
            if write:
                self._batch = chain.next_batch(session)

    @property
    def catalog(self) -> Catalog:
        """In a centre's main process it may lack the lines that only imported files have."""
        return self._catalog

    @property
    def zone(self) -> ZoneInfo:
        return self.catalog.zone

    @property
    def incident_period(self) -> tuple[int, int] | None:
        return self.catalog.period

    def site_at(self, time: int) -> Site | None:
        catalog = self.catalog
        is_given = catalog.has_site and not catalog.draft
        return catalog.model.wiring_at(time).site if is_given else None

    def favour_live_work(self) -> None:
        """Leaves half of the cores free of long queries, and keeps DuckDB's checkpoints brief.

        No commit goes through while a checkpoint moves the log into the file.
        """
        self._connection.execute("SET threads = (current_setting('threads') + 1) // 2").fetchall()
        self._log_limit = _SHORT_LOG
        self._limit_log(_SHORT_LOG)

    def _limit_log(self, size: str) -> None:
        self._connection.execute(f"SET checkpoint_threshold = '{size}'").fetchall()

    def close(self) -> None:
        if self._batch_used and not self._import_lock.locked():
            # With no room for that, the next writer seals it.
            with suppress(StoreFailedError):
                self.seal()
        self._connection.close()

    def watch(self) -> Watch:
        watch = Watch()
        with self._commit_lock:
            self._watches.add(watch)
        return watch

    @contextmanager
    def reading(self) -> Iterator[History]:
        with self.viewing() as (session, catalog, _, sources):
            yield History(session, catalog, sources, self.patience_us)

    @contextmanager
    def viewing(self) -> Iterator[tuple[Write, Catalog, int, Sequence[Source]]]:
        """A reader's transaction, with the catalog, its edition and the sources of that moment."""
        with self._session() as session:
            with self._commit_lock:
                # A transaction takes its view at its first query.
                if self.writable:
                    session.rows("SELECT 1 FROM psdk LIMIT 1")
                view = session, self._catalog, self._edition, self._sources
            yield view

    @contextmanager
    def writing(self) -> Iterator[Write]:
        """A short transaction. Readers that start meanwhile wait for it.

        Code that a centre's worker runs must not read back its own changes: see `RemoteStore`.
        """
        with self._commit_lock, self._session() as write:
            yield write
            self._commit(write)

    @contextmanager
    def capturing(self) -> Iterator[Write]:
        """A live capture's long transaction. An import of logs does not hold it up."""
        with self._capture_lock, self._session() as write:
            yield write
            with self._commit_lock:
                self._commit(write)

    @contextmanager
    def importing(self) -> Iterator[Write]:
        """A long transaction that holds up no reader and no short writer until it commits."""
        with self._import_lock, self.capturing() as write:
            yield write

    @contextmanager
    def sealing(self, *, beside_captures: bool = False) -> Iterator[Write]:
        """As `importing`, in a batch of its own. That and all before it are sealed with it.

        Live captures go on meanwhile if it is `beside_captures`, and so touches no segment.
        """
        with self.own_batch(beside_captures) as write:
            yield write
            chain.seal(write, self.close_batch(write), now())

    def seal(self) -> None:
        """Put all that has been recorded into the chain. Live recording does not wait for it."""
        with self.sealing(beside_captures=True):
            pass

    @contextmanager
    def own_batch(self, beside_captures: bool) -> Iterator[Write]:
        """The part of `sealing` that needs the store's locks."""
        with self._import_lock, nullcontext() if beside_captures else self._capture_lock:
            with self._capture_lock, self._commit_lock:
                own = self._batch + self._batch_used
                self._batch, self._batch_used = own + 1, False
            stands = False
            try:
                with self._session() as write:
                    write.batch = own
                    yield write
                    write.has_kept, stands = False, True
                    if catalog := write.new_catalog():
                        self.prepare(catalog)
                    with self._commit_lock:
                        self._commit(write, catalog)
            finally:
                if not stands:
                    self._give_back(own)

    def close_batch(self, write: Write) -> int:
        """Gives the last batch to be sealed, once no more is to be kept in a batch of one's own."""
        return write.batch - (not write.has_kept and self._give_back(write.batch))

    def _give_back(self, batch: int) -> bool:
        """So that there are no empty batches, unless the next has been begun meanwhile."""
        with self._capture_lock, self._commit_lock:
            if unused := self._batch == batch + 1 and not self._batch_used:
                self._batch = batch
        return unused

    @contextmanager
    def _session(self) -> Iterator[Write]:
        with self._connection_lock:
            if self._failure:
                self._reopen()
            if self._cramped and shutil.disk_usage(self.path).free > _ROOM_BYTES:
                self._cramped = False
                self._limit_log(self._log_limit)
            self._sessions += 1
        try:
            with closing(Cursor(self._connection)) as cursor:
                yield Write(cursor, self._batch, self.archive)
        except duckdb.FatalException as error:
            self._failure = self._failure or _cause(error)
            raise StoreFailedError(f"{self.path}: {self._failure}") from error
        except duckdb.OperationalError as error:
            raise StoreFailedError(f"{self.path}: {_cause(error)}") from error
        finally:
            with self._connection_lock:
                self._sessions -= 1

    def _reopen(self) -> None:
        # Those that are still open fail at their next query, and no new one joins them.
        if self._sessions:
            raise StoreFailedError(f"{self.path}: {self._failure}")
        self._connection.close()
        try:
            self._connection = schema.connect(self.path, write=self.writable, create=False)
        except PsdkError as error:
            raise StoreFailedError(str(error)) from error
        # A write to the log can fail harmlessly. Another checkpoint would stop the readers again.
        self._limit_log("1TB")
        self._failure, self._cramped = "", True

    def _commit(self, write: Write, prepared: Catalog | None = None) -> None:
        # An import cannot see what was derived while it ran, so this has its own transaction.
        # It commits first: if the import then fails, some derived data is merely built again.
        if write.changes:
            with self._session() as session:
                for first, last, live in write.changes:
                    _invalidate(session, first, last, live)
                session.cursor.commit()
        for watch in self._watches:
            for first, _, live in write.changes:
                watch.note(first, live)
        catalog = prepared or write.new_catalog() or self._catalog
        self._batch_used |= write.has_kept
        try:
            write.cursor.commit()
        except duckdb.FatalException as error:
            # Told that this had failed, the writer would store it all a second time.
            if not str(error).startswith(_COMMITTED):
                raise
            self._failure = _cause(error)
        self._catalog = catalog
        self._edition += write.catalog_changed or write.lines_changed
        if write.saved_sources:
            sources = dict(enumerate(self._sources)) | write.saved_sources
            self._sources = [sources[number] for number in range(len(sources))]


def _cause(error: duckdb.Error) -> str:
    if "because of error: " in str(error):
        return str(error).split("because of error: ")[1].splitlines()[0]
    return str(error).splitlines()[0]


def _invalidate(session: Session, first: int, last: int | None, live: bool) -> None:
    session.rows("DELETE FROM checkpoints WHERE time >= ? AND (? OR scope = 'all')", first, live)
    if last is None:
        return
    # Later snapshots are not trusted until these are repaired, which shows whether they changed.
    session.rows(
        """UPDATE snapshots SET stale = true WHERE NOT stale AND time >= $1
           AND time <= coalesce((SELECT min(time) FROM snapshots WHERE time >= $2), $2)""",
        first,
        last,
    )
