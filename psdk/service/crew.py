"""Threads for work on few rows, which do each step of polars themselves.

Polars hands every step to one pool of threads. On few rows the handing over takes longer than the
step, and in that pool a relay's work would queue behind a report's.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

import polars as pl

T = TypeVar("T")


class Crew:
    def __init__(self, name: str, size: int = 1) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._lock, self._closed = threading.Lock(), False
        self._threads = [
            threading.Thread(target=_unpooled, args=[self._serve], name=name, daemon=True)
            for _ in range(size)
        ]
        for each in self._threads:
            each.start()

    def submit(self, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        with self._lock:
            if self._closed:
                raise RuntimeError("the centre has stopped")
            self._jobs.put((future, work))
        return future

    def close(self) -> None:
        """Waits for all that has been submitted."""
        with self._lock:
            self._closed = True
            for _ in self._threads:
                self._jobs.put(None)
        for each in self._threads:
            each.join()

    def _serve(self) -> None:
        while job := self._jobs.get():
            _do(*job)
            # An answer may be large, and the next job far off.
            del job


def _do(future: Future[T], work: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


def _unpooled(work: Callable[[], None]) -> None:
    """Polars has no switch for this, but shuts its pool to a function that a streamed query calls.

    Each such query, and each thread that makes one, leaks a little. So a thread stays in one for
    life. If another version of polars does otherwise, the work is merely slower.
    """
    own, done = threading.get_ident(), False

    def within(frame: pl.DataFrame) -> pl.DataFrame:
        nonlocal done
        if threading.get_ident() == own and pl.thread_pool_size() == 1:
            work()
            done = True
        return frame

    try:
        pl.LazyFrame({"row": [0]}).map_batches(within).collect(engine="streaming")
    finally:
        if not done:
            work()
