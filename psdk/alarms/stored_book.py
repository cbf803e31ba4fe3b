"""Stores the book of alarms, so that a restart neither blinks a lamp nor sounds a horn."""

import logging
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from psdk.alarms.book import STORED_EVERY_US, Book
from psdk.store import journal
from psdk.store.session import Session
from psdk.store.store import Store

log = logging.getLogger("psdk")

_SETTING = "alarms"


def load_book(session: Session) -> Book:
    return Book.from_json(session.setting(_SETTING))


class StoredBook:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock, self._saving = threading.Lock(), threading.Lock()
        with store.reading() as history:
            self._book = load_book(history.session)
        self._saved_until, self._saved_recent = self._book.seen_until, set(self._book.recent)
        self.relays, self.saved_entries = self._book.relays(), 0
        # Each is called when the relays have changed, and when the journal has grown.
        self.on_relays: list[Callable[[], None]] = []
        self.on_journal: list[Callable[[], None]] = []

    @property
    def horizon(self) -> int:
        return self._book.horizon

    def copy(self) -> Book:
        with self._lock:
            # Ten times as quick as deepcopy, and the rule run may be waiting for the lock.
            book: Book = pickle.loads(pickle.dumps(self._book))
        return book

    @contextmanager
    def changing(self) -> Iterator[Book]:
        """Changes the book in memory only, so that no relay or button waits for the disk."""
        with self._lock:
            known = len(self._book.entries)
            yield self._book
            before, self.relays = self.relays, self._book.relays()
            news = self._book.entries[known:]
        for listener in self.on_relays if before != self.relays else ():
            listener()
        for entry in news:
            about = " ".join(
                filter(None, (entry.severity, entry.rule, entry.subject and repr(entry.subject)))
            )
            said = [
                f"Alarm {entry.action}".replace("_", " "),
                about,
                entry.by and f"by {entry.by!r}",
                entry.text and repr(entry.text),
            ]
            if entry.action not in ("suppressed", "ended", "started", "stopped", "not_running"):
                log.info("%s", "; ".join(filter(None, said)))

    def save(self, *, anyway: bool = False) -> None:
        """The book and its journal go in together."""
        with self._saving:
            with self._lock:
                book = self._book
                entries, until, recent = list(book.entries), book.seen_until, set(book.recent)
                stale = until - self._saved_until >= STORED_EVERY_US or recent - self._saved_recent
                if not (entries or stale or anyway):
                    return
                text = book.to_json()
            with self._store.writing() as write:
                write.put_setting(_SETTING, text)
                journal.add(write, entries)
            with self._lock:
                del book.entries[: len(entries)]
            self._saved_until, self._saved_recent = until, recent
            self.saved_entries += len(entries)
        for listener in self.on_journal if entries else ():
            listener()
