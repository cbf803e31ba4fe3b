"""Runs the worker's SQL in the main process, which alone can open the store's file.

The commit lock, which recording needs, is never held while the worker is waited for. So a worker
that is slow, stopped or dead keeps only other imports waiting.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from typing import Any, NamedTuple

import duckdb
import polars as pl

from psdk.errors import PsdkError
from psdk.service import channel
from psdk.store.catalog import Source
from psdk.store.session import Statement
from psdk.store.store import Effects, Store, Watch, Write


class View(NamedTuple):
    """The state in memory that goes with a reader's transaction."""

    catalog_edition: int
    # Only those that have changed since this channel's last view.
    sources: list[Source]
    patience_us: Mapping[int, int]


class StoreServer:
    """The target of one channel, which has at most one transaction open."""

    _watch_numbers = count()

    def __init__(self, store: Store, watches: dict[int, Watch]) -> None:
        self._store, self._watches = store, watches
        self._transaction = ExitStack()
        self._session: Write | None = None
        self._sent: dict[int, Source] = {}

    def new_watch(self, released: Sequence[int]) -> int:
        for number in released:
            del self._watches[number]
        number = next(self._watch_numbers)
        self._watches[number] = self._store.watch()
        return number

    def changed_from(self, watch: int) -> Mapping[str, int]:
        return self._watches[watch].changed_from

    def begin_reading(self) -> View:
        self._session, _, edition, sources = self._transaction.enter_context(self._store.viewing())
        changed = [source for source in sources if self._sent.get(source.id) is not source]
        self._sent |= {source.id: source for source in changed}
        return View(edition, changed, self._store.patience_us)

    def begin_importing(self) -> int:
        """Gives the transaction's batch."""
        self._session = self._transaction.enter_context(self._store.importing())
        return self._session.batch

    def begin_batch(self, beside_captures: bool) -> int:
        self._session = self._transaction.enter_context(self._store.own_batch(beside_captures))
        return self._session.batch

    def rows(self, statement: Statement) -> list[tuple[Any, ...]]:
        return self._open.cursor.rows(statement)

    def frame(self, statement: Statement) -> pl.DataFrame:
        return self._open.cursor.frame(statement)

    def close_batch(self, has_kept: bool) -> int:
        self._open.has_kept = has_kept
        return self._store.close_batch(self._open)

    def commit(self, effects: Effects) -> None:
        write = self._open
        write.take_over(effects)
        # Live work must know of archived days before their rows have left the store.
        self._store.archive.load(write)
        self._session = None
        self._transaction.close()

    def roll_back(self, error: duckdb.Error | None = None) -> None:
        """The store is shown the error, since it recovers from some and rewords others."""
        self._session = None
        with suppress(_RolledBack), self._transaction:
            raise error or _RolledBack

    def write_whole(self, statements: Sequence[Statement], since: int) -> None:
        """Commits a short transaction that the worker has worked out since a watch began."""
        with self._store.writing() as write:
            for statement in statements:
                write.cursor.rows(statement)
            write.invalidate_since(self._watches[since])

    def interrupt(self) -> None:
        if session := self._session:
            with suppress(duckdb.Error):
                session.cursor.interrupt()

    def close(self) -> None:
        with suppress(PsdkError):
            self.roll_back()

    @property
    def _open(self) -> Write:
        assert self._session
        return self._session


class _RolledBack(Exception):
    pass


@contextmanager
def serving(store: Store) -> Iterator[channel.Address]:
    """At the end, the worker's queries are broken off and its transactions rolled back."""
    watches: dict[int, Watch] = {}
    servers: set[StoreServer] = set()

    @contextmanager
    def new_server() -> Iterator[StoreServer]:
        with closing(StoreServer(store, watches)) as server:
            servers.add(server)
            try:
                yield server
            finally:
                servers.remove(server)

    with channel.serving(new_server) as address:
        try:
            yield address
        finally:
            for server in servers.copy():
                server.interrupt()
