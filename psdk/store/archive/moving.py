"""Moves one day of one table to the archive.

The file is written, read back, and put in its place with no lock held. Only then does one short
transaction list it and delete the rows. Until that commits, the store reads as it did before.
"""

from dataclasses import astuple
from pathlib import Path

from psdk.errors import ArchiveError
from psdk.records import BEGINNING, NEVER
from psdk.store import chain
from psdk.store.archive.folder import DAY_US, Entry, Folder, entries
from psdk.store.archive.layout import LAYOUTS, literal
from psdk.store.archive.reach import on_day
from psdk.store.record_types.description import Copies
from psdk.store.session import Session
from psdk.store.store import Store, Write

# Version 2 stores times and positions as differences, which halves a file.
_FORMAT = "FORMAT parquet, PARQUET_VERSION v2, COMPRESSION zstd, USE_TMP_FILE false"


def due(session: Session, start: int, before: int) -> list[tuple[int, str]]:
    """Each day and table that has rows in the store which belong in the archive."""
    found = {(entry.day, entry.table) for entry in entries(session, "recalled")}
    sealed = chain.head(session).batch
    for table in LAYOUTS:
        days = session.unarchived.rows(
            f"""SELECT DISTINCT time - (time % $1 + $1) % $1 FROM {table}
                WHERE time >= $2 AND time < $3 AND {_sealed(table, sealed)}""",
            *(DAY_US, start, before),
        )
        found |= {(day, table) for (day,) in days}
    return sorted(found)


def _sealed(table: str, batch: int) -> str:
    """The condition on rows that may move. A telegram that may yet change stays in the store."""
    return f"batch <= {batch:d}" if LAYOUTS[table].is_evidence else f"settled < {NEVER:d}"


def move(store: Store, folder: Folder, table: str, day: int) -> int | None:
    """Archive a day. Returns how many rows have left the store, or None if it changed meanwhile."""
    layout, its_entry = LAYOUTS[table], f""""table" = '{table}' AND day = {day:d}"""
    with store.reading() as history:
        session, batch = history.session, chain.head(history.session).batch
        rows = f"FROM {table} WHERE {on_day(day)} AND {_sealed(table, batch)}"
        old, leaving = entries(session, its_entry), digest(session.unarchived, rows)
        earlier = [folder.find(entry) for entry in old if not entry.recalled]
        whole = f"{layout.read(earlier)} UNION ALL {rows}" if earlier else rows
        new = _write(session.unarchived, folder, table, day, batch, whole, store.path)
        if new and earlier:
            # Now that it has been replaced, its copy shows that what was read from it was right.
            folder.find(old[0])
    store.archive.note_time(new.last if new else BEGINNING)
    with store.importing() as write:
        stored = write.unarchived
        if (entries(write, its_entry), digest(stored, rows)) != (old, leaving):
            return None
        if layout.copies:
            _keep_at_hand(write, layout.copies, day, rows)
        stored.rows(f"DELETE {rows}")
        stored.rows(f"DELETE FROM archived WHERE {its_entry}")
        if new:
            stored.rows("INSERT INTO archived VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", *astuple(new))
    return leaving[0]


def digest(session: Session, rows: str) -> tuple[int, int | None]:
    """The count and a hash of some rows. They are compared at once, so DuckDB's hash will do."""
    [(count, summed)] = session.rows(f"SELECT count(*), sum(hash(whole)) FROM ({rows}) AS whole")
    return count, summed


def span(session: Session, table: str, rows: str) -> tuple[int, int]:
    """The first and last time of some rows. A telegram's includes when it was settled."""
    times = "time" if LAYOUTS[table].is_evidence else "time, settled"
    [(first, last)] = session.rows(
        f"SELECT min(least({times})), max(greatest({times})) FROM ({rows})"
    )
    return first, last


def _write(
    session: Session, folder: Folder, table: str, day: int, batch: int, rows: str, store: Path
) -> Entry | None:
    layout, expected = LAYOUTS[table], digest(session, rows)
    if not expected[0]:
        folder.retire(table, day)
        return None
    draft = folder.draft()
    try:
        session.rows(f"COPY ({layout.written(rows)}) TO {literal(str(draft))} ({_FORMAT})")
        # Nobody may read it who may not read the store.
        draft.chmod(store.stat().st_mode & 0o666 | 0o600)
        sha256, read_back = folder.hash_of(str(draft)), layout.read([str(draft)])
        if digest(session, read_back) != expected:
            raise ArchiveError(
                f"{folder.path(table, day)}: would not read back as the store's rows, which stay "
                "where they are; see psdk verify"
            )
        size, times = draft.stat().st_size, span(session, table, read_back)
        folder.place(draft, table, day)
    finally:
        draft.unlink(missing_ok=True)
    return Entry(table, day, expected[0], size, *times, batch, sha256)


def _keep_at_hand(write: Write, copies: Copies, day: int, rows: str) -> None:
    old = f"FROM {copies.table} WHERE {on_day(day) if copies.daily else 'true'}"
    kept = write.unarchived.frame(f"FROM ({old} UNION ALL {rows}) {copies.picked}")
    write.unarchived.rows(f"DELETE {old}")
    write.append(copies.table, kept)
