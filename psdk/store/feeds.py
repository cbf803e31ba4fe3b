"""Live sources that report no lines, such as captures and unit logs, and where each left off."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from psdk.records import LOGGED_EVENTS, REJECTED, frame_of
from psdk.store.catalog import Source, load_sources, refuse_incident
from psdk.store.session import Session
from psdk.store.store import Write


def live_source(write: Write, name: str, form: str, now: int) -> int:
    """The id of the source, which is made if it is new. It needs the lock of `Store.importing`."""
    refuse_incident(write)
    sources = load_sources(write)
    for source in sources:
        if source.live and source.name == name:
            return source.id
    write.save_source(Source(len(sources), True, name, form, now))
    return len(sources)


def widen(write: Write, source: int, times: Sequence[int]) -> None:
    """Extend a source's span to these times."""
    if times:
        old = load_sources(write)[source]
        edges = [time for time in (*times, old.first_time, old.last_time) if time is not None]
        new = replace(old, first_time=min(edges), last_time=max(edges))
        write.save_source(new, progress_only=True)


def bookmark(session: Session, source: int) -> str | None:
    text: str | None = session.one("SELECT bookmark FROM bookmarks WHERE source = ?", source)
    return text


def save_bookmark(session: Session, source: int, text: str, current_until: int | None) -> None:
    """Save where a source goes on from. After `current_until`, its states are unknown."""
    if not session.one(
        "UPDATE bookmarks SET bookmark = ?, current_until = ? WHERE source = ?",
        *(text, current_until, source),
    ):
        session.rows("INSERT INTO bookmarks VALUES (?, ?, ?)", source, text, current_until)


def reject(session: Session, source: int, rows: pl.DataFrame) -> None:
    """Keep rejected rows aside, but not twice if they are read again after a restart."""
    if rows.height:
        stored = session.frame(
            'FROM raw_rejected WHERE source = ? AND "row" BETWEEN ? AND ?',
            *(source, rows["row"].min(), rows["row"].max()),
        )
        new = rows.select(*REJECTED).unique(maintain_order=True)
        new = new.join(stored, on=list(REJECTED), how="anti", maintain_order="left")
        session.keep("raw_rejected", new.with_columns(source=source))


def log_own(write: Write, source: int, events: Sequence[tuple[int, str, str, str]]) -> None:
    """Store the centre's own events, each with its time, unit, kind and text."""
    rows = frame_of([(*event, index) for index, event in enumerate(events)], LOGGED_EVENTS)
    write.keep("raw_logged_events", rows.with_columns(source=source, duplicate=False))
    widen(write, source, [event[0] for event in events])
    write.reported(min(event[0] for event in events), live=True)
