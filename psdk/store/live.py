"""Records what live sources report, and how far each is complete."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from psdk.store import snapshots
from psdk.store.catalog import Source, load_sources
from psdk.store.history import closing_records
from psdk.store.publish import line_ids
from psdk.store.store import Store, Write


@dataclass(frozen=True)
class LiveSource:
    name: str
    format: str
    lines: Sequence[str]
    patience_us: int


class Recorder:
    """While it is open, the sources vouch for their lines. Before and after, those are UNKNOWN."""

    def __init__(self, store: Store, sources: Sequence[LiveSource], now: int) -> None:
        self._store = store
        self._sources: dict[str, Source] = {}
        numbers: dict[str, int] = {}
        with store.importing() as write:
            # Whatever is still open was left so by a centre that died.
            stored = [_closed(write, each) for each in load_sources(write)]
            # The clock may have been set back since then.
            self.opened = max([now, *(each.complete_until or 0 for each in stored)])
            for each in sources:
                source = next((old for old in stored if old.live and old.name == each.name), None)
                if source is None:
                    source = Source(len(stored), True, each.name, each.format, now)
                    stored.append(source)
                ids = line_ids(write, each.lines).to_list()
                numbers.update(zip(each.lines, ids, strict=True))
                source = replace(source, complete_until=self.opened, open_lines=sorted(set(ids)))
                write.save_source(source)
                self._sources[each.name] = source
        self._line_id = pl.col("line").replace_strict(numbers, return_dtype=pl.UInt32)
        store.patience_us = {self._sources[each.name].id: each.patience_us for each in sources}
        if sources:
            snapshots.drop_after(store, self.opened)

    def add(self, reports: Mapping[str, tuple[pl.DataFrame, int, int | None]]) -> None:
        """For each source: its new records, the time it is complete until, and its last answer."""
        with self._store.writing() as write:
            for name, (records, complete_until, answered) in reports.items():
                source = self._sources[name]
                first = None
                if records.height:
                    first = _append(write, records.with_columns(self._line_id, source=source.id))
                write.save_source(
                    replace(
                        source,
                        first_time=source.first_time or first,
                        last_time=answered or source.last_time,
                        complete_until=complete_until,
                    ),
                    progress_only=True,
                )
        self._sources |= {each.name: each for each in write.saved_sources.values()}

    def close(self) -> None:
        with self._store.writing() as write:
            for source in self._sources.values():
                _closed(write, source)
        self._store.patience_us = {}


def _append(write: Write, records: pl.DataFrame) -> int:
    write.append("records", records.with_columns(duplicate=False))
    first: int = records["time"][0]
    write.changed(first, records["time"][-1], live=True)
    return first


def _closed(write: Write, source: Source) -> Source:
    if source.open_lines is None or source.complete_until is None:
        return source
    end = source.complete_until + 1
    _append(write, closing_records(source, end))
    source = replace(source, complete_until=end, open_lines=None)
    write.save_source(source)
    return source
