"""The journal of alarms and of who handled them. Entries are numbered from 1, and only appended."""

from collections.abc import Sequence

import polars as pl

from psdk.records import frame_of
from psdk.store.session import Session

_TEXTS = ("action", "rule", "subject", "severity", "by", "text")
_ENTRIES = pl.Schema({"time": pl.Int64, **dict.fromkeys(_TEXTS, pl.String)})


def newest(session: Session) -> int:
    number: int = session.one("SELECT coalesce(max(number), 0) FROM journal")
    return number


def add(session: Session, entries: Sequence[tuple[object, ...]]) -> None:
    if entries:
        rows = frame_of(entries, _ENTRIES).with_row_index("number", newest(session) + 1)
        session.keep("journal", rows)


def between(session: Session, start: int, end: int) -> pl.DataFrame:
    rows = session.frame("FROM journal WHERE time BETWEEN ? AND ? ORDER BY number", start, end)
    return rows.select(*_ENTRIES)


def after(session: Session, number: int) -> pl.DataFrame:
    return session.frame(
        "SELECT * EXCLUDE batch FROM journal WHERE number > ? ORDER BY number", number
    )
