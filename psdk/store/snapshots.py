"""Keeps a snapshot every so many records, and repairs those that late data has made stale."""

from collections.abc import Iterator, Mapping

import polars as pl

from psdk.model.state.traces import Memory
from psdk.records import NEVER
from psdk.store.history import History, spans
from psdk.store.session import Session
from psdk.store.store import Store, Watch

# A snapshot has a row for every line, so on a wide site they must be further apart than this.
EVERY = 50_000
RECORDS_PER_LINE = 8
# The snapshots of this many records are made in one pass, and stored while recording waits.
_TOGETHER = 500_000


def refresh(store: Store) -> Iterator[int]:
    """Bring the snapshots up to date, and yield the time of each. Stopping early does no harm."""
    while True:
        watch = store.watch()
        with store.reading() as history:
            stale = history.session.one("SELECT min(time) FROM snapshots WHERE stale")
            start, memory = history.snapshot(NEVER)
            end = history.settled_until if stale is None else stale
            size = max(EVERY, RECORDS_PER_LINE * len(history.catalog.line_names))
            times = [last for _, last in spans(history.session, start, end, size)][:-1]
            # Between two snapshots, a third is only worth having once their gap has doubled.
            times = times if stale is None else [*times[:-1], stale]
            together = max(1, _TOGETHER // size)
            for index in range(0, len(times), together):
                ends = times[index : index + together]
                memories = history.memories(memory, start, ends)
                if not _save(store, history, watch, dict(zip(ends, memories, strict=True)), stale):
                    break
                start, memory = ends[-1] + 1, memories[-1]
                yield from ends
        if stale is None and watch.changed_from["all"] > end:
            return


def drop_after(store: Store, time: int) -> None:
    """Files dated ahead leave snapshots that know nothing of the live recording to come."""
    with store.writing() as write:
        write.rows("DELETE FROM snapshots WHERE time > ?", time)
        write.rows("DELETE FROM snapshot_rows WHERE snapshot > ?", time)


def _save(
    store: Store, history: History, watch: Watch, memories: dict[int, Memory], stale: int | None
) -> bool:
    last = max(memories)
    if last == stale and same(history.stored_memory(last), memories[last]):
        del memories[last]
    with store.writing() as write:
        if watch.changed_from["all"] <= last:
            return False
        if last in memories:
            write.rows(
                """UPDATE snapshots SET stale = true
                   WHERE time = (SELECT min(time) FROM snapshots WHERE time > ?)""",
                last,
            )
        if last == stale and last in memories:
            write.rows("DELETE FROM snapshots WHERE time = ?", last)
            write.rows("DELETE FROM snapshot_rows WHERE snapshot = ?", last)
        elif last == stale:
            write.rows("UPDATE snapshots SET stale = false WHERE time = ?", last)
        if memories:
            put(write, memories)
    return True


def put(session: Session, memories: Mapping[int, Memory]) -> None:
    """By their times. An incident's store gets its first in this way, as its records cannot."""
    times = pl.Series(list(memories), dtype=pl.Int64)
    session.append("snapshots", pl.DataFrame({"time": times, "stale": False}))
    rows = pl.concat(
        trace.with_columns(trace=pl.lit(name), snapshot=pl.lit(time, pl.Int64))
        for time, memory in memories.items()
        for name, trace in memory.items()
    )
    session.append("snapshot_rows", rows)


def same(stored: Memory, memory: Memory) -> bool:
    filled = {name: trace for name, trace in memory.items() if trace.height}
    return filled.keys() == stored.keys() and all(
        trace.equals(stored[name]) for name, trace in filled.items()
    )
