"""Records what live sources report, and how far each is complete."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from psdk.errors import StoreFailedError
from psdk.records import Receipt
from psdk.store import feeds, snapshots
from psdk.store.catalog import Source, load_sources, refuse_incident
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
    """Stores live sources' reports. While no recorder is open, their lines are UNKNOWN."""

    def __init__(self, store: Store, sources: Sequence[LiveSource], now: int) -> None:
        self._store = store
        self._sources: dict[str, Source] = {}
        self._closed = False
        self._admitting = threading.Lock()
        self._numbers: dict[str, int] = {}
        # For each source, the lines that it vouches for, and where an earlier run left off.
        self._lines: dict[str, list[int]] = {}
        self.closed_at: dict[str, int | None] = {}
        with store.importing() as write:
            if sources:
                refuse_incident(write)
            # Whatever is still open was left so by a centre that died.
            stored = [_closed(write, source) for source in load_sources(write)]
            # The clock may have been set back since then.
            self.opened = max([now, *(source.complete_until or 0 for source in stored)])
            for wanted in sources:
                source = next((old for old in stored if old.live and old.name == wanted.name), None)
                if source is None:
                    source = Source(len(stored), True, wanted.name, wanted.format, now)
                    stored.append(source)
                ids = line_ids(write, wanted.lines).to_list()
                self._numbers.update(zip(wanted.lines, ids, strict=True))
                self._lines[wanted.name] = sorted(set(ids))
                self.closed_at[wanted.name] = source.complete_until
                source = replace(source, complete_until=self.opened, open_lines=sorted(set(ids)))
                write.save_source(source)
                self._sources[wanted.name] = source
        store.patience_us = {
            self._sources[wanted.name].id: wanted.patience_us for wanted in sources
        }
        if sources:
            snapshots.drop_after(store, self.opened)

    def admit(self, name: str, lines: Iterable[str]) -> set[str]:
        """Give a source more lines. Those that another source has are refused, and returned."""
        wanted = set(lines)
        new = sorted(line for line in wanted if line not in self._numbers)
        if new:
            ids = self._line_ids(new)
            with self._admitting:
                free = {
                    line: n for line, n in zip(new, ids, strict=True) if line not in self._numbers
                }
                self._numbers = self._numbers | free
                self._lines[name] = sorted([*self._lines[name], *free.values()])
        own = set(self._lines[name])
        return {line for line in wanted if self._numbers[line] not in own}

    def _line_ids(self, names: Sequence[str]) -> list[int]:
        """Only a line that is new to the store has to wait for an import that is under way."""
        catalog = self._store.catalog
        if set(catalog.by_name[0]).issuperset(names):
            return [catalog.line_ids[name] for name in names]
        with self._store.importing() as write:
            write.lines_changed = True
            return line_ids(write, names).to_list()

    def last_states(self, name: str) -> pl.DataFrame:
        """The newest record that a source has itself given for each line and channel."""
        with self._store.reading() as history:
            return history.session.at_hand.frame(
                """SELECT time, name AS line, channel, state FROM lines JOIN (
                       SELECT line, channel, max(time) AS time,
                           arg_max(state, (time, position)) AS state, max(position) AS position
                       FROM raw_records WHERE source = ? AND received IS NOT NULL GROUP BY ALL
                   ) ON id = line ORDER BY time, position""",
                self._sources[name].id,
            )

    def bookmark(self, name: str) -> str | None:
        with self._store.reading() as history:
            return feeds.bookmark(history.session, self._sources[name].id)

    def batch(self, name: str, stream: str, number: int) -> tuple[int, int | None]:
        """The last number of a pushed stream, and the digest of this batch if it is stored."""
        with self._store.reading() as history:
            [(last, digest)] = history.session.rows(
                """SELECT max(number), max(digest) FILTER (number = ?) FROM pushes
                   WHERE source = ? AND stream = ?""",
                *(number, self._sources[name].id, stream),
            )
        return last or 0, digest

    def add(
        self,
        reports: Mapping[str, tuple[pl.DataFrame, int, int | None]],
        receipts: Sequence[tuple[str, Receipt]] = (),
    ) -> None:
        """Store each source's new records, the time it is complete until, and its last answer."""
        with self._store.writing() as write:
            if self._closed:
                raise StoreFailedError("the centre is stopping")
            for name, (records, complete_until, answered) in reports.items():
                old = self._sources[name]
                firsts = [] if old.first_time is None else [old.first_time]
                if records.height:
                    ids = {line: self._numbers[line] for line in records["line"].unique()}
                    line = pl.col("line").replace_strict(ids, return_dtype=pl.UInt32)
                    firsts.append(_append(write, records.with_columns(line, source=old.id)))
                source = replace(
                    old,
                    first_time=min(firsts, default=None),
                    last_time=answered or old.last_time,
                    complete_until=complete_until,
                    open_lines=self._lines[name],
                )
                write.save_source(source, progress_only=source.open_lines == old.open_lines)
            for name, receipt in receipts:
                _keep(write, self._sources[name].id, receipt)
        self._sources |= {source.name: source for source in write.saved_sources.values()}

    def close(self) -> None:
        with self._store.writing() as write:
            self._closed = True
            for source in self._sources.values():
                _closed(write, source)
        self._store.patience_us = {}


def _append(write: Write, records: pl.DataFrame) -> int:
    """Store records, and return the first of their times."""
    unmarked = {mark: False for mark in ("duplicate", "backlog") if mark not in records.columns}
    records = records.with_columns(**unmarked)
    write.keep("raw_records", records)
    time = pl.col("time")
    periods = records.group_by("backlog").agg(first=time.min(), last=time.max())
    for backlog, first, last in periods.iter_rows():
        write.changed(first, last, live=not backlog)
    return int(min(periods["first"]))


def _keep(write: Write, source: int, receipt: Receipt) -> None:
    write.keep("raw_rejected", receipt.rejected.with_columns(source=source))
    if receipt.bookmark is not None:
        feeds.save_bookmark(write, source, receipt.bookmark, None)
    if receipt.batch is not None:
        write.rows("INSERT INTO pushes VALUES (?, ?, ?, ?)", source, *receipt.batch)


def _closed(write: Write, source: Source) -> Source:
    if source.open_lines is None or source.complete_until is None:
        return source
    end = source.complete_until + 1
    if source.open_lines:
        _append(write, closing_records(source, end))
    source = replace(source, complete_until=end, open_lines=None)
    write.save_source(source)
    return source
