"""Records live captures and unit logs. Each has a thread, so that a dead one holds up no other."""

import hmac
import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain

from psdk.errors import PsdkError
from psdk.importing import captures
from psdk.ingest.files.capture import Batch, XotFilter, cut_frames
from psdk.ingest.live import unit_source
from psdk.ingest.live.capture_source import FINISHED_US, CaptureSource, follow
from psdk.ingest.live.health import SourceHealth
from psdk.ingest.live.unit_source import Report, UnitSource
from psdk.records import NEVER, REJECTED, SEGMENTS, frame_of
from psdk.store import feeds, units
from psdk.store.store import Store
from psdk.times import now, to_micros

LONGEST_REPORT = unit_source.LONGEST_REPORT

log = logging.getLogger("psdk")

_CAPTURE_PERIOD_S, _CAPTURE_PATIENCE_US = 0.5, 2_000_000
# An answer that took longer says too little about its clock.
_PROMPT_US = 500_000
# For this long, an unfinished message or a hole is taken to be about to be completed.
_BENEFIT_US = 2_000_000


class _Feed:
    def __init__(
        self, store: Store, name: str, form: str, period_s: float, patience_us: int
    ) -> None:
        self.health = SourceHealth(name, patience_us, now())
        self.name = name
        self.trouble: str | None = None
        self._store, self._period_s = store, period_s
        with store.importing() as write:
            self._source = feeds.live_source(write, name, form, now())
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"source {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _poll(self) -> str | None:
        """Gives the trouble, if there is any."""
        raise NotImplementedError

    def _run(self) -> None:
        self._try()
        while not self._stopping.wait(self._period_s):
            self._try()

    def _try(self) -> None:
        try:
            trouble = self._poll()
        except Exception as error:
            # The next turn tries again from the same place.
            trouble = str(error)
            if trouble != self.trouble and not isinstance(error, PsdkError):
                log.exception("Source %s failed", self.name)
        if trouble != self.trouble:
            log.warning("Source %s: %s", self.name, trouble or "is well again")
        self.trouble = trouble
        # One that is only held up by our own store is not silent.
        if trouble:
            self.health.missed(now(), trouble)
        elif self._is_polled():
            self.health.answered(now())

    def _is_polled(self) -> bool:
        return True


class _CaptureFeed(_Feed):
    def __init__(self, store: Store, source: CaptureSource) -> None:
        super().__init__(store, source.id, "capture", _CAPTURE_PERIOD_S, _CAPTURE_PATIENCE_US)
        with store.reading() as history:
            bookmark = feeds.bookmark(history.session, self._source)
        self._xot_filter = XotFilter()
        self._follower = follow(source, bookmark, self._xot_filter)
        self._bookmark = self._follower.bookmark
        self._batches: Iterator[Batch] | None = None
        # A batch is kept until the store has it.
        self._unstored: Batch | None = None
        # An earlier run may have left something out.
        self._waiting = True
        self._closing = False
        # The newest segment's time, and when we got it.
        self._newest = now(), time.monotonic()

    def stop(self) -> None:
        super().stop()
        self._follower.close()
        # What a folder still has can be read next time. What came through a pipe cannot.
        self._closing = True
        self._batches = chain(self._batches or (), self._follower.poll(now()))
        self._try()

    def _captured_ago(self, micros: int) -> int:
        """A time by the clock that stamps the frames, which need not agree with ours."""
        stamp, got = self._newest
        return NEVER if self._closing else stamp + int((time.monotonic() - got) * 1e6) - micros

    def _poll(self) -> str | None:
        if self._unstored:
            self._keep(self._unstored)
        self._batches = self._batches or self._follower.poll(now())
        for batch in self._batches:
            self._keep(batch)
            if self._stopping.is_set() and not self._closing:
                return self._follower.trouble
        self._batches, batch = None, Batch()
        self._xot_filter.release(batch, self._captured_ago(FINISHED_US // 2))
        self._keep(batch, self._follower.bookmark)
        return self._follower.trouble

    def _keep(self, batch: Batch, bookmark: str | None = None) -> None:
        moved = bookmark not in (None, self._bookmark)
        if batch == Batch() and not moved and not (self._waiting and bookmark):
            return
        self._unstored = batch
        rejected = frame_of([*batch.rejected, *cut_frames(batch.segments)], REJECTED)
        sure, doubtful = frame_of(batch.segments, SEGMENTS), frame_of(batch.doubtful, SEGMENTS)
        with self._store.capturing() as write:
            feeds.reject(write, self._source, rejected)
            times = captures.add_segments(write, self._source, [sure], [doubtful])
            if times:
                self._newest = max(times), time.monotonic()
            waiting = self._waiting
            if times or waiting:
                first, last = min(times, default=NEVER), max(times, default=NEVER)
                derived = captures.derive(
                    write, first, last, self._captured_ago(_BENEFIT_US), live=True
                )
                waiting = waiting if derived.waiting is None else derived.waiting
            if bookmark and moved:
                feeds.save_bookmark(write, self._source, bookmark, None)
        self._unstored, self._waiting, self._bookmark = None, waiting, bookmark or self._bookmark
        for row, why, _ in batch.rejected[:1]:
            log.warning("Source %s: frame %d is rejected: %s", self.name, row, why)


class _UnitFeed(_Feed):
    def __init__(self, store: Store, source: UnitSource) -> None:
        super().__init__(store, source.id, "unit log", source.period_ms / 1000, source.patience_us)
        self.settings = source
        self._lock = threading.Lock()
        self._heard = now()
        with store.reading() as history:
            self._place = units.place(history.session, self._source)

    def take(self, report: Report, complete_at: int | None) -> dict[str, int]:
        """`complete_at` is when the pool had nothing beyond this report, if that is known."""
        events, rejected = report.rows(self._store.zone, now())
        with self._lock:
            with self._store.writing() as write:
                feeds.reject(write, self._source, rejected)
                place, added = units.add_report(
                    write, self._source, self.name, report.pool, events, [*rejected["row"]], now()
                )
                place = replace(place, complete_at=complete_at or place.complete_at)
                units.save_place(write, self._source, place, self.settings.patience_us)
            self._place, self._heard = place, now()
        return {"added": added, "duplicates": events.height - added, "rejected": rejected.height}

    def compare_clocks(self, report: Report, asked: int) -> None:
        answered = now()
        if report.now is not None and answered - asked <= _PROMPT_US:
            try:
                theirs = to_micros(report.now, self._store.zone)
            except PsdkError as error:
                raise PsdkError(f"the report's now is not as expected: {error}") from None
            self.health.clock(answered, theirs - (asked + answered) // 2)

    def _is_polled(self) -> bool:
        return self.settings.url is not None

    def _poll(self) -> str | None:
        if self.settings.url is None:
            silent = now() - self._heard > self.settings.patience_us
            return "nothing has been pushed for three periods" if silent else None
        while not self._stopping.is_set():
            before, asked = self._place, now()
            report = unit_source.fetch(self.settings, before.number)
            self.compare_clocks(report, asked)
            if before.number and report.pool != before.pool:
                report = unit_source.fetch(self.settings, 0)
            elif all(event.number <= before.number for event in report.events):
                self.take(report, asked)
                break
            self.take(report, None)
            if self._place == before:
                return "its pool has another name, but the same events"
        return None


class Feeds:
    def __init__(
        self,
        store: Store,
        capture: Sequence[CaptureSource],
        unit_log: Sequence[UnitSource],
        stack: ExitStack,
    ) -> None:
        logs = [_UnitFeed(store, source) for source in unit_log]
        self._pushed = {feed.name: feed for feed in logs if feed.settings.url is None}
        self._all: list[_Feed] = [*logs, *(_CaptureFeed(store, source) for source in capture)]
        self.by_name = {feed.name: feed for feed in self._all}
        for feed in self._all:
            feed.start()
            stack.callback(feed.stop)

    def healths(self) -> dict[str, SourceHealth]:
        return {feed.name: feed.health for feed in self._all}

    def troubles(self) -> list[str]:
        return [f"Source {feed.name}: {feed.trouble}" for feed in self._all if feed.trouble]

    def admits(self, name: str, authorization: str) -> bool:
        feed = self._pushed.get(name)
        return feed is not None and hmac.compare_digest(
            authorization.encode(), f"Bearer {feed.settings.token}".encode()
        )

    def push(self, name: str, body: bytes) -> dict[str, int]:
        """When this returns, the events are stored."""
        feed, report = self._pushed[name], unit_source.read_report(body)
        feed.compare_clocks(report, now())
        feed.health.answered(now())
        return feed.take(report, now())
