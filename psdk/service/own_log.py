"""Logs what a centre notices of its sources and of itself, so that rules can judge it."""

import shutil
from collections.abc import Mapping, Sequence

from psdk.ingest.live.health import Event, SourceHealth
from psdk.store import feeds
from psdk.store.catalog import load_sources
from psdk.store.store import Store

# No source of a centre file is likely to be called so.
_NAME = "(the centre)"


class OwnLog:
    def __init__(self, store: Store, healths: Mapping[str, SourceHealth], now: int) -> None:
        self._store, self._healths = store, healths
        self._troubles: dict[str, bool] = {}
        with store.importing() as write:
            self._source = feeds.live_source(write, _NAME, "own log", now)
            earlier = [known for known in load_sources(write) if known.live and known.name != _NAME]
        # They are kept until the store has them.
        self._events: list[Event] = []
        # The alarms of a source that is gone would never end.
        for source in (known for known in earlier if known.name not in healths):
            self._events.append((now, source.name, "answers", "It is no longer read"))
            if source.format not in ("modbus", "capture"):
                self._events += [(now, source.name, "clock", "It is no longer compared")] * 2

    def note(self, now: int, troubles: Mapping[str, Sequence[str]]) -> None:
        """`troubles` has every part of the centre, with what is wrong with it."""
        for part, wrong in troubles.items():
            if self._troubles.get(part) != bool(wrong):
                self._troubles[part] = bool(wrong)
                event = ("unwell", "; ".join(wrong)) if wrong else ("well", "It is well")
                self._events.append((now, part, *event))
        self._events += [event for health in self._healths.values() for event in health.take()]
        if self._events:
            with self._store.writing() as write:
                feeds.log_own(write, self._source, self._events)
            self._events = []


def disk_troubles(store: Store, low_mib: int) -> list[str]:
    free_mib = shutil.disk_usage(store.path.resolve().parent).free // 2**20
    return [f"Only {free_mib:,} MiB are free beside the store"] if free_mib < low_mib else []
