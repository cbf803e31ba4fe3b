"""Caches that the pages share: of the model's recent moments, and of whole answers."""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from psdk.model.state.moment import Moment
from psdk.model.state.traces import Memory
from psdk.store.catalog import Catalog
from psdk.store.history import CHUNK, History, spans
from psdk.store.snapshots import EVERY
from psdk.store.store import Store

T = TypeVar("T")

_KEPT = 32
# From further back than this, a snapshot is likely to be nearer.
_NEAR_US = 3_600_000_000


class _Known(NamedTuple):
    time: int
    memory: Memory
    # Nothing changes before this with no new record.
    due: int


class Moments:
    """A page that plays, or follows the present, goes on from where the model last stood."""

    def __init__(self, store: Store) -> None:
        self._store, self._watch = store, store.watch()
        self._lock = threading.Lock()
        self._known: deque[_Known] = deque(maxlen=_KEPT)
        self._catalog: Catalog | None = None

    @contextmanager
    def reading(self) -> Iterator[History]:
        with self._lock:
            # The two watches overlap the start of the reading, so no change slips between.
            watch = self._store.watch()
            with self._store.reading() as history:
                changed, self._watch = self._watch.changed_from["all"], watch
                same, self._catalog = history.catalog is self._catalog, history.catalog
                self._known = deque(
                    (known for known in self._known if same and known.time < changed), _KEPT
                )
                yield history

    def at(self, history: History, at: int) -> Moment:
        """The moment at a time. Call it only within `reading`."""
        opens = history.known_from - 1
        earliest = max(at - _NEAR_US, opens) if at >= opens else at - _NEAR_US
        near = (candidate for candidate in self._known if earliest <= candidate.time <= at)
        known = max(near, key=lambda candidate: candidate.time, default=None)
        if known is None or len(list(spans(history.session, known.time + 1, at, EVERY))) > 1:
            resumes, memory = history.snapshot(at)
            known = _Known(resumes - 1, memory, 0)
        time, memory, due = known
        model = history.catalog.model
        for first, last in spans(history.session, time + 1, at, CHUNK):
            records = history.records(first, last)
            if records.height or due <= last:
                for traces in model.follow(memory, first, last, records):
                    memory, due = traces.window.memory, traces.window.due
        if time < at <= history.settled_until:
            self._known.append(_Known(at, memory, due))
        return Moment(at, model.wiring_at(at), memory, history.catalog.line_names)


class TimedCache:
    """Keeps answers for a while. Concurrent callers wait for one computation."""

    def __init__(self, seconds: float, most: int = 8, *, thrifty: bool = False) -> None:
        """A `thrifty` answer is kept so long that renewing it takes a hundredth of the time."""
        self._seconds, self._most, self._thrift = seconds, most, 100 * thrifty
        self._lock = threading.Lock()
        self._answers: dict[Hashable, tuple[float, Any]] = {}

    def get(self, key: Hashable, work: Callable[[], T]) -> T:
        with self._lock:
            answers = self._answers
            if key not in answers or time.monotonic() > answers[key][0]:
                began, answer, done = time.monotonic(), work(), time.monotonic()
                answers.pop(key, None)
                answers[key] = done + max(self._seconds, self._thrift * (done - began)), answer
                if len(answers) > self._most:
                    del answers[next(iter(answers))]
            found: T = answers[key][1]
            return found
