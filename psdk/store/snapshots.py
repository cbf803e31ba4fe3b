"""Keeps a snapshot every so many records, and repairs those that late data has made stale."""

from collections.abc import Iterator

import polars as pl

from psdk.model.traces import Memory
from psdk.records import NEVER
from psdk.store.history import History, spans
from psdk.store.session import Session
from psdk.store.store import Store, Watch

# A snapshot has a row for every line, so on a wide site they must be further apart than this.
EVERY = 50_000
RECORDS_PER_LINE = 8


def refresh(store: Store) -> Iterator[int]:
    """Bring the snapshots up to date, and yield the time of each. Stopping early does no harm."""
    while True:
        watch = store.watch()
        with store.reading() as history:
            stale = history.session.one("SELECT min(time) FROM snapshots WHERE stale")
            start, memory = history.snapshot(NEVER)
            end = history.settled_until if stale is None else stale
            size = max(EVERY, RECORDS_PER_LINE * len(history.catalog.line_names))
            # Between two snapshots, a third is only worth having once their gap has doubled.
            size *= 1 if stale is None else 2
            for first, last in list(spans(history.session, start, end, size)):
                if last == end and stale is None:
                    break
                memory = history.advance(memory, first, last)
                if not _save(store, history, watch, last, memory, repairs=last == stale):
                    break
                yield last
        if stale is None and watch.changed_from["all"] > end:
            return


def drop_after(store: Store, time: int) -> None:
    """Files dated ahead leave snapshots that know nothing of the live recording to come."""
    with store.writing() as write:
        write.rows("DELETE FROM snapshots WHERE time > ?", time)
        write.rows("DELETE FROM snapshot_rows WHERE snapshot > ?", time)


def _save(
    store: Store, history: History, watch: Watch, time: int, memory: Memory, *, repairs: bool
) -> bool:
    unchanged = repairs and same(history.stored_memory(time), memory)
    with store.writing() as write:
        if watch.changed_from["all"] <= time:
            return False
        write.rows("DELETE FROM snapshots WHERE time = ?", time)
        write.rows("INSERT INTO snapshots VALUES (?, false)", time)
        if unchanged:
            return True
        if repairs:
            write.rows("DELETE FROM snapshot_rows WHERE snapshot = ?", time)
        write.rows(
            """UPDATE snapshots SET stale = true
               WHERE time = (SELECT min(time) FROM snapshots WHERE time > ?)""",
            time,
        )
        _add_rows(write, time, memory)
    return True


def put(session: Session, time: int, memory: Memory) -> None:
    """The first snapshot of an incident's store, which its records could not give."""
    session.rows("INSERT INTO snapshots VALUES (?, false)", time)
    _add_rows(session, time, memory)


def _add_rows(session: Session, time: int, memory: Memory) -> None:
    rows = pl.concat(trace.with_columns(trace=pl.lit(name)) for name, trace in memory.items())
    session.append("snapshot_rows", rows.with_columns(snapshot=pl.lit(time, pl.Int64)))


def same(stored: Memory, memory: Memory) -> bool:
    filled = {name: trace for name, trace in memory.items() if trace.height}
    return filled.keys() == stored.keys() and all(
        trace.equals(stored[name]) for name, trace in filled.items()
    )
