"""The live sources of a running centre, and the storing of what they report."""

import threading
import time
from contextlib import ExitStack
from functools import partial

import polars as pl

from psdk.ingest.live.health import SourceHealth
from psdk.ingest.live.modbus_source import Poller
from psdk.ingest.live.push_source import LONGEST_BATCH as LONGEST_BATCH
from psdk.ingest.live.push_source import Answer, PushReceiver
from psdk.ingest.live.source import LineSource
from psdk.ingest.live.timeline import SourceStore, Timeline
from psdk.service.config import Config
from psdk.service.feeds import Feeds
from psdk.store.live import LiveSource, Recorder
from psdk.store.store import Store
from psdk.times import SteadyClock, now

_LISTED = pl.Schema(
    {"source": pl.String, "kind": pl.String, "state": pl.String}
    | {"offset_s": pl.Float64, "remark": pl.String}
)


class Recording:
    def __init__(self, store: Store, config: Config, stack: ExitStack) -> None:
        self._store, self._lock, self._recorded = store, threading.Lock(), 0.0
        known = [
            LiveSource(source.id, source.stored_format, source.lines, source.patience_us)
            for source in config.source
        ]
        self._recorder = Recorder(store, known, now())
        stack.callback(self._recorder.close)
        self.clock = SteadyClock(not_before=self._recorder.opened)
        self.sources: dict[str, LineSource] = {
            source.id: source.opened(self.clock, self._recorder.opened) for source in config.source
        }
        self._timed = {
            name: source for name, source in self.sources.items() if isinstance(source, Timeline)
        }
        self._pushed = {
            name: source
            for name, source in self.sources.items()
            if isinstance(source, PushReceiver)
        }
        for name, timed in self._timed.items():
            timed.resume(self._store_for(store, name))
        stack.callback(self.record)
        for source in self.sources.values():
            source.start()
            stack.callback(source.stop)
        self.feeds = Feeds(store, config.capture, config.unit_log, stack)

    def _store_for(self, store: Store, name: str) -> SourceStore:
        recorder = self._recorder
        return SourceStore(
            closed_at=recorder.closed_at[name],
            zone=lambda: store.zone,
            admit=partial(recorder.admit, name),
            last_states=partial(recorder.last_states, name),
            bookmark=partial(recorder.bookmark, name),
            batch=partial(recorder.batch, name),
            flush=self.record,
        )

    def admits(self, name: str, authorization: str) -> bool:
        return name in self._pushed and self._pushed[name].admits(authorization)

    def push(self, name: str, body: bytes, arrived: int) -> Answer:
        """When this returns, the batch is stored."""
        return self._pushed[name].push(body, arrived)

    def healths(self) -> dict[str, SourceHealth]:
        return {name: source.health for name, source in self.sources.items()} | self.feeds.healths()

    def troubles(self) -> list[str]:
        silent = ((name, source.trouble) for name, source in self.sources.items())
        return [
            *(f"Source {name} is silent: {why}" for name, why in silent if why),
            *(
                f"Source {name} {remark}"
                for name, source in self.sources.items()
                for remark in source.health.remarks
            ),
            *self.feeds.troubles(),
        ]

    def listing(self) -> pl.DataFrame:
        with self._store.reading() as history:
            kinds = {source.name: source.format for source in history.sources if source.live}
        rows = []
        for name, health in self.healths().items():
            state = (
                "answers" if health.answers else "silent" if health.is_silent else "not heard yet"
            )
            offset_s = None if health.offset_us is None else health.offset_us / 1e6
            trouble = (self.sources.get(name) or self.feeds.by_name[name]).trouble
            remark = "; ".join(filter(None, [trouble, *health.remarks]))
            rows.append((name, kinds.get(name), state, offset_s, remark))
        return pl.DataFrame(rows, _LISTED, orient="row")

    def hasten(self, until: int, patience_s: float) -> None:
        """Has the polled devices read now, unless they have been since then, and waits for that."""
        give_up = time.monotonic() + patience_s
        answers = [
            source.hasten(until) for source in self.sources.values() if isinstance(source, Poller)
        ]
        for answer in filter(None, answers):
            answer.wait(give_up - time.monotonic())

    def record(self, unless_within_s: float = 0) -> None:
        with self._lock:
            if time.monotonic() - self._recorded < unless_within_s:
                return
            reports = {name: source.report() for name, source in self.sources.items()}
            receipts = [
                (name, receipt)
                for name, timed in self._timed.items()
                for receipt in timed.receipts()
            ]
            if reports:
                self._recorder.add(reports, receipts)
            for name, source in self.sources.items():
                source.stored(until=reports[name][1])
            self._recorded = time.monotonic()
