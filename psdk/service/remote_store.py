"""The store as a centre's worker sees it: each statement runs in the main process."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from psdk.service.channel import Address, Channel, Client, Reply
from psdk.service.store_server import StoreServer
from psdk.store.archive.reach import Archive
from psdk.store.catalog import Catalog, Source
from psdk.store.history import History
from psdk.store.session import Cursor, Session, Statement
from psdk.store.store import Effects, Store, Watch, Write

_QUERIES = ("SELECT", "FROM", "WITH")


class _RemoteCursor(Cursor):
    def __init__(self, channel: Channel[StoreServer]) -> None:
        self.channel = channel
        # If this is a list, statements that change rows are only gathered in it.
        self.deferred: list[Statement] | None = None
        # A thread that reads ahead shares the cursor, and must not reach the channel's next user.
        self._lock, self._closed = threading.Lock(), False

    def rows(self, statement: Statement) -> list[tuple[Any, ...]]:
        if self.deferred is None or statement.sql.lstrip().startswith(_QUERIES):
            return self._run(StoreServer.rows, statement)
        self.deferred.append(statement)
        # Asking a deferred statement for its count fails, and does not pass for "no rows".
        return [()]

    def frame(self, statement: Statement) -> pl.DataFrame:
        return self._run(StoreServer.frame, statement)

    def close(self) -> None:
        with self._lock:
            self._closed = True

    def _run(
        self, method: Callable[[StoreServer, Statement], Reply], statement: Statement
    ) -> Reply:
        with self._lock:
            if self._closed:
                raise duckdb.ConnectionException("the transaction is over")
            return self.channel.call(method, statement)


class _RemoteWatch(Watch):
    def __init__(self, client: Client[StoreServer], number: int) -> None:
        self._client, self.number = client, number

    @property
    def changed_from(self) -> Mapping[str, int]:
        return self._client.call(StoreServer.changed_from, self.number)


class RemoteStore(Store):
    def __init__(self, path: Path, address: Address) -> None:
        self.path, self.writable, self.archive = path, True, Archive()
        self._client = Client[StoreServer](address)
        self._lock, self._writing_lock = threading.Lock(), threading.Lock()
        self._known: tuple[int, Catalog] | None = None
        self._sources_by_channel = weakref.WeakKeyDictionary[object, dict[int, Source]]()
        self._released_watches = deque[int]()
        with self._cursor() as cursor:
            self.archive.load(self._view(cursor, Session(cursor)).session)

    @property
    def catalog(self) -> Catalog:
        with self.reading() as history:
            return history.catalog

    def close(self) -> None:
        self._client.close()

    def watch(self) -> _RemoteWatch:
        with self._lock:
            released = [self._released_watches.pop() for _ in range(len(self._released_watches))]
        watch = _RemoteWatch(self._client, self._client.call(StoreServer.new_watch, released))
        weakref.finalize(watch, self._released_watches.append, watch.number)
        return watch

    @contextmanager
    def reading(self) -> Iterator[History]:
        with self._cursor() as cursor:
            yield self._view(cursor, Session(cursor, archive=self.archive))

    @contextmanager
    def writing(self) -> Iterator[Write]:
        """The changes are sent whole at the end, so the worker holds no lock of the store."""
        with self._writing_lock:
            since, statements = self.watch(), list[Statement]()
            with self._cursor() as cursor:
                self._view(cursor, write := Write(cursor, 0, self.archive))
                cursor.deferred = statements
                yield write
            assert write.effects == Effects(), "the worker's short writes are for derived data"
            if statements:
                self._client.call(StoreServer.write_whole, statements, since.number)

    @contextmanager
    def importing(self) -> Iterator[Write]:
        with self._cursor() as cursor:
            write = Write(cursor, cursor.channel.call(StoreServer.begin_importing), self.archive)
            yield write
            cursor.channel.call(StoreServer.commit, write.effects)

    @contextmanager
    def own_batch(self, beside_captures: bool) -> Iterator[Write]:
        with self._cursor() as cursor:
            batch = cursor.channel.call(StoreServer.begin_batch, beside_captures)
            yield (write := Write(cursor, batch, self.archive))
            cursor.channel.call(StoreServer.commit, write.effects)

    def close_batch(self, write: Write) -> int:
        assert isinstance(write.cursor, _RemoteCursor)
        return write.cursor.channel.call(StoreServer.close_batch, write.has_kept)

    @contextmanager
    def _cursor(self) -> Iterator[_RemoteCursor]:
        with self._client.channel() as channel:
            failure = None
            try:
                with closing(_RemoteCursor(channel)) as cursor:
                    yield cursor
            except duckdb.Error as error:
                failure = error
                raise
            finally:
                if channel.idle:
                    channel.call(StoreServer.roll_back, failure)

    def _view(self, cursor: _RemoteCursor, session: Session) -> History:
        view = cursor.channel.call(StoreServer.begin_reading)
        sources = self._sources_by_channel.setdefault(cursor.channel, {})
        sources |= {source.id: source for source in view.sources}
        with self._lock:
            known = self._known
            if known is None or known[0] != view.catalog_edition:
                known = view.catalog_edition, Catalog(session)
                self._known = max(known, self._known or known, key=lambda pair: pair[0])
        return History(session, known[1], list(sources.values()), view.patience_us)
